"""The built-in families, as ``lifetest/__init__.pyi`` lists them. Naming one imports nothing."""

import importlib
import re
from typing import TYPE_CHECKING, Any

from lifetest.errors import InputError
from lifetest.support.listing import exported

if TYPE_CHECKING:
    from lifetest.models.families.family import Family

# The module of each family's class. Lower-case exports, such as `mixture`, are functions.
_MODULES = {
    name: module for name, module in exported("models.families").items() if name[0].isupper()
}
_USUAL = (
    *("Exponential", "ExponentiatedWeibull", "InverseWeibull", "LogLogistic", "LogNormal"),
    *("ModifiedWeibull", "Weibull", "WeibullExponential", "WeibullExtension", "WeibullGamma"),
)
# As the command line spells them.
FAMILY_NAMES = tuple(module.rpartition(".")[2].replace("_", "-") for module in _MODULES.values())


def built_in() -> "tuple[type[Family], ...]":
    """Return every built-in family."""
    return tuple(map(family_named, _MODULES))


def usual_families() -> "tuple[type[Family], ...]":
    """Return the families that are ranked by default.

    Programs rely on the list, so no new family joins it.
    """
    return tuple(map(family_named, _USUAL))


def spelled(text: object) -> str:
    """Return the standard spelling of a family's name, given in any case and hyphenation.

    For example, "shifted-log-normal" becomes "shifted(LogNormal)"; a "+" joins a mixture's parts.
    """
    if "+" in str(text):
        return "+".join(map(spelled, str(text).split("+")))
    if wrapped := re.fullmatch(r"(?i)(shifted|defective)[-_ (]+(.+?)\)*", str(text).strip()):
        return f"{wrapped[1].lower()}({spelled(wrapped[2])})"
    for name in _MODULES:
        if re.sub(r"[-_ ]", "", str(text)).lower() == name.lower():
            return name
    raise InputError(
        f"There is no family {text!r}; choose from {', '.join(FAMILY_NAMES)}, "
        "one of those after shifted- or defective-, or a mixture such as weibull+weibull."
    )


def family_named(text: object) -> "type[Family]":
    """Return the built-in family, or the shifted, defective or mixed one, that a text names."""
    parts = spelled(text).split("+")
    if len(parts) > 1:
        return _public("mixture")(*map(family_named, parts))
    name, _, inner = parts[0].partition("(")
    if inner:
        return _public(name)(family_named(inner[:-1]))
    return _public(name)


def _public(name: str) -> Any:
    """Import and return a public family, or a function that builds families."""
    return getattr(importlib.import_module(exported("models.families")[name]), name)
