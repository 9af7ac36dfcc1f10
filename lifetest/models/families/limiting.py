"""The families that others tend to at the boundary of their parameters.

The Pareto is a limit of the Weibull-Gamma, the power function of the exponentiated Weibull, and the
smallest extreme value of the modified Weibull and the Weibull-exponential.
"""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log, log_complement
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import Block, BlockScope
from lifetest.models.families.bounded_blocks import ShapeAndEdge
from lifetest.models.families.declarations import Moments, Shapes
from lifetest.models.families.family import Family


class EdgedLimit(Family):
    """It has a shape, then an edge. It is only fitted as the limit of another family."""

    has_edge = is_only_a_limit = True
    # From a Weibull's height and slope to the log shape and the root of the gap to the edge.
    begin: ClassVar[Callable[..., list[Tensor]]]

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        side = cls.range_of(cls.parameters[1]).edge
        return (
            [ShapeAndEdge(cls.parameters, side, cls.begin)] if view.joint else super().blocks(view)
        )

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        return [{}]


def _begin(height: Tensor, slope: Tensor) -> list[Tensor]:
    return [height + slope, 0.01]


def _log_moment(power: int, shape: Tensor, threshold: Tensor) -> Tensor:
    return power * log(threshold) - pt.log1p(-power / shape)


def _moment_bound(shape: Tensor, threshold: Tensor) -> Tensor:
    return shape


class Pareto(EdgedLimit):
    """S = (threshold / t)^shape from the threshold on; at the maximum, the first failure."""

    title = "Pareto"
    parameters = ("shape", "threshold")
    ranges = {"threshold": Range(edge=-1)}
    begin = staticmethod(_begin)
    moments = Moments(log_moment=_log_moment, bound=_moment_bound)

    @staticmethod
    def log_survival(t: Tensor, shape: Tensor, threshold: Tensor) -> Tensor:
        return -shape * at_least(log(t) - log(threshold), 0.0)

    @staticmethod
    def log_hazard(t: Tensor, shape: Tensor, threshold: Tensor) -> Tensor:
        # The margin absorbs rounding when the threshold is itself a failure time.
        return pt.switch(log(t) < log(threshold) - 1e-11, -np.inf, log(shape) - log(t))

    @staticmethod
    def log_time_at(height: Tensor, shape: Tensor, threshold: Tensor) -> Tensor:
        return log(threshold) + pt.exp(height) / shape


def _log_shapes(t: Tensor, height: Tensor, slope: Tensor) -> dict[str, Tensor]:
    return {"rate": slope - log(t)}


def _slope(t: Tensor, alpha: Tensor, rate: Tensor) -> Tensor:
    return log(rate) + log(t)


class SmallestExtremeValue(Family):
    """H = alpha exp(rate t). A share 1 - exp(-alpha) of units fails at time zero."""

    title = "smallest extreme value"
    parameters = ("alpha", "rate")
    conjugate = level = "alpha"
    shapes = Shapes(log_params=_log_shapes, slope=_slope)

    @staticmethod
    def log_survival(t: Tensor, alpha: Tensor, rate: Tensor) -> Tensor:
        return -pt.exp(log(alpha) + rate * t)

    @staticmethod
    def log_hazard(t: Tensor, alpha: Tensor, rate: Tensor) -> Tensor:
        return log(rate) + (log(alpha) + rate * t)

    @staticmethod
    def log_time_at(height: Tensor, alpha: Tensor, rate: Tensor) -> Tensor:
        rise = height - log(alpha)
        return pt.switch(rise > 0, pt.log(at_least(rise, 1e-100)) - log(rate), -1e4)

    @staticmethod
    def time_powers(alpha: Tensor, rate: Tensor) -> dict[str, Tensor]:
        return {"rate": -1}


# Absorbs rounding when the endpoint is itself a failure time.
_MARGIN = 1e-11


def _power_begin(height: Tensor, slope: Tensor) -> list[Tensor]:
    return [slope - 0.6 * pt.sigmoid(2 + height), pt.sqrt(pt.softplus(-2 - height))]


def _power_log_moment(power: int, shape: Tensor, endpoint: Tensor) -> Tensor:
    return power * log(endpoint) - pt.log1p(power / shape)


class PowerFunction(EdgedLimit):
    """F = (t / endpoint)^shape up to the endpoint, which no unit outlives."""

    title = "power function"
    parameters = ("shape", "endpoint")
    ranges = {"endpoint": Range(edge=1)}
    begin = staticmethod(_power_begin)
    moments = Moments(log_moment=_power_log_moment)

    @staticmethod
    def log_survival(t: Tensor, shape: Tensor, endpoint: Tensor) -> Tensor:
        past = log(t) - log(endpoint)
        return pt.switch(past > _MARGIN, -np.inf, pt.log(-pt.expm1(at_most(shape * past, -1e-60))))

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        t, shape, endpoint = time_and_params
        past = log(t) - log(endpoint)
        return pt.switch(past > _MARGIN, -np.inf, log(shape) - log(t) + shape * past)

    @classmethod
    def log_hazard(cls, t: Tensor, shape: Tensor, endpoint: Tensor) -> Tensor:
        ratio = cls.log_density(t, shape, endpoint) - cls.log_survival(t, shape, endpoint)
        return pt.switch(log(t) >= log(endpoint), np.inf, ratio)

    @staticmethod
    def log_time_at(height: Tensor, shape: Tensor, endpoint: Tensor) -> Tensor:
        return log(endpoint) + log_complement(height) / shape
