"""Ranks families and sub-models on one data set."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lifetest.data.clocks import Stress, check_stress
from lifetest.data.life_data import LifeData, check_data
from lifetest.errors import InputError, NoEstimateError
from lifetest.estimators.mle import mle
from lifetest.likelihoods.loglik import evaluate_units
from lifetest.models.families import BUILT_IN
from lifetest.models.model import Model
from lifetest.samplers.datatree import log_draws
from lifetest.samplers.record import model_of
from lifetest.samplers.run import MAX_POINTWISE, make_settings, run_sampler, warnings_of
from lifetest.support import checks

_COLUMNS = ["parameters", "loglik", "AIC", "BIC", "status"]


def rank_models(
    data: LifeData,
    candidates: Any = None,
    stress: Stress | None = None,
    loo: bool = False,
    seed: Any = None,
) -> pd.DataFrame:
    """Fit several models to one data set and rank them, best AIC first.

    Parameters
    ----------
    data : LifeData
    candidates : list or dict, optional
        Families, models of these data (for sub-models and priors) or posteriors; a dict gives
        them names. By default, every built-in family.
    stress : StepStress or ConstantStress, optional
        For the candidates that are families.
    loo : bool
        Whether to sample each model and add its leave-one-unit-out score, ``elpd_loo``
        (higher is better). It is always added for a candidate that is a posterior.
    seed : int, optional

    Returns
    -------
    DataFrame
        A row for every candidate. If one cannot be fitted, its ``note`` says why.
    """
    check_stress(stress, check_data(data).plan)
    candidates = BUILT_IN if candidates is None else candidates
    if not isinstance(candidates, Mapping | list | tuple) or not len(candidates):
        raise InputError("candidates must be a list or dict of families, models or posteriors.")
    named = (
        candidates.items() if isinstance(candidates, Mapping) else ((None, c) for c in candidates)
    )
    rows: dict[str, dict[str, Any]] = {}
    for position, (label, candidate) in enumerate(named, 1):
        idata = candidate if isinstance(candidate, xr.DataTree) else None
        model = _as_model(candidate if idata is None else model_of(idata), data, stress)
        name = label or model._name()
        rows[f"{name} {position}" if name in rows else name] = _score(model, idata, loo, seed)
    table = pd.DataFrame.from_dict(rows, orient="index")
    extra = [column for column in ("elpd_loo", "elpd_se") if column in table]
    return table.reindex(columns=[*_COLUMNS, *extra, "note"]).sort_values("AIC", kind="stable")


def _as_model(candidate: Any, data: LifeData, stress: Stress | None) -> Model:
    if not isinstance(candidate, Model):
        return Model(candidate, data, stress=stress)
    if not candidate.data.to_frame().equals(data.to_frame()):
        raise InputError(
            f"The {candidate._name()} is a model of other data, so it cannot be ranked."
        )
    return candidate


def _score(model: Model, idata: Any, loo: bool, seed: Any) -> dict[str, Any]:
    row: dict[str, Any] = {"parameters": len(model.parameters), "status": "failed"}
    notes = []
    try:
        fit = mle(model)
        row |= {"loglik": fit.loglik, "AIC": fit.aic, "BIC": fit.bic, "status": fit.status}
        if fit.status == "boundary":
            notes.append(f"limit: {fit.limit.name if fit.limit else 'unnamed'}")
    except (InputError, NoEstimateError) as error:
        notes.append(str(error))
    if loo or idata is not None:
        try:
            if idata is None:
                idata = run_sampler(
                    model, "nuts", make_settings("nuts", 1000, 4), seed, False, True
                )
            row["elpd_loo"], row["elpd_se"], doubtful = _leave_one_unit_out(model, idata)
            notes += [f"LOO is unreliable for {doubtful} units"] * bool(doubtful)
            problem = "improper posterior" if idata.attrs["improper"] else "sampler warned"
            notes += [problem] * bool(warnings_of(idata))
        except (InputError, NoEstimateError) as error:
            notes.append(str(error))
    return row | {"note": "; ".join(notes)}


def _leave_one_unit_out(model: Model, idata: Any) -> tuple[float, float, int]:
    """ArviZ's LOO on one failed and one withdrawn unit of each row, weighted by their counts."""
    import arviz as az

    logs, samples = log_draws(idata, model), model.data._samples
    checks.refuse_above(logs[..., 0].size * samples.time.size, MAX_POINTWISE, "terms for LOO")
    counts = np.r_[samples.failures[0], samples.withdrawn[0]]
    terms = evaluate_units(model.family, logs.reshape(-1, logs.shape[-1]), samples, model.stress)
    by_unit = np.hstack(terms)[:, counts > 0].reshape(*logs.shape[:2], -1)
    counts = counts[counts > 0]
    groups = {"posterior": {"logs": logs}, "log_likelihood": {"unit": by_unit}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # High Pareto k values go into the row's note.
        result = az.loo(az.from_dict(groups), pointwise=True, reff=1.0)
    scores = result.elpd_i.values
    total = float(counts @ scores)
    se = float(np.sqrt(counts @ (scores - total / counts.sum()) ** 2))
    return total, se, int(counts[result.pareto_k.values > 0.7].sum())
