"""Fits the approximation by which an earlier posterior serves as a prior."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import optimize, stats

from lifetest.errors import InputError, warn
from lifetest.estimators.fit import Fit
from lifetest.findings import Code
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, scalars
from lifetest.likelihoods.clocks import Clock
from lifetest.models.families.blocks import Single
from lifetest.models.families.curve_blocks import OfFamily
from lifetest.models.families.family import Family, Values
from lifetest.models.model import Model, additions_of, batch_of, name_of
from lifetest.models.priors.carried import Carried, scene_at, score, weight_count
from lifetest.models.quantities import Quantile
from lifetest.samplers.run import make_settings, run_sampler
from lifetest.storage.groups import log_draws
from lifetest.storage.record import findings_of, model_of

_MOST_DRAWS = 8000
# The approximation is poor if its log density errs by more than this standard deviation or, where
# the density is not known, if a parameter's scores are this far from normal.
_POOR_DENSITY, _POOR_SCORES = 0.3, 0.04
_INSTEAD = "Fit the rows of both tests in one model."


def carried_priors(
    source: Fit | xr.DataTree, family: type[Family], clock: Clock, fixed: Values
) -> dict[str, Carried]:
    """A prior for each of the family's free parameters. A fit stands for its model's posterior."""
    earlier = source.model if isinstance(source, Fit) else model_of(source)
    blocks = _blocks(earlier, family, clock, fixed)
    if isinstance(source, Fit):
        source = run_sampler(earlier, "nuts", make_settings("nuts", 2000, 4), 0, False, False, True)
    if source.attrs["improper"]:
        raise InputError(f"The earlier test gives no prior. {source.attrs['improper']}")
    if any(finding.code is Code.NOT_CONVERGED for finding in findings_of(source)):
        warn("The earlier posterior's draws had not converged, so they make a doubtful prior.")
    logs = np.concatenate(log_draws(source, earlier))
    logs, batch = logs[:: -(-len(logs) // _MOST_DRAWS)], batch_of(earlier)
    time = _usual_time(earlier, logs)
    standard = _standard_forms(family, blocks, logs, time)
    centres, spreads = standard.mean(axis=1), standard.std(axis=1)
    if not (np.isfinite(standard).all() and spreads.all() and len(logs) >= 100):
        raise InputError("An earlier posterior needs 100 or more finite draws that vary.")
    white, priors, scores = (standard - centres[:, None]) / spreads[:, None], {}, []
    for k, name in enumerate(blocks):
        weights = optimize.minimize(_misfit, np.zeros(weight_count(k)), (white[: k + 1],), "BFGS").x
        scores.append(score(white[k], [*white[:k]], weights)[0])
        numbers = (tuple(own.tolist()) for own in (centres[: k + 1], spreads[: k + 1], weights))
        priors[name] = Carried(tuple(blocks)[: k + 1], time, *numbers)
    if batch.clock.parameters or additions_of(earlier).terms:
        poor = max(stats.kstest(own, "norm").statistic for own in scores) > _POOR_SCORES
    else:
        poor = _density_error(earlier, priors, logs) > _POOR_DENSITY
    if poor:
        warn(f"The earlier posterior is too irregular to be carried well as a prior. {_INSTEAD}")
    return priors


def _blocks(earlier: Model, family: type[Family], clock: Clock, fixed: Values) -> dict[str, Single]:
    """Those of the family's free parameters, if they can be carried."""
    batch = batch_of(earlier)
    held = ({n: own[n] for n in family.parameters if n in own} for own in (earlier.fixed, fixed))
    if earlier.family is not family or next(held) != next(held):
        raise InputError(
            f"The earlier result is of the {name_of(earlier)}. It is a prior only for that family, "
            "with the same fixed values."
        )
    if batch.clock.random or (batch.clock.parameters and clock.parameters):
        raise InputError(f"A prior cannot carry the effects of stress or of batches. {_INSTEAD}")
    blocks = {n: own for n, own in batch.structure.singles.items() if n in family.parameters}
    if family.has_edge or any(
        not isinstance(b, OfFamily) or b.is_tied or b.is_cut for b in blocks.values()
    ):
        raise InputError(
            f"A posterior of {family} has edges that a smooth prior cannot follow. {_INSTEAD}"
        )
    return blocks


def _usual_time(earlier: Model, logs: np.ndarray) -> float:
    """An age at use conditions at which the earlier test says most."""
    batch = batch_of(earlier)
    if not batch.clock.parameters:
        return float(batch.samples.typical_time[0])
    return float(np.median(batch.region.values(Quantile(0.3), logs)))


def _standard_forms(
    family: type[Family], blocks: Mapping[str, Single], logs: np.ndarray, time: float
) -> np.ndarray:
    def graph() -> Graph:
        age, *kept = inputs = scalars(1 + len(family.parameters))
        named = dict(zip(family.parameters, kept, strict=True))
        return Graph([own.standardise(named, scene_at(age)) for own in blocks.values()], inputs)

    kernel = compiled(("standard forms", family.key, tuple(blocks)), graph)
    return np.array(kernel.broadcast(time, *logs.T[: len(family.parameters)]))


def _misfit(weights: np.ndarray, white: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(
            np.nan_to_num(-score(white[-1], [*white[:-1]], [*weights])[1].mean(), nan=1e30)
        )


def _density_error(earlier: Model, priors: Mapping[str, Carried], logs: np.ndarray) -> float:
    batch, tests = batch_of(earlier), np.zeros(len(logs), int)
    exact, rough = (
        own.posterior.prior_kernel(0)(logs, own.posterior.constants, index=tests)[:, 0]
        for own in (batch, replace(batch, priors=priors))
    )
    return float(np.std(exact + batch.loglik(0)(logs, rows=batch.rows, index=tests)[:, 0] - rough))
