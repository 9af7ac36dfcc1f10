"""A limit of the exponentiated Weibull."""

import numpy as np

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_most, log, log_complement
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.declarations import Moments
from lifetest.models.families.edged import EdgedLimit

# Absorbs rounding when the endpoint is itself a failure time.
_MARGIN = 1e-11


def _begin(height: Tensor, slope: Tensor) -> list[Tensor]:
    return [slope - 0.6 * pt.sigmoid(2 + height), pt.sqrt(pt.softplus(-2 - height))]


def _log_moment(power: int, shape: Tensor, endpoint: Tensor) -> Tensor:
    return power * log(endpoint) - pt.log1p(power / shape)


class PowerFunction(EdgedLimit):
    """F = (t / endpoint)^shape up to the endpoint, which no unit outlives."""

    title = "power function"
    parameters = ("shape", "endpoint")
    ranges = {"endpoint": Range(edge=1)}
    begin = staticmethod(_begin)
    moments = Moments(log_moment=_log_moment)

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
