"""The priors as PyTensor graphs of the log parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Tensor, as_double, scalars, substitute
from lifetest.kernels.symbolic import pt
from lifetest.models.families.blocks import HEIGHT, OWN, CoordinateContext, Logs, Single
from lifetest.models.families.curve_blocks import Level
from lifetest.models.families.family import Family
from lifetest.models.priors.curve_points import POINTS, QUANTILE
from lifetest.models.priors.distributions import PriorNumbers
from lifetest.models.priors.earlier_posterior import EarlierPosterior
from lifetest.models.priors.jeffreys_rule import RULE, Information
from lifetest.models.priors.resolving import LEVEL_LAW, PriorForm


class Together(CoordinateContext, Protocol):
    """A scene, with what a prior on several parameters reads."""

    family: type[Family]
    blocks: dict[str, Single]
    priors: "dict[str, PriorGraph]"


@dataclass(frozen=True, eq=False)
class PriorGraph:
    """One parameter's prior. Its *stated* variable is the log of what its law is of."""

    block: Single
    form: PriorForm
    numbers: PriorNumbers
    context: Together

    def state(self, logs: Logs) -> Tensor:
        """The stated variable."""
        if self.form.is_default:
            return self.block.standardise(logs, self.context)
        if self.form.on in POINTS:
            family, own = self.context.family, self.numbers.place
            params = family.values([logs[name] for name in family.parameters])
            if self.form.on == QUANTILE:
                return family.log_time_at(own, *params)
            return family.log_cumulative_hazard(pt.exp(own), *params)
        if isinstance(self.form.joint, EarlierPosterior):
            return self.form.joint.state(self.context.blocks, logs)
        kept = logs[self.block.name]
        return (kept - self.numbers.origin) / self.numbers.unit if self.form.real else kept

    def unstate(self, stated: Tensor, logs: Logs) -> Tensor:
        """The log parameter, from the stated variable and the parameters before it.

        A second point does not settle its parameter, so it takes the default prior's variable.
        """
        if self.form.is_default or self.is_second_point:
            return self.block.unstandardise(stated, logs, self.context)
        if self.form.on in POINTS:
            log_time, height = (stated, self.numbers.place)[
                :: 1 if self.form.on == QUANTILE else -1
            ]
            return cast(Level, self.block).through(pt.exp(log_time), height, logs)
        if isinstance(self.form.joint, EarlierPosterior):
            return self.form.joint.unstate(stated, self.context.blocks, logs)
        return self.numbers.origin + self.numbers.unit * stated if self.form.real else stated

    @property
    def is_second_point(self) -> bool:
        return self.form.on in POINTS and not isinstance(self.block, Level)

    def linear(self, stated: Tensor) -> Tensor:
        """The term of minus the log density that is linear in the variable itself."""
        return _linear(self.form, self.numbers, stated)

    def of_stated(self, logs: Logs) -> Tensor:
        """The stated variable's log density, up to a constant and ignoring bounds."""
        if isinstance(rule := self.form.joint, Information):
            free = [name for name in self.context.blocks if name in self.context.priors]
            is_last = self.block.name == free[-1]
            return rule.log_density(self.context.family, logs, free) if is_last else as_double(0)
        return stated_density(self.form, self.numbers, self.state(logs))

    def of_log(self, logs: Logs) -> Tensor:
        """The log parameter's log density, given those before it, up to a constant.

        Of a joint prior with no such form, the last parameter carries the whole.
        """
        if self.is_second_point:
            return as_double(0)
        total = self.of_stated(logs)
        second = next((own for own in self.context.priors.values() if own.is_second_point), None)
        if second and self.form.on in POINTS:
            names = self.block.name, second.block.name
            (a, b), (c, d) = (_slopes(own.state, logs, names) for own in (self, second))
            return total + second.of_stated(logs) + pt.log(pt.abs(a * d - b * c))
        plain = self.form.on in (OWN, RULE) and not self.form.real
        if self.block.is_additive if self.form.is_default else plain:
            return total
        return total + log_steepness(self.state, logs, self.block.name)

    def allows(self, logs: Logs) -> Tensor:
        """Whether the stated variable is within its bounds, but for rounding."""
        stated = self.state(logs)
        return (stated > self.numbers.lower - 1e-9) & (stated < self.numbers.upper + 1e-9)


def _linear(form: PriorForm, numbers: PriorNumbers, stated: Tensor) -> Tensor:
    if form.is_default:
        return LEVEL_LAW.rate * pt.exp(stated) if form.on == HEIGHT else 0.0
    # Under 1/θ a chain may pass exp(709), and 0 * inf would put a false wall there.
    return numbers.rate * pt.exp(pt.switch(numbers.rate > 0, stated, 0.0))


def stated_density(form: PriorForm, numbers: PriorNumbers, stated: Tensor) -> Tensor:
    """The log density of the variable that a prior is stated on, up to a constant."""
    if form.formula:
        return form.formula(stated)
    square = numbers.precision * (stated - numbers.centre) ** 2 / 2
    return numbers.shape * stated - _linear(form, numbers, stated) - square


def log_steepness(function: Callable[[Logs], Tensor], at: Logs, name: str) -> Tensor:
    """log |d function / d one of its arguments|, at any expressions."""
    return pt.log(pt.abs(_slopes(function, at, [name])[0]))


def _slopes(function: Callable[[Logs], Tensor], at: Logs, names: Sequence[str]) -> list[Tensor]:
    inputs = dict(zip(at, scalars(len(at)), strict=True))
    slopes = partials(function(inputs), [inputs[name] for name in names])
    return substitute(slopes, [*inputs.values()], [*at.values()])
