"""Raw memory, and arithmetic on it, for numba code that is called too often to allocate."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

type Intrinsic = tuple[Signature, Callable[..., ir.Value]]
# In numba, a pointer that is read and written as an array is, but with no check.
Doubles = Annotated[Any, types.CPointer(types.float64)]
Integers = Annotated[Any, types.CPointer(types.int64)]
# The doubles that `add_multiple` takes at once, and then one by one for what is left.
_WIDTHS = (4, 1)


@intrinsic
def stack_doubles(typing_context: object, count: types.Type) -> Intrinsic:
    """Reserve ``count`` doubles until the calling function returns; return their address."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.ptrtoint(builder.alloca(ir.DoubleType(), values[0]), ir.IntType(64))

    return types.int64(count), generate


@intrinsic
def doubles_at(typing_context: object, address: types.Type) -> Intrinsic:
    """An address as a pointer to doubles."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.inttoptr(values[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.double)(address), generate


@intrinsic
def integers_at(typing_context: object, address: types.Type) -> Intrinsic:
    """An address as a pointer to 64-bit integers."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.inttoptr(values[0], ir.IntType(64).as_pointer())

    return types.CPointer(types.int64)(address), generate


@intrinsic
def either(typing_context: object, which: types.Type, yes: types.Type, no: types.Type) -> Intrinsic:
    """Return ``yes if which else no``, by a mask that the compiler cannot turn into a branch."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        chosen = builder.select(
            values[0], *(builder.bitcast(x, ir.IntType(64)) for x in values[1:])
        )
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return builder.bitcast(chosen, ir.DoubleType())

    return types.double(types.boolean, types.double, types.double), generate


@intrinsic
def row_of(typing_context: object, array: types.Array, row: types.Type) -> Intrinsic | None:
    """Return a pointer to a row of a contiguous matrix.

    Making the view ``array[row]`` would take longer than the arithmetic on a short row.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        table = context.make_array(array)(context, builder, values[0])
        return builder.gep(
            table.data, [builder.mul(values[1], builder.extract_value(table.shape, 1))]
        )

    fits = array.ndim == 2 and array.layout == "C"
    return (types.CPointer(array.dtype)(array, types.int64), generate) if fits else None


@intrinsic
def doubles_from(typing_context: object, pointer: types.CPointer, offset: types.Type) -> Intrinsic:
    """Return a pointer to the doubles from ``pointer[offset]`` on."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def add_multiple(
    typing_context: object,
    total: types.CPointer,
    factor: types.Type,
    terms: types.CPointer,
    count: types.Type,
) -> Intrinsic:
    """Do ``total[:count] += factor * terms[:count]``, where the two do not overlap.

    LLVM would use vector instructions only for longer rows than those of a Hessian.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> None:
        total, factor, terms, count = values
        integer = ir.IntType(64)
        start = integer(0)
        for width in _WIDTHS:
            vector = ir.VectorType(ir.DoubleType(), width)
            factors = ir.Constant(vector, None)
            for lane in range(width):
                factors = builder.insert_element(factors, factor, integer(lane))
            stop = builder.sub(count, builder.urem(count, integer(width)))
            with cgutils.for_range_slice(builder, start, stop, integer(width)) as (k, _count):
                target = builder.bitcast(builder.gep(total, [k]), vector.as_pointer())
                source = builder.bitcast(builder.gep(terms, [k]), vector.as_pointer())
                product = builder.fmul(factors, builder.load(source, align=8))
                builder.store(builder.fadd(builder.load(target, align=8), product), target, align=8)
            start = stop

    return types.void(total, types.double, terms, types.int64), generate
