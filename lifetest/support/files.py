"""Writing a file so that it is either whole or absent."""

import itertools
import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lifetest.errors import InputError
from lifetest.support.processes import has_ended

# A partial file names the machine and process that write it, so that an orphan can be told.
_PARTIAL = re.compile(r"\.(?:(?P<host>[0-9a-f]{8})-(?P<process>\d+)-)?[0-9a-f]{32}\.partial")
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_DAY = 86_400
# The seconds before each try at replacing a file, which a virus scanner may hold for a moment.
_PAUSES = (0, 0.05, 0.2)


@contextmanager
def write_atomically(path: str | os.PathLike[str], durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` once the block has finished.

    A file that is replaced keeps its permissions, and a link to it stays a link. If it cannot be
    replaced, as on Windows while it is open, the new file is kept beside it, and an error says so.
    """
    target = Path(os.path.realpath(check_writable(path)))
    partial = target.with_name(f".{_HOST}-{os.getpid()}-{uuid.uuid4().hex}.partial")
    if durable:
        _remove_orphans(target.parent)
    try:
        if replacing := target.exists():
            partial.touch(0o600)
        yield partial
        if durable:
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
        if replacing:
            with suppress(OSError):  # It has gone since, or the file system has no modes.
                shutil.copymode(target, partial)
        if durable:
            _replace_or_keep(partial, target)
        else:
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _replace_or_keep(partial: Path, target: Path) -> None:
    """Move a finished file to its place or, failing that, to a free name beside it and raise."""
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            partial.replace(target)
            return
        except OSError as error:
            refusal = error
    names = (f"{target.stem} ({number}){target.suffix}" for number in itertools.count(2))
    spare = next(path for path in map(target.with_name, names) if not path.exists())
    partial.rename(spare)
    raise type(refusal)(
        f"Cannot replace {target} ({refusal.strerror}); it may be open in another program. The new "
        f"file was saved as {spare.name}, in the same folder."
    ) from refusal


def _remove_orphans(folder: Path) -> None:
    """Delete the partial files whose writer has ended, or that are over a day old."""
    for path in folder.glob(".*.partial"):
        if match := _PARTIAL.fullmatch(path.name):
            with suppress(OSError):
                ended = match["host"] == _HOST and has_ended(int(match["process"]))
                if ended or time.time() - path.stat().st_mtime > _DAY:
                    path.unlink()


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot become a file, before any work is spent on it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {target}: it is a device or a pipe. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    folder = Path(os.path.realpath(target)).parent
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write {target}: no file may be made in {folder}.")
    return target
