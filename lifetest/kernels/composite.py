"""Kernels written in numba around other kernels, for sizes that must not enter a graph."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from lifetest.kernels.jit import callback
from lifetest.kernels.kernel import Kernel, Sizes

# `emit.SIGNATURE`, with addresses as integers.
_SIGNATURE = types.void(*[types.int64] * 11)


@cache
def _compiled(function: Callable[..., None]) -> CFunc:
    return callback(_SIGNATURE, function)


class Composite(Kernel):
    """``function`` is handed the address of ``job``, with an address in place of each array."""

    def __init__(
        self, sizes: Sizes, function: Callable[..., None], job: Sequence[int | np.ndarray]
    ) -> None:
        numbers = [own.ctypes.data if isinstance(own, np.ndarray) else own for own in job]
        super().__init__(sizes, _compiled(function).address, numbers)
        self._closure[1], self._arrays = self.address + 16, job
