"""A smaller stand-in for very large data, for checks that refit them many times."""

from dataclasses import replace

import numpy as np

from lifetest.data.life_data import LifeData, censored_rows_of, details_of, life_data_from_rows
from lifetest.data.plans.observed import observed_plan
from lifetest.data.rows import CensoredRows, side_by_side

# Survivors' times are moved onto this many points before any unit is left out.
_CENSORING_TIMES = 300


def thinned(data: LifeData, most: int) -> LifeData:
    """Return data whose replicates have about ``most`` rows: the same, or a random subsample."""
    if data.plan.row_count <= most and len(data.times) <= most:
        return data
    cases, source_rows = censored_rows_of(data).by_case()
    details = details_of(data).of_rows(source_rows)
    if details.covariates is None and cases.entry is None and cases.group is None:
        cases = _with_binned_survivors(cases)
        details = replace(details, modes=None, dead=None)
    replicate_rows = cases.failures.sum() + np.count_nonzero(cases.withdrawn)
    if replicate_rows > most:
        cases = _subsampled(cases, most / replicate_rows)
    occupied = np.flatnonzero(cases.units[0])
    cases = cases[:, occupied]
    return life_data_from_rows(cases, observed_plan(cases), details.of_rows(occupied))


def _subsampled(cases: CensoredRows, share: float) -> CensoredRows:
    """Keep each unit with probability ``share``, from a fixed seed."""
    rng = np.random.default_rng(0)
    failures = rng.binomial(cases.failures.astype(np.int64), share) * 1.0
    withdrawn = rng.binomial(cases.withdrawn.astype(np.int64), share) * 1.0
    if cases.unit is not None:  # A unit's rows stay or go together.
        earlier, last = cases.earlier_spells(cases[:, cases.is_last])
        withdrawn[0, earlier] = (failures + withdrawn)[0, cases.is_last][last]
    return replace(cases, failures=failures, withdrawn=withdrawn)


def _with_binned_survivors(cases: CensoredRows) -> CensoredRows:
    """Gather the survivors into bins between quantiles of their times, each at its mean time."""
    running = cases.withdrawn[0] > 0
    if running.sum() <= _CENSORING_TIMES:
        return cases
    time = cases.time[0, running]
    units = cases.withdrawn[0, running]
    bins = np.searchsorted(np.quantile(time, np.linspace(0, 1, _CENSORING_TIMES)), time)
    totals = np.bincount(bins, units)
    means = np.bincount(bins, units * time)[totals > 0] / totals[totals > 0]
    survivors = CensoredRows(means[None], 0 * means[None], totals[totals > 0][None])
    return side_by_side([cases[:, ~running], survivors])
