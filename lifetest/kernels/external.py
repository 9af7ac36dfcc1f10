"""Addresses of the special functions that kernels call one lane at a time."""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from scipy import LowLevelCallable
from scipy.special import cython_special

from lifetest.errors import InputError
from lifetest.kernels.emit import EXTERNAL_PREFIX

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def register(name: str) -> None:
    """Make the function ``name`` known to the linker."""
    llvm.add_symbol(EXTERNAL_PREFIX + name, _address(name))


def _address(name: str) -> int:
    if name == "trigamma":
        return _trigamma().address
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            signature = LowLevelCallable(capsule).signature
            if signature.startswith("double (double") and not any(
                word in signature for word in ("complex", "long", "*")
            ):
                # Cython's last argument, a dispatch flag, is not read by these functions.
                return _capsule_pointer(capsule, signature.encode())
    address = llvm.address_of_symbol(name)
    if not address:
        raise InputError(f"lifetest cannot compile the function {name}; write it another way.")
    return address


@cache
def _trigamma() -> Any:
    # SciPy exports no C version, and second derivatives of gamma functions need it.
    from numba import cfunc

    @cfunc("float64(float64)", cache=True, error_model="numpy")
    def trigamma(x: float) -> float:
        total = 0.0
        for _ in range(20):
            total += 1 / (x * x)
            x += 1
        inverse = 1 / (x * x)
        series = 1 / 6 - inverse * (1 / 30 - inverse * (1 / 42 - inverse / 30))
        return total + (1 + 0.5 / x + inverse * series) / x

    return trigamma
