"""The modules of the public names, as ``lifetest/__init__.pyi`` lists them."""

import importlib
import re
from pathlib import Path

_STUB = (Path(__file__).parents[1] / "__init__.pyi").read_text(encoding="utf-8")


def exported(folder: str) -> dict[str, str]:
    """The module of each public name in a folder. Nothing is imported."""
    imports = re.findall(rf"from (\.{re.escape(folder)}\.\w+) import (\w+)", _STUB)
    return {name: f"lifetest{module}" for module, name in imports}


def import_all(*folders: str) -> None:
    """Import the public modules of some folders, so that their classes register their tags."""
    for folder in folders:
        for module in exported(folder).values():
            importlib.import_module(module)
