"""Arithmetic on columns for numba, `LANES` rows at a time.

numba's own loops spend longer on their remainders than on a short column. Each function here takes
a number of rows, which `LANES` must divide, and a tuple of operands: an integer is the address of a
column, and a float stands for every row. Unless it gives a sum, it writes to the first operand.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from lifetest.kernels.pointers import Intrinsic
from lifetest.kernels.vector_math import INTEGER, LANES, VECTOR, VectorMath


def columnwise(formula: Callable[..., ir.Value], summed: bool = False) -> Callable[..., Any]:
    """The loop for ``formula(math, *operands)``, which is written with a `VectorMath`."""

    def generate(
        context: BaseContext, build: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        math, operands = VectorMath(build), cgutils.unpack_tuple(build, values[1])
        total = cgutils.alloca_once_value(build, math.number(0))
        with cgutils.for_range(build, build.sdiv(values[0], INTEGER(LANES))) as loop:

            def cell(address: ir.Value) -> ir.Value:
                return build.gep(build.inttoptr(address, VECTOR.as_pointer()), [loop.index])

            read = [
                build.load(cell(own), align=8) if own.type == INTEGER else math.spread(own)
                for own in operands[not summed :]
            ]
            if summed:
                build.store(math.add(build.load(total), formula(math, *read)), total)
            else:
                build.store(formula(math, *read), cell(operands[0]), align=8)
        return math.add_lanes(build.load(total))

    def typed(typing_context: object, count: types.Type, operands: types.Type) -> Intrinsic:
        return types.double(types.int64, operands), generate

    return intrinsic(typed)


copy = columnwise(lambda math, x: x)
multiply_add = columnwise(lambda math, x, y, z: math.add(math.mul(x, y), z))
divide = columnwise(lambda math, x, y: math.div(x, y))
dot = columnwise(lambda math, x, y, z: math.mul(math.mul(x, y), z), summed=True)
