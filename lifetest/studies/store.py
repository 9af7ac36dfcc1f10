"""A study's finished chunks on disk.

This is a stored format: a change here, or to how a seed becomes a chunk, needs a new
`FORMAT_VERSION` and a migration.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lifetest.errors import InputError, warn
from lifetest.studies.design import VALUES_READ
from lifetest.studies.replicate import Chunk, Key
from lifetest.support.files import write_atomically

FORMAT_VERSION = 1


class Store:
    """A folder holding ``study.json`` and one ``.npz`` file for each finished chunk."""

    def __init__(self, folder: Path, description: dict[str, Any]) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a folder for the study's chunks.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        manifest = folder / "study.json"
        if manifest.exists():
            _check_same_study(manifest, description)
        elif any(folder.glob("cell*-chunk*.npz")):
            raise InputError(f"{folder} holds chunks but no study.json; use a new folder.")
        else:
            with write_atomically(manifest) as partial:
                content = {"format": FORMAT_VERSION, "study": description}
                partial.write_text(json.dumps(content, indent=1), encoding="utf-8")

    def has(self, cell: int, chunk: int) -> bool:
        """Return whether a chunk is on disk and readable. Warn if it is damaged."""
        if not self._path(cell, chunk).exists():
            return False
        try:
            self.read(cell, chunk)
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            warn(f"{self._path(cell, chunk)} is damaged; that chunk will be run again.")
            return False
        return True

    def read(self, cell: int, chunk: int) -> Chunk:
        """Load a finished chunk."""
        with self._path(cell, chunk).open("rb") as file, np.load(file) as stored:
            header = json.loads(str(stored["header"]))
            return Chunk(
                [Key(*key) for key in header["keys"]],
                stored["values"],
                header["improper"],
                header.get("errors", {}),
            )

    def write(self, cell: int, chunk: int, result: Chunk) -> None:
        """Save a finished chunk atomically, so that an interruption leaves no partial file."""
        header = {"format": FORMAT_VERSION, "keys": result.keys, "improper": result.improper}
        if result.errors:
            header["errors"] = result.errors
        with write_atomically(self._path(cell, chunk)) as partial, partial.open("wb") as file:
            np.savez(file, header=json.dumps(header), values=result.values)

    def _path(self, cell: int, chunk: int) -> Path:
        return self.folder / f"cell{cell}-chunk{chunk}.npz"


def _check_same_study(manifest: Path, description: dict[str, Any]) -> None:
    """Raise InputError unless a folder's manifest describes the study that is to resume there."""
    try:
        stored = json.loads(manifest.read_text(encoding="utf-8"))
        newer = stored["format"] > FORMAT_VERSION
        changed = []
        if not newer:
            changed = [
                key for key, value in description.items() if stored["study"].get(key) != value
            ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{manifest} is damaged; use a new folder.") from None
    if newer:
        raise InputError(
            f"{manifest} has format version {stored['format']}, newer than this lifetest reads "
            f"(up to {FORMAT_VERSION}). Upgrade lifetest."
        )
    if changed == [VALUES_READ] and VALUES_READ not in stored["study"]:
        warn(
            f"{manifest.parent} is from an earlier lifetest, which did not record the attributes "
            "that your functions read. If any has changed, use a new folder."
        )
    elif changed:
        raise InputError(
            f"{manifest.parent} holds a different study (changed: {', '.join(changed)}), so it "
            "cannot be resumed. Undo the change, or use a new folder."
        )
