"""Derivatives of any order.

PyTensor gives each operation's derivative, and the chain rule is applied here, to `Terms`.
Where PyTensor has none in closed form, that one operation is differenced.
"""

from collections.abc import Sequence
from functools import lru_cache

import pytensor.scalar as ps
from pytensor.gradient import DisconnectedType, NullTypeGradError, grad
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.graph.utils import MethodNotDefined

from lifetest.kernels.graph import Derivative, Graph, Tensor, as_double, in_doubles, scalars
from lifetest.kernels.terms import HELD, SUM, Opaque, Terms

# A five-point rule, as (multiple of the step, weight) for each pair of points.
_STENCIL = ((1, 8 / 12), (2, -1 / 12))
# Relative. On gammainc it leaves about 12, 9 and 6 digits of the first three derivatives.
_STEP = 5e-4


def trace(graph: Graph) -> tuple[Terms, list[int]]:
    """A graph's terms, and the position of each output."""
    terms = Terms([*graph.variables, *graph.constants, *graph.columns])
    known: dict[tuple[int, int], int] = {}

    def resolve(output: Tensor | Derivative) -> int:
        if not isinstance(output, Derivative):
            return terms.trace(as_double(output))
        position, wrt = terms.trace(output.expression), [*map(terms.trace, output.wrt)]
        for k in output.by:
            if (position, wrt[k]) not in known:
                slopes = gradient(terms, position, wrt[k:])
                known.update({(position, x): d for x, d in zip(wrt[k:], slopes, strict=True)})
            position = known[position, wrt[k]]
        return position

    return terms, [resolve(output) for output in graph.outputs]


def gradient_graph(expression: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    """`gradient`, from a graph to graphs."""
    roots = [root for root in graph_inputs([expression], wrt) if not isinstance(root, Constant)]
    inputs = list(dict.fromkeys([*wrt, *roots]))
    terms = Terms(inputs)
    return terms.tensors(gradient(terms, terms.trace(expression), range(len(wrt))), inputs)


def gradient(terms: Terms, output: int, wrt: Sequence[int]) -> list[int]:
    """Reverse-mode derivatives of a term by inputs."""
    wanted, zero = sum(1 << position for position in wrt), terms.number(0)
    weights = {output: terms.number(1)}

    def add(position: int, part: int) -> None:
        weights[position] = terms.apply(ps.add, weights.get(position, zero), part)

    for position in range(output, -1, -1):
        if position not in weights or not terms.reach[position] & wanted:
            continue
        op, args, _ = terms.terms[position]
        if op is SUM:
            # The weight may hold other sums, so it stays outside this one.
            for leaf, part in zip(wrt, gradient(terms, args[0], wrt), strict=True):
                add(leaf, terms.apply(ps.mul, weights[position], terms.apply(SUM, part)))
            continue
        for slot, arg in enumerate(args):
            if terms.reach[arg] & wanted:
                add(arg, terms.copy(*_rule(op, len(args), slot), [*args, weights[position]]))
    return [weights.get(position, zero) for position in wrt]


@lru_cache(1024)
def _rule(op: ps.ScalarOp | Opaque, count: int, slot: int) -> tuple[Terms, list[int]]:
    """Terms from an operation's arguments and its own weight to the weight of one argument."""
    opaque = isinstance(op, Opaque)
    *args, weight = (
        [*op.inputs, *scalars(1)] if opaque else [ps.float64() for _ in range(count + 1)]
    )
    terms = Terms([*args, weight])
    try:
        with in_doubles():
            output = op.output if isinstance(op, Opaque) else ps.cast(op(*args), "float64")
            [part] = grad(
                None,
                [args[slot]],
                known_grads={output: weight},
                disconnected_inputs="ignore",
                return_disconnected="disconnected",
            )
    except (NullTypeGradError, NotImplementedError, MethodNotDefined):
        return _differenced(terms, op, count, slot)
    absent = isinstance(part.type, DisconnectedType)
    needed = terms.needed([terms.number(0) if absent else terms.trace(part)])
    # Such as the loop that PyTensor runs for gammainc by its shape, which has no derivative.
    if not opaque and any(isinstance(terms.terms[position].op, Opaque) for position in needed):
        return _differenced(terms, op, count, slot)
    return terms, needed


def _differenced(
    terms: Terms, op: ps.ScalarOp | Opaque, count: int, slot: int
) -> tuple[Terms, list[int]]:
    apply, number = terms.apply, terms.number
    size = apply(ps.switch, slot, apply(ps.abs, slot), number(1))
    step = apply(HELD, apply(ps.mul, size, number(_STEP)))

    def moved(multiple: int) -> int:
        shifted = apply(ps.add, slot, apply(ps.mul, step, number(multiple)))
        return apply(op, *(shifted if k == slot else k for k in range(count)))

    parts = [apply(ps.mul, number(w), apply(ps.sub, moved(k), moved(-k))) for k, w in _STENCIL]
    slope = apply(ps.true_div, apply(ps.add, *parts), step)
    return terms, terms.needed([apply(ps.mul, count, slope)])
