"""Kernels written in numba around other kernels, for sizes that must not enter a graph."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from lifetest.kernels.jit import callback
from lifetest.kernels.kernel import NO_CONSTANTS, NO_ROWS, Kernel, Sizes

# `emit.SIGNATURE`, with addresses as integers.
_SIGNATURE = types.void(*[types.int64] * 10)


@cache
def _compiled(function: Callable[..., None]) -> CFunc:
    return callback(_SIGNATURE, function)


class Composite(Kernel):
    """``function`` finds the address of its job among the constants.

    A call without constants gets ``own``. ``owner`` holds all that the job points to.
    """

    def __init__(
        self, sizes: Sizes, function: Callable[..., None], own: np.ndarray, owner: object
    ) -> None:
        super().__init__(sizes, _compiled(function).address)
        self._own, self._owner = own, owner

    def __call__(
        self,
        variables: np.ndarray,
        constants: np.ndarray = NO_CONSTANTS,
        rows: np.ndarray = NO_ROWS,
        index: np.ndarray | None = None,
    ) -> np.ndarray:
        return super().__call__(variables, constants if constants.size else self._own, rows, index)
