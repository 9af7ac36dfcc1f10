"""Priors on points of the survival curve, which mean the same for every family."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifetest.errors import InputError
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.ranges import UNBOUNDED
from lifetest.models.priors.distributions import Between, PriorDistribution, PriorNumbers, Truncated
from lifetest.models.quantities import Quantile, Survival
from lifetest.support.stored import Stored

# The variables that such priors are stated on: a quantile's log, and log H at a time.
QUANTILE, SURVIVAL = POINTS = "quantile", "survival"


@dataclass(frozen=True)
class OnQuantile(Stored):
    """A prior on a quantile. It is kept under the name of the parameter whose prior it replaces."""

    tag, stored_as, on = "OnQuantile", ("p", "law"), QUANTILE
    p: float
    distribution: PriorDistribution

    @property
    def subject(self) -> str:
        return Quantile(self.p).name

    @property
    def place(self) -> float:
        """Log H at the quantile."""
        return math.log(-math.log1p(-self.p))

    @property
    def stated_law(self) -> PriorDistribution:
        return self.distribution

    def __str__(self) -> str:
        return f"{self.subject} ~ {self.distribution}"


@dataclass(frozen=True)
class OnSurvival(Stored):
    """The same, on the chance of outliving a time."""

    tag, stored_as, on = "OnSurvival", ("time", "law"), SURVIVAL
    time: float
    distribution: PriorDistribution

    def __post_init__(self) -> None:
        if isinstance(self.distribution, Between) and self.distribution.upper >= 1:
            raise InputError(
                f"{self.subject} is a chance, so {self.distribution} must end below 1."
            )
        if self.distribution.numbers().lower >= 0 or not math.isfinite(self.stated_law.log_mass()):
            raise InputError(
                f"{self.subject} needs a proper prior from 0 to 1, such as lt.Between(0.9, 0.99) "
                "or pm.Beta.dist(20, 1)."
            )

    @property
    def subject(self) -> str:
        return Survival(self.time).name

    @property
    def place(self) -> float:
        return math.log(self.time)

    @cached_property
    def stated_law(self) -> PriorDistribution:
        """`Between` is lognormal in H, so that its 95% stays between its ends."""
        if isinstance(self.distribution, Between):
            return Between(-math.log(self.distribution.upper), -math.log(self.distribution.lower))
        return _OfHazard(Truncated(self.distribution, -UNBOUNDED, 0.0))

    def __str__(self) -> str:
        return f"{self.subject} ~ {self.distribution}"


@dataclass(frozen=True)
class _OfHazard(PriorDistribution):
    """The law of H, from that of exp(-H)."""

    distribution: Truncated

    @cached_property
    def formula(self) -> Formula:  # type: ignore[override]
        own, given = self.distribution.numbers(), self.distribution.formula

        def density(x: Tensor) -> Tensor:
            log_chance = -pt.exp(x)
            plain = own.shape * log_chance - own.rate * pt.exp(log_chance)
            return x + (given(log_chance) if given else plain)

        return Formula.trace(density, 1)

    def label(self) -> tuple[str, tuple[float, ...]]:
        return self.distribution.distribution.label()

    def numbers(self) -> PriorNumbers:
        own = self.distribution.numbers()
        lower = math.log(-own.upper) if own.upper < -1e-12 else -UNBOUNDED
        return PriorNumbers(
            lower=lower, upper=math.log(-own.lower) if own.lower > -600 else UNBOUNDED
        )

    def log_mass(self) -> float:
        return self.distribution.log_mass()

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(-self.distribution.log_quantile(1 - shares), 1e-16))
