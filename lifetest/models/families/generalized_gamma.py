"""The generalized gamma family, in Prentice's form."""

import math
from collections.abc import Mapping

import numpy as np

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods import log_gamma
from lifetest.likelihoods.logspace import log
from lifetest.likelihoods.ranges import REAL
from lifetest.models.families.blocks import CoordinateContext, Logs
from lifetest.models.families.curve_blocks import Level
from lifetest.models.families.declarations import FAR, Edges, Limit, Moments, Search, Shapes
from lifetest.models.families.family import Family
from lifetest.models.families.limiting import Pareto, PowerFunction

# The standard deviation of a Weibull's W, in which the height and slope are measured.
_SPREAD = math.pi / math.sqrt(6)


def _rough_moments(q: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly the mean and the log standard deviation of W, for any q."""
    square = q * q
    mean = -q * (1 + square / (square + 5.5)) / 2
    return mean, pt.log1p(square * (1 + square / (square + 2.4)) / 2) / 2


def _log_shapes(t: Tensor, height: Tensor, slope: Tensor, bend: Tensor) -> dict[str, Tensor]:
    return {"shape": math.log(_SPREAD) - slope - _rough_moments(bend)[1], "q": bend}


def _slope(t: Tensor, scale: Tensor, shape: Tensor, q: Tensor) -> Tensor:
    return math.log(_SPREAD) - log(shape) - _rough_moments(q)[1]


def _log_moment(power: int, scale: Tensor, shape: Tensor, q: Tensor) -> Tensor:
    return power * log(scale) + log_gamma.log_mgf(power * shape, q)


def _moment_bound(scale: Tensor, shape: Tensor, q: Tensor) -> Tensor:
    return 1 / (shape * (abs(q) - q) / 2 + np.float64(1e-300))


class _Scale(Level):
    """Its coordinate is the height that a Weibull of the same log mean and spread would have.

    The true height would put a search for a quantile into every step.
    """

    def settle(self, time: Tensor, height: Tensor, logs: Logs) -> Tensor:
        _, shape, q = self.params(logs).values()
        mean, spread = _rough_moments(q)
        return log(time) - shape * (mean + pt.exp(spread) * (height + np.euler_gamma) / _SPREAD)

    def measure(self, logs: Logs, context: CoordinateContext) -> Tensor:
        scale, shape, q = self.params(logs).values()
        w, (mean, spread) = (log(self.time(logs, context)) - log(scale)) / shape, _rough_moments(q)
        return _SPREAD * (w - mean) * pt.exp(-spread) - np.euler_gamma


class GeneralizedGamma(Family):
    """The generalized gamma law: log T = log(scale) + shape × W.

    Here exp(qW) / q² is Gamma(1 / q², 1), after Prentice (1974). It is R's
    ``flexsurv::dgengamma(log(scale), shape, q)`` and, unless q is 0, SciPy's
    ``gengamma(1 / q**2, q / shape, scale=scale * (q * q) ** (shape / q))``.

    Parameters
    ----------
    scale : tensor_like of float
        It stretches time.
    shape : tensor_like of float
        The spread of log T, which Prentice writes σ.
    q : tensor_like of float
        Any real number: 1 gives the Weibull, 0 the lognormal, -1 the inverse Weibull, and ``shape``
        the gamma.
    """

    title = "generalized gamma"
    formula = "log T = log(scale) + shape × W, where exp(qW) / q² is Gamma(1 / q², 1)"
    parameters = ("scale", "shape", "q")
    ranges = {"q": REAL}
    level = stretch = "scale"
    level_block = _Scale
    shapes = Shapes(log_params=_log_shapes, slope=_slope, bend=lambda t, scale, shape, q: q)
    search = Search(bends=(0.5, 2.5, -2.0), bend_range=(-40.0, 40.0))
    moments = Moments(log_moment=_log_moment, bound=_moment_bound)
    edges = Edges(
        limits=(
            Limit(
                PowerFunction,
                "q → ∞, shape → 0",
                lambda shape, endpoint: {"scale": endpoint, "shape": -FAR, "q": FAR},
            ),
            Limit(
                Pareto,
                "q → −∞, shape → 0",
                lambda shape, threshold: {"scale": threshold, "shape": -FAR, "q": -FAR},
            ),
        )
    )

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        t, scale, shape, q = time_and_params
        return log_gamma.log_cumulative_hazard((log(t) - log(scale)) / shape, as_double(q))

    @classmethod
    def log_survival(cls, *time_and_params: Tensor) -> Tensor:
        return -pt.exp(cls.log_cumulative_hazard(*time_and_params))

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        t, scale, shape, q = time_and_params
        return (
            log_gamma.log_density((log(t) - log(scale)) / shape, as_double(q)) - log(shape) - log(t)
        )

    @classmethod
    def log_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return cls.log_density(*time_and_params) - cls.log_survival(*time_and_params)

    @staticmethod
    def log_time_at(height: Tensor, scale: Tensor, shape: Tensor, q: Tensor) -> Tensor:
        return log(scale) + shape * log_gamma.quantile(as_double(height), as_double(q))

    @classmethod
    def log_level(cls, t: Tensor, height: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        return log(t) - others["shape"] * log_gamma.quantile(as_double(height), others["q"])

    @staticmethod
    def time_powers(scale: Tensor, shape: Tensor, q: Tensor) -> dict[str, Tensor]:
        return {"scale": 1}
