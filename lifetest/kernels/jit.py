"""numba's decorators, with a disk cache wherever one can be written."""

import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FrameType
from typing import cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.core.typing import Signature

from lifetest.kernels import ahead
from lifetest.kernels.array_types import signature_of
from lifetest.kernels.store import source_digest, verified, with_checksum

type Compiled = Dispatcher | CFunc

# Counting references takes most of numba's compiling, and only code that allocates needs it.
_LEAN = {"error_model": "numpy", "_nrt": False}


class _CheckedFiles(IndexDataCacheFile):
    """numba's cache files, with checksums. Damaged machine code would crash Python when loaded."""

    def save(self, key: object, data: object) -> None:
        super().save(key, with_checksum(dumps(data)))

    def load(self, key: object) -> object:
        """Return what was saved under a key, or None if it is absent or damaged."""
        content = verified(super().load(key) or b"")
        return None if content is None else pickle.loads(content)


class _Cache(FunctionCache):
    """numba's disk cache, made safe from upgrades, damaged files and full disks.

    numba stamps code with the file of its function alone, though it holds the code of every helper
    and the value of every constant. So here the stamp covers the package's whole source too.
    """

    def __init__(self, function: Callable[..., object], allocates: bool) -> None:
        super().__init__(function)
        self.allocates = allocates
        self.loop = f"{function.__module__}.{function.__qualname__}"
        stamp = self._impl.locator.get_source_stamp(), source_digest()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Signature, data: object) -> None:
        """Store compiled code, if there is room. Without a cache the only loss is time."""
        with suppress(OSError):
            super().save_overload(sig, data)
            ahead.mark_compiled(self.loop)

    def load_overload(self, sig: Signature, target_context: object) -> object:
        """Return the cached code for these argument types, or None to have it compiled."""
        overload = self._stored(sig, target_context)
        if overload is None and ahead.wait_for(self.loop):
            return self._stored(sig, target_context)
        return overload

    def _stored(self, sig: Signature, target_context: object) -> object:
        """Return the code that is on disk now for these argument types, or None."""
        try:
            # numba would first import all that it can compile, which loading has no use for.
            if self.allocates:
                rtsys.initialize(target_context)
            overload = self._load_overload(sig, target_context)
            # Two processes that compile at once may each store its own types under one name.
            if overload and overload.signature.args == normalize_signature(sig)[0]:
                return overload
            return None
        except Exception:  # A broken pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None


def _cached(
    compiled: Compiled, function: Callable[..., object], allocates: bool = False
) -> Compiled:
    """Give a numba function our disk cache, and shield its compiling from Ctrl-C."""
    with suppress(RuntimeError):  # No folder can be written; the only loss is time.
        compiled._cache = _Cache(function, allocates)  # noqa: SLF001
    compiled.compile = _uninterrupted(compiled.compile)
    return compiled


def _uninterrupted[**P, T](compile_: Callable[P, T]) -> Callable[P, T]:
    """Wrap a compiler so that Ctrl-C takes effect only when it has finished.

    Inside LLVM the interrupt would be lost, and leave the function broken. A second Ctrl-C does
    not wait.
    """

    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        handler = signal.getsignal(signal.SIGINT)
        interrupts = []
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            return compile_(*args, **kwargs)

        def defer(number: int, frame: FrameType | None) -> None:
            interrupts.append((number, frame))
            signal.signal(signal.SIGINT, handler)

        signal.signal(signal.SIGINT, defer)
        try:
            return compile_(*args, **kwargs)
        finally:
            signal.signal(signal.SIGINT, handler)
            if interrupts:
                handler(*interrupts[0])

    return guarded


def jit[F: Callable[..., object]](function: F, allocates: bool = True, nogil: bool = True) -> F:
    """Compile on first use. Division by zero gives infinity, as in NumPy."""
    options = _LEAN | {"_nrt": allocates}
    compiled = numba.njit(nogil=nogil, no_cfunc_wrapper=True, **options)(function)
    return cast(F, _cached(compiled, function, allocates))


def lean_jit[F: Callable[..., object]](function: F) -> F:
    """Compile on first use, without reference counts, a function that allocates no array."""
    return jit(function, allocates=False)


def brief_jit[F: Callable[..., object]](function: F) -> F:
    """Compile as `lean_jit` does a function that is too brief to be worth releasing the GIL for.

    When another thread is waiting, handing the GIL over and back takes tens of microseconds.
    """
    return jit(function, allocates=False, nogil=False)


def inlined[F: Callable[..., object]](function: F) -> F:
    """Compile a helper that LLVM inlines into its numba callers. It must allocate no array."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options, **_LEAN)(function))


def expanded[F: Callable[..., object]](function: F) -> F:
    """Paste a helper into its numba callers, so that it can return a view or stack memory."""
    return cast(F, numba.njit(inline="always", **_LEAN)(function))


@cache
def c_function(function: Callable[..., object]) -> CFunc:
    """Compile a function now, as a C function with the types in its annotations."""
    signature = normalize_signature(signature_of(function))
    compiled = _cached(CFunc(function, signature, {}, dict(_LEAN)), function)
    compiled.compile()
    return compiled
