"""What the helper process of `ahead` runs."""

import importlib
import inspect
import sys

from lifetest.kernels.ahead import mark_compiled
from lifetest.kernels.array_types import member_types
from lifetest.kernels.jit import c_function


def serve() -> None:
    """Compile each loop that standard input names, and write a byte as each is done."""
    for loop in sys.stdin.read().split():
        module, _, name = loop.rpartition(".")
        function = getattr(importlib.import_module(module), name)
        if inspect.isfunction(function):
            c_function(function)
        else:
            function.compile(tuple(member_types(function.py_func)))
        mark_compiled(loop)
        sys.stdout.buffer.write(b".")
        sys.stdout.buffer.flush()
