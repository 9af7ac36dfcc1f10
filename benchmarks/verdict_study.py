"""How often each grade of the verdict comes, on samples that a Weibull fits and does not fit."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

import lifetest as lt
from lifetest.findings import Code
from lifetest.report.model_analysis import ModelAnalysis, try_fit
from lifetest.report.model_checks import run_checks
from lifetest.report.verdict_findings import judge
from lifetest.storage.record import findings_of

SAMPLES = 300


def stopped(lives, share, **columns):
    """A test that ends when that share has failed."""
    end = np.quantile(lives, share)
    return lt.LifeData.right_censored(np.minimum(lives, end), lives <= end, **columns)


def weibull(rng, n):
    return stopped(rng.weibull(2, n), 0.7)


def mixture(rng, n):
    return stopped(rng.weibull(3, n) * np.where(rng.random(n) < 0.3, 0.15, 1), 0.7)


def bathtub(rng, n):
    # The modified Weibull that Lai, Xie and Murthy fitted to Aarset's devices.
    distribution = {"alpha": 0.0624, "beta": 0.355, "lam": 0.0233}
    return stopped(lt.ModifiedWeibull.quantile(rng.random(n), **distribution), 1)


def pooled(rng, n, recorded=False):
    hot = np.arange(n) % 2
    columns = {"covariates": {"celsius": 120 + 60 * hot}} if recorded else {}
    return stopped(rng.weibull(3, n) / 5**hot, 1, **columns)


LAWS = {
    "a true Weibull": weibull,
    "a mixture": mixture,
    "a bathtub": bathtub,
    "two levels pooled": pooled,
    "the same, with their column": lambda rng, n: pooled(rng, n, recorded=True),
}


def grade(data):
    model = lt.Model(lt.Weibull, data)
    return judge(run_checks(ModelAnalysis(model, 0, 0.95, *try_fit(model)))).grade


def dominated(family, failures, rng):
    """Whether the default prior is said to dominate, in a test stopped at half its units."""
    truth = {lt.Weibull: {"shape": 2, "scale": 1}}.get(family, {"alpha": 1.5, "beta": 2, "lam": 1})
    plan = lt.Progressive(f"0*{failures - 1}, {failures}")
    idata = lt.sample(lt.Model(family, lt.simulate(family, truth, plan, seed=rng)), seed=rng)
    return any(finding.code is Code.PRIOR_DOMINATES for finding in findings_of(idata))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lt.LifetestWarning)
    rng = np.random.default_rng(1)
    counts = {
        (name, n): Counter(grade(draw(rng, n)) for _ in range(SAMPLES))
        for name, draw in LAWS.items()
        for n in (20, 100)
    }
    table = pd.DataFrame(counts).T.reindex(columns=range(3)).fillna(0) / SAMPLES
    print(table.set_axis(["trust", "care", "do not rely"], axis=1).map("{:.0%}".format))
    for family in (lt.Weibull, lt.ExponentiatedWeibull):
        for failures in (3, 5, 10, 30):
            share = np.mean([dominated(family, failures, rng) for _ in range(SAMPLES // 3)])
            print(f"{family}, {failures} failures: the default prior dominates in {share:.0%}")
