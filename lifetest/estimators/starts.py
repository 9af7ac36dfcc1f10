"""Where the searches for a maximum or a mode begin."""

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.surface import Surface

# How far the bends may be lowered; `_retreat` says why.
_RETREATS = np.r_[0:12:1.5, 12:48:3]
_SLOPE, _TIMING = 1, 2


def rough_guess(batch: Batch) -> np.ndarray:
    """Each test's Weibull from moments: its height, its slope, and the clock's free logs."""
    timing = batch.structure.timing
    guess = np.empty((len(batch), _TIMING + len(timing)))
    guess[:, :_TIMING], guess[:, _TIMING:] = batch.rough_weibull, [own.guess for own in timing]
    return guess


def starts(
    surface: Surface, censored_rows: CensoredRows, guess: np.ndarray, thorough: bool
) -> np.ndarray:
    """Starting points of shape (tests, starts, coordinates), around a Weibull for each test."""
    structure, (count, known) = surface.structure, guess.shape
    guesses = structure.offsets[thorough][None].repeat(count, axis=0)
    guesses[:, :, :known] += guess[:, None]
    for slot, own in enumerate(structure.timing, _TIMING):
        if own.least_guess > -np.inf:
            np.maximum(guesses[:, :, slot], own.least_guess, out=guesses[:, :, slot])
    if structure.slot("bend") is not None:
        _retreat(surface, censored_rows, guesses, structure.guess_names.index("bend"))
    tests = np.arange(count).repeat(guesses.shape[1])
    return surface.start(guesses.reshape(len(tests), -1), tests).reshape(count, -1, surface.size)


def _retreat(surface: Surface, censored_rows: CensoredRows, guesses: np.ndarray, bend: int) -> None:
    """Lower each test's bends, in place.

    If the last time is far beyond the typical one, an ordinary bend can give it a hazard so vast
    that the likelihood underflows, or that Newton's method never gets down from it.
    """
    reach = np.exp(guesses[:, 0, _SLOPE]) * (
        censored_rows.last_time / censored_rows.typical_time - 1
    )
    if len(wide := (reach > 10).nonzero()[0]):
        tried = np.repeat(guesses[wide, 0], len(_RETREATS), axis=0)
        tried[:, bend] -= np.tile(_RETREATS, len(wide))
        tests = np.repeat(wide, len(_RETREATS))
        values = surface.value(surface.start(tried, tests), tests).reshape(len(wide), -1)
        floor = np.fmax.reduce(values, axis=1) - 10 * (censored_rows.failure_count[wide] + 1)
        guesses[wide, :, bend] -= _RETREATS[(values >= floor[:, None]).argmax(axis=1), None]
