"""A family, a way to build one, and a plan, each as docs/contributing.md says to add one."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.likelihoods.logspace import log
from lifetest.likelihoods.ranges import ABOVE_ZERO, Range
from lifetest.models.families.declarations import FAR
from lifetest.models.families.derived import Extended
from lifetest.models.families.family import Family


class LogGumbel(Family):
    """The Weibull, with the mode of its log life as a real parameter."""

    title, parameters, level = "log-Gumbel", ("mode", "spread"), "mode"
    ranges = {"mode": Range(-np.inf, logarithmic=True)}

    @staticmethod
    def log_survival(t, mode, spread):
        return -pt.exp((log(t) - mode) / spread)

    @staticmethod
    def log_hazard(t, mode, spread):
        return (log(t) - mode) / spread - log(spread) - log(t)

    @staticmethod
    def log_time_at(height, mode, spread):
        return mode + spread * height

    @classmethod
    def log_level(cls, t, height, others):
        return log(t) - others["spread"] * height

    @staticmethod
    def time_powers(mode, spread):
        return {"mode": 1}


class Frail(Extended):
    """A gamma frailty of some variance multiplies each unit's hazard."""

    tag, extra, undone = "frail", ("variance", ABOVE_ZERO), ("variance → 0", -FAR)

    @classmethod
    def log_survival(cls, t, *params):
        return -pt.log1p(-params[-1] * cls.base.log_survival(t, *params[:-1])) / params[-1]

    @classmethod
    def log_hazard(cls, t, *params):
        return cls.base.log_hazard(t, *params[:-1]) + params[-1] * cls.log_survival(t, *params)

    @classmethod
    def log_time_at(cls, height, *params):
        inner = log(pt.expm1(params[-1] * pt.exp(height))) - log(params[-1])
        return cls.base.log_time_at(inner, *params[:-1])


@dataclass(frozen=True, repr=False)
class Staggered(Plan):
    """Units start at even steps, and all leave at one time."""

    kind, tag, stored_as = "staggered", "Staggered", ("units", "end_time")
    units: int
    end_time: float

    @property
    def n(self):
        return self.units

    def apply(self, lives, rng):
        ends = self.end_time * np.arange(1, self.units + 1) / self.units
        lives = rng.permutation(lives)
        failed = (lives <= ends)[None] * 1.0
        return CensoredRows(np.minimum(lives, ends)[None], failed, 1 - failed)
