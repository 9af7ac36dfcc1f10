"""Special functions of the usual families, for numba.

SciPy exports no trigamma to C, and importing it for the others would take as long as a whole fit.
"""

import math

_SHIFTS = 12


def gammaln(x: float) -> float:
    return math.lgamma(x)


def psi(x: float) -> float:
    y, total = 1 - x if x < 0 else x, 0.0
    while y < _SHIFTS:
        total -= 1 / y
        y += 1
    s = 1 / (y * y)
    series = 1 / 12 - s * (
        1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s * 691 / 32760)))
    )
    total += math.log(y) - 0.5 / y - s * series
    return total - math.pi / math.tan(math.pi * (x % 1)) if x < 0 else total


def trigamma(x: float) -> float:
    y, total = 1 - x if x < 0 else x, 0.0
    while y < _SHIFTS:
        total += 1 / (y * y)
        y += 1
    s = 1 / (y * y)
    series = 1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * (5 / 66 - s * 691 / 2730))))
    total += (1 + 0.5 / y + s * series) / y
    return (math.pi / math.sin(math.pi * x)) ** 2 - total if x < 0 else total


FUNCTIONS = {own.__name__: own for own in (gammaln, psi, trigamma)}
