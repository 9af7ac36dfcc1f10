"""The built-in families, as ``lifetest/__init__.pyi`` lists them. Naming one imports nothing."""

import importlib
import re
from pathlib import Path
from typing import TYPE_CHECKING

from lifetest.errors import InputError

if TYPE_CHECKING:
    from lifetest.models.family import Family

_STUB = (Path(__file__).parents[1] / "__init__.pyi").read_text(encoding="utf-8")
_MODULES = {name: own for own, name in re.findall(r"\.models\.families\.(\w+) import (\w+)", _STUB)}
# As the command line spells them.
FAMILY_NAMES = tuple(module.replace("_", "-") for module in _MODULES.values())


def built_in() -> "tuple[type[Family], ...]":
    """Every built-in family."""
    return tuple(map(family_named, _MODULES))


def spelled(text: object) -> str:
    """A built-in family's own name, from one in any case and with any hyphens."""
    if wrapped := re.fullmatch(r"(?i)(shifted|defective)[-_ (]+(.+?)\)*", str(text).strip()):
        return f"{wrapped[1].lower()}({spelled(wrapped[2])})"
    for name in _MODULES:
        if re.sub(r"[-_ ]", "", str(text)).lower() == name.lower():
            return name
    raise InputError(
        f"There is no family {text!r}; choose from {', '.join(FAMILY_NAMES)}, "
        "or one of those after shifted- or defective-."
    )


def family_named(text: object) -> "type[Family]":
    """A built-in family by name."""
    name, _, inner = spelled(text).partition("(")
    if inner:
        wrappers = importlib.import_module("lifetest.models.wrappers")
        return getattr(wrappers, name)(family_named(inner[:-1]))
    return getattr(importlib.import_module(f"lifetest.models.families.{_MODULES[name]}"), name)
