"""The random effects of a new lot, given that one of its units has survived to some age.

A survivor is more likely to come from a strong lot. Within each parameter draw, the standard
scores z of the lot's effects have a density proportional to φ(z) S(age | z). One value is drawn
from it, by inverting its distribution function on a randomly shifted lattice.
"""

import itertools
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.clocks import Clock
from lifetest.likelihoods.life_stress import Regression
from lifetest.likelihoods.random_effects import RandomEffects
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family

# Lattice points along each score, by the number of random effects. Any further score has the last.
_POINTS = {1: (48,), 2: (28, 14), 3: (16, 12, 12)}
_FIRST_HALF_WIDTH = 6.0
# A lattice point is negligible if its log density is this far below the highest.
_NEGLIGIBLE = 12.0
_MOST_REFINEMENTS = 12
_TERMS_AT_ONCE = 500_000


def is_new_lot(clock: Clock) -> bool:
    """Whether the clock is that of a unit from a lot that the test did not have."""
    random = clock.random
    if random is None or random.of_group is None:
        return False
    return bool((random.of_group == len(random.labels)).all())


# The target of an effect on life itself, rather than on a parameter of the family.
_LIFE = ""


@dataclass(frozen=True, eq=False)
class NewLot:
    """A new lot at some conditions, under each of several parameter draws.

    The arrays have a row for each draw: the family's log parameters and the log rate of ageing in
    the average lot, the standard deviation of each effect, and the quantile of the draw's lot,
    from 0 for the weakest to 1 for the strongest.
    """

    family: type[Family]
    targets: tuple[str, ...]
    family_params: np.ndarray
    log_rate: np.ndarray
    spreads: np.ndarray
    lot_quantile: np.ndarray

    @classmethod
    def of(cls, family: type[Family], clock: Clock, log_params: np.ndarray) -> "NewLot":
        """Take the conditions from a new lot's clock, and the draws from a model's parameters."""
        random = cast(RandomEffects, clock.random)
        average_lot = replace(cast(Regression, clock), random=replace(random, of_group=None))
        family_params = np.hstack(average_lot.laws(family.parameters, None, log_params))
        log_rate = log_of(average_lot.ages(np.ones((1, 1)), None, log_params))[:, 0]
        spreads = np.exp(log_params[:, : -random.count][:, -len(random.targets) :])
        # Ranks spread the lots evenly over the draws, which lowers the Monte Carlo error.
        scores = log_params[:, _effect_columns(clock)[0]] / np.maximum(spreads[:, 0], 1e-300)
        lot_quantile = (scores.argsort().argsort() + 0.5) / len(scores)
        return cls(family, random.targets, family_params, log_rate, spreads, lot_quantile)

    def effects_given_survival(self, ages: np.ndarray) -> np.ndarray:
        """Draw the lot's effects for a survivor of each age, as (draws, ages, effects)."""
        draw_count = len(self.lot_quantile)
        lattice = _unit_lattice(len(self.targets))
        shifts = np.random.default_rng(0).uniform(-0.5, 0.5, self.spreads.shape)
        draws = np.repeat(np.arange(draw_count), len(ages))
        ages_by_draw = np.tile(ages, draw_count)
        chunk_count = 1 + len(draws) * len(lattice) // _TERMS_AT_ONCE
        scores = [
            self._scores(draws[chunk], ages_by_draw[chunk], lattice, shifts[draws[chunk]])
            for chunk in np.array_split(np.arange(len(draws)), chunk_count)
        ]
        return np.concatenate(scores).reshape(draw_count, len(ages), -1) * self.spreads[:, None]

    def with_effects(
        self, effects: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the family's log parameters and the rate of ageing in lots with these effects.

        ``effects`` is (draws, lots, effects), and each result is (draws, 1 or lots).
        """
        by_target = dict(zip(self.targets, np.moveaxis(effects, -1, 0), strict=True))
        family_params = [
            self.family_params[draws, column, None] + by_target.get(name, 0.0)
            for column, name in enumerate(self.family.parameters)
        ]
        log_rate = self.log_rate[draws, None] - by_target.get(_LIFE, 0.0)
        return family_params, exp_of(np.clip(log_rate, -300, 300))

    def _scores(
        self, draws: np.ndarray, ages: np.ndarray, lattice: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """Draw standard scores for each pair of a draw and an age.

        The lattice covers a box, which is moved until it fits the region that holds the density.
        """
        points_along = np.array([len(np.unique(column)) for column in lattice.T])
        low = np.full(shifts.shape, -_FIRST_HALF_WIDTH)
        high = -low
        scores = np.empty(shifts.shape)
        pending = np.arange(len(draws))
        for _ in range(_MOST_REFINEMENTS):
            width = high - low
            step = width / points_along
            points = (low + shifts[pending] * step)[:, None] + lattice * width[:, None]
            log_density = self._log_density(draws[pending], ages[pending], points)
            log_density -= log_density.max(axis=1, keepdims=True)
            cumulative = np.exp(log_density).cumsum(axis=1)
            passed = cumulative < self.lot_quantile[draws[pending], None] * cumulative[:, -1:]
            scores[pending] = points[np.arange(len(points)), passed.sum(axis=1)]

            low, high, fits = _refined_box(points, log_density > -_NEGLIGIBLE, step, width)
            pending = pending[~fits]
            low = low[~fits]
            high = high[~fits]
            if not len(pending):
                break
        return scores

    def _log_density(self, draws: np.ndarray, ages: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return log φ(z) S(age | z), up to a constant, at scores (draws, points, effects)."""
        family_params, rate = self.with_effects(scores * self.spreads[draws, None], draws)
        log_age = log_of(ages[:, None] * rate)
        log_hazard = in_logs(self.family, "log_cumulative_hazard", log_age, family_params)
        hazard = exp_of(np.minimum(np.nan_to_num(log_hazard, nan=np.inf), 690))
        return -np.where(ages[:, None] > 0, hazard, 0.0) - (scores**2).sum(axis=-1) / 2


def given_survival(
    family: type[Family], clock: Clock, log_params: np.ndarray, age: float
) -> np.ndarray:
    """Return a model's log parameters with the new lot's effects conditioned on a unit's age."""
    draws = log_params.reshape(-1, log_params.shape[-1]).copy()
    effects = NewLot.of(family, clock, draws).effects_given_survival(np.array([age]))
    draws[:, _effect_columns(clock)] = effects[:, 0]
    return draws.reshape(log_params.shape)


def _effect_columns(clock: Clock) -> list[int]:
    """Return where a new lot's effects are among a model's log parameters."""
    random = cast(RandomEffects, clock.random)
    return [int(cast(np.ndarray, random.places(target))[0]) for target in random.targets]


def _unit_lattice(dimension: int) -> np.ndarray:
    """Return the cell centres of a grid on the unit cube, with the first axis varying slowest."""
    counts = _POINTS[min(dimension, max(_POINTS))]
    counts += counts[-1:] * (dimension - len(counts))
    axes = [(np.arange(count) + 0.5) / count for count in counts]
    return np.array(list(itertools.product(*axes)))


def _refined_box(
    points: np.ndarray, has_mass: np.ndarray, step: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the corners of a box round the points with mass, and whether the old box fitted.

    A side that cuts off some mass moves out by the box's width.
    """
    first = np.where(has_mass[..., None], points, np.inf).min(axis=1)
    last = np.where(has_mass[..., None], points, -np.inf).max(axis=1)
    cut_below = first == points[:, 0]
    cut_above = last == points[:, -1]
    low = first - np.where(cut_below, width, step)
    high = last + np.where(cut_above, width, step)
    fits = ~cut_below & ~cut_above & (high - low > width / 3)
    return low, high, fits.all(axis=1)
