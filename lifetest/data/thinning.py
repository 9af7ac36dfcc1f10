"""A smaller stand-in for very large data, for checks that refit them many times."""

from dataclasses import replace

import numpy as np

from lifetest.data.life_data import LifeData, censored_rows_of, details_of, from_samples
from lifetest.data.plans.observed import observed_plan
from lifetest.data.rows import CensoredRows, side_by_side

# Survivors' times are moved onto this many points before any unit is left out.
_CENSORING_TIMES = 300


def thinned(data: LifeData, most: int) -> LifeData:
    """Data that take about ``most`` rows to rerun: the same, or a random share of their units."""
    if data.plan.row_count <= most and len(data.times) <= most:
        return data
    rows, rng, details = censored_rows_of(data), np.random.default_rng(0), details_of(data)
    cases, source = rows.by_case()
    details = details.of_rows(source)
    if details.covariates is None and cases.entry is None and cases.group is None:
        cases, details = _with_few_ends(cases), replace(details, modes=None, dead=None)
    work = cases.failures.sum() + np.count_nonzero(cases.withdrawn)
    if work > most:
        counts = (own.astype(np.int64) for own in (cases.failures, cases.withdrawn))
        failures, withdrawn = (rng.binomial(own, most / work) * 1.0 for own in counts)
        if cases.unit is not None:  # A unit's rows stay or go together.
            earlier, last = cases.earlier_spells(cases[:, cases.is_last])
            withdrawn[0, earlier] = (failures + withdrawn)[0, cases.is_last][last]
        cases = replace(cases, failures=failures, withdrawn=withdrawn)
    kept = np.flatnonzero(cases.units[0])
    return from_samples(cases[:, kept], observed_plan(cases[:, kept]), details.of_rows(kept))


def _with_few_ends(cases: CensoredRows) -> CensoredRows:
    running = cases.withdrawn[0] > 0
    if running.sum() <= _CENSORING_TIMES:
        return cases
    time, units = cases.time[0, running], cases.withdrawn[0, running]
    bins = np.searchsorted(np.quantile(time, np.linspace(0, 1, _CENSORING_TIMES)), time)
    totals = np.bincount(bins, units)
    means = np.bincount(bins, units * time)[totals > 0] / totals[totals > 0]
    survivors = CensoredRows(means[None], 0 * means[None], totals[totals > 0][None])
    return side_by_side([cases[:, ~running], survivors])
