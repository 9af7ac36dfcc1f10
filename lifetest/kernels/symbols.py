"""The symbols that an object file needs from outside.

LLVM ends the whole process when it cannot find one, so they are checked before loading.
"""

import struct

_ELF_SYMBOL_TABLE, _MACH_SYMBOL_TABLE = 2, 2


def undefined_symbols(code: bytes) -> set[str]:
    """For 64-bit ELF, which LLVM's loader also uses on Windows, and Mach-O."""
    if code.startswith(b"\x7fELF\x02\x01"):
        return _in_elf(code)
    if code.startswith(b"\xcf\xfa\xed\xfe"):
        return _in_mach(code)
    raise OSError("the object file has an unknown format")


def _in_elf(code: bytes) -> set[str]:
    start, size, count = struct.unpack_from("<40xQ10xHH", code)
    sections = [struct.unpack_from("<4xI16xQQI", code, start + k * size) for k in range(count)]
    return {
        _text(code, sections[link][1] + name)
        for kind, offset, length, link in sections
        if kind == _ELF_SYMBOL_TABLE
        for name, section in struct.iter_unpack("<I2xH16x", code[offset : offset + length])
        if name and not section
    } - {"_GLOBAL_OFFSET_TABLE_"}


def _in_mach(code: bytes) -> set[str]:
    offset, names = 32, set()
    for _ in range(struct.unpack_from("<16xI", code)[0]):
        kind, length = struct.unpack_from("<II", code, offset)
        if kind == _MACH_SYMBOL_TABLE:
            start, count, strings = struct.unpack_from("<8xIII", code, offset)
            for name, section in struct.iter_unpack("<IxB10x", code[start : start + 16 * count]):
                if not section:
                    names.add(_text(code, strings + name).removeprefix("_"))
        offset += length
    return names


def _text(code: bytes, start: int) -> str:
    return code[start : code.index(b"\0", start)].decode()
