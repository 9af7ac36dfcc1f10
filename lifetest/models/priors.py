"""Which prior each parameter has, and on what variable it is stated."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pytensor.tensor as pt

from lifetest.data.clocks import Clock
from lifetest.data.regression import Coefficient
from lifetest.errors import InputError
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor
from lifetest.likelihoods.logspace import log
from lifetest.models.family import Family, check_names
from lifetest.models.foreign_priors import adopt_prior, is_foreign
from lifetest.models.prior_laws import (
    UNBOUNDED,
    Between,
    Capped,
    Gamma,
    Jeffreys,
    LogNormalLaw,
    PriorLaw,
    PriorNumbers,
)
from lifetest.models.quantities import BaseQuantity, Quantile, quantity_named

# The default prior; docs/priors-and-samplers.md gives the reasons. Stored posteriors refer to it.
LEVEL_LAW, LOG_SPREAD = Gamma(0.5, 0.5), 1.5
# A prior is on the parameter, on it in units of the typical time, on H there, or on a quantile.
OWN, UNITLESS, HEIGHT, QUANTILE = "own", "unitless", "height", "quantile"
# Or on a regression's coefficients together, in coordinates that make them uncorrelated.
WHITENED = "whitened"
# How far each of those spreads the test's log lives, and its log shapes.
LIFE_SPREAD, SHAPE_SPREAD = 5.0, 1.0
# The defaults for a fraction, once cut off at 1, and for the spread of batches' log lives.
FRACTION_LAW, BATCH_LAW = Gamma(0.5, 0), Gamma(1, 1)


@dataclass(frozen=True)
class Unitless(LogNormalLaw):
    """The default for every parameter but the level."""

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "LogNormal", (0.0, LOG_SPREAD)

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(precision=LOG_SPREAD**-2)


@dataclass(frozen=True)
class OnQuantile:
    """A prior on a quantile. It is kept under the name of the level, whose prior it replaces."""

    p: float
    law: PriorLaw

    def __str__(self) -> str:
        return f"{Quantile(self.p).name} ~ {self.law}"


# None stands for the default prior. Users may also give PyMC's and PreliZ's distributions.
type Prior = PriorLaw | OnQuantile | None
type Priors = object


class PriorForm(NamedTuple):
    """All of a prior that a compiled graph depends on."""

    on: str
    bounded: bool
    formula: Formula | None

    @property
    def is_default(self) -> bool:
        return self.on in (UNITLESS, HEIGHT, WHITENED)


@dataclass(frozen=True)
class Stated:
    """One free parameter's prior: a law, of the variable that ``on`` names."""

    name: str
    on: str
    law: PriorLaw
    floor: float = -UNBOUNDED
    p: float = 0.5

    @classmethod
    def of(cls, name: str, prior: Prior, family: type[Family], clock: Clock) -> "Stated":
        timing = next((own for own in clock.parameters if own.name == name), None)
        floor = math.log(timing.floor) if timing and timing.floor else -UNBOUNDED
        cap = next((own.cap for own in family.extras if own.name == name), math.inf)
        if cap < math.inf and not isinstance(prior, OnQuantile):
            return cls(name, OWN, Capped(prior or FRACTION_LAW, cap))
        if prior is None and isinstance(timing, Coefficient):
            usual = Between.around(0, SHAPE_SPREAD if timing.moves else LIFE_SPREAD)
            return cls(name, WHITENED, usual) if timing.spread else cls(name, OWN, BATCH_LAW)
        if isinstance(prior, OnQuantile):
            return cls(name, QUANTILE, prior.law, p=prior.p)
        if prior is None and name == family.level:
            return cls(name, HEIGHT, LEVEL_LAW)
        law = prior or Unitless()
        return cls(name, UNITLESS if isinstance(law, Unitless) else OWN, law, floor)

    @cached_property
    def numbers(self) -> PriorNumbers:
        numbers = self.law.numbers()
        height = math.log(-math.log1p(-self.p))
        return numbers._replace(lower=max(numbers.lower, self.floor), height=height)

    @property
    def form(self) -> PriorForm:
        bounded = self.numbers.lower > -UNBOUNDED or self.numbers.upper < UNBOUNDED
        return PriorForm(self.on, bounded, self.law.formula)

    @property
    def is_proper(self) -> bool:
        falls = self.law.stops(-1, self.floor) or self.numbers.shape > 0
        return falls and self.law.stops(1, self.floor)

    @property
    def subject(self) -> str:
        """What a user gives this prior to."""
        return Quantile(self.p).name if self.on == QUANTILE else self.name

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the log parameter itself."""
        own = PriorNumbers() if self.on == QUANTILE else self.numbers
        return own.lower, own.upper

    def describe(self, family: type[Family], typical: float) -> str:
        """In words."""
        truncated = ", truncated to positive values" * getattr(self.law, "cut", False)
        if self.floor > -UNBOUNDED:
            truncated = f", truncated to {self.name} ≥ {math.exp(self.floor):g}"
        if self.on == WHITENED:
            spread = self.numbers.precision**-0.5
            return f"{self.name} × its column's s.d. ~ Normal(0, {spread:.3g}), whitened (default)"
        if self.on == HEIGHT:
            inner = " before any shift or fraction" * bool(family.extras)
            return f"{self.name}: H({typical:.4g}) ~ {self.law}{inner} (default)"
        if self.on == UNITLESS:
            unit = f" with time in units of {typical:.4g}" * (self.name in timed(family))
            return f"log {self.name} ~ Normal(0, {LOG_SPREAD:g}){unit}{truncated} (default)"
        return f"{self.name}: " * (self.on == QUANTILE) + f"{self.subject} ~ {self.law}{truncated}"


def prior_named(text: str) -> PriorLaw | None:
    """A prior from words, such as ``gamma:2,1``, ``between:200,900`` or ``jeffreys``."""
    name, _, numbers = str(text).strip().lower().partition(":")
    if (name, numbers) == ("default", ""):
        return None
    try:
        values = [float(number) if number.strip() else None for number in numbers.split(",")]
        if name == "jeffreys" and (len(values) == 2 or not numbers):
            return Jeffreys(*values)
        if name in ("gamma", "between") and len(values) == 2:
            return (Gamma if name == "gamma" else Between)(*map(float, numbers.split(",")))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a prior. Write between:LOWER,UPPER, gamma:SHAPE,RATE, jeffreys, "
        "jeffreys:LOWER,UPPER or default."
    )


def resolve(
    priors: Priors, free: tuple[str, ...], family: type[Family], clock: Clock
) -> dict[str, Prior]:
    """One prior for each free parameter."""
    regressed = {own.name: own for own in clock.parameters if isinstance(own, Coefficient)}
    if not isinstance(priors, Mapping):
        priors = dict.fromkeys((n for n in free if n not in regressed), _checked(priors, free[0]))
    given: dict[object, Prior] = {}
    for key, prior in priors.items():
        if (quantile := quantile_key(key, free)) is None:
            real = key in regressed and regressed[key].spread is not None
            name, own = key, _checked(prior, str(key), real)
        elif family.extras or quantile.at:
            raise InputError(
                "A prior on a quantile is at use conditions, and needs a family without a shift or "
                "a fraction, which could put that quantile out of reach. State it on a parameter."
            )
        elif family.level not in free:
            raise InputError(
                f"A prior on {quantile.name} stands in for that of the parameter which sets the "
                f"level of the hazard, and this model of {family} has no such free parameter."
            )
        else:
            name, law = family.level, _checked(prior, quantile.name)
            own = OnQuantile(quantile.p, law) if isinstance(law, PriorLaw) else None
        if name in given:
            raise InputError(f"A prior on a quantile takes the place of {name}'s; give only one.")
        given[name] = own
    check_names(given, free, "The free parameters, which take priors,")
    for name in free:
        stated = Stated.of(name, given.get(name), family, clock)
        if stated.on == QUANTILE and name != family.level:
            raise InputError(f"A prior on a quantile cannot take the place of {name}'s.")
        if name in regressed and not stated.is_proper:
            raise InputError(
                f"{name} needs a proper prior, such as pm.Normal.dist(0, 1), or the default."
            )
        if isinstance(stated.law, Capped) and stated.numbers.lower >= stated.numbers.upper:
            raise InputError(
                f"{name} is at most {stated.law.cap:g}, so its prior must reach below that."
            )
        if stated.numbers.lower >= stated.numbers.upper:
            least = math.exp(stated.floor)
            raise InputError(f"{name} is at least {least:g}, so its prior must reach above that.")
    return {name: given.get(name) for name in free}


def quantile_key(key: object, free: Collection[str]) -> Quantile | None:
    """The quantile that a key of the priors stands for, such as "B10", if it does."""
    if isinstance(key, str) and key not in free and re.fullmatch(r"(?i)median|b[\d.]+", key):
        key = quantity_named(key)
    if isinstance(key, BaseQuantity) and not isinstance(key, Quantile):
        raise InputError(f"{key.name} cannot take a prior; a parameter or an lt.Quantile can.")
    return key if isinstance(key, Quantile) else None


def _checked(prior: object, name: str, real: bool = False) -> Prior:
    if isinstance(prior, PriorLaw | OnQuantile | None):
        return prior
    if not is_foreign(prior):
        raise InputError(
            f"The prior of {name} is {prior!r}; give lt.Gamma(shape, rate), lt.Between(a, b), "
            "lt.Jeffreys(), or a PyMC or PreliZ distribution."
        )
    return adopt_prior(prior, name, real)


def timed(family: type[Family]) -> set[str]:
    """The parameters that have a unit of time."""
    return set(family.time_powers(*[1.0] * len(family.parameters)))


def unit_shift(
    family: type[Family], name: str, logs: Mapping[str, Tensor], time: Callable[..., Tensor]
) -> Tensor:
    """What to take from a log parameter to measure time in units of ``time(logs)``."""
    params = [pt.exp(logs.get(own, 0.0)) for own in family.parameters]
    power = family.time_powers(*params).get(name)
    return 0.0 if power is None else power * log(time(logs))
