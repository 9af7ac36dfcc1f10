"""Finds the supremum of the likelihood for a batch of tests, inside the family or at a limit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.estimators.newton import FAILED, PEAK, STALLED, OptimiserResult, maximise
from lifetest.estimators.starts import rough_guess, starts
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.kernels.jit import lean_jit
from lifetest.models.families.blocks import AT_END
from lifetest.models.families.declarations import SearchEndpoints
from lifetest.models.families.weibull import Weibull
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.structure import Structure
from lifetest.models.objective.surface import Surface

# Log-likelihoods closer than these are the same supremum, reached exactly or by a runaway.
_TIE, _RUNAWAY_TIE = 1e-7, 5e-4
_FEW_ROWS, _MOST_TERMS, _SHARPEST = 4096, 5_000_000, 1e9


def has_no_maximum(batch: Batch) -> np.ndarray:
    """Tests with no failure, none seen to work, or one moment that explains every failure."""
    censored_rows = batch.censored_rows
    if len(batch.structure.of_family) > 1:
        return censored_rows.is_blank | (censored_rows.first_failure >= censored_rows.last_alive)
    return censored_rows.is_blank


def search(batch: Batch, thorough: bool = False) -> Suprema:
    """Fit the family's limits and its interior, and keep the highest.

    A quick search, for resamples, tries further starts only while a limit is winning, and gives
    up on a climb that a limit has outdone. A thorough one also finds the lower maxima.
    """
    tolerance = 1e-10 if thorough else 1e-8
    hopeless = has_no_maximum(batch)
    # A log-location-scale likelihood has one peak, which is as near to the moments as to a pilot.
    is_own_pilot = batch.family.is_log_location_scale and not (
        thorough or batch.fixed or batch.limits or batch.clock.parameters
    )
    pilot = batch if is_own_pilot else batch.under(Weibull, {})
    first_guess = rough_guess(pilot)
    if is_own_pilot:
        # Tests with no MLE would take the most steps. From NaN, the optimiser stops at once.
        first_guess[hopeless] = np.nan
    climbed = {pilot.structure.key: _climb(pilot, first_guess, False, tolerance)[0]}
    one_start = all(len(own.raises) == 1 for own in batch.structure.timing)
    # The search may end with the pilot, which then has nothing to guess for.
    is_done = pilot is batch and not batch.limits and (one_start or not thorough)
    guess = np.zeros(0) if is_done else _guess(climbed[pilot.structure.key], pilot, batch)
    limits, inside = [], batch.region
    values = np.full((1 + len(batch.limits), len(batch)), -np.inf)
    for position, limit in enumerate(batch.limits, 1):
        simpler = batch.under(limit.family, limit.keeps)
        if simpler.structure.key not in climbed:
            climbed[simpler.structure.key] = _climb(simpler, guess, thorough, tolerance)[0]
        region = replace(inside, limit=limit)
        limits.append(Candidate(region, simpler.likelihood, climbed[simpler.structure.key]))
        values[position] = limits[-1].optimum.value
    if batch.structure.key in climbed and (one_start or not thorough):
        best = peak = climbed[batch.structure.key]
    else:
        best, peak = _climb(batch, guess, thorough, tolerance, None if thorough else values.max(0))
    winner, (diverges, is_lower) = np.empty(len(batch), np.int64), np.empty((2, len(batch)), bool)
    spikes = any(axis.spikes for axis in batch.structure.axes)
    _judge(
        values, best.jet, best.outcome, peak.jet, peak.outcome, spikes, winner, diverges, is_lower
    )
    winner[hopeless], is_lower[hopeless] = -1, False
    chosen = local = Candidate(inside, batch.likelihood, peak)
    if best is not peak and diverges.any():
        chosen = Candidate(inside, batch.likelihood, peak.replacing(diverges, best[diverges]))
    return Suprema(batch, [chosen, *limits], winner, local, is_lower)


@lean_jit
def _judge(
    limits: np.ndarray,
    best: np.ndarray,
    best_outcome: np.ndarray,
    peak: np.ndarray,
    peak_outcome: np.ndarray,
    spikes: bool,
    winner: np.ndarray,
    diverges: np.ndarray,
    is_lower: np.ndarray,
) -> None:
    """Set each test's highest candidate, and whether that is a runaway, or lies above a peak."""
    for test in range(len(winner)):
        highest, is_peak = 0, peak_outcome[test] == PEAK
        for k in range(1, len(limits)):
            highest = k if limits[k, test] > limits[highest, test] else highest
            # A run that ends level with a limit has only walked out to it.
            is_peak &= not abs(limits[k, test] - peak[test, 0]) < _TIE
        to_beat, inner = limits[highest, test], peak[test, 0] if is_peak else -np.inf
        diverges[test] = best[test, 0] > max(to_beat, inner) + _RUNAWAY_TIE
        winner[test] = 0 if diverges[test] or inner > to_beat else highest
        # If every climb left for the unbounded edge, not even a shift of 0 is a local maximum.
        if best_outcome[test] == FAILED and (spikes or to_beat == -np.inf):
            winner[test] = -1
        is_lower[test] = is_peak and (diverges[test] or winner[test] > 0)


def _without_spikes(runs: OptimiserResult, structure: Structure) -> OptimiserResult:
    """Fail the climbs that keep rising where the likelihood is unbounded: they have no end."""
    for slot, axis in enumerate(structure.axes):
        if axis.spikes:
            rising = (runs.point[:, slot] > AT_END) & (runs.jet[:, 1 + slot] > 1e-3)
            runs.fail(rising | (runs.outcome == STALLED))
        if axis.corner:
            # Only a density that is infinite at the edge bends so sharply.
            runs.fail(runs.jet[:, 1 + len(structure.axes) * (slot + 1) + slot] < -_SHARPEST)
    return runs


def _ended(batch: Batch, logs: np.ndarray, owner: np.ndarray) -> SearchEndpoints:
    rows = batch.censored_rows

    def ages() -> CensoredRows | None:
        if len(owner) * rows.time.shape[1] > _MOST_TERMS:
            return None
        own = rows[owner]
        return replace(own, time=batch.clock.ages(own.time, own.group, logs))

    return SearchEndpoints(rows.failure_count[owner], rows.units.sum(axis=1)[owner], ages)


def best_of(runs: OptimiserResult, values: np.ndarray) -> OptimiserResult:
    """Each test's best run, by ``values`` of shape (tests, starts)."""
    return runs[values.argmax(axis=1) + np.arange(0, values.size, values.shape[1])]


def _climb(
    batch: Batch,
    guess: np.ndarray,
    thorough: bool,
    tolerance: float,
    to_beat: np.ndarray | None = None,
) -> tuple[OptimiserResult, OptimiserResult]:
    """Each test's highest run, and its highest run that ended at a peak."""
    surface, family = batch.likelihood, batch.family
    points, tests = starts(surface, batch.censored_rows, guess, thorough), np.arange(len(guess))

    def run(tests: np.ndarray, own_points: np.ndarray) -> tuple[OptimiserResult, OptimiserResult]:
        owner = tests.repeat(width := own_points.shape[1])
        own_points = _warmed(
            surface, batch.censored_rows, own_points.reshape(-1, surface.size), owner
        )
        floor = None if to_beat is None else to_beat[owner]
        runs = maximise(
            surface.jets_of(owner), own_points, surface.structure.bounds, floor, tolerance
        )
        runs = _without_spikes(runs, batch.structure)
        if family.can_collapse:
            logs = surface.log_params(runs.point, owner)
            runs.fail(family.has_collapsed(logs, _ended(batch, logs, owner)))
        if family.edges.ridges is None:
            runs = runs.without_plateaus(surface.structure.marks["far"])
        if width == 1:
            return runs, runs
        best = best_of(runs, runs.value.reshape(-1, width))
        if (best.outcome == PEAK).all():
            return best, best
        return best, best_of(runs, peak_value(runs).reshape(-1, width))

    if thorough or family.search.several_peaks or points.shape[1] == 1:
        return run(tests, points)
    first = run(tests, points[:, :1])[0]
    floor = -np.inf if to_beat is None else to_beat
    if not len(again := np.flatnonzero((first.outcome != PEAK) | (first.value < floor + _TIE))):
        return first, first

    def improve(
        other: OptimiserResult, score: Callable[[OptimiserResult], np.ndarray]
    ) -> OptimiserResult:
        better = score(other) > score(first)[again]
        return first.replacing(again[better], other[better]) if better.any() else first

    best, peak = run(again, points[again, 1:])
    return improve(best, lambda optimum: optimum.value), improve(peak, peak_value)


def _warmed(
    surface: Surface, censored_rows: CensoredRows, points: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    """In a very large test, starts moved to the peak of a few rows, which saves full steps."""
    stride = surface.rows.shape[2] // _FEW_ROWS
    # A third parameter may lie elsewhere in a few rows than in all.
    simple = len(surface.structure.of_family) < 3
    if stride < 8 or not simple or censored_rows.failure_count.min() < 100 * stride:
        return points
    few = surface.with_rows(
        np.ascontiguousarray(surface.rows[:, :, ::stride][..., :_FEW_ROWS]), surface.kinds
    )
    runs = maximise(
        few.jets_of(owner), points, surface.structure.bounds, tolerance=1e-2, max_steps=30
    )
    return np.where((runs.outcome == PEAK)[:, None], runs.point, points)


def peak_value(optimum: OptimiserResult) -> np.ndarray:
    """The height of each run that ended at a peak, and minus infinity for the others."""
    return np.where(optimum.outcome == PEAK, optimum.value, -np.inf)


def _guess(climbed: OptimiserResult, pilot: Batch, batch: Batch) -> np.ndarray:
    """The pilot's fit, where it has one."""
    guess = rough_guess(batch)
    fitted = guess.copy()
    fitted[:, :2] = climbed.point[:, -2:]
    for slot, own in enumerate(pilot.structure.timing):
        column = batch.structure.guess_names.index(own.name, 2)
        fitted[:, column] = own.searched(climbed.point[:, slot])
    return np.where((climbed.outcome == PEAK)[:, None], fitted, guess)
