"""The plan of a test with a group at use conditions and an accelerated one."""

from dataclasses import dataclass, replace

import numpy as np

from lifetest.data.plans import Plan, check_plan
from lifetest.data.samples import Law, Samples, side_by_side
from lifetest.errors import InputError


@dataclass(frozen=True, repr=False)
class TwoGroups(Plan):
    """The plan of a constant-stress test: each group runs under a plan of its own.

    Parameters
    ----------
    use, accelerated : plan
        The plans of the group at use conditions and of the accelerated group.
    """

    kind = "two-group"
    use: Plan
    accelerated: Plan

    def __post_init__(self) -> None:
        for plan in (self.use, self.accelerated):
            if isinstance(check_plan(plan), TwoGroups):
                raise InputError("Each of the two groups needs a plan for a single group.")

    @property
    def n(self) -> int:
        """Units in both groups."""
        return self.use.n + self.accelerated.n

    @property
    def row_count(self) -> int:
        return self.use.row_count + self.accelerated.row_count

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        return join_groups(self.use.run(law, rng), self.accelerated.run(law.in_group(True), rng))


def join_groups(use: Samples, accelerated: Samples) -> Samples:
    """The rows of both groups, side by side."""
    return side_by_side([use, replace(accelerated, group=np.ones(accelerated.time.shape, bool))])
