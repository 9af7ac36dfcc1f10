"""The priors as PyTensor graphs of the log parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Tensor, as_double, scalars, substitute
from lifetest.kernels.symbolic import pt
from lifetest.models.families.blocks import HEIGHT, OWN, CoordinateContext, LogParams, Single
from lifetest.models.families.curve_blocks import Level
from lifetest.models.families.family import Family
from lifetest.models.priors.curve_points import POINTS, QUANTILE
from lifetest.models.priors.distributions import PriorNumbers
from lifetest.models.priors.earlier_posterior import EarlierPosterior
from lifetest.models.priors.jeffreys_rule import RULE, Information
from lifetest.models.priors.resolving import DEFAULT_HAZARD_PRIOR, PriorForm


class PriorContext(CoordinateContext, Protocol):
    """A `CoordinateContext`, with what a prior on several parameters needs too."""

    family: type[Family]
    blocks: dict[str, Single]
    priors: "dict[str, PriorGraph]"


@dataclass(frozen=True, eq=False)
class PriorGraph:
    """One parameter's prior, as PyTensor graphs of the log parameters.

    Its *stated* variable is the one that the prior's distribution describes: the log parameter
    itself, a unit-free form of it, a log quantile, log H at a time, or a normal score.
    """

    block: Single
    form: PriorForm
    numbers: PriorNumbers
    context: PriorContext

    def state(self, log_params: LogParams) -> Tensor:
        """Return the variable that the prior is stated on, from the log parameters."""
        if self.form.is_default:
            return self.block.standardise(log_params, self.context)
        if self.form.on in POINTS:
            family = self.context.family
            place = self.numbers.place
            params = family.values([log_params[name] for name in family.parameters])
            if self.form.on == QUANTILE:
                return family.log_time_at(place, *params)
            return family.log_cumulative_hazard(pt.exp(place), *params)
        if isinstance(self.form.joint, EarlierPosterior):
            return self.form.joint.state(self.context.blocks, log_params)
        log_param = log_params[self.block.name]
        return (
            (log_param - self.numbers.origin) / self.numbers.unit if self.form.real else log_param
        )

    def unstate(self, stated: Tensor, log_params: LogParams) -> Tensor:
        """Return the log parameter, from the prior's variable and the parameters before it.

        A second point of the survival curve has no closed-form inverse, so for that prior
        ``stated`` is taken as the default prior's variable.
        """
        if self.form.is_default or self.is_second_point:
            return self.block.unstandardise(stated, log_params, self.context)
        if self.form.on in POINTS:
            if self.form.on == QUANTILE:
                log_time = stated
                log_cumulative_hazard = self.numbers.place
            else:
                log_time = self.numbers.place
                log_cumulative_hazard = stated
            level = cast(Level, self.block)
            return level.through(pt.exp(log_time), log_cumulative_hazard, log_params)
        if isinstance(self.form.joint, EarlierPosterior):
            return self.form.joint.unstate(stated, self.context.blocks, log_params)
        return self.numbers.origin + self.numbers.unit * stated if self.form.real else stated

    @property
    def is_second_point(self) -> bool:
        """Whether this is the second of two priors on points of the survival curve."""
        return self.form.on in POINTS and not isinstance(self.block, Level)

    def linear(self, stated: Tensor) -> Tensor:
        """Return rate × exp(stated), the term of minus the log density that is conjugate."""
        return _linear(self.form, self.numbers, stated)

    def of_stated(self, log_params: LogParams) -> Tensor:
        """Return the log density of the prior's variable, unnormalised and ignoring bounds."""
        if isinstance(rule := self.form.joint, Information):
            free = [name for name in self.context.blocks if name in self.context.priors]
            is_last = self.block.name == free[-1]
            return (
                rule.log_density(self.context.family, log_params, free) if is_last else as_double(0)
            )
        return stated_density(self.form, self.numbers, self.state(log_params))

    def of_log(self, log_params: LogParams) -> Tensor:
        """Return the unnormalised log density of the log parameter, given those before it.

        Where a joint prior has no such factors, the last parameter carries the whole density.
        """
        if self.is_second_point:
            return as_double(0)
        log_density = self.of_stated(log_params)
        priors = self.context.priors.values()
        second = next((prior for prior in priors if prior.is_second_point), None)
        if second and self.form.on in POINTS:
            # The Jacobian of the two points by the two log parameters is [[a, b], [c, d]].
            names = self.block.name, second.block.name
            a, b = _partials_at(self.state, log_params, names)
            c, d = _partials_at(second.state, log_params, names)
            return log_density + second.of_stated(log_params) + pt.log(pt.abs(a * d - b * c))
        if self.form.is_default:
            has_unit_jacobian = self.block.is_additive
        else:
            has_unit_jacobian = self.form.on in (OWN, RULE) and not self.form.real
        if has_unit_jacobian:
            return log_density
        return log_density + log_abs_derivative(self.state, log_params, self.block.name)

    def allows(self, log_params: LogParams) -> Tensor:
        """Return whether the prior's variable is within its bounds, but for rounding."""
        stated = self.state(log_params)
        return (stated > self.numbers.lower - 1e-9) & (stated < self.numbers.upper + 1e-9)


def _linear(form: PriorForm, numbers: PriorNumbers, stated: Tensor) -> Tensor:
    """Return rate × exp(stated), the gamma term of minus a prior's log density."""
    if form.is_default:
        return DEFAULT_HAZARD_PRIOR.rate * pt.exp(stated) if form.on == HEIGHT else 0.0
    # Under 1/θ a chain may pass exp(709), and 0 * inf would put a false wall there.
    return numbers.rate * pt.exp(pt.switch(numbers.rate > 0, stated, 0.0))


def stated_density(form: PriorForm, numbers: PriorNumbers, stated: Tensor) -> Tensor:
    """Return the unnormalised log density of the variable that a prior is stated on."""
    if form.formula:
        return form.formula(stated)
    normal_term = numbers.precision * (stated - numbers.centre) ** 2 / 2
    return numbers.shape * stated - _linear(form, numbers, stated) - normal_term


def log_abs_derivative(function: Callable[[LogParams], Tensor], at: LogParams, name: str) -> Tensor:
    """Return the log Jacobian, log |d function / d argument ``name``|, at any expressions."""
    return pt.log(pt.abs(_partials_at(function, at, [name])[0]))


def _partials_at(
    function: Callable[[LogParams], Tensor], at: LogParams, names: Sequence[str]
) -> list[Tensor]:
    """Return a function's partial derivatives by some named arguments, at any expressions."""
    inputs = dict(zip(at, scalars(len(at)), strict=True))
    slopes = partials(function(inputs), [inputs[name] for name in names])
    return substitute(slopes, [*inputs.values()], [*at.values()])
