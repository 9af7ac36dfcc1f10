"""Functions of the parameters, which every estimator and interval treats as parameters."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from lifetest.errors import InputError
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor, as_double, row_sum
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_most, log
from lifetest.likelihoods.ranges import ABOVE_ZERO, LINKS, POSITIVE, PROBABILITY, Link, Range
from lifetest.models.families import moments
from lifetest.models.families.family import Family
from lifetest.support import checks

# Conditions as a user gives them, and as a quantity keeps them, so that it can be hashed.
type At = Mapping[str, object] | tuple[tuple[str, object], ...] | None


def conditions_label(conditions: At) -> str:
    """Write conditions as they stand in a quantity's name, such as "volts=10, lot=A"."""
    pairs = [
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in dict(conditions or ()).items()
    ]
    # Neither PyMC nor netCDF allows a slash in a name.
    return ", ".join(pairs).replace("/", "÷")


class Stretched(NamedTuple):
    """A distribution of life: a family at some parameters, with time stretched by exp(log_life)."""

    family: Any
    params: Sequence[Tensor]
    log_life: Tensor

    def log_cumulative_hazard(self, log_time: Tensor) -> Tensor:
        return self.family.log_cumulative_hazard(pt.exp(log_time - self.log_life), *self.params)

    def log_hazard(self, log_time: Tensor) -> Tensor:
        return (
            self.family.log_hazard(pt.exp(log_time - self.log_life), *self.params) - self.log_life
        )

    def log_time_at(self, log_hazard: Tensor) -> Tensor:
        return self.family.log_time_at(log_hazard, *self.params) + self.log_life


@dataclass(frozen=True)
class Inputs:
    """What a quantity's graph is built from."""

    # The distribution at the quantity's conditions.
    life: Stretched
    # The model's own parameters, which differ from those of ``life`` at a limit.
    named: Mapping[str, Tensor]
    constant: Tensor
    nodes: Sequence[Tensor]
    # The distribution at the conditions that it is compared with.
    other: Stretched | None = None


class BaseQuantity:
    """What the estimators need of a quantity."""

    name: str
    # What a study's folder calls its kind.
    tag: ClassVar[str]
    at: At = None
    than: At = None
    is_moment: ClassVar[bool] = False
    # Whether it describes a unit's life, which under random batches is that of a new batch.
    is_of_life: ClassVar[bool] = False

    def _name_as(self, name: str) -> None:
        """Set the name, followed by any conditions, and freeze those."""
        suffix = ""
        for role in ("at", "than"):
            if not isinstance(given := getattr(self, role), Mapping | tuple | None):
                raise InputError(f'{role} is {given!r}; give a dict, such as {{"celsius": 60}}.')
            if given:
                suffix += f" {role} {conditions_label(given)}"
            object.__setattr__(self, role, tuple(dict(given or ()).items()) or None)
        object.__setattr__(self, "name", name.removesuffix(suffix) + suffix)

    @property
    def link(self) -> Link:
        return POSITIVE

    @property
    def constant(self) -> float:
        """A number that the graph reads as an input, so that changing it compiles nothing."""
        return 0.0

    def key(self, names: tuple[str, ...]) -> object:
        return self.tag

    def is_integral(self, family: type[Family]) -> bool:
        """Whether it comes from quadrature in this family."""
        return self.is_moment and not family.moments.is_closed_form

    def linked(self, inputs: Inputs) -> Tensor:
        raise NotImplementedError


type Quantities = BaseQuantity | Sequence[BaseQuantity] | None


@dataclass(frozen=True)
class Parameter(BaseQuantity):
    """A parameter, as a quantity."""

    name: str
    range: Range = ABOVE_ZERO

    @property
    def link(self) -> Link:
        return self.range.link

    def key(self, names: tuple[str, ...]) -> object:
        return "parameter", self.name

    def linked(self, inputs: Inputs) -> Tensor:
        return self.range.log_param(inputs.named[self.name])


@dataclass(frozen=True)
class _AtTime(BaseQuantity):
    time: float
    at: At = None
    symbol: ClassVar[str]
    is_of_life = True

    def __post_init__(self) -> None:
        self._name_as(f"{self.symbol}({checks.positive(self.time, 'time'):.10g})")

    @property
    def constant(self) -> float:
        return math.log(self.time)


@dataclass(frozen=True)
class Survival(_AtTime):
    """The chance of outliving ``time``, at use or ``at`` other conditions; named as ``S(0.4)``."""

    symbol, tag = "S", "Survival"

    @property
    def link(self) -> Link:
        return PROBABILITY

    def linked(self, inputs: Inputs) -> Tensor:
        return -inputs.life.log_cumulative_hazard(inputs.constant)


@dataclass(frozen=True)
class Hazard(_AtTime):
    """The failure rate at ``time``, at use or ``at`` other conditions; named as ``h(0.4)``."""

    symbol, tag = "h", "Hazard"

    def linked(self, inputs: Inputs) -> Tensor:
        return inputs.life.log_hazard(inputs.constant)


@dataclass(frozen=True)
class Quantile(BaseQuantity):
    """The time by which a share ``p`` has failed; named like ``B10``, or ``median``."""

    tag = "Quantile"
    p: float
    at: At = None
    is_of_life = True

    def __post_init__(self) -> None:
        percent = 100 * checks.probability(self.p, "The quantile's p")
        self._name_as("median" if percent == 50 else f"B{percent:.10g}")

    @property
    def constant(self) -> float:
        return math.log(-math.log1p(-self.p))

    def linked(self, inputs: Inputs) -> Tensor:
        return inputs.life.log_time_at(inputs.constant)


@dataclass(frozen=True)
class Mean(BaseQuantity):
    """The mean life, named ``mean``; infinite where it does not exist.

    With ``age``, it is the mean of the life that is left then, named as ``mean left after 100``.
    """

    at: At = None
    age: float = 0.0
    tag = "Mean"
    is_moment = is_of_life = True

    def __post_init__(self) -> None:
        self._name_as(
            f"mean left after {checks.positive(self.age, 'age'):.10g}" if self.age else "mean"
        )

    @property
    def constant(self) -> float:
        return math.log(self.age) if self.age else 0.0

    def key(self, names: tuple[str, ...]) -> object:
        return (self.tag, "left") if self.age else self.tag

    def is_integral(self, family: type[Family]) -> bool:
        return self.age > 0 or super().is_integral(family)

    def linked(self, inputs: Inputs) -> Tensor:
        family, params, log_life = inputs.life
        if not self.age:
            return moments.log_mean(family, params, inputs.nodes) + log_life
        return (
            moments.log_mean_left(family, params, inputs.nodes, inputs.constant - log_life)
            + log_life
        )


@dataclass(frozen=True)
class CV(BaseQuantity):
    """The coefficient of variation, named ``CV``; infinite where the variance does not exist."""

    at: At = None
    tag, is_moment, is_of_life = "CV", True, True

    def __post_init__(self) -> None:
        self._name_as("CV")

    def linked(self, inputs: Inputs) -> Tensor:
        return moments.log_cv(inputs.life.family, inputs.life.params, inputs.nodes)


@dataclass(frozen=True)
class Acceleration(BaseQuantity):
    """How many times faster a unit ages ``at`` some conditions than at those of use."""

    tag = "Acceleration"
    at: At = None

    def __post_init__(self) -> None:
        if not self.at:
            raise InputError('An acceleration needs its conditions, such as at={"celsius": 150}.')
        self._name_as("acceleration")

    def linked(self, inputs: Inputs) -> Tensor:
        return -inputs.life.log_life


@dataclass(frozen=True)
class HazardRatio(BaseQuantity):
    """The exponential of a coefficient of ``hazard=``, which a regression works out itself."""

    tag = "HazardRatio"
    coefficient: str

    def __post_init__(self) -> None:
        self._name_as(self.coefficient.replace("hazard", "hazard ratio", 1))


@dataclass(frozen=True)
class Outlives(BaseQuantity):
    """Stress-strength: P(X > Y), for independent X ``at`` some conditions and Y at others.

    Parameters
    ----------
    at, than : dict
        Conditions of a regression. ``varying=`` lets the two differ in shape too.
    """

    tag = "Outlives"
    at: At = None
    than: At = None

    def __post_init__(self) -> None:
        if not (self.at and self.than):
            raise InputError(
                'Outlives needs two conditions, as at={"part": "x"}, than={"part": "y"}.'
            )
        self._name_as("outlives")

    @property
    def link(self) -> Link:
        return PROBABILITY

    def is_integral(self, family: type[Family]) -> bool:
        return True

    def linked(self, inputs: Inputs) -> Tensor:
        height, log_weight = inputs.nodes
        if inputs.other is None or inputs.life.family.may_never_fail:
            raise InputError("Outlives needs a regression, and a family in which every unit fails.")
        log_time = inputs.other.log_time_at(height)
        spent = pt.exp(at_most(inputs.life.log_cumulative_hazard(log_time), 6.0))
        chance, rest = (
            row_sum(pt.exp(log_weight) * x) for x in (pt.exp(-spent), -pt.expm1(-spent))
        )
        return -pt.log(pt.log1p(rest / chance))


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
    at : dict, optional
        Conditions at which the family's parameters are taken, in place of those of use.
    """

    name: str
    function: Callable[..., Tensor]
    support: str = "real"
    at: At = None

    def __post_init__(self) -> None:
        checks.choice(self.support, "support", LINKS)
        if not isinstance(self.name, str) or not callable(self.function):
            raise InputError("A quantity takes a name, then a function of the parameters.")
        self._name_as(self.name)

    @property
    def link(self) -> Link:
        return LINKS[self.support]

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


def with_parameters(free: Sequence[Parameter], quantities: Quantities) -> list[BaseQuantity]:
    """The free parameters, then a user's quantities, checked."""
    extra = [quantities] if isinstance(quantities, BaseQuantity | str | type) else quantities or ()
    targets: list[BaseQuantity] = [*free]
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
    simple = {"mean": Mean(), "mttf": Mean(), "cv": CV(), "median": Quantile(0.5)}
    try:
        if word[:2] in ("s(", "r(", "h(") and word.endswith(")"):
            return (Hazard if word[0] == "h" else Survival)(float(word[2:-1]))
        return Quantile(float(word[1:]) / 100) if word.startswith("b") else simple[word]
    except (KeyError, ValueError):
        raise InputError(
            f"{text!r} is not a quantity. Write S(t), R(t) or h(t) with a positive time, B10 or "
            "another percentage, median, mean, MTTF or CV."
        ) from None
