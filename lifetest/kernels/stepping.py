"""Steps through a PyTensor graph on NumPy.

PyTensor's Python linker does the same, but its checks cost several times the arithmetic here.
"""

from collections.abc import Callable, Sequence
from importlib import import_module

import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lifetest.kernels.graph import Tensor

type Step = Callable[..., np.ndarray]


def on_numpy(inputs: Sequence[Tensor], output: Tensor) -> Step:
    """A function from arrays for ``inputs`` to ``output``."""
    nodes = list(toposort([output]))
    known = {own: own.data for node in nodes for own in node.inputs if isinstance(own, Constant)}
    if any(len(node.outputs) > 1 or hasattr(node.op, "fgraph") for node in nodes):
        return pytensor.function(inputs, output, mode=Mode("py", None), on_unused_input="ignore")
    last_use = {own: node for node in nodes for own in node.inputs}
    steps = [
        (_step(node), node.inputs, node.outputs[0], {v for v in node.inputs if last_use[v] is node})
        for node in nodes
    ]

    def function(*arrays: np.ndarray) -> np.ndarray:
        values = known | dict(zip(inputs, arrays, strict=True))
        for step, arguments, result, spent in steps:
            values[result] = step(*[values[own] for own in arguments])
            for own in spent:
                del values[own]
        return values[output]

    return function


def _step(node: Apply) -> Step:
    op, dtype = node.op, node.outputs[0].dtype
    if isinstance(op, DimShuffle) and not node.inputs[0].ndim:
        return lambda value: np.reshape(value, (1,) * node.outputs[0].ndim)
    if isinstance(op, Elemwise):
        if isinstance(op.scalar_op, ps.Second):
            return lambda like, values: np.broadcast_arrays(like, values)[1]
        name, count, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        if count == len(node.inputs):
            module, _, name = name.rpartition(".")
            function = getattr(import_module(module or "numpy"), name)
            return lambda *arrays: np.asarray(function(*arrays), dtype)
    op.prepare_node(node, None, None, "py")

    def perform(*arrays: np.ndarray) -> np.ndarray:
        out: list[list[np.ndarray | None]] = [[None]]
        op.perform(node, list(arrays), out)
        return np.asarray(out[0][0])

    return perform
