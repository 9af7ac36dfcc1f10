"""Functions of the parameters, which every estimator and interval treats as parameters."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import log
from lifetest.models import moments
from lifetest.models.family import Family
from lifetest.support import checks


@dataclass(frozen=True)
class Link:
    """An increasing map from a quantity's range onto the real line, where it is computed."""

    name: str
    lowest: float
    highest: float
    restore: Callable[[np.ndarray], np.ndarray]
    # The first and second derivative of ``restore``.
    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    def __reduce__(self) -> tuple[object, ...]:
        return _link_named, (self.name,)


def _probability_slopes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = exp_of(-x - exp_of(-x))
    return first, first * (exp_of(-x) - 1)


POSITIVE = Link("positive", 0, math.inf, exp_of, lambda x: (exp_of(x), exp_of(x)))
PROBABILITY = Link("probability", 0, 1, lambda x: exp_of(-exp_of(-x)), _probability_slopes)
REAL = Link("real", -math.inf, math.inf, lambda x: x, lambda x: (np.ones_like(x), np.zeros_like(x)))
_LINKS = {link.name: link for link in (POSITIVE, PROBABILITY, REAL)}


def _link_named(name: str) -> Link:
    return _LINKS[name]


@dataclass(frozen=True)
class Inputs:
    """What a quantity's graph is built from."""

    family: type[Family]
    params: Sequence[Tensor]
    # The model's own parameters, which differ from ``params`` at a limit.
    named: Mapping[str, Tensor]
    constant: Tensor
    nodes: Sequence[Tensor]


class BaseQuantity:
    """What the estimators need of a quantity."""

    name: str
    is_moment: ClassVar[bool] = False

    @property
    def link(self) -> Link:
        return POSITIVE

    @property
    def constant(self) -> float:
        """A number that the graph reads as an input, so that changing it compiles nothing."""
        return 0.0

    def key(self, names: tuple[str, ...]) -> object:
        return type(self).__name__

    def linked(self, inputs: Inputs) -> Tensor:
        raise NotImplementedError


type Quantities = BaseQuantity | Sequence[BaseQuantity] | None


@dataclass(frozen=True)
class Parameter(BaseQuantity):
    """A parameter, as a quantity."""

    name: str

    def key(self, names: tuple[str, ...]) -> object:
        return "parameter", self.name

    def linked(self, inputs: Inputs) -> Tensor:
        return log(inputs.named[self.name])


@dataclass(frozen=True)
class _AtTime(BaseQuantity):
    time: float
    symbol: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "name", f"{self.symbol}({checks.positive(self.time, 'time'):.10g})"
        )

    @property
    def constant(self) -> float:
        return math.log(self.time)


@dataclass(frozen=True)
class Survival(_AtTime):
    """The chance of outliving ``time`` at use conditions; named like ``S(0.4)``."""

    symbol = "S"

    @property
    def link(self) -> Link:
        return PROBABILITY

    def linked(self, inputs: Inputs) -> Tensor:
        return -inputs.family.log_cumulative_hazard(pt.exp(inputs.constant), *inputs.params)


@dataclass(frozen=True)
class Hazard(_AtTime):
    """The failure rate at ``time`` at use conditions; named like ``h(0.4)``."""

    symbol = "h"

    def linked(self, inputs: Inputs) -> Tensor:
        return inputs.family.log_hazard(pt.exp(inputs.constant), *inputs.params)


@dataclass(frozen=True)
class Quantile(BaseQuantity):
    """The time by which a share ``p`` has failed; named like ``B10``, or ``median``."""

    p: float

    def __post_init__(self) -> None:
        percent = 100 * checks.probability(self.p, "The quantile's p")
        object.__setattr__(self, "name", "median" if percent == 50 else f"B{percent:.10g}")

    @property
    def constant(self) -> float:
        return math.log(-math.log1p(-self.p))

    def linked(self, inputs: Inputs) -> Tensor:
        return inputs.family.log_time_at(inputs.constant, *inputs.params)


@dataclass(frozen=True)
class Mean(BaseQuantity):
    """The mean life, named ``mean``; infinite where it does not exist."""

    name = "mean"
    is_moment = True

    def linked(self, inputs: Inputs) -> Tensor:
        return moments.log_mean(inputs.family, inputs.params, inputs.nodes)


@dataclass(frozen=True)
class CV(BaseQuantity):
    """The coefficient of variation, named ``CV``; infinite where the variance does not exist."""

    name = "CV"
    is_moment = True

    def linked(self, inputs: Inputs) -> Tensor:
        return moments.log_cv(inputs.family, inputs.params, inputs.nodes)


@dataclass(frozen=True)
class Quantity(BaseQuantity):
    """Your own function of the parameters.

    Parameters
    ----------
    name : str
        Its label in results.
    function : callable
        Takes some or all of the parameters by name, as scalar PyTensor variables, and returns
        a scalar: ``lambda alpha, beta: alpha * beta``.
    support : {"real", "positive", "probability"}
        The range that its intervals must respect.
    """

    name: str
    function: Callable[..., Tensor]
    support: str = "real"

    def __post_init__(self) -> None:
        checks.choice(self.support, "support", _LINKS)
        if not isinstance(self.name, str) or not callable(self.function):
            raise InputError("A quantity takes a name, then a function of the parameters.")

    @property
    def link(self) -> Link:
        return _LINKS[self.support]

    def key(self, names: tuple[str, ...]) -> object:
        return self.support, self._formula(names).name

    def frozen(self, names: tuple[str, ...]) -> "Quantity":
        """A copy that no longer reads Python values, which may change or differ on a worker."""
        return replace(self, function=_Traced(self._formula(names), names))

    def _formula(self, names: tuple[str, ...]) -> Formula:
        if isinstance(self.function, _Traced) and self.function.names == names:
            return self.function.formula

        # Traced on each use: the function may read a variable that has changed since.
        def value(*logs: Tensor) -> Tensor:
            return self._value(dict(zip(names, map(pt.exp, logs), strict=True)))

        return Formula.trace(value, len(names))

    def linked(self, inputs: Inputs) -> Tensor:
        value = self._value(inputs.named)
        if self.link is PROBABILITY:
            return -log(-log(value))
        return log(value) if self.link is POSITIVE else value

    def _value(self, named: Mapping[str, Tensor]) -> Tensor:
        wanted = inspect.signature(self.function).parameters.values()
        if any(argument.kind is argument.VAR_KEYWORD for argument in wanted):
            return as_double(self.function(**named))
        for argument in wanted:
            if argument.name not in named and argument.default is argument.empty:
                raise InputError(
                    f"The function of {self.name} takes {argument.name!r}, but the model's "
                    f"parameters are {', '.join(named)}."
                )
        return as_double(
            self.function(**{a.name: named[a.name] for a in wanted if a.name in named})
        )


@dataclass(frozen=True)
class _Traced:
    formula: Formula
    names: tuple[str, ...]

    def __call__(self, **named: Tensor) -> Tensor:
        return self.formula(*(log(named[name]) for name in self.names))


def with_parameters(free: Sequence[str], quantities: Quantities) -> list[BaseQuantity]:
    """The free parameters, then a user's quantities, checked."""
    extra = [quantities] if isinstance(quantities, BaseQuantity | str | type) else quantities or ()
    targets: list[BaseQuantity] = [*map(Parameter, free)]
    for quantity in extra:
        if not isinstance(quantity, BaseQuantity):
            raise InputError(
                f"{quantity!r} is not a quantity. Use lt.Survival(t), lt.Hazard(t), "
                "lt.Quantile(p), lt.Mean(), lt.CV() or lt.Quantity(name, function)."
            )
        if any(quantity.name == other.name for other in targets):
            raise InputError(f"Two quantities are named {quantity.name!r}; give each once.")
        targets.append(quantity)
    return targets


def quantity_named(text: str) -> BaseQuantity:
    """A built-in quantity from its name, such as ``S(0.4)``, ``B10`` or ``mean``."""
    word = str(text).strip().lower()
    simple = {"mean": Mean(), "cv": CV(), "median": Quantile(0.5)}
    try:
        if word[:2] in ("s(", "h(") and word.endswith(")"):
            return (Survival if word[0] == "s" else Hazard)(float(word[2:-1]))
        return Quantile(float(word[1:]) / 100) if word.startswith("b") else simple[word]
    except (KeyError, ValueError):
        raise InputError(
            f"{text!r} is not a quantity. Write S(t) or h(t) with a positive time, B10 or "
            "another percentage, median, mean or CV."
        ) from None
