"""The inverse Weibull family."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log, log_complement, log_expm1, other_tail
from lifetest.models.families.declarations import Moments
from lifetest.models.families.shape_scale import ShapeScale


def _log_moment(power: int, shape: Tensor, scale: Tensor) -> Tensor:
    return power * log(scale) + pt.gammaln(1 - power / shape)


def _moment_bound(shape: Tensor, scale: Tensor) -> Tensor:
    return shape


class InverseWeibull(ShapeScale):
    """The inverse Weibull (Fréchet) distribution, F = exp(-(scale / t)^shape).

    It is SciPy's ``invweibull(shape, scale=scale)``. The hazard rises, then falls.

    Parameters
    ----------
    shape : tensor_like of float
        The tail index: only moments of lower order exist.
    scale : tensor_like of float
        The time by which 37% of units have failed.

    See Also
    --------
    Weibull : The distribution of the reciprocal of such a life.

    Examples
    --------
    >>> print(f"{lt.InverseWeibull.survival(100, shape=2, scale=100):.3f}")
    0.632
    """

    title = "inverse Weibull"
    formula = "S(t) = 1 − exp(−(scale / t)^shape)"
    parameters = ("shape", "scale")
    moments = Moments(log_moment=_log_moment, bound=_moment_bound)

    @staticmethod
    def log_survival(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        return log_complement(shape * (log(scale) - log(t)))

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        t, shape, scale = time_and_params
        return other_tail(shape * (log(scale) - log(t)))

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        t, shape, scale = time_and_params
        power = shape * (log(scale) - log(t))
        return log(shape) - log(t) + power - pt.exp(power)

    @staticmethod
    def log_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        power = shape * (log(scale) - log(t))
        return log(shape) - log(t) + power - log_expm1(pt.exp(power), power)

    @staticmethod
    def standard_log_time(log_cum_hazard: Tensor, shape: Tensor) -> Tensor:
        return -other_tail(log_cum_hazard) / shape
