"""A family that starts late."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifetest.errors import InputError
from lifetest.kernels.arrays import LOG_ZERO
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log, log_sum
from lifetest.likelihoods.ranges import FROM_ZERO, Range
from lifetest.models.families.blocks import BlockScope, CoordinateContext, Guess, Logs, Single
from lifetest.models.families.bounded_blocks import Share
from lifetest.models.families.declarations import FAR, Moments
from lifetest.models.families.derived import Extended
from lifetest.models.families.family import Family

# The log of a cumulative hazard that is 0. Finite, so that differences of it stay defined.
NO_HAZARD = -1e4


def shifted(family: type[Family]) -> type[Family]:
    """The family with a failure-free time: S(t) = S₀(t − ``shift``).

    The likelihood often grows without bound as the shift nears the first failure, so `mle` gives
    the local maximum, and says so if there is none.

    Parameters
    ----------
    family : family
        ``lt.shifted(lt.Weibull)`` is the three-parameter Weibull.

    Returns
    -------
    family
        With the further parameter ``shift``, which is 0 or more.
    """
    return Shifted.of(family)


class Shifted(Extended):
    tag, extra = "shifted", ("shift", replace(FROM_ZERO, edge=-1))
    undone, starts = ("shift → 0", -FAR), (0.0, -5.0, 2.0, 4.0)
    starts_late = True

    @classmethod
    def declare(cls) -> None:
        super().declare()
        base, bound = cls.base, cls.base.moments.bound
        if base.has_restricted_support():
            raise InputError(f"{base} cannot be shifted: its support has an end already.")
        cls.conjugate = base.conjugate
        cls.moments = Moments(bound=bound and (lambda *params: bound(*params[:-1])))
        cls.formula = f"{base.formula}, with t − shift for t" * bool(base.formula)

    @classmethod
    def log_survival(cls, *time_and_params: Tensor) -> Tensor:
        return _later(cls.base.log_survival, 0.0, *time_and_params)

    @classmethod
    def log_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return _later(cls.base.log_hazard, -np.inf, *time_and_params)

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        return _later(cls.base.log_density, -np.inf, *time_and_params)

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return _later(cls.base.log_cumulative_hazard, NO_HAZARD, *time_and_params)

    @classmethod
    def log_time_at(cls, height: Tensor, *params: Tensor) -> Tensor:
        shift = at_least(log(params[-1]), LOG_ZERO)
        return log_sum(cls.base.log_time_at(height, *params[:-1]), shift)

    @classmethod
    def time_powers(cls, *params: Tensor) -> dict[str, Tensor]:
        return super().time_powers(*params) | {"shift": 1}

    @classmethod
    def block(cls, view: BlockScope) -> Single:
        return Shift(view.name("shift"), cls.extra[1])

    @classmethod
    def inner(cls, view: BlockScope) -> BlockScope:
        def retime(age: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
            # A prior may put the shift past the time, so the difference is bent to stay positive.
            time = view.retime(age, logs, context)
            left = 1 - pt.exp(logs[view.name("shift")] - log(time))
            root = pt.sqrt(left * left + 1e-6)
            share = pt.switch(left > 0, (root + left) / 2, 5e-7 / (root - at_most(left, 0.0)))
            return pt.exp(log(time) + pt.log(share))

        return replace(super().inner(view), retime=retime)


class Shift(Share):
    """A time below the first failure."""

    is_timed = True

    def __init__(self, name: str, allowed: Range) -> None:
        super().__init__(name, allowed, "the first failure", spikes=True)

    def ceiling(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return context.ends(logs)[0]

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return logs[self.name] - log(context.prior_age(logs))

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        return stated + log(context.prior_age(logs))

    def describe(self, typical: float) -> str:
        return f"log {self.name}, with time in units of {typical:.4g},"

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        room = pt.exp(context.ends({})[0]) / context.typical_time
        guess["slope"] += pt.log1p(-pt.sigmoid(guess[self.name]) * at_most(room, 1.0))
        return [guess[self.name]]


def _later(formula: Callable[..., Tensor], before: float, t: Tensor, *params: Tensor) -> Tensor:
    begun = t > params[-1]
    age = pt.switch(begun, as_double(t) - params[-1], as_double(t))
    return pt.switch(begun, formula(age, *params[:-1]), before)
