"""A compiled graph, callable from Python and from numba."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from lifetest.kernels.array_types import Indices, Matrices, Matrix
from lifetest.kernels.emit import SIGNATURE
from lifetest.kernels.jit import brief_jit, inlined, lean_jit
from lifetest.kernels.vector_math import LANES

NO_CONSTANTS = np.zeros((1, 0))
NO_ROWS = np.zeros((1, 0, 0))
# A call keeps the GIL if it evaluates fewer rows than this, with a member's own steps counted as 8
# rows, and writes fewer numbers than this.
_BRIEF_ROWS = 3000
_BRIEF_OUTPUTS = 30_000


class Sizes(NamedTuple):
    """The numbers of a graph's inputs of each kind, and of its outputs."""

    variables: int
    constants: int
    columns: int
    outputs: int
    by_row: bool = False


class Kernel:
    """Runs a `Graph`. Get one from `compiled`."""

    # Whether `address` is there without compiling anything more.
    is_compiled = True

    def __init__(self, sizes: Sizes, code: int = 0, job_address: int = 0) -> None:
        self.variables, self.constants, self.columns, self.outputs, self.by_row = sizes
        self._closure = np.array([code, job_address], np.int64)

    @cached_property
    def address(self) -> int:
        """The address that `run` takes. It holds that of the code, and that of its job."""
        return self._closure.ctypes.data

    def __getstate__(self) -> NoReturn:
        raise TypeError("A kernel's address means nothing in another process; compile it there.")

    def fill(self, *arrays: np.ndarray) -> None:
        """Evaluate a batch in place, on contiguous arrays whose shapes are known to fit.

        The arrays are the variables, the constants, the rows, the index and the output.
        """
        _, _, rows, index, out = arrays
        row_count = len(index) * (rows.shape[2] + LANES)
        is_brief = row_count < _BRIEF_ROWS and out.size < _BRIEF_OUTPUTS
        run_checked = _run_briefly if is_brief else _run_checked
        if not run_checked(self.address, *arrays):
            raise IndexError("no such data set")

    def __call__(
        self,
        variables: np.ndarray,
        constants: np.ndarray = NO_CONSTANTS,
        rows: np.ndarray = NO_ROWS,
        index: np.ndarray | None = None,
    ) -> np.ndarray:
        """Evaluate a batch.

        Member i reads the leading entries of ``variables[i]``, and ``constants[index[i]]`` and
        ``rows[index[i]]`` (columns by rows); an array of length one serves every member.
        Outputs that are columns come one after another.
        """
        count = len(variables)
        index = np.arange(count) if index is None else index
        # The machine code checks nothing, so a mismatch here would read stray memory.
        if (
            variables.shape[1] < self.variables
            or constants.shape[1] < self.constants
            or rows.shape[1] < self.columns
            or rows.shape[2] % LANES
            or len(index) != count
        ):
            raise IndexError("the arrays do not fit the kernel")
        out = np.empty((count, self.outputs * (rows.shape[2] if self.by_row else 1)))
        variables = np.ascontiguousarray(variables)
        constants = np.ascontiguousarray(constants)
        self.fill(variables, constants, rows, np.ascontiguousarray(index), out)
        return out

    def broadcast(self, *inputs: ArrayLike) -> list[np.ndarray]:
        """Evaluate a kernel without rows or constants as NumPy would a ufunc."""
        shape = np.broadcast_shapes(*map(np.shape, inputs))
        variables = np.empty((*shape, len(inputs)))
        for slot, values in enumerate(inputs):
            variables[..., slot] = values
        out = self(variables.reshape(-1, len(inputs)))
        return [out[:, slot].reshape(shape) for slot in range(self.outputs)]


def pack_rows(values: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> np.ndarray:
    """Stack columns of shape (data sets, rows) into a kernel's (data sets, columns, rows).

    The rows are padded to a multiple of `LANES`, with copies of the last row that have no weight.
    """
    data_sets, count = values[0].shape
    padded_count = count + -count % LANES
    rows = np.zeros((data_sets, len(values) + len(weights), padded_count))
    for slot, column in enumerate([*values, *weights]):
        rows[:, slot, :count] = column
    rows[:, : len(values), count:] = rows[:, : len(values), count - 1 : count]
    return rows


@intrinsic
def call_address(
    typing_context: object, address: types.Type, arguments: types.Type
) -> tuple[Signature, Callable[..., None]]:
    """Call a kernel with the integers and addresses that `emit.SIGNATURE` lists."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        """Emit the call. The address holds two others: the code's, and its job's."""
        integer = ir.IntType(64)
        closure = builder.inttoptr(values[0], integer.as_pointer())
        code, job = (builder.load(builder.gep(closure, [integer(k)])) for k in (0, 1))
        parts = [builder.extract_value(values[1], k) for k in range(len(SIGNATURE.args) - 1)]
        builder.call(
            builder.inttoptr(code, SIGNATURE.as_pointer()),
            [
                part if part.type == kind else builder.inttoptr(part, kind)
                for part, kind in zip([*parts, job], SIGNATURE.args, strict=True)
            ],
        )

    return types.void(address, arguments), generate


@inlined
def run(
    address: int,
    variables: np.ndarray,
    constants: np.ndarray,
    rows: np.ndarray,
    index: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate a batch from numba, as `Kernel.fill` does but with no check of the index."""
    call_address(
        address,
        (
            len(index),
            variables.ctypes.data,
            variables.shape[1],
            index.ctypes.data,
            constants.ctypes.data,
            constants.shape[1] if len(constants) > 1 else 0,
            rows.ctypes.data,
            rows.shape[1] * rows.shape[2] if len(rows) > 1 else 0,
            rows.shape[2],
            out.ctypes.data,
        ),
    )


@lean_jit
def _run_checked(
    address: int,
    variables: Matrix,
    constants: Matrix,
    rows: Matrices,
    index: Indices,
    out: Matrix,
) -> bool:
    """Run a kernel and return True, or return False if ``index`` names an absent data set."""
    for data_set in index:
        # An array of length 1 serves every data set, so no index is too large for it.
        if data_set < 0 or 1 != len(constants) <= data_set or 1 != len(rows) <= data_set:
            return False
    run(address, variables, constants, rows, index, out)
    return True


@brief_jit
def _run_briefly(
    address: int,
    variables: Matrix,
    constants: Matrix,
    rows: Matrices,
    index: Indices,
    out: Matrix,
) -> bool:
    """Do as `_run_checked` does, but keep the GIL."""
    return _run_checked(address, variables, constants, rows, index, out)
