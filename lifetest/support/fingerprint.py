"""Tells whether a user's function is the one that some stored results came from."""

import hashlib
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np


def fingerprint(function: object) -> str:
    """Return a digest of a function's code, and of the values and functions it reads by name.

    Stored posteriors and studies hold this digest, so what it covers cannot change.
    """
    home_module = getattr(getattr(function, "func", function), "__module__", None)
    description = repr([*_parts(function, home_module, set())])
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def _parts(value: object, home_module: str | None, seen: set[int]) -> Iterator[object]:
    """Yield plain descriptions of a value and its contents; ``seen`` has the enclosing ids."""
    if isinstance(value, str | bytes | int | float | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield value.tolist()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif id(value) not in seen:
        yield getattr(value, "__qualname__", type(value).__name__).rpartition(".")[2]
        for part in _inside(value, home_module):
            yield from _parts(part, home_module, seen | {id(value)})


def _inside(value: object, home_module: str | None) -> list[object]:
    """Return what a value contains. Only the functions of ``home_module`` are opened."""
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    if isinstance(value, list | tuple):
        return [*value]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType) and value.__module__ == home_module:
        cells = closure_values(value)
        globals_read = [
            value.__globals__[name]
            for name in names_in(value.__code__)
            if name in value.__globals__
        ]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, globals_read]
    if isinstance(value, types.ModuleType | type | types.FunctionType):
        return []
    text = repr(value)
    # An address would differ from one run to the next.
    return [] if " at 0x" in text else [text]


def closure_values(function: types.FunctionType) -> list[object]:
    """Return the values that a function has captured from the scopes around it."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It has no value yet.
            values.append(cell.cell_contents)
    return values


def names_in(code: types.CodeType) -> list[str]:
    """Return the global names and attributes that some code, or code within it, uses."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += names_in(constant)
    return names
