"""PyTensor, imported when a graph is first made.

A fit whose kernels are all on disk makes none, and the import would take as long as the fit.
"""

import importlib
import sys
from typing import TYPE_CHECKING


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # Tools that only look a module over must not import it.
            raise AttributeError(name)
        vars(self)[name] = found = getattr(importlib.import_module(self._module), name)
        return found


if TYPE_CHECKING:
    import pytensor
    import pytensor.tensor as pt
else:
    pytensor, pt = _Deferred("pytensor"), _Deferred("pytensor.tensor")

__all__ = ["is_tensor", "pt", "pytensor"]


def is_tensor(value: object) -> bool:
    """Whether it is a PyTensor variable, of which there are none before the import."""
    return "pytensor" in sys.modules and isinstance(value, pytensor.graph.Variable)
