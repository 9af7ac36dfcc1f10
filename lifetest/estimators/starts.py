"""Where the searches for a maximum or a mode begin."""

import itertools
from dataclasses import dataclass

import numpy as np

from lifetest.data.samples import Samples
from lifetest.models.batch import Batch
from lifetest.models.coordinates import Structure, per_structure
from lifetest.models.surface import Surface

# From one limit's plateau to the other's, closest where peaks are narrowest.
_BENDS = (0.0, -3.0, -1.5, 1.0, 2.0, 3.5, 6.0)
_FAR_BENDS = (-4.5, -6.0, -8.0, -11.0, -15.0, 15.0, 60.0)
# How far the bends may be lowered; `_retreat` says why.
_RETREATS = np.r_[0:12:1.5, 12:48:3]
_HEIGHT, _SLOPE, _BEND, _TIMING = range(4)


@dataclass(frozen=True, eq=False)
class Guess:
    """The Weibull fit of each test, from which every family starts."""

    # The logs of the clock's free parameters, of shape (tests, parameters).
    timing: np.ndarray
    height: np.ndarray
    slope: np.ndarray

    @classmethod
    def rough(cls, batch: Batch) -> "Guess":
        """From moments, with no fit."""
        guesses = [own.guess for own in batch.structure.timing]
        return cls(np.tile(guesses, (len(batch), 1)), *batch.rough_weibull)


def starts(surface: Surface, samples: Samples, guess: Guess, thorough: bool) -> np.ndarray:
    """Starting points, of shape (tests, starts, coordinates)."""
    structure, count = surface.structure, len(guess.height)
    family, stop = structure.family, _TIMING + len(structure.timing)
    fitted = np.zeros((count, 1, stop + len(structure.extras)))
    fitted[:, 0, _HEIGHT], fitted[:, 0, _SLOPE] = guess.height, guess.slope
    fitted[:, 0, _TIMING:stop] = guess.timing
    guesses = fitted + _offsets(structure, thorough)
    for slot, own in enumerate(structure.timing, _TIMING):
        np.maximum(guesses[:, :, slot], own.least_guess, out=guesses[:, :, slot])
    if structure.has_bend:
        guesses[:, :, _BEND] -= _retreat(surface, samples, guesses[:, 0])[:, None]
    tests = np.repeat(np.arange(count), guesses.shape[1])
    points = surface.start(guesses.reshape(len(tests), -1), tests).reshape(count, -1, surface.size)
    if family.shapes is None and not family.anchor and structure.others:
        points = _spread(points, guess.slope, len(structure.others), thorough)
    return points


@per_structure
def _offsets(structure: Structure, thorough: bool) -> np.ndarray:
    """What each start adds to the Weibull fit."""
    family = structure.family
    bends = family.search.bends
    if len(family.core.parameters) == 3 and family.shapes and (thorough or not structure.is_full):
        # A fixed value may lie far along the ridge, and only a start near it is finite.
        others = _BENDS if structure.is_full else _BENDS + _FAR_BENDS
        bends += tuple(bend for bend in others if bend not in bends)
    raises = itertools.product(*(own.raises[: None if thorough else 1] for own in structure.timing))
    extras = itertools.product(*(own.guesses for own in structure.extras))
    # A faster clock spreads the ages, which a flatter curve fits.
    return np.array(
        [
            [0.0, -max([0, *more]) / 4, bend, *more, *extra]
            for more, bend, extra in itertools.product(raises, bends, extras)
        ]
    )


def _retreat(surface: Surface, samples: Samples, first: np.ndarray) -> np.ndarray:
    """How far to lower each test's bends.

    If the last time is far beyond the typical one, an ordinary bend can give it a hazard so vast
    that the likelihood underflows, or that Newton's method never gets down from it.
    """
    retreat = np.zeros(len(first))
    reach = np.exp(first[:, _SLOPE]) * (samples.last_time / samples.typical_time - 1)
    wide = np.flatnonzero(reach > 10)
    if len(wide):
        guesses = np.repeat(first[wide], len(_RETREATS), axis=0)
        guesses[:, _BEND] -= np.tile(_RETREATS, len(wide))
        tests = np.repeat(wide, len(_RETREATS))
        values = surface.value(surface.start(guesses, tests), tests).reshape(len(wide), -1)
        floor = np.fmax.reduce(values, axis=1) - 10 * (samples.failure_count[wide] + 1)
        retreat[wide] = _RETREATS[(values >= floor[:, None]).argmax(axis=1)]
    return retreat


def _spread(points: np.ndarray, slope: np.ndarray, unknown: int, thorough: bool) -> np.ndarray:
    """Starts for parameters whose roles are unknown: each may be a shape, or small, or large."""
    levels = (0.0, -2.0, 1.5, np.nan) if unknown < (4 if thorough else 3) else (0.0, np.nan)
    grid = np.array(list(itertools.product(levels, repeat=unknown)))
    spread = np.repeat(points[:, :, None], len(grid), axis=2)
    spread[..., -unknown:] = np.where(np.isnan(grid), slope[:, None, None, None], grid)
    return spread.reshape(len(points), -1, points.shape[-1])
