"""Simulated life tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifetest.data.clocks import Stress, check_plan, check_stress, split
from lifetest.data.life_data import LifeData
from lifetest.data.plans import Plan
from lifetest.errors import InputError
from lifetest.models.curves import exp_of, in_logs, log_of
from lifetest.models.family import Family, check_family
from lifetest.models.model import check_values
from lifetest.support import checks

# Simulated times are kept within what a double holds with room to spare.
SHORTEST, LONGEST = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class LifeClock:
    """Time on test against cumulative hazard, for log parameters of shape (tests, parameters).

    Lives are conditional on outlasting `SHORTEST`, since a test records only positive times.
    That matters for the smallest extreme value limit alone.
    """

    family: Any
    log_params: np.ndarray
    stress: Stress | None = None
    in_accelerated_group: np.ndarray | bool | None = False

    def __len__(self) -> int:
        return len(self.log_params)

    def accelerated(self) -> "LifeClock":
        return replace(self, in_accelerated_group=True)

    def time(self, hazard: np.ndarray) -> np.ndarray:
        height = log_of(hazard + self._at_start)
        age = exp_of(in_logs(self.family, "log_time_at", height, self._logs))
        return self._stretch(np.clip(age, SHORTEST, LONGEST), -1)

    def hazard(self, time: np.ndarray | float) -> np.ndarray:
        return np.maximum(
            self._hazard_at_age(self._stretch(np.asarray(time), 1)) - self._at_start, 0
        )

    @property
    def _logs(self) -> list[np.ndarray]:
        return list(self.log_params.T[:, :, None])

    @cached_property
    def _at_start(self) -> np.ndarray:
        return self._hazard_at_age(np.asarray(SHORTEST))

    def _hazard_at_age(self, age: np.ndarray) -> np.ndarray:
        return -in_logs(self.family, "log_survival", log_of(age), self._logs)

    def _stretch(self, time: np.ndarray, direction: int) -> np.ndarray:
        if self.stress is None:
            return time
        base, excess = split(self.stress, time, self.in_accelerated_group)
        return base + excess * exp_of(direction * self._logs[-1])


def log_values(family: type[Family], params: Any, stress: Stress | None) -> np.ndarray:
    """A user's complete parameter values as log parameters of shape (1, parameters)."""
    return log_of([list(check_values(check_family(family), stress, params, True).values())])


def simulate(
    family: type[Family], params: Any, plan: Plan, stress: Stress | None = None, seed: Any = None
) -> LifeData:
    """Simulate one life test.

    Parameters
    ----------
    family : family
    params : dict
        A value for every parameter, and for ``mu`` under stress.
    plan : plan
        For a complete sample of 30, ``lt.Progressive("0*30")``.
    stress : StepStress or ConstantStress, optional
    seed : int, optional

    Returns
    -------
    LifeData
    """
    check_stress(stress, check_plan(plan))
    clock = LifeClock(family, log_values(family, params, stress), stress)
    samples = plan.run(clock, checks.generator(seed))
    if clock._at_start[0, 0] > 1e-9 or not samples.time.max() < LONGEST / 1e100:
        given = ", ".join(f"{name} = {float(value):g}" for name, value in dict(params).items())
        raise InputError(
            f"With {given}, {family} gives lives too short or too long for floating point. "
            "Check the parameter values."
        )
    return LifeData._of(samples[:, samples.units[0] > 0], plan)
