"""The ranges of parameters and quantities, and the scales on which they are computed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log
from lifetest.support import checks

# Stands for an infinite bound on a log parameter.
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
    """Return the first two derivatives of exp(-exp(-x)), the inverse of the log-log link."""
    first = exp_of(-x - exp_of(-x))
    return first, first * (exp_of(-x) - 1)


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


@cache
def real_link(spread: float) -> Link:
    """Return the link of a real quantity, which only multiplies it by ``spread``."""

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
    """The values that a parameter can take, and the scale on which arrays hold it.

    That *log parameter* is its logarithm or, if it can be negative, itself times ``spread``.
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
        """The lower and upper bounds of the log parameter, with `UNBOUNDED` for infinity."""
        on_link_scale = self.link.apply(np.array([self.lower, self.upper]))
        lower, upper = np.clip(on_link_scale, -UNBOUNDED, UNBOUNDED).tolist()
        return lower, upper

    @property
    def is_bounded(self) -> bool:
        """Whether the log parameter has a finite bound."""
        return self.bounds != (-UNBOUNDED, UNBOUNDED)

    @property
    def some_value(self) -> float:
        """A value well inside the range."""
        if self.lower == -math.inf:
            return min(0.0, self.upper - 1)
        return self.lower + 1 if self.upper == math.inf else (self.lower + self.upper) / 2

    def value(self, log_param: Tensor) -> Tensor:
        """Return the parameter's value, from its log parameter."""
        if not self.is_real:
            return pt.exp(log_param)
        return as_double(log_param) if self.spread == 1 else log_param / self.spread

    def log_param(self, value: Tensor) -> Tensor:
        """Return the log parameter of a value."""
        if not self.is_real:
            return log(value)
        return as_double(value) if self.spread == 1 else value * self.spread

    def rescale(self, log_param: Tensor, log_factor: Tensor) -> Tensor:
        """Return the log parameter once a change of unit has multiplied the parameter."""
        multiplies = self.is_real and not self.logarithmic
        return log_param * pt.exp(log_factor) if multiplies else log_param + log_factor

    def from_real_line(self, x: Tensor) -> Tensor:
        """Map any real number to a log parameter inside the range, by exp or the logistic."""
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

    def to_real_line(self, log_param: Tensor) -> Tensor:
        """Map a log parameter onto the whole real line; the inverse of `from_real_line`."""
        if not self.is_bounded:
            return log_param
        value = self.value(log_param)
        log_above_lower = 0.0
        if self.lower > -math.inf:
            log_above_lower = log(value - self.lower if self.lower else value)
        log_below_upper = pt.log(self.upper - value) if self.upper < math.inf else 0.0
        return log_above_lower - log_below_upper

    def holds(self, values: Any) -> Any:
        """Return whether each value, of an array or a tensor, lies in the range."""
        above = values >= self.lower if self.closed[0] else values > self.lower
        return above & (values <= self.upper if self.closed[1] else values < self.upper)

    def checked_log_param(self, name: str, value: ArrayLike) -> np.ndarray:
        """Return a user's values as log parameters, refusing any outside the range."""
        values = checks.numbers(np.ravel(value), name)
        problem = f"it must be {self}."
        if np.ndim(value) == 0 and not self.holds(values)[0]:
            raise InputError(f"{name} is {values[0]:g}; {problem}")
        checks.refuse_first(~self.holds(values), values, name, problem)
        return (values * self.spread if self.is_real else log_of(values)).reshape(np.shape(value))

    def __str__(self) -> str:
        conditions = []
        if self.lower > -math.inf:
            relation = "at least" if self.closed[0] else "above"
            is_positive = self.lower == 0 and not self.closed[0]
            conditions.append("positive" if is_positive else f"{relation} {self.lower:g}")
        if self.upper < math.inf:
            relation = "at most" if self.closed[1] else "below"
            conditions.append(f"{relation} {self.upper:g}")
        else:
            conditions.append("finite")
        return " and ".join(conditions)


ABOVE_ZERO = Range()
FROM_ZERO = Range(closed=(True, False))
REAL = Range(-math.inf)
