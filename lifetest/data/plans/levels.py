"""Plans that run at several levels of stress."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.data.histories import changes_within_units
from lifetest.data.plans.observed import ObservedCensoring
from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.rows import CensoredRows, LifeDistribution, side_by_side
from lifetest.errors import InputError
from lifetest.support import checks
from lifetest.support.stored import decode

# With more conditions than this, each has too few units to show its own censoring.
_MOST_STRATA = 32


@dataclass(frozen=True, repr=False, eq=False)
class Strata(Plan):
    """Each plan runs in its own group of a clock."""

    kind, is_one_group = "several levels", False
    plans: tuple[Plan, ...]
    groups: tuple[int, ...]

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def n(self) -> int:
        """Units at all levels."""
        return sum(plan.n for plan in self.plans)

    @property
    def row_count(self) -> int:
        return sum(plan.row_count for plan in self.plans)

    @property
    def fewest_waiting(self) -> float:
        return min(plan.fewest_waiting for plan in self.plans)

    def banded(self) -> Plan:
        return Strata(tuple(plan.banded() for plan in self.plans), self.groups)

    def condition_rows(self, rows: CensoredRows) -> list[int]:
        # Levels with the same conditions share a group, so any one of them stands for it.
        level = {group: k for k, group in enumerate(self.groups)}
        return [level[group] for group in cast(np.ndarray, rows.group)[0].tolist()]

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        parts = []
        for plan, group in zip(self.plans, self.groups, strict=True):
            rows = plan.run(distribution.in_group(group), rng)
            parts.append(replace(rows, group=np.full(rows.time.shape, group)))
        return side_by_side(parts)


class Levels(Strata):
    """An accelerated test: a plan of its own at each of several constant conditions.

    Parameters
    ----------
    plans : plan or sequence of plan
        One for every level, or one for each.
    **columns : sequence
        Each condition's value at each level, as in ``celsius=[150, 170, 190]``.
    """

    tag = "Levels"
    columns: dict[str, tuple[object, ...]]

    def __init__(self, plans: Plan | Sequence[Plan], **columns: ArrayLike) -> None:
        count = np.size(next(iter(columns.values()), ()))
        own = list(plans) if isinstance(plans, list | tuple) else [cast(Plan, plans)] * count
        if not all(check_plan(plan).is_one_group for plan in own):
            raise InputError("Each level needs a plan for a single group.")
        object.__setattr__(self, "columns", entries.conditions(columns, len(own), "plan"))
        super().__init__(tuple(own), tuple(range(checks.whole(len(own), "The number of levels"))))

    @property
    def conditions(self) -> tuple[pd.DataFrame, np.ndarray]:
        return pd.DataFrame(self.columns), np.array([own.n for own in self.plans], float)

    def in_groups(self, groups: np.ndarray) -> Plan:
        return Strata(self.plans, tuple(groups.tolist()))

    def stored(self) -> dict[str, object]:
        return {"plans": list(self.plans), "columns": self.columns}

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: CensoredRows) -> Plan:
        return cls([decode(own, rows) for own in parts["plans"]], **parts["columns"])

    def __eq__(self, other: object) -> bool:
        return vars(self) == getattr(other, "__dict__", None)

    def __hash__(self) -> int:
        return hash(self.groups)

    def __repr__(self) -> str:
        plans = self.plans[0] if len(set(self.plans)) == 1 else list(self.plans)
        return f"Levels({plans}, {', '.join(f'{n}={list(v)}' for n, v in self.columns.items())})"


def as_observed(rows: CensoredRows) -> Plan:
    """The censoring that rows show, group by group if the groups are few."""
    assert rows.group is not None
    groups = np.unique(rows.group[rows.units > 0]).tolist()
    many = len(groups) > min(_MOST_STRATA, rows.unit_count / 3)
    if many or changes_within_units(rows, rows.group[0]):
        return ObservedCensoring(rows)
    plain = replace(rows, group=None)
    return Strata(
        tuple(ObservedCensoring(plain[:, rows.group[0] == g]) for g in groups), (*groups,)
    )
