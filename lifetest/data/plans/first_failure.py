"""Progressive first-failure censoring."""

from dataclasses import dataclass

import numpy as np

from lifetest.data.plans.progressive import SchemePlan
from lifetest.data.rows import CensoredRows
from lifetest.support import checks


@dataclass(frozen=True, repr=False)
class FirstFailure(SchemePlan):
    """Progressive first-failure censoring: units run in groups, each until its first failure.

    Parameters
    ----------
    removals : sequence of int or str
        Whole groups withdrawn at each failure, besides the group that failed.
    group_size : int
        Units in a group.

    See Also
    --------
    Progressive : The case of groups of one unit.

    References
    ----------
    Wu and Kuş (2009). On estimation based on progressive first-failure-censored sampling.
    Computational Statistics & Data Analysis.

    Examples
    --------
    >>> plan = lt.FirstFailure([1, 0, 2], group_size=4)
    >>> plan.n, plan.m
    (24, 3)
    """

    kind = "progressive first-failure"
    tag = "FirstFailure"
    stored_as = ("removals", "group_size")
    is_by_order = True
    group_size: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "group_size", checks.whole(self.group_size, "group_size"))

    @property
    def n(self) -> int:
        """Units put on test, in all groups together."""
        return super().n * self.group_size

    def withdrawals(self, times: np.ndarray) -> np.ndarray:
        return (super().withdrawals(times) + 1) * self.group_size - 1

    def apply(self, lives: np.ndarray, rng: np.random.Generator) -> CensoredRows:
        groups = rng.permutation(lives).reshape(-1, self.group_size)
        return super().apply(groups.min(axis=1), rng)
