"""exp and log of plain arrays, with the edges that log space needs."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, scalars
from lifetest.kernels.symbolic import pt

# Stands for log 0: its exponential is exactly zero, but sums and products stay finite.
LOG_ZERO = -1e5
# From this size on a kernel repays its call: without AVX-512, NumPy's exp is not vectorised.
_LARGE = 20_000


def log_of(values: ArrayLike) -> np.ndarray:
    """The logarithm, with `LOG_ZERO` for zero."""
    values = np.asarray(values, float)
    return np.log(values, out=np.full(values.shape, LOG_ZERO), where=values > 0)


def exp_of(values: ArrayLike) -> np.ndarray:
    """The exponential; overflow gives infinity, which callers report."""
    if isinstance(values, float) and values < 700:
        return np.exp(values)
    if np.size(values) > _LARGE:
        return _in_bulk("exp", values)
    with np.errstate(over="ignore"):
        return np.exp(values)


def expm1_of(values: np.ndarray) -> np.ndarray:
    """exp(values) - 1."""
    return _in_bulk("expm1", values) if values.size > _LARGE else np.expm1(values)


def _in_bulk(name: str, values: ArrayLike) -> np.ndarray:
    def graph() -> Graph:
        [x] = scalars(1)
        return Graph([getattr(pt, name)(x)], [x])

    return compiled(name, graph)(np.asarray(values, float).reshape(-1, 1)).reshape(np.shape(values))
