"""Derivatives of any order, for kernels.

PyTensor does the differentiating. Between orders the graph is rewritten on PyTensor's scalar
type with repeated terms merged, which makes higher orders several times quicker to build.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import Any

import pytensor.scalar as ps
from pytensor.gradient import grad
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs, toposort

from lifetest.kernels.graph import Tensor, as_double, scalar_op_of, unsupported


def derivatives(expression: Tensor, wrt: Sequence[Tensor], order: int) -> list[Tensor]:
    """The value, then the flattened gradient, Hessian and so on; only to be a graph's outputs."""
    if order == 0:
        return [as_double(expression)]
    merge, size = _Merger(), len(wrt)
    variables = [merge(variable) for variable in wrt]
    found: dict[tuple[int, ...], Tensor] = {(): merge(as_double(expression))}
    flat = [found[()]]
    for depth in range(order):
        for index in combinations_with_replacement(range(size), depth):
            first = index[-1] if index else 0
            terms = _through_sums(found[index], variables[first:], merge)
            for position, term in enumerate(terms, first):
                found[(*index, position)] = term
        flat += [found[tuple(sorted(index))] for index in product(range(size), repeat=depth + 1)]
    return flat


def _through_sums(expression: Tensor, wrt: list[Tensor], merge: "_Merger") -> list[Tensor]:
    def partials(of: Tensor, by: list[Tensor]) -> list[Tensor]:
        found = grad(of, by, disconnected_inputs="ignore", return_disconnected="none")
        return [merge(ps.constant(0.0, dtype="float64") if d is None else d) for d in found]

    sums = [root for root in graph_inputs([expression]) if hasattr(root.tag, "summand")]
    outer = partials(expression, [*wrt, *sums])
    result = outer[: len(wrt)]
    for total, weight in zip(sums, outer[len(wrt) :], strict=True):
        inner = partials(total.tag.summand, wrt)
        result = [
            merge(t + weight * merge.sum(part)) for t, part in zip(result, inner, strict=True)
        ]
    return result


class _Merger:
    """Maps any scalar graph to one shared graph, in which each term stands once."""

    def __init__(self) -> None:
        self.merged: dict[Tensor, Tensor] = {}
        self.known: dict[Any, Tensor] = {}

    def __call__(self, output: Tensor) -> Tensor:
        for node in toposort([output], blockers=self.merged):
            args = [self._leaf(variable) for variable in node.inputs]
            op = scalar_op_of(node.outputs[0])
            result = args[0] if op is None else self._apply(op, args)
            self.merged[node.outputs[0]] = self.merged[result] = result
        return self._leaf(output)

    def sum(self, summand: Tensor) -> Tensor:
        if _number(summand) == 0:
            return summand
        if ("sum", summand) not in self.known:
            self.known["sum", summand] = total = ps.float64()
            total.tag.summand, self.merged[total] = summand, total
        return self.known["sum", summand]

    def _leaf(self, variable: Tensor) -> Tensor:
        if variable not in self.merged:
            if variable.ndim:
                raise unsupported(variable)
            if isinstance(variable, Constant):
                value = float(variable.data)
                result = self.known.setdefault(value, ps.constant(value, dtype="float64"))
            elif hasattr(variable.tag, "summand"):
                result = self.sum(self(variable.tag.summand))
            else:
                result = ps.float64()
                result.tag.stands_for = variable
            self.merged[variable] = self.merged[result] = result
        return self.merged[variable]

    def _apply(self, op: Any, args: list[Tensor]) -> Tensor:
        if op in (ps.second, ps.identity) or (op == ps.convert_to_float64 and _is_real(args[0])):
            return args[-1]
        if op == ps.switch and args[1] is args[2]:
            return args[1]
        factors = args if op == ps.mul else args[:1] if op == ps.true_div else []
        if zeros := [arg for arg in factors if _number(arg) == 0]:
            return zeros[0]
        if op in (ps.add, ps.mul):
            rest = [arg for arg in args if _number(arg) != (op == ps.mul)]
            if len(rest) < 2 and all(map(_is_real, rest)):
                return (rest or args)[0]
        # PyTensor's scalar product loses a repeated factor when it is differentiated.
        if op == ps.mul and len(args) > 2:
            return self._apply(op, [self._apply(op, args[:-1]), args[-1]])
        if op == ps.mul and args[0] is args[-1] and len(args) == 2:
            return self._apply(ps.sqr, args[:1])
        key = op, *args
        if key not in self.known:
            self.known[key] = op(*args)
        return self.known[key]


def _number(variable: Tensor) -> float | None:
    return float(variable.data) if isinstance(variable, Constant) else None


def _is_real(variable: Tensor) -> bool:
    return variable.dtype == "float64"
