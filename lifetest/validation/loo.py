"""Leave-one-unit-out cross-validation, from counts."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from lifetest.data.life_data import samples_of
from lifetest.errors import InputError, warn
from lifetest.models.model import additions_of, batch_of, cause_terms
from lifetest.models.naming import MAX_LISTED_UNITS, UNIT
from lifetest.samplers.chains import blocks
from lifetest.storage.groups import by_name, log_draws
from lifetest.storage.record import model_of
from lifetest.support.progress import shows_progress

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData


@shows_progress("leaving out")
def loo(idata: xr.DataTree) -> "ELPDData":
    """ArviZ's Pareto-smoothed LOO, leaving out one unit at a time.

    Units that share a row are scored once, so a test of any size works, with or without the
    group ``log_likelihood``. If the data record causes of failure, a failure's score includes its
    cause, so that a single family can be compared with `competing` causes.

    Parameters
    ----------
    idata : DataTree
        From `sample`, `adopt` or `load`.

    Returns
    -------
    ELPDData
        As from ``az.loo``, and ready for ``az.compare``. Above a million units it has no
        ``elpd_i`` or ``pareto_k``.
    """
    result, doubtful = leave_one_unit_out(idata)
    if doubtful:
        warn(
            f"LOO is unreliable for {doubtful} units, whose Pareto k is above {result.good_k:.2f}."
        )
    return result


def leave_one_unit_out(idata: xr.DataTree) -> "tuple[ELPDData, int]":
    """`loo`, and the number of units for which it is unreliable."""
    from arviz_stats.utils import ELPDDataLOO

    model = model_of(idata)
    if not model.data.plan.is_likelihood:
        raise InputError("Spacings are no units, so none can be left out. Use the data themselves.")
    if additions_of(model).is_foreign:
        return _of_own_model(idata)
    logs, cases = log_draws(idata, model), batch_of(model).cases
    flat, counts = logs.reshape(-1, logs.shape[-1]), cases.units[0]
    draws, efficiency = len(flat), 1.0
    if len(logs) > 1:
        sizes = [array_stats.ess(own, method="mean") for own in by_name(model, logs).values()]
        efficiency = float(np.nan_to_num(np.mean(sizes) / draws, nan=1.0))
    parts = []
    for block in blocks(len(counts), draws):
        terms = batch_of(model).by_case(flat, block)
        parts.append(_smoothed(terms.T.reshape(-1, *logs.shape[:2]), efficiency))
    scores, pareto_k, penalties = np.hstack(parts)
    scores += cause_terms(model)
    total, good_k = float(counts @ scores), min(1 - 1 / np.log10(draws), 0.7)

    def by_unit(values: np.ndarray) -> xr.DataArray | None:
        if model.data.n > MAX_LISTED_UNITS:
            return None
        listed = np.repeat(values, counts.astype(np.int64))
        return xr.DataArray(listed, {UNIT: np.arange(len(listed))})

    units = counts.sum()
    # A score that overflows has a high k, and is reported.
    with np.errstate(over="ignore", invalid="ignore"):
        variance = counts @ (scores - total / units) ** 2 / max(units - 1, 1)
    doubtful = int(counts[pareto_k > good_k].sum())
    result = ELPDDataLOO(
        elpd=total,
        se=float(np.sqrt(units * variance)),
        p=float(counts @ penalties),
        n_samples=draws,
        n_data_points=samples_of(model.data).unit_count,
        scale="log",
        warning=bool(doubtful),
        good_k=good_k,
        elpd_i=by_unit(scores),
        pareto_k=by_unit(pareto_k),
    )
    return result, doubtful


def _of_own_model(idata: xr.DataTree) -> "tuple[ELPDData, int]":
    import arviz_stats

    if len(idata.children.get("log_likelihood", xr.DataTree()).data_vars) != 1:
        raise InputError(
            "LOO needs the likelihood of your own PyMC model, as one variable. Run "
            "pm.compute_log_likelihood before lt.adopt, with per_unit=True in lt.likelihood."
        )
    result = arviz_stats.loo(idata, pointwise=True)
    if result.n_data_points != samples_of(model_of(idata).data).unit_count:
        raise InputError("LOO leaves out one unit at a time; give lt.likelihood per_unit=True.")
    return result, int((result.pareto_k > result.good_k).sum())


def _smoothed(terms: np.ndarray, efficiency: float) -> np.ndarray:
    """Each case's score, Pareto k and penalty. A term that hardly varies has no tail to fit."""
    results, varies = np.zeros((3, len(terms))), np.ptp(terms, axis=(1, 2)) > 1e-9
    results[0] = terms.mean(axis=(1, 2))
    if varies.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # High values of k are counted and reported.
            results[:, varies] = array_stats.loo(terms[varies], r_eff=efficiency)
    return results
