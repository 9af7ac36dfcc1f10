"""Stress as a map of time: a unit's age at use conditions is ``base + mu * excess``."""

from dataclasses import dataclass

import numpy as np

from lifetest.data.plans import Plan
from lifetest.data.samples import Clock, Samples
from lifetest.errors import InputError
from lifetest.support import checks

ACCELERATION = "mu"


@dataclass(frozen=True)
class StepStress:
    """A step-stress test: after the change, units age ``mu`` ≥ 1 times faster.

    Parameters
    ----------
    change_time : float
        When the stress is raised. A failure at exactly this time is in the first stage.
    """

    change_time: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "change_time", checks.positive(self.change_time, "change_time"))

    def raised_at(self, accelerated: np.ndarray | bool | None) -> np.ndarray | float:
        """When each row's stress is raised."""
        return self.change_time

    @property
    def stages(self) -> tuple[str, str]:
        """Words for the normal and the raised stress."""
        return f"before the stress change at {self.change_time:g}", (
            f"after the stress change at {self.change_time:g}"
        )


@dataclass(frozen=True)
class ConstantStress:
    """A partially accelerated test: a second group ages ``mu`` ≥ 1 times faster throughout.

    The data come from `LifeData.two_groups`, or from a `TwoGroups` plan.
    """

    stages = ("in the group at use conditions", "in the accelerated group")

    def raised_at(self, accelerated: np.ndarray | bool | None) -> np.ndarray | float:
        """When each row's stress is raised."""
        return np.where(False if accelerated is None else accelerated, 0.0, np.inf)


type Stress = StepStress | ConstantStress


def split(
    stress: Stress, time: np.ndarray, accelerated: np.ndarray | bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Time spent at use conditions (base) and under raised stress (excess)."""
    base = np.minimum(time, stress.raised_at(accelerated))
    return base, time - base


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

    def run(self, clock: Clock, rng: np.random.Generator) -> Samples:
        return join_groups(self.use.run(clock, rng), self.accelerated.run(clock.accelerated(), rng))


def join_groups(use: Samples, accelerated: Samples) -> Samples:
    """The rows of both groups, side by side."""
    return Samples(
        np.hstack([use.time, accelerated.time]),
        np.hstack([use.failures, accelerated.failures]),
        np.hstack([use.withdrawn, accelerated.withdrawn]),
        np.hstack([np.zeros(use.time.shape, bool), np.ones(accelerated.time.shape, bool)]),
    )


def check_plan(plan: object) -> Plan:
    """Refuse anything but a plan."""
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan is {repr(plan)[:60]}; give a plan, such as lt.Progressive(removals)."
        )
    return plan


def check_stress(stress: object, plan: Plan | None) -> None:
    """Refuse a stress that is not one, or that does not fit the plan."""
    if stress is not None and not isinstance(stress, StepStress | ConstantStress):
        raise InputError(
            f"stress is {stress!r}; give lt.StepStress(change_time) or lt.ConstantStress()."
        )
    if plan is not None and isinstance(stress, ConstantStress) != isinstance(plan, TwoGroups):
        raise InputError(
            "stress=lt.ConstantStress() and a test of two groups go together. The groups come "
            "from lt.LifeData.two_groups(use, accelerated) or the plan lt.TwoGroups."
        )
