"""numba's decorators, with a disk cache wherever one can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import cast

import numba
from numba.core.ccallback import CFunc
from numba.core.typing import Signature


def jit[F: Callable[..., object]](function: F) -> F:
    """Compile on first use. Division by zero gives infinity, as in NumPy."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # No folder can be written; the only loss is time.
        compiled.enable_caching()
    return cast(F, compiled)


def inlined[F: Callable[..., object]](function: F) -> F:
    """A part of a `jit` function."""
    return cast(F, numba.njit(error_model="numpy", inline="always")(function))


def callback(signature: Signature | str, function: Callable[..., object]) -> CFunc:
    """Compile now, as a C function."""
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.cfunc(signature, error_model="numpy")(function)
