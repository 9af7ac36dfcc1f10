"""Which part of a mixture, or which cause, each row belongs to."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from lifetest.errors import InputError, NoEstimateError
from lifetest.inference.results import ModelResult, model_inference_of
from lifetest.models.families.compound import Compound
from lifetest.models.model import batch_of
from lifetest.support.progress import shows_progress

# Draws times rows that are averaged over, and that are worked on at once.
_MOST_TERMS = 2_000_000
_TERMS_AT_ONCE = 50_000


@shows_progress("classifying")
def membership(source: ModelResult) -> pd.DataFrame:
    """Each row's chance of each part of a `mixture`, or of each `competing` cause.

    Parameters
    ----------
    source : Fit or DataTree
        A posterior's chances are averaged over its draws.

    Returns
    -------
    DataFrame
        A row for each row of the data, and a column for each part or cause. A row with failures
        describes those, and any other its survivors. A survivor's cause is the one that will end
        its life.
    """
    inference = model_inference_of(source)
    model = inference.model
    if not model.family.labels:
        raise InputError(
            f"The {model.family.title} has no parts. membership needs a model of lt.mixture or "
            "lt.competing."
        )
    if inference.fit and inference.family is not model.family:
        raise NoEstimateError(f"There are no parts to belong to. {inference.fit.message}")
    batch = batch_of(model)
    family = cast(type[Compound], model.family)
    rows = batch.samples
    has_failures = rows.failures > 0
    rows = replace(
        rows,
        withdrawn=np.where(has_failures, 0, rows.withdrawn),
        lower=np.where(has_failures, rows.start, rows.time),
    )
    draws = inference.thinned(int(np.clip(_MOST_TERMS // rows.time.size, 20, 1000))).log_params
    chunk_count = min(len(draws), 1 + len(draws) * rows.time.size // _TERMS_AT_ONCE)
    total = np.zeros((len(family.labels), rows.time.size))
    for log_params in np.array_split(draws, chunk_count):
        lower = batch.clock.ages(rows.start, rows.group, log_params)
        time = batch.clock.ages(rows.time, rows.group, log_params)
        ages = replace(rows[np.zeros(len(time), int)], time=time, lower=lower)
        family_params = batch.clock.laws(family.parameters, rows.group, log_params)
        total += family.memberships(ages, family_params).sum(axis=1)
    return pd.DataFrame(total.T / len(draws), columns=list(family.labels))
