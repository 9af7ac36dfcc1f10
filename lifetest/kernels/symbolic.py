"""PyTensor, imported when a graph is first made.

A fit whose kernels are all on disk makes none, and the import would take as long as the fit.
"""

import importlib
import sys
from typing import TYPE_CHECKING


class _Deferred:
    """Stands for a module, which it imports when an attribute is first read."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # Tools that only look a module over must not import it.
            raise AttributeError(name)
        attribute = getattr(importlib.import_module(self._module), name)
        setattr(self, name, attribute)
        return attribute


if TYPE_CHECKING:
    import pytensor
    import pytensor.tensor as pt
else:
    pytensor = _Deferred("pytensor")
    pt = _Deferred("pytensor.tensor")

__all__ = ["is_tensor", "pt", "pytensor"]


def is_tensor(value: object) -> bool:
    """Whether a value is a PyTensor variable. Asking does not import PyTensor."""
    return "pytensor" in sys.modules and isinstance(value, pytensor.graph.Variable)
