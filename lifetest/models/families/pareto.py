"""A limit of the Weibull-Gamma."""

import numpy as np
import pytensor.tensor as pt

from lifetest.kernels.graph import Tensor
from lifetest.likelihoods.logspace import at_least, log
from lifetest.models.family import Family


class Pareto(Family):
    """S = (threshold / t)^shape from the threshold on; at the maximum, the first failure."""

    title = "Pareto"
    parameters = ("shape", "threshold")
    anchored = True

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

    @staticmethod
    def anchor(first: Tensor, last: Tensor, log_shape: Tensor, gap: Tensor) -> list[Tensor]:
        # Squaring the gap makes a maximum at the edge of the support an ordinary one.
        return [log_shape, first - gap * gap * pt.exp(-log_shape)]

    @staticmethod
    def anchored_start(height: Tensor, slope: Tensor) -> list[Tensor]:
        return [height + slope, 0.01]

    @staticmethod
    def log_moment(power: int, shape: Tensor, threshold: Tensor) -> Tensor:
        return power * log(threshold) - pt.log1p(-power / shape)

    @staticmethod
    def moment_bound(shape: Tensor, threshold: Tensor) -> Tensor:
        return shape
