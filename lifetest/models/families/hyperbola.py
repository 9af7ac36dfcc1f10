"""A smooth change of scale, for a coordinate that needs more room on one side than the other."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt


def hyperbola(x: Tensor, slope: float, turn: float) -> Tensor:
    """Map x smoothly, with gradient slope - turn far to the left and slope + turn to the right."""
    return slope * x + turn * pt.sqrt(1 + x * x)


def inverse_hyperbola(y: Tensor, slope: float, turn: float) -> Tensor:
    """Return the x at which `hyperbola` is ``y``."""
    gap = slope**2 - turn**2
    return (slope * y - turn * pt.sqrt(y * y + gap)) / gap
