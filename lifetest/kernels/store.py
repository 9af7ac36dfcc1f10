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
# The length of the SHA-256 digest that opens each file.
_CHECKSUM_BYTES = 32
_writes = itertools.count()


def folder() -> Path:
    """Return the folder of the kernel cache."""
    return Path(usual_cache_folder() or pytensor.config.base_compiledir) / "lifetest"


@cache
def source_digest(part: str = "") -> str:
    """Return a hash of the source of the package, or of its folder ``part``.

    Any module may build a graph, so a change in any must give kernels new names.
    """
    digest = hashlib.sha256()
    for source in sorted((Path(__file__).parents[1] / part).rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes())
    return digest.hexdigest()


# Taken at import, since a session that outlives an upgrade goes on running the source that it read.
source_digest()
source_digest("kernels")


def with_checksum(content: bytes) -> bytes:
    """Return content after its checksum."""
    return hashlib.sha256(content).digest() + content


def verified(stored: bytes) -> bytes | None:
    """Return the content that `with_checksum` was given, or None if it has been damaged."""
    checksum = stored[:_CHECKSUM_BYTES]
    content = stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def read(name: str) -> bytes | None:
    """Return the content stored under a name, or None if it is absent or fails its checksum."""
    path = _path(name)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()
    return verified(stored)


def write(name: str, content: bytes) -> None:
    """Store content after its checksum, if possible. Without a cache the only loss is time."""
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        with write_atomically(_path(name), durable=False) as partial:
            partial.write_bytes(with_checksum(content))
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
