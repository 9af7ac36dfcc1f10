"""Priors, and their density in the logarithms of the parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pytensor.tensor as pt

from lifetest.data.clocks import Clock
from lifetest.errors import InputError
from lifetest.kernels.derivatives import partials
from lifetest.kernels.graph import Tensor
from lifetest.likelihoods.logspace import log
from lifetest.models.family import Family, check_names
from lifetest.support import checks

# The default prior; docs/priors-and-samplers.md gives the reasons. Stored posteriors refer to it.
LEVEL_SHAPE, LEVEL_RATE, LOG_SPREAD = 0.5, 0.5, 1.5
UNBOUNDED = 1e300


@dataclass(frozen=True)
class Gamma:
    """A gamma prior, with density proportional to θ^(shape - 1) exp(-rate θ).

    Parameters
    ----------
    shape, rate : float
        Both positive for a proper prior. ``Gamma(0, 0)`` means 1/θ.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        for name in ("shape", "rate"):
            value = checks.number(getattr(self, name), f"The prior's {name}")
            if value < 0:
                raise InputError(f"The prior's {name} is {value:g}; it must be 0 or more.")
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        return f"Gamma({self.shape:g}, {self.rate:g})" if self.shape or self.rate else "1/θ"


@dataclass(frozen=True)
class Jeffreys:
    """The prior 1/θ, which is proper only between two bounds.

    Parameters
    ----------
    lower, upper : float, optional
        Positive bounds on the parameter.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name, open_end in (("lower", 0), ("upper", math.inf)):
            value = getattr(self, name)
            bound = None if value in (None, open_end) else checks.positive(value, name)
            object.__setattr__(self, name, bound)
        if (self.lower or 0) >= (self.upper or math.inf):
            raise InputError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}.")

    def __str__(self) -> str:
        bounds = f" on ({self.lower or 0:g}, {self.upper or math.inf:g})"
        return "1/θ" + (bounds if self.lower or self.upper else "")


# None stands for the default prior.
type Prior = Gamma | Jeffreys | None
type Priors = Prior | Mapping[str, Prior]


class PriorNumbers(NamedTuple):
    """Any of the priors as the numbers that a compiled graph reads; bounds are logs."""

    shape: Tensor | float
    rate: Tensor | float
    lower: Tensor | float
    upper: Tensor | float


def prior_named(text: str) -> Prior:
    """A prior from words: ``gamma:SHAPE,RATE``, ``jeffreys[:LOWER,UPPER]`` or ``default``."""
    name, _, numbers = str(text).strip().lower().partition(":")
    if (name, numbers) == ("default", ""):
        return None
    try:
        values = [float(number) if number.strip() else None for number in numbers.split(",")]
        if name == "jeffreys" and (len(values) == 2 or not numbers):
            return Jeffreys(*values)
        if name == "gamma" and len(values) == 2:
            return Gamma(*map(float, numbers.split(",")))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a prior. Write gamma:SHAPE,RATE, jeffreys, jeffreys:LOWER,UPPER "
        "or default."
    )


def resolve(priors: Priors, free: tuple[str, ...], clock: Clock) -> dict[str, Prior]:
    """One prior for each free parameter."""
    if isinstance(priors, Mapping):
        check_names(priors, free, "The free parameters, which take priors,")
    resolved = {name: priors.get(name) if isinstance(priors, Mapping) else priors for name in free}
    for name, prior in resolved.items():
        if not isinstance(prior, Gamma | Jeffreys | None):
            raise InputError(
                f"The prior of {name} is {prior!r}; give lt.Gamma(shape, rate) or lt.Jeffreys()."
            )
        numbers, floor = prior_numbers(name, prior, clock), floor_of(name, clock)
        if numbers.lower >= numbers.upper:
            raise InputError(f"{name} is at least {floor:g}, so its prior must reach above that.")
    return resolved


def floor_of(name: str, clock: Clock | type[Clock]) -> float:
    """The lowest value that a parameter can take."""
    return next((own.floor for own in clock.parameters if own.name == name), 0.0)


def prior_numbers(name: str, prior: Prior, clock: Clock) -> PriorNumbers:
    """The numbers of a prior, truncated at the parameter's floor."""
    lower, upper = getattr(prior, "lower", None), getattr(prior, "upper", None)
    floor = math.log(least) if (least := floor_of(name, clock)) else -UNBOUNDED
    return PriorNumbers(
        getattr(prior, "shape", 0.0),
        getattr(prior, "rate", 0.0),
        max(math.log(lower), floor) if lower else floor,
        math.log(upper) if upper else UNBOUNDED,
    )


def unit_shifts(family: type[Family], logs: Mapping[str, Tensor], time: Tensor) -> dict:
    """What to take from each log parameter to measure time in units of ``time``."""
    params = [pt.exp(logs.get(name, 0.0)) for name in family.parameters]
    return {name: power * log(time) for name, power in family.time_powers(*params).items()}


def log_prior(
    family: type[Family],
    logs: Mapping[str, Tensor],
    priors: Mapping[str, PriorNumbers | None],
    typical: Tensor,
) -> tuple[Tensor, Tensor]:
    """The log density of the log parameters, up to a constant and ignoring bounds.

    Also returns the term that is linear in the conjugate parameter, with its sign changed.
    ``logs`` must be input variables, because the default prior differentiates by one.
    """
    total, linear = 0.0, 0.0
    shifts = unit_shifts(family, logs, typical)
    for name, prior in priors.items():
        if prior is not None:
            term = pt.switch(
                prior.rate > 0, prior.rate * pt.exp(_unless_flat(prior, logs[name])), 0
            )
            total += prior.shape * logs[name] - term
        elif name == family.level:
            height = family.log_cumulative_hazard(typical, *_values(logs, family.parameters))
            term = LEVEL_RATE * pt.exp(height)
            total += LEVEL_SHAPE * height - term
            if name != family.conjugate:
                total += pt.log(pt.abs(partials(height, [logs[name]])[0]))
        else:
            term = 0.0
            total -= ((logs[name] - shifts.get(name, 0.0)) / LOG_SPREAD) ** 2 / 2
        linear = term if name == family.conjugate else linear
    return total, linear


def _unless_flat(prior: PriorNumbers, log_value: Tensor) -> Tensor:
    # Under 1/θ a chain may pass exp(709), and 0 * inf would put a false wall there.
    return pt.switch(prior.rate > 0, log_value, 0.0)


def _values(logs: Mapping[str, Tensor], names: Sequence[str]) -> list[Tensor]:
    return [pt.exp(logs[name]) for name in names]


def describe(family: type[Family], clock: Clock, name: str, prior: Prior, typical: float) -> str:
    """A prior in words."""
    truncated = f", truncated to {name} ≥ {floor:g}" if (floor := floor_of(name, clock)) else ""
    if prior is not None:
        return f"{name} ~ {prior}{truncated}"
    if name == family.level:
        return f"{name}: H({typical:.4g}) ~ Gamma({LEVEL_SHAPE:g}, {LEVEL_RATE:g}) (default)"
    timed = name in family.time_powers(*[1.0] * len(family.parameters))
    unit = f" with time in units of {typical:.4g}" if timed else ""
    return f"log {name} ~ Normal(0, {LOG_SPREAD:g}){unit}{truncated} (default)"
