"""A user's formula solved for one argument, where that is met only once in it."""

from collections.abc import Callable

import numpy as np
import pytensor.scalar as ps

from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.stabilising import stable_log

# For each operation, each argument from the result and the other argument.
_UNDONE: dict[type, tuple[Callable[..., Tensor], ...]] = {
    ps.Add: (lambda y, b: y - b,) * 2,
    ps.Mul: (lambda y, b: y / b,) * 2,
    ps.Sub: (lambda y, b: y + b, lambda y, a: a - y),
    ps.TrueDiv: (lambda y, b: y * b, lambda y, a: a / y),
    ps.Pow: (lambda y, b: y ** (1 / b), lambda y, a: pt.log(y) / pt.log(a)),
    ps.Neg: (lambda y: -y,),
    ps.Exp: (pt.log,),
    ps.Log: (pt.exp,),
    ps.Expm1: (pt.log1p,),
    ps.Log1p: (pt.expm1,),
    ps.Sqrt: (lambda y: y**2,),
}
_HEIGHTS, _LINES = [-150, -30, -5, -1, 0, 1, 3, 6, 40], [-12, -2.5, -1, 0, 1, 2.5, 12]


def solved(hazard: Formula, height: Formula, slot: int) -> Formula | None:
    """The log argument at which log H has a value, which takes that argument's place.

    None unless there is such a form, and it keeps its digits far into both tails.
    """
    terms, position, path = hazard.terms, hazard.output, []
    while position != slot:
        op, args, _ = terms.terms[position]
        sides = [k for k, arg in enumerate(args) if terms.reach[arg] >> slot & 1]
        if len(sides) != 1 or type(op) not in _UNDONE:
            return None
        path.append((type(op), sides[0], [arg for k, arg in enumerate(args) if k != sides[0]]))
        position = args[sides[0]]
    if not path or path.pop()[0] is not ps.Exp:
        return None

    def value(*inputs: Tensor) -> Tensor:
        found = pt.exp(inputs[slot])
        for op, side, others in path:
            found = _UNDONE[op][side](found, *terms.tensors(others, inputs))
        return found

    plain = Formula.trace(value, hazard.arity)
    inverse = Formula.trace(lambda *inputs: stable_log(plain, inputs), hazard.arity)
    given = np.random.default_rng(0).choice(_LINES, (hazard.arity, 900))
    given[slot] = wanted = np.resize(_HEIGHTS, 900)
    given[slot] = found = inverse.values(*given)
    # Beyond floating point there is nothing to check.
    exact = (abs(found) > 600) | np.isclose(height.values(*given), wanted, 1e-7, 1e-7)
    return inverse if exact.all() else None
