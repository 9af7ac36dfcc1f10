"""Prediction of future failures, from a posterior or from a fit.

Every target is a function of the cumulative hazard that a unit will meet from its present age.
The fitted curve alone would give intervals that are too short, so each takes `HazardCurves`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from lifetest.data.life_data import samples_of
from lifetest.errors import InputError
from lifetest.models.model import Model, batch_of
from lifetest.planning.series import Series, causes_of, sources_of
from lifetest.planning.uncertainty import HazardCurves, Source, Units, model_behind, units_at
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress

# From further time to the further cumulative hazard, for each draw or refit.
type Curves = Callable[[float], np.ndarray]
type Conditions = Mapping[str, object] | None


@shows_progress("predicting")
def predict_life(
    source: "Source | Series",
    age: float = 0.0,
    level: float = 0.95,
    seed: Seed = None,
    *,
    at: Conditions | pd.DataFrame = None,
) -> pd.Series | pd.DataFrame:
    """The life of a new unit, or the remaining life of one that has reached ``age``.

    Parameters
    ----------
    source : DataTree or Fit or Series
        Predictions are for use conditions, whatever the stress in the test.
    age : float
    level : float
    seed : int, optional
        For a fit, whose uncertainty comes from 2,000 bootstrap refits.
    at : dict or DataFrame, optional
        Conditions in place of those of use. A unit is from a new batch, unless they name a known
        one or "average".

    Returns
    -------
    Series or DataFrame
        The ``median``, and the ``lower`` and ``upper`` ends of an equal-tailed interval. A table of
        conditions comes back with those three columns added.
    """
    shares, age, names = _shares(level), _age(age), ["median", "lower", "upper"]
    causes, model = causes_of(source, seed, None), model_behind(sources_of(source)[0])

    def at_conditions(own: Conditions) -> np.ndarray:
        curves = _joined(causes, lambda mode: units_at(mode, np.array([age]), own))
        return _times(curves, 1, 1, shares, model)

    if not isinstance(at, pd.DataFrame):
        return pd.Series(at_conditions(at), names, name="remaining life" if age else "life")
    if taken := [name for name in names if name in at]:
        raise InputError(f"at has a column {taken[0]!r}, which the result needs; rename it.")
    lives = np.reshape([at_conditions(row) for row in at.to_dict("records")], (-1, 3))
    return at.assign(**dict(zip(names, lives.T, strict=True)))


@shows_progress("predicting")
def predict_withdrawn(
    source: Source, stage: int, k: int = 1, level: float = 0.95, seed: Seed = None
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
        the units keep the age that they had reached and go on at use conditions. Under a regression
        at constant conditions, they stay at their own.
    """
    model, shares = model_behind(source), _shares(level)
    row = checks.whole(stage, "stage", 1, len(model.data.times)) - 1
    withdrawn = model.data.withdrawn * samples_of(model.data).is_last
    units = int(withdrawn[row])
    if not units:
        stages = (np.flatnonzero(withdrawn) + 1)[:20].tolist()
        raise InputError(f"No unit was withdrawn at stage {stage}. Stages with some: {stages}.")
    k, rows = checks.whole(k, "k", 1, units), batch_of(model).samples[:, row : row + 1]
    curves = _curves(source, lambda _: Units(batch_of(model).clock, rows.time, rows.group), seed)
    times = model.data.times[row] + _times(curves, k, units, shares, model)
    return pd.Series(times, ["median", "lower", "upper"], name=f"failure {k} of stage {stage}")


@shows_progress("predicting")
def predict_failures(
    source: "Source | Series",
    units: int,
    time: float,
    age: float = 0.0,
    level: float = 0.95,
    seed: Seed = None,
    *,
    at: Conditions = None,
) -> pd.Series:
    """How many of some units, now working at ``age``, will have failed by ``time``.

    Parameters
    ----------
    source : DataTree or Fit or Series
    units : int
    time : float
        An age at use conditions, above ``age``.
    age : float
    level : float
        The interval holds whole numbers, so its coverage is at least this.
    seed : int, optional
    at : dict, optional
        As for `predict_life`; all the units are from one batch.

    Returns
    -------
    Series
        ``mean``, ``median``, ``lower`` and ``upper``.
    """
    shares, age, units = _shares(level), _age(age), checks.whole(units, "units")
    if checks.positive(time, "time") <= age:
        raise InputError(f"time is {time:g}; it must be above the present age, {age:g}.")
    curves = _curves(source, lambda own: units_at(own, np.array([age]), at), seed)
    chance = -np.expm1(-curves(time - age))

    def quantile(share: float) -> int:
        low, high = 0, units
        while low < high:
            middle = (low + high) // 2
            enough = stats.binom.cdf(middle, units, chance).mean() >= share
            low, high = (low, middle) if enough else (middle + 1, high)
        return low

    values = [units * chance.mean(), *map(quantile, shares)]
    return pd.Series(values, ["mean", "median", "lower", "upper"], name=f"failures by {time:g}")


def _shares(level: float) -> list[float]:
    tail = (1 - checks.probability(level, "level")) / 2
    return [0.5, tail, 1 - tail]


def _age(age: float) -> float:
    if checks.number(age, "age") < 0:
        raise InputError(f"age is {age:g}; it must be 0 or more.")
    return float(age)


def _curves(source: "Source | Series", units: Callable[[Source], Units], seed: Seed) -> Curves:
    return _joined(causes_of(source, seed, None), units)


def _joined(
    modes: Sequence[tuple[Source, HazardCurves]], units: Callable[[Source], Units]
) -> Curves:
    causes = [replace(curves, units=units(own)) for own, curves in modes]
    return lambda further: np.sum([own(np.array([[further]]))[:, 0] for own in causes], axis=0)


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
