"""Compiles numba loops and C functions in a helper process, on first use and after an upgrade.

numba and LLVM each compile one function at a time in a process. So while this one builds kernels,
the helper compiles loops into numba's cache on disk, from which they are then loaded.
"""

import atexit
import subprocess
import sys
import threading
from contextlib import suppress

from lifetest.kernels import store
from lifetest.support.helper_process import start_helper, stop_helper
from lifetest.support.parallel import core_count

_HELPER_MODULE = "lifetest.kernels.ahead_helper"


class _Compiler:
    """The helper, and the loops that it has yet to finish, by their full names and in order."""

    def __init__(self) -> None:
        self.helper: subprocess.Popen[bytes] | None = None
        self.pending: list[str] = []
        self.lock = threading.Lock()


_COMPILER = _Compiler()


def compile_ahead(loops: list[str]) -> bool:
    """Begin to compile those of some loops that have never been compiled, if a core is free.

    A loop's arguments must be annotated as `array_types.numba_type` understands. A function that
    has no numba decorator is compiled as a C function. This starts at most one helper in a
    process, and returns whether it did so now.
    """
    with _COMPILER.lock:
        missing = [loop for loop in loops if store.read(_marker(loop)) is None]
        if _COMPILER.helper or not missing or core_count() < 2:
            return False
        # They are short or mostly call kernels, so they lose little by being optimised less.
        helper = start_helper(_HELPER_MODULE, "serve", NUMBA_OPT="1", NUMBA_LOOP_VECTORIZE="0")
        if helper is None or helper.stdin is None:
            return False
        atexit.register(stop_helper, helper)
        _COMPILER.helper = helper
        with suppress(OSError), helper.stdin:
            helper.stdin.write(" ".join(missing).encode())
            _COMPILER.pending = missing
        return True


def wait_for(loop: str) -> bool:
    """Wait until the helper has finished a loop, or has ended. Return False if it was not asked."""
    with _COMPILER.lock:
        was_asked = loop in _COMPILER.pending
        while loop in _COMPILER.pending:
            assert _COMPILER.helper and _COMPILER.helper.stdout
            # This returns at once if the helper has ended, and the loop is then compiled here.
            _COMPILER.helper.stdout.read(1)
            _COMPILER.pending.pop(0)
    return was_asked


def is_compiling() -> bool:
    """Whether the helper is still at work."""
    return _COMPILER.helper is not None and _COMPILER.helper.poll() is None


def mark_compiled(loop: str) -> None:
    """Record that a loop is in numba's cache, which cannot be asked without importing numba."""
    store.write(_marker(loop), b"")


def _marker(loop: str) -> str:
    return repr(("compiled", loop, store.source_digest(), sys.prefix))
