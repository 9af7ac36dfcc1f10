"""A family's expressions, evaluated on plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from lifetest.kernels.graph import Graph, scalars
from lifetest.kernels.kernel import compiled
from lifetest.support import checks

# Stands for log 0: its exponential is exactly zero, but sums and products stay finite.
LOG_ZERO = -1e5
# From this size on a kernel repays its call: without AVX-512, NumPy's exp is not vectorised.
_LARGE = 20_000


def log_of(values: Any) -> np.ndarray:
    """The logarithm, with `LOG_ZERO` for zero."""
    values = np.asarray(values, float)
    return np.log(values, out=np.full(values.shape, LOG_ZERO), where=values > 0)


def exp_of(values: Any) -> np.ndarray:
    """The exponential; overflow gives infinity, which callers report."""
    if np.size(values) > _LARGE:
        return _in_bulk("exp", values)
    with np.errstate(over="ignore"):
        return np.exp(values)


def expm1_of(values: np.ndarray) -> np.ndarray:
    """exp(values) - 1."""
    return _in_bulk("expm1", values) if values.size > _LARGE else np.expm1(values)


def _in_bulk(name: str, values: np.ndarray) -> np.ndarray:
    def graph() -> Graph:
        [x] = scalars(1)
        return Graph([getattr(pt, name)(x)], [x])

    return compiled(name, graph)(np.asarray(values, float).reshape(-1, 1)).reshape(np.shape(values))


def in_logs(family: Any, method: str, log_x: Any, log_params: Sequence[Any]) -> np.ndarray:
    """One of a family's methods, at a log time (or log cumulative hazard) and log parameters."""

    def graph() -> Graph:
        x, *logs = scalars(1 + len(family.parameters))
        first = x if method == "log_time_at" else pt.exp(x)
        return Graph([getattr(family, method)(first, *map(pt.exp, logs))], [x, *logs])

    kernel = compiled(("curve", family.key, method), graph)
    return kernel.broadcast(log_x, *log_params[: len(family.parameters)])[0]


def evaluate(family: Any, curve: str, points: Any, log_params: Sequence[Any]) -> Any:
    """Density, survival, hazard or quantile at a user's points."""
    name = "p" if curve == "quantile" else "t"
    flat = checks.numbers(np.ravel(points), name)
    checks.refuse_first(np.isnan(flat), flat, name, "give a number.")
    x = flat.reshape(np.shape(points))
    if curve == "quantile":
        checks.refuse_first((flat < 0) | (flat > 1), flat, name, "give a share from 0 to 1.")
        log_hazard = log_of(-np.log1p(-np.where((x > 0) & (x < 1), x, 0.5)))
        time = exp_of(in_logs(family, "log_time_at", log_hazard, log_params))
        return np.where(x == 0, 0.0, np.where(x == 1, np.inf, time))[()]
    log_time = log_of(np.minimum(x, np.finfo(float).max))
    values = exp_of(in_logs(family, "log_" + curve, log_time, log_params))
    if curve != "hazard":
        # Where H overflows, the formulas can meet inf - inf.
        ended = in_logs(family, "log_cumulative_hazard", log_time, log_params) > 700
        values = np.where(ended | (x == np.inf), 0.0, values)
    return np.where(x < 0, float(curve == "survival"), values)[()]
