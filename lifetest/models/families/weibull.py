"""The Weibull family."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log
from lifetest.models.families.declarations import Moments, Search
from lifetest.models.families.shape_scale import ShapeScale


def _log_moment(power: int, shape: Tensor, scale: Tensor) -> Tensor:
    return power * log(scale) + pt.gammaln(1 + power / shape)


def _from_weibull(log_shape: np.ndarray, log_scale: np.ndarray) -> dict[str, ArrayLike]:
    return {"shape": log_shape, "scale": log_scale}


class Weibull(ShapeScale):
    """The Weibull distribution, H = (t / scale)^shape.

    It is SciPy's ``weibull_min(shape, scale=scale)`` and R's ``dweibull(shape, scale)``.

    Parameters
    ----------
    shape : tensor_like of float
        The hazard falls if it is below 1 and rises if above.
    scale : tensor_like of float
        The time by which 63% of units have failed.

    See Also
    --------
    shifted : Gives the three-parameter Weibull.
    GeneralizedGamma : Holds both the Weibull and the lognormal.

    References
    ----------
    Weibull (1951), "A statistical distribution function of wide applicability", *Journal of
    Applied Mechanics*.

    Examples
    --------
    >>> print(f"{lt.Weibull.survival(100, shape=2, scale=100):.3f}")
    0.368
    >>> print(f"{lt.Weibull.quantile(0.1, shape=2, scale=100):.1f}")
    32.5
    """

    title = "Weibull"
    formula = "S(t) = exp(−(t / scale)^shape)"
    parameters = ("shape", "scale")
    is_proportional = True
    search = Search(from_weibull=_from_weibull)
    moments = Moments(log_moment=_log_moment)

    @staticmethod
    def log_survival(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        return -pt.exp(shape * (log(t) - log(scale)))

    @staticmethod
    def log_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        return log(shape) - log(t) + shape * (log(t) - log(scale))

    @staticmethod
    def standard_log_time(log_cum_hazard: Tensor, shape: Tensor) -> Tensor:
        return log_cum_hazard / shape
