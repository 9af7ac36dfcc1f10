"""The ranges of parameters and quantities, and the scales on which they are computed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log
from lifetest.support import checks

# Stands for an infinite bound on a kept value.
UNBOUNDED = 1e300


@dataclass(frozen=True)
class Link:
    """An increasing map from a quantity's range onto the real line, where it is computed."""

    name: str
    lowest: float
    highest: float
    restore: Callable[[np.ndarray], np.ndarray]
    # The first and second derivative of ``restore``.
    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    apply: Callable[[np.ndarray], np.ndarray]

    @property
    def is_real(self) -> bool:
        return self.lowest == -math.inf


def _probability_slopes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = exp_of(-x - exp_of(-x))
    return first, first * (exp_of(-x) - 1)


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


@cache
def real_link(spread: float) -> Link:
    def slopes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full_like(x, 1 / spread), np.zeros_like(x)

    return Link("real", -math.inf, math.inf, lambda x: x / spread, slopes, lambda x: x * spread)


POSITIVE = Link("positive", 0, math.inf, exp_of, lambda x: (exp_of(x), exp_of(x)), _log)
PROBABILITY = Link(
    "probability",
    0,
    1,
    lambda x: exp_of(-exp_of(-x)),
    _probability_slopes,
    lambda p: -_log(-_log(p)),
)
LINKS = {link.name: link for link in (POSITIVE, PROBABILITY, real_link(1.0))}


@dataclass(frozen=True)
class Range:
    """The values that a parameter can take.

    It is *kept* as its logarithm or, if it can be negative, as itself times ``spread``. Arrays
    called log parameters hold such kept values.
    """

    lower: float = 0.0
    upper: float = math.inf
    closed: tuple[bool, bool] = (False, False)
    # An end that the data set: -1 if it lies below the first failure, 1 if above the last time.
    edge: int = 0
    spread: float = 1.0
    # Whether a real parameter is the log of something, so that a change of unit adds to it.
    logarithmic: bool = False

    @property
    def is_real(self) -> bool:
        return self.lower < 0

    @property
    def link(self) -> Link:
        return real_link(self.spread) if self.is_real else POSITIVE

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Its ends as kept values."""
        ends = self.link.apply(np.array([self.lower, self.upper]))
        return cast(tuple[float, float], tuple(np.clip(ends, -UNBOUNDED, UNBOUNDED).tolist()))

    @property
    def is_bounded(self) -> bool:
        """Whether some kept values lie outside it."""
        return self.bounds != (-UNBOUNDED, UNBOUNDED)

    @property
    def some_value(self) -> float:
        """A value well inside it."""
        if self.lower == -math.inf:
            return min(0.0, self.upper - 1)
        return self.lower + 1 if self.upper == math.inf else (self.lower + self.upper) / 2

    def value(self, kept: Tensor) -> Tensor:
        if not self.is_real:
            return pt.exp(kept)
        return as_double(kept) if self.spread == 1 else kept / self.spread

    def log_param(self, value: Tensor) -> Tensor:
        if not self.is_real:
            return log(value)
        return as_double(value) if self.spread == 1 else value * self.spread

    def rescale(self, kept: Tensor, log_factor: Tensor) -> Tensor:
        """The kept value once a change of unit has multiplied the parameter by a factor."""
        multiplies = self.is_real and not self.logarithmic
        return kept * pt.exp(log_factor) if multiplies else kept + log_factor

    def from_line(self, x: Tensor) -> Tensor:
        """A kept value inside the range, from any real number."""
        lower, upper = map(as_double, (self.lower, self.upper))
        if not self.is_bounded:
            return x
        if self.upper == math.inf:
            return self.log_param(lower + pt.exp(x))
        if self.lower == -math.inf:
            return self.log_param(upper - pt.exp(-x))
        if self.lower == 0:
            return pt.log(upper) - pt.softplus(-x)
        return self.log_param(lower + (upper - lower) * pt.sigmoid(x))

    def to_line(self, kept: Tensor) -> Tensor:
        """The inverse of `from_line`."""
        if not self.is_bounded:
            return kept
        value = self.value(kept)
        above = log(value - self.lower if self.lower else value) if self.lower > -math.inf else 0.0
        return above - (pt.log(self.upper - value) if self.upper < math.inf else 0.0)

    def holds(self, values: Any) -> Any:
        """Whether numbers or tensors lie in it."""
        above = values >= self.lower if self.closed[0] else values > self.lower
        return above & (values <= self.upper if self.closed[1] else values < self.upper)

    def checked_log_param(self, name: str, value: ArrayLike) -> np.ndarray:
        """A user's value or values, checked and kept."""
        values, problem = checks.numbers(np.ravel(value), name), f"it must be {self}."
        if np.ndim(value) == 0 and not self.holds(values)[0]:
            raise InputError(f"{name} is {values[0]:g}; {problem}")
        checks.refuse_first(~self.holds(values), values, name, problem)
        return (values * self.spread if self.is_real else log_of(values)).reshape(np.shape(value))

    def __str__(self) -> str:
        low = f"{'at least' if self.closed[0] else 'above'} {self.lower:g}".replace(
            "above 0", "positive"
        )
        high = f"{'at most' if self.closed[1] else 'below'} {self.upper:g}"
        words = [low] * (self.lower > -math.inf) + [high if self.upper < math.inf else "finite"]
        return " and ".join(words)


ABOVE_ZERO, FROM_ZERO, REAL = Range(), Range(closed=(True, False)), Range(-math.inf)
