"""Assembles `LifeData` from each row's ages and counts."""

from dataclasses import replace

import numpy as np

from lifetest.data import entries
from lifetest.data.details import Details
from lifetest.data.life_data import (
    LifeData,
    censored_rows_of,
    checked_rows,
    details_of,
    life_data_from_rows,
)
from lifetest.data.plans.adaptive import AdaptiveProgressive
from lifetest.data.plans.observed import ObservedCensoring
from lifetest.data.plans.plan import Plan
from lifetest.data.plans.progressive import Progressive
from lifetest.datasets.lives import Lives
from lifetest.datasets.record import Reading
from lifetest.datasets.status import FAILED, outcomes
from lifetest.errors import InputError
from lifetest.support import checks


def usable_rows(reading: Reading, lives: Lives) -> np.ndarray:
    """Refuse impossible ages, and return the rows that say something of life."""
    if reading.has("lower"):
        entries.ages(lives.lower, "lower")
    problem = "that is after the interval's upper end."
    checks.refuse_first(lives.lower > lives.time, lives.lower, "lower", problem)
    is_at_zero = lives.time == 0
    is_rounded = is_at_zero & lives.failed & (reading.options.resolution is not None)
    is_unused_survivor = is_at_zero & ~lives.failed & (lives.entry == 0) & (lives.time > 0).any()
    entries.times(np.where(is_rounded | is_unused_survivor, 1, lives.time))
    if left_out := lives.withdrawn[is_unused_survivor].sum():
        reading.notes.append(f"left out {left_out:,.0f} at age 0, which say nothing of life")
    is_usable = ~is_unused_survivor
    if lives.superseded is not None:
        is_usable = is_usable & ~lives.superseded
    return np.flatnonzero(is_usable)


def life_data(reading: Reading, lives: Lives, rows: np.ndarray, details: Details) -> LifeData:
    """Return some rows as life data; an accelerated group comes after the other."""
    if not reading.has("accelerated"):
        return _one_group(reading, lives, rows, details)
    is_raised = outcomes(reading.chosen["accelerated"].cells, opposite=False)[rows] == FAILED
    both = LifeData.two_groups(
        _one_group(reading, lives, rows[~is_raised], details),
        _one_group(reading, lives, rows[is_raised], details),
    )
    joined = replace(
        details_of(both),
        source=details.source,
        roles=details.roles,
        assumptions=details.assumptions,
        examples=details.examples,
    )
    return life_data_from_rows(censored_rows_of(both), both.plan, joined)


def _one_group(reading: Reading, lives: Lives, rows: np.ndarray, details: Details) -> LifeData:
    """Return some rows as life data: a progressive sample if they are one, or else as observed."""
    if _is_progressive(reading, lives, rows):
        threshold = reading.options.threshold
        removals = lives.withdrawn[rows]
        with reading.naming_cells(rows):
            plan: Plan = Progressive(removals)
            if threshold is not None:
                plan = AdaptiveProgressive(removals, threshold)
            data = LifeData(lives.time[rows], plan, removed=removals)
        return life_data_from_rows(censored_rows_of(data), plan, details.of_rows(rows))
    if reading.options.threshold is not None:
        raise InputError(
            "threshold= (--threshold) needs a progressive sample: exact times, and removed."
        )
    failures = lives.failures[rows]
    withdrawn = lives.withdrawn[rows]
    half_step = np.zeros(len(rows))
    if resolution := reading.options.resolution:
        # Failures become intervals, so the survivors of their row need a row of their own.
        needs_row = np.c_[(failures > 0) | (withdrawn == 0), withdrawn > 0]
        source_row, is_survivor_row = np.nonzero(needs_row)
        rows = rows[source_row]
        failures = failures[source_row] * (1 - is_survivor_row)
        withdrawn = withdrawn[source_row] * is_survivor_row
        has_exact_failures = (lives.lower == lives.time)[rows] & (failures > 0)
        half_step = resolution / 2 * has_exact_failures
    details = details.of_rows(rows)
    if details.modes is not None:
        details = replace(details, modes=np.where(failures > 0, details.modes, ""))
    lower = np.maximum(lives.lower[rows] - half_step, 0)
    time = lives.time[rows] + half_step
    with reading.naming_cells(rows):
        censored_rows = checked_rows(lower, time, failures, withdrawn, lives.entry[rows])
    return life_data_from_rows(censored_rows, ObservedCensoring(censored_rows), details)


def _is_progressive(reading: Reading, lives: Lives, rows: np.ndarray) -> bool:
    """Whether the rows are single failures, as a progressive or a complete test lists them."""
    options = reading.options
    if not reading.has("removed") and (reading.status or options.threshold is not None):
        return False
    if reading.has("count") or options.resolution or not len(rows):
        return False
    is_single = (lives.failures == 1) & (lives.lower == lives.time) & (lives.entry == 0)
    return bool(is_single[rows].all())
