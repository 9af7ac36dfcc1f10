"""exp and log of plain arrays, with the edges that log space needs."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, scalars
from lifetest.kernels.kernel import NO_CONSTANTS
from lifetest.kernels.symbolic import pt
from lifetest.kernels.vector_math import LANES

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
        x, unused = scalars(2)
        return Graph([getattr(pt, name)(x)], [unused], (), [x], by_row=True)

    kernel, flat = compiled(name, graph), np.ascontiguousarray(values, float).ravel()
    out, whole = np.empty(len(flat)), len(flat) // LANES * LANES
    for part in (slice(whole), slice(-LANES, None)):
        given = np.zeros((1, 1)), NO_CONSTANTS, flat[None, None, part], np.zeros(1, np.int64)
        kernel.fill(*given, out[None, part])
    return out.reshape(np.shape(values))
