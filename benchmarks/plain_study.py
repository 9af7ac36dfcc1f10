"""One replication of the Weibull-Gamma study, as a plain NumPy and scipy.optimize script.

It does less than lifetest: one start, no limits, no standard errors in the bootstrap and no
derived quantities.
"""

import numpy as np
from scipy import optimize

TRUTH = np.array([2.0, 2.0, 3.0])


def simulate(params, removed, rng):
    alpha, beta, lam = params
    hazard = np.cumsum(rng.exponential(size=len(removed)) / np.cumsum(removed[::-1] + 1)[::-1])
    return (lam * np.expm1(hazard / beta)) ** (1 / alpha)


def loglik(params, t, removed):
    alpha, beta, lam = params
    tail = np.log1p(t**alpha / lam)
    return np.sum(
        np.log(alpha * beta / lam) + (alpha - 1) * np.log(t) - (1 + beta * (1 + removed)) * tail
    )


def fit(t, removed, start):
    found = optimize.minimize(lambda logs: -loglik(np.exp(logs), t, removed), np.log(start))
    params = np.exp(found.x)
    return params, params * np.sqrt(np.abs(np.diag(found.hess_inv)))


def gibbs(t, removed, params, steps, sweeps, rng):
    """Under Gamma(1, 2) priors."""
    params, draws = params.copy(), np.empty((sweeps, 3))
    for sweep in range(sweeps):
        rate = 2 + np.sum((1 + removed) * np.log1p(t ** params[0] / params[2]))
        params[1] = rng.gamma(1 + len(t), 1 / rate)
        current = loglik(params, t, removed) - 2 * params.sum()
        for k in (0, 2):
            trial = params.copy()
            trial[k] += steps[k] * rng.normal()
            if trial[k] > 0:
                proposed = loglik(trial, t, removed) - 2 * trial.sum()
                if np.log(rng.random()) < proposed - current:
                    params, current = trial, proposed
        draws[sweep] = params
    return draws


def replicate(t, removed, rng):
    with np.errstate(all="ignore"):
        params, se = fit(t, removed, TRUTH)
        refits = [fit(simulate(params, removed, rng), removed, params)[0] for _ in range(1000)]
        return params, np.array(refits), gibbs(t, removed, params, se, 12_000, rng)[2000:]
