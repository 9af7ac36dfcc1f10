"""The root of a monotone function, as a straight-line graph that can be differentiated."""

from collections.abc import Callable

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt, pytensor

# Bisection is on asinh(x - centre), so it reaches 740 from the centre, and 1e-4 near it.
_REACH, _HALVINGS = 7.3, 17
# Each step with the slope held makes one more derivative exact; Lindley needs three.
_NEWTON_STEPS, _CHORD_STEPS = 3, 3


def solve(
    gap: Callable[[Tensor], Tensor], slope: Callable[[Tensor], Tensor], centre: Tensor | float = 0.0
) -> Tensor:
    """Where the increasing function ``gap``, whose derivative is ``slope``, is zero."""
    centre, place, width = as_double(centre), as_double(0), _REACH / 2

    def point() -> Tensor:
        return _held(centre + (pt.exp(place) - pt.exp(-place)) / 2)

    def step(x: Tensor, rise: Tensor) -> Tensor:
        change = -gap(x) / rise
        return x + pt.switch(pt.abs(change) < 0.1, change, 0.0)

    for _ in range(_HALVINGS):
        value = gap(point())
        # A formula fails far out, so NaN means that the search has gone too far.
        early = pt.switch(pt.isnan(value), place < 0, value < 0)
        place, width = place + pt.switch(early, as_double(width), as_double(-width)), width / 2
    x = point()
    for _ in range(_NEWTON_STEPS):
        rise = _held(slope(x))
        x = _held(step(x, rise))
    rise = _held(slope(x))
    for _ in range(_CHORD_STEPS):
        x = step(x, rise)
    return x


def newton(step: Callable[[Tensor], tuple[Tensor, Tensor]], start: Tensor, steps: int) -> Tensor:
    """The same from a start that cannot be lost; ``step`` gives the gap and its slope."""
    x = _held(start)
    for _ in range(steps):
        gap, rise = step(x)
        x = _held(x - gap / rise)
    gap, rise = step(x)
    rise = _held(rise)
    for _ in range(_CHORD_STEPS - 1):
        x = x - gap / rise
        gap = step(x)[0]
    return x - gap / rise


def _held(value: Tensor) -> Tensor:
    return pytensor.gradient.disconnected_grad(value)
