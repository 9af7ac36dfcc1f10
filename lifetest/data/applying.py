"""Applies a plan at random to a complete sample, as the papers do with their real data."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data.inspections import Inspections
from lifetest.data.life_data import LifeData, samples_of
from lifetest.data.plans import FirstFailure, Plan, SchemePlan, check_plan
from lifetest.data.samples import Kinds
from lifetest.data.timed_plans import TypeI
from lifetest.errors import InputError
from lifetest.support import checks
from lifetest.support.checks import Seed


def apply_plan(data: LifeData | ArrayLike, plan: Plan, seed: Seed = None) -> LifeData:
    """Censor a complete sample as a test under ``plan`` would have.

    Parameters
    ----------
    data : LifeData or sequence of float
        The lives of exactly ``plan.n`` units.
    plan : plan
        Any plan for a single group.
    seed : int, optional
        Decides which units are withdrawn.

    Returns
    -------
    LifeData
    """
    data = data if isinstance(data, LifeData) else LifeData(data)
    if samples_of(data).kinds != Kinds():
        raise InputError("A plan needs exact lives from new; these have intervals or late entry.")
    if data.m != data.n:
        raise InputError(f"{data.n - data.m} units are already censored; give a complete sample.")
    if check_plan(plan).n != data.n:
        raise InputError(f"The plan is for {plan.n} units, but the sample has {data.n}.")
    checks.refuse_above(data.n, checks.MAX_ROWS, "units to censor")
    lives, rng = np.repeat(data.times, data.failures), checks.generator(seed)
    if isinstance(plan, Inspections):
        return LifeData(_inspect(lives, plan, rng), plan)
    if isinstance(plan, FirstFailure):
        lives = rng.permutation(lives).reshape(-1, plan.group_size).min(axis=1)
    if isinstance(plan, SchemePlan):
        lives = _observe(np.sort(lives), plan, rng)
    elif not isinstance(plan, TypeI):
        raise InputError("Apply a plan to each group, then join them with LifeData.two_groups.")
    return LifeData(np.sort(lives[lives <= getattr(plan, "end_time", np.inf)]), plan)


def _inspect(lives: np.ndarray, plan: Inspections, rng: np.random.Generator) -> np.ndarray:
    """The lives of the units that are found failed."""
    running, failed = rng.permutation(lives), []
    for time, removals in zip(plan.times, [*plan.removals, 0], strict=True):
        failed.append(running[running <= time])
        running = running[running > time][removals:]
    return np.concatenate(failed)


def _observe(lives: np.ndarray, plan: SchemePlan, rng: np.random.Generator) -> np.ndarray:
    threshold = getattr(plan, "threshold", np.inf)
    running = np.ones(len(lives), bool)
    by_life = (unit for unit in range(len(lives)) if running[unit])
    at_random = (unit for unit in rng.permutation(len(lives)) if running[unit])
    failed = []
    for removals in plan.removals:
        failed.append(next(by_life))
        running[failed[-1]] = False
        for _ in range(removals if lives[failed[-1]] < threshold else 0):
            running[next(at_random)] = False
    return lives[failed]
