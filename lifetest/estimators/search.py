"""Finds the supremum of the likelihood for a batch of tests, inside the family or at a limit.

A *limit* here is a limiting family, which the family tends to at an edge of its parameter space. A
*run* is one optimisation from one start, and a *peak* is a run that ended at a local maximum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifetest.data.rows import MOST_GROUPS, CensoredRows
from lifetest.estimators.newton import PEAK, STALLED, OptimiserResult, maximise
from lifetest.estimators.starts import rough_guess, starts
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.estimators.winners import TIE, Winners, choose_winners
from lifetest.kernels.ahead import is_compiling
from lifetest.models.families.blocks import AT_END
from lifetest.models.families.declarations import SearchEndpoints
from lifetest.models.families.weibull import Weibull
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.structure import Structure
from lifetest.models.objective.surface import Surface
from lifetest.models.regression.specification import is_shape

# The size of the subsample from which a very large test is warm-started.
_FEW_ROWS = 4096
# The most ages (runs × rows) that are computed in the check for a collapsed component.
_MOST_TERMS = 5_000_000
# A curvature above this shows a density that is infinite at the edge of its support.
_SHARPEST = 1e9
# With a derivative above this at the end of a coordinate's range, the likelihood is still rising.
_STILL_RISING = 1e-3
NO_SPREAD_IN_GROUP = (
    "In one group all the failures came at one time, so a shape of its own has no estimate. Let "
    "the groups share a shape, or sample under proper priors: lt.sample."
)


def has_no_maximum(batch: Batch) -> np.ndarray:
    """Mark the tests with no failure, no unit seen to work, or one moment for every failure."""
    censored_rows = batch.censored_rows
    if len(batch.structure.of_family) > 1:
        return censored_rows.is_blank | (censored_rows.first_failure >= censored_rows.last_alive)
    return censored_rows.is_blank


def has_group_without_spread(batch: Batch) -> np.ndarray:
    """Mark the tests in which the shape varies, and all a group's failures came at one time.

    If that group's shape is free to diverge, it has no estimate: a sum of squares is flat in it,
    and a likelihood grows without bound, unless a unit of the group outlived that time.
    """
    rows = batch.censored_rows
    shape_varies = any(is_shape(predictor, batch.family) for predictor in batch.clock.predictors)
    if not shape_varies or rows.group is None or rows.group.max() >= MOST_GROUPS:
        return np.zeros(len(batch), bool)
    is_counted = rows.failures > 0 if rows.kinds.positions else rows.units > 0
    lacks_spread = np.zeros(len(batch), bool)
    for group in range(rows.group.max() + 1):
        in_group = rows.group == group
        first_failure = np.where(in_group & (rows.failures > 0), rows.time, np.inf).min(axis=1)
        last_time = np.where(in_group & is_counted, rows.time, 0).max(axis=1)
        lacks_spread |= first_failure == last_time
    return lacks_spread


def search(batch: Batch, thorough: bool = False) -> Suprema:
    """Maximise each test's likelihood in the family's limits and its interior; keep the highest.

    A Weibull is fitted first, as a pilot that places the starts. A quick search, for bootstrap
    replicates, has fewer starts, tries the later ones only where they may matter, and gives up on
    a run that a limit has outdone. A thorough one also finds the lower local maxima.
    """
    tolerance = 1e-10 if thorough else 1e-8
    if is_compiling():
        # The optimiser may not be ready yet. Meanwhile, build the kernels that it will call.
        batch.likelihood.map_kernel(2)
        batch.likelihood.loglik_kernel(2)
    lacks_mle = has_no_maximum(batch)
    pilot, pilot_optimum = _fit_pilot(batch, lacks_mle, thorough, tolerance)
    # The pilot may be the same model as a limit, or as the family itself.
    optima = {pilot.structure.key: pilot_optimum}
    has_one_start = all(len(parameter.raises) == 1 for parameter in batch.structure.clock_blocks)
    one_run_suffices = has_one_start or not thorough
    if pilot is batch and not batch.limits and one_run_suffices:
        guess = np.zeros(0)  # The search ends with the pilot.
    else:
        guess = _guess_from_pilot(pilot_optimum, pilot, batch)

    limits = []
    interior = batch.region
    # Row k is for candidate k, so the interior's row stays at minus infinity.
    limit_logliks = np.full((1 + len(batch.limits), len(batch)), -np.inf)
    for position, limit in enumerate(batch.limits, 1):
        simpler = batch.under(limit.family, limit.keeps)
        key = simpler.structure.key
        if key not in optima:
            optima[key] = _maximise_from_starts(simpler, guess, thorough, tolerance)[0]
        limits.append(Candidate(replace(interior, limit=limit), simpler.likelihood, optima[key]))
        limit_logliks[position] = optima[key].value

    if batch.structure.key in optima and one_run_suffices:
        best = peak = optima[batch.structure.key]
    else:
        to_beat = None if thorough else limit_logliks.max(0)
        best, peak = _maximise_from_starts(batch, guess, thorough, tolerance, to_beat)

    winner, diverges, has_lower_maximum = _winners(batch, limit_logliks, best, peak)
    if diverges.any() and batch.censored_rows.lower is None:
        lacks_mle = lacks_mle | (diverges & has_group_without_spread(batch))
    winner[lacks_mle] = -1
    has_lower_maximum[lacks_mle] = False
    local = Candidate(interior, batch.likelihood, peak)
    chosen = local
    if best is not peak and diverges.any():
        chosen = Candidate(interior, batch.likelihood, peak.replacing(diverges, best[diverges]))
    return Suprema(batch, [chosen, *limits], winner, local, has_lower_maximum)


def _fit_pilot(
    batch: Batch, lacks_mle: np.ndarray, thorough: bool, tolerance: float
) -> tuple[Batch, OptimiserResult]:
    """Return the simple model whose fit places the search's starts, and that fit.

    It is a Weibull, unless the model itself is as easy to fit.
    """
    # A log-location-scale likelihood has one maximum, as near to the moments as to a pilot.
    is_own_pilot = batch.family.is_log_location_scale and not (
        thorough or batch.fixed or batch.limits or batch.clock.parameters
    )
    pilot = batch if is_own_pilot else batch.under(Weibull, {})
    first_guess = rough_guess(pilot)
    if is_own_pilot:
        # Tests with no MLE would take the most steps. From NaN, the optimiser stops at once.
        first_guess[lacks_mle] = np.nan
    return pilot, _maximise_from_starts(pilot, first_guess, False, tolerance)[0]


def _winners(
    batch: Batch, limit_logliks: np.ndarray, best: OptimiserResult, peak: OptimiserResult
) -> Winners:
    """Decide whether each test's supremum is inside the family, in a limiting family, or neither.

    ``best`` is each test's highest run in the family, and ``peak`` its highest local maximum.
    """
    diverges, has_lower_maximum = np.empty((2, len(batch)), bool)
    winners = Winners(np.empty(len(batch), np.int64), diverges, has_lower_maximum)
    may_be_unbounded = any(axis.spikes for axis in batch.structure.axes)
    choose_winners(
        limit_logliks, best.jet, best.outcome, peak.jet, peak.outcome, may_be_unbounded, winners
    )
    return winners


def _without_spikes(runs: OptimiserResult, structure: Structure) -> OptimiserResult:
    """Mark as failed, in place, the runs that head for where the likelihood is unbounded."""
    for slot, axis in enumerate(structure.axes):
        if axis.spikes:
            rising = (runs.point[:, slot] > AT_END) & (runs.jet[:, 1 + slot] > _STILL_RISING)
            runs.fail(rising | (runs.outcome == STALLED))
        if axis.corner:
            second_derivative = runs.jet[:, 1 + len(structure.axes) * (slot + 1) + slot]
            runs.fail(second_derivative < -_SHARPEST)
    return runs


def _search_endpoints(batch: Batch, log_params: np.ndarray, tests: np.ndarray) -> SearchEndpoints:
    """Return what a family needs of each run's data to tell whether a component has collapsed."""
    rows = batch.censored_rows

    def ages() -> CensoredRows | None:
        """Return each run's rows as ages at use conditions; None if that would cost too much."""
        if len(tests) * rows.time.shape[1] > _MOST_TERMS:
            return None
        run_rows = rows[tests]
        return replace(run_rows, time=batch.clock.ages(run_rows.time, run_rows.group, log_params))

    return SearchEndpoints(rows.failure_count[tests], rows.units.sum(axis=1)[tests], ages)


def best_of(runs: OptimiserResult, values: np.ndarray) -> OptimiserResult:
    """Return each test's best run, by ``values`` of shape (tests, starts)."""
    return runs[values.argmax(axis=1) + np.arange(0, values.size, values.shape[1])]


def _maximise_from_starts(
    batch: Batch,
    guess: np.ndarray,
    thorough: bool,
    tolerance: float,
    to_beat: np.ndarray | None = None,
) -> tuple[OptimiserResult, OptimiserResult]:
    """Return each test's highest run, and its highest run that ended at a local maximum.

    A quick search tries the first start alone, and the others only for the tests in which that
    found no local maximum above ``to_beat``, the log-likelihood of the best limiting family. Where
    several maxima are to be expected, it tries them all.
    """
    points = starts(batch.likelihood, batch.censored_rows, guess, thorough)
    tests = np.arange(len(guess))
    has_several_peaks = batch.family.search.several_peaks or batch.censored_rows.kinds.positions
    # A fixed or tied parameter can cut a ridge in two, as the generalized gamma's shape does.
    if thorough or has_several_peaks or batch.fixed or points.shape[1] == 1:
        return _best_runs(batch, tests, points, tolerance, to_beat)
    first = _best_runs(batch, tests, points[:, :1], tolerance, to_beat)[0]
    floor = -np.inf if to_beat is None else to_beat
    retried = np.flatnonzero((first.outcome != PEAK) | (first.value < floor + TIE))
    if not len(retried):
        return first, first

    def better_of_first_and(
        other: OptimiserResult, score: Callable[[OptimiserResult], np.ndarray]
    ) -> OptimiserResult:
        """Return the first start's runs, with those replaced whose retry has a higher score."""
        is_better = score(other) > score(first)[retried]
        return first.replacing(retried[is_better], other[is_better]) if is_better.any() else first

    best, peak = _best_runs(batch, retried, points[retried, 1:], tolerance, to_beat)
    best = better_of_first_and(best, lambda optimum: optimum.value)
    return best, better_of_first_and(peak, peak_value)


def _best_runs(
    batch: Batch,
    tests: np.ndarray,
    points: np.ndarray,
    tolerance: float,
    to_beat: np.ndarray | None,
) -> tuple[OptimiserResult, OptimiserResult]:
    """Optimise from ``points`` (tests, starts, coordinates), and discard degenerate optima.

    Returns each test's highest run, and its highest run that ended at a local maximum.
    """
    surface = batch.likelihood
    family = batch.family
    start_count = points.shape[1]
    run_tests = tests.repeat(start_count)
    points = _warm_starts(surface, batch.censored_rows, points.reshape(-1, surface.size), run_tests)
    floor = None if to_beat is None else to_beat[run_tests]
    runs = maximise(surface.jets_of(run_tests), points, surface.structure.bounds, floor, tolerance)
    # A sum of squares, unlike a likelihood, is bounded.
    if not batch.censored_rows.kinds.positions:
        runs = _without_spikes(runs, batch.structure)
    if family.can_collapse:
        log_params = surface.log_params(runs.point, run_tests)
        runs.fail(family.has_collapsed(log_params, _search_endpoints(batch, log_params, run_tests)))
    if family.edges.ridges is None:
        runs = runs.without_plateaus(surface.structure.marks["far"])
    if start_count == 1:
        return runs, runs
    best = best_of(runs, runs.value.reshape(-1, start_count))
    if (best.outcome == PEAK).all():
        return best, best
    return best, best_of(runs, peak_value(runs).reshape(-1, start_count))


def _warm_starts(
    surface: Surface, censored_rows: CensoredRows, points: np.ndarray, tests: np.ndarray
) -> np.ndarray:
    """Move the starts of a very large test to the MLE of a subsample, which saves full steps."""
    stride = surface.rows.shape[2] // _FEW_ROWS
    # A third parameter may lie elsewhere in a few rows than in all.
    is_simple = len(surface.structure.of_family) < 3
    if stride < 8 or not is_simple or censored_rows.failure_count.min() < 100 * stride:
        return points
    rows = np.ascontiguousarray(surface.rows[:, :, ::stride][..., :_FEW_ROWS])
    subsample = surface.with_rows(rows, surface.kinds)
    runs = maximise(
        subsample.jets_of(tests), points, surface.structure.bounds, tolerance=1e-2, max_steps=30
    )
    return np.where((runs.outcome == PEAK)[:, None], runs.point, points)


def peak_value(optimum: OptimiserResult) -> np.ndarray:
    """Return the value of each run that ended at a local maximum, and -inf for the others."""
    return np.where(optimum.outcome == PEAK, optimum.value, -np.inf)


def _guess_from_pilot(pilot_optimum: OptimiserResult, pilot: Batch, batch: Batch) -> np.ndarray:
    """Return `rough_guess`, improved by the pilot Weibull fit for each test that has one."""
    guess = rough_guess(batch)
    fitted = guess.copy()
    fitted[:, :2] = pilot_optimum.point[:, -2:]
    for slot, parameter in enumerate(pilot.structure.clock_blocks):
        column = batch.structure.guess_names.index(parameter.name, 2)
        fitted[:, column] = parameter.searched(pilot_optimum.point[:, slot])
    return np.where((pilot_optimum.outcome == PEAK)[:, None], fitted, guess)
