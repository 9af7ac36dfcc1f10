"""Newton's method for a batch of small problems, one kernel call for each step of all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifetest.kernels.chain_rule import Chained, chain
from lifetest.kernels.graph import unpack
from lifetest.kernels.jit import inlined, lean_jit
from lifetest.kernels.kernel import run as run_kernel
from lifetest.kernels.pointers import doubles_at, stack_doubles

# How a run ended. FLAT and OUTSIDE runs are heading for an edge of the parameter space.
RUNNING, PEAK, FLAT, OUTSIDE, OUTDONE, STALLED, FAILED = range(7)
_RADIUS, _FRACTION, _GAIN, _CURVATURE, _STEPS = range(5)
# A standard error above 100 in working coordinates is a plateau, not a peak.
_LEAST_CURVATURE = 1e-4
# Doubles of jets that a pool holds, which keeps it in the cache; and rows in a tenth of a second.
_SCRATCH, _WORK_AT_ONCE = 4000, 5_000_000


@dataclass(frozen=True, eq=False)
class Ascent:
    """Where each run ended, its jet there, and the step it would have taken next."""

    point: np.ndarray
    jet: np.ndarray
    step: np.ndarray
    outcome: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.jet[:, 0]

    def __getitem__(self, runs: np.ndarray) -> "Ascent":
        return Ascent(self.point[runs], self.jet[runs], self.step[runs], self.outcome[runs])

    def replacing(self, runs: np.ndarray, other: "Ascent") -> "Ascent":
        """A copy in which ``runs`` are those of ``other``."""
        merged = self[np.arange(len(self.outcome))]
        for name, values in vars(other).items():
            getattr(merged, name)[runs] = values
        return merged

    def fail(self, runs: np.ndarray) -> None:
        """Mark some runs, in place, as having found nothing."""
        self.outcome[runs], self.jet[runs, 0] = FAILED, -np.inf

    def without_plateaus(self, far: np.ndarray | float = np.inf) -> "Ascent":
        """A copy in which a peak that is flat in any direction, or ``far`` out, counts as FLAT.

        The climb itself judges flatness along the axes, which suffices only if the last
        coordinate follows the ridge.
        """
        size, outcome = self.point.shape[1], self.outcome.copy()
        peaks = np.flatnonzero(outcome == PEAK)
        curvature = np.linalg.eigvalsh(-unpack(self.jet[peaks], size)[2])
        outcome[peaks[curvature[:, 0] < _LEAST_CURVATURE]] = FLAT
        outcome[(outcome == PEAK) & (np.abs(self.point) > far).any(axis=1)] = FLAT
        return Ascent(self.point, self.jet, self.step, outcome)


def maximise(
    objective: Callable[[np.ndarray, np.ndarray], np.ndarray] | Chained,
    start: np.ndarray,
    bounds: np.ndarray | None = None,
    to_beat: np.ndarray | None = None,
    tolerance: float = 1e-10,
    max_steps: int = 300,
) -> Ascent:
    """Climb from each row of ``start``.

    ``objective(points, runs)`` returns jets for the runs still going. A run ends on leaving
    ``bounds`` (lowest and highest coordinates), or once it clearly cannot reach ``to_beat``.
    """
    count, size = start.shape
    bounds = np.repeat([[-np.inf], [np.inf]], size, axis=1) if bounds is None else bounds
    to_beat = np.full(count, -np.inf) if to_beat is None else to_beat
    point, step = np.array(start, float, order="C"), np.zeros((count, size))
    jet, outcome = np.zeros((count, 1 + size + size * size)), np.empty(count, np.int64)
    climb = point, jet, step, np.empty((count, 5)), outcome, bounds, to_beat, tolerance, max_steps
    if (
        isinstance(objective, Chained)
        and objective.mapping.is_compiled & objective.outer.is_compiled
    ):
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
        going = _begin(0, 0, trial, runs, point, jet, climb[3], outcome, bounds)
        while going:
            going = _advance(objective(trial[:going], runs[:going]), trial, runs, *climb)
    return Ascent(point, jet, step, outcome)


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
        chain(mapped[:filled], inner, width, point.shape[1], True, found)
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
    size, going = point.shape[1], 0
    work = stack_doubles((size + 2) * size)
    for slot in range(len(found)):
        run, total = runs[slot], 0.0
        for k in range(found.shape[1]):
            total += found[slot, k]
        value, before = found[slot, 0], jet[run, 0]
        noise = 4e-15 * abs(value)
        if np.isfinite(total) and value >= before - noise:
            if before > -np.inf:
                length = state[run, _FRACTION] * _longest(step[run])
                expected = state[run, _FRACTION] * state[run, _GAIN]
                growth = 2.5 if value - before > 0.3 * expected else 1.0
                floor = state[run, _RADIUS] if state[run, _FRACTION] == 1 else 0.02
                state[run, _RADIUS] = min(max(growth * length, floor), 30.0)
            for k in range(found.shape[1]):
                jet[run, k] = found[slot, k]
            for k in range(size):
                point[run, k] = trial[slot, k]
                if not bounds[0, k] < point[run, k] < bounds[1, k]:
                    outcome[run] = OUTSIDE
            trusted = _direct(jet[run], step[run], state[run], work)
            gain, peaked = state[run, _GAIN], state[run, _CURVATURE] > _LEAST_CURVATURE
            if outcome[run] == RUNNING and gain < tolerance + noise:
                outcome[run] = PEAK if peaked else FLAT
                if peaked:
                    for k in range(size):
                        point[run, k] += step[run, k]
            # Near a peak the rest of the climb is gain / 2; toward a limit it is the whole gain.
            elif trusted and gain < 0.02 and value + 0.95 * gain < to_beat[run]:
                outcome[run] = OUTDONE
        elif before == -np.inf:
            outcome[run] = FAILED
        else:
            state[run, _FRACTION] *= 0.3
            if state[run, _FRACTION] * state[run, _GAIN] < 1e-3 * tolerance:
                # Rounding hides any further rise.
                done = PEAK if state[run, _CURVATURE] > _LEAST_CURVATURE else FLAT
                outcome[run] = done if state[run, _GAIN] < 1e-5 else STALLED
        state[run, _STEPS] += 1
        if outcome[run] == RUNNING and state[run, _STEPS] >= max_steps:
            outcome[run] = STALLED
        if outcome[run] == RUNNING:
            # Far past the bounds the likelihood is rounding noise, which may look like a gain.
            for k in range(size):
                room = (bounds[int(step[run, k] > 0), k] - point[run, k]) / step[run, k]
                state[run, _FRACTION] = min(state[run, _FRACTION], abs(room) * (1 + 1e-6))
            for k in range(size):
                trial[going, k] = point[run, k] + state[run, _FRACTION] * step[run, k]
            runs[going] = run
            going += 1
    return going


@inlined
def _longest(step: np.ndarray) -> float:
    longest = 0.0
    for part in step:
        longest = max(longest, abs(part))
    return longest


@inlined
def _direct(jet: np.ndarray, step: np.ndarray, state: np.ndarray, work: int) -> bool:
    """Set the next step by an LDL factorisation; True if it is Newton's own.

    Each pivot is raised until its part of the step fits the radius. The last coordinate is the
    flattest, so the step follows the ridge while the others stay at their conditional maximum.
    """
    size, radius = len(step), state[_RADIUS]
    pivots, slopes, lower = (
        doubles_at(work),
        doubles_at(work + 8 * size),
        doubles_at(work + 16 * size),
    )
    trusted, gain, least = True, 0.0, np.inf
    for i in range(size):
        slope, pivot = jet[1 + i], -jet[1 + size * (i + 1) + i]
        for j in range(i):
            entry = -jet[1 + size * (i + 1) + j]
            for k in range(j):
                entry -= lower[i * size + k] * lower[j * size + k] * pivots[k]
            lower[i * size + j] = entry / pivots[j]
            slope -= lower[i * size + j] * slopes[j]
            pivot -= lower[i * size + j] * entry
        least = min(least, pivot)
        pivots[i] = max(abs(pivot), abs(slope) / radius, 1e-12)
        slopes[i], step[i] = slope, slope / pivots[i]
        trusted = trusted and pivots[i] == pivot
        if pivot < -1e-6 and abs(step[i]) < min(0.5, radius):
            # A saddle: there is no slope to follow, so leave it by a finite step.
            step[i] = min(0.5, radius) if slope >= 0 else -min(0.5, radius)
            gain -= pivot * step[i] ** 2 / 2
        gain += slope * step[i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= lower[j * size + i] * step[j]
    longest = _longest(step)
    state[_FRACTION] = 1.0 if longest <= 2 * radius else 2 * radius / longest
    state[_GAIN], state[_CURVATURE] = gain, least
    return trusted
