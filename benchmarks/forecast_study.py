"""How often the survivors' failures fall below and above the 90% interval of a fit's forecast."""

import sys
import warnings

import numpy as np
import pandas as pd

import lifetest as lt

WEIBULL = lt.Weibull, {"shape": 2, "scale": 10_000}
EXPONENTIATED = lt.ExponentiatedWeibull, {"alpha": 2, "beta": 1e-4, "lam": 1.1}
GAMMA = lt.GeneralizedGamma, {"scale": 10_000, "shape": 0.6, "q": 0.5}
YOUNG_FLEET = np.repeat(np.linspace(50, 2050, 21), np.geomspace(290, 4, 21).round().astype(int))
# The family and truth, the units' ages or the failures that end the test, the horizon, the tests.
DESIGNS = {
    "1,500 units of many ages, about 5 failures": (*WEIBULL, YOUNG_FLEET, 1000, 1000),
    "500 units of one age, about 11 failures": (*WEIBULL, np.full(500, 1500.0), 1500, 1000),
    "500 units, stopped at the 8th failure": (*WEIBULL, 8, 1500, 1000),
    "exponentiated Weibull, 500 units, about 30 failures": (
        *EXPONENTIATED,
        np.full(500, 1400.0),
        700,
        300,
    ),
    "exponentiated Weibull, 500 units, stopped at the 30th failure": (*EXPONENTIATED, 30, 700, 300),
    "generalized gamma, 500 units, about 40 failures": (*GAMMA, np.full(500, 3000.0), 1500, 200),
}


def misses(family, truth, stopping, horizon, rng):
    """Whether one simulated test's count is below and above its interval; None with no forecast."""
    lives = family.quantile(rng.random(np.size(stopping) if np.ndim(stopping) else 500), **truth)
    ages = stopping if np.ndim(stopping) else np.full(500, np.sort(lives)[stopping - 1])
    failed = lives <= ages
    if np.ndim(stopping):
        table = pd.DataFrame({"time": np.minimum(lives, ages), "failed": failed})
        rows = table.value_counts().reset_index()
        data = lt.LifeData.right_censored(rows.time, rows.failed, rows["count"])
    else:
        plan = lt.Progressive([0] * (stopping - 1) + [500 - stopping])
        data = lt.LifeData(np.sort(lives[failed]), plan)
    try:
        fit = lt.mle(lt.Model(family, data))
        limits = lt.predict_fleet(fit, [horizon], seed=rng).iloc[0]
    except lt.NoEstimateError:
        return None
    count = (~failed & (lives <= ages + horizon)).sum()
    return count < limits.lower, count > limits.upper


if __name__ == "__main__":
    warnings.simplefilter("ignore", lt.LifetestWarning)
    for name, (*design, tests) in DESIGNS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        rng = np.random.default_rng(1)
        outcomes = [outcome for _ in range(tests) if (outcome := misses(*design, rng)) is not None]
        below, above = np.mean(outcomes, axis=0)
        print(f"{name}: {below:.1%} below, {above:.1%} above, in {len(outcomes)} tests", flush=True)
