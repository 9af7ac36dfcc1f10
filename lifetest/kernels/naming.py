"""The names under which files and caches know a formula."""

import hashlib
from collections.abc import Sequence

import cloudpickle
import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp
from pytensor.tensor.basic import ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lifetest.kernels.graph import Tensor
from lifetest.kernels.steps import CannotEmit, Steps
from lifetest.kernels.terms import HELD, Kind, Opaque, Terms

# The operations that a stored listing may name.
OPERATIONS = {
    type(op).__name__: op
    for module in (ps.basic, ps.math)
    for op in vars(module).values()
    if isinstance(op, ScalarOp) and not isinstance(op, ps.Cast)
} | {HELD.name: HELD}


def name_by_steps(output: Tensor, inputs: Sequence[Tensor]) -> str:
    """Return a hash of the steps that compute ``output``, or raise `CannotEmit`.

    Stored files hold these names, so even the order of the depth-first walk must stay as it is.
    """
    steps = Steps()
    positions = {tensor: steps.store(("variable", slot)) for slot, tensor in enumerate(inputs)}
    pending = [output]
    while pending:
        tensor = pending[-1]
        parents = tensor.owner.inputs if tensor.owner else []
        if tensor in positions:
            pending.pop()
        elif missing := [parent for parent in parents if parent not in positions]:
            pending += missing
        else:
            positions[tensor] = _lower(steps, tensor, [positions[parent] for parent in parents])
    steps.outputs = [positions[output]]
    return steps.fingerprint()


def _lower(steps: Steps, tensor: Variable, args: list[int]) -> int:
    """Add the steps that compute one scalar from those at ``args``, and return its position."""
    op = tensor.owner.op if tensor.owner else None
    if getattr(tensor, "ndim", 1) == 0:
        if isinstance(tensor, Constant):
            return steps.number(float(tensor.data))
        if isinstance(op, DimShuffle | ViewOp | TensorFromScalar | ScalarFromTensor):
            return args[0]
        if isinstance(op, Elemwise | ScalarOp):
            return steps.lower(getattr(op, "scalar_op", op), args)
    raise CannotEmit(op)


def name_by_terms(terms: Terms, output: int) -> str:
    """Return a hash of the terms that ``output`` needs. Unlike steps, terms hold any operation."""
    listed = []
    for position in terms.needed([output]):
        op, args, value = terms.terms[position]
        listed.append((position, _describe(op), args, value))
    return hashlib.sha256(repr(listed).encode()).hexdigest()


def _describe(op: object) -> object:
    """Describe a term's operation, or each node of an opaque one, alike in any process."""
    if not isinstance(op, Opaque):
        return _describe_op(op)
    labels: dict[Variable, object] = {tensor: slot for slot, tensor in enumerate(op.inputs)}
    listed = []
    for node in toposort([op.output]):
        args = [labels[v] if v in labels else _describe_constant(v) for v in node.inputs]
        listed.append((_describe_op(node.op), args))
        labels |= {output: (len(listed), slot) for slot, output in enumerate(node.outputs)}
    return listed


def _describe_op(op: object) -> object:
    """Identify an operation by its name, with any inner graph, or by a hash of its code."""
    inner = getattr(op, "scalar_op", op)
    if hasattr(inner, "fgraph"):
        graph = inner.fgraph.unfreeze() if hasattr(inner.fgraph, "unfreeze") else inner.fgraph
        return str(op), [_describe(Opaque(graph.inputs, output)) for output in graph.outputs]
    is_from_library = isinstance(op, Kind) or type(inner).__module__.startswith(
        ("pytensor.", "pymc.")
    )
    if is_from_library and type(op).__name__ != "FromFunctionOp":
        return str(op)
    # An operation written in Python is known only by its code.
    return hashlib.sha256(cloudpickle.dumps(op)).hexdigest()


def _describe_constant(variable: Variable) -> str:
    data = getattr(variable, "data", None)
    return repr(data.tolist() if isinstance(data, np.ndarray) else data)
