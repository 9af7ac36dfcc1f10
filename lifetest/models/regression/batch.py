"""A regression on a batch of tests, and its quantities at any conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.graph import unpack
from lifetest.kernels.kernel import Kernel
from lifetest.likelihoods.clocks import Clock
from lifetest.likelihoods.life_stress import MeanRate, Regression
from lifetest.likelihoods.predictors import (
    RegressionLikelihood,
    by_row_of_regression,
    pack_with_groups,
)
from lifetest.likelihoods.random_effects import RandomEffects
from lifetest.models.families.declarations import Limit
from lifetest.models.families.family import Family
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.region import Region
from lifetest.models.objective.surface import Surface
from lifetest.models.priors.laws import Gamma
from lifetest.models.priors.resolving import Prior
from lifetest.models.quantities import BaseQuantity, Mean, Parameter, Quantity
from lifetest.models.regression.coefficient_priors import StatedCoefficient
from lifetest.models.regression.design import NEW_BATCH
from lifetest.models.regression.new_lots import given_survival, is_new_lot
from lifetest.models.regression.surface import RegressionSurface

_LARGEST = np.finfo(float).max
# The weights and offsets of a quantity's predictors; and if they are few, the weights of a Hessian.
type _Predictors = tuple[np.ndarray, np.ndarray, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class RegressionRegion(Region):
    """A quantity is a kernel's function of a few predictors, which are linear in the parameters."""

    def linked(self, quantity: BaseQuantity, log_params: np.ndarray, order: int = 0) -> np.ndarray:
        clock, own = cast(Regression, self.form), self.family.parameters
        width = len(own) + len(clock.parameters) + clock.effects
        if isinstance(quantity, Parameter) and quantity.name in clock.names():
            weights = np.eye(1, width, len(own) + clock.names().index(quantity.name))[0]
            jet = np.zeros((len(log_params), sum(width**k for k in range(order + 1))))
            jet[:, 0], jet[:, 1 : 1 + width] = (
                log_params[:, weights.argmax()],
                weights[: jet.shape[1] - 1],
            )
            return jet
        # Only a user's own function can read the coefficients.
        seen = clock.parameters if isinstance(quantity, Quantity) else ()
        if (
            place := (quantity.at, quantity.than, quantity.is_of_life, len(seen))
        ) not in self._known:
            self._known[place] = self._predictors(quantity, len(seen))
        weights, offsets, squares = self._known[place]
        kernel = self._kernel(quantity, seen, order, True)
        with np.errstate(invalid="ignore", over="ignore"):
            # A parameter that has run away must not meet a weight of 0.
            predictors = np.clip(log_params[:, :width], -_LARGEST, _LARGEST) @ weights.T + offsets
            inner = self._evaluate(kernel, quantity, predictors)
            value, *slopes = unpack(inner, len(weights))
            if squares is None or order != 2:
                chained = [
                    own @ weights if own.ndim == 2 else weights.T @ own @ weights for own in slopes
                ]
            else:
                chained = [slopes[0] @ weights, slopes[1].reshape(len(inner), -1) @ squares]
        return np.hstack([own.reshape(len(inner), -1) for own in (value, *chained)])

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        if isinstance(quantity, Mean) and quantity.age:
            clock = cast(Regression, self.form).at(dict(quantity.at or ()), new_batch=True)
            if is_new_lot(clock):
                log_params = given_survival(self.family, clock, log_params, quantity.age)
        return super().values(quantity, log_params)

    @cached_property
    def _known(self) -> dict[object, _Predictors]:
        return {}

    def _predictors(self, quantity: BaseQuantity, seen: int) -> _Predictors:
        clock = cast(Regression, self.form)
        places = [quantity.at or (), *filter(None, [quantity.than])]
        if (
            quantity.than
            and clock.random
            and any(
                clock.random.column not in dict(own) or dict(own)[clock.random.column] == NEW_BATCH
                for own in places
            )
        ):
            raise InputError(
                f"To compare two lives, name a known {clock.random.column} for each, or 'average'."
            )
        parts = [self._weights(clock.at(dict(own), quantity.is_of_life), seen) for own in places]
        weights, offsets = map(np.concatenate, zip(*parts, strict=True))
        # One product is much quicker than a stack of small ones.
        squares = np.kron(weights, weights) if weights.size <= 100 else None
        return weights, offsets, squares

    def _weights(self, there: Regression, seen: int) -> tuple[np.ndarray, np.ndarray]:
        """The family's logs, ``seen`` coefficients and log life, from the log parameters."""
        own = self.family.parameters
        weights = np.eye(len(own) + seen + 1, len(own) + len(there.parameters) + there.effects)
        weights[-1] = 0
        for k, name in [*enumerate(own), (-1, "")]:
            moved = (there.table[0, 0] * there.moving(name))[:-1]
            weights[k, len(own) : len(own) + len(moved)] = moved
            if (places := there.places(name)) is not None:
                weights[k, places[0]] = 1
        return weights, np.r_[np.zeros(len(weights) - 1), there.table[0, 0, -1]]


@dataclass(frozen=True, eq=False)
class RegressionBatch(Batch):
    """A `Batch` whose clock is a `Regression`."""

    @property
    def regression(self) -> Regression:
        return cast(Regression, self.clock)

    def under(self, family: type[Family], keeps: Mapping[str, str]) -> Batch:
        other = super().under(family, keeps)
        idle = {
            c.name: 0.0
            for c in self.regression.coefficients
            if c.moves and family is not self.family
        }
        return replace(other, fixed={**other.fixed, **idle}) if idle else other

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """Of the others, a search can only say that it has run away."""
        varies = any(own.moves for own in self.regression.coefficients)
        return tuple(own for own in super().limits if not (varies or own.family.has_edge))

    @property
    def region(self) -> Region:
        return RegressionRegion(self.family, self.clock.form)

    def pack(self, samples: CensoredRows) -> np.ndarray:
        return pack_with_groups(samples)

    def loglik(self, order: int) -> Kernel:
        return self._likelihood.kernel(order)

    def by_row(self, log_params: np.ndarray, samples: CensoredRows) -> np.ndarray:
        return by_row_of_regression(self.family, log_params, samples, self.regression)

    @cached_property
    def _likelihood(self) -> RegressionLikelihood:
        self.require_likelihood()
        return RegressionLikelihood(self.family, self.regression, self.samples.kinds)

    @cached_property
    def _of_average_batch(self) -> Batch:
        """The same priors, but for the random effects'."""
        fixed = {
            n: v
            for n, v in self.fixed.items()
            if n not in cast(RandomEffects, self.clock.random).spreads
        }
        return replace(self, clock=replace(self.regression, random=None), fixed=fixed)

    def log_priors(self, log_params: np.ndarray) -> dict[str, np.ndarray]:
        if (random := self.clock.random) is None:
            return super().log_priors(log_params)
        variables, terms = (
            random.variables(log_params),
            self._of_average_batch.log_priors(log_params),
        )
        terms |= {name: -(variables[name] ** 2).sum(axis=1) / 2 for name in random.scores}
        for prior in (own for own in self.stated if own.name in random.spreads):
            spread = log_params[:, self.structure.names.index(prior.name)]
            terms[prior.name] = StatedCoefficient(prior).from_kept(np.exp(spread))[:, 1]
        return terms

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if (random := self.clock.random) is None:
            return super().draw_prior(count, rng)
        priors = {own.name: own for own in self.stated}
        spreads = [
            priors[name].draw(count, rng)
            if name in priors
            else np.full(count, self.kept_fixed[name])
            for name in random.spreads
        ]
        scores = rng.standard_normal((count, random.count))
        named = np.column_stack([self._of_average_batch.draw_prior(count, rng), *spreads])
        return random.appended(named, scores)

    @cached_property
    def without_conditions(self) -> Batch:  # type: ignore[override]
        """The family alone, under a clock with one flat parameter. Its rows are not its own."""
        own, clock = self.family.parameters, MeanRate()
        fixed = {name: value for name, value in self.fixed.items() if name in own}
        priors = {name: prior for name, prior in self.priors.items() if name in own}
        priors |= dict.fromkeys(clock.names(), Gamma(0, 0))
        return Batch(self.family, self.samples, clock, fixed, priors, {"rows": self.rows})

    @cached_property
    def likelihood(self) -> Surface:
        inner = self.without_conditions.likelihood
        return RegressionSurface(self.structure, inner, self._likelihood, self.samples, self.fixed)

    @cached_property
    def posterior(self) -> Surface:
        structure = self._structure(tuple(prior.form for prior in self.stated))
        inner, priors = self.without_conditions.posterior, self.stated[len(structure.of_family) :]
        return RegressionSurface(
            structure, inner, self._likelihood, self.samples, self.fixed, priors
        )


def make_batch(
    family: type[Family],
    samples: CensoredRows,
    clock: Clock,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Batch:
    """The kind of batch that a clock needs."""
    kind = RegressionBatch if clock.design else Batch
    return kind(family, samples, clock, fixed or {}, priors or {})
