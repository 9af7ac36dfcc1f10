"""A scalar graph as a light list of PyTensor's scalar operations, in which each term stands once.

Higher derivatives have thousands of terms, and PyTensor's own variables are slow to make.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from typing import NamedTuple

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.gradient import DisconnectedGrad, ZeroGrad, disconnected_grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor, as_double, scalars, substitute


class Kind(Enum):
    """The kinds of term that are not PyTensor operations.

    SUM adds its argument over the rows. HELD passes its argument on, but stops derivatives.
    """

    NUMBER, INPUT, SUM, HELD = range(4)


NUMBER, INPUT, SUM, HELD = Kind
_PASSED_ON = DimShuffle, TypeCastingOp, TensorFromScalar, ScalarFromTensor
_LOGICAL = ps.basic.LogicalComparison, ps.basic.FixedLogicalComparison


@dataclass(frozen=True, eq=False)
class Opaque:
    """A part of a graph, from scalars to a scalar, that only PyTensor itself can run."""

    inputs: Sequence[Tensor]
    output: Tensor


class Term(NamedTuple):
    """``args`` are earlier terms' positions. ``value`` is a number's value, or an input's slot."""

    op: ps.ScalarOp | Opaque | Kind
    args: tuple[int, ...] = ()
    value: float = 0.0


class Terms:
    """Terms in an order in which they can be computed; the first ones are the inputs.

    Every term is a double, and a truth value is 0 or 1. A HELD term has no derivative.
    """

    def __init__(self, inputs: Sequence[Variable]) -> None:
        self.terms: list[Term] = []
        # A bit for each input by which a term has a derivative.
        self.reach: list[int] = []
        self._positions: dict[Term, int] = {}
        self._traced: dict[Variable, int] = {}
        for slot in range(len(inputs)):
            self._store(Term(INPUT, (), slot))
        for slot, tensor in enumerate(inputs):
            if tensor.owner:
                # An input that is a function of another: wherever that recurs, read it.
                self._positions[self.terms[self.trace(tensor)]] = slot
            self._traced[tensor] = slot

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_traced": {}}

    def number(self, value: float) -> int:
        """Add a constant, and return its position."""
        return self._store(Term(NUMBER, (), float(value) + 0.0))

    def value(self, position: int) -> float | None:
        """A term's value, if it is a number."""
        term = self.terms[position]
        return term.value if term.op is NUMBER else None

    def apply(self, op: ps.ScalarOp | Opaque | Kind, *args: int) -> int:
        """Add the term ``op(*args)``, or a simpler equal one, and return its position."""
        kind = type(op)
        values = [self.value(arg) for arg in args]
        if kind in (ps.Add, ps.Mul):
            if len(args) != 2:
                return reduce(lambda a, b: self.apply(op, a, b), args)
            if kind is ps.Mul and 0 in values:
                return self.number(0)
            neutral = 1.0 if kind is ps.Mul else 0.0
            if neutral in values:
                return args[1 - values.index(neutral)]
            args = tuple(sorted(args))
        elif kind in (ps.Second, ps.Identity) or (kind is ps.Switch and args[1] == args[2]):
            return args[-1]
        elif values[0] == 0 and (kind in (ps.TrueDiv, ps.Neg) or op is SUM):
            return args[0]
        return self._store(Term(op, args))

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """The terms that the outputs depend on, in order."""
        live = set(outputs)
        for position in range(max(live, default=0), -1, -1):
            if position in live:
                live.update(self.terms[position].args)
        return sorted(live)

    def copy(self, other: "Terms", positions: Sequence[int], inputs: Sequence[int]) -> int:
        """Add the terms of another list at ``positions``; return the last one's new position.

        ``positions`` are from the other's `needed`. The terms ``inputs`` take the place of its
        inputs.
        """
        new_position: dict[int, int] = {}
        for position in positions:
            op, args, value = other.terms[position]
            if args:
                new_position[position] = self.apply(op, *(new_position[arg] for arg in args))
            else:
                new_position[position] = inputs[position] if op is INPUT else self.number(value)
        return new_position[positions[-1]]

    def trace(self, output: Variable) -> int:
        """Add the terms of a scalar PyTensor graph over the inputs, and return its position."""
        # An explicit stack: a graph can be deeper than Python's recursion limit.
        pending = [(output, self._parse(output))] if output not in self._traced else []
        while pending:
            tensor, (parents, make_term) = pending[-1]
            missing = next((parent for parent in parents if parent not in self._traced), None)
            if missing is None:
                self._traced[tensor] = make_term(*(self._traced[parent] for parent in parents))
                pending.pop()
            else:
                pending.append((missing, self._parse(missing)))
        return self._traced[output]

    def tensors(
        self,
        outputs: Sequence[int],
        inputs: Sequence[Tensor],
        add_up: Callable[[Tensor], Tensor] = pt.sum,
    ) -> list[Tensor]:
        """Rebuild terms as PyTensor expressions, over inputs of any shapes that broadcast."""
        tensors: dict[int, Tensor] = {}
        for position in self.needed(outputs):
            op, args, _ = self.terms[position]
            operands = [tensors[arg] for arg in args]
            if op is SUM:
                tensors[position] = add_up(*operands)
            else:
                tensors[position] = self.tensor(position, operands, inputs)
        return [tensors[position] for position in outputs]

    def tensor(self, position: int, operands: Sequence[Tensor], inputs: Sequence[Tensor]) -> Tensor:
        """Rebuild one term, other than a sum, from the expressions of its operands."""
        op, _, value = self.terms[position]
        if isinstance(op, Opaque):
            return as_double(substitute([op.output], op.inputs, operands)[0])
        if not isinstance(op, Kind):
            return as_double(Elemwise(op)(*operands))
        if op is HELD:
            return disconnected_grad(*operands)
        return as_double(inputs[position] if op is INPUT else value)

    def _parse(self, tensor: Variable) -> tuple[Sequence[Variable], Callable[..., int]]:
        """Return a scalar's scalar parents, and a function from their positions to its own."""
        if tensor.ndim:
            raise InputError(f"The function must give one number, not an array ({tensor.type}).")
        if hasattr(tensor.tag, "summand"):
            return [tensor.tag.summand], lambda summand: self.apply(SUM, summand)
        if tensor.owner is None:
            return [], lambda: self.number(_constant(tensor).data)
        op = tensor.owner.op
        parents = tensor.owner.inputs
        scalar_op = op.scalar_op if isinstance(op, Elemwise | CAReduce) else op
        if isinstance(op, CAReduce) and isinstance(_op_of(parents[0]), MakeVector):
            parents = parents[0].owner.inputs
        if not parents or any(getattr(parent, "ndim", 1) for parent in parents):
            return self._opaque(tensor)
        if isinstance(op, DisconnectedGrad | ZeroGrad):
            return parents, lambda arg: self.apply(HELD, arg)
        if isinstance(op, _PASSED_ON):
            return parents, lambda arg: arg
        if isinstance(op, CheckAndRaise):
            return parents, self._nan_unless
        if type(op).__name__ == "LogAddExp":
            # Its own graph rounds a small sum to 0.
            return [reduce(_log_add_exp, parents)], lambda arg: arg
        if isinstance(op, OpFromGraph):
            return [op.fgraph.bind(parents)[tensor.index]], lambda arg: arg
        if not _runs_on_doubles(scalar_op, tensor, parents):
            return self._opaque(tensor)
        if isinstance(op, CAReduce):
            return parents, lambda *args: reduce(lambda *ab: self._on_doubles(scalar_op, *ab), args)
        return parents, lambda *args: self._on_doubles(scalar_op, *args)

    def _nan_unless(self, value: int, *checks: int) -> int:
        """Add a term that is ``value`` where all checks hold. A kernel cannot raise an error."""
        all_hold = self.apply(ps.mul, *checks)
        return self.apply(ps.switch, all_hold, value, self.number(float("nan")))

    def _on_doubles(self, op: ps.ScalarOp, *args: int) -> int:
        """Apply an operation, with casts and logic rewritten as arithmetic on doubles."""
        if isinstance(op, ps.Cast):
            if op.o_type.dtype == "bool":
                return self.apply(ps.neq, *args, self.number(0))
            return args[0] if op.o_type.dtype.startswith("float") else self.apply(ps.trunc, *args)
        if isinstance(op, ps.Invert):
            return self.apply(ps.sub, self.number(1), *args)
        as_arithmetic = {ps.AND: ps.mul, ps.OR: ps.maximum, ps.XOR: ps.neq}
        return self.apply(as_arithmetic.get(type(op), op), *args)

    def _opaque(self, tensor: Variable) -> tuple[Sequence[Variable], Callable[..., int]]:
        """Parse a scalar as one `Opaque` operation of its nearest real scalar ancestors."""
        all_ancestors = list(ancestors(tensor.owner.inputs))
        real_scalars = [
            v for v in all_ancestors if _is_real_scalar(v) and not isinstance(v, Constant)
        ]
        inside = set(ancestors([tensor], blockers=real_scalars))
        parents = [variable for variable in real_scalars if variable in inside]
        inputs = scalars(len(parents))
        replacements: dict[Variable, Variable] = {
            v: _constant(v) for v in inside if isinstance(v, SharedVariable)
        }
        replacements |= {
            old: new.astype(old.dtype) if isinstance(old, pt.TensorVariable) else ps.as_scalar(new)
            for old, new in zip(parents, inputs, strict=True)
        }
        op = Opaque(inputs, as_double(clone_replace(tensor, replacements)))
        if not parents:
            return [], lambda: self.number(op.output.eval(mode="FAST_COMPILE"))
        return parents, lambda *args: self.apply(op, *args)

    def _store(self, term: Term) -> int:
        """Return a term's position, appending it if it is new."""
        if term not in self._positions:
            self._positions[term] = position = len(self.terms)
            reach = 1 << position if term.op is INPUT else 0
            if term.op is not HELD and not isinstance(term.op, _LOGICAL):
                for arg in term.args:
                    reach |= self.reach[arg]
            self.terms.append(term)
            self.reach.append(reach)
        return self._positions[term]


def _log_add_exp(x: Tensor, y: Tensor) -> Tensor:
    return pt.switch(x > y, x + pt.softplus(y - x), y + pt.softplus(x - y))


def _op_of(variable: Variable) -> object:
    return variable.owner.op if variable.owner else None


def _is_real_scalar(variable: Variable) -> bool:
    return getattr(variable, "ndim", 1) == 0 and variable.dtype.startswith("float")


def _runs_on_doubles(op: object, tensor: Variable, parents: Sequence[Variable]) -> bool:
    """Whether an operation keeps its meaning when all its values are held as doubles."""
    # On integers these act bit by bit, which doubles cannot imitate.
    if isinstance(op, ps.AND | ps.OR | ps.XOR | ps.Invert):
        return all(parent.dtype == "bool" for parent in parents)
    # A boolean sum is a logical or, whereas in doubles 1 + 1 is 2.
    if isinstance(op, ps.Add) and tensor.dtype == "bool":
        return False
    is_excluded = isinstance(op, ps.basic.ScalarInnerGraphOp | ps.PolyGamma)
    return isinstance(op, ps.ScalarOp) and not is_excluded and len(tensor.owner.outputs) == 1


def _constant(leaf: Variable) -> Constant:
    """Return a graph's leaf as a constant. A shared variable is frozen at its present value."""
    if isinstance(leaf, Constant):
        return leaf
    if isinstance(leaf, SharedVariable) and hasattr(leaf, "dtype"):
        return pt.constant(leaf.get_value())
    raise InputError(
        f"The function reads {leaf}, which is neither one of its arguments nor a number. "
        "It can hold no random or symbolic variable from elsewhere."
    )
