"""A smooth change of scale, for a coordinate that needs more room on one side than the other."""

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt


def hyperbola(x: Tensor, slope: float, turn: float) -> Tensor:
    """Rises at slope - turn far to the left, and at slope + turn far to the right."""
    return slope * x + turn * pt.sqrt(1 + x * x)


def inverse_hyperbola(y: Tensor, slope: float, turn: float) -> Tensor:
    """The x at which `hyperbola` is ``y``."""
    gap = slope**2 - turn**2
    return (slope * y - turn * pt.sqrt(y * y + gap)) / gap
