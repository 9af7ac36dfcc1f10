"""Draws from proper priors, for prior predictive checks and calibration."""

import numpy as np
import pytensor.tensor as pt
from scipy import stats

from lifetest.errors import InputError
from lifetest.kernels.arrays import log_of
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, as_double, scalars
from lifetest.models.batch import Batch
from lifetest.models.priors import (
    LEVEL_RATE,
    LEVEL_SHAPE,
    LOG_SPREAD,
    UNBOUNDED,
    PriorNumbers,
    unit_shifts,
)
from lifetest.models.propriety import is_proper


def draw_prior(batch: Batch, count: int, rng: np.random.Generator) -> np.ndarray:
    """Log parameters (count, all parameters) from the priors of the batch's first test."""
    structure, family = batch.structure, batch.family
    raw = {name: np.full(count, log_of(value)) for name, value in batch.fixed.items()}
    defaults = tuple(name for name in structure.free if batch.priors.get(name) is None)
    for name, prior in zip(structure.free, batch.prior_numbers, strict=True):
        if name not in defaults:
            raw[name] = _draw(name, prior, count, rng)
        elif name == family.level:
            raw[name] = np.log(rng.gamma(LEVEL_SHAPE, 1 / LEVEL_RATE, count))
        else:
            normal = rng.normal(0, LOG_SPREAD, count)
            raw[name] = np.abs(normal) if prior.lower == 0 else normal

    def graph() -> Graph:
        typical, *inputs = scalars(1 + len(structure.names))
        logs = dict(zip(structure.names, inputs, strict=True))
        for name, shift in unit_shifts(family, logs, typical).items():
            logs[name] += shift if name in defaults and name != family.level else 0
        if family.level in defaults:
            others = {n: pt.exp(logs[n]) for n in family.parameters if n != family.level}
            logs[family.level] = family.log_level(typical, logs[family.level], others)
        return Graph([as_double(value) for value in logs.values()], [typical, *inputs])

    kernel = compiled(("prior draws", structure.key, defaults), graph)
    values = [raw[name] for name in structure.names]
    return np.column_stack(kernel.broadcast(batch.samples.typical_time[0], *values))


def _draw(name: str, prior: PriorNumbers, count: int, rng: np.random.Generator) -> np.ndarray:
    if not is_proper(prior) or (prior.shape == 0 and prior.rate > 0):
        raise InputError(
            f"Nothing can be drawn from the prior of {name}. Use lt.Gamma with a positive shape "
            "and rate, or lt.Jeffreys(lower, upper)."
        )
    if prior.upper < UNBOUNDED:
        return rng.uniform(prior.lower, prior.upper, count)
    if prior.lower == 0:
        law = stats.gamma(prior.shape, scale=1 / prior.rate)
        return np.log(law.isf(law.sf(1) * (1 - rng.random(count))))
    return stats.loggamma.rvs(prior.shape, size=count, random_state=rng) - np.log(prior.rate)
