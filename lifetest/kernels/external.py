"""The functions that kernels call from outside: their addresses, and the check that they exist.

Special functions are called one lane at a time. LLVM ends the whole process when it cannot find a
symbol, so an object file's are checked before it is loaded.
"""

import ctypes
import re
import struct
from functools import cache

import llvmlite.binding as llvm

from lifetest.kernels.emit import EXTERNAL_PREFIX
from lifetest.kernels.jit import c_function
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
    """Return the address of a special function: ours, else SciPy's, else the C library's."""
    if name in FUNCTIONS:
        return c_function(FUNCTIONS[name]).address
    scipy_address = 0 if name in C_LIBRARY else _address_in_scipy(name)
    address = scipy_address or llvm.address_of_symbol(name)
    if not address:
        raise CannotEmit(name)
    return address


def _address_in_scipy(name: str) -> int:
    """Return the address of SciPy's Cython function of doubles by this name, or 0."""
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            signature = LowLevelCallable(capsule).signature
            if re.fullmatch(r"double \((double, )+int __pyx_skip_dispatch\)", signature):
                # Cython's last argument, a dispatch flag, is not read by these functions.
                return _capsule_pointer(capsule, signature.encode())
    return 0


_ELF_SYMBOL_TABLE = 2
_MACH_SYMBOL_TABLE = 2
_MACH_HEADER_BYTES = 32
_MACH_SYMBOL_BYTES = 16


def undefined_symbols(code: bytes) -> set[str]:
    """Return the names that an object file expects the linker to supply.

    It reads 64-bit ELF, which LLVM's loader also uses on Windows, and Mach-O.
    """
    if code.startswith(b"\x7fELF\x02\x01"):
        return _undefined_in_elf(code)
    if code.startswith(b"\xcf\xfa\xed\xfe"):
        return _undefined_in_mach(code)
    raise OSError("the object file has an unknown format")


def _undefined_in_elf(code: bytes) -> set[str]:
    """Return the names in an ELF file's symbol tables that belong to no section."""
    headers_start, header_size, count = struct.unpack_from("<40xQ10xHH", code)
    # Each is a section's kind, offset and length, and the number of the section with its strings.
    sections = [
        struct.unpack_from("<4xI16xQQI", code, headers_start + k * header_size)
        for k in range(count)
    ]
    names = set()
    for kind, offset, length, string_section in sections:
        if kind != _ELF_SYMBOL_TABLE:
            continue
        for name_offset, section in struct.iter_unpack("<I2xH16x", code[offset : offset + length]):
            if name_offset and not section:
                strings_start = sections[string_section][1]
                names.add(_c_string(code, strings_start + name_offset))
    return names - {"_GLOBAL_OFFSET_TABLE_"}


def _undefined_in_mach(code: bytes) -> set[str]:
    """Return the names in a Mach-O file's symbol table that belong to no section."""
    offset = _MACH_HEADER_BYTES
    names = set()
    command_count = struct.unpack_from("<16xI", code)[0]
    for _ in range(command_count):
        kind, length = struct.unpack_from("<II", code, offset)
        if kind == _MACH_SYMBOL_TABLE:
            start, count, strings_start = struct.unpack_from("<8xIII", code, offset)
            for name_offset, section in struct.iter_unpack(
                "<IxB10x", code[start : start + _MACH_SYMBOL_BYTES * count]
            ):
                if not section:
                    names.add(_c_string(code, strings_start + name_offset).removeprefix("_"))
        offset += length
    return names


def _c_string(code: bytes, start: int) -> str:
    return code[start : code.index(b"\0", start)].decode()
