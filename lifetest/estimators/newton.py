"""A trust-region Newton method that maximises many small problems at once.

Each start is a *run*. One kernel call evaluates the next trial point of each run in a *pool* of
unfinished ones, and gives its *jet*: the value, the gradient and the flattened Hessian, in one row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifetest.kernels.array_types import Indices, Matrices, Matrix, Vector
from lifetest.kernels.chain_rule import Chained, chain
from lifetest.kernels.graph import unpack
from lifetest.kernels.jit import brief_jit, inlined, lean_jit
from lifetest.kernels.kernel import run as run_kernel
from lifetest.kernels.pointers import Doubles, doubles_at, row_of, stack_doubles
from lifetest.support.parallel import stop_if_asked

# How a run ended. PEAK is a local maximum. FLAT and OUTSIDE runs are heading for an edge of the
# parameter space. An OUTDONE run cannot reach the value to beat, a STALLED one stopped before it
# had converged, and a FAILED one has no finite value.
RUNNING, PEAK, FLAT, OUTSIDE, OUTDONE, STALLED, FAILED = range(7)
# The columns of a run's state: the trust radius, the fraction of the step to try, the predicted
# gain (gradient · step), the least pivot, the step's largest entry, and the count of steps.
_RADIUS, _FRACTION, _GAIN, _CURVATURE, _LONGEST, _STEPS = range(6)
# A standard error above 100 in working coordinates is a plateau, not a peak.
_LEAST_CURVATURE = 1e-4
# A pivot is raised if a squared off-diagonal entry exceeds this many times its diagonals' product.
_MOST_COUPLING = 4.0
# The trust radius, in working coordinates: at the start, its floor after a shortened step, and its
# cap. A larger one needs fewer steps from a poor start, but wastes more trials by overshooting.
_FIRST_RADIUS = 1.5
_LEAST_RADIUS = 0.02
_MOST_RADIUS = 30.0
# A step that gives this share of its predicted gain lets the radius grow to a multiple of it.
_ENOUGH_GAIN = 0.3
_RADIUS_GROWTH = 2.5
# A rejected step is shortened by this factor.
_BACKTRACK = 0.3
# The relative rounding error that is allowed in the objective: about 18 machine epsilons.
_ROUNDING = 4e-15
# Below this predicted gain, the prediction is trusted enough to give up a run that will lose.
_TRUSTED_GAIN = 0.02
# A run that can rise no further counts as converged if its predicted gain is below this.
_NEGLIGIBLE_GAIN = 1e-5
# The doubles of jets that a pool of runs may hold, which keeps it in the processor's cache.
_SCRATCH = 4000
# An objective in Python may hold more, since a larger pool spreads the fixed cost of each call.
_PYTHON_SCRATCH = 250_000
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


class _Runs(NamedTuple):
    """The progress of all the runs, with a row for each. It is updated in place."""

    # The last accepted point, the objective's jet there, and the Newton step from it.
    point: Matrix
    jet: Matrix
    step: Matrix
    # The trust region's state, in the columns _RADIUS to _STEPS.
    state: Matrix
    outcome: Indices


class _StoppingRules(NamedTuple):
    """The arguments of `maximise` that say when a run ends."""

    bounds: Matrix
    to_beat: Vector
    tolerance: float
    max_steps: int


class _Pool(NamedTuple):
    """The runs under way, packed into the first slots: each one's next trial point and index."""

    trial: Matrix
    run_of_slot: Indices


class _CompiledObjective(NamedTuple):
    """A `Chained` objective f(g(x)) + c(x) in the form that numba takes, with its work arrays."""

    # The addresses of the kernels of g and of f, and the number of variables of f.
    mapping: int
    outer: int
    width: int
    constants: Matrix
    rows: Matrices
    test_of_run: Indices
    # For each slot of the pool: its data set, the two kernels' outputs, and the objective's jet.
    test_of_slot: Indices
    mapped: Matrix
    outer_jets: Matrix
    trial_jets: Matrix


def maximise(
    objective: Callable[[np.ndarray, np.ndarray], np.ndarray] | Chained,
    start: np.ndarray,
    bounds: np.ndarray | None = None,
    to_beat: np.ndarray | None = None,
    tolerance: float = 1e-10,
    max_steps: int = 300,
) -> OptimiserResult:
    """Maximise an objective by Newton's method, from each row of ``start`` (runs, coordinates).

    ``objective(points, runs)`` returns jets for the runs with those indices, which are some of the
    unfinished ones. A compiled objective is evaluated inside the compiled loop. A run ends on
    leaving ``bounds`` (lowest and highest coordinates), or once it clearly cannot reach
    ``to_beat``.
    """
    count, size = start.shape
    bounds = np.repeat([[-np.inf], [np.inf]], size, axis=1) if bounds is None else bounds
    bounds = np.ascontiguousarray(bounds)
    to_beat = np.full(count, -np.inf) if to_beat is None else to_beat
    rules = _StoppingRules(bounds, to_beat, tolerance, max_steps)
    runs = _Runs(
        point=np.array(start, float, order="C"),
        jet=np.zeros((count, 1 + size + size * size)),
        step=np.zeros((count, size)),
        state=np.empty((count, _STEPS + 1)),
        outcome=np.empty(count, np.int64),
    )
    if isinstance(objective, Chained) and objective.is_compiled:
        _maximise_compiled(objective, runs, rules)
    else:
        _maximise_from_python(objective, runs, rules)
    return OptimiserResult(runs.point, runs.jet, runs.step, runs.outcome)


def _maximise_from_python(
    objective: Callable[[np.ndarray, np.ndarray], np.ndarray] | Chained,
    runs: _Runs,
    rules: _StoppingRules,
) -> None:
    """Take all the runs to their ends, with one call of the objective for each step of a pool."""
    count, size = runs.point.shape
    # For each run, an objective works with about size + 1 jets: each parameter's, and the prior's.
    pool_size = max(min(count, _PYTHON_SCRATCH // ((size + 1) * runs.jet.shape[1])), 1)
    pool = _Pool(np.empty((pool_size, size)), np.empty(pool_size, np.int64))
    n_active = 0
    n_started = 0
    while n_active or n_started < count:
        stop_if_asked()
        if n_started < count:
            n_active, n_started = _fill_pool(n_active, n_started, pool, runs, rules.bounds)
        trial_jets = objective(pool.trial[:n_active], pool.run_of_slot[:n_active])
        n_active = _advance_runs(np.ascontiguousarray(trial_jets), pool, runs, rules)


def _maximise_compiled(objective: Chained, runs: _Runs, rules: _StoppingRules) -> None:
    """Take all the runs to their ends in compiled code, in a pool that fits the cache."""
    count, size = runs.point.shape
    mapping, outer, constants, rows, test_of_run = objective
    pool_size = max(min(count, _SCRATCH // mapping.outputs), 1)
    pool = _Pool(np.empty((pool_size, size)), np.empty(pool_size, np.int64))
    compiled = _CompiledObjective(
        mapping.address,
        outer.address,
        outer.variables,
        constants,
        rows,
        test_of_run,
        test_of_slot=np.empty(pool_size, np.int64),
        mapped=np.empty((pool_size, mapping.outputs)),
        outer_jets=np.empty((pool_size, outer.outputs)),
        trial_jets=np.empty((pool_size, runs.jet.shape[1])),
    )
    n_active = 0
    n_started = 0
    while n_active or n_started < count:
        stop_if_asked()
        n_active, n_started = _step_pool(n_active, n_started, compiled, pool, runs, rules)


@lean_jit
def _step_pool(
    n_active: int,
    n_started: int,
    objective: _CompiledObjective,
    pool: _Pool,
    runs: _Runs,
    rules: _StoppingRules,
) -> tuple[int, int]:
    """Take Newton steps for about a tenth of a second, so that Python can then hear Ctrl-C.

    Each pass refills the pool with waiting runs, evaluates the objective at their trial points, and
    advances them. Returns how many runs are under way, and how many have been started.
    """
    constants = objective.constants
    rows = objective.rows
    mapped = objective.mapped
    outer_jets = objective.outer_jets
    trial_jets = objective.trial_jets
    count, size = runs.point.shape
    work = 0
    while work < _WORK_AT_ONCE and (n_active or n_started < count):
        filled, n_started = _fill_pool(n_active, n_started, pool, runs, rules.bounds)
        tests = objective.test_of_slot[:filled]
        for slot in range(filled):
            tests[slot] = objective.test_of_run[pool.run_of_slot[slot]]
        # Evaluate g, then f at g, and join their derivatives by the chain rule.
        run_kernel(objective.mapping, pool.trial, constants, rows, tests, mapped)
        run_kernel(objective.outer, mapped, constants, rows, tests, outer_jets)
        chain(mapped[:filled], outer_jets, objective.width, size, np.bool_(True), trial_jets)
        n_active = _advance_runs(trial_jets[:filled], pool, runs, rules)
        work += filled * (rows.shape[2] + mapped.shape[1])
    return n_active, n_started


@brief_jit
def _fill_pool(
    n_active: int, n_started: int, pool: _Pool, runs: _Runs, bounds: np.ndarray
) -> tuple[int, int]:
    """Put waiting runs into the pool's free slots. Return the new ``n_active, n_started``.

    Those count the runs under way, and all that have ever been started. A run's first trial point
    is its start, clipped to the bounds.
    """
    trial, run_of_slot = pool
    point, jet, _, state, outcome = runs
    free_slots = len(run_of_slot) - n_active
    stop = min(len(point), n_started + free_slots)
    for run in range(n_started, stop):
        for k in range(point.shape[1]):
            # Comparisons leave a NaN as it is, so that such a start fails at once.
            raised = bounds[0, k] if point[run, k] < bounds[0, k] else point[run, k]
            clipped = bounds[1, k] if raised > bounds[1, k] else raised
            trial[n_active, k] = clipped
            point[run, k] = clipped
        jet[run, 0] = -np.inf  # So any finite first value is accepted.
        outcome[run] = RUNNING
        run_of_slot[n_active] = run
        state[run, _RADIUS] = _FIRST_RADIUS
        state[run, _STEPS] = 0
        n_active += 1
    return n_active, stop


@lean_jit
def _advance_runs(trial_jets: np.ndarray, pool: _Pool, runs: _Runs, rules: _StoppingRules) -> int:
    """Do one trust-region iteration of each run in the pool, and return how many are unfinished.

    ``trial_jets`` has the objective's value and derivatives at each slot's trial point. A trial
    that is no worse, to within rounding, is accepted and gives a new Newton step; otherwise the
    old step is shortened. Unfinished runs move to the front of the pool, with their next trials.
    """
    trial, run_of_slot = pool
    point, jet, step, state, outcome = runs
    bounds, to_beat, tolerance, max_steps = rules
    count, jet_length = trial_jets.shape
    size = point.shape[1]
    n_active = 0
    scratch = stack_doubles((size + 3) * size)
    lowest = row_of(bounds, 0)
    highest = row_of(bounds, 1)
    for slot in range(count):
        run = run_of_slot[slot]
        trial_jet = row_of(trial_jets, slot)
        best_jet = row_of(jet, run)
        position = row_of(point, run)
        direction = row_of(step, run)
        run_state = row_of(state, run)
        value = trial_jet[0]
        previous = best_jet[0]
        rounding_error = _ROUNDING * abs(value)

        status = RUNNING
        if _is_finite(trial_jet, jet_length) and value >= previous - rounding_error:
            if previous > -np.inf:
                _update_radius(run_state, value - previous)
            _copy(trial_jet, best_jet, jet_length)
            _copy(row_of(trial, slot), position, size)
            if _is_outside(position, lowest, highest, size):
                status = OUTSIDE
            is_newton_step = _set_newton_step(trial_jet, direction, run_state, scratch, size)
            if status == RUNNING and run_state[_GAIN] < tolerance + rounding_error:
                status = _finish_converged(position, direction, run_state, size)
            elif is_newton_step and _is_outdone(value, run_state[_GAIN], to_beat[run]):
                status = OUTDONE
        elif previous == -np.inf:
            status = FAILED  # The starting point itself has no finite jet.
        else:
            status = _backtrack(run_state, tolerance)

        run_state[_STEPS] += 1
        outcome[run] = STALLED if status == RUNNING and run_state[_STEPS] >= max_steps else status
        if outcome[run] == RUNNING:
            _shorten_to_bounds(position, direction, run_state, lowest, highest, size)
            for k in range(size):
                row_of(trial, n_active)[k] = position[k] + run_state[_FRACTION] * direction[k]
            run_of_slot[n_active] = run
            n_active += 1
    return n_active


@inlined
def _is_finite(values: Doubles, length: int) -> bool:
    """Whether no entry is NaN or infinite. Either would make the sum less itself NaN."""
    total = 0.0
    for k in range(length):
        total += values[k]
    return total - total == 0


@inlined
def _copy(source: Doubles, destination: Doubles, length: int) -> None:
    for k in range(length):
        destination[k] = source[k]


@inlined
def _is_outside(position: Doubles, lowest: Doubles, highest: Doubles, size: int) -> bool:
    """Whether any coordinate is on or past its bounds."""
    is_outside = False
    for k in range(size):
        if not lowest[k] < position[k] < highest[k]:
            is_outside = True
    return is_outside


@inlined
def _update_radius(state: Doubles, actual_gain: float) -> None:
    """Set the trust radius from the length of the step that was just accepted.

    It grows if the step gave enough of its predicted gain, and shrinks only after a shortened step.
    """
    enough_gain = _ENOUGH_GAIN * state[_FRACTION] * state[_GAIN]
    growth = _RADIUS_GROWTH if actual_gain > enough_gain else 1.0
    least_radius = state[_RADIUS] if state[_FRACTION] == 1 else _LEAST_RADIUS
    step_length = state[_FRACTION] * state[_LONGEST]
    state[_RADIUS] = min(max(growth * step_length, least_radius), _MOST_RADIUS)


@inlined
def _finish_converged(position: Doubles, step: Doubles, state: Doubles, size: int) -> int:
    """Return a converged run's outcome. At a maximum, take the last small step unevaluated."""
    if state[_CURVATURE] > _LEAST_CURVATURE:
        for k in range(size):
            position[k] += step[k]
        return PEAK
    return FLAT


@inlined
def _is_outdone(value: float, predicted_gain: float, to_beat: float) -> bool:
    """Whether a run that has nearly converged will end below the value that it has to beat.

    Near a maximum the rise that remains is half the predicted gain. Toward a limiting family it is
    all of it, so nearly all is allowed for.
    """
    return predicted_gain < _TRUSTED_GAIN and value + 0.95 * predicted_gain < to_beat


@inlined
def _backtrack(state: Doubles, tolerance: float) -> int:
    """Shorten a rejected step. Return RUNNING, or the outcome if rounding hides any more rise."""
    state[_FRACTION] *= _BACKTRACK
    if state[_FRACTION] * state[_GAIN] < 1e-3 * tolerance:
        converged = PEAK if state[_CURVATURE] > _LEAST_CURVATURE else FLAT
        return converged if state[_GAIN] < _NEGLIGIBLE_GAIN else STALLED
    return RUNNING


@inlined
def _shorten_to_bounds(
    position: Doubles, step: Doubles, state: Doubles, lowest: Doubles, highest: Doubles, size: int
) -> None:
    """Cut a step that leaves the bounds to end just past them; if accepted, it ends as OUTSIDE.

    Far past the bounds the likelihood is rounding noise, which may look like a gain.
    """
    for k in range(size):
        if not lowest[k] < position[k] + state[_FRACTION] * step[k] < highest[k]:
            bound = highest[k] if step[k] > 0 else lowest[k]
            room = (bound - position[k]) / step[k]
            state[_FRACTION] = min(state[_FRACTION], abs(room) * (1 + 1e-6))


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
    gradient = doubles_at(scratch + 8 * size)
    scaled_row = doubles_at(scratch + 16 * size)
    lower = doubles_at(scratch + 24 * size)
    per_radius = 1 / radius
    for i in range(size):
        # Eliminate the earlier coordinates from this one's gradient and curvature.
        derivative = jet[1 + i]
        pivot = -jet[1 + size * (i + 1) + i]
        for j in range(i):
            scaled_row[j] = lower[i * size + j] * pivots[j]
            derivative -= lower[i * size + j] * gradient[j]
            pivot -= lower[i * size + j] * scaled_row[j]
        least_pivot = min(least_pivot, pivot)
        raised_pivot = max(abs(pivot), abs(derivative) * per_radius, 1e-12)
        uncoupled_pivot = raised_pivot
        # Column i of L, which is divided by the pivot once that is final.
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
        gradient[i] = derivative
        step[i] = derivative * inverse
        is_unmodified &= raised_pivot == pivot
        if pivot < -1e-6 and abs(step[i]) < min(0.5, radius):
            # A saddle: there is no gradient to follow, so leave it by a finite step.
            step[i] = min(0.5, radius) if derivative >= 0 else -min(0.5, radius)
            gain -= pivot * step[i] * step[i] / 2
        gain += derivative * step[i]
    longest = _back_substitute(lower, step, size)
    state[_FRACTION] = 1.0 if longest <= 2 * radius else 2 * radius / longest
    state[_GAIN] = gain
    state[_CURVATURE] = least_pivot
    state[_LONGEST] = longest
    return is_unmodified


@inlined
def _back_substitute(lower: Doubles, step: Doubles, size: int) -> float:
    """Solve L' x = step in place, for a unit lower triangular L; return the largest |x|."""
    longest = 0.0
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= lower[j * size + i] * step[j]
        longest = max(longest, abs(step[i]))
    return longest
