"""Units in service, and the distribution of the life that is left to them."""

from typing import NamedTuple

import numpy as np

from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.clocks import Clock
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family
from lifetest.models.regression.new_lots import NewLot, is_new_lot

# The log H that stands for infinity, as past the end of a bounded support.
_CERTAIN_FAILURE = 700.0


class Units(NamedTuple):
    """Units that have survived for ``time``, of shape (1, units), in some groups of a clock."""

    clock: Clock
    time: np.ndarray
    group: np.ndarray | None = None

    def select(self, which: np.ndarray) -> "Units":
        """Return the units with these indices, or those that a mask marks."""
        group = None if self.group is None else self.group[:, which]
        return Units(self.clock, self.time[:, which], group)


class RemainingLife:
    """The further life of some units, under each row of a model's log parameters.

    Arrays are (parameter rows, units). This is the one place where conditions, lots and ages
    become a distribution: a unit's age counts as late entry, and a unit from a new lot has the
    lot's effects conditioned on its survival so far.
    """

    def __init__(self, family: type[Family], log_params: np.ndarray, units: Units) -> None:
        clock, time, group = units
        self.family = family
        self.rate: np.ndarray | float
        if is_new_lot(clock) and time.any():
            lot = NewLot.of(family, clock, log_params)
            self.family_params, self.rate = lot.with_effects(lot.effects_given_survival(time[0]))
            self.age = time * self.rate
        else:
            self.family_params = clock.laws(family.parameters, group, log_params)
            self.rate = clock.service_rate(group, log_params)
            self.age = clock.ages(time, group, log_params)
        self.hazard_so_far = self._cumulative_hazard(self.age)

    def hazard_within(self, further_time: np.ndarray) -> np.ndarray:
        """Return the cumulative hazard that the units meet in some further time."""
        with np.errstate(invalid="ignore", over="ignore"):
            later_age = np.minimum(self.age + further_time * self.rate, 1e300)
            hazard = self._cumulative_hazard(later_age) - self.hazard_so_far
        # If H has overflowed already, the unit fails at once.
        return np.where(np.isinf(self.hazard_so_far), np.inf, np.maximum(hazard, 0))

    def time_to_meet(self, hazard: np.ndarray) -> np.ndarray:
        """Return the further time in which the units meet this cumulative hazard."""
        log_hazard = np.minimum(log_of(self.hazard_so_far + hazard), 600)
        later_age = exp_of(in_logs(self.family, "log_time_at", log_hazard, self.family_params))
        with np.errstate(over="ignore"):
            further_time = np.clip((later_age - self.age) / self.rate, 0, 1e300)
        return np.where(hazard > 0, further_time, 0.0)

    def _cumulative_hazard(self, age: np.ndarray) -> np.ndarray:
        log_hazard = in_logs(self.family, "log_cumulative_hazard", log_of(age), self.family_params)
        # Where H overflows, a formula can meet inf - inf.
        hazard = np.where(log_hazard < _CERTAIN_FAILURE, exp_of(log_hazard), np.inf)
        return np.where(age > 0, hazard, 0.0)
