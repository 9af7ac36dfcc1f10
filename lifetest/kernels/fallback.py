"""Runs a graph through PyTensor's own back ends, where our machine code cannot.

On NumPy it steps through the graph itself. PyTensor's Python linker does the same, but its checks
cost several times the arithmetic here.
"""

import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from numba import types
from numba.core.ccallback import CFunc
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lifetest.kernels.graph import Tensor, in_doubles
from lifetest.kernels.kernel import Kernel, Sizes
from lifetest.kernels.terms import Terms

# Members times rows in one call, which bounds the memory of NumPy's temporary arrays.
_BLOCK = 50_000
_DOUBLES, _INTEGER = types.CPointer(types.double), types.int64
_SIGNATURE = types.void(
    *(_INTEGER, _DOUBLES, _INTEGER, types.CPointer(_INTEGER), _DOUBLES, _INTEGER),
    *(_DOUBLES, _INTEGER, _INTEGER, _DOUBLES, _INTEGER),
)


class PyTensorKernel(Kernel):
    """Calls from Python run on NumPy, at once. Only a sampler's loop is worth numba's compiling."""

    is_compiled = False

    def __init__(self, sizes: Sizes, terms: Terms, outputs: Sequence[int]) -> None:
        super().__init__(sizes)
        self._terms, self._outputs, self._lock = terms, outputs, threading.Lock()

    @cached_property
    def address(self) -> int:
        self._closure[0] = self._callback.address
        return super().address

    def fill(self, *arrays: np.ndarray) -> None:
        variables, constants, rows, index, out = arrays
        size = max(_BLOCK // max(rows.shape[2], 1), 1)
        with self._lock, np.errstate(all="ignore"):
            for start in range(0, len(index), size):
                block = slice(start, start + size)
                own = [a[index[block] * (len(a) > 1)] for a in (constants, rows)]
                out[block] = self._on_numpy(variables[block], *own)

    @cached_property
    def _on_numpy(self) -> Callable[..., np.ndarray]:
        return on_numpy(*self._graph())

    @cached_property
    def _callback(self) -> CFunc:
        # Algebraic rewrites could undo a stable formula; fusing is what makes it fast.
        # Inlining constants fails, noisily, on a fused operation that has no other input.
        rewrites = RewriteDatabaseQuery(
            include=["merge", "fusion", "constant_folding"],
            exclude=["local_inline_composite_constants"],
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of operations that numba runs in Python.
            with in_doubles(), pytensor.config.change_flags(numba__fastmath=False):
                mode = Mode("numba", rewrites)
                whole = pytensor.function(*self._graph(), mode=mode, on_unused_input="ignore")
            function = whole.vm.jit_fn
            sizes = self.variables, self.constants, self.columns
            return numba.cfunc(_SIGNATURE)(_adapter(function, *sizes))

    def _graph(self) -> tuple[list[pt.TensorVariable], pt.TensorVariable]:
        variables, constants, rows = pt.dmatrix(), pt.dmatrix(), pt.dtensor3()
        inputs = [variables[:, slot, None] for slot in range(self.variables)]
        inputs += [constants[:, slot, None] for slot in range(self.constants)]
        inputs += [rows[:, slot] for slot in range(self.columns)]

        def add_up(summand: pt.TensorVariable) -> pt.TensorVariable:
            return pt.second(rows[:, 0], summand).sum(axis=1, keepdims=True)

        with in_doubles():
            outputs = self._terms.tensors(self._outputs, inputs, add_up)
            like = rows[:, 0] if self.by_row else inputs[0]
            out = pt.concatenate([pt.second(like, output) for output in outputs], axis=1)
        return [variables, constants, rows], out


def _adapter(
    function: Callable[..., tuple[np.ndarray]], width: int, fixed: int, columns: int
) -> Callable[..., None]:
    """PyTensor's compiled function behind the signature of a kernel."""

    def kernel(
        count: int,
        variables: types.CPointer,
        variable_stride: int,
        index: types.CPointer,
        constants: types.CPointer,
        constant_stride: int,
        rows: types.CPointer,
        row_stride: int,
        length: int,
        out: types.CPointer,
        job: int,
    ) -> None:
        own, numbers = np.empty((count, width)), np.empty((count, fixed))
        table = np.empty((count, columns, length))
        for member in range(count):
            for slot in range(width):
                own[member, slot] = variables[member * variable_stride + slot]
            for slot in range(fixed):
                numbers[member, slot] = constants[index[member] * constant_stride + slot]
            for slot in range(columns):
                for row in range(length):
                    table[member, slot, row] = rows[
                        index[member] * row_stride + slot * length + row
                    ]
        result = function(own, numbers, table)[0]
        outputs = result.shape[1]
        for member in range(count):
            for slot in range(outputs):
                out[member * outputs + slot] = result[member, slot]

    return kernel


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
