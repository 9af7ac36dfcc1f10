"""Addresses of the special functions that kernels call one lane at a time."""

import ctypes
import re
from functools import cache

import llvmlite.binding as llvm
from numba.core.ccallback import CFunc

from lifetest.kernels.emit import EXTERNAL_PREFIX
from lifetest.kernels.jit import callback
from lifetest.kernels.special import FUNCTIONS
from lifetest.kernels.steps import C_LIBRARY, CannotEmit

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def register(name: str) -> None:
    """Make the function ``name`` known to the linker."""
    llvm.add_symbol(EXTERNAL_PREFIX + name, _address(name))


def _address(name: str) -> int:
    if name in FUNCTIONS:
        return _compiled(name).address
    if not (address := (name not in C_LIBRARY and _in_scipy(name)) or llvm.address_of_symbol(name)):
        raise CannotEmit(name)
    return address


def _in_scipy(name: str) -> int:
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            signature = LowLevelCallable(capsule).signature
            if re.fullmatch(r"double \((double, )+int __pyx_skip_dispatch\)", signature):
                # Cython's last argument, a dispatch flag, is not read by these functions.
                return _capsule_pointer(capsule, signature.encode())
    return 0


@cache
def _compiled(name: str) -> CFunc:
    return callback("float64(float64)", FUNCTIONS[name])
