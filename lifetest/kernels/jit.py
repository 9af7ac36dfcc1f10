"""numba's decorators, with a disk cache wherever one can be written."""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature
from numba.core.typing import Signature

# Counting references takes most of numba's compiling, and only code that allocates needs it.
_LEAN = {"error_model": "numpy", "_nrt": False}


class _Cache(FunctionCache):
    """Compiles again where numba's own cache would stop at a damaged file."""

    def __init__(self, function: Callable[..., object], allocates: bool) -> None:
        super().__init__(function)
        self.allocates = allocates

    def load_overload(self, sig: Signature, target_context: object) -> object:
        try:
            # numba would first import all that it can compile, which loading has no use for.
            if self.allocates:
                rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
            # Two processes that compile at once may each store its own types under one name.
            return found if found and found.signature.args == normalize_signature(sig)[0] else None
        except Exception:  # A broken pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None


def _cached[C](compiled: C, function: Callable[..., object], allocates: bool = False) -> C:
    with suppress(RuntimeError):  # No folder can be written; the only loss is time.
        vars(compiled)["_cache"] = _Cache(function, allocates)
    vars(compiled)["compile"] = _uninterrupted(cast(Any, compiled).compile)
    return compiled


def _uninterrupted[**P, T](compile_: Callable[P, T]) -> Callable[P, T]:
    """Ctrl-C waits for the end: inside LLVM it would be lost, and leave the function broken."""

    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        usual, heard = signal.getsignal(signal.SIGINT), []
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            return compile_(*args, **kwargs)
        signal.signal(signal.SIGINT, lambda *details: heard.append(details))
        try:
            return compile_(*args, **kwargs)
        finally:
            signal.signal(signal.SIGINT, usual)
            if heard:
                usual(*heard[0])

    return guarded


def jit[F: Callable[..., object]](function: F, allocates: bool = True) -> F:
    """Compile on first use. Division by zero gives infinity, as in NumPy."""
    options = _LEAN | {"_nrt": allocates}
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    return cast(F, _cached(compiled, function, allocates))


def lean_jit[F: Callable[..., object]](function: F) -> F:
    """`jit` for a function that makes no array."""
    return jit(function, allocates=False)


def inlined[F: Callable[..., object]](function: F) -> F:
    """A part of a `jit` function, which makes no array."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options, **_LEAN)(function))


def expanded[F: Callable[..., object]](function: F) -> F:
    """Like `inlined`, but pasted into its caller, so that it can return a view or stack memory."""
    return cast(F, numba.njit(inline="always", **_LEAN)(function))


def callback(signature: Signature | str, function: Callable[..., object]) -> CFunc:
    """Compile now, as a C function."""
    compiled = _cached(CFunc(function, normalize_signature(signature), {}, dict(_LEAN)), function)
    compiled.compile()
    return compiled
