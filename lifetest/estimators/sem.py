"""Stochastic EM: impute the withdrawn units' lives, refit, and repeat."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lifetest.data.life_data import censored_rows_of
from lifetest.data.rows import CensoredRows, side_by_side
from lifetest.errors import InputError, warn
from lifetest.estimators.estimates import quadratic_form
from lifetest.estimators.mle import quiet_mle
from lifetest.estimators.newton import PEAK, maximise
from lifetest.estimators.search import best_of
from lifetest.estimators.starts import rough_guess, starts
from lifetest.estimators.suprema import covariance_at, is_at_floor
from lifetest.models.model import Model, additions_of, batch_of, name_of, targets_for, with_fixed
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import Quantities
from lifetest.models.simulation import OnTestDistribution
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.copying import copied_on_read
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import Bar, shows_progress

# A run drifts if more than this share of its iterates lie at a limit.
DRIFT = 0.05
_CHAINS, _IMPUTED_ROWS = 8, 2000
# An average this far below the maximum is 0.7 standard errors away from it.
_MOST_SHORTFALL = 0.25


@copied_on_read("params")
@dataclass(frozen=True, eq=False, repr=False)
class StochasticFit(Displayed):
    """The result of `sem`.

    Attributes
    ----------
    model : Model
    params, se, mcse : dict
        The average after burn-in, its standard error from the observed-data information, and
        its Monte Carlo error. They are NaN if the run drifts.
    status : {"interior", "boundary"}
        "boundary" means that the iterates drift toward a limit.
    trace : DataFrame
        Every iterate, burn-in included, indexed by chain and iteration.
    burn_in : int
    message : str
    """

    model: Model
    params: dict[str, float]
    se: dict[str, float]
    mcse: dict[str, float]
    status: str
    trace: pd.DataFrame
    burn_in: int
    message: str
    _average: tuple[np.ndarray, np.ndarray, np.ndarray]

    def summary(self, quantities: Quantities = None) -> pd.DataFrame:
        """Columns ``estimate``, ``se`` and ``mcse``, for the parameters and any ``quantities``."""
        return _summary(self.model, quantities, *self._average)

    def _section(self) -> Section:
        return Section(f"Stochastic EM: {name_of(self.model)}", [self.message], self.summary())


@shows_progress("stochastic EM")
def sem(
    model: Model,
    iterations: int = 300,
    burn_in: int | None = None,
    seed: Seed = None,
    *,
    imputations: int | None = None,
) -> StochasticFit:
    """Estimate by stochastic EM, averaging eight independent chains after a burn-in.

    Parameters
    ----------
    model : Model
    iterations : int
        For each chain, burn-in included.
    burn_in : int, optional
        A third of the iterations by default.
    seed : int, optional
    imputations : int, optional
        Lives drawn for each withdrawn unit at each step. The papers use 1, which leaves a bias
        that no number of iterations removes. The default draws about 2,000 lives a step.

    Returns
    -------
    StochasticFit
    """
    additions_of(model).warn_ignored("Stochastic EM")
    iterations = checks.whole(iterations, "iterations", 3, 1_000_000)
    burn_in = (
        iterations // 3 if burn_in is None else checks.whole(burn_in, "burn_in", 0, iterations - 2)
    )
    direct, missing = quiet_mle(model), int(np.sum(_unseen(censored_rows_of(model.data))))
    if imputations is None:
        imputations = max(_IMPUTED_ROWS // max(missing, 1), 1)
    imputations = checks.whole(imputations, "imputations")
    checks.refuse_above(missing * imputations, checks.MAX_ROWS // _CHAINS, "lives to impute a step")
    batch = batch_of(model).on(batch_of(model).censored_rows[np.zeros(_CHAINS, int)])
    points, at_limit = iterate(batch, iterations, imputations, checks.generator(seed), True)
    surface, only = batch_of(model).likelihood, np.zeros(1, int)
    # Batch means, two from each chain.
    means = np.vstack(
        [half.mean(axis=1) for half in np.array_split(points[:, burn_in:], 2, axis=1)]
    )
    share = at_limit[:, burn_in:].mean()
    centre = means.mean(axis=0, keepdims=True)
    jacobian = surface.jacobian(surface.map(centre, only))
    error = jacobian @ np.atleast_2d(np.cov(means.T)) @ jacobian.mT / len(means)
    average = surface.log_params(centre, only), covariance_at(surface, centre, only), error
    message = f"Averaged over {_CHAINS} chains of {iterations - burn_in} iterates after burn-in."
    drifts = share > DRIFT or direct.status != "interior"
    if drifts:
        message = (
            f"The iterates drift toward a limit ({share:.0%} have reached one), so their average "
            f"is not an estimate. Direct maximisation says: {direct.message}"
        )
        average = average[0] * np.nan, average[1], error
        warn(message)
    elif (short := direct.loglik - surface.value(centre, only)[0]) > _MOST_SHORTFALL:
        message = (
            f"The average is {short:.2g} below the maximum in log-likelihood. When most lives are "
            "censored the chains settle slowly; raise iterations or imputations, or use lt.mle."
        )
        warn(message)
    flat = points.reshape(-1, surface.size)
    logs = surface.log_params(flat, np.zeros(len(flat), int))
    trace = pd.DataFrame(
        {own.name: batch.region.values(own, logs) for own in batch.free},
        pd.MultiIndex.from_product(
            [range(_CHAINS), range(iterations)], names=["chain", "iteration"]
        ),
    )
    params, se, mcse = (column.to_dict() for _, column in _summary(model, None, *average).items())
    status = "boundary" if drifts else "interior"
    return StochasticFit(
        model, with_fixed(model, params), se, mcse, status, trace, burn_in, message, average
    )


def _summary(
    model: Model, quantities: Quantities, logs: np.ndarray, *spreads: np.ndarray
) -> pd.DataFrame:
    region, rows = batch_of(model).region, {}
    for target in targets_for(model, quantities):
        jet, link = region.linked(target, logs, 1), target.link
        with np.errstate(invalid="ignore"):
            slope = link.slopes(jet[0, 0])[0]
            errors = [slope * np.sqrt(quadratic_form(jet[:, 1:], s)[0]) for s in spreads]
        rows[target.name] = float(link.restore(jet[0, 0])), *errors
        if np.isinf(jet[0, 0]):
            warn(f"{target.name} does not exist for the fitted law; it is shown as inf.")
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "mcse"])


def iterate(
    batch: Batch, iterations: int, imputations: int, rng: np.random.Generator, shown: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Iterates (tests, iterations, coordinates), and which of them lie at a limit."""
    if batch.family.has_flat_hazard():
        raise InputError(
            "Imputed lives would move the edge that bounds a shift, and those of units that cannot "
            "fail have no end. Use lt.mle."
        )
    observed, tests = batch.likelihood, np.arange(len(batch))
    structure, edges = observed.structure, observed.structure.bounds

    candidates = starts(observed, batch.censored_rows, rough_guess(batch), thorough=True)
    owner = np.repeat(tests, candidates.shape[1])
    # Three steps pick a start that suits the data without giving the answer away.
    rough = maximise(
        lambda trial, going: observed.jet(trial, owner[going]),
        candidates.reshape(len(owner), -1),
        edges,
        max_steps=3,
    )
    point = best_of(rough, rough.value.reshape(len(batch), -1)).point
    imputer, lowest_bend = _Imputer(batch, imputations), np.minimum(candidates[:, 0, -1], -3)
    points = np.empty((len(batch), iterations, observed.size))
    at_limit = np.empty((len(batch), iterations), bool)
    with Bar("stochastic EM", iterations, shown) as bar:
        for step in range(iterations):
            rows = imputer.complete(observed.log_params(point, tests), rng)
            if structure.axes[-1].name == "bend":
                # From the plateau beside a limit there is no slope to lead back.
                point[:, -1] = np.clip(point[:, -1], lowest_bend, 4)
            complete = observed.with_rows(
                rows, observed.kinds._replace(exact=True, intervals=False)
            )
            found = maximise(complete.jet, point, edges, tolerance=1e-7, max_steps=40)
            point, at_limit[:, step] = found.point, found.outcome != PEAK
            # Toward a closed end, a coordinate's sign means nothing.
            point = np.where(structure.marks["near"] > 0, np.abs(point), point)
            at_limit[:, step] |= is_at_floor(observed, point)
            points[:, step] = point
            bar.update()
    return points, at_limit


def _unseen(censored_rows: CensoredRows) -> tuple[np.ndarray, np.ndarray]:
    """The units of each row whose lives are not known: survivors, and failures in an interval."""
    return censored_rows.withdrawn, censored_rows.failures * (
        censored_rows.start < censored_rows.time
    )


class _Imputer:
    """Completes each test with lives for its censored units, each weighing 1 / imputations."""

    def __init__(self, batch: Batch, imputations: int) -> None:
        self.batch, censored_rows = batch, batch.censored_rows
        survivors, hidden = _unseen(censored_rows)
        counts = np.hstack([survivors, hidden]).astype(np.int64) * imputations
        totals = counts.sum(axis=1)
        used = np.arange(totals.max(initial=1)) < totals[:, None]
        cases = np.zeros(used.shape, int)
        cases[used] = np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())
        self.is_hidden, rows = np.divmod(cases, hidden.shape[1])
        self.unseen = censored_rows.map(lambda column: np.take_along_axis(column, rows, axis=1))
        self.used, self.weights = used, used / imputations
        self.seen = replace(
            censored_rows,
            failures=censored_rows.failures - hidden,
            withdrawn=0 * survivors,
            lower=None,
        )

    def complete(self, log_params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        batch, own = self.batch, self.unseen
        distribution = OnTestDistribution(batch.family, log_params, batch.clock, own.group)
        spent, further = distribution.hazard(own.time), rng.standard_exponential(self.used.shape)
        if own.lower is not None:
            before = distribution.hazard(own.lower)
            within = -np.log1p(np.expm1(-further) * -np.expm1(before - spent))
            spent, further = np.where(self.is_hidden, [before, within], [spent, further])
        lives = np.where(self.used, distribution.time(spent + further), own.time)
        drawn = CensoredRows(lives, self.weights, 0 * self.weights, own.group, entry=own.entry)
        return batch.pack(side_by_side([self.seen, drawn]))
