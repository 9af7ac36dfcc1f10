"""Prentice's log-gamma variable W, for which exp(qW) / q² is Gamma(1 / q², 1).

All is smooth through q = 0, where W is a standard normal, and is plain arithmetic, so that kernels
can vectorise and differentiate it. The tails are Temme's uniform expansion near the centre for
small q, and else the incomplete gamma function's series or continued fraction (DLMF 8.7, 8.9,
8.12).
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.roots import newton
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log_complement, other_tail

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Temme's expansion serves for q and qW below these, with so many powers of q² and of qW.
_SMALL_Q, _NEAR, _ORDERS, _POWERS = 0.25, 0.8, 4, 14
# Terms of the series and of the continued fraction. All three are good to about 1e-9.
_SERIES, _FRACTION = 36, 18


def log_density(w: Tensor, q: Tensor) -> Tensor:
    return -math.log(_ROOT_TWO_PI) - _stirling_error(q * q) - w * w * _excess(q * w)


def log_mgf(power: Tensor, q: Tensor) -> Tensor:
    """log E[exp(power W)], where 1 + power q > 0."""
    a = at_least(power * q, 1e-12 - 1)
    small, safe = pt.abs(a) < 0.1, pt.switch(pt.abs(a) < 0.1, 1.0, a)
    series = _polynomial(
        [(-1) ** n / ((n + 1) * (n + 2)) for n in range(12)], pt.switch(small, a, 0.0)
    )
    main = pt.switch(small, series, ((1 + safe) * pt.log1p(safe) - safe) / (safe * safe))
    errors = _stirling_error(q * q / (1 + a)) - _stirling_error(q * q)
    return power * power * main - pt.log1p(a) / 2 + errors


def tail(w: Tensor, q: Tensor) -> tuple[Tensor, Tensor]:
    """The log of minus the log of one tail's chance, and whether that is the tail above w."""
    u, size = at_most(q * w, 300.0), at_least(pt.abs(q), 1e-8)
    central = (size < _SMALL_Q) & (pt.abs(u) < _NEAR)
    shape, density = 1 / (size * size), log_density(w, q)
    x, divide = shape * pt.exp(u), at_least(shape + 1, 4.0)
    low, high = pt.switch(x < divide, x, divide), pt.switch(x < divide, divide, x)
    series, fraction = as_double(1), as_double(0)
    for n in range(_SERIES, 0, -1):
        series = 1 + series * low * (1 / (shape + n))
    for n in range(_FRACTION, 0, -1):
        fraction = n * (shape - n) / (high + (2 * n + 1 - shape) + fraction)
    below, above = pt.log(size * series), -pt.log(size * (high + 1 - shape + fraction))
    z = pt.switch(central, w, 0.0) * pt.sqrt(2 * _excess(pt.switch(central, u, 0.0)))
    side, slight = pt.switch(z > 0, 1.0, -1.0), pt.switch(size < _SMALL_Q, q, 0.0)
    terms = [_polynomial(row, slight * slight) for row in _temme().T]
    correction = side * slight * _polynomial(terms, slight * z) / _ROOT_TWO_PI
    near = pt.log(pt.erfcx(side * z * as_double(math.sqrt(0.5))) / 2 + correction) - z * z / 2
    logged = pt.switch(central, near, density + pt.switch(x < divide, below, above))
    upper = pt.switch(central, side, pt.switch(x < divide, -q, q)) > 0
    return pt.log(at_least(-logged, 1e-300)), upper


def log_cumulative_hazard(w: Tensor, q: Tensor) -> Tensor:
    logged, upper = tail(w, q)
    return pt.switch(upper, logged, other_tail(pt.switch(upper, 0.0, logged)))


def quantile(height: Tensor, q: Tensor) -> Tensor:
    """The w at which log H is ``height``."""
    # W(-q) is -W(q), and for q > 0 log H bends one way only, so Newton's method cannot stray.
    sign = pt.switch(q < 0, -1.0, 1.0)
    size, target = (
        sign * q,
        pt.switch(q < 0, other_tail(at_most(height, 280.0)), at_most(height, 280.0)),
    )

    def step(w: Tensor) -> tuple[Tensor, Tensor]:
        found = log_cumulative_hazard(w, size)
        slope = pt.exp(at_most(log_density(w, size) + pt.exp(found) - found, 300.0))
        # Far out those terms cancel, and the tail falls as the density does.
        far = pt.abs(w * (1 + size * w * _excess(size * w))) * pt.exp(-at_least(found, 0.0))
        return found - target, pt.switch((found > 12) | (found < -1e5), far, slope)

    return sign * newton(step, _rough_quantile(target, at_least(size, 1e-6)), 4)


def _rough_quantile(height: Tensor, q: Tensor) -> Tensor:
    """Wilson and Hilferty's or, far to the left, the first term of the series."""
    failed, upper = log_complement(height), height > math.log(math.log(2))
    root = pt.sqrt(-2 * pt.switch(upper, -pt.exp(height), failed))
    # Abramowitz and Stegun, 26.2.22.
    z = pt.switch(upper, 1.0, -1.0) * (
        root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))
    )
    cube = 3 / q * pt.log1p(at_least(q * (z - q / 3) / 3, 1e-12 - 1))
    first = q * (failed + pt.gammaln(1 + 1 / (q * q))) + 2 * pt.log(q) / q
    # Far to the right, minus the log of the tail is about the gamma variable itself.
    last = (height + 2 * pt.log(q)) / q
    rough = pt.switch((cube > first) & (q * (z - q / 3) > -2.9), cube, first)
    return pt.switch((height > 3) & (q * last > 2), last, rough)


def _excess(u: Tensor) -> Tensor:
    """(exp(u) - 1 - u) / u²."""
    small = pt.abs(u) < 0.3
    safe = at_most(pt.switch(small, 1.0, u), 300.0)
    series = _polynomial([1 / math.factorial(n + 2) for n in range(11)], pt.switch(small, u, 0.0))
    return pt.switch(small, series, (pt.expm1(safe) - safe) / (safe * safe))


def _stirling_error(inverse: Tensor) -> Tensor:
    """log Γ(k) less Stirling's formula, from 1 / k."""
    small, k = inverse < 1 / 16, 1 / at_least(inverse, 1 / 16)
    tiny = at_most(inverse, 1 / 16)
    series = tiny * _polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], tiny * tiny)
    whole = pt.gammaln(k) - (k - 0.5) * pt.log(k) + k - math.log(_ROOT_TWO_PI)
    return pt.switch(small, series, whole)


def _polynomial(coefficients: Sequence[Any] | np.ndarray, x: Tensor) -> Tensor:
    return reduce(
        lambda total, own: total * x + as_double(own), [*coefficients][::-1], as_double(0)
    )


@cache
def _temme() -> np.ndarray:
    """The coefficient of q^(2 order) η^power in the correction to the normal tail."""
    count = _POWERS + 2 * _ORDERS
    # The series of μ = x / k - 1 in η, from μ μ' = η (1 + μ); and then of η / μ.
    mu, ratio = np.zeros(count + 2), np.zeros(count + 1)
    mu[1] = ratio[0] = 1
    for n in range(2, count + 2):
        mu[n] = (mu[n - 1] - sum(j * mu[j] * mu[n + 1 - j] for j in range(2, n))) / (n + 1)
    for n in range(1, count + 1):
        ratio[n] = -mu[2 : n + 2] @ ratio[:n][::-1]
    rows = [ratio[1:]]
    for stirling in (-1 / 12, 1 / 288, 139 / 51840)[: _ORDERS - 1]:
        later = rows[-1][2:]
        rows.append((np.arange(len(later)) + 2) * later + stirling * rows[0][: len(later)])
    return np.array([row[:_POWERS] for row in rows])
