"""The laws that a prior can have. Each is a density of the logarithm of a positive variable."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.ranges import UNBOUNDED
from lifetest.support import checks
from lifetest.support.stored import Stored

# A normal law has 95% of its mass within this many standard deviations.
_Z95 = 1.959963984540054


class PriorNumbers(NamedTuple):
    """A prior as the numbers that a compiled graph reads.

    The log density of x is shape x - rate exp(x) - precision (x - centre)² / 2, between the bounds.
    ``place`` is log H at a quantile, or the log time of a survival, that it is on. A real parameter
    is ``origin`` + ``unit`` x.
    """

    shape: Tensor | float = 0.0
    rate: Tensor | float = 0.0
    centre: Tensor | float = 0.0
    precision: Tensor | float = 0.0
    lower: Tensor | float = -UNBOUNDED
    upper: Tensor | float = UNBOUNDED
    place: Tensor | float = 0.0
    origin: Tensor | float = 0.0
    unit: Tensor | float = 0.0


class PriorDistribution(Stored):
    """What every prior must say."""

    # Added to the log density of `PriorNumbers`.
    formula: Formula | None = None

    def label(self) -> tuple[str, tuple[float, ...]]:
        """Its name, and the numbers that follow in brackets."""
        return type(self).__name__, dataclasses.astuple(self)  # type: ignore[call-overload]

    def numbers(self) -> PriorNumbers:
        raise NotImplementedError

    def stops(self, direction: float) -> bool:
        """Whether it falls away so fast on one side that no ridge of a likelihood can matter."""
        return True

    def log_mass(self) -> float:
        """The log of the integral of its density; infinite if it is improper."""
        raise NotImplementedError

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        """Of a proper prior."""
        raise NotImplementedError

    def middle(self) -> tuple[float, float]:
        """Roughly where x lies, and how widely."""
        own = self.numbers()
        if own.rate:
            return math.log(max(own.shape, 1) / own.rate), (1 + own.shape) ** -0.5
        return own.centre, own.precision**-0.5 if own.precision else 0.2

    def __str__(self) -> str:
        name, values = self.label()
        return f"{name}({', '.join(f'{value:g}' for value in values)})"


@dataclass(frozen=True)
class Gamma(PriorDistribution):
    """A gamma prior, with density proportional to θ^(shape - 1) exp(-rate θ).

    Parameters
    ----------
    shape, rate : float
        Both positive for a proper prior. ``Gamma(0, 0)`` means 1/θ.
    """

    tag, stored_as = "Gamma", ("shape", "rate")
    shape: float
    rate: float

    def __post_init__(self) -> None:
        for name in ("shape", "rate"):
            value = checks.number(getattr(self, name), f"The prior's {name}")
            if value < 0:
                raise InputError(f"The prior's {name} is {value:g}; it must be 0 or more.")
            object.__setattr__(self, name, value)

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(self.shape, self.rate)

    def stops(self, direction: float) -> bool:
        return direction > 0 and self.rate > 0

    def log_mass(self) -> float:
        proper = self.rate and self.shape
        return math.lgamma(self.shape) - self.shape * math.log(self.rate) if proper else math.inf

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        from scipy.special import gammaincinv

        plain = gammaincinv(self.shape, shares)
        tiny = (np.log(shares) + math.lgamma(self.shape + 1)) / self.shape
        return np.where(plain > 1e-200, log_of(plain), tiny) - math.log(self.rate)

    def __str__(self) -> str:
        return super().__str__() if self.shape or self.rate else "1/θ"


@dataclass(frozen=True)
class Jeffreys(PriorDistribution):
    """The prior 1/θ, which is proper only between two bounds.

    Parameters
    ----------
    lower, upper : float, optional
        Positive bounds on the parameter.
    """

    tag, stored_as = "Jeffreys", ("lower", "upper")
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name, open_end in (("lower", 0), ("upper", math.inf)):
            value = getattr(self, name)
            bound = None if value in (None, open_end) else checks.positive(value, name)
            object.__setattr__(self, name, bound)
        if (self.lower or 0) >= (self.upper or math.inf):
            raise InputError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}.")

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "Jeffreys", (self.lower or 0.0, self.upper or math.inf)

    def numbers(self) -> PriorNumbers:
        lower = math.log(self.lower) if self.lower else -UNBOUNDED
        return PriorNumbers(lower=lower, upper=math.log(self.upper) if self.upper else UNBOUNDED)

    def stops(self, direction: float) -> bool:
        return bool(self.upper if direction > 0 else self.lower)

    def log_mass(self) -> float:
        width = self.numbers().upper - self.numbers().lower
        return math.log(width) if width < UNBOUNDED / 2 else math.inf

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        return self.numbers().lower * (1 - shares) + self.numbers().upper * shares

    def __str__(self) -> str:
        bounds = f" on ({self.lower or 0:g}, {self.upper or math.inf:g})"
        return "1/θ" + (bounds if self.lower or self.upper else "")


class LogNormalPrior(PriorDistribution):
    """A law whose `numbers` have only a centre and a precision."""

    def log_mass(self) -> float:
        return math.log(2 * math.pi / self.numbers().precision) / 2

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self.numbers().centre + ndtri(shares) / math.sqrt(self.numbers().precision)


@dataclass(frozen=True)
class Between(LogNormalPrior):
    """The lognormal prior that has 95% of its mass between two values.

    Parameters
    ----------
    lower, upper : float
        Its 2.5% and 97.5% points. They are not hard bounds.
    """

    tag, stored_as = "Between", ("lower", "upper")
    lower: float
    upper: float

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            object.__setattr__(self, name, checks.positive(getattr(self, name), name))
        if self.lower >= self.upper:
            raise InputError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}.")

    @classmethod
    def around(cls, centre: float, spread: float) -> "Between":
        """From the mean and standard deviation of the logarithm."""
        return cls(math.exp(centre - _Z95 * spread), math.exp(centre + _Z95 * spread))

    def numbers(self) -> PriorNumbers:
        low, high = math.log(self.lower), math.log(self.upper)
        return PriorNumbers(centre=(low + high) / 2, precision=(2 * _Z95 / (high - low)) ** 2)


@dataclass(frozen=True)
class SymmetricBeta(PriorDistribution):
    """The law of a correlation r whose density is proportional to (1 - r²)^(shape - 1)."""

    shape: float

    @cached_property
    def formula(self) -> Formula:  # type: ignore[override]
        return Formula.trace(lambda r: (self.shape - 1) * pt.log1p(-r * r), 1)

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(lower=-1.0, upper=1.0, unit=1.0)

    def log_mass(self) -> float:
        return math.log(math.pi) / 2 + math.lgamma(self.shape) - math.lgamma(self.shape + 0.5)

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        from scipy.special import betaincinv

        return 2 * betaincinv(self.shape, self.shape, shares) - 1

    def __str__(self) -> str:
        return f"Beta({self.shape:g}, {self.shape:g}) on (-1, 1), from LKJ(2) (default)"


@dataclass(frozen=True)
class Truncated(PriorDistribution):
    """Another law, cut off outside two values of x."""

    distribution: PriorDistribution
    lower: float
    upper: float

    @property
    def formula(self) -> Formula | None:  # type: ignore[override]
        return self.distribution.formula

    def label(self) -> tuple[str, tuple[float, ...]]:
        name, values = self.distribution.label()
        own = self.numbers()
        is_beta = own.shape > 0 == own.rate and (own.lower, own.upper) == (-UNBOUNDED, 0)
        return ("Beta", (own.shape, 1.0)) if is_beta else (f"Truncated{name}", values)

    def numbers(self) -> PriorNumbers:
        own = self.distribution.numbers()
        return own._replace(lower=max(own.lower, self.lower), upper=min(own.upper, self.upper))

    def stops(self, direction: float) -> bool:
        return abs(
            self.upper if direction > 0 else self.lower
        ) < UNBOUNDED or self.distribution.stops(direction)

    def log_mass(self) -> float:
        proper = (self.stops(-1) or self.numbers().shape > 0) and self.stops(1)
        return self._table.log_mass if proper else math.inf

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        return self._table.log_quantile(shares)

    @cached_property
    def _table(self) -> "Table":
        own, (centre, spread) = self.numbers(), self.distribution.middle()

        def density(x: np.ndarray) -> np.ndarray:
            if self.formula:
                return self.formula.values(x)
            return own.shape * x - own.rate * exp_of(x) - own.precision * (x - own.centre) ** 2 / 2

        return Table.of(
            density, min(max(centre, own.lower), own.upper), spread, own.lower, own.upper
        )

    def __str__(self) -> str:
        return super().__str__() if self.label()[0] == "Beta" else str(self.distribution)


@dataclass(frozen=True, eq=False)
class Table:
    """A density of the log of a variable, integrated on a grid."""

    nodes: np.ndarray
    shares: np.ndarray
    log_mass: float

    @classmethod
    def of(
        cls,
        log_density: Callable[[np.ndarray], np.ndarray],
        centre: float,
        spread: float,
        lower: float,
        upper: float,
    ) -> "Table":
        # The nodes crowd toward a bound, where a density may be infinite.
        near = np.geomspace(1e-14, 1, 1500) * spread
        wide = centre + spread * np.sinh(np.linspace(-9, 9, 12001))
        nodes = np.r_[wide, lower, upper, lower + near, upper - near]
        nodes = np.unique(np.clip(nodes, max(lower, -700), min(upper, 700)))
        heights = log_density((nodes[1:] + nodes[:-1]) / 2)
        heights = np.where(np.isfinite(heights), heights, -UNBOUNDED)
        masses = np.r_[0, np.cumsum(np.exp(heights - heights.max()) * np.diff(nodes))]
        return cls(nodes, masses / masses[-1], float(heights.max() + np.log(masses[-1])))

    def log_quantile(self, shares: np.ndarray) -> np.ndarray:
        return np.interp(shares, self.shares, self.nodes)
