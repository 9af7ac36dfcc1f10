"""Draws from proper priors, for prior predictive checks and calibration."""

import numpy as np

from lifetest.errors import InputError
from lifetest.models.batch import Batch
from lifetest.models.priors import Stated
from lifetest.models.regression_batch import RegressionBatch


def check_drawable(prior: Stated) -> None:
    """Refuse an improper prior."""
    if not prior.is_proper:
        raise InputError(
            f"Nothing can be drawn from the prior of {prior.subject}, which is improper. Use "
            "lt.Between, lt.Gamma with a positive shape and rate, or lt.Jeffreys(lower, upper)."
        )


def draw_prior(batch: Batch, count: int, rng: np.random.Generator) -> np.ndarray:
    """Log parameters (count, all parameters) from the priors of the batch's first test."""
    for prior in batch.stated:
        check_drawable(prior)
    if isinstance(batch, RegressionBatch) and batch.is_hierarchical:
        held, prior = batch.fixed.get(batch.clock.names()[-1]), batch.stated[-1]
        spread = (
            np.full(count, np.log(held))
            if held
            else prior.law.log_quantile(rng.random(count), prior.floor)
        )
        effects = np.exp(spread)[:, None] * rng.standard_normal((count, batch.regression.effects))
        return np.c_[draw_prior(batch.without_batches, count, rng), spread, effects]
    shares = np.maximum(rng.random((len(batch.stated), count)), 1e-17)
    stated = [p.law.log_quantile(u, p.floor) for p, u in zip(batch.stated, shares, strict=True)]
    return batch.posterior.unstate(np.column_stack(stated), np.zeros(count, int))
