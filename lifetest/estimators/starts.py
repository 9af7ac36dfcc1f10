"""Where the searches for a maximum or a mode begin."""

import itertools
from dataclasses import dataclass

import numpy as np

from lifetest.data.clocks import ACCELERATION
from lifetest.data.samples import Samples
from lifetest.models.batch import Batch
from lifetest.models.surface import Surface

_BENDS = (0.0, -3.0, -1.5, 1.0, 2.0, 3.5, 6.0)
_FAR_BENDS = (-4.5, -6.0, -8.0, -11.0, -15.0, 15.0, 60.0)
_RETREATS = np.r_[0:12:1.5, 12:48:3]


@dataclass(frozen=True, eq=False)
class Guess:
    """The Weibull fit of each test, from which every family starts."""

    log_mu: np.ndarray
    height: np.ndarray
    slope: np.ndarray

    @classmethod
    def rough(cls, batch: Batch) -> "Guess":
        """From moments, with no fit."""
        return cls(np.full(len(batch), 0.3), *batch.rough_weibull)


def starts(surface: Surface, samples: Samples, guess: Guess, thorough: bool) -> np.ndarray:
    """Starting points, of shape (tests, starts, coordinates)."""
    structure, count = surface.structure, len(guess.height)
    family = structure.family
    bends = family.bends
    if len(family.parameters) == 3 and family.log_shapes and (thorough or not structure.is_full):
        # A fixed value may lie far along the ridge, and only a start near it is finite.
        more = _BENDS if structure.is_full else _BENDS + _FAR_BENDS
        bends += tuple(bend for bend in more if bend not in bends)
    raises = (0.0, 2.5, -9.0) if thorough and ACCELERATION in structure.free else (0.0,)
    guesses = np.empty((count, len(raises) * len(bends), 4))
    for slot, (more, bend) in enumerate(itertools.product(raises, bends)):
        log_mu = np.maximum(guess.log_mu + more, 0.1)
        # More acceleration spreads the ages, which a flatter curve fits.
        guesses[:, slot, 0], guesses[:, slot, 1] = log_mu, guess.height
        guesses[:, slot, 2], guesses[:, slot, 3] = guess.slope - max(more, 0) / 4, bend
    if structure.has_bend:
        guesses[:, :, 3] -= _retreat(surface, samples, guesses[:, 0])[:, None]
    tests = np.repeat(np.arange(count), guesses.shape[1])
    points = surface.start(guesses.reshape(-1, 4), tests).reshape(count, -1, surface.size)
    if family.log_shapes is None and not family.anchored and structure.others:
        points = _spread(points, guess.slope, len(structure.others), thorough)
    return points


def _retreat(surface: Surface, samples: Samples, first: np.ndarray) -> np.ndarray:
    """How far to lower each test's bends.

    If the last time is far beyond the typical one, an ordinary bend can give it a hazard so vast
    that the likelihood underflows, or that Newton's method never gets down from it.
    """
    retreat = np.zeros(len(first))
    reach = np.exp(first[:, 2]) * (samples.last_time / samples.typical_time - 1)
    wide = np.flatnonzero(reach > 10)
    if len(wide):
        guesses = np.repeat(first[wide], len(_RETREATS), axis=0)
        guesses[:, 3] -= np.tile(_RETREATS, len(wide))
        tests = np.repeat(wide, len(_RETREATS))
        values = surface.value(surface.start(guesses, tests), tests).reshape(len(wide), -1)
        floor = np.fmax.reduce(values, axis=1) - 10 * (samples.failure_count[wide] + 1)
        retreat[wide] = _RETREATS[(values >= floor[:, None]).argmax(axis=1)]
    return retreat


def _spread(points: np.ndarray, slope: np.ndarray, unknown: int, thorough: bool) -> np.ndarray:
    """Starts for parameters whose roles are unknown: each may be a shape, or small, or large."""
    levels = (0.0, -2.0, 1.5, np.nan) if thorough and unknown < 4 else (0.0, np.nan)
    grid = np.array(list(itertools.product(levels, repeat=unknown)))
    spread = np.repeat(points[:, :, None], len(grid), axis=2)
    spread[..., -unknown:] = np.where(np.isnan(grid), slope[:, None, None, None], grid)
    return spread.reshape(len(points), -1, points.shape[-1])
