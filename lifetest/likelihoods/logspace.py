"""PyTensor building blocks that stay accurate, with finite derivatives, in both tails."""

import math

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt

# Below exp(-40), x and 1 - exp(-x) are the same double.
_SMALL = -40.0


def log(x: Tensor) -> Tensor:
    """The logarithm, taken through ``exp``, products and powers where signs allow.

    Parameters reach a family as ``exp(log value)``. Undoing that here lets a rate of 1e-400,
    as a change of time unit can produce, work like any other.
    """
    x = as_double(x)
    operation, args = _parts(x)
    if operation == "Exp":
        return args[0]
    if operation == "Neg" and _parts(args[0])[0] == "Neg":
        return log(_parts(args[0])[1][0])
    if operation == "Pow" and _is_positive(args[0]):
        return args[1] * log(args[0])
    if operation in ("Mul", "TrueDiv") and len(args) == 2 and any(map(_is_positive, args)):
        return log(args[0]) + log(args[1]) if operation == "Mul" else log(args[0]) - log(args[1])
    if operation == "Expm1" and _is_positive(args[0]):
        return log_expm1(args[0], log(args[0]))
    return pt.log(x)


def at_least(x: Tensor, bound: float) -> Tensor:
    """The larger of the two, with a cheaper gradient than ``pt.maximum``."""
    return pt.switch(x < bound, bound, x)


def at_most(x: Tensor, bound: float) -> Tensor:
    """The smaller of the two."""
    return pt.switch(x > bound, bound, x)


def log_sum(x: Tensor, y: Tensor) -> Tensor:
    """log(exp(x) + exp(y))."""
    return pt.switch(x > y, x + pt.softplus(y - x), y + pt.softplus(x - y))


def log_expm1(x: Tensor, log_x: Tensor) -> Tensor:
    """log(exp(x) - 1), also where x has underflowed and only its logarithm is left."""
    small = log_x < _SMALL
    return pt.switch(small, log_x, x + pt.log(-pt.expm1(-pt.switch(small, 1.0, x))))


def log_softplus(x: Tensor) -> Tensor:
    """log(log(1 + exp(x)))."""
    return pt.switch(x < _SMALL, x, pt.log(pt.softplus(at_least(x, _SMALL))))


def log_complement(s: Tensor) -> Tensor:
    """log(1 - exp(-exp(s))): log F from log H, and equally log S from log(-log F)."""
    small = s < _SMALL
    hazard = pt.switch(small, 1.0, at_most(pt.exp(s), 1e3))
    return pt.switch(small, s, -pt.log1p(pt.exp(-hazard) / -pt.expm1(-hazard)))


def other_tail(s: Tensor) -> Tensor:
    """log(-log F) from log H. The map is its own inverse."""
    large = s > math.log(-_SMALL)
    return pt.switch(large, -pt.exp(s), pt.log(pt.switch(large, 1.0, -log_complement(s))))


def log_normal_tail(z: Tensor) -> Tensor:
    """The log of the chance that a standard normal exceeds z."""
    root_half, right = as_double(math.sqrt(0.5)), at_least(z, 0.0)
    scaled = pt.log(pt.erfcx(right * root_half) / 2) - right * right / 2
    return pt.switch(z > 0, scaled, pt.log1p(-pt.erfc(-at_most(z, 0.0) * root_half) / 2))


def _parts(x: Tensor) -> tuple[str, list[Tensor]]:
    scalar_op = getattr(x.owner.op, "scalar_op", None) if x.owner else None
    return (type(scalar_op).__name__, x.owner.inputs) if scalar_op else ("", [])


def _is_positive(x: Tensor) -> bool:
    if isinstance(x, pt.TensorConstant):
        return bool((x.data > 0).all())
    operation, args = _parts(x)
    if operation in ("Mul", "TrueDiv", "Add", "Expm1", "Log1p", "Sqrt"):
        return all(map(_is_positive, args))
    return operation == "Exp" or (operation == "Pow" and _is_positive(args[0]))


def constrain(raw: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """A smooth map onto an interval, which changes little that is well inside it."""
    width = at_most((upper - lower) / 4, 0.5)
    return raw + width * (pt.softplus((lower - raw) / width) - pt.softplus((raw - upper) / width))


def unconstrain(value: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """The inverse of `constrain`."""
    width = at_most((upper - lower) / 4, 0.5)
    below, above = (
        pt.log(at_least(-pt.expm1(gap / width), 1e-12)) for gap in (lower - value, value - upper)
    )
    return value + width * (below - above)
