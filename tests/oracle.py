"""Truth from outside the package: stored answers, and the textbook formulas in mpmath."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import lifetest as lt

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def _minus_log_complement(log_cdf):
    return -mp.log1p(-mp.exp(log_cdf)) if log_cdf < -1 else -mp.log(-mp.expm1(log_cdf))


def _lognormal(t, shape, scale):
    z = mp.log(t / scale) / shape
    return -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))


CUMULATIVE_HAZARDS = {
    "ModifiedWeibull": lambda t, alpha, beta, lam: alpha * t**beta * mp.exp(lam * t),
    "WeibullGamma": lambda t, alpha, beta, lam: beta * mp.log1p(t**alpha / lam),
    "WeibullExponential": lambda t, alpha, gamma, beta: alpha * mp.expm1(gamma * t) ** beta,
    "WeibullExtension": lambda t, alpha, beta, lam: lam * beta * mp.expm1((t / beta) ** alpha),
    "ExponentiatedWeibull": lambda t, alpha, beta, lam: _minus_log_complement(
        -alpha * _minus_log_complement(-beta * t**lam)
    ),
    "Weibull": lambda t, shape, scale: (t / scale) ** shape,
    "InverseWeibull": lambda t, shape, scale: _minus_log_complement(-((scale / t) ** shape)),
    "LogNormal": _lognormal,
    "LogLogistic": lambda t, shape, scale: mp.log1p((t / scale) ** shape),
    "Exponential": lambda t, scale: t / scale,
}
VALUES = {
    "ModifiedWeibull": {"alpha": 0.5, "beta": 1.3, "lam": 0.4},
    "WeibullGamma": {"alpha": 2.0, "beta": 12.0, "lam": 9.0},
    "WeibullExponential": {"alpha": 0.3, "gamma": 1.5, "beta": 1.2},
    "WeibullExtension": {"alpha": 1.4, "beta": 1.3, "lam": 0.8},
    "ExponentiatedWeibull": {"alpha": 1.7, "beta": 1.5, "lam": 0.9},
    "Weibull": {"shape": 1.7, "scale": 2.0},
    "InverseWeibull": {"shape": 17.0, "scale": 2.0},
    "LogNormal": {"shape": 0.6, "scale": 2.0},
    "LogLogistic": {"shape": 17.0, "scale": 2.0},
    "Exponential": {"scale": 2.0},
}
PAPER_FAMILIES = list(VALUES)[:5]
SCIPY = {
    "WeibullGamma": lambda alpha, beta, lam: stats.burr12(alpha, beta, scale=lam ** (1 / alpha)),
    "ExponentiatedWeibull": lambda alpha, beta, lam: stats.exponweib(
        alpha, lam, scale=beta ** (-1 / lam)
    ),
    "Weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "InverseWeibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "LogNormal": lambda shape, scale: stats.lognorm(shape, scale=scale),
    "LogLogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}


def log_terms(name, t, params):
    """log f, log S and log F at one time; the density by numerical differentiation."""
    with mp.workdps(mp.mp.dps + 30):
        values = [mp.mpf(value) for value in params]

        def log_cumulative(u):
            return mp.log(CUMULATIVE_HAZARDS[name](mp.exp(u), *values))

        u = mp.log(t)
        hazard = mp.exp(log_cumulative(u))
        log_density = mp.log(hazard * mp.diff(log_cumulative, u)) - u - hazard
        return log_density, -hazard, -_minus_log_complement(-hazard)


def loglik(name, params, data, change_time=np.inf, mu=1.0):
    total = 0
    for t, failed, withdrawn in zip(data.times, data.failures, data.withdrawn, strict=True):
        late = t > change_time
        log_f, log_s, _ = log_terms(
            name, change_time + mu * (t - change_time) if late else t, params
        )
        total += int(failed) * (log_f + late * np.log(mu)) + int(withdrawn) * log_s
    return float(total)


def model_for(entry, prior=None):
    """The model of an entry in the reference."""
    stress = lt.StepStress(entry["change_time"]) if entry.get("change_time") else None
    prior = prior or entry.get("gamma_prior")
    data = lt.datasets.load(entry["file"])
    return lt.Model(getattr(lt, entry["family"]), data, prior and lt.Gamma(*prior), stress)


def rescaled(data, factor):
    return lt.LifeData(data.times * factor, lt.Progressive(data.withdrawn))


def exponential_model(data, prior=None):
    """Exponential lives, with the rate as the conjugate parameter alpha."""
    return lt.Model(lt.ModifiedWeibull, data, prior, fixed={"beta": 1, "lam": 0})


def exposure(data):
    return float(data.times @ (data.failures + data.withdrawn))


def within_binomial_error(share, expected, count):
    return abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / count)


def slow(*values):
    """A case that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
