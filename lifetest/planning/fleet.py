"""How many of the units now in service will fail."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.data.life_data import details_of, in_service, mode_of
from lifetest.errors import InputError, warn
from lifetest.estimators.bootstrap import order_statistics
from lifetest.models.model import additions_of, batch_of
from lifetest.models.unrun import is_unrun
from lifetest.planning.series import Series, causes_of, sources_of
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
from lifetest.support.progress import shows_progress

# A larger fleet is gathered into this many bands of risk, times this many of age.
_RISKS, _AGES = 40, 20
_SIMULATED, _MOST_BINOMIALS, _MOST_HORIZONS = 40_000, 2_000_000, 1000


@shows_progress("predicting")
def predict_fleet(
    source: "Source | Series",
    horizons: ArrayLike,
    ages: ArrayLike | None = None,
    count: ArrayLike | None = None,
    level: float = 0.9,
    seed: Seed = 0,
    *,
    at: Mapping[str, object] | None = None,
    warranty: float | None = None,
) -> pd.DataFrame:
    """The failures to expect among working units, within each further span of time.

    Parameters
    ----------
    source : Fit or DataTree or Series
        A series forecasts failures in any mode. One mode's fit forecasts as if it were the only
        one.
    horizons : sequence of float
        Further time for every unit. Those that fail are not replaced.
    ages : sequence of float, optional
        By default the data's own survivors, which keep the age that they had reached. They go on at
        use conditions or, under a regression at constant conditions, at their own. A unit that
        failed in another mode is none of them.
    count : sequence of int, optional
        Units at each of ``ages``.
    level : float
    seed : int
    at : dict, optional
        The conditions of the units of ``ages``, in place of those of use.
    warranty : float, optional
        Failures past this age are not counted.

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
    limit = np.inf if warranty is None else checks.positive(warranty, "warranty")
    for model in map(model_behind, sources_of(source) if ages is None else ()):
        if is_unrun(model.data):
            raise InputError("This model has no data, and so no survivors. Give the fleet's ages=.")
        if additions_of(model).is_foreign:
            warn(
                "Every survivor is given the one law that lt.adopt named. If your model gives "
                "groups their own, adopt each group's, and forecast it with ages=."
            )
    fleets, counts = _fleets(sources_of(source), ages, count, at)
    covered = fleets[0].time[0] < limit
    rng, steps = checks.generator(seed), np.unique(spans)
    causes = [
        replace(curves, units=units.pick(covered))
        for (_, curves), units in zip(causes_of(source, rng), fleets, strict=True)
    ]
    rows = _forecast(causes, counts[covered], steps, limit, tail, rng) if covered.any() else 0.0
    table = pd.DataFrame(rows, steps, ["expected", "lower", "upper"])
    return table.astype({"lower": np.int64, "upper": np.int64}).loc[spans].rename_axis("horizon")


def _forecast(
    causes: Sequence[HazardCurves],
    counts: np.ndarray,
    steps: np.ndarray,
    limit: float,
    tail: float,
    rng: np.random.Generator,
) -> list[tuple[float, ...]]:
    """The expected failures by each step, and the ends of their interval."""
    age = causes[0].units.time
    central = [Outlook(own.family, own.logs[_central(own.logs)][None], own.units) for own in causes]

    def risk(step: float) -> np.ndarray:
        return np.sum([own.gained(np.minimum(step, limit - age))[0] for own in central], axis=0)

    band, members = _bands(risk(steps[-1]), age[0])
    sizes = np.bincount(band, counts).astype(np.int64)
    causes = [replace(own, units=own.units.pick(members)) for own in causes]
    repeats = max(min(_SIMULATED, _MOST_BINOMIALS // len(sizes)) // len(causes[0]), 1)
    alive, before, rows = np.tile(sizes, (repeats, len(causes[0]), 1)), 0.0, []
    for step in steps:
        further, chances = np.minimum(step, limit - age[:, members]), -np.expm1(-risk(step))
        # A band's mean chance differs a little from that of the member that stands for it.
        mean = np.minimum(np.bincount(band, counts * chances) / sizes, 1 - 1e-16)
        usable = (chances[members] > 0) & (chances[members] < 1)
        scale = np.ones(len(sizes))
        scale[usable] = np.log1p(-mean[usable]) / np.log1p(-chances[members][usable])
        gained = np.sum([own(further) for own in causes], axis=0)
        gained = np.maximum(np.minimum(gained * scale, 700), before)
        alive, before = alive - rng.binomial(alive, -np.expm1(before - gained)), gained
        failed = (sizes.sum() - alive.sum(axis=2)).reshape(1, -1) * 1.0
        fitted = all(own.refits for own in causes)
        expected = counts @ chances if fitted else (-np.expm1(-gained) @ sizes).mean()
        rows.append((expected, *order_statistics(failed, [tail, 1 - tail])[:, 0]))
    return rows


def _fleets(
    sources: Sequence[Source],
    ages: ArrayLike | None,
    count: ArrayLike | None,
    at: Mapping[str, object] | None,
) -> tuple[list[Units], np.ndarray]:
    """The same units as each cause of failure sees them, and their counts."""
    if ages is None:
        if count is not None or at is not None:
            raise InputError("count= and at= describe the units of ages=; give those too.")
        fleets, counts = zip(*map(_survivors, sources), strict=True)
        lists = [np.r_[units.time[0], own] for units, own in zip(fleets, counts, strict=True)]
        if not all(np.array_equal(own, lists[0]) for own in lists):
            raise InputError("The modes' data have different survivors; give the fleet's ages=.")
        return list(fleets), counts[0]
    ages, count = entries.aligned(
        *(own if own is None or np.ndim(own) else [own] for own in (ages, count))
    )
    times = entries.ages(cast(ArrayLike, ages), "ages")
    sizes = np.ones(len(times)) if count is None else entries.counts(count, "count") * 1.0
    checks.same_length(ages=times, count=sizes)
    checks.whole(sizes.sum(), "The number of units")
    return [units_at(own, times[sizes > 0], at) for own in sources], sizes[sizes > 0]


def _survivors(source: Source) -> tuple[Units, np.ndarray]:
    model = model_behind(source)
    batch, counts = batch_of(model), in_service(model.data)
    if details_of(model.data).dead is None and mode_of(model.data):
        raise InputError(
            "This posterior of one mode is from an older file, which does not say which units "
            "failed in other modes. Give the fleet's ages=, or sample it again."
        )
    if not counts.any():
        raise InputError("Every unit of these data has failed; give the fleet's ages=.")
    units = Units(batch.clock, batch.samples.time, batch.samples.group)
    return units.pick(counts > 0), counts[counts > 0]


def _central(logs: np.ndarray) -> int:
    """The draw that is nearest the middle in every parameter."""
    ranks = np.argsort(np.argsort(logs, axis=0), axis=0) - len(logs) / 2
    return int((ranks**2).sum(axis=1).argmin())


def _bands(risk: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's band, and a member from the middle of each band."""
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
