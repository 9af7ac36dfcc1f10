"""Applies a plan at random to a complete sample, as the papers do with their real data."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data.life_data import LifeData, censored_rows_of, life_data_from_rows
from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.rows import CensoringTypes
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

    See Also
    --------
    simulate : Draws the lives as well, from a family.

    Examples
    --------
    >>> data = lt.apply_plan([3, 1, 4, 8, 5, 9, 2, 6], lt.Progressive([2, 0, 3]), seed=1)
    >>> data.n, data.m
    (8, 3)
    """
    data = data if isinstance(data, LifeData) else LifeData(data)
    if censored_rows_of(data).kinds != CensoringTypes():
        raise InputError("A plan needs exact lives from new; these have intervals or late entry.")
    if data.m != data.n:
        raise InputError(f"{data.n - data.m} units are already censored; give a complete sample.")
    if check_plan(plan).n != data.n:
        raise InputError(f"The plan is for {plan.n} units, but the sample has {data.n}.")
    checks.refuse_above(data.n, checks.MAX_ROWS, "units to censor")
    lives = np.repeat(data.times, data.failures)
    rng = checks.generator(seed)
    return life_data_from_rows(plan.apply(lives, rng), plan)
