"""Jets of one kernel's function of another's outputs.

A *jet* is one row holding a value, its gradient and its flattened Hessian.
"""

from typing import NamedTuple

import numpy as np

from lifetest.kernels.jit import inlined, lean_jit
from lifetest.kernels.kernel import Kernel
from lifetest.kernels.pointers import Doubles, doubles_at, row_of, stack_doubles


class Chained(NamedTuple):
    """An objective, for runs that belong to the data sets ``owner``.

    ``mapping`` gives the inputs of ``outer``, then the jet of a term to add, then each input's.
    """

    mapping: Kernel
    outer: Kernel
    constants: np.ndarray
    rows: np.ndarray
    owner: np.ndarray

    @property
    def is_compiled(self) -> bool:
        return self.mapping.is_compiled and self.outer.is_compiled

    def __call__(self, points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        mapped = self.mapping(points, self.constants, index=self.owner[runs])
        inner = self.outer(mapped, rows=self.rows, index=self.owner[runs])
        out = np.empty((len(points), 1 + points.shape[1] * (1 + points.shape[1])))
        chain(mapped, inner, self.outer.variables, points.shape[1], True, out)
        return out


@lean_jit
def chain(
    mapped: np.ndarray,
    inner: np.ndarray,
    width: int,
    size: int,
    added: bool | np.bool_,
    out: np.ndarray,
) -> None:
    """The chain rule to second order, from ``width`` inputs to ``size`` coordinates."""
    bent, length = doubles_at(stack_doubles(max(size, 9))), 1 + size + size * size
    for member in range(len(mapped)):
        own, outer, whole = row_of(mapped, member), row_of(inner, member), row_of(out, member)
        if width == size and 2 <= size <= 3:
            # With its size known, LLVM unrolls every loop; a literal would be compiled twice.
            if size == 2:
                _unrolled(own, outer, whole, bent, np.int64(2), added)
            else:
                _unrolled(own, outer, whole, bent, np.int64(3), added)
            continue
        for k in range(length):
            whole[k] = own[width + k] if added else 0.0
        whole[0] += outer[0]
        for p in range(width):
            first, weight = width + length * (p + 1), outer[1 + p]
            for k in range(1, length):
                whole[k] += weight * own[first + k]
            for j in range(size):
                bent[j] = 0.0
            for q in range(width):
                curvature = outer[1 + width * (p + 1) + q]
                for j in range(size):
                    bent[j] += curvature * own[width + length * (q + 1) + 1 + j]
            for i in range(size):
                slope = own[first + 1 + i]
                for j in range(size):
                    whole[1 + size * (i + 1) + j] += slope * bent[j]


@inlined
def _unrolled(
    own: Doubles,
    outer: Doubles,
    whole: Doubles,
    bent: Doubles,
    size: int | np.int64,
    added: bool | np.bool_,
) -> None:
    """The same for the usual sizes, with each sum kept in a register."""
    length = 1 + size + size * size
    for p in range(size):
        for j in range(size):
            total = 0.0
            for q in range(size):
                total += outer[1 + size * (p + 1) + q] * own[size + length * (q + 1) + 1 + j]
            bent[p * size + j] = total
    whole[0] = outer[0] + (own[size] if added else 0.0)
    for i in range(-1, size):
        for j in range(size if i < 0 else i + 1):
            k = 1 + size * (i + 1) + j
            total = own[size + k] if added else 0.0
            for p in range(size):
                total += outer[1 + p] * own[size + length * (p + 1) + k]
                total += (
                    own[size + length * (p + 1) + 1 + i] * bent[p * size + j] if i >= 0 else 0.0
                )
            whole[k] = whole[k if i < 0 else 1 + size * (j + 1) + i] = total
