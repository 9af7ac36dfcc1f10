"""Newton's method for a batch of small problems, one kernel call for each step of all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifetest.kernels.chain_rule import Chained, chain
from lifetest.kernels.graph import unpack
from lifetest.kernels.jit import inlined, lean_jit
from lifetest.kernels.kernel import run as run_kernel
from lifetest.kernels.pointers import Doubles, doubles_at, row_of, stack_doubles

# How a run ended. FLAT and OUTSIDE runs are heading for an edge of the parameter space.
RUNNING, PEAK, FLAT, OUTSIDE, OUTDONE, STALLED, FAILED = range(7)
_RADIUS, _FRACTION, _GAIN, _CURVATURE, _LONGEST, _STEPS = range(6)
# A standard error above 100 in working coordinates is a plateau, not a peak.
_LEAST_CURVATURE = 1e-4
_MOST_COUPLING = 4.0
# Doubles of jets that a pool holds, which keeps it in the cache; and rows in a tenth of a second.
_SCRATCH, _WORK_AT_ONCE = 4000, 5_000_000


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
        """A copy in which ``runs`` are those of ``other``."""
        merged = self[np.arange(len(self.outcome))]
        for name, values in vars(other).items():
            getattr(merged, name)[runs] = values
        return merged

    def fail(self, runs: np.ndarray) -> None:
        """Mark some runs, in place, as having found nothing."""
        self.outcome[runs], self.jet[runs, 0] = FAILED, -np.inf

    def without_plateaus(self, far: np.ndarray | float = np.inf) -> "OptimiserResult":
        """A copy in which a peak that is flat in any direction, or ``far`` out, counts as FLAT.

        The climb itself judges flatness along the axes, which suffices only if the last
        coordinate follows the ridge.
        """
        size, outcome = self.point.shape[1], self.outcome.copy()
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
    """Climb from each row of ``start``.

    ``objective(points, runs)`` returns jets for the runs still going. A run ends on leaving
    ``bounds`` (lowest and highest coordinates), or once it clearly cannot reach ``to_beat``.
    """
    count, size = start.shape
    bounds = np.repeat([[-np.inf], [np.inf]], size, axis=1) if bounds is None else bounds
    bounds, state = np.ascontiguousarray(bounds), np.empty((count, _STEPS + 1))
    to_beat = np.full(count, -np.inf) if to_beat is None else to_beat
    point, step = np.array(start, float, order="C"), np.zeros((count, size))
    jet, outcome = np.zeros((count, 1 + size + size * size)), np.empty(count, np.int64)
    climb = point, jet, step, state, outcome, bounds, to_beat, tolerance, max_steps
    if isinstance(objective, Chained) and objective.is_compiled:
        mapping, outer, constants, rows, owner = objective
        room = max(min(count, _SCRATCH // mapping.outputs), 1)
        pool = np.empty((room, size)), np.empty(room, np.int64), np.empty(room, np.int64)
        mapped, inner = np.empty((room, mapping.outputs)), np.empty((room, outer.outputs))
        found = np.empty((room, jet.shape[1]))
        kernels = mapping.address, outer.address, outer.variables, constants, rows, owner
        arrays: tuple[Any, ...] = *kernels, mapped, inner, found, *pool, *climb
        going = begun = 0
        while going or begun < count:
            going, begun = _climb_awhile(going, begun, *arrays)
    else:
        trial, runs = np.empty((count, size)), np.empty(count, np.int64)
        going = _begin(0, 0, trial, runs, point, jet, state, outcome, bounds)
        while going:
            found = np.ascontiguousarray(objective(trial[:going], runs[:going]))
            going = _advance(found, trial, runs, *climb)
    return OptimiserResult(point, jet, step, outcome)


@lean_jit
def _climb_awhile(
    going: int,
    begun: int,
    mapping: int,
    outer: int,
    width: int,
    constants: np.ndarray,
    rows: np.ndarray,
    owner: np.ndarray,
    mapped: np.ndarray,
    inner: np.ndarray,
    found: np.ndarray,
    trial: np.ndarray,
    runs: np.ndarray,
    index: np.ndarray,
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
    """Step a pool of runs, in which each that ends makes room; stop in time to hear Ctrl-C."""
    work = 0
    while work < _WORK_AT_ONCE and (going or begun < len(point)):
        filled = _begin(going, begun, trial, runs, point, jet, state, outcome, bounds)
        begun += filled - going
        for slot in range(filled):
            index[slot] = owner[runs[slot]]
        run_kernel(mapping, trial, constants, rows, index[:filled], mapped)
        run_kernel(outer, mapped, constants, rows, index[:filled], inner)
        chain(mapped[:filled], inner, width, point.shape[1], np.bool_(True), found)
        going = _advance(
            found[:filled],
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
    return going, begun


@lean_jit
def _begin(
    going: int,
    begun: int,
    trial: np.ndarray,
    runs: np.ndarray,
    point: np.ndarray,
    jet: np.ndarray,
    state: np.ndarray,
    outcome: np.ndarray,
    bounds: np.ndarray,
) -> int:
    """Fill the pool with the runs that have not begun, and say how many are now going."""
    for run in range(begun, min(len(point), begun + len(runs) - going)):
        for k in range(point.shape[1]):
            x = bounds[0, k] if point[run, k] < bounds[0, k] else point[run, k]
            trial[going, k] = point[run, k] = bounds[1, k] if x > bounds[1, k] else x
        jet[run, 0], outcome[run], runs[going] = -np.inf, RUNNING, run
        state[run, _RADIUS], state[run, _STEPS] = 1.5, 0
        going += 1
    return going


@lean_jit
def _advance(
    found: np.ndarray,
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
    """Accept or shorten each trial step, and pack the runs still going at the front."""
    (count, length), size, going = found.shape, point.shape[1], 0
    work, lowest, highest = stack_doubles((size + 3) * size), row_of(bounds, 0), row_of(bounds, 1)
    for slot in range(count):
        run, total = runs[slot], 0.0
        new, best, here = row_of(found, slot), row_of(jet, run), row_of(point, run)
        heading, own, ending = row_of(step, run), row_of(state, run), RUNNING
        for k in range(length):
            total += new[k]
        value, before = new[0], best[0]
        noise = 4e-15 * abs(value)
        if total - total == 0 and value >= before - noise:
            if before > -np.inf:
                growth = 2.5 if value - before > 0.3 * own[_FRACTION] * own[_GAIN] else 1.0
                floor = own[_RADIUS] if own[_FRACTION] == 1 else 0.02
                own[_RADIUS] = min(max(growth * (own[_FRACTION] * own[_LONGEST]), floor), 30.0)
            for k in range(length):
                best[k] = new[k]
            for k in range(size):
                here[k] = row_of(trial, slot)[k]
                ending = ending if lowest[k] < here[k] < highest[k] else OUTSIDE
            trusted = _direct(new, heading, own, work, size)
            gain, peaked = own[_GAIN], own[_CURVATURE] > _LEAST_CURVATURE
            if ending == RUNNING and gain < tolerance + noise:
                ending = PEAK if peaked else FLAT
                for k in range(size if peaked else 0):
                    here[k] += heading[k]
            # Near a peak the rest of the climb is gain / 2; toward a limit it is the whole gain.
            elif trusted and gain < 0.02 and value + 0.95 * gain < to_beat[run]:
                ending = OUTDONE
        elif before == -np.inf:
            ending = FAILED
        else:
            own[_FRACTION] *= 0.3
            if own[_FRACTION] * own[_GAIN] < 1e-3 * tolerance:
                # Rounding hides any further rise.
                done = PEAK if own[_CURVATURE] > _LEAST_CURVATURE else FLAT
                ending = done if own[_GAIN] < 1e-5 else STALLED
        own[_STEPS] += 1
        outcome[run] = STALLED if ending == RUNNING and own[_STEPS] >= max_steps else ending
        if outcome[run] == RUNNING:
            # Far past the bounds the likelihood is rounding noise, which may look like a gain.
            for k in range(size):
                if not lowest[k] < here[k] + own[_FRACTION] * heading[k] < highest[k]:
                    room = ((highest[k] if heading[k] > 0 else lowest[k]) - here[k]) / heading[k]
                    own[_FRACTION] = min(own[_FRACTION], abs(room) * (1 + 1e-6))
            for k in range(size):
                row_of(trial, going)[k] = here[k] + own[_FRACTION] * heading[k]
            runs[going] = run
            going += 1
    return going


@inlined
def _direct(jet: Doubles, step: Doubles, state: Doubles, work: int, size: int) -> bool:
    """Set the next step by an LDL factorisation; True if it is Newton's own.

    Each pivot is raised until its part of the step fits the radius. The last coordinate is the
    flattest, so the step follows the ridge while the others stay at their conditional maximum.
    """
    radius, trusted, gain, least = state[_RADIUS], True, 0.0, np.inf
    pivots, slopes = doubles_at(work), doubles_at(work + 8 * size)
    entries, lower = doubles_at(work + 16 * size), doubles_at(work + 24 * size)
    per_radius = 1 / radius
    for i in range(size):
        slope, pivot = jet[1 + i], -jet[1 + size * (i + 1) + i]
        for j in range(i):
            entries[j] = lower[i * size + j] * pivots[j]
            slope -= lower[i * size + j] * slopes[j]
            pivot -= lower[i * size + j] * entries[j]
        least, raised = min(least, pivot), max(abs(pivot), abs(slope) * per_radius, 1e-12)
        unbounded_pivot = raised
        for later in range(i + 1, size):
            coupling = -jet[1 + size * (later + 1) + i]
            for j in range(i):
                coupling -= lower[later * size + j] * entries[j]
            lower[later * size + i] = coupling
            # A flat direction that is coupled to a later one, as when a coefficient diverges, would
            # swamp the step. No definite matrix meets this test (Gill and Murray, 1974).
            diagonal = abs(jet[1 + size * (later + 1) + later])
            if coupling * coupling > _MOST_COUPLING * unbounded_pivot * diagonal:
                raised = max(raised, abs(coupling))
        inverse = 1 / raised
        for later in range(i + 1, size):
            lower[later * size + i] *= inverse
        pivots[i], slopes[i], step[i] = raised, slope, slope * inverse
        trusted &= raised == pivot
        if pivot < -1e-6 and abs(step[i]) < min(0.5, radius):
            # A saddle: there is no slope to follow, so leave it by a finite step.
            step[i] = min(0.5, radius) if slope >= 0 else -min(0.5, radius)
            gain -= pivot * step[i] * step[i] / 2
        gain += slope * step[i]
    longest = 0.0
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= lower[j * size + i] * step[j]
        longest = max(longest, abs(step[i]))
    state[_FRACTION] = 1.0 if longest <= 2 * radius else 2 * radius / longest
    state[_GAIN], state[_CURVATURE], state[_LONGEST] = gain, least, longest
    return trusted
