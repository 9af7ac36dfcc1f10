"""Columns that a model leaves out though life clearly depends on them, or takes in part."""

import re
import weakref
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from lifetest.data.details import Details
from lifetest.data.life_data import details_of, from_samples, samples_of
from lifetest.data.plans.observed import ObservedCensoring
from lifetest.data.thinning import thinned
from lifetest.datasets.roles.vocabulary import is_condition, is_identifier
from lifetest.errors import InputError, collected_warnings
from lifetest.estimators.search import search
from lifetest.estimators.shared_effects import shared_effects
from lifetest.findings import Code, Finding, unsound
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.models.families.log_logistic import LogLogistic
from lifetest.models.model import Model, batch_of, design_of, specification_of
from lifetest.models.regression.doubts import doubts_of

# The chance of naming any column of a file wrongly, if the test's law were exact.
_FALSE_ALARM = 0.02
_MOST_LEVELS, _MOST_COLUMNS, _MOST_ROWS = 12, 40, 20_000
_GROUP = "accelerated_group"
_FOUND: "weakref.WeakKeyDictionary[Model, list[Finding]]" = weakref.WeakKeyDictionary()


def unused_columns(model: Model) -> list[Finding]:
    """A finding for each column that the model ignores or may misread, with the remedy."""
    if model not in _FOUND:
        with collected_warnings():
            _FOUND[model] = list(_findings(model))
    return _FOUND[model]


def _findings(model: Model) -> Iterator[Finding]:
    table, design = details_of(model.data).covariates, design_of(model)
    yield from doubts_of(model.family, design, samples_of(model.data))
    yield from shared_effects(model)
    if table is None or not batch_of(model).has_likelihood or model.data.m < 4:
        return
    names = [name for name in table if not (design and name in design.data)][:_MOST_COLUMNS]
    terms = [own for name in names if (own := _term(name, table[name], model.data.times))]
    if not terms:
        return
    data = thinned(model.data, _MOST_ROWS)
    if (rows := samples_of(data)).group is not None:
        # The two groups are then told apart as any category is.
        table = data.covariates.assign(**{_GROUP: rows.group[0]})
        rows = replace(rows, group=None)
        data = from_samples(rows, ObservedCensoring(rows), Details(covariates=table))
    # Whatever the model's terms act on, they stand here for effects on life.
    texts = [text.replace("0 +", "") for text in dict.fromkeys(specification_of(model).texts)]
    known = " + ".join(texts) or (_GROUP if _GROUP in data.covariates else None)
    # Under the papers' step stress, the times on test still show what a column does.
    profile = model.stress if isinstance(model.stress, StressProfile) else None

    @cache
    def fitted(life: str | None) -> tuple[float, int]:
        # The log-logistic's tails keep a few stray lives from passing for an effect.
        batch = batch_of(Model(LogLogistic, data, stress=profile, life=life))
        return search(batch).loglik[0], len(batch.free)

    for name, term in terms:
        argument = "hazard" if model.hazard and not model.life else "life"
        given = getattr(model, argument)
        formula = f"{given} + {term}" if isinstance(given, str) else term
        try:
            (base, size), (loglik, count) = (
                fitted(known),
                fitted(f"{known} + {term}" if known else term),
            )
        except InputError:  # It repeats what the model has already.
            continue
        if _p_value(2 * (loglik - base), count - size, data.m, count) < _FALSE_ALARM / len(terms):
            message = (
                f"Life clearly depends on {name!r}, which this model ignores, so it mixes units "
                f'that differ. Bring it in with {argument}="{formula}" (--{argument}), and give '
                "use= (--use)."
            )
            yield unsound(Code.IGNORED_COLUMN, message, column=name)


def _term(name: str, column: pd.Series, times: np.ndarray) -> tuple[str, str] | None:
    """How a column would enter a formula; None for labels, and for what restates the times."""
    levels = column.nunique()
    if column.isna().any() or levels < 2 or "`" in name or column.dtype.kind in "mM":
        return None
    quoted = name if name.isidentifier() else f"`{name}`"
    if column.dtype.kind not in "biuf":
        return (name, f"C({quoted})") if levels <= min(_MOST_LEVELS, len(column) / 2) else None
    values = column.to_numpy(float)
    if levels > 0.9 * len(values):
        whole = (values % 1 == 0).all()
        ranks = pd.Series(values).rank().corr(pd.Series(times).rank())
        counting = whole and (np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all())
        if is_identifier(name) or (counting and not is_condition(name)) or abs(ranks) > 0.98:
            return None
    if re.search(r"(?i)celsius|°c", name) and values.min() > -273:
        return name, f"arrhenius({quoted})"
    return name, quoted if name not in ("shape", "scale", "time", "unit", "row") else f"I({name})"


def _p_value(ratio: float, added: int, failures: int, parameters: int) -> float:
    """The likelihood ratio as the F test that it would be for normal log lives."""
    from scipy.special import betainc

    spare = failures - parameters + 1
    if not (ratio > 0 and spare > 0):
        return 1.0
    return float(betainc(spare / 2, added / 2, np.exp(-ratio / failures)))
