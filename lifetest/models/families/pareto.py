"""A limit of the Weibull-Gamma."""

import numpy as np

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, log
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.declarations import Moments
from lifetest.models.families.edged import EdgedLimit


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
