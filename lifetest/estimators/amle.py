"""The approximate MLE of a Weibull, in closed form."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifetest.data.plans.progressive import on_test
from lifetest.data.rows import CensoringTypes
from lifetest.errors import InputError, NoEstimateError
from lifetest.estimators.mle import why_no_mle
from lifetest.kernels.arrays import exp_of
from lifetest.models.model import Model, additions_of, batch_of, check_model
from lifetest.models.objective.batch import Batch
from lifetest.support.copying import copied_on_read
from lifetest.support.display import Displayed, Section


@copied_on_read("params")
@dataclass(frozen=True, eq=False, repr=False)
class ApproximateFit(Displayed):
    """The result of `amle`.

    Attributes
    ----------
    model : Model
    params : dict
    """

    model: Model
    params: dict[str, float]

    def _section(self) -> Section:
        table = pd.DataFrame({"estimate": self.params})
        return Section(f"Approximate MLE: {self.model.family.title}", table=table)


def amle(model: Model) -> ApproximateFit:
    """The approximate MLE, from likelihood equations made linear at the expected order statistics.

    Parameters
    ----------
    model : Model
        A Weibull, or a modified Weibull, whose ``lam`` is then taken as 0. Units may be
        withdrawn only at failures, and there can be no stress.

    Returns
    -------
    ApproximateFit
    """
    batch = batch_of(check_model(model))
    if reason := why_no_amle(batch):
        raise InputError(f"{reason} Use lt.mle.")
    additions_of(model).warn_ignored("The approximate MLE")
    if reason := why_no_mle(model):
        raise NoEstimateError(reason)
    if not _is_progressive(batch)[0]:
        raise InputError(
            "The AMLE needs a complete or progressive sample: one failure at a known time in each "
            "row, no late entry, and withdrawals only at failures. Use lt.mle."
        )
    values = exp_of(approximate(batch)[0]).tolist()
    return ApproximateFit(model, dict(zip(model.family.parameters, values, strict=True)))


def why_no_amle(batch: Batch) -> str | None:
    """What about a model rules the AMLE out, if anything."""
    if batch.family.search.from_weibull is None or any(batch.fixed.values()):
        return (
            "The AMLE exists only for the Weibull, and for the modified Weibull at lam = 0, "
            "with no other parameter fixed."
        )
    return (
        "The AMLE has no form under stress or with covariates." if batch.clock.parameters else None
    )


def approximate(batch: Batch) -> np.ndarray:
    """Log parameters (tests, parameters); NaN where a test is not a progressive sample."""
    censored_rows = batch.censored_rows
    order = np.argsort(censored_rows.time, axis=1, kind="stable")
    u, withdrawn = (
        np.take_along_axis(c, order, 1) for c in (censored_rows.log_time, censored_rows.withdrawn)
    )
    m, w = u.shape[1], 1 + withdrawn
    b = np.cumsum(np.log1p(1 / on_test(withdrawn)), axis=1)
    a = b * (1 - np.log(b))
    total = (w * b).sum(axis=1)
    centre, offset = (w * b * u).sum(axis=1) / total, ((w * a).sum(axis=1) - m) / total
    u = u - centre[:, None]
    linear, square = ((1 - w * a) * u).sum(axis=1), (w * b * u * u).sum(axis=1)
    sigma = (np.sqrt(linear**2 + 4 * m * square) - linear) / (2 * m)
    sigma[~_is_progressive(batch) | (sigma <= 0)] = np.nan
    assert batch.family.search.from_weibull is not None
    logs = batch.family.search.from_weibull(-np.log(sigma), centre + sigma * offset)
    return np.column_stack(np.broadcast_arrays(*(logs[name] for name in batch.family.parameters)))


def _is_progressive(batch: Batch) -> np.ndarray:
    return (batch.censored_rows.failures == 1).all(axis=1) & (
        batch.censored_rows.kinds == CensoringTypes()
    )
