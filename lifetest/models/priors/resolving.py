"""Which prior each parameter has, and on what variable it is stated."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifetest.errors import InputError, warn
from lifetest.kernels.formulas import Formula
from lifetest.likelihoods.clocks import ClockParameter, Role
from lifetest.likelihoods.ranges import UNBOUNDED, Range
from lifetest.models.families.blocks import HEIGHT, OWN, UNITLESS, Single
from lifetest.models.families.curve_blocks import Level
from lifetest.models.families.family import Family, check_names
from lifetest.models.priors.curve_points import OnQuantile, OnSurvival
from lifetest.models.priors.distributions import (
    Between,
    Gamma,
    Jeffreys,
    LogNormalPrior,
    PriorDistribution,
    PriorNumbers,
    SymmetricBeta,
    Truncated,
)
from lifetest.models.priors.earlier_posterior import CARRIED, EarlierPosterior
from lifetest.models.priors.external import adopt_prior, is_foreign
from lifetest.models.priors.jeffreys_rule import RULE, Information, JeffreysRule
from lifetest.models.quantities import BaseQuantity, Quantile, Survival, quantity_named

# The default prior; docs/priors-and-samplers.md gives the reasons. Stored posteriors refer to it.
LEVEL_LAW, LOG_SPREAD = Gamma(0.5, 0.5), 1.5
# A regression's default is on its coefficients together, in coordinates that make them
# uncorrelated.
WHITENED = "whitened"
# The default for a fraction, once cut off at 1.
FRACTION_LAW = Gamma(0.5, 0)


@dataclass(frozen=True)
class Unitless(LogNormalPrior):
    """The default for every parameter but the level."""

    tag = "Unitless"

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "LogNormal", (0.0, LOG_SPREAD)

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(precision=LOG_SPREAD**-2)


# None stands for the default prior. Users may also give PyMC's and PreliZ's distributions.
type Prior = PriorDistribution | OnQuantile | OnSurvival | None
type Priors = object


class PriorForm(NamedTuple):
    """All of a prior that a compiled graph depends on."""

    on: str
    bounded: bool
    formula: Formula | None
    # Whether it is on a real parameter itself, and not on a logarithm.
    real: bool
    # A law that reads other parameters too.
    joint: EarlierPosterior | Information | None = None

    @property
    def is_default(self) -> bool:
        return self.on in (UNITLESS, HEIGHT, WHITENED)


@dataclass(frozen=True)
class ResolvedPrior:
    """One free parameter's prior: a law, of the variable that ``on`` names."""

    block: Single
    on: str
    distribution: PriorDistribution
    point: OnQuantile | OnSurvival | None = None
    # The model's name for the parameter, if that is not the family's.
    alias: str = ""
    # Under a default that is stated on the ratio to the group of use, that group's parameter.
    baseline: str = ""

    @classmethod
    def of(cls, block: Single, prior: Prior, parameter: ClockParameter | None) -> "ResolvedPrior":
        """``parameter`` describes the block, if it is a clock's."""
        if isinstance(prior, OnQuantile | OnSurvival):
            return cls(block, prior.on, prior.stated_law, prior)
        if isinstance(prior, EarlierPosterior | Information):
            return cls(block, CARRIED if isinstance(prior, EarlierPosterior) else RULE, prior)
        if prior is None and parameter and parameter.role is not Role.FACTOR:
            return cls._default_in_regression(block, parameter)
        defaults = {HEIGHT: LEVEL_LAW, UNITLESS: Unitless(), OWN: FRACTION_LAW}
        distribution = prior or defaults[block.statement]
        on = (
            block.statement
            if prior is None
            else UNITLESS
            if isinstance(distribution, Unitless)
            else OWN
        )
        if block.range.is_bounded and (on == OWN or block.is_cut):
            own, bounds = distribution.numbers(), np.array(block.range.bounds)
            if own.unit:
                bounds = np.where(abs(bounds) < UNBOUNDED, (bounds - own.origin) / own.unit, bounds)
            distribution = Truncated(distribution, *bounds.tolist())
        return cls(block, on, distribution)

    @classmethod
    def _default_in_regression(cls, block: Single, parameter: ClockParameter) -> "ResolvedPrior":
        scale = parameter.prior_scale
        if parameter.role is Role.STANDARD_DEVIATION:
            return cls(block, OWN, Gamma(1, 1 / scale))
        if parameter.role is Role.CORRELATION:
            return cls(block, OWN, SymmetricBeta(scale))
        if block.range.is_bounded:
            return cls.of(block, FRACTION_LAW, parameter)
        is_group_value = parameter.role is Role.GROUP_VALUE and parameter.predictor
        baseline = parameter.predictor.parameter if is_group_value and parameter.predictor else ""
        return cls(block, WHITENED, Between.around(0, scale), baseline=baseline)

    @property
    def name(self) -> str:
        return self.alias or self.block.name

    @cached_property
    def numbers(self) -> PriorNumbers:
        return self.distribution.numbers()._replace(place=self.point.place if self.point else 0.0)

    @cached_property
    def form(self) -> PriorForm:
        bounded = self.numbers.lower > -UNBOUNDED or self.numbers.upper < UNBOUNDED
        joint = (
            self.distribution
            if isinstance(self.distribution, EarlierPosterior | Information)
            else None
        )
        return PriorForm(
            self.on, bounded, self.distribution.formula, bool(self.numbers.unit), joint
        )

    @property
    def is_proper(self) -> bool:
        return (self.distribution.stops(-1) or self.numbers.shape > 0) and self.distribution.stops(
            1
        )

    @property
    def subject(self) -> str:
        """What a user gives this prior to."""
        return self.point.subject if self.point else self.name

    @property
    def given(self) -> PriorDistribution:
        """The law of the `subject`."""
        return self.point.distribution if self.point else self.distribution

    @property
    def is_second_point(self) -> bool:
        """Whether it is on a point of the curve, as the level's prior then is too."""
        return bool(self.point) and not isinstance(self.block, Level)

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the log parameter itself."""
        own = self.numbers
        if self.on != OWN:
            return self.block.range.bounds
        lower, upper = (own.origin + (own.unit or 1) * end for end in (own.lower, own.upper))
        return max(lower, -UNBOUNDED), min(upper, UNBOUNDED)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Values of the variable that it is stated on."""
        self.require_proper()
        return self.distribution.log_quantile(np.maximum(rng.random(count), 1e-17))

    def require_proper(self) -> None:
        if not self.is_proper:
            raise InputError(
                f"Nothing can be drawn from the prior of {self.subject}, which is improper. Use "
                "lt.Between, lt.Gamma with a positive shape and rate, or lt.Jeffreys(lower, upper)."
            )

    def describe(self, typical: float) -> str:
        """In words."""
        truncated = ", truncated to positive values" * getattr(self.distribution, "cut", False)
        if self.distribution.label()[0].startswith("Truncated") and self.block.range.is_bounded:
            truncated = f", truncated so that {self.name} is {self.block.range}".removesuffix(
                " and finite"
            )
        if self.on == WHITENED:
            spread = self.numbers.precision**-0.5
            if self.baseline:
                return (
                    f"log {self.name} ~ Normal(log {self.baseline} in the group of use, "
                    f"{spread:.3g}) (default)"
                )
            return f"{self.name} × its column's s.d. ~ Normal(0, {spread:.3g}), whitened (default)"
        if self.on == HEIGHT:
            return f"{self.name}: {self.block.describe(typical)} ~ {self.distribution} (default)"
        if self.on == UNITLESS:
            variable = self.block.describe(typical).replace(self.block.name, self.name, 1)
            return f"{variable} ~ Normal(0, {LOG_SPREAD:g}){truncated} (default)"
        return f"{self.name}: " * bool(self.point) + f"{self.subject} ~ {self.given}{truncated}"


def prior_named(text: str) -> PriorDistribution | None:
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
    priors: Priors,
    free: Mapping[str, Single],
    family: type[Family],
    of_clock: Mapping[str, ClockParameter],
) -> dict[str, Prior]:
    """One prior for each free parameter. ``of_clock`` describes those that are a clock's."""
    if not isinstance(priors, Mapping):
        positive = [
            name
            for name, block in free.items()
            if takes_shared_prior(block.range, of_clock.get(name))
        ]
        prior = _checked(priors, next(iter(free), ""))
        priors = dict.fromkeys(positive, prior)
        if prior is not None:
            warn_of_skipped(list(priors), [name for name in free if name not in priors])
    points = {key: point for key in priors if (point := point_key(key, free))}
    given = {
        key: _checked(prior, str(key), key in free and free[key].range.is_real)
        for key, prior in priors.items()
        if key not in points
    }
    on_points = [_on_point(point, priors[key]) for key, point in points.items()]
    for name, own in zip(_replaced([*points.values()], free, family), on_points, strict=False):
        if name in given:
            raise InputError(
                f"A prior on a quantile or a survival takes the place of {name}'s; give only one."
            )
        given[name] = own
    check_names(given, tuple(free), "The free parameters, which take priors,")
    for name, block in free.items():
        stated = ResolvedPrior.of(block, given.get(name), of_clock.get(name))
        role = of_clock[name].role if name in of_clock else None
        if stated.is_second_point and not isinstance(
            given.get(family.level), OnQuantile | OnSurvival
        ):
            raise InputError(f"A prior on a quantile cannot take the place of {name}'s.")
        if stated.is_second_point and (stated.form.bounded or not stated.is_proper):
            raise InputError(
                f"Of priors on two points, the second ({stated.subject}) must be proper and have "
                "no hard bounds, as lt.Between is."
            )
        if role not in (None, Role.FACTOR, Role.GROUP_VALUE) and not stated.is_proper:
            raise InputError(
                f"{name} needs a proper prior, such as pm.Normal.dist(0, 1), or the default."
            )
        if (
            block.range.is_real
            and role is not Role.COEFFICIENT
            and stated.on == OWN
            and not stated.form.real
        ):
            raise InputError(
                f"{name} can be negative, so {stated.distribution} cannot be its prior. Give a "
                "PyMC law such as pm.Normal.dist(0, 1) or pm.Uniform.dist(-1, 1), or the default."
            )
        if stated.numbers.lower >= stated.numbers.upper:
            raise InputError(f"{name} is {block.range}, so its prior must reach into that range.")
    return {name: given.get(name) for name in free}


def takes_shared_prior(allowed: Range, parameter: ClockParameter | None) -> bool:
    """Whether one prior for all parameters reaches this one, which may be a clock's."""
    return not allowed.is_real and (
        parameter is None or parameter.role in (Role.FACTOR, Role.GROUP_VALUE)
    )


def warn_of_skipped(taking: Sequence[str], skipped: Sequence[str]) -> None:
    """Say which parameters a single prior reached, if it did not reach them all."""
    if skipped:
        warn(
            f"The one prior that was given goes to {', '.join(taking) or 'no parameter'}, and not "
            f"to {', '.join(skipped)}, where the default stays. To choose, give a prior for each "
            "parameter by name."
        )


def point_key(key: object, free: Collection[str]) -> Quantile | Survival | None:
    """The point of the curve that a key of the priors stands for, such as "B10", if it does."""
    if (
        isinstance(key, str)
        and key not in free
        and re.fullmatch(r"(?i)median|b[\d.]+|[sr]\(.*\)", key)
    ):
        key = quantity_named(key)
    if isinstance(key, BaseQuantity) and not isinstance(key, Quantile | Survival):
        raise InputError(
            f"{key.name} cannot take a prior; a parameter, an lt.Quantile or an lt.Survival can."
        )
    return key if isinstance(key, Quantile | Survival) else None


def _on_point(point: Quantile | Survival, prior: object) -> Prior:
    if not isinstance(distribution := _checked(prior, point.name), PriorDistribution):
        return None
    return (
        OnQuantile(point.p, distribution)
        if isinstance(point, Quantile)
        else OnSurvival(point.time, distribution)
    )


def _replaced(
    points: Sequence[BaseQuantity], free: Mapping[str, Single], family: type[Family]
) -> list[str]:
    """The parameters whose priors those on some points stand in for."""
    if not points:
        return []
    if any(point.at for point in points) or not family.takes_quantile_prior():
        raise InputError(
            "A prior on a quantile or a survival is at use conditions, and needs a family that is "
            "not built from others, as by a shift or a fraction, which could put that point out of "
            "reach. State it on a parameter."
        )
    if family.level not in free:
        raise InputError(
            f"A prior on {points[0].name} stands in for that of the parameter which sets the "
            f"level of the hazard, and this model of {family} has no such free parameter."
        )
    others = [name for name in family.parameters if name in free and name != family.level]
    if len(points) > 1 and (len(points), len(others), family.has_edge) != (2, 1, False):
        raise InputError(
            f"Priors on two points settle a family with two free parameters, but here are "
            f"{len(points)} points, and {family} has {len(others) + 1}. Give only one point, and "
            "priors on the other parameters."
        )
    if len({point.name for point in points}) < len(points):
        raise InputError(f"{points[0].name} has two priors; give only one.")
    return [str(family.level), *others]


def _checked(prior: object, name: str, real: bool = False) -> Prior:
    if isinstance(prior, PriorDistribution | OnQuantile | OnSurvival | None):
        return prior
    if isinstance(prior, JeffreysRule):
        raise InputError("lt.JeffreysRule() is for all parameters together; give it alone.")
    if not is_foreign(prior):
        raise InputError(
            f"The prior of {name} is {prior!r}; give lt.Gamma(shape, rate), lt.Between(a, b), "
            "lt.Jeffreys(), or a PyMC or PreliZ distribution."
        )
    return adopt_prior(prior, name, real)
