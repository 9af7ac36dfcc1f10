"""How many of the units now in service will fail."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.errors import InputError
from lifetest.estimators.bootstrap import order_statistics
from lifetest.models.model import batch_of
from lifetest.planning.uncertainty import (
    HazardCurves,
    Outlook,
    Source,
    Units,
    model_behind,
    units_at,
)
from lifetest.support import checks
from lifetest.support.checks import Seed

# A larger fleet is gathered into this many bands of risk, times this many of age.
_RISKS, _AGES = 40, 20
_SIMULATED, _MOST_BINOMIALS, _MOST_HORIZONS = 40_000, 2_000_000, 1000


def predict_fleet(
    source: Source,
    horizons: ArrayLike,
    ages: ArrayLike | None = None,
    count: ArrayLike | None = None,
    level: float = 0.9,
    seed: Seed = 0,
    *,
    at: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """The failures to expect among working units, within each further span of time.

    Parameters
    ----------
    source : Fit or DataTree
    horizons : sequence of float
        Further time for every unit. Those that fail are not replaced.
    ages : sequence of float, optional
        By default the data's own survivors, which keep the age that they had reached. They go on at
        use conditions or, under a regression at constant conditions, at their own.
    count : sequence of int, optional
        Units at each of ``ages``.
    level : float
    seed : int
    at : dict, optional
        The conditions of the units of ``ages``, in place of those of use.

    Returns
    -------
    DataFrame
        By horizon: ``expected`` (at the MLE, or the posterior mean), and the ``lower`` and
        ``upper`` ends of an interval for the count that carries the parameters' uncertainty.
    """
    spans, tail = (
        entries.times(np.ravel(horizons), "horizons"),
        (1 - checks.probability(level, "level")) / 2,
    )
    checks.whole(len(spans), "The number of horizons", most=_MOST_HORIZONS)
    units, counts = _fleet(source, ages, count, at)
    rng = checks.generator(seed)
    curves, steps = HazardCurves.of(source, rng), np.unique(spans)
    central = Outlook(curves.family, curves.logs[_central(curves.logs)][None], units)
    band, members = _bands(central, units, steps[-1])
    sizes = np.bincount(band, counts).astype(np.int64)
    group = None if units.group is None else units.group[:, members]
    curves = replace(curves, units=Units(units.clock, units.time[:, members], group))
    repeats = max(min(_SIMULATED, _MOST_BINOMIALS // len(sizes)) // len(curves), 1)
    alive, before, rows = np.tile(sizes, (repeats, len(curves), 1)), 0.0, {}
    for step in steps:
        further = np.array([[step]])
        chances = -np.expm1(-central.gained(further)[0])
        # A band's mean chance differs a little from that of the member that stands for it.
        mean = np.minimum(np.bincount(band, counts * chances) / sizes, 1 - 1e-16)
        usable = (chances[members] > 0) & (chances[members] < 1)
        scale = np.ones(len(sizes))
        scale[usable] = np.log1p(-mean[usable]) / np.log1p(-chances[members][usable])
        gained = np.maximum(np.minimum(curves(further) * scale, 700), before)
        alive, before = alive - rng.binomial(alive, -np.expm1(before - gained)), gained
        failed = (sizes.sum() - alive.sum(axis=2)).reshape(1, -1) * 1.0
        expected = counts @ chances if curves.refits else (-np.expm1(-gained) @ sizes).mean()
        rows[step] = expected, *order_statistics(failed, [tail, 1 - tail])[:, 0]
    table = pd.DataFrame.from_dict(rows, "index", columns=["expected", "lower", "upper"])
    return table.astype({"lower": np.int64, "upper": np.int64}).loc[spans].rename_axis("horizon")


def _fleet(
    source: Source, ages: ArrayLike | None, count: ArrayLike | None, at: Mapping[str, object] | None
) -> tuple[Units, np.ndarray]:
    if ages is None:
        if count is not None or at is not None:
            raise InputError("count= and at= describe the units of ages=; give those too.")
        batch = batch_of(model_behind(source))
        rows = batch.samples[:, batch.samples.withdrawn[0] > 0]
        if not rows.time.size:
            raise InputError("Every unit of these data has failed; give the fleet's ages=.")
        return Units(batch.clock, rows.time, rows.group), rows.withdrawn[0]
    ages, count = entries.aligned(
        *(own if own is None or np.ndim(own) else [own] for own in (ages, count))
    )
    times = entries.ages(cast(ArrayLike, ages), "ages")
    counts = np.ones(len(times)) if count is None else entries.counts(count, "count") * 1.0
    checks.same_length(ages=times, count=counts)
    checks.whole(counts.sum(), "The number of units")
    return units_at(source, times[counts > 0], at), counts[counts > 0]


def _central(logs: np.ndarray) -> int:
    """The draw that is nearest the middle in every parameter."""
    ranks = np.argsort(np.argsort(logs, axis=0), axis=0) - len(logs) / 2
    return int((ranks**2).sum(axis=1).argmin())


def _bands(central: Outlook, units: Units, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's band, and a member from the middle of each band."""
    risk, age = central.gained(np.array([[horizon]]))[0], units.time[0]
    if len(age) <= _RISKS * _AGES:
        return np.arange(len(age)), np.arange(len(age))

    def cut(values: np.ndarray, count: int) -> np.ndarray:
        # Both even shares of the units and even steps, so that a few old ones stand apart.
        values = np.minimum(values, 1e300)
        edges = np.r_[
            np.quantile(values, np.linspace(0, 1, count // 2)),
            np.linspace(values.min(), values.max(), count // 2),
        ]
        return np.searchsorted(np.sort(edges), values)

    band = pd.factorize(cut(risk, _RISKS) * (_AGES + 1) + cut(age, _AGES))[0]
    sizes = np.bincount(band)
    return band, np.lexsort((risk, band))[np.cumsum(sizes) - 1 - sizes // 2]
