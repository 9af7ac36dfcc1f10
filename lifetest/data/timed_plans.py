"""Plans in which units leave at set times, not at failures."""

from dataclasses import dataclass

import numpy as np

from lifetest.data.plans import Plan, refuse_after
from lifetest.data.samples import Law, Samples
from lifetest.errors import InputError
from lifetest.support import checks


@dataclass(frozen=True, repr=False)
class TypeI(Plan):
    """Type-I censoring: stop at a set time.

    Parameters
    ----------
    units : int
        Units put on test.
    end_time : float
        When all survivors are withdrawn.
    """

    kind = "Type-I"
    units: int
    end_time: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", checks.whole(self.units, "units"))
        object.__setattr__(self, "end_time", checks.positive(self.end_time, "end_time"))

    @property
    def n(self) -> int:
        """Units put on test."""
        return self.units

    @property
    def row_count(self) -> int:
        return min(self.units, checks.MAX_ROWS)

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        groups = np.full((len(law), 1), self.units)
        return _run_groups(law, rng, np.array([self.end_time]), groups)

    def record(self, times: np.ndarray) -> Samples:
        refuse_after(times, self.end_time)
        if len(times) > self.units:
            raise InputError(f"There are {len(times)} failure times but only {self.units} units.")
        failures = np.r_[np.ones(len(times)), 0.0]
        withdrawn = (1 - failures) * (self.units - len(times))
        return Samples(np.r_[times, self.end_time][None], failures[None], withdrawn[None])


@dataclass(frozen=True, repr=False, eq=False)
class ObservedCensoring(Plan):
    """The censoring of general right-censored data, as far as the data show it.

    A rerun is Davison and Hinkley's conditional bootstrap. A censored unit keeps its
    censoring time. A failed unit draws one from the Kaplan-Meier estimate of the censoring
    distribution, given that it came after the failure; it may draw "never".
    """

    kind = "right-censored"
    rows: Samples

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def n(self) -> int:
        """Units in the data."""
        return int(self.rows.units.sum())

    @property
    def row_count(self) -> int:
        return int(self.rows.failures.sum() + np.count_nonzero(self.rows.withdrawn))

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        time, failures, withdrawn = self.rows.time[0], self.rows.failures[0], self.rows.withdrawn[0]
        ends, group = np.unique(time[withdrawn > 0], return_inverse=True)
        censored = np.bincount(group, withdrawn[withdrawn > 0]).astype(np.int64)
        # A failure tied with a censoring time came first, so that time could have been its own.
        joining = np.bincount(np.searchsorted(ends, time), failures, len(ends) + 1).astype(np.int64)
        later = (self.n - np.cumsum(joining[:-1] + censored)) + censored
        groups = np.empty((len(law), len(ends) + 1), np.int64)
        waiting = np.zeros(len(law), np.int64)
        for k in range(len(ends)):
            waiting += joining[k]
            leaving = rng.binomial(waiting, censored[k] / later[k])
            groups[:, k] = censored[k] + leaving
            waiting -= leaving
        groups[:, -1] = waiting + joining[-1]
        return _run_groups(law, rng, np.r_[ends, np.inf], groups)

    def __repr__(self) -> str:
        return "censoring as observed"


def _run_groups(
    law: Law, rng: np.random.Generator, ends: np.ndarray, groups: np.ndarray
) -> Samples:
    """Run ``groups[test, k]`` units until ``ends[k]``. Survivors stay counts."""
    finite = np.isfinite(ends)
    chance = np.ones(groups.shape)
    chance[:, finite] = -np.expm1(-law.hazard(ends[None, finite]))
    failed = rng.binomial(groups, chance)
    totals = failed.sum(axis=1)
    checks.refuse_above(int(totals.max()), checks.MAX_ROWS, "failures in one simulated test")
    used = np.arange(totals.max()) < totals[:, None]
    hazard = np.ones(used.shape)
    hazard[used] = -np.log1p(-rng.random(totals.sum()) * np.repeat(chance.ravel(), failed.ravel()))
    hazard = np.sort(np.where(used, hazard, np.inf), axis=1)
    times = law.time(np.where(used, hazard, 1.0))
    survivors = (groups - failed)[:, finite]
    end_times = np.broadcast_to(ends[finite], survivors.shape)
    # Unused rows take a time from their own test, where the likelihood is finite.
    filler = end_times[:, :1] if finite.any() else times[:, :1]
    return Samples(
        np.hstack([np.where(used, times, filler), end_times]),
        np.hstack([used, np.zeros(survivors.shape)]),
        np.hstack([np.zeros(used.shape), survivors]),
    )
