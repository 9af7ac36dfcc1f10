"""Random effects against plain PyMC, and growth with lots and with start and stop rows.

Run as a script, it does one job of `GROWING` at one size, and prints its seconds and megabytes.
"""

import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import timed

import lifetest as lt

UNITS_IN_A_LOT = 15
SPELLS = 5


def lives_in_lots(lot_count):
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(lot_count), UNITS_IN_A_LOT)
    return 100 * rng.weibull(2, len(lot)) * np.exp(rng.normal(0, 0.4, lot_count)[lot]), lot


def sample_lots(lot_count, seed, priors=None):
    lives, lot = lives_in_lots(lot_count)
    data = lt.LifeData.right_censored(lives, np.ones(len(lot)), covariates={"lot": lot})
    return lt.sample(lt.Model(lt.Weibull, data, priors, life="(1 | lot)"), seed=seed)


def summary(idata):
    import arviz as az

    return az.summary(idata, ["shape", "scale", "sd(lot)"], round_to="none")


def seconds_for_effective_draws(count=1000):
    """For the worst parameter, in the second and later calls of a process, with 16 lots."""
    runs = [timed(partial(sample_lots, 16, seed)) for seed in range(4)][1:]
    return np.median([count * seconds / summary(idata).ess_bulk.min() for seconds, idata in runs])


def against_pymc():
    import pymc as pm

    lives, lot = lives_in_lots(16)

    def plain(seed):
        with pm.Model():
            shape = pm.Gamma("shape", 2, 1)
            scale = pm.Gamma("scale", 1, 0.01)
            effect = pm.Exponential("sd(lot)", 1) * pm.Normal("score", shape=16)
            pm.Weibull("life", shape, scale * pm.math.exp(effect[lot]), observed=lives)
            return pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=seed, quiet=True)

    ours = partial(sample_lots, 16, priors={"shape": lt.Gamma(2, 1), "scale": lt.Gamma(1, 0.01)})
    rounds = [[timed(partial(sampler, seed)) for sampler in (ours, plain)] for seed in range(4)]
    rates = []
    for runs in zip(*rounds[1:], strict=True):
        rates.append(
            np.median([summary(idata).ess_bulk.min() / seconds for seconds, idata in runs])
        )
    first, second = (summary(idata) for _, idata in rounds[-1])
    error = np.hypot(first.mcse_mean, second.mcse_mean)
    assert (abs(first["mean"] - second["mean"]) < 4 * error).all()
    fast, slow = rates
    yield f"16 lots: {fast:.0f} effective draws a second; plain PyMC {slow:.0f}; {fast / slow:.3g}x"


def fit_histories(row_count):
    """Each unit has five spells, and its load changes from each to the next."""
    rng = np.random.default_rng(1)
    unit_count = row_count // SPELLS
    stops = rng.uniform(0.5, 1.5, (unit_count, SPELLS)).cumsum(axis=1)
    starts = np.c_[np.zeros(unit_count), stops[:, :-1]]
    failed = np.zeros((unit_count, SPELLS))
    failed[:, -1] = rng.random(unit_count) < 0.8
    covariates = {"id": np.arange(row_count) // SPELLS, "load": rng.normal(size=row_count)}
    data = lt.LifeData.right_censored(
        stops.ravel(), failed.ravel(), entry=starts.ravel(), covariates=covariates
    )
    return lt.mle(lt.Model(lt.Weibull, data, life="load"))


# Each job, and its sizes. The first size only warms the process up.
GROWING = {
    "lt.sample, lots": (partial(sample_lots, seed=1), (16, 100, 1000)),
    "lt.mle, start and stop rows": (fit_histories, (500, 10_000, 100_000, 1_000_000)),
}


def growth():
    for name, (_, sizes) in GROWING.items():
        for size in sizes[1:]:
            output = subprocess.check_output([sys.executable, __file__, name, str(size)], text=True)
            seconds, megabytes = map(float, output.split())
            yield f"{name}, {size:,}: {seconds:.3g} s, {megabytes:.0f} MB above a small job's peak"


def peak_megabytes():
    """From Linux's own account, since getrusage would inherit the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, sizes = GROWING[sys.argv[1]]
    job(sizes[0])
    before = peak_megabytes()
    seconds, _ = timed(partial(job, int(sys.argv[2])))
    print(seconds, peak_megabytes() - before)
