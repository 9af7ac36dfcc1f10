"""Jets of one kernel's function of another's outputs.

A *jet* is one row holding a value, its gradient and its flattened Hessian.
"""

from typing import NamedTuple

import numpy as np

from lifetest.kernels.jit import inlined, lean_jit
from lifetest.kernels.kernel import Kernel
from lifetest.kernels.pointers import doubles_at, stack_doubles


class Chained(NamedTuple):
    """An objective, for runs that belong to the data sets ``owner``.

    ``mapping`` gives the inputs of ``outer``, then the jet of a term to add, then each input's.
    """

    mapping: Kernel
    outer: Kernel
    constants: np.ndarray
    rows: np.ndarray
    owner: np.ndarray

    def __call__(self, points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        mapped = self.mapping(points, self.constants, index=self.owner[runs])
        inner = self.outer(mapped, rows=self.rows, index=self.owner[runs])
        out = np.empty((len(points), 1 + points.shape[1] * (1 + points.shape[1])))
        chain(mapped, inner, self.outer.variables, points.shape[1], True, out)
        return out


@lean_jit
def chain(
    mapped: np.ndarray, inner: np.ndarray, width: int, size: int, added: bool, out: np.ndarray
) -> None:
    """The chain rule to second order, from ``width`` inputs to ``size`` coordinates."""
    bent_at = stack_doubles(size)
    for member in range(len(mapped)):
        jets_at = mapped.ctypes.data + member * mapped.strides[0] + 8 * width
        places = jets_at, inner.ctypes.data + member * inner.strides[0], bent_at
        out_at = out.ctypes.data + member * out.strides[0]
        # Loops of a known length unroll, which for so few turns is three times as fast.
        if width == size == 2:
            _chain_one(*places, out_at, 2, 2, added)
        elif width == size == 3:
            _chain_one(*places, out_at, 3, 3, added)
        else:
            _chain_one(*places, out_at, width, size, added)


@inlined
def _chain_one(
    jets_at: int, inner_at: int, bent_at: int, out_at: int, width: int, size: int, added: bool
) -> None:
    jets, inner = doubles_at(jets_at), doubles_at(inner_at)
    bent, out, length = doubles_at(bent_at), doubles_at(out_at), 1 + size + size * size
    for k in range(length):
        out[k] = jets[k] if added else 0.0
    out[0] += inner[0]
    for p in range(width):
        own, weight = length * (p + 1), inner[1 + p]
        for k in range(1, length):
            out[k] += weight * jets[own + k]
        for j in range(size):
            bent[j] = 0.0
        for q in range(width):
            curvature = inner[1 + width * (p + 1) + q]
            for j in range(size):
                bent[j] += curvature * jets[length * (q + 1) + 1 + j]
        for i in range(size):
            slope = jets[own + 1 + i]
            for j in range(size):
                out[1 + size * (i + 1) + j] += slope * bent[j]
