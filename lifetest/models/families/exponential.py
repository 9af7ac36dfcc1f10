"""The exponential family."""

import math
from collections.abc import Mapping

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log
from lifetest.models.families.declarations import Moments
from lifetest.models.families.family import Family


def _log_moment(power: int, scale: Tensor) -> Tensor:
    return power * log(scale) + math.lgamma(1 + power)


class Exponential(Family):
    """The exponential distribution, H = t / scale: a constant failure rate.

    It is SciPy's ``expon(scale=scale)`` and R's ``dexp(1 / scale)``.

    Parameters
    ----------
    scale : tensor_like of float
        The mean life.

    See Also
    --------
    Weibull : Equals it at a shape of 1.

    Examples
    --------
    >>> print(f"{lt.Exponential.survival(100, scale=100):.3f}")
    0.368
    """

    title = "exponential"
    formula = "S(t) = exp(−t / scale)"
    parameters = ("scale",)
    level = stretch = "scale"
    is_proportional = True
    moments = Moments(log_moment=_log_moment)

    @staticmethod
    def log_survival(t: Tensor, scale: Tensor) -> Tensor:
        return -pt.exp(log(t) - log(scale))

    @staticmethod
    def log_hazard(t: Tensor, scale: Tensor) -> Tensor:
        return pt.zeros_like(as_double(t)) - log(scale)

    @staticmethod
    def log_time_at(log_cum_hazard: Tensor, scale: Tensor) -> Tensor:
        return log_cum_hazard + log(scale)

    @classmethod
    def log_level(cls, t: Tensor, log_cum_hazard: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        return log(t) - log_cum_hazard

    @staticmethod
    def time_powers(scale: Tensor) -> dict[str, Tensor]:
        return {"scale": 1}
