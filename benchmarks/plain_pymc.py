"""The model as an analyst would write it in PyMC. Run as a script, it prints posterior means."""

from pathlib import Path

import numpy as np
import pymc as pm

FILE = Path(__file__).parents[1] / "lifetest/datasets/samples/carbon_fibres_scheme3.csv"


def sample(seed):
    t, removed = np.loadtxt(FILE, delimiter=",", skiprows=1).T
    with pm.Model():
        alpha, beta, lam = (pm.Gamma(name, 1, 1) for name in ("alpha", "beta", "lam"))
        z = beta * t**lam
        log_g = pm.math.log1mexp(-z)
        log_f = pm.math.log(alpha * lam * z / t) - z + (alpha - 1) * log_g
        pm.Potential("likelihood", log_f + removed * pm.math.log1mexp(alpha * log_g))
        return pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=seed, quiet=True)


if __name__ == "__main__":
    print(float(sample(1).posterior["alpha"].mean()))
