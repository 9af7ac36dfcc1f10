"""The priors as PyTensor graphs of the log parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pytensor.tensor as pt

from lifetest.kernels.derivatives import partials
from lifetest.kernels.graph import Tensor, scalars, substitute
from lifetest.models.family import Family
from lifetest.models.prior_laws import PriorNumbers
from lifetest.models.priors import HEIGHT, LEVEL_LAW, OWN, QUANTILE, UNITLESS, PriorForm, unit_shift

type Logs = Mapping[str, Tensor]


@dataclass(frozen=True, eq=False)
class PriorGraph:
    """One parameter's prior. Its *stated* variable is the log of what its law is of."""

    family: type[Family]
    name: str
    form: PriorForm
    numbers: PriorNumbers
    # The time in which a default prior is stated, given the parameters that come before.
    typical: Callable[[Logs], Tensor]

    def state(self, logs: Logs) -> Tensor:
        """The stated variable."""
        if self.form.on == OWN:
            return logs[self.name]
        if self.form.on == UNITLESS:
            return logs[self.name] - unit_shift(self.family, self.name, logs, self.typical)
        params = [pt.exp(logs[name]) for name in self.family.core.parameters]
        if self.form.on == HEIGHT:
            return self.family.core.log_cumulative_hazard(self.typical(logs), *params)
        return self.family.log_time_at(self.numbers.height, *params)

    def unstate(self, stated: Tensor, logs: Logs) -> Tensor:
        """The log parameter, from the stated variable and the parameters before it."""
        if self.form.on == OWN:
            return stated
        if self.form.on == UNITLESS:
            return stated + unit_shift(self.family, self.name, logs, self.typical)
        others = {n: pt.exp(logs[n]) for n in self.family.core.parameters if n != self.name}
        if self.form.on == HEIGHT:
            return self.family.core.log_level(self.typical(logs), stated, others)
        return self.family.log_level(pt.exp(stated), self.numbers.height, others)

    def linear(self, stated: Tensor) -> Tensor:
        """The term of minus the log density that is linear in the variable itself."""
        return _linear(self.form, self.numbers, stated)

    def of_stated(self, stated: Tensor) -> Tensor:
        """The stated variable's log density, up to a constant and ignoring bounds."""
        return stated_density(self.form, self.numbers, stated)

    def of_log(self, logs: Logs) -> Tensor:
        """The log parameter's log density, given those before it, up to a constant."""
        total = self.of_stated(self.state(logs))
        if self.form.on == QUANTILE or (
            self.form.on == HEIGHT and self.name != self.family.core.conjugate
        ):
            total += log_steepness(lambda own: self.state(own), logs, self.name)
        return total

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
    inputs = dict(zip(at, scalars(len(at)), strict=True))
    slope = partials(function(inputs), [inputs[name]])[0]
    return substitute([pt.log(pt.abs(slope))], [*inputs.values()], [*at.values()])[0]
