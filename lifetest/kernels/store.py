"""Compiled kernels on disk, under names that hold all that they depend on."""

import hashlib
import itertools
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from lifetest.kernels.symbolic import pytensor
from lifetest.support.caches import usual_cache_folder
from lifetest.support.files import write_atomically

# Room for some thousands of kernels.
MAX_BYTES = 200_000_000
_WRITES_BETWEEN_SWEEPS = 100
_writes = itertools.count()


def folder() -> Path:
    return Path(usual_cache_folder() or pytensor.config.base_compiledir) / "lifetest"


@cache
def source_digest(part: str = "") -> str:
    """Of every module of the package, or of one of its folders. Any of them may build a graph."""
    digest = hashlib.sha256()
    for source in sorted((Path(__file__).parents[1] / part).rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def read(name: str) -> bytes | None:
    """What was stored, unless it is absent or damaged."""
    path = _path(name)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write(name: str, content: bytes) -> None:
    """Store if possible; without a cache the only loss is time."""
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        with write_atomically(_path(name), durable=False) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
        if next(_writes) % _WRITES_BETWEEN_SWEEPS == 0:
            sweep()


def sweep() -> None:
    """Delete the kernels that were used longest ago, until the rest fit."""
    entries = sorted(os.scandir(folder()), key=lambda entry: -entry.stat().st_mtime)
    sizes = itertools.accumulate(entry.stat().st_size for entry in entries)
    for entry, total in zip(entries, sizes, strict=True):
        if total > MAX_BYTES:
            Path(entry.path).unlink(missing_ok=True)


def _path(name: str) -> Path:
    return folder() / hashlib.sha256(name.encode()).hexdigest()
