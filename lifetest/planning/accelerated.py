"""The levels of stress for an accelerated test, and the units at each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifetest.data.plans.levels import Levels, Strata
from lifetest.data.plans.plan import Plan
from lifetest.data.plans.type_one import TypeI
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators.search import search
from lifetest.likelihoods.regression.clock import Regression
from lifetest.models.families.family import Family, check_family
from lifetest.models.quantities import Quantile, quantity_named
from lifetest.models.regression.batch import make_batch
from lifetest.models.regression.construction import clock_for
from lifetest.models.regression.region import RegressionRegion
from lifetest.models.regression.specification import Specification
from lifetest.models.simulation import OnTestDistribution, log_values
from lifetest.planning.criteria import invert
from lifetest.planning.scenario import Planned, planning_values
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress

_LEVELS, _NODES = 241, 48
# Meeker and Escobar's compromise keeps this share of the units half-way, to check the relationship.
_MIDDLE_SHARE = 0.2
_FEW_FAILURES = 5


@dataclass(frozen=True, eq=False, repr=False)
class LevelChoice(Displayed):
    """The result of `best_levels`.

    Attributes
    ----------
    optimum, compromise : Levels
        Plans with two levels, and with a third half-way that can check the relationship.
    levels : DataFrame
        Each plan's levels, with their units and expected failures.
    table : DataFrame
        Each plan's large-sample ``sd`` of the log quantile; from simulation, its ``simulated_sd``
        and the share of tests with ``no_estimate`` inside the parameter space.
    """

    optimum: Levels
    compromise: Levels
    levels: pd.DataFrame
    table: pd.DataFrame

    def _section(self) -> Section:
        notes = [
            f"{name}: the log quantile has a standard deviation of {row.sd:.3g} in large samples, "
            "and "
            f"{row.simulated_sd:.3g} in simulation, where {row.no_estimate:.1%} had no estimate."
            for name, row in self.table.iterrows()
        ]
        return Section("Accelerated test", table=self.levels, notes=notes)


@shows_progress("planning")
def best_levels(
    family: type[Family],
    params: Planned,
    life: str,
    use: Mapping[str, float],
    highest: Mapping[str, float],
    units: int,
    duration: float,
    quantile: Quantile | str = "B10",
    replications: int = 2000,
    seed: Seed = 0,
) -> LevelChoice:
    """Choose the levels that minimise the variance of a log quantile at use conditions.

    The harshest level is always used. The others lie between it and use conditions.

    Parameters
    ----------
    family : family
    params : dict or Fit or DataTree
        Planning values: the family's at use, and the coefficient. A posterior gives its medians.
    life : str
        A formula with one term in one column, such as ``"arrhenius(celsius)"``.
    use, highest : dict
        That column at use, and at the harshest level that causes no new kind of failure.
    units : int
    duration : float
        When the test stops, at every level.
    quantile : Quantile or str
    replications, seed : int
        Of the simulation that confirms each plan.

    Returns
    -------
    LevelChoice
    """
    target = quantity_named(quantile) if isinstance(quantile, str) else quantile
    if not isinstance(target, Quantile) or target.at:
        raise InputError('quantile must be one at use conditions, such as "B10".')
    if (
        not all(isinstance(own, Mapping) for own in (use, highest))
        or len(use) != 1
        or {*use} != {*highest}
    ):
        raise InputError('use and highest each give one stress, as in {"celsius": 40}.')
    [name], units, duration = (
        use,
        checks.whole(units, "units", 6, 10**6),
        checks.positive(duration, "duration"),
    )
    grid = np.linspace(
        checks.number(use[name], "use"), checks.number(highest[name], "highest"), _LEVELS
    )
    clock, groups = clock_for(
        check_family(family),
        pd.DataFrame({name: grid}),
        np.ones(_LEVELS),
        None,
        Specification(life, use),
    )
    if len(clock.parameters) != 1:
        raise InputError(
            "A test can be planned for a formula with one term; more need more levels."
        )
    planned = planning_values(family, params, use)
    logs = np.median([log_values(family, own, clock) for own in planned], axis=0)
    information, chances = _information(family, logs, clock, groups, duration)
    slope = RegressionRegion(family, clock.form, regression=clock).linked(target, logs, 1)[0, 1:]
    if not np.isfinite(slope).all() or not chances[-1] > chances[0]:
        raise InputError(
            "Under these values the quantile must exist, and life be shorter at highest."
        )

    def variance(levels: np.ndarray, counts: np.ndarray) -> np.ndarray:
        total = np.einsum("dl,dlij->dij", counts, information[levels])
        own = invert(total) @ slope @ slope
        return np.where(own > 0, own, np.inf)

    stress, plans, rows, found = clock.table[0, groups], {}, {}, {}
    for label, middle in (("optimum", 0), ("compromise", max(round(_MIDDLE_SHARE * units), 1))):
        shares = np.unique(np.linspace(1, units - middle - 1, 200).round())
        low, first = (own.ravel() for own in np.meshgrid(np.arange(_LEVELS - 2), shares))
        half = np.abs(stress - (stress[:, None] + stress[-1]) / 2).argmin(axis=1)[low]
        used = [0, 1, 2] if middle else [0, 2]
        levels = np.c_[low, half, np.full(len(low), _LEVELS - 1)][:, used]
        counts = np.c_[first, np.full(len(low), middle), units - middle - first][:, used]
        if not np.isfinite((values := variance(levels, counts)).min()):
            raise NoEstimateError(f"No such test can tell the parameters of {family} apart.")
        level, count = levels[values.argmin()], counts[values.argmin()].astype(int)
        plans[label] = Levels([TypeI(n, duration) for n in count], **{name: grid[level]})
        rows[label] = pd.DataFrame(
            {name: grid[level], "units": count, "failures": count * chances[level]}
        )
        simulated = _simulated(
            family,
            logs,
            clock,
            Strata(plans[label].plans, tuple(groups[level])),
            target,
            replications,
            seed,
        )
        found[label] = {"sd": math.sqrt(values.min()), **simulated}
    if (least := rows["optimum"].failures.min()) < _FEW_FAILURES:
        warn(
            f"One level of the optimum expects only {least:.2g} failures; trust the simulated "
            "figures."
        )
    table = pd.DataFrame.from_dict(found, orient="index")
    return LevelChoice(plans["optimum"], plans["compromise"], pd.concat(rows), table)


def _information(
    family: type[Family], logs: np.ndarray, clock: Regression, groups: np.ndarray, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """One unit's information at each level, and its chance to fail there.

    It is the expected square of the score: that of a failure, integrated, and that of survival.
    """
    distribution = OnTestDistribution(
        family, np.repeat(logs, len(groups), axis=0), clock, groups[:, None]
    )
    hazard = distribution.hazard(duration)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # The nodes crowd toward both ends, where the scores grow as logarithms.
    angle = np.pi * (nodes + 1) / 2
    shares, weights = (angle - np.sin(2 * angle) / 2) / np.pi, weights * np.sin(angle) ** 2
    chances = -np.expm1(-hazard)
    times = np.c_[
        distribution.time(-np.log1p(-chances * shares)), np.full(len(groups), duration)
    ].reshape(-1, 1)
    failed = np.tile(np.r_[np.ones(_NODES), 0], len(groups))[:, None]
    rows = CensoredRows(times, failed, 1 - failed, np.repeat(groups, _NODES + 1)[:, None])
    batch, masses = make_batch(family, rows, clock), np.c_[chances * weights, np.exp(-hazard)]
    scores = batch.loglik(1)(np.repeat(logs, len(times), axis=0), rows=batch.rows)[:, 1:]
    scores = np.where(masses[..., None] > 1e-200, scores.reshape(*masses.shape, -1), 0.0)
    return (scores * masses[..., None]).mT @ scores, chances[:, 0]


def _simulated(
    family: type[Family],
    logs: np.ndarray,
    clock: Regression,
    plan: Plan,
    target: Quantile,
    replications: int,
    seed: Seed,
) -> dict[str, float]:
    count, rng, values = (
        checks.whole(replications, "replications", 10, 10**6),
        checks.generator(seed),
        [],
    )
    for own in np.array_split(
        np.zeros(count, int), min(1 + count * plan.row_count // 200_000, count)
    ):
        found = search(
            make_batch(family, OnTestDistribution(family, logs[own], clock).run(plan, rng), clock)
        )
        values += found.estimates.linked(target)[found.interior].tolist()
    return {
        "simulated_sd": float(np.std(values)) if values else np.nan,
        "no_estimate": 1 - len(values) / count,
    }
