"""Prediction of future failures, from a posterior or from a fit.

Every target is a function of the cumulative hazard that a unit will meet from its present age.
A posterior gives one such curve for each draw. A fit gives one for each bootstrap refit, by the
calibration of Lawless and Fredette (2005), which is exact for Type-II exponential samples; the
fitted curve alone would give intervals that are too short.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special, stats

from lifetest.data.life_data import samples_of
from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators.bootstrap import refitted
from lifetest.estimators.fit import Fit, winner_of
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.models.curves import in_logs
from lifetest.models.family import Family
from lifetest.models.model import Model, batch_of
from lifetest.samplers.datatree import log_draws
from lifetest.samplers.record import model_of
from lifetest.support import checks
from lifetest.support.checks import Seed

_RESAMPLES = 2000
# From further time to the further cumulative hazard, for each draw or refit.
type Curves = Callable[[float], np.ndarray]


# From log parameters to a unit's present age at use conditions.
type AgeAt = Callable[[np.ndarray], np.ndarray | float]


def predict_life(
    source: Fit | xr.DataTree, age: float = 0.0, level: float = 0.95, seed: Seed = None
) -> pd.Series:
    """The life of a new unit, or the remaining life of one that has reached ``age``.

    Parameters
    ----------
    source : DataTree or Fit
        Predictions are for use conditions, whatever the stress in the test.
    age : float
    level : float
    seed : int, optional
        For a fit, whose uncertainty comes from 2,000 bootstrap refits.

    Returns
    -------
    Series
        The ``median``, and the ``lower`` and ``upper`` ends of an equal-tailed interval.
    """
    shares, age = _shares(level), _age(age)
    curves = _curves(source, lambda logs: age, seed)
    times = _times(curves, 1, 1, shares, _model(source))
    return pd.Series(times, ["median", "lower", "upper"], name="remaining life" if age else "life")


def predict_withdrawn(
    source: Fit | xr.DataTree, stage: int, k: int = 1, level: float = 0.95, seed: Seed = None
) -> pd.Series:
    """When the k-th of the units withdrawn at a stage would have failed.

    Parameters
    ----------
    source : DataTree or Fit
    stage : int
        The row of the data, from 1; in a progressive test, the number of the failure.
    k : int
    level : float
    seed : int, optional

    Returns
    -------
    Series
        ``median``, ``lower`` and ``upper``, counted from the start of the test. Under stress,
        the units keep the age that they had reached and go on at use conditions.
    """
    model, shares = _model(source), _shares(level)
    row = checks.whole(stage, "stage", 1, len(model.data.times)) - 1
    units = int(model.data.withdrawn[row])
    if not units:
        stages = (np.flatnonzero(model.data.withdrawn) + 1)[:20].tolist()
        raise InputError(f"No unit was withdrawn at stage {stage}. Stages with some: {stages}.")
    k, rows = checks.whole(k, "k", 1, units), samples_of(model.data)[:, row : row + 1]
    clock = batch_of(model).clock
    curves = _curves(source, lambda logs: clock.ages(rows.time, rows.group, logs)[:, 0], seed)
    times = model.data.times[row] + _times(curves, k, units, shares, model)
    return pd.Series(times, ["median", "lower", "upper"], name=f"failure {k} of stage {stage}")


def predict_failures(
    source: Fit | xr.DataTree,
    units: int,
    time: float,
    age: float = 0.0,
    level: float = 0.95,
    seed: Seed = None,
) -> pd.Series:
    """How many of some units, now working at ``age``, will have failed by ``time``.

    Parameters
    ----------
    source : DataTree or Fit
    units : int
    time : float
        An age at use conditions, above ``age``.
    age : float
    level : float
        The interval holds whole numbers, so its coverage is at least this.
    seed : int, optional

    Returns
    -------
    Series
        ``mean``, ``median``, ``lower`` and ``upper``.
    """
    shares, age, units = _shares(level), _age(age), checks.whole(units, "units")
    if checks.positive(time, "time") <= age:
        raise InputError(f"time is {time:g}; it must be above the present age, {age:g}.")
    chance = -np.expm1(-_curves(source, lambda logs: age, seed)(time - age))

    def quantile(share: float) -> int:
        low, high = 0, units
        while low < high:
            middle = (low + high) // 2
            enough = stats.binom.cdf(middle, units, chance).mean() >= share
            low, high = (low, middle) if enough else (middle + 1, high)
        return low

    values = [units * chance.mean(), *map(quantile, shares)]
    return pd.Series(values, ["mean", "median", "lower", "upper"], name=f"failures by {time:g}")


def _model(source: Fit | xr.DataTree) -> Model:
    return source.model if isinstance(source, Fit) else model_of(source)


def _shares(level: float) -> list[float]:
    tail = (1 - checks.probability(level, "level")) / 2
    return [0.5, tail, 1 - tail]


def _age(age: float) -> float:
    if checks.number(age, "age") < 0:
        raise InputError(f"age is {age:g}; it must be 0 or more.")
    return float(age)


def _hazard(family: type[Family], logs: np.ndarray, age: np.ndarray | float) -> np.ndarray:
    hazard = exp_of(in_logs(family, "log_cumulative_hazard", log_of(age), list(logs.T)))
    return np.where(np.asarray(age) > 0, hazard, 0.0)


def _curves(source: Fit | xr.DataTree, age_at: AgeAt, seed: Seed) -> Curves:

    if isinstance(source, Fit):
        return _calibrated(source, age_at, seed)
    model = model_of(source)
    logs = log_draws(source, model).reshape(-1, len(batch_of(model).structure.names))
    age = age_at(logs)
    spent = _hazard(model.family, logs, age)

    def curves(further: float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            gained = _hazard(model.family, logs, age + further) - spent
        # If H has overflowed already, the unit fails at once.
        return np.where(np.isinf(spent), np.inf, np.maximum(gained, 0))

    return curves


def _calibrated(fit: Fit, age_at: AgeAt, seed: Seed) -> Curves:
    family, fitted = winner_of(fit).region.family, winner_of(fit).log_params
    age = age_at(fitted)
    spent = _hazard(family, fitted, age)
    if not np.isfinite(spent).all():
        raise NoEstimateError(
            f"No unit reaches that age under the fitted {family.title}. Predict from a posterior."
        )
    refits = refitted(fit, _RESAMPLES, seed)
    if lost := refits.count - sum(len(part.tests) for part in refits.parts):
        warn(f"{lost} of {_RESAMPLES} resamples had no maximum; the prediction uses the others.")
    parts = [(p.region.family, p.log_params, age_at(p.log_params)) for p in refits.parts]
    starts = [_hazard(*part) for part in parts]

    def curves(further: float) -> np.ndarray:
        gained = np.maximum(_hazard(family, fitted, age + further) - spent, 0)
        # The time that each refit would call for, judged by the law that it was drawn from.
        times = [
            exp_of(
                in_logs(own, "log_time_at", np.minimum(log_of(start + gained), 600), list(logs.T))
            )
            - own_age
            for (own, logs, own_age), start in zip(parts, starts, strict=True)
        ]
        ahead = np.clip(np.concatenate(times), 0, 1e300)
        return np.maximum(_hazard(family, fitted, age + ahead) - spent, 0)

    return curves


def _times(curves: Curves, k: int, units: int, shares: list[float], model: Model) -> np.ndarray:
    """Quantiles of the further time until the k-th of ``units`` fails."""
    typical = float(np.log(samples_of(model.data).typical_time[0]))
    low, high = max(typical - 300, -700), min(typical + 300, 700)

    def excess(log_time: float, share: float) -> float:
        failed = -np.expm1(-curves(float(np.exp(log_time))))
        return float(special.betainc(k, units - k + 1, failed).mean()) - share

    def quantile(share: float) -> float:
        if excess(low, share) >= 0:
            return 0.0
        if excess(high, share) < 0:
            return np.inf
        return float(np.exp(optimize.brentq(excess, low, high, args=(share,), xtol=1e-10)))

    return np.array([quantile(share) for share in shares])
