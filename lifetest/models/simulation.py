"""Simulated life tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifetest.data.clocks import NO_STRESS, Clock, Group, Stress, clock_of
from lifetest.data.life_data import LifeData, from_samples
from lifetest.data.plans import Plan, check_plan
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.models.curves import in_logs
from lifetest.models.family import Family, Values, check_family
from lifetest.models.model import check_values
from lifetest.support import checks
from lifetest.support.checks import Seed

# Simulated times are kept within what a double holds with room to spare.
SHORTEST, LONGEST = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class TimedLaw:
    """Time on test against cumulative hazard, for log parameters of shape (tests, parameters).

    Lives are conditional on outlasting `SHORTEST`, since a test records only positive times.
    That matters for the smallest extreme value limit alone.
    """

    family: type[Family]
    log_params: np.ndarray
    clock: Clock = NO_STRESS
    group: Group = None

    def __len__(self) -> int:
        return len(self.log_params)

    def in_group(self, group: Group) -> "TimedLaw":
        return replace(self, group=group)

    def time(self, hazard: np.ndarray) -> np.ndarray:
        height = log_of(hazard + self.at_start)
        age = exp_of(in_logs(self.family, "log_time_at", height, self._logs))
        timing = self.clock.values(self.log_params)
        return self.clock.time(np.clip(age, SHORTEST, LONGEST), self.group, timing)

    def hazard(self, time: np.ndarray | float) -> np.ndarray:
        age = self.clock.ages(np.asarray(time), self.group, self.log_params)
        return np.maximum(self._hazard_at_age(age) - self.at_start, 0)

    @property
    def _logs(self) -> list[np.ndarray]:
        return list(self.log_params.T[:, :, None])

    @cached_property
    def at_start(self) -> np.ndarray:
        return self._hazard_at_age(np.asarray(SHORTEST))

    def _hazard_at_age(self, age: np.ndarray) -> np.ndarray:
        return -in_logs(self.family, "log_survival", log_of(age), self._logs)


def log_values(family: type[Family], params: Values, clock: Clock) -> np.ndarray:
    """A user's complete parameter values as log parameters of shape (1, parameters)."""
    return log_of([list(check_values(check_family(family), clock, params, True).values())])


def simulate(
    family: type[Family],
    params: Values,
    plan: Plan,
    stress: Stress | None = None,
    seed: Seed = None,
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
    clock = clock_of(stress, check_plan(plan))
    law = TimedLaw(family, log_values(family, params, clock), clock)
    samples = plan.run(law, checks.generator(seed))
    if law.at_start[0, 0] > 1e-9 or not samples.time.max() < LONGEST / 1e100:
        given = ", ".join(f"{name} = {float(value):g}" for name, value in dict(params).items())
        raise InputError(
            f"With {given}, {family} gives lives too short or too long for floating point. "
            "Check the parameter values."
        )
    return from_samples(samples[:, samples.units[0] > 0], plan)
