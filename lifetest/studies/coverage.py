"""How often the calibrated interval covers, without working out any interval.

An interval that inverts a test covers just when the test accepts the truth. Reruns stop as soon as
they have settled that (Besag and Clifford, 1991).
"""

from collections.abc import Collection
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from lifetest.data.plans.plan import Plan
from lifetest.estimators.calibrated import is_at_limit, tails_of
from lifetest.estimators.constrained import hold_thoroughly
from lifetest.estimators.reruns import refits, roots_of
from lifetest.estimators.search import search
from lifetest.likelihoods.clocks import clock_of
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.family import Family, Values
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import Quantities, with_parameters
from lifetest.models.simulation import TimedLaw, log_values
from lifetest.support import checks
from lifetest.support.checks import Seed

# Reruns added at each stage, 199 in all, so that a 2.5% tail is exactly five ranks.
_STAGES = (24, 50, 125)


def misses(
    family: type[Family],
    params: Values,
    plan: Plan,
    stress: Stress | None,
    quantities: Quantities,
    replications: int,
    seed: Seed,
    level: float = 0.95,
    parameters: Collection[str] | None = None,
) -> pd.DataFrame:
    """For each target, the tests with an MLE, and how many intervals lie above or below the truth.

    The columns that start with "plain" are for the profile interval. The targets are the
    quantities and the named ``parameters``, or by default all.
    """
    clock, rng = clock_of(stress, plan), checks.generator(seed)
    truth = log_values(family, params, clock)
    batch = Batch(
        family, TimedLaw(family, np.repeat(truth, replications, 0), clock).run(plan, rng), clock
    )
    found, rows = search(batch, thorough=True), {}
    if batch.structure.timing:
        found.winner[clock.is_unidentified(batch.samples)] = -1
    z = NormalDist().inv_cdf((1 + level) / 2)
    wanted = [free for free in batch.free if parameters is None or free.name in parameters]
    for target in with_parameters(wanted, quantities):
        goals = np.full(replications, batch.region.linked(target, truth)[0, 0])
        held, scales = hold_thoroughly(found, target, goals)
        fitted = ~np.isnan(held.root)
        needed = (sum(_STAGES) + 1) * tails_of(found, target, [(1 - level) / 2] * 2)
        # Reruns whose roots lie above and below the observed one; a tie counts half to each.
        beyond = np.zeros((2, replications))
        for count in _STAGES:
            open_ = fitted & (beyond < needed - 1e-9).any(axis=0)
            for winner in np.unique(held.winner[open_]):
                tests = np.repeat(np.flatnonzero(open_ & (held.winner == winner)), count)
                roots = [
                    roots_of(again, own, held, found, target, goals, scales)
                    for own, again in refits(found, partial(held.law, found), tests, plan, rng)
                ]
                with np.errstate(invalid="ignore"):
                    gaps = np.concatenate(roots) - held.root[tests]
                for side, sign in enumerate((1, -1)):
                    np.add.at(
                        beyond[side], tests, (sign * gaps > 1e-3) + (np.abs(gaps) <= 1e-3) / 2
                    )
        rejected = fitted & (
            beyond + 1 <= needed * (beyond.sum(axis=0) + 1) / (sum(_STAGES) + 1) + 1e-9
        )
        rejected &= ~is_at_limit(found, target) | (np.abs(held.root) > z)
        rows[target.name] = {
            "fitted": fitted.sum(),
            "above": rejected[0].sum(),
            "below": rejected[1].sum(),
            "plain_above": (held.root > z).sum(),
            "plain_below": (held.root < -z).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
