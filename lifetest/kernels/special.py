"""Special functions of the usual families, for numba.

SciPy exports no trigamma to C, and importing it for the others would take as long as a whole fit.
"""

import math

_SHIFTS = 12


def gammaln(x: float) -> float:
    return math.lgamma(x)


def erfc(x: float) -> float:
    return math.erfc(x)


def erfcx(x: float) -> float:
    if x < 25:
        # The square of so few bits is exact, where the error in x * x would be magnified.
        head = max(x, -27.0) + 2.0**32 - 2.0**32
        return math.exp(head * head) * math.exp((x - head) * (x + head)) * math.erfc(x)
    total = 1.0
    for k in range(8, 0, -1):
        total = 1 - total * (k - 0.5) / (x * x)
    return total / (x * math.sqrt(math.pi))


def erfcinv(x: float) -> float:
    if not 0 < x < 2:
        return math.inf if x == 0 else -math.inf if x == 2 else math.nan
    log_tail = math.log(min(x, 2 - x))
    # Abramowitz and Stegun's 26.2.22, good to 0.003; then Newton's method on the logarithm.
    root = math.sqrt(2 * (math.log(2) - log_tail))
    z = (root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))) / math.sqrt(2)
    for _ in range(3):
        reached = math.log(max(math.erfc(z), 5e-324))
        z += (reached - log_tail) * math.exp(z * z + reached) * math.sqrt(math.pi) / 2
    return z if x < 1 else -z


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


FUNCTIONS = {own.__name__: own for own in (gammaln, erfc, erfcx, erfcinv, psi, trigamma)}
