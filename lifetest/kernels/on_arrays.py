"""Kernels that are written in numba on arrays, for sizes that must not enter a graph.

A kernel is a C function of addresses (`emit.SIGNATURE`). This module is the adapter between that
signature and arrays. Such a kernel's settings and tables are its *job*, a named tuple.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from lifetest.kernels.array_types import member_types
from lifetest.kernels.jit import c_function, expanded, inlined
from lifetest.kernels.kernel import Kernel, Sizes, call_address
from lifetest.kernels.pointers import Intrinsic, integers_at, stack_doubles

_DOUBLE_BYTES = 8
_CACHE_LINE = 64
_malloc = types.ExternalFunction("malloc", types.int64(types.int64))
_free = types.ExternalFunction("free", types.void(types.int64))


@cache
def _field_types(job_type: type) -> list[types.Type]:
    return member_types(job_type)


@cache
def _field_dtypes(job_type: type) -> list[np.dtype | None]:
    """Return the dtype of each field that is an array."""
    return [
        np.dtype(kind.dtype.name) if isinstance(kind, types.Array) else None
        for kind in _field_types(job_type)
    ]


class StoredJob:
    """A job in memory. Each field is a number, or an array's address followed by its shape."""

    def __init__(self, job: tuple[Any, ...]) -> None:
        self._arrays = []
        numbers = []
        for value, dtype in zip(job, _field_dtypes(type(job)), strict=True):
            if dtype is None:
                numbers.append(value)
                continue
            array = np.ascontiguousarray(value, dtype)
            self._arrays.append(array)
            # An address is slow to ask for, and that of an empty array is never read.
            numbers += [array.ctypes.data if array.size else 0, *array.shape]
        self.numbers = np.array(numbers, np.int64)


def _view(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    address: ir.Value,
    shape: Sequence[ir.Value],
) -> ir.Value:
    """Emit a contiguous vector or matrix at an address. numba's carray needs counted references."""
    array = context.make_array(kind)(context, builder)
    item_size = ir.IntType(64)(_DOUBLE_BYTES)
    strides = [*(builder.mul(length, item_size) for length in shape[1:]), item_size]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None
    )
    return array._getvalue()  # noqa: SLF001


def _generate_view(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return _view(context, builder, signature.return_type, values[0], values[1:])


@intrinsic
def vector_at(typing_context: object, address: types.Type, length: types.Type) -> Intrinsic:
    """View the doubles at an address as a vector."""
    return types.float64[::1](types.int64, types.int64), _generate_view


@intrinsic
def _matrix_at(
    typing_context: object, address: types.Type, rows: types.Type, columns: types.Type
) -> Intrinsic:
    return types.float64[:, ::1](types.int64, types.int64, types.int64), _generate_view


@intrinsic
def _indices_at(typing_context: object, address: types.Type, length: types.Type) -> Intrinsic:
    return types.uint64[::1](types.int64, types.int64), _generate_view


def job_reader(job_type: type) -> Callable[[int], Any]:
    """Return the numba function that rebuilds a job from the address of its stored numbers."""
    kinds = _field_types(job_type)
    tuple_type = types.NamedTuple(kinds, job_type)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        """Emit loads of the fields in order: an integer, or an array's address and shape."""
        integer = ir.IntType(64)
        start = builder.inttoptr(values[0], integer.as_pointer())
        numbers = (builder.load(builder.gep(start, [integer(k)])) for k in range(3 * len(kinds)))

        def field(kind: types.Type) -> ir.Value:
            if kind is types.int64:
                return next(numbers)
            address = next(numbers)
            return _view(context, builder, kind, address, [next(numbers) for _ in range(kind.ndim)])

        return context.make_tuple(builder, tuple_type, [field(kind) for kind in kinds])

    def read(typing_context: object, address: types.Type) -> Intrinsic:
        return tuple_type(types.int64), generate

    return intrinsic(read)


class ArrayKernel(Kernel):
    """A kernel whose ``entry_point`` takes the fields of a `Call`, and last its job's address."""

    def __init__(
        self, sizes: Sizes, entry_point: Callable[..., None], job: tuple[Any, ...]
    ) -> None:
        self._job = StoredJob(job)
        super().__init__(sizes, c_function(entry_point).address, self._job.numbers.ctypes.data)


class Call(NamedTuple):
    """The arguments of one call of a kernel. Strides count doubles."""

    member_count: int
    variables_address: int
    variables_stride: int
    index_address: int
    constants_address: int
    constants_stride: int
    rows_address: int
    rows_stride: int
    row_count: int
    out_address: int


@expanded
def variables_of(call: Call, member: int, size: int) -> np.ndarray:
    """Return a member's variables."""
    address = call.variables_address + _DOUBLE_BYTES * call.variables_stride * member
    return vector_at(address, size)


@expanded
def constants_of(call: Call, member: int, size: int) -> np.ndarray:
    """Return the constants of a member's data set."""
    offset = call.constants_stride * integers_at(call.index_address)[member]
    return vector_at(call.constants_address + _DOUBLE_BYTES * offset, size)


@expanded
def rows_of(call: Call, member: int, column_count: int) -> np.ndarray:
    """Return the rows of a member's data set, as (columns, rows)."""
    offset = call.rows_stride * integers_at(call.index_address)[member]
    address = call.rows_address + _DOUBLE_BYTES * offset
    return _matrix_at(address, column_count, call.row_count)


@expanded
def output_of(call: Call, member: int, size: int) -> np.ndarray:
    """Return the place for a member's results."""
    return vector_at(call.out_address + _DOUBLE_BYTES * size * member, size)


@expanded
def as_matrix(vector: np.ndarray, row_count: int, column_count: int) -> np.ndarray:
    """Return the leading entries of a vector as a matrix."""
    return _matrix_at(vector.ctypes.data, row_count, column_count)


@expanded
def stack_matrix(row_count: int, column_count: int) -> np.ndarray:
    """Return a small scratch matrix, which lasts until the calling function returns."""
    address = stack_doubles(row_count * column_count + _CACHE_LINE // _DOUBLE_BYTES)
    return _matrix_at(address + -address % _CACHE_LINE, row_count, column_count)


@expanded
def stack_indices(length: int) -> np.ndarray:
    """Return scratch for indices. They are unsigned, so that numba looks for no negative ones."""
    return _indices_at(stack_doubles(length), length)


@expanded
def heap_matrix(row_count: int, column_count: int) -> np.ndarray:
    """Return a scratch matrix of any size, which must be given to `release`."""
    address = _malloc(_DOUBLE_BYTES * row_count * column_count)
    return _matrix_at(address, row_count, column_count)


@inlined
def release(matrix: np.ndarray) -> None:
    """Free a matrix from `heap_matrix`."""
    _free(matrix.ctypes.data)


@inlined
def run_once(
    address: int, variables: np.ndarray, constants: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Run a kernel for one member, on contiguous arrays. ``rows`` is (columns, rows)."""
    first_data_set = stack_indices(1)
    first_data_set[0] = 0
    # In the order of `emit.SIGNATURE`: one member; its variables; its data set; the constants; the
    # rows and their number; the outputs. Each 0 is a stride, which one member does not need.
    arguments = (
        1,
        variables.ctypes.data,
        0,
        first_data_set.ctypes.data,
        constants.ctypes.data,
        0,
        rows.ctypes.data,
        0,
        rows.shape[-1],
        out.ctypes.data,
    )
    call_address(address, arguments)


@inlined
def run_for_members(
    address: int, call: Call, first: int, variables: np.ndarray, out: np.ndarray
) -> None:
    """Run a kernel without rows on the constants of a call's members, from the ``first`` on."""
    arguments = (
        len(variables),
        variables.ctypes.data,
        variables.shape[1],
        call.index_address + _DOUBLE_BYTES * first,
        call.constants_address,
        call.constants_stride,
        call.rows_address,
        0,
        0,
        out.ctypes.data,
    )
    call_address(address, arguments)
