"""A digest of what a user's function reads, through attributes and other modules too.

`fingerprint` does a shallower walk, which cannot change because stored files hold its digest.
Neither sees what a function reads from a file.
"""

import dis
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path

import numpy as np
import pandas as pd

from lifetest.support.fingerprint import closure_values, names_in

_LIBRARY_FOLDERS = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
    Path(__file__).parent.parent,
)


def digest_of_values_read(function: object) -> str:
    """Return a digest of a function's code, and of all of the user's that it can reach."""
    digest = hashlib.sha256()
    for part in _parts(function, frozenset(), {}):
        digest.update(f"{part!r}\n".encode())
    return digest.hexdigest()[:16]


def _parts(value: object, names: frozenset[str], seen: dict[object, object]) -> Iterator[object]:
    """Yield plain descriptions of a value and its contents; ``names`` are those that code uses."""
    if isinstance(value, str | bytes | int | float | np.generic | None):
        yield value
        return
    if isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
        return
    # Another function may read other attributes of the same module.
    key = (id(value), names if isinstance(value, types.ModuleType) else None)
    if key in seen:
        return
    seen[key] = value  # Holding it keeps its id from being used again.
    yield getattr(value, "__name__", type(value).__name__)
    if isinstance(value, types.FunctionType):
        names = frozenset(names_in(value.__code__))
    contents = _contents(value, names)
    yield len(contents)
    for content in contents:
        yield from _parts(content, names, seen)


def _contents(value: object, names: frozenset[str]) -> list[object]:
    """Return the values inside a value that its digest must cover."""
    if isinstance(value, pd.DataFrame):
        return [value.to_csv()]
    if isinstance(value, pd.Series | pd.Index):
        return [value.to_frame()]
    if isinstance(value, np.ndarray):
        return [repr(value.tolist())]
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType | type | types.FunctionType):
        return _of_definition(value, names) if _is_users(value) else []
    return _of_instance(value)


def _of_definition(
    value: types.ModuleType | type | types.FunctionType, names: frozenset[str]
) -> list[object]:
    """Return the values on which the behaviour of a user's module, class or function depends.

    For a module these are its attributes among ``names``, the names that the code uses. For a class
    they are its members and bases. For a function they are its code, defaults, closure, the globals
    among ``names`` and what it imports.
    """
    if isinstance(value, types.ModuleType):
        namespace = vars(value)
        return [{name: namespace[name] for name in sorted(names & namespace.keys())}]
    if isinstance(value, type):
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc")) or name in ("__call__", "__init__")
        }
        return [members, value.__bases__]
    closed_over = closure_values(value)
    globals_read = [value.__globals__.get(name) for name in sorted(names)]
    defaults = [value.__defaults__, value.__kwdefaults__]
    return [value.__code__, defaults, closed_over, globals_read, _imported_inside(value.__code__)]


def _imported_inside(code: types.CodeType) -> list[bytes]:
    """Return the source of the user's modules that a function imports, without importing them."""
    sources = []
    for instruction in dis.get_instructions(code):
        if instruction.opname != "IMPORT_NAME" or not instruction.argval:
            continue
        spec = PathFinder.find_spec(instruction.argval.partition(".")[0])
        if spec and spec.origin and not _is_in_a_library(spec.origin):
            file = Path(spec.origin)
            files = sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]
            sources += [source.read_bytes() for source in files]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            sources += _imported_inside(constant)
    return sources


def _of_instance(value: object) -> list[object]:
    """Return the contents of an object that is no container, function, class or module."""
    attributes = dict(getattr(value, "__dict__", {}))
    if "__wrapped__" in attributes and not _is_users(type(value)):  # As by functools.cache
        return [attributes["__wrapped__"]]
    if _is_users(type(value)) or isinstance(value, types.SimpleNamespace):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return [type(value), attributes, slots]
    # A library's object may keep caches, so it is known by what it shows or, failing that, by its
    # public attributes.
    if " at 0x" not in (text := repr(value)):
        return [text]
    return [{name: attribute for name, attribute in attributes.items() if not name.startswith("_")}]


def _is_users(definition: types.ModuleType | type | types.FunctionType) -> bool:
    """Whether a definition is from a script, a notebook or a module outside the libraries."""
    is_module = isinstance(definition, types.ModuleType)
    name = definition.__name__ if is_module else definition.__module__
    if name == "__main__":
        return True
    if str(name).partition(".")[0] in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is None or not _is_in_a_library(file)


def _is_in_a_library(file: str) -> bool:
    return any(map(Path(file).is_relative_to, _LIBRARY_FOLDERS))
