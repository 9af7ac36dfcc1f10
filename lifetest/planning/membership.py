"""Which part of a mixture, or which cause, each row belongs to."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from lifetest.errors import InputError, NoEstimateError
from lifetest.estimators.fit import Fit, winner_of
from lifetest.models.families.compound import Compound
from lifetest.models.model import batch_of
from lifetest.planning.uncertainty import Source, model_behind
from lifetest.storage.groups import log_draws
from lifetest.support.progress import shows_progress

# Draws times rows that are averaged over, and that are worked on at once.
_MOST_TERMS, _AT_ONCE = 2_000_000, 50_000


@shows_progress("classifying")
def membership(source: Source) -> pd.DataFrame:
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
    model = model_behind(source)
    if not model.family.labels:
        raise InputError(
            f"The {model.family.title} has no parts. membership needs a model of lt.mixture or "
            "lt.competing."
        )
    batch, family = batch_of(model), cast(type[Compound], model.family)
    rows = batch.samples
    if isinstance(source, Fit):
        if source.limit and winner_of(source).region.limit:
            raise NoEstimateError(f"There are no parts to belong to. {source.message}")
        logs = winner_of(source).log_params
    else:
        logs = np.concatenate(log_draws(source, model))
        logs = logs[:: -(-len(logs) // max(min(_MOST_TERMS // rows.time.size, 1000), 20))]
    rows = replace(
        rows,
        withdrawn=rows.withdrawn * (rows.failures == 0),
        lower=np.where(rows.failures > 0, rows.start, rows.time),
    )
    total = np.zeros((len(family.labels), rows.time.size))
    for own in np.array_split(logs, min(len(logs), 1 + len(logs) * rows.time.size // _AT_ONCE)):
        lower, time = (batch.clock.ages(t, rows.group, own) for t in (rows.start, rows.time))
        ages = replace(rows[np.zeros(len(time), int)], time=time, lower=lower)
        total += family.memberships(ages, batch.clock.laws(family.parameters, None, own)).sum(
            axis=1
        )
    return pd.DataFrame(total.T / len(logs), columns=list(family.labels))
