"""A user's function, traced once into a graph that has a name and can be pickled."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import cloudpickle
import numpy as np
import pytensor.scalar as ps
from numpy.typing import ArrayLike
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp
from pytensor.tensor.basic import ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lifetest.kernels.building import compiled
from lifetest.kernels.derivatives import gradient
from lifetest.kernels.graph import Graph, Tensor, as_double, in_doubles, scalars
from lifetest.kernels.steps import CannotEmit, Steps
from lifetest.kernels.terms import HELD, NUMBER, Kind, Opaque, Terms

_OPERATIONS = {
    type(op).__name__: op
    for module in (ps.basic, ps.math)
    for op in vars(module).values()
    if isinstance(op, ScalarOp) and not isinstance(op, ps.Cast)
} | {HELD.name: HELD}
type Listing = list[list[str | int]]


@dataclass(frozen=True)
class Formula:
    """A scalar function of scalars, with every Python value that it read frozen into it.

    Two formulas have the same ``name`` only if they compute the same thing, in any process.
    """

    name: str
    terms: Terms = field(compare=False, repr=False)
    output: int = field(compare=False, repr=False)
    arity: int = field(compare=False, repr=False)

    @classmethod
    def trace(cls, function: Callable[..., Tensor], arity: int) -> "Formula":
        inputs = scalars(arity)
        with in_doubles():
            output = as_double(function(*inputs))
        traced = Terms(inputs)
        needed = traced.needed([traced.trace(output)])
        # A copy holds none of the user's graph, which may be too deep to pickle.
        terms = Terms(scalars(arity))
        position = terms.copy(traced, needed, range(arity))
        try:
            name = _name_by_steps(output, inputs)
        except CannotEmit:
            name = _name_by_terms(terms, position)
        return cls(name, terms, position, arity)

    def listing(self) -> Listing | None:
        """The formula as arithmetic that JSON can hold, unless it has other operations."""
        lines: Listing = []
        for op, args, value in self.terms.terms[self.arity : self.output + 1]:
            name = op.name if isinstance(op, Kind) else type(op).__name__
            if op is not NUMBER and name not in _OPERATIONS:
                return None
            lines.append([repr(value)] if op is NUMBER else [name, *args])
        return lines

    @classmethod
    def from_listing(cls, lines: Listing, arity: int) -> "Formula":
        """The inverse of `listing`. It runs no code."""
        terms, own = Terms(scalars(arity)), list(range(arity))
        for first, *args in lines:
            given = [own[int(arg)] for arg in args]
            own.append(
                terms.apply(_OPERATIONS[str(first)], *given) if args else terms.number(float(first))
            )
        return cls(_name_by_terms(terms, own[-1]), terms, own[-1], arity)

    def values(self, *args: ArrayLike) -> np.ndarray:
        """The formula at plain numbers."""

        def graph() -> Graph:
            inputs = scalars(self.arity)
            return Graph([self(*inputs)], inputs)

        return compiled(self, graph).broadcast(*args)[0]

    def slope(self, slot: int) -> "Formula":
        """The derivative by one argument."""
        terms = Terms(scalars(self.arity))
        output = terms.copy(self.terms, self.terms.needed([self.output]), range(self.arity))
        return Formula(f"{self.name}'{slot}", terms, gradient(terms, output, [slot])[0], self.arity)

    def __call__(self, *args: Tensor) -> Tensor:
        """The formula at any expressions, scalars or arrays."""
        return self.terms.tensors([self.output], [as_double(arg) for arg in args])[0]


def _name_by_steps(output: Tensor, inputs: Sequence[Tensor]) -> str:
    """Stored files hold these names, so even the order of the walk must stay as it is."""
    steps = Steps()
    known = {tensor: steps.store(("variable", slot)) for slot, tensor in enumerate(inputs)}
    pending = [output]
    while pending:
        tensor = pending[-1]
        parents = tensor.owner.inputs if tensor.owner else []
        if tensor in known:
            pending.pop()
        elif missing := [parent for parent in parents if parent not in known]:
            pending += missing
        else:
            known[tensor] = _lower(steps, tensor, [known[parent] for parent in parents])
    steps.outputs = [known[output]]
    return steps.fingerprint()


def _lower(steps: Steps, tensor: Variable, args: list[int]) -> int:
    op = tensor.owner.op if tensor.owner else None
    if getattr(tensor, "ndim", 1) == 0:
        if isinstance(tensor, Constant):
            return steps.number(float(tensor.data))
        if isinstance(op, DimShuffle | ViewOp | TensorFromScalar | ScalarFromTensor):
            return args[0]
        if isinstance(op, Elemwise | ScalarOp):
            return steps.lower(getattr(op, "scalar_op", op), args)
    raise CannotEmit(op)


def _name_by_terms(terms: Terms, output: int) -> str:
    listed = [
        (position, _describe(op), args, value)
        for position in terms.needed([output])
        for op, args, value in [terms.terms[position]]
    ]
    return hashlib.sha256(repr(listed).encode()).hexdigest()


def _describe(op: object) -> object:
    if not isinstance(op, Opaque):
        return _describe_op(op)
    numbers: dict[Variable, object] = {tensor: slot for slot, tensor in enumerate(op.inputs)}
    listed = []
    for node in toposort([op.output]):
        args = [numbers[v] if v in numbers else _describe_constant(v) for v in node.inputs]
        listed.append((_describe_op(node.op), args))
        numbers |= {made: (len(listed), slot) for slot, made in enumerate(node.outputs)}
    return listed


def _describe_op(op: object) -> object:
    inner = getattr(op, "scalar_op", op)
    if hasattr(inner, "fgraph"):
        graph = inner.fgraph.unfreeze() if hasattr(inner.fgraph, "unfreeze") else inner.fgraph
        return str(op), [_describe(Opaque(graph.inputs, output)) for output in graph.outputs]
    own = isinstance(op, Kind) or type(inner).__module__.startswith(("pytensor.", "pymc."))
    if own and type(op).__name__ != "FromFunctionOp":
        return str(op)
    # An operation written in Python is known only by its code.
    return hashlib.sha256(cloudpickle.dumps(op)).hexdigest()


def _describe_constant(variable: Variable) -> str:
    data = getattr(variable, "data", None)
    return repr(data.tolist() if isinstance(data, np.ndarray) else data)
