"""A trust-region Newton method that maximises many small problems at once.

Each start is a *run*. One kernel call evaluates the next trial point of every unfinished run, and
gives its *jet*: the value, the gradient and the flattened Hessian, in one row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifetest.kernels.chain_rule import Chained, chain
from lifetest.kernels.graph import unpack
from lifetest.kernels.jit import inlined, lean_jit
from lifetest.kernels.kernel import run as run_kernel
from lifetest.kernels.pointers import Doubles, doubles_at, row_of, stack_doubles

# How a run ended. PEAK is a local maximum. FLAT and OUTSIDE runs are heading for an edge of the
# parameter space. An OUTDONE run cannot reach the value to beat, a STALLED one stopped before it
# had converged, and a FAILED one has no finite value.
RUNNING, PEAK, FLAT, OUTSIDE, OUTDONE, STALLED, FAILED = range(7)
# The columns of a run's state: the trust radius, the fraction of the step to try, the predicted
# gain (gradient · step), the least pivot, the step's largest entry, and the count of steps.
_RADIUS, _FRACTION, _GAIN, _CURVATURE, _LONGEST, _STEPS = range(6)
# A standard error above 100 in working coordinates is a plateau, not a peak.
_LEAST_CURVATURE = 1e-4
_MOST_COUPLING = 4.0
# The doubles of jets that a pool of runs may hold, which keeps it in the processor's cache.
_SCRATCH = 4000
# The rows that are evaluated in about a tenth of a second.
_WORK_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class OptimiserResult:
    """Where each run ended, its jet there, and the step it would have taken next."""

    point: np.ndarray
    jet: np.ndarray
    step: np.ndarray
    outcome: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.jet[:, 0]

    def __getitem__(self, runs: np.ndarray) -> "OptimiserResult":
        return OptimiserResult(
            self.point[runs], self.jet[runs], self.step[runs], self.outcome[runs]
        )

    def replacing(self, runs: np.ndarray, other: "OptimiserResult") -> "OptimiserResult":
        """Return a copy in which ``runs`` are those of ``other``."""
        merged = self[np.arange(len(self.outcome))]
        for name, values in vars(other).items():
            getattr(merged, name)[runs] = values
        return merged

    def fail(self, runs: np.ndarray) -> None:
        """Mark some runs, in place, as having found nothing."""
        self.outcome[runs] = FAILED
        self.jet[runs, 0] = -np.inf

    def without_plateaus(self, far: np.ndarray | float = np.inf) -> "OptimiserResult":
        """Return a copy in which a maximum that is flat in any direction, or ``far`` out, is FLAT.

        The optimiser itself judges flatness along the axes, which suffices only if the last
        coordinate follows the ridge.
        """
        size = self.point.shape[1]
        outcome = self.outcome.copy()
        peaks = np.flatnonzero(outcome == PEAK)
        curvature = np.linalg.eigvalsh(-unpack(self.jet[peaks], size)[2])
        outcome[peaks[curvature[:, 0] < _LEAST_CURVATURE]] = FLAT
        outcome[(outcome == PEAK) & (np.abs(self.point) > far).any(axis=1)] = FLAT
        return OptimiserResult(self.point, self.jet, self.step, outcome)


def maximise(
    objective: Callable[[np.ndarray, np.ndarray], np.ndarray] | Chained,
    start: np.ndarray,
    bounds: np.ndarray | None = None,
    to_beat: np.ndarray | None = None,
    tolerance: float = 1e-10,
    max_steps: int = 300,
) -> OptimiserResult:
    """Maximise an objective by Newton's method, from each row of ``start`` (runs, coordinates).

    ``objective(points, runs)`` returns jets for the unfinished runs. A run ends on leaving
    ``bounds`` (lowest and highest coordinates), or once it clearly cannot reach ``to_beat``.
    A compiled objective is evaluated inside the compiled loop, for a pool of runs at a time.
    """
    count, size = start.shape
    bounds = np.repeat([[-np.inf], [np.inf]], size, axis=1) if bounds is None else bounds
    bounds = np.ascontiguousarray(bounds)
    state = np.empty((count, _STEPS + 1))
    to_beat = np.full(count, -np.inf) if to_beat is None else to_beat
    point = np.array(start, float, order="C")
    step = np.zeros((count, size))
    jet = np.zeros((count, 1 + size + size * size))
    outcome = np.empty(count, np.int64)
    run_arguments = point, jet, step, state, outcome, bounds, to_beat, tolerance, max_steps
    if isinstance(objective, Chained) and objective.is_compiled:
        mapping, outer, constants, rows, tests = objective
        pool_size = max(min(count, _SCRATCH // mapping.outputs), 1)
        trial = np.empty((pool_size, size))
        runs = np.empty(pool_size, np.int64)
        pool_tests = np.empty(pool_size, np.int64)
        mapped = np.empty((pool_size, mapping.outputs))
        outer_jets = np.empty((pool_size, outer.outputs))
        trial_jets = np.empty((pool_size, jet.shape[1]))
        kernels = mapping.address, outer.address, outer.variables, constants, rows, tests
        arrays: tuple[Any, ...] = (
            *kernels,
            mapped,
            outer_jets,
            trial_jets,
            trial,
            runs,
            pool_tests,
            *run_arguments,
        )
        n_active = n_started = 0
        while n_active or n_started < count:
            n_active, n_started = _step_pool(n_active, n_started, *arrays)
    else:
        trial = np.empty((count, size))
        runs = np.empty(count, np.int64)
        n_active = _fill_pool(0, 0, trial, runs, point, jet, state, outcome, bounds)
        while n_active:
            trial_jets = np.ascontiguousarray(objective(trial[:n_active], runs[:n_active]))
            n_active = _advance_runs(trial_jets, trial, runs, *run_arguments)
    return OptimiserResult(point, jet, step, outcome)


@lean_jit
def _step_pool(
    n_active: int,
    n_started: int,
    mapping: int,
    outer: int,
    width: int,
    constants: np.ndarray,
    rows: np.ndarray,
    tests: np.ndarray,
    mapped: np.ndarray,
    outer_jets: np.ndarray,
    trial_jets: np.ndarray,
    trial: np.ndarray,
    runs: np.ndarray,
    pool_tests: np.ndarray,
    point: np.ndarray,
    jet: np.ndarray,
    step: np.ndarray,
    state: np.ndarray,
    outcome: np.ndarray,
    bounds: np.ndarray,
    to_beat: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[int, int]:
    """Advance a pool of runs for about a tenth of a second, so that Python can hear Ctrl-C.

    Each run that ends makes room for another. Returns how many are active, and have started.
    """
    work = 0
    while work < _WORK_AT_ONCE and (n_active or n_started < len(point)):
        filled = _fill_pool(n_active, n_started, trial, runs, point, jet, state, outcome, bounds)
        n_started += filled - n_active
        for slot in range(filled):
            pool_tests[slot] = tests[runs[slot]]
        run_kernel(mapping, trial, constants, rows, pool_tests[:filled], mapped)
        run_kernel(outer, mapped, constants, rows, pool_tests[:filled], outer_jets)
        chain(mapped[:filled], outer_jets, width, point.shape[1], np.bool_(True), trial_jets)
        n_active = _advance_runs(
            trial_jets[:filled],
            trial,
            runs,
            point,
            jet,
            step,
            state,
            outcome,
            bounds,
            to_beat,
            tolerance,
            max_steps,
        )
        work += filled * (rows.shape[2] + mapped.shape[1])
    return n_active, n_started


@lean_jit
def _fill_pool(
    n_active: int,
    n_started: int,
    trial: np.ndarray,
    runs: np.ndarray,
    point: np.ndarray,
    jet: np.ndarray,
    state: np.ndarray,
    outcome: np.ndarray,
    bounds: np.ndarray,
) -> int:
    """Start waiting runs, clipped to the bounds, until the pool is full; return its count."""
    for run in range(n_started, min(len(point), n_started + len(runs) - n_active)):
        for k in range(point.shape[1]):
            raised = bounds[0, k] if point[run, k] < bounds[0, k] else point[run, k]
            trial[n_active, k] = point[run, k] = bounds[1, k] if raised > bounds[1, k] else raised
        jet[run, 0] = -np.inf
        outcome[run] = RUNNING
        runs[n_active] = run
        state[run, _RADIUS] = 1.5
        state[run, _STEPS] = 0
        n_active += 1
    return n_active


@lean_jit
def _advance_runs(
    trial_jets: np.ndarray,
    trial: np.ndarray,
    runs: np.ndarray,
    point: np.ndarray,
    jet: np.ndarray,
    step: np.ndarray,
    state: np.ndarray,
    outcome: np.ndarray,
    bounds: np.ndarray,
    to_beat: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> int:
    """Accept or shorten each run's trial step, test for convergence, and set its next trial point.

    The unfinished runs are packed at the front of ``trial`` and ``runs``; their count is returned.

    ``trial_jets``, ``trial`` and ``runs`` have an entry for each unfinished run: the objective's
    jet at its trial point, that point, and the run's index. ``point``, ``jet``, ``step``, ``state``
    and ``outcome`` go by that index and are updated in place: the last accepted point, its jet, the
    Newton step from it, the trust region's state, and how the run ended. A run may be given up once
    it cannot reach its entry of ``to_beat``.
    """
    count, jet_length = trial_jets.shape
    size = point.shape[1]
    n_active = 0
    scratch = stack_doubles((size + 3) * size)
    lowest = row_of(bounds, 0)
    highest = row_of(bounds, 1)
    for slot in range(count):
        run = runs[slot]
        jet_sum = 0.0
        trial_jet = row_of(trial_jets, slot)
        best_jet = row_of(jet, run)
        position = row_of(point, run)
        direction = row_of(step, run)
        run_state = row_of(state, run)
        status = RUNNING
        for k in range(jet_length):
            jet_sum += trial_jet[k]
        value = trial_jet[0]
        previous = best_jet[0]
        rounding_error = 4e-15 * abs(value)
        is_finite = jet_sum - jet_sum == 0  # False if any entry is NaN or infinite.
        # Accept a trial that is no worse, to within rounding, and take a new step from it.
        if is_finite and value >= previous - rounding_error:
            if previous > -np.inf:
                # The trust region grows if the step gave enough of the gain that was predicted.
                enough_gain = 0.3 * run_state[_FRACTION] * run_state[_GAIN]
                growth = 2.5 if value - previous > enough_gain else 1.0
                least_radius = run_state[_RADIUS] if run_state[_FRACTION] == 1 else 0.02
                step_length = run_state[_FRACTION] * run_state[_LONGEST]
                run_state[_RADIUS] = min(max(growth * step_length, least_radius), 30.0)
            for k in range(jet_length):
                best_jet[k] = trial_jet[k]
            for k in range(size):
                position[k] = row_of(trial, slot)[k]
                if not lowest[k] < position[k] < highest[k]:
                    status = OUTSIDE
            is_newton_step = _set_newton_step(trial_jet, direction, run_state, scratch, size)
            predicted_gain = run_state[_GAIN]
            is_curved = run_state[_CURVATURE] > _LEAST_CURVATURE
            if status == RUNNING and predicted_gain < tolerance + rounding_error:
                # Converged. At a peak the last small step is taken without evaluating it.
                status = PEAK if is_curved else FLAT
                if is_curved:
                    for k in range(size):
                        position[k] += direction[k]
            # Near a maximum the rise that remains is gain / 2; toward a limit it is the whole gain.
            elif (
                is_newton_step
                and predicted_gain < 0.02
                and value + 0.95 * predicted_gain < to_beat[run]
            ):
                status = OUTDONE
        elif previous == -np.inf:
            # The starting point itself has no finite jet.
            status = FAILED
        else:
            run_state[_FRACTION] *= 0.3  # Backtrack.
            if run_state[_FRACTION] * run_state[_GAIN] < 1e-3 * tolerance:
                # Rounding hides any further rise.
                converged = PEAK if run_state[_CURVATURE] > _LEAST_CURVATURE else FLAT
                status = converged if run_state[_GAIN] < 1e-5 else STALLED
        run_state[_STEPS] += 1
        outcome[run] = STALLED if status == RUNNING and run_state[_STEPS] >= max_steps else status
        if outcome[run] == RUNNING:
            # Far past the bounds the likelihood is rounding noise, which may look like a gain.
            for k in range(size):
                if not lowest[k] < position[k] + run_state[_FRACTION] * direction[k] < highest[k]:
                    # Shorten the step to end just past the bound; if accepted, it ends as OUTSIDE.
                    bound = highest[k] if direction[k] > 0 else lowest[k]
                    room = (bound - position[k]) / direction[k]
                    run_state[_FRACTION] = min(run_state[_FRACTION], abs(room) * (1 + 1e-6))
            for k in range(size):
                row_of(trial, n_active)[k] = position[k] + run_state[_FRACTION] * direction[k]
            runs[n_active] = run
            n_active += 1
    return n_active


@inlined
def _set_newton_step(jet: Doubles, step: Doubles, state: Doubles, scratch: int, size: int) -> bool:
    """Set the next step by a modified LDL' factorisation of -Hessian; return True if unmodified.

    Each pivot is raised until its part of the step fits the radius. The last coordinate is the
    flattest, so the step follows the ridge while the others stay at their conditional maximum.

    It solves L D L' step = gradient, with D made positive so that the step goes uphill. ``step`` is
    overwritten, and ``state`` gets the fraction of it to try, the predicted gain, the least pivot
    before raising, and the step's largest entry. ``scratch`` is the address of (size + 3) × size
    doubles.
    """
    radius = state[_RADIUS]
    is_unmodified = True
    gain = 0.0
    least_pivot = np.inf
    # In turn: D; the gradient after forward substitution; row i of L D; and L, row by row.
    pivots = doubles_at(scratch)
    slopes = doubles_at(scratch + 8 * size)
    scaled_row = doubles_at(scratch + 16 * size)
    lower = doubles_at(scratch + 24 * size)
    per_radius = 1 / radius
    for i in range(size):
        # Eliminate the earlier coordinates from this one's gradient and curvature.
        slope = jet[1 + i]
        pivot = -jet[1 + size * (i + 1) + i]
        for j in range(i):
            scaled_row[j] = lower[i * size + j] * pivots[j]
            slope -= lower[i * size + j] * slopes[j]
            pivot -= lower[i * size + j] * scaled_row[j]
        least_pivot = min(least_pivot, pivot)
        raised_pivot = max(abs(pivot), abs(slope) * per_radius, 1e-12)
        uncoupled_pivot = raised_pivot
        # Column i of L, which is divided by the pivot once that is settled.
        for later in range(i + 1, size):
            coupling = -jet[1 + size * (later + 1) + i]
            for j in range(i):
                coupling -= lower[later * size + j] * scaled_row[j]
            lower[later * size + i] = coupling
            # A flat direction that is coupled to a later one, as when a coefficient diverges, would
            # swamp the step. No definite matrix meets this test (Gill and Murray, 1974).
            diagonal = abs(jet[1 + size * (later + 1) + later])
            if coupling * coupling > _MOST_COUPLING * uncoupled_pivot * diagonal:
                raised_pivot = max(raised_pivot, abs(coupling))
        inverse = 1 / raised_pivot
        for later in range(i + 1, size):
            lower[later * size + i] *= inverse
        pivots[i] = raised_pivot
        slopes[i] = slope
        step[i] = slope * inverse
        is_unmodified &= raised_pivot == pivot
        if pivot < -1e-6 and abs(step[i]) < min(0.5, radius):
            # A saddle: there is no slope to follow, so leave it by a finite step.
            step[i] = min(0.5, radius) if slope >= 0 else -min(0.5, radius)
            gain -= pivot * step[i] * step[i] / 2
        gain += slope * step[i]
    # Back substitution.
    longest = 0.0
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= lower[j * size + i] * step[j]
        longest = max(longest, abs(step[i]))
    state[_FRACTION] = 1.0 if longest <= 2 * radius else 2 * radius / longest
    state[_GAIN] = gain
    state[_CURVATURE] = least_pivot
    state[_LONGEST] = longest
    return is_unmodified
