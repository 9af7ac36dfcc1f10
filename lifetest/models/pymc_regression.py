"""A regression's coefficients and random batches as PyMC variables, and its ages as tensors."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from lifetest.data.clocks import Clock, Numbers
from lifetest.data.regression import MeanRate, Regression
from lifetest.data.samples import Samples
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import log
from lifetest.models.coefficient_priors import StatedCoefficient
from lifetest.models.family import Family
from lifetest.models.prior_density import log_steepness
from lifetest.models.priors import WHITENED
from lifetest.models.pymc_priors import NamedParameter, prior_variable
from lifetest.models.regression_batch import RegressionBatch


class CoefficientParameter(NamedParameter):
    """A coefficient, or the spread of batches, under a prior of its own."""

    def __init__(self, stated: StatedCoefficient) -> None:
        self.stated, self.prior, self.name = stated, stated.prior, "scaled"
        self.constants = [*map(as_double, stated.constants[0])]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.stated.unplace(self.stated.state(value, self.constants), self.constants)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.stated.value(self.stated.place(value, self.constants), self.constants)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return log_steepness(lambda given: self.backward(given["x"]), {"x": value}, "x")

    def logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        stated, numbers = self.stated.state(value, self.constants), self.prior.numbers
        change = pt.log(self.constants[-1]) if self.stated.is_real else stated
        density = self.stated.density(stated, self.constants) - change
        allowed = (stated > numbers.lower - 1e-9) & (stated < numbers.upper + 1e-9)
        return pt.switch(allowed, density - self.prior.law.log_mass(self.prior.floor), -np.inf)

    def support_point(self, *inputs: Tensor) -> Tensor:
        return self.backward(as_double(0 if self.stated.is_real else -1))

    def from_stated(self, stated: Tensor, *inputs: Tensor) -> Tensor:
        return self.stated.value(stated, self.constants)

    def title(self, typical: float) -> str:
        return self.prior.law.label()[0]


def tensor_names(clock: Clock) -> tuple[str, ...]:
    """The variables that the likelihood reads, besides the family's."""
    if not isinstance(clock, Regression):
        return clock.names()
    return tuple(own.name for own in clock.coefficients) + clock.effect_names[1:] * bool(
        clock.effects
    )


def add_regression(model: pm.Model, batch: RegressionBatch) -> dict[str, Tensor]:
    """Add the clock's variables. Gives them, and the rate that the family's priors depend on."""
    clock, priors = batch.regression, {prior.name: prior for prior in batch.stated}
    values = {name: as_double(value) for name, value in batch.fixed.items()}
    white = [
        k
        for k, c in enumerate(clock.coefficients)
        if c.name in priors and priors[c.name].on == WHITENED
    ]
    root = np.linalg.cholesky(clock.covariance[np.ix_(white, white)])
    # The default prior is jointly normal; each is written given those after it.
    for slot in reversed(range(len(white))):
        own, later = (
            clock.coefficients[white[slot]],
            [clock.coefficients[k] for k in white[slot + 1 :]],
        )
        scale = root[slot, slot] * cast(float, own.spread)
        pulls = [
            w * c.spread * values[c.name]
            for w, c in zip(root[slot + 1 :, slot], later, strict=True)
            if abs(w) > 1e-12
        ]
        sigma = priors[own.name].numbers.precision ** -0.5 / scale
        unit = _Scaled(1 / cast(float, own.spread))
        values[own.name] = pm.Normal(own.name, -sum(pulls) / scale, sigma, default_transform=unit)
    for own in clock.parameters:
        if own.name not in values:
            parameter = CoefficientParameter(StatedCoefficient(priors[own.name], own.spread))
            variable = prior_variable(parameter, [], 1.0)
            values[own.name] = model.register_rv(variable, own.name, default_transform=parameter)
    if clock.effects:
        (score, effect), dim = clock.effect_names, clock.batch_dim
        model.add_coord(dim, clock.batch_labels)
        spread = values[clock.parameters[-1].name]
        values[effect] = pm.Deterministic(effect, spread * pm.Normal(score, dims=dim), dims=dim)
    centre = clock.centre(batch.samples)[0] * clock.moving("")
    life = sum(
        w * c.spread * values[c.name] for w, c in zip(centre, clock.coefficients, strict=False)
    )
    return values | {MeanRate.names()[0]: pt.exp(-as_double(life + centre[-1]))}


class _Scaled(Transform):
    """So that a sampler's first steps suit the coefficient, whatever its column's unit."""

    name, ndim_supp = "scaled", 0

    def __init__(self, unit: float) -> None:
        self.unit = unit

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.unit

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self.unit

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + np.log(self.unit)


class RowLaws:
    """Each row's law: the family's parameters, and a rate in each step. Effects come by row."""

    def __init__(
        self, family: type[Family], values: Sequence[Tensor], rows: Samples, clock: Regression
    ) -> None:
        self.clock, count = clock, len(family.parameters)
        group = np.zeros(rows.time.shape[1], int) if rows.group is None else rows.group[0]
        table = clock.table[group]

        def predictor(target: str) -> Tensor:
            moved = [(k, c) for k, c in enumerate(clock.coefficients) if c.moves == target]
            terms = (
                table[..., k] * c.spread * pt.shape_padright(values[count + k]) for k, c in moved
            )
            return as_double(sum(terms, table[..., -1] * (not target)))

        varying = {own.moves for own in clock.coefficients}
        self.params = [
            pt.exp(log(value) + predictor(name)[:, 0]) if name in varying else value
            for name, value in zip(family.parameters, values, strict=False)
        ]
        self.log_rates = -predictor("")
        if clock.batches is not None:
            self.log_rates -= values[-1][:, None]

    def age(self, time: Numbers) -> Tensor:
        if len(self.clock.starts) == 1:
            return pt.exp(pt.log(as_double(time)) + self.log_rates[:, 0])
        return (self.clock.durations(time) * pt.exp(self.log_rates)).sum(axis=-1)

    def log_rate(self, time: Numbers) -> Tensor:
        ends = np.array([*self.clock.starts[1:], np.inf])
        time = as_double(time)[:, None]
        return (((time > np.array(self.clock.starts)) & (time <= ends)) * self.log_rates).sum(
            axis=-1
        )

    def time(self, age: Tensor) -> Tensor:
        total = before = as_double(0)
        for step, length in enumerate(np.diff(self.clock.starts, append=np.inf)):
            rate = pt.exp(self.log_rates[:, step])
            total += pt.clip((age - before) / rate, 0, length)
            before += length * rate
        return total
