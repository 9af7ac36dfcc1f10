"""Scalar PyTensor graphs with sums over rows, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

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


def derivatives(expression: Tensor, wrt: Sequence[Tensor], order: int) -> list[Tensor]:
    """The value, then the flattened gradient, Hessian and so on up to ``order``."""
    size = len(wrt)
    found = {(): as_double(expression)}
    flat = [found[()]]
    for depth in range(order):
        for index in combinations_with_replacement(range(size), depth):
            first = index[-1] if index else 0
            for position, term in enumerate(_through_sums(found[index], wrt[first:]), first):
                found[(*index, position)] = term
        flat += [found[tuple(sorted(index))] for index in product(range(size), repeat=depth + 1)]
    return flat


def unpack(flat: np.ndarray, size: int) -> list[np.ndarray]:
    """Split a kernel's `derivatives` into arrays of shape (n,), (n, size), (n, size, size)..."""
    parts: list[np.ndarray] = []
    start = 0
    while start < flat.shape[1]:
        width = size ** len(parts)
        parts.append(flat[:, start : start + width].reshape(len(flat), *[size] * len(parts)))
        start += width
    return parts


def _through_sums(expression: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    sums = [root for root in graph_inputs([expression]) if hasattr(root.tag, "summand")]
    outer = partials(expression, [*wrt, *sums])
    result = outer[: len(wrt)]
    for total, weight in zip(sums, outer[len(wrt) :], strict=True):
        inner = partials(total.tag.summand, wrt)
        result = [term + weight * row_sum(part) for term, part in zip(result, inner, strict=True)]
    return result
