"""The laws that a prior can have. Each is a density of the logarithm of a positive variable."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor
from lifetest.support import checks

UNBOUNDED = 1e300
# A normal law has 95% of its mass within this many standard deviations.
_Z95 = 1.959963984540054


class PriorNumbers(NamedTuple):
    """A prior as the numbers that a compiled graph reads.

    The log density of x is shape x - rate exp(x) - precision (x - centre)² / 2, between the bounds.
    For a prior on a quantile, ``height`` is the log of H there.
    """

    shape: Tensor | float = 0.0
    rate: Tensor | float = 0.0
    centre: Tensor | float = 0.0
    precision: Tensor | float = 0.0
    lower: Tensor | float = -UNBOUNDED
    upper: Tensor | float = UNBOUNDED
    height: Tensor | float = 0.0


class PriorLaw:
    """What every prior must say. ``floor`` is the log of the least value that is allowed."""

    # Added to the log density of `PriorNumbers`.
    formula: Formula | None = None

    def label(self) -> tuple[str, tuple[float, ...]]:
        """Its name, and the numbers that follow in brackets."""
        return type(self).__name__, dataclasses.astuple(self)  # type: ignore[call-overload]

    def numbers(self) -> PriorNumbers:
        raise NotImplementedError

    def stops(self, direction: float, floor: float) -> bool:
        """Whether it falls away so fast on one side that no ridge of a likelihood can matter."""
        return True

    def log_mass(self, floor: float) -> float:
        """The log of the integral of its density; infinite if it is improper."""
        raise NotImplementedError

    def log_quantile(self, shares: np.ndarray, floor: float) -> np.ndarray:
        """Of a proper prior."""
        raise NotImplementedError

    def __str__(self) -> str:
        name, values = self.label()
        return f"{name}({', '.join(f'{value:g}' for value in values)})"


@dataclass(frozen=True)
class Gamma(PriorLaw):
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

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(self.shape, self.rate)

    def stops(self, direction: float, floor: float) -> bool:
        return self.rate > 0 if direction > 0 else floor > -UNBOUNDED

    def log_mass(self, floor: float) -> float:
        if not self.rate or not (self.shape or floor > -UNBOUNDED):
            return math.inf
        if floor == -UNBOUNDED:
            return math.lgamma(self.shape) - self.shape * math.log(self.rate)
        return self._table(floor).log_mass

    def log_quantile(self, shares: np.ndarray, floor: float) -> np.ndarray:
        from scipy.special import gammaincinv

        if floor > -UNBOUNDED:
            return self._table(floor).log_quantile(shares)
        plain = gammaincinv(self.shape, shares)
        tiny = (np.log(shares) + math.lgamma(self.shape + 1)) / self.shape
        return np.where(plain > 1e-200, log_of(plain), tiny) - math.log(self.rate)

    def _table(self, floor: float) -> "Table":
        def density(x: np.ndarray) -> np.ndarray:
            return self.shape * x - self.rate * exp_of(x)

        centre = max(math.log(max(self.shape, 1) / self.rate), floor)
        return Table.of(density, centre, (1 + self.shape) ** -0.5, floor, UNBOUNDED)

    def __str__(self) -> str:
        return super().__str__() if self.shape or self.rate else "1/θ"


@dataclass(frozen=True)
class Jeffreys(PriorLaw):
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

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "Jeffreys", (self.lower or 0.0, self.upper or math.inf)

    def numbers(self) -> PriorNumbers:
        lower = math.log(self.lower) if self.lower else -UNBOUNDED
        return PriorNumbers(lower=lower, upper=math.log(self.upper) if self.upper else UNBOUNDED)

    def stops(self, direction: float, floor: float) -> bool:
        return bool(self.upper if direction > 0 else self.lower or floor > -UNBOUNDED)

    def log_mass(self, floor: float) -> float:
        width = self.numbers().upper - max(self.numbers().lower, floor)
        return math.log(width) if width < UNBOUNDED / 2 else math.inf

    def log_quantile(self, shares: np.ndarray, floor: float) -> np.ndarray:
        return max(self.numbers().lower, floor) * (1 - shares) + self.numbers().upper * shares

    def __str__(self) -> str:
        bounds = f" on ({self.lower or 0:g}, {self.upper or math.inf:g})"
        return "1/θ" + (bounds if self.lower or self.upper else "")


class LogNormalLaw(PriorLaw):
    """A law whose `numbers` have only a centre and a precision."""

    def log_mass(self, floor: float) -> float:
        from scipy.special import log_ndtr

        centre, root = self.numbers().centre, math.sqrt(self.numbers().precision)
        return math.log(math.sqrt(2 * math.pi) / root) + log_ndtr(min(centre - floor, 1e9) * root)

    def log_quantile(self, shares: np.ndarray, floor: float) -> np.ndarray:
        from scipy.special import log_ndtr, ndtri_exp

        centre, root = self.numbers().centre, math.sqrt(self.numbers().precision)
        kept = log_ndtr(min(centre - floor, 1e9) * root)
        return centre - ndtri_exp(np.log1p(-shares) + kept) / root


@dataclass(frozen=True)
class Between(LogNormalLaw):
    """The lognormal prior that has 95% of its mass between two values.

    Parameters
    ----------
    lower, upper : float
        Its 2.5% and 97.5% points. They are not hard bounds.
    """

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
class Capped(PriorLaw):
    """Another law, cut off above ``cap``."""

    law: PriorLaw
    cap: float

    @property
    def formula(self) -> Formula | None:  # type: ignore[override]
        return self.law.formula

    def label(self) -> tuple[str, tuple[float, ...]]:
        name, values = self.law.label()
        return ("Beta", (values[0], 1.0)) if self._is_beta else (f"Truncated{name}", values)

    @property
    def _is_beta(self) -> bool:
        return isinstance(self.law, Gamma) and self.law.shape > 0 == self.law.rate and self.cap == 1

    def numbers(self) -> PriorNumbers:
        own = self.law.numbers()
        return own._replace(upper=min(own.upper, math.log(self.cap)))

    def stops(self, direction: float, floor: float) -> bool:
        return direction > 0 or self.law.stops(direction, floor)

    def log_mass(self, floor: float) -> float:
        proper = self.stops(-1, floor) or self.numbers().shape > 0
        return self._table().log_mass if proper else math.inf

    def log_quantile(self, shares: np.ndarray, floor: float) -> np.ndarray:
        return self._table().log_quantile(shares)

    def _table(self) -> "Table":
        own = self.numbers()

        def density(x: np.ndarray) -> np.ndarray:
            if self.formula:
                return self.formula.values(x)
            return own.shape * x - own.rate * exp_of(x) - own.precision * (x - own.centre) ** 2 / 2

        centre = min(getattr(self.law, "centre", own.centre), own.upper)
        return Table.of(density, centre, getattr(self.law, "spread", 0.2), own.lower, own.upper)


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
