"""A limit of the modified Weibull and the Weibull-exponential."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, log
from lifetest.models.families.declarations import Shapes
from lifetest.models.families.family import Family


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
