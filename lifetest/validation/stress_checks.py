"""Does one shape, and the life-stress relationship, hold at every level?"""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from lifetest.data.details import Details
from lifetest.data.life_data import details_of, from_samples
from lifetest.data.plans.observed import ObservedCensoring
from lifetest.errors import InputError
from lifetest.estimators.fit import Fit, check_fit
from lifetest.estimators.search import search
from lifetest.likelihoods.predictors import Target
from lifetest.models.model import Model, batch_of
from lifetest.models.objective.batch import Batch
from lifetest.models.regression.specification import FormulaByCause
from lifetest.support.progress import shows_progress

_MOST_LEVELS = 32
_SEARCH_TOLERANCE = 0.01


@shows_progress("checking")
def stress_checks(fit: Fit) -> pd.DataFrame:
    """Likelihood-ratio tests of a regression against freer models of its levels.

    A level at which nothing failed is left out of the freer models, and adds no degree of freedom.

    Parameters
    ----------
    fit : Fit
        Of a model with ``life=``, at up to 32 constant conditions.

    Returns
    -------
    DataFrame
        ``statistic``, ``df``, the large-sample ``p_value`` and a ``note``, for three rows. "common
        shape" sets a separate fit at each level against one shape with a free life at each;
        "relationship" sets the latter against the model; "separate fits" sets the former against
        it.
    """
    from scipy.special import chdtrc

    model, batch = check_fit(fit).model, batch_of(fit.model)
    if reason := why_no_stress_checks(model):
        raise InputError(reason)
    group = cast(np.ndarray, batch.censored_rows.group)[0]
    levels = np.unique(group[model.data.failures > 0])
    kept = np.isin(group, levels)
    rows = replace(batch.censored_rows, group=None)[:, kept]
    fixed = _fixed_at_every_level(model)
    data = from_samples(rows, ObservedCensoring(rows), _levels_and_modes(model, group, kept))
    life: FormulaByCause = "C(level)"
    if any(predictor.cause for predictor in batch.clock.predictors):
        life = dict.fromkeys(model.family.labels, "C(level)")
    freed = batch_of(Model(model.family, data, fixed=fixed, life=life))
    common = search(freed, thorough=True).loglik[0], len(freed.free)
    parts = [Batch(model.family, rows[:, group[kept] == own], fixed=fixed) for own in levels]
    separate = (
        sum(search(own, thorough=True).loglik[0] for own in parts),
        len(parts) * len(parts[0].free),
    )
    fitted, table = (fit.loglik, len(model.parameters)), {}
    for name, freer, stricter in (
        ("common shape", separate, common),
        ("relationship", common, fitted),
        ("separate fits", separate, fitted),
    ):
        statistic, df, note = max(2 * (freer[0] - stricter[0]), 0), freer[1] - stricter[1], ""
        if np.isnan(freer[0] + stricter[0]):
            note = "A level has too few failures for a fit of its own."
        elif name == "relationship" and not acts_on_life_alone(model):
            note = "Only a model with no formula but life= is a case of one shape."
        elif freer[0] < stricter[0] - _SEARCH_TOLERANCE:
            note = "The search of the freer model fell short of its maximum."
        elif df < 1:
            note = "The levels with failures are too few to check it."
        table[name] = (
            (np.nan, max(df, 0), np.nan, note)
            if note
            else (statistic, df, chdtrc(df, statistic), "")
        )
    return pd.DataFrame.from_dict(table, "index", columns=["statistic", "df", "p_value", "note"])


def acts_on_life_alone(model: Model) -> bool:
    """Whether every formula is one for life, of the whole or of a cause."""
    return all(one.target is Target.LIFE for one in batch_of(model).clock.predictors)


def _fixed_at_every_level(model: Model) -> dict[str, float | str]:
    """Return the fixed values and ties of the parameters that no formula moves."""
    family = model.family
    moved = {*(model.varying or ()), *(family.timed() if model.life else ())}
    unmoved = {*family.parameters} - moved
    return {
        name: value
        for name, value in model.fixed.items()
        if (name in unmoved and (value in unmoved or not isinstance(value, str)))
        or (name in family.parameters and name not in (model.varying or ()) and value == 0)
    }


def _levels_and_modes(model: Model, group: np.ndarray, is_used: np.ndarray) -> Details:
    modes = details_of(model.data).modes if model.family.has_causes else None
    covariates = pd.DataFrame({"level": group[is_used]})
    return Details(modes=None if modes is None else modes[is_used], covariates=covariates)


def why_no_stress_checks(model: Model) -> str | None:
    """What about a model rules them out, if anything."""
    clock, group = batch_of(model).clock, batch_of(model).censored_rows.group
    if not clock.constant_levels or group is None:
        return "These checks need a model with life=, whose units ran at constant conditions."
    if model.hazard:
        return "These checks fit the family at each level, which does not contain a hazard= model."
    if model.family.has_restricted_support():
        return f"These checks stretch time, which would move the end of {model.family}'s support."
    if not 1 < len(np.unique(group[0, model.data.failures > 0])) <= _MOST_LEVELS:
        return f"These checks need failures at 2 to {_MOST_LEVELS} different conditions."
    return None
