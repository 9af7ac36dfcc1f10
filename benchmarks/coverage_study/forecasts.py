"""The chances that a new life, and a fleet's failures, fall outside their 90% predictions.

The chances are worked out from the true distribution, which is steadier than drawing a future.
"""

import numpy as np
import pandas as pd
from scipy import stats

import lifetest as lt

FLEET_SIZE = 500
WEIBULL = lt.Weibull, {"shape": 2, "scale": 10_000}
EXPONENTIATED = lt.ExponentiatedWeibull, {"alpha": 2, "beta": 1e-4, "lam": 1.1}
GAMMA = lt.GeneralizedGamma, {"scale": 10_000, "shape": 0.6, "q": 0.5}
YOUNG_FLEET = np.repeat(np.linspace(50, 2050, 21), np.geomspace(290, 4, 21).round().astype(int))
# The family and truth; the units' ages, or the failures that end the test; the horizon.
FIELD_DESIGNS = {
    "Weibull, many ages, about 5 failures": (*WEIBULL, YOUNG_FLEET, 1000),
    "Weibull, one age, about 11 failures": (*WEIBULL, np.full(500, 1500.0), 1500),
    "Weibull, stopped at the 8th failure": (*WEIBULL, 8, 1500),
    "exponentiated Weibull, about 30 failures": (*EXPONENTIATED, np.full(500, 1400.0), 700),
    "generalized gamma, about 30 failures": (*GAMMA, np.full(500, 3000.0), 1500),
}


def new_unit_misses(design, rng):
    """Predict a new life, and how many of a fleet aged B10 will have failed by B30."""
    age = design.quantile(0.1)
    horizon = design.quantile(0.3) - age
    failures = stats.binom(FLEET_SIZE, 1 - 0.7 / 0.9)
    rows = []
    for source, result in _results(design.simulate(rng), rng):
        try:
            life = lt.predict_life(result, level=0.9, seed=rng)
            fleet = lt.predict_fleet(result, [horizon], [age], [FLEET_SIZE], seed=rng).iloc[0]
        except lt.NoEstimateError:
            continue
        # Where a share never fails, an infinite limit cannot be passed.
        longer = design.survival(life.upper) if np.isfinite(life.upper) else 0.0
        shorter = 1 - design.survival(min(life.lower, 1e300))
        rows.append(_row(f"life, from the {source}", shorter, longer))
        rows.append(_count_row(source, fleet, failures))
    return rows


def survivor_misses(field_design, rng):
    """Forecast the failures among the survivors of heavily censored field data."""
    family, truth, stopping, horizon = field_design
    if np.ndim(stopping):
        ages = stopping
        lives = family.quantile(rng.random(len(ages)), **truth)
        table = pd.DataFrame({"time": np.minimum(lives, ages), "failed": lives <= ages})
        counted = table.value_counts().reset_index()
        data = lt.LifeData.right_censored(counted.time, counted.failed, counted["count"])
    else:
        lives = np.sort(family.quantile(rng.random(FLEET_SIZE), **truth))
        ages = np.full(FLEET_SIZE, lives[stopping - 1])
        plan = lt.Progressive([0] * (stopping - 1) + [FLEET_SIZE - stopping])
        data = lt.LifeData(lives[:stopping], plan)
    ages = ages[lives > ages]
    chances = 1 - family.survival(ages + horizon, **truth) / family.survival(ages, **truth)
    failures = stats.poisson_binom(chances)
    rows = []
    if not data.m:
        return rows
    for source, result in _results(lt.Model(family, data), rng):
        try:
            fleet = lt.predict_fleet(result, [horizon], seed=rng).iloc[0]
        except lt.NoEstimateError:
            continue
        rows.append(_count_row(source, fleet, failures))
    return rows


def _results(model, rng):
    """Yield the fit, if there is one, and the posterior under the default prior."""
    try:
        fit = lt.mle(model)
    except lt.NoEstimateError:
        pass
    else:
        yield "fit", fit
    yield "posterior", lt.sample(model, draws=500, seed=rng, progress=False, log_likelihood=False)


def _count_row(source, fleet, failures):
    fewer = failures.cdf(fleet.lower - 1)
    more = 1 - failures.cdf(fleet.upper)
    return _row(f"fleet, from the {source}", fewer, more)


def _row(target, under_lower, over_upper):
    """As for a confidence interval, "above" is the chance that the interval lies too high."""
    return {"target": target, "tests": 1, "above": under_lower, "below": over_upper}
