"""The gaps between failures as interval rows, whose likelihood is the product of spacings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows, LifeDistribution, side_by_side
from lifetest.support.stored import decode


@dataclass(frozen=True, repr=False)
class Spaced(Plan):
    """Runs another plan, and then takes the gaps."""

    kind, tag, stored_as = "spacings", "Spaced", ("plan",)
    objective, is_likelihood = "Maximum product of spacings", False
    plan: Plan

    @property
    def n(self) -> int:
        return self.plan.n

    @property
    def row_count(self) -> int:
        return self.plan.row_count + 2

    @property
    def is_by_order(self) -> bool:  # type: ignore[override]
        return self.plan.is_by_order

    @property
    def has_accelerated_group(self) -> bool:  # type: ignore[override]
        return self.plan.has_accelerated_group

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        return self.gaps(self.plan.run(distribution, rng))

    def gaps(self, rows: CensoredRows) -> CensoredRows:
        """Of some runs of the plan. Levels without a regression share one law."""
        return gaps_of(rows if self.has_accelerated_group else replace(rows, group=None))

    def observed(self, rows: CensoredRows) -> CensoredRows:
        return _without_gaps(rows)

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: CensoredRows) -> Plan:
        # A plan may be read off its own rows.
        return cls(decode(parts["plan"], _without_gaps(rows)))


def _without_gaps(rows: CensoredRows) -> CensoredRows:
    """Undo `gaps_of`: make the failures exact, and drop the row that ends each group's gaps."""
    closing_rows = 1 if rows.group is None else 2
    return replace(rows[:, :-closing_rows], lower=None)


def gaps_of(rows: CensoredRows) -> CensoredRows:
    """The same rows, then any for ties, whose gap is the density, then each group's last gap."""
    lower, lasts = rows.time.copy(), []
    for group in (None,) if rows.group is None else (False, True):
        own = (rows.failures > 0) & (group is None or rows.group == group)
        order = (
            np.arange(len(rows))[:, None],
            np.where(own, rows.time, np.inf).argsort(kind="stable"),
        )
        reached, before = np.maximum.accumulate((rows.time * own)[order], axis=1), 0 * lower
        before[order[0], order[1][:, 1:]] = reached[:, :-1]
        lower, last = np.where(own, before, lower), reached[:, -1:]
        flags = None if group is None else np.full(last.shape, group)
        lasts.append(
            CensoredRows(
                np.where(last > 0, last, rows.time[:, :1]), 0 * last, 1.0 * (last > 0), flags
            )
        )
    parts = [
        CensoredRows(rows.time, np.minimum(rows.failures, 1), rows.withdrawn, rows.group, lower)
    ]
    if (tied := (rows.failures > 1).any(axis=0)).any():
        others = np.maximum(rows.failures - 1, 0)
        parts.append(replace(rows, failures=others, withdrawn=0 * others)[:, tied])
    return side_by_side([*parts, *lasts])
