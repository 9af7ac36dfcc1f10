"""Scalar PyTensor graphs with sums over rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.scalar import ScalarOp
from pytensor.tensor.basic import ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lifetest.errors import InputError

type Tensor = Any


@dataclass(frozen=True)
class Graph:
    """What a kernel computes for one member of a batch.

    ``variables`` differ by member, ``constants`` by data set and ``columns`` by row.
    An output may depend on columns only through `row_sum`.
    """

    outputs: Sequence[Tensor]
    variables: Sequence[Tensor]
    constants: Sequence[Tensor] = ()
    columns: Sequence[Tensor] = ()


def scalars(count: int) -> list[Tensor]:
    """Fresh scalar inputs."""
    return [pt.dscalar() for _ in range(count)]


def as_double(value: Any) -> Tensor:
    """A float64 tensor; PyTensor would store 2 as int8 and take its log in float32."""
    return pt.as_tensor(value).astype("float64")


def row_sum(summand: Tensor) -> Tensor:
    """A stand-in for the sum of a scalar term over the rows of a data set."""
    total = pt.dscalar()
    total.tag.summand = summand
    return total


def partials(expression: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    """PyTensor's gradient of a scalar, with zeros for inputs that it does not use."""
    return pt.grad(as_double(expression), list(wrt), disconnected_inputs="ignore")


def unpack(flat: np.ndarray, size: int) -> list[np.ndarray]:
    """Split a kernel's `derivatives` into arrays of shape (n,), (n, size), (n, size, size)..."""
    parts: list[np.ndarray] = []
    start = 0
    while start < flat.shape[1]:
        width = size ** len(parts)
        parts.append(flat[:, start : start + width].reshape(len(flat), *[size] * len(parts)))
        start += width
    return parts


def scalar_op_of(tensor: Tensor) -> Any:
    """The scalar operation that made a tensor, or None if the step only passes a value on."""
    op = tensor.owner.op
    if tensor.ndim == 0 and isinstance(op, Elemwise | ScalarOp):
        return getattr(op, "scalar_op", op)
    if tensor.ndim == 0 and isinstance(
        op, DimShuffle | ViewOp | TensorFromScalar | ScalarFromTensor
    ):
        return None
    raise unsupported(op)


def unsupported(what: Any) -> InputError:
    """The error for a step that a kernel cannot hold."""
    return InputError(
        f"lifetest cannot compile {what}. Write the function with arithmetic, comparisons, "
        "pt.switch and elementwise functions such as pt.exp, pt.log1p or pt.gammaln, on scalars."
    )
