"""Published generators and families, typed as their papers write them, against mpmath."""

from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import lifetest as lt

SYMBOLIC = SimpleNamespace(
    exp=pt.exp, log=pt.log, sin=pt.sin, cos=pt.cos, tan=pt.tan, gamma=pt.gammainc, pi=np.pi
)
EXACT = SimpleNamespace(
    exp=mp.exp,
    log=mp.log,
    sin=mp.sin,
    cos=mp.cos,
    tan=mp.tan,
    gamma=lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    pi=mp.pi,
)
REAL = (-np.inf, np.inf)


def generators(m):
    """By name: the distribution function from the base's F, its ranges, and two sets of values."""
    one = ({}, [(0.4,), (3.0,)])
    two = ({}, [(0.5, 2.5), (3.0, 0.6)])
    return {
        "exponentiated": (lambda F, a: F**a, *one),
        "Lehmann II": (lambda F, a: 1 - (1 - F) ** a, *one),
        "Marshall-Olkin": (lambda F, a: F / (1 - (1 - a) * (1 - F)), *one),
        "Kumaraswamy": (lambda F, a, b: 1 - (1 - F**a) ** b, *two),
        "exponentiated generalized": (lambda F, a, b: (1 - (1 - F) ** a) ** b, *two),
        "Topp-Leone": (lambda F, a: (1 - (1 - F) ** 2) ** a, *one),
        "type II Topp-Leone": (lambda F, a: 1 - (1 - F**2) ** a, *one),
        "alpha power": (lambda F, a: (a**F - 1) / (a - 1), *one),
        "alpha power above 1": (lambda F, a: (a**F - 1) / (a - 1), {"a": (1, np.inf)}, [(2.0,)]),
        "transmuted": (lambda F, a: (1 + a) * F - a * F**2, {"a": (-1, 1)}, [(-0.7,), (0.9,)]),
        "Weibull-G": (lambda F, a, b: 1 - m.exp(-a * (F / (1 - F)) ** b), *two),
        "odd log-logistic": (lambda F, a: F**a / (F**a + (1 - F) ** a), *one),
        "odd Frechet": (lambda F, a: m.exp(-(((1 - F) / F) ** a)), *one),
        "odd Lomax": (lambda F, a, b: 1 - b**a * (b + F / (1 - F)) ** -a, *two),
        "odd Burr III": (lambda F, a, b: (1 + ((1 - F) / F) ** a) ** -b, *two),
        "Burr X": (lambda F, a: (1 - m.exp(-((F / (1 - F)) ** 2))) ** a, *one),
        "Zografos-Balakrishnan": (lambda F, a: m.gamma(a, -m.log(1 - F)), *one),
        "Ristic-Balakrishnan": (lambda F, a: 1 - m.gamma(a, -m.log(F)), *one),
        "half-logistic": (lambda F, a: (1 - (1 - F) ** a) / (1 + (1 - F) ** a), *one),
        "logistic-X": (lambda F, a: (1 + (-m.log(1 - F)) ** -a) ** -1, {}, [(4.0,), (6.0,)]),
        "Gompertz-G": (lambda F, a, b: 1 - m.exp(a / b * (1 - (1 - F) ** -b)), *two),
        "Poisson": (
            lambda F, a: (1 - m.exp(-a * F)) / (1 - m.exp(-a)),
            {"a": REAL},
            [(-2.0,), (3.0,)],
        ),
        "logarithmic": (
            lambda F, a: 1 - m.log(1 - a * (1 - F)) / m.log(1 - a),
            {"a": (0, 1)},
            [(0.2,), (0.9,)],
        ),
        "odd Lindley": (
            lambda F, a: 1 - (a + 1 - F) / ((1 + a) * (1 - F)) * m.exp(-a * F / (1 - F)),
            *one,
        ),
        "DUS": (lambda F: (m.exp(F) - 1) / (m.exp(1.0) - 1), {}, [()]),
        "sine": (lambda F: m.sin(m.pi / 2 * F), {}, [()]),
        "cosine": (lambda F: 1 - m.cos(m.pi / 2 * F), {}, [()]),
        "tangent": (lambda F: m.tan(m.pi / 4 * F), {}, [()]),
    }


def families(m):
    """By name: the distribution function of the time, its ranges, and two sets of values."""
    two = ({}, [(0.5, 2.5), (3.0, 0.6)])
    three = ({}, [(0.5, 2.5, 0.7), (3.0, 0.6, 2.0)])
    return {
        "Lomax": (lambda t, a, b: 1 - (1 + t / a) ** -b, *two),
        "generalized Pareto": (lambda t, a, b: 1 - (1 + b * t / a) ** (-1 / b), *two),
        "log-logistic": (lambda t, a, b: (1 + (t / a) ** -b) ** -1, *two),
        "Burr XII": (lambda t, a, b, c: 1 - (1 + (t / a) ** b) ** -c, *three),
        "Dagum": (lambda t, a, b, c: (1 + (t / a) ** -b) ** -c, *three),
        "Nadarajah-Haghighi": (lambda t, a, b: 1 - m.exp(1 - (1 + a * t) ** b), *two),
        "Chen": (lambda t, a, b: 1 - m.exp(a * (1 - m.exp(t**b))), *two),
        "Lindley": (lambda t, a: 1 - (1 + a * t / (1 + a)) * m.exp(-a * t), {}, [(0.4,), (3.0,)]),
        "alpha power exponential": (lambda t, a, b: (a ** (1 - m.exp(-b * t)) - 1) / (a - 1), *two),
    }


QUICK = ("alpha power", "alpha power above 1", "Topp-Leone", "Poisson", "Lomax", "Dagum")
NAMES = [
    name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name in generators(EXACT) | families(EXACT)
]
SHARES = np.array([1e-9, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9])


@pytest.mark.parametrize("name", NAMES)
def test_quantiles_survival_and_simulation_follow_the_formula(name):
    is_generator = name in generators(EXACT)
    catalogue = generators if is_generator else families
    cdf, ranges, settings = catalogue(SYMBOLIC)[name]
    exact_cdf = catalogue(EXACT)[name][0]
    base = lt.Exponential if is_generator else None
    family = lt.define_family(name, cdf=cdf, ranges=ranges, base=base)
    for values in settings:
        all_values = (1.0, *values) if is_generator else values
        params = dict(zip(family.parameters, all_values, strict=True))

        def exact_hazard(time, values=values):
            with mp.workdps(120):
                first = -mp.expm1(-mp.mpf(time)) if is_generator else mp.mpf(time)
                return float(-mp.log(1 - exact_cdf(first, *map(mp.mpf, values))))

        times = family.quantile(SHARES, **params)
        hazards = np.array([exact_hazard(time) for time in times])
        np.testing.assert_allclose(hazards, -np.log1p(-SHARES), rtol=1e-4)
        np.testing.assert_allclose(family.survival(times, **params), np.exp(-hazards), rtol=1e-3)
        lives = lt.simulate(family, params, lt.Progressive([0] * 200), seed=1).times
        assert stats.kstest([exact_hazard(life) for life in lives], "expon").pvalue > 1e-3


def test_a_formula_that_loses_its_digits_is_named():
    with pytest.warns(lt.LifetestWarning, match="loses its digits"):
        lt.define_family("Lossy", lambda t, a: (1e11 + a * t) - 1e11)


def test_a_fit_passes_through_a_removable_singularity():
    family = lt.define_family(
        "AlphaPower", cdf=lambda F, a: (a**F - 1) / (a - 1), base=lt.Exponential
    )
    assert family.survival(0.7, scale=1, a=1) == pytest.approx(np.exp(-0.7), rel=1e-4)
    lives = np.random.default_rng(3).exponential(size=200)

    def minus_loglik(logs):
        scale, log_a = np.exp(logs[0]), logs[1]
        base = stats.expon(scale=scale)
        return -(base.logpdf(lives) + log_a * base.cdf(lives) - np.log(special.exprel(log_a))).sum()

    best = optimize.minimize(minus_loglik, [0.0, 0.1], method="Nelder-Mead", tol=1e-9)
    fit = lt.mle(lt.Model(family, lt.LifeData(np.sort(lives))))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
