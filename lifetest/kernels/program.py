"""Flattens a `Graph` into straight-line steps, with shared terms merged."""

import hashlib
import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from pytensor.graph.basic import Constant

from lifetest.kernels.graph import Graph, Tensor, scalar_op_of, unsupported

# When a step runs: once for a member, once for each of its rows, or after the sums.
MEMBER, ROW, TOTAL = range(3)
LEAVES = ("number", "variable", "constant", "column")

_FOLDED: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
}
_PRIMITIVES = {
    **{name: name.lower() for name in ("Sub", "Neg", "Exp", "Expm1", "Log", "Log1p", "Sqrt")},
    **{name: name.lower() for name in ("Abs", "Switch", "LT", "LE", "GT", "GE", "EQ", "NEQ")},
    "TrueDiv": "div",
}
_C_LIBRARY = {"Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh", "ArcTan", "ArcSinh", "ArcTanh"}


class Program:
    """A list of steps ``(operation, *arguments)``; an argument is an earlier step's position."""

    def __init__(self, graph: Graph) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.stages: list[int] = []
        self._positions: dict[tuple[Any, ...], int] = {}
        self._traced: dict[Tensor, int] = {}
        inputs = graph.variables, graph.constants, graph.columns
        for kind, tensors in zip(LEAVES[1:], inputs, strict=True):
            for slot, tensor in enumerate(tensors):
                leaf = self._store((kind, slot))
                if tensor.owner:
                    # An input that is a function of another: wherever that recurs, read it.
                    self._positions[self.steps[self._trace(tensor)]] = leaf
                self._traced[tensor] = leaf
        self.outputs = [self._trace(output) for output in graph.outputs]

    def fingerprint(self) -> str:
        """A name that two programs share only if they compute the same thing."""
        return hashlib.sha256(repr((self.steps, self.outputs)).encode()).hexdigest()

    def arguments(self, position: int) -> tuple[int, ...]:
        """The steps that a step reads."""
        operation, *rest = self.steps[position]
        return () if operation in LEAVES else tuple(rest)

    def needed(self) -> list[int]:
        """The steps that the outputs depend on, in order."""
        live = set(self.outputs)
        for position in reversed(range(len(self.steps))):
            if position in live:
                live.update(self.arguments(position))
        return sorted(live)

    def _trace(self, output: Tensor) -> int:
        # An explicit stack: third derivatives are deeper than Python's recursion limit.
        pending = [output]
        while pending:
            tensor = pending[-1]
            if tensor in self._traced:
                pending.pop()
                continue
            parents = _parents(tensor)
            missing = [parent for parent in parents if parent not in self._traced]
            if missing:
                pending += missing
            else:
                self._traced[tensor] = self._lower(tensor, [self._traced[p] for p in parents])
        return self._traced[output]

    def _lower(self, tensor: Tensor, args: list[int]) -> int:
        if tensor.ndim == 0 and isinstance(tensor, Constant):
            return self._number(float(tensor.data))
        if hasattr(tensor.tag, "summand"):
            return args[0] if self._value(args[0]) == 0 else self._store(("sum", args[0]))
        if not args:
            raise unsupported(tensor)
        op = scalar_op_of(tensor) if tensor.owner else None
        return args[0] if op is None else self._scalar_op(op, args)

    def _scalar_op(self, op: Any, args: list[int]) -> int:
        name, step, number = type(op).__name__, self._step, self._number
        x, y, zero, one = args[0], args[-1], number(0), number(1)
        if name in _PRIMITIVES:
            return step(_PRIMITIVES[name], *args)
        match name:
            case "Add" | "Mul" | "AND":
                return reduce(lambda a, b: step("add" if name == "Add" else "mul", a, b), args)
            case "Maximum" | "OR":
                return reduce(lambda a, b: step("switch", step("lt", a, b), b, a), args)
            case "Minimum":
                return reduce(lambda a, b: step("switch", step("gt", a, b), b, a), args)
            case "Second" | "Identity":
                return y
            case "Cast" if op.o_type.dtype.startswith("float"):
                return x
            case "Invert":
                return step("sub", one, x)
            case "Sqr":
                return step("mul", x, x)
            case "Reciprocal":
                return step("div", one, x)
            case "Sign":
                return step("sub", step("gt", x, zero), step("lt", x, zero))
            case "IsInf":
                return step("eq", step("abs", x), number(math.inf))
            case "IsNan":
                return step("neq", x, x)
            case "Pow":
                return self._power(x, y)
            case "Softplus" | "Sigmoid":
                small, positive = step("exp", step("neg", step("abs", x))), step("gt", x, zero)
                if name == "Softplus":
                    return step("add", step("switch", positive, x, zero), step("log1p", small))
                return step("div", step("switch", positive, one, small), step("add", one, small))
            case "Log1mexp":
                odds = step("div", step("exp", x), step("abs", step("expm1", x)))
                return step("neg", step("log1p", odds))
            case "TriGamma":
                return step("call:trigamma", y)
        if name in _C_LIBRARY:
            return step("call:" + name.lower().replace("arc", "a"), x)
        module, _, function = (getattr(op, "nfunc_spec", None) or [""])[0].rpartition(".")
        if module == "scipy.special":
            return step("call:" + function, *args)
        raise unsupported(op)

    def _power(self, base: int, exponent: int) -> int:
        step, one, power = self._step, self._number(1), self._value(exponent)
        if power is not None and abs(power) <= 16 and power.is_integer():
            result = reduce(lambda a, b: step("mul", a, b), [base] * int(abs(power)), one)
            return result if power >= 0 else step("div", one, result)
        general = step("exp", step("mul", exponent, step("log", base)))
        return step("switch", step("eq", exponent, self._number(0)), one, general)

    def _step(self, operation: str, *args: int) -> int:
        values = [self._value(arg) for arg in args]
        if operation in _FOLDED and None not in values:
            return self._number(_FOLDED[operation](*values))
        match (operation, *values):
            case ("add", 0, _) | ("mul", 1, _) | ("mul", _, 0):
                return args[1]
            case ("add" | "sub", _, 0) | ("mul" | "div", _, 1) | ("mul" | "div", 0, _):
                return args[0]
            case ("sub", 0, _):
                return self._step("neg", args[1])
            case ("switch", *_) if args[1] == args[2]:
                return args[1]
            case ("neg", _) if self.steps[args[0]][0] == "neg":
                return self.steps[args[0]][1]
        if operation in ("add", "mul"):
            args = tuple(sorted(args))
        return self._store((operation, *args))

    def _number(self, value: float) -> int:
        return self._store(("number", float(value) + 0.0))

    def _value(self, position: int) -> float | None:
        operation, value, *_ = self.steps[position]
        return value if operation == "number" else None

    def _store(self, step: tuple[Any, ...]) -> int:
        if step not in self._positions:
            self._positions[step] = position = len(self.steps)
            self.steps.append(step)
            inherited = max((self.stages[arg] for arg in self.arguments(position)), default=MEMBER)
            self.stages.append({"column": ROW, "sum": TOTAL}.get(step[0], inherited))
        return self._positions[step]


def _parents(tensor: Tensor) -> list[Tensor]:
    for link in ("summand", "stands_for"):
        if hasattr(tensor.tag, link):
            return [getattr(tensor.tag, link)]
    return tensor.owner.inputs if tensor.owner else []
