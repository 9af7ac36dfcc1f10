"""Finds by trial what each parameter of a user's family does."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lifetest.likelihoods.ranges import ABOVE_ZERO, Range

# Takes a place in the support and the parameters, each on the whole line, to log H and more.
type Probe = Callable[..., list[np.ndarray]]
# A factor, and the position of the parameter that multiplies it, if one does.
type Power = tuple[float, int | None]

_POINTS = 6
# A change of unit by exp(12) tells a parameter with a unit from a pure number.
_LARGE_CHANGE, _NEARLY = 12.0, 4.0


@dataclass(frozen=True)
class Roles:
    """Positions among the parameters, and the power of time in the unit of each."""

    conjugate: int | None
    # The parameter that can give H any value at any time, and whether H rises with it.
    level: int | None
    direction: int
    powers: Sequence[Power]
    # Whether those powers leave the law exactly as it was in another unit of time.
    exact: bool
    # The real parameters to which a change of unit adds.
    logarithmic: tuple[int, ...]


def find_roles(probe: Probe, ranges: Sequence[Range], support: Sequence[float | str]) -> Roles:
    count = len(ranges)
    points, unit = ordinary_points(count), np.eye(1 + count)[1:, :, None]
    height = probe(*points)[0]
    # An edge must be free to pass the typical time, where a level would set H.
    free = [
        k for k, own in enumerate(ranges) if not own.is_bounded and not any(r.edge for r in ranges)
    ]
    linear = [
        k
        for k in free
        if not ranges[k].is_real and np.allclose(probe(*points + unit[k])[0], height + 1)
    ]
    powers, exact, logarithmic = _units(probe, points, height, ranges, support)
    directions = {k: 1 if k in linear else _direction(probe, k, count) for k in free}
    # Other units must not hang on the level. A parameter with a unit is a scale, and best.
    able = [k for k in free if directions[k] and all(by != k for _, by in powers)]
    level = next(iter(linear + sorted(able, key=lambda k: not powers[k][0])), None)
    direction = 1 if level is None else directions[level]
    return Roles(next(iter(linear), None), level, direction, powers, exact, logarithmic)


def _units(
    probe: Probe,
    points: np.ndarray,
    height: np.ndarray,
    ranges: Sequence[Range],
    support: Sequence[float | str],
) -> tuple[list[Power], bool, tuple[int, ...]]:
    """A change of unit may multiply a real parameter or add to it, so each way is tried."""
    if any(not isinstance(end, str) and 0 < end < np.inf for end in support):
        return [(float(abs(own.edge)), None) for own in ranges], False, ()
    real = [k for k, own in enumerate(ranges) if own.is_real and not own.is_bounded]
    found = []
    for size in range(len(real), -1, -1):
        for adding in itertools.combinations(real, size):
            multiplied = np.isin(np.arange(len(ranges)), [k for k in real if k not in adding])
            found.append((*_powers(probe, points, height, ranges, multiplied), adding))
            if found[-1][1]:
                return found[-1]
    return found[0]


def ordinary_points(count: int) -> np.ndarray:
    """A few unremarkable values of the log time and the log parameters."""
    return np.random.default_rng(0).uniform(-0.5, 0.5, (1 + count, _POINTS))


def _powers(
    probe: Probe,
    points: np.ndarray,
    height: np.ndarray,
    ranges: Sequence[Range],
    multiplied: np.ndarray,
) -> tuple[list[Power], bool]:
    options: list[Power] = [(factor, None) for factor in (0, -1, 1, -2, 2, -3, 3)]
    options += [(sign, k) for k, own in enumerate(ranges) if own == ABOVE_ZERO for sign in (-1, 1)]
    shifts = np.array([f * np.exp(0 * height if k is None else points[1 + k]) for f, k in options])
    # A bounded parameter is a pure number, and an edge a time.
    each = [[2] if own.edge else [0] if own.is_bounded else range(len(options)) for own in ranges]
    choices = np.array(list(itertools.product(*each)))
    # Places are measured from an edge, and so move with it.
    moves = not any(own.edge for own in ranges)

    def errors(change: float, tried: np.ndarray, used: slice) -> np.ndarray:
        given, steps = points[1:, None, used], change * shifts[:, used][tried.T]
        moved = np.where(multiplied[:, None, None], given * np.exp(steps), given + steps)
        gaps = np.abs(probe(points[0, used] + change * moves, *moved)[0] - height[used])
        return np.nan_to_num(gaps, nan=np.inf).max(axis=1)

    fits = errors(0.3, choices, slice(2)) < 1e-10
    if fits.any():
        return [options[k] for k in choices[fits.argmax()]], True
    close = choices[errors(_LARGE_CHANGE, choices, slice(1)) < _NEARLY]
    worst = np.maximum(*(errors(s * _LARGE_CHANGE, close, slice(None)) for s in (1, -1)))
    best = close[worst.argmin()] if (worst < _NEARLY).any() else choices[0]
    return [options[k] for k in best], False


def _direction(probe: Probe, slot: int, count: int) -> int:
    """1 or -1 if log H moves one way with a parameter, from far below 0 to above; else 0."""
    points = np.repeat(ordinary_points(count)[:, :, None], 41, axis=2)
    points[0] += np.linspace(-2, 2, _POINTS)[:, None]
    points[1 + slot] = np.sinh(np.linspace(-5, 5, 41))
    lines = [row[np.isfinite(row)] for row in probe(*points)[0]]
    if not all(len(line) and line.min() < -8 and line.max() > 2 for line in lines):
        return 0
    steps = np.concatenate([np.diff(np.maximum(line, -20)) for line in lines])
    return int((steps > -1e-6).all()) - int((steps < 1e-6).all())
