"""Work that both this checkout and an earlier release can do.

Long work prints its seconds and peak megabytes; quick work its seconds, for each line of input.
"""

import resource
import sys
import warnings
from functools import cache

import numpy as np
from field import ARRHENIUS, accelerated_test
from random_effects import seconds_for_effective_draws
from timing import timed, turn

import lifetest as lt


def fibres():
    return lt.Model(
        lt.ExponentiatedWeibull, lt.datasets.load("carbon_fibres_scheme3"), lt.Gamma(1, 1)
    )


def rows(count, regression=False):
    rng = np.random.default_rng(1)
    x = rng.normal(size=count)
    lives = rng.weibull(2, count) * np.exp(0.3 * x * regression)
    data = lt.LifeData.right_censored(
        np.minimum(lives, 1.5), lives < 1.5, covariates={"x": x} if regression else None
    )
    return lt.Model(lt.Weibull, data, life="x" if regression else None)


def fleet(count):
    """About 40 failures among units of distinct ages."""
    rng = np.random.default_rng(1)
    ages, lives = rng.uniform(0, 1, count), rng.weibull(2, count) * np.sqrt(count / 120)
    return lt.Model(lt.Weibull, lt.LifeData.right_censored(np.minimum(ages, lives), lives < ages))


def calibrated(model):
    return lt.mle(model).interval("calibrated", quantities=[lt.Quantile(0.1)])


def lots(count):
    rng, lot = np.random.default_rng(1), np.arange(60) % count
    data = lt.LifeData.right_censored(rng.weibull(2, 60), [1] * 60, covariates={"lot": lot})
    return lt.Model(lt.Weibull, data, life="C(lot)")


def profiled(family, **extra):
    stressed = {
        "stress": lt.StressProfile([0, 200, 400], volts=[15, 20, 25]),
        "life": "log(volts)",
        "use": {"volts": 10},
    }
    truth = {"shape": 2, "scale": 3000, "log(volts)": -3, **extra}
    return lt.Model(
        family, lt.simulate(family, truth, lt.TypeI(60, 550), seed=1, **stressed), **stressed
    )


@cache
def small_lognormal_fits():
    """Fits to 16 units under Type-I censoring, of which 3, 5, 8 and 12 failed."""
    rng = np.random.default_rng(1)
    fits = []
    for failures in (3, 5, 8, 12):
        lives = np.sort(rng.lognormal(0, 0.6, 16))
        plan = lt.TypeI(16, lives[failures - 1 : failures + 1].mean())
        fits.append(lt.mle(lt.Model(lt.LogNormal, lt.LifeData(lives[:failures], plan))))
    return fits


def once(work, warm_up):
    warm_up()
    return timed(work)[0]


def sampling(count, regression=False):
    return once(
        lambda: lt.sample(rows(count, regression), seed=1),
        lambda: lt.sample(rows(50, regression), seed=1),
    )


def under_a_profile(wrapper, **extra):
    def model():
        return profiled(wrapper(lt.Weibull), **extra)

    return once(lambda: calibrated(model()), lambda: lt.mle(model()).interval())


FIBRES, HOT = fibres().data, accelerated_test()
QUICK = {
    "one fit": lambda: lt.mle(lt.Model(lt.ExponentiatedWeibull, FIBRES)),
    "a regression of 40 rows": lambda: lt.mle(lt.Model(lt.Weibull, HOT, **ARRHENIUS)),
    "lt.sample": lambda: lt.sample(fibres(), seed=1),
    "calibrating four lognormal tests of 16 units": lambda: [
        fit.interval("calibrated", quantities=[lt.Quantile(0.1)]) for fit in small_lognormal_fits()
    ],
}
LONG = {
    "lt.sample, 10,000 rows": lambda: sampling(10_000),
    "lt.sample, a regression of 10,000 rows": lambda: sampling(10_000, True),
    "lt.sample, a regression of 100,000 rows": lambda: sampling(100_000, True),
    "1,000 effective draws with 16 random lots": seconds_for_effective_draws,
    "calibrating 1,000 ages": lambda: once(
        lambda: calibrated(fleet(1000)), lambda: calibrated(fleet(500))
    ),
    "calibrating 10,000 ages": lambda: once(
        lambda: calibrated(fleet(10_000)), lambda: calibrated(fleet(500))
    ),
    "calibrating 100,000 ages": lambda: once(
        lambda: calibrated(fleet(100_000)), lambda: calibrated(fleet(500))
    ),
    "calibrating 22 lots": lambda: once(lambda: calibrated(lots(22)), lambda: calibrated(lots(2))),
    "calibrating a fraction under a profile": lambda: under_a_profile(lt.defective, fraction=0.7),
    "calibrating a shift under a profile": lambda: under_a_profile(lt.shifted, shift=100),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (name := sys.argv[1]) in QUICK:
        for _ in sys.stdin:
            print(turn(QUICK[name], 0.02), flush=True)
    else:
        print(LONG[name](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
