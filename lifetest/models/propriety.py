"""Whether the chosen priors leave the posterior improper."""

import math
from collections.abc import Mapping

import numpy as np

from lifetest.kernels.arrays import exp_of
from lifetest.models.batch import Batch
from lifetest.models.priors import UNBOUNDED, PriorNumbers


def impropriety(batch: Batch) -> str | None:
    """Why the posterior of the batch's first test is improper, and the remedy; else None."""
    given = {
        name: numbers
        for name, numbers in zip(batch.structure.free, batch.prior_numbers, strict=True)
        if batch.priors.get(name) is not None
    }
    improper = [name for name, prior in given.items() if not is_proper(prior)]
    if not improper:
        return None
    samples = batch.samples[:1]
    first, last = samples.first_failure[0], samples.last_time[0]
    allowed = dict.fromkeys(batch.structure.names, (0.0, math.inf))
    allowed |= {name: (value, value) for name, value in batch.fixed.items()}
    allowed |= {name: (float(exp_of(p.lower)), float(exp_of(p.upper))) for name, p in given.items()}
    for ridge in batch.family.edges.ridges or ():
        if _has_infinite_mass(ridge.speeds, given) and ridge.exists(first, last, allowed):
            route = ", ".join(f"{n} → {'∞' if v > 0 else '0'}" for n, v in ridge.speeds.items())
            cause = f"the likelihood levels off as {route}, where the prior has infinite mass"
            return _message("is", cause, [name for name in improper if name in ridge.speeds])
    for name in (name for name in improper if name in batch.clock.names()):
        if found := batch.clock.why_improper(samples, _has_infinite_mass({name: 1}, given)):
            return _message(*found, [name])
    own = [name for name in improper if name in batch.structure.own]
    distinct = len(np.unique(samples.time[samples.failures > 0]))
    if own and distinct < min(2, len(batch.structure.own)):
        cause = f"{distinct} distinct failure times cannot bound the parameters"
        return _message("may be" if distinct else "is", cause, own)
    if own and batch.family.edges.ridges is None:
        return _message("may be", "nothing is known of this family's limits", own)
    return None


def is_proper(prior: PriorNumbers) -> bool:
    """Whether a given prior has finite mass."""
    return (prior.shape > 0 or prior.lower > -UNBOUNDED) and _stops(prior, 1)


def _stops(prior: PriorNumbers, speed: float) -> bool:
    return prior.rate > 0 or prior.upper < UNBOUNDED if speed > 0 else prior.lower > -UNBOUNDED


def _has_infinite_mass(speeds: Mapping[str, float], given: Mapping[str, PriorNumbers]) -> bool:
    if any(name not in given or _stops(given[name], speed) for name, speed in speeds.items()):
        return False
    return sum(given[name].shape * speed for name, speed in speeds.items()) >= 0


def _message(verb: str, cause: str, names: list[str]) -> str:
    return (
        f"The posterior {verb} improper: {cause}. Draws can look settled and still describe no "
        f"distribution. Give {', '.join(names)} a proper prior: lt.Gamma with a positive shape "
        "and rate, lt.Jeffreys(lower, upper), or the default."
    )
