"""A limit of the modified Weibull and the Weibull-exponential."""

import pytensor.tensor as pt

from lifetest.kernels.graph import Tensor
from lifetest.likelihoods.logspace import at_least, log
from lifetest.models.family import Family


class SmallestExtremeValue(Family):
    """H = alpha exp(rate t). A share 1 - exp(-alpha) of units fails at time zero."""

    title = "smallest extreme value"
    parameters = ("alpha", "rate")
    conjugate = level = "alpha"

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
    def log_shapes(t: Tensor, height: Tensor, slope: Tensor) -> dict[str, Tensor]:
        return {"rate": slope - log(t)}

    @staticmethod
    def shape_coordinates(t: Tensor, alpha: Tensor, rate: Tensor) -> list[Tensor]:
        return [log(rate) + log(t)]

    @staticmethod
    def time_powers(alpha: Tensor, rate: Tensor) -> dict[str, Tensor]:
        return {"rate": -1}
