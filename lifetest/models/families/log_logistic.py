"""The log-logistic family."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import log, log_expm1
from lifetest.models.families.declarations import Moments
from lifetest.models.families.shape_scale import ShapeScale


def _log_moment(power: int, shape: Tensor, scale: Tensor) -> Tensor:
    return power * log(scale) + pt.gammaln(1 + power / shape) + pt.gammaln(1 - power / shape)


def _moment_bound(shape: Tensor, scale: Tensor) -> Tensor:
    return shape


class LogLogistic(ShapeScale):
    """The log-logistic distribution, S = 1 / (1 + (t / scale)^shape).

    It is SciPy's ``fisk(shape, scale=scale)`` and flexsurv's ``dllogis(shape, scale)``.

    Parameters
    ----------
    shape : tensor_like of float
        The tail index: only moments of lower order exist.
    scale : tensor_like of float
        The median.

    See Also
    --------
    LogNormal : Similar in the middle, with lighter tails.
    WeibullGamma : Equals it at beta = 1.

    Examples
    --------
    >>> print(f"{lt.LogLogistic.quantile(0.9, shape=2, scale=100):.0f}")
    300
    """

    title = "log-logistic"
    formula = "S(t) = 1 / (1 + (t / scale)^shape)"
    parameters = ("shape", "scale")
    moments = Moments(log_moment=_log_moment, bound=_moment_bound)

    @staticmethod
    def log_survival(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        return -pt.softplus(shape * (log(t) - log(scale)))

    @staticmethod
    def log_hazard(t: Tensor, shape: Tensor, scale: Tensor) -> Tensor:
        power = shape * (log(t) - log(scale))
        return log(shape) - log(t) + power - pt.softplus(power)

    @staticmethod
    def standard_log_time(log_cum_hazard: Tensor, shape: Tensor) -> Tensor:
        return log_expm1(pt.exp(log_cum_hazard), log_cum_hazard) / shape
