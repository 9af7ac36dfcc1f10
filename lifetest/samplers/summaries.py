"""Estimates, intervals and tables from a posterior."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from lifetest.errors import warn
from lifetest.estimators.bootstrap import order_statistics
from lifetest.estimators.fit import suprema_of
from lifetest.estimators.losses import (
    SQUARED_ERROR,
    Loss,
    balance,
    check_loss,
    from_draws,
    is_carried_by_few,
)
from lifetest.estimators.mle import quiet_mle, settled_values
from lifetest.models.model import batch_of, labelled, reported_for
from lifetest.models.quantities import BaseQuantity, Quantities
from lifetest.samplers.diagnostics import diagnose
from lifetest.storage.groups import STORED_BATCH, log_draws
from lifetest.storage.record import model_of
from lifetest.support import checks
from lifetest.support.progress import shows_progress

INTERVALS = ("hpd", "equal-tailed")
_HUGE = 1e300
# The largest 1% of draws move a lognormal's mean by this share of its 90% interval at σ = 1.7.
_MOST_PULL = 0.07


@shows_progress("summarising")
def estimate(
    idata: xr.DataTree, loss: Loss = SQUARED_ERROR, quantities: Quantities = None
) -> pd.Series:
    """Bayes estimates from posterior draws.

    It warns when a few draws carry an expectation, as they do when it is infinite.

    Parameters
    ----------
    idata : DataTree
        From `sample` or `load`.
    loss : loss
    quantities : list, optional
        Their estimates follow the parameters'. A moment is averaged over the draws in which it
        exists, and a warning gives the share of the others.

    Returns
    -------
    Series
    """
    loss, draws = check_loss(loss), quantity_draws(idata, quantities)
    found = suprema_of(quiet_mle(model_of(idata))) if loss.mle_weight else None
    estimates, fragile = {}, []
    for target, values in draws.items():
        value = from_finite_draws(loss, values.reshape(1, -1))
        if found is not None:
            value = balance(loss, value, settled_values(found, target))
        estimates[target.name] = float(value[0])
        finite = values[np.isfinite(values)]
        unstable = loss.tilt == 0 and has_unstable_mean(finite)
        if np.isfinite(value[0]) and (unstable or is_carried_by_few(loss, finite)):
            fragile.append(target.name)
    result = pd.Series(estimates, name=str(loss))
    if fragile:
        warn(
            f"Under {loss}, a few draws carry the estimate of {', '.join(fragile)}. The "
            "expectation may be infinite, and the estimate will change from run to run."
        )
    if undefined := list(result.index[result.isna()]):
        warn(
            f"Under {loss} there is no estimate of {', '.join(undefined)}: a balanced loss needs "
            "an MLE that has not run away, entropy a positive quantity, and a moment must exist."
        )
    return result


@shows_progress("summarising")
def credible_interval(
    idata: xr.DataTree, method: str = "hpd", level: float = 0.95, quantities: Quantities = None
) -> pd.DataFrame:
    """Posterior intervals.

    Parameters
    ----------
    idata : DataTree
    method : {"hpd", "equal-tailed"}
        "hpd" is the shortest interval, by ArviZ.
    level : float
    quantities : list, optional
        By default, those that the posterior holds. A moment counts as infinite in the draws where
        it does not exist.

    Returns
    -------
    DataFrame
        Columns ``lower`` and ``upper``.
    """
    method, level = checks.choice(method, "method", INTERVALS), checks.probability(level, "level")
    rows = {
        name: interval_limits(values.reshape(1, -1), method, level)[:, 0]
        for name, values in _named_draws(idata, quantities).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])
    return _labelled(table, idata, quantities)


@shows_progress("summarising")
def summary(idata: xr.DataTree, level: float = 0.95, quantities: Quantities = None) -> pd.DataFrame:
    """The posterior table that the papers print, with diagnostics.

    Parameters
    ----------
    idata : DataTree
    level : float
        Of the HPD interval.
    quantities : list, optional
        By default, those that the posterior holds. For a moment, the mean, mode, s.d. and skewness
        are over the draws where it exists.

    Returns
    -------
    DataFrame
        Median, mean, mode (ArviZ's half-sample mode), sd, skewness, HPD ends, effective sample
        sizes and R-hat. ``unstable_mean`` is 1 where the mean, and so the sd and skewness, is
        infinite or carried by a few draws; a warning says so too.
    """
    level, draws, rows = checks.probability(level, "level"), _named_draws(idata, quantities), {}
    for name, values in draws.items():
        flat = values.reshape(1, -1)
        mean, mode, sd, skewness = _shape(flat[np.isfinite(flat)])
        median = np.median(flat[~np.isnan(flat)]) if not np.isnan(flat).all() else np.nan
        rows[name] = (
            median,
            mean,
            int(has_unstable_mean(flat[0])),
            mode,
            sd,
            skewness,
            *interval_limits(flat, "hpd", level)[:, 0],
        )
    columns = [
        "median",
        "mean",
        "unstable_mean",
        "mode",
        "sd",
        "skewness",
        "hpd_lower",
        "hpd_upper",
    ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    if marked := [name for name, v in draws.items() if has_unstable_mean(v[np.isfinite(v)])]:
        warn(
            f"A few draws carry the posterior mean of {', '.join(marked)}. It may be infinite, and "
            "will change from run to run; quote the median."
        )
    checked = diagnose({name: np.nan_to_num(v, posinf=_HUGE) for name, v in draws.items()})
    return _labelled(table.join(checked), idata, quantities)


def _labelled(table: pd.DataFrame, idata: xr.DataTree, quantities: Quantities) -> pd.DataFrame:
    """The table, headed by its subject. Quantities from an old file are the average batch's."""
    of_average_lot = quantities is None and STORED_BATCH in idata["posterior"].attrs
    return labelled(table, model_of(idata), of_average_lot)


def has_unstable_mean(values: np.ndarray) -> bool:
    """Whether draws have a mean that is infinite, or that the most extreme 1% decide."""
    if not np.isfinite(values).all():
        return True
    if len(values) < 20 or not np.ptp(values):
        return False
    scaled = values / np.abs(values).max()
    least, low, high, most = np.quantile(scaled, [0.01, 0.05, 0.95, 0.99])
    mean, trimmed = scaled.mean(), scaled[(scaled >= least) & (scaled <= most)].mean()
    return bool(abs(mean - trimmed) > _MOST_PULL * (high - low) or not low <= mean <= high)


def _shape(values: np.ndarray) -> tuple[float, ...]:
    from arviz_stats.base import array_stats
    from scipy import stats

    if not len(values) or values.min() == values.max():
        only = values[0] if len(values) else np.nan
        return only, only, 0 * only, 0 * only
    # Scaled, so that squares and cubes neither overflow nor vanish.
    size = np.abs(values).max()
    scaled = values / size
    centred = scaled - scaled.mean()
    return (
        size * scaled.mean(),
        float(array_stats.mode(values)),
        size * centred.std(ddof=1),
        stats.skew(centred),
    )


def quantity_draws(idata: xr.DataTree, quantities: Quantities) -> dict[BaseQuantity, np.ndarray]:
    """Draws (chains, draws) of each parameter and quantity, with a warning for any not finite."""
    model = model_of(idata)
    logs, region = log_draws(idata, model), batch_of(model).region
    draws = {t: region.values(t, logs) for t in reported_for(model, quantities)}
    for target, values in draws.items():
        problem = "does not exist" if target.is_moment else "is undefined or overflows"
        _warn_unless_finite(target.name, values, problem)
    return draws


def _warn_unless_finite(name: str, values: np.ndarray, problem: str) -> None:
    if share := 1 - np.isfinite(values).mean():
        warn(
            f"{name} {problem} in {100 * share:.3g}% of the draws. Averages are over the other "
            "draws; in intervals, an infinite value counts as such."
        )


def _named_draws(idata: xr.DataTree, quantities: Quantities) -> dict[str, np.ndarray]:
    draws = {target.name: values for target, values in quantity_draws(idata, quantities).items()}
    held = idata["posterior"].attrs.get("quantities", "[]") if quantities is None else "[]"
    for name in json.loads(held):
        if name in idata["posterior"]:
            draws[name] = idata["posterior"][name].transpose("chain", "draw").values
            _warn_unless_finite(name, draws[name], "does not exist, or overflows,")
    return draws


def from_finite_draws(loss: Loss, values: np.ndarray) -> np.ndarray:
    """Each row's unbalanced estimate, over its finite draws."""
    if (finite := np.isfinite(values)).all():
        return from_draws(loss, values)
    count = finite.sum(axis=1, keepdims=True)
    return np.where(
        count[:, 0] > 0, from_draws(loss, values, finite / np.maximum(count, 1)), np.nan
    )


def interval_limits(values: np.ndarray, method: str, level: float) -> np.ndarray:
    """Ends (2, rows) from draws (rows, draws)."""
    if method == "equal-tailed":
        return order_statistics(values, [(1 - level) / 2, (1 + level) / 2])
    from arviz_stats.base import array_stats

    ends = np.full((2, len(values)), np.nan)
    for row, draws in enumerate(np.clip(values, -_HUGE, _HUGE)):
        if len(defined := draws[~np.isnan(draws)]) > 1:
            ends[:, row] = array_stats.hdi(defined, level)
    return np.where(np.abs(ends) == _HUGE, np.copysign(np.inf, ends), ends)
