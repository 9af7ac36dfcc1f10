"""The censoring of data that have no plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lifetest.data.plans.plan import Plan
from lifetest.data.plans.recording import is_current_status
from lifetest.data.plans.timed_groups import run_groups
from lifetest.data.plans.two_groups import TwoGroups
from lifetest.data.rows import CensoredRows, LifeDistribution, side_by_side
from lifetest.support import checks

# Beyond this many rows of survivors, calibration gathers them: by age, or by age and entry.
_MOST_SURVIVOR_ROWS, _BANDS = 300, {1: 48, 2: 10}


@dataclass(frozen=True, repr=False, eq=False)
class ObservedCensoring(Plan):
    """The censoring of data that have no plan, as far as the data show it.

    A rerun is Davison and Hinkley's conditional bootstrap. A censored unit keeps its
    censoring time. A failed unit draws one from the Kaplan-Meier estimate of the censoring
    distribution, given that it came after the failure; it may draw "never". Every unit keeps
    its age of entry, and `recording` says how a failure becomes an interval. A unit with several
    rows goes through them in turn, until it fails.
    """

    tag, is_planned = "ObservedCensoring", False
    rows: CensoredRows

    @property
    def kind(self) -> str:  # type: ignore[override]
        return "right-censored" if self.rows.lower is None else "inspected"

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def n(self) -> int:
        """Units in the data."""
        return self.rows.unit_count

    @property
    def row_count(self) -> int:
        return int(self.rows.failures.sum() + np.count_nonzero(self.rows.withdrawn))

    def for_rows(self, rows: CensoredRows) -> Plan:
        return ObservedCensoring(rows)

    def banded(self) -> Plan:
        """Survivors of like age and entry are gathered at their means."""
        rows, alone = (
            self.rows,
            np.flatnonzero((self.rows.failures[0] == 0) & (self.rows.units[0] > 0)),
        )
        tied = rows.group is not None or rows.unit is not None or rows.lower is not None
        if tied or len(alone) <= _MOST_SURVIVOR_ROWS:
            return self
        left, ages = (
            rows[:, alone],
            [own[0, alone] for own in (rows.time, rows.entry) if own is not None],
        )
        counts, steps = left.withdrawn[0], _BANDS[len(ages)]
        places = [np.searchsorted(_edges(own, counts, steps), own) for own in ages]
        cells = np.ravel_multi_index(places, [2 * steps + 1] * len(ages))
        # The oldest stays apart. Else a unit that failed after the last band's mean would never be
        # censored in a rerun, and its far failure would outweigh the rest.
        cells[ages[0].argmax()] = -1
        band = np.unique(cells, return_inverse=True)[1]
        sizes = np.bincount(band, counts)[None]
        time, *entry = (np.bincount(band, counts * own) / sizes for own in ages)
        gathered = CensoredRows(time, 0 * sizes, sizes, entry=entry[0] if entry else None)
        return ObservedCensoring(side_by_side([rows[:, rows.failures[0] > 0], gathered]))

    def stored(self) -> dict[str, object]:
        return {}

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: CensoredRows) -> Plan:
        return cls(replace(rows, group=None))

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        rows = self.rows
        if is_current_status(rows) and rows.unit is None:
            distribution = distribution if rows.group is None else distribution.in_group(rows.group)
            spent = 0 if rows.entry is None else distribution.hazard(rows.entry)
            chance = -np.expm1(spent - distribution.hazard(rows.time))
            failed = rng.binomial(rows.units.astype(np.int64), np.nan_to_num(chance, nan=1)) * 1.0
            same = rows[np.zeros(len(distribution), int)]
            lower = 0 * same.time if same.entry is None else same.entry
            return replace(same, failures=failed, withdrawn=same.units - failed, lower=lower)
        inspected = rows if rows.lower is not None else None
        if rows.entry is None and rows.group is None:
            return run_groups(
                distribution, rng, *self._from_new(len(distribution), rng), inspected=inspected
            )
        ends, sizes, source = self._unit_by_unit(len(distribution), rng)
        own = rows[:, source]
        return run_groups(
            distribution, rng, ends, sizes, own.entry, inspected, own.group, own.links
        )

    def _unit_by_unit(
        self, tests: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends, sizes and rows of groups: each row's survivors, then each failed unit."""
        rows = self.rows
        time, failures, withdrawn = rows.time[0], rows.failures[0], rows.withdrawn[0]
        entry = 0 * time if rows.entry is None else rows.entry[0]
        checks.refuse_above(failures.sum(), checks.MAX_ROWS, "failures in one simulated test")
        left = withdrawn > 0
        ends, group = np.unique(time[left], return_inverse=True)
        leaving, censored = (
            np.bincount(group, own[left], len(ends))
            for own in (withdrawn, withdrawn * rows.is_last)
        )

        def before_each(
            ages: np.ndarray, counts: np.ndarray, side: Literal["left", "right"]
        ) -> np.ndarray:
            return np.cumsum(np.bincount(np.searchsorted(ends, ages, side), counts, len(ends) + 1))[
                :-1
            ]

        watched = before_each(entry, rows.units[0], "left") - before_each(time, failures, "left")
        watched -= np.cumsum(leaving) - leaving
        shares = np.minimum(censored / np.maximum(watched, 1), 1 - 1e-15)
        hazard = np.r_[0, np.cumsum(-np.log1p(-shares))]
        failed = np.repeat(np.arange(len(time)), failures.astype(np.int64))
        reached = hazard[np.searchsorted(ends, time[failed])]
        drawn = np.searchsorted(
            hazard[1:], reached + rng.standard_exponential((tests, len(failed)))
        )
        own = np.hstack([np.tile(time[left], (tests, 1)), np.r_[ends, np.inf][drawn]])
        sizes = np.r_[withdrawn[left], np.ones(len(failed))].astype(np.int64)
        return own, np.tile(sizes, (tests, 1)), np.r_[np.flatnonzero(left), failed]

    def _from_new(self, tests: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The same as counts, which is possible when all units share an entry."""
        time, failures, withdrawn = self.rows.time[0], self.rows.failures[0], self.rows.withdrawn[0]
        ends, group = np.unique(time[withdrawn > 0], return_inverse=True)
        censored = np.bincount(group, withdrawn[withdrawn > 0]).astype(np.int64)
        # A failure tied with a censoring time came first, so that time could have been its own.
        joining = np.bincount(np.searchsorted(ends, time), failures, len(ends) + 1).astype(np.int64)
        later = (self.n - np.cumsum(joining[:-1] + censored)) + censored
        groups = np.empty((tests, len(ends) + 1), np.int64)
        waiting = np.zeros(tests, np.int64)
        for k in range(len(ends)):
            waiting += joining[k]
            leaving = rng.binomial(waiting, censored[k] / later[k])
            groups[:, k] = censored[k] + leaving
            waiting -= leaving
        groups[:, -1] = waiting + joining[-1]
        return np.r_[ends, np.inf][None], groups

    def __repr__(self) -> str:
        return "censoring as observed"


def _edges(ages: np.ndarray, counts: np.ndarray, steps: int) -> np.ndarray:
    """Even in the count of units, and also in age, since the oldest carry much of the hazard."""
    shares = np.arange(1, steps + 1) / (steps + 1)
    by_count = np.quantile(ages, shares, weights=counts, method="inverted_cdf")
    return np.sort(np.r_[by_count, ages.max() * shares])


def observed_plan(rows: CensoredRows) -> Plan:
    """The plan that rows define by themselves, group by group."""
    if rows.group is None:
        return ObservedCensoring(rows)
    plain = replace(rows, group=None)
    return TwoGroups(*(ObservedCensoring(plain[:, rows.group[0] == own]) for own in (False, True)))
