"""A system that fails when any of its independent modes does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data.life_data import LifeData
from lifetest.data.pooling import join_modes
from lifetest.errors import InputError
from lifetest.estimators.bootstrap import order_statistics
from lifetest.models.model import name_of
from lifetest.models.quantities import Quantile, Quantities, Survival, with_parameters
from lifetest.planning.uncertainty import CURVES, HazardCurves, Source, model_behind, units_at
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress

_EARLIEST, _LATEST, _HALVINGS, _STEPS = -690.0, 690.0, 48, 400
type Hazards = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Series(Displayed):
    """The result of `series`. An estimate is the MLE's value, or the posterior median.

    The forecasts, the plots of a fitted law and `write_report` take it as they take a fit.

    Attributes
    ----------
    modes : dict
        Each mode's fit or posterior.
    """

    modes: Mapping[str, Source]
    _curves: Sequence[HazardCurves]

    def survival(self, t: ArrayLike) -> np.ndarray:
        """The chance that no mode has struck by ``t``; `summary` gives intervals."""
        times = checks.numbers(np.ravel(t), "t")
        checks.refuse_first(np.isnan(times), times, "t", "give a number.")
        hazard = self._best(np.clip(times, 0, 1e300)[None]).sum(axis=0)
        return np.median(np.exp(-hazard), axis=0).reshape(np.shape(t))[()]

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """The time by which a share ``p`` of systems has failed; `summary` gives intervals."""
        shares = np.array([checks.probability(share, "p") for share in np.ravel(p).tolist()])
        times = _time_at(self._best, -np.log1p(-shares)[None])
        return order_statistics(times.T, [0.5])[0].reshape(np.shape(p))[()]

    @shows_progress("summarising")
    def summary(self, quantities: Quantities = None, level: float = 0.95) -> pd.DataFrame:
        """The system's survival and quantiles, with equal-tailed intervals.

        Parameters
        ----------
        quantities : list, optional
            Of `Survival` and `Quantile`; by default B10 and the median.
        level : float

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``.
        """
        rows = {}
        for own in with_parameters((), quantities or [Quantile(0.1), Quantile(0.5)]):
            if isinstance(own, Survival):
                draws = np.exp(-self._drawn(np.array([[own.time]])).sum(axis=0))
                rows[own.name] = float(self.survival(own.time)), *_ends(draws, level)[:, 0]
            elif isinstance(own, Quantile):
                draws = _time_at(self._drawn, np.exp([[own.constant]]))
                rows[own.name] = float(self.quantile(own.p)), *_ends(draws, level)[:, 0]
            else:
                raise InputError(f"A series gives lt.Survival and lt.Quantile, but not {own.name}.")
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])

    @shows_progress("summarising")
    def shares(self, time: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each mode's share of the system's failures.

        Parameters
        ----------
        time : float, optional
            Counts the failures up to this age; by default all, which extrapolates.
        level : float

        Returns
        -------
        DataFrame
            By mode: ``estimate`` (the posterior mean, so that they add to 1), ``lower``, ``upper``.
        """
        end = 1e300 if time is None else checks.positive(time, "time")
        lower, upper = _ends(_shares(self._drawn, end), level)
        columns = {
            "estimate": _shares(self._best, end).mean(axis=0),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, list(self.modes))

    def _best(self, ages: np.ndarray) -> np.ndarray:
        return np.array(np.broadcast_arrays(*(curves.best(ages) for curves in self._curves)))

    def _drawn(self, ages: np.ndarray) -> np.ndarray:
        return np.array([curves(ages) for curves in self._curves])

    def _section(self) -> Section:
        shares = self.shares().rename(lambda mode: f"share of {mode}")
        line = "; ".join(
            f"{mode}: {name_of(model_behind(own))}" for mode, own in self.modes.items()
        )
        table = pd.concat([self.summary(), shares])
        return Section("Series system", [f"{line}."], table, ["lower, upper: 95% interval."])


@shows_progress("joining the modes")
def series(modes: Mapping[str, Source], seed: Seed = 0) -> Series:
    """Join independent modes of failure, each with a family of its own.

    Parameters
    ----------
    modes : dict
        By name, each mode's fit or posterior, from ``data.for_mode(name)``.
    seed : int
        A fit's uncertainty comes from 2,000 bootstrap refits.

    Returns
    -------
    Series
    """
    if not isinstance(modes, Mapping) or not modes:
        raise InputError('series takes a dict of fits or posteriors, such as {"Seal": fit}.')
    rng = checks.generator(seed)
    curves = [
        replace(HazardCurves.of(source, rng), units=units_at(source, np.zeros(1), None))
        for source in modes.values()
    ]
    return Series(dict(modes), curves)


def causes_of(
    source: "Source | Series", seed: Seed, count: int | None = CURVES
) -> list[tuple[Source, HazardCurves]]:
    """Each cause of failure, with its curves; their hazards add up. A fit is a single cause."""
    if isinstance(source, Series):
        return list(zip(source.modes.values(), source._curves, strict=True))  # noqa: SLF001
    return [(source, HazardCurves.of(source, seed, count))]


def sources_of(source: "Source | Series") -> list[Source]:
    """The fit or posterior of each cause of failure."""
    return list(source.modes.values()) if isinstance(source, Series) else [source]


def pooled_data(system: Series) -> LifeData | None:
    """The data of all its modes together, if they came from one set of units."""
    return join_modes({name: model_behind(own).data for name, own in system.modes.items()})


def _ends(draws: np.ndarray, level: float) -> np.ndarray:
    tail = (1 - checks.probability(level, "level")) / 2
    return order_statistics(draws.T, [tail, 1 - tail])


def _time_at(hazards: Hazards, target: np.ndarray) -> np.ndarray:
    """When the modes' hazards add up to ``target``; infinite if they never do."""
    log_time, width = np.zeros(target.shape), _LATEST / 2
    for _ in range(_HALVINGS):
        early = hazards(np.exp(log_time)).sum(axis=0) < target
        log_time, width = log_time + np.where(early, width, -width), width / 2
    return np.where(log_time > _LATEST - 1, np.inf, np.exp(log_time))


def _shares(hazards: Hazards, end: float) -> np.ndarray:
    """Shares (curves, modes). Each step's failures are split by the hazards gained in it."""
    last = np.minimum(hazards(np.array([[end]])).sum(axis=0), 20.0)
    low, high = np.minimum(_time_at(hazards, last * [1e-6, 1 - 1e-9]), end).T
    own = np.minimum(hazards(np.geomspace(low, high, _STEPS).T), 1e3)
    gains, failing = np.diff(own, prepend=0), -np.diff(np.exp(-own.sum(axis=0)), prepend=1)
    failed = (failing * gains / np.maximum(gains.sum(axis=0), 1e-300)).sum(axis=2)
    return (failed / np.maximum(failed.sum(axis=0), 1e-300)).T
