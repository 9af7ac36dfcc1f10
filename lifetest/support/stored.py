"""Things that a file holds as plain values, under tags that never change."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

from lifetest.errors import InputError

_TAGGED: dict[str, "type[Stored]"] = {}


class Stored:
    """A base for dataclasses that are saved in files.

    A file names the class by ``tag`` and its fields by ``stored_as``, so neither may ever change.
    """

    tag: ClassVar[str]
    stored_as: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "tag" in vars(cls):
            _TAGGED[cls.tag] = cls

    def stored(self) -> dict[str, object]:
        """Return the fields by their stored names, each a plain value or `Stored` in turn."""
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return dict(zip(self.stored_as, values, strict=True))

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: Any) -> "Stored":
        """Rebuild an instance from its stored fields. ``rows`` are those of the file's data."""
        return cls(*(decode(parts[key], rows) for key in cls.stored_as if key in parts))


def encode(value: object) -> object:
    """Convert a `Stored` object, or a list of them, to plain values for JSON."""
    if isinstance(value, Stored):
        return {"type": value.tag} | {key: encode(part) for key, part in value.stored().items()}
    if isinstance(value, list):
        return [encode(element) for element in value]
    return value


def decode(value: Any, rows: object) -> Any:
    """Rebuild the object that `encode` described. ``rows`` are those of the file's data."""
    if not isinstance(value, Mapping):
        return value
    if value["type"] not in _TAGGED:
        raise InputError(f"This file needs {value['type']!r}; import the module that defines it.")
    return _TAGGED[value["type"]].restored(value, rows)
