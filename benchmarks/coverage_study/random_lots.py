"""Simulation-based calibration of a Weibull with random lots (Talts and others, 2018).

The truth is drawn from the prior, so its rank among the posterior's draws must be uniform.
"""

import numpy as np

import lifetest as lt
from lifetest.validation.calibration import DRAWS

# The shape and rate of each parameter's gamma prior.
PRIORS = {"shape": (8, 4), "scale": (8, 8), "sd(lot)": (2, 5)}
# The lots, and the units in each.
SIZES = {"4 lots of 4": (4, 4), "15 lots of 10": (15, 10)}


def lot_ranks(size, rng):
    """Return each parameter's rank, and the chances that a new lot's unit misses its prediction."""
    lots, units = size
    truth = {name: rng.gamma(shape, 1 / rate) for name, (shape, rate) in PRIORS.items()}
    lot = np.arange(lots).repeat(units)
    lot_scales = truth["scale"] * np.exp(rng.normal(0, truth["sd(lot)"], lots))
    lives = lot_scales[lot] * rng.weibull(truth["shape"], len(lot))
    data = lt.LifeData.right_censored(np.minimum(lives, 1.5), lives < 1.5, covariates={"lot": lot})
    priors = {name: lt.Gamma(*numbers) for name, numbers in PRIORS.items()}
    model = lt.Model(lt.Weibull, data, priors, life="(1 | lot)")
    idata = lt.sample(model, draws=500, chains=2, seed=rng, progress=False, log_likelihood=False)

    rows = []
    for name, value in truth.items():
        # Every tenth draw, since the ranks of correlated draws are not uniform.
        draws = idata["posterior"][name].values.ravel()[::10][:DRAWS]
        rank = (draws < value).sum()
        rows.append(
            {
                "target": name,
                "tests": 1,
                "above": float(rank < 5),
                "below": float(rank > 94),
                "rank": rank,
            }
        )

    life = lt.predict_life(idata, level=0.9, seed=rng)
    effects, weights = np.polynomial.hermite_e.hermegauss(60)
    scales = truth["scale"] * np.exp(truth["sd(lot)"] * effects)

    def survival(time):
        return np.average(np.exp(-((time / scales) ** truth["shape"])), weights=weights)

    misses = {"above": 1 - survival(life.lower), "below": survival(life.upper)}
    return [*rows, {"target": "life in a new lot", "tests": 1, **misses}]
