"""A family in which only some units can fail."""

from collections.abc import Callable
from typing import cast

import numpy as np

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log, log_complement, other_tail
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import OWN, BlockScope, CoordinateContext, Guess, Single
from lifetest.models.families.bounded_blocks import Share
from lifetest.models.families.declarations import Moments
from lifetest.models.families.derived import Extended
from lifetest.models.families.family import Family


def defective(family: type[Family]) -> type[Family]:
    """The family in which only a fraction of units can ever fail: S(t) = 1 − ``fraction`` × F₀(t).

    Its mean, and its quantiles beyond the fraction, are infinite.

    Parameters
    ----------
    family : family

    Returns
    -------
    family
        With the further parameter ``fraction``, which is above 0 and at most 1.
    """
    return Defective.of(family)


class Defective(Extended):
    tag, extra = "defective", ("fraction", Range(upper=1.0, closed=(False, True)))
    undone, starts = ("fraction → 1", 0.0), (-0.5, -2.0, -30.0)
    may_never_fail = True

    @classmethod
    def declare(cls) -> None:
        super().declare()
        inner, bound = cls.base.formula, cls.base.moments.bound

        def moment_bound(*params: Tensor) -> Tensor:
            own = cast(Callable[..., Tensor], bound)(*params[:-1])
            return pt.switch(params[-1] >= 1, as_double(own), 0.0)

        cls.moments = Moments(bound=bound and moment_bound)
        cls.formula = f"1 − fraction × (1 − S(t)), where {inner}" * bool(inner)

    @classmethod
    def log_survival(cls, t: Tensor, *params: Tensor) -> Tensor:
        failed, sound = cls._log_failed(t, *params), -pt.expm1(log(params[-1]))
        alive = log(params[-1]) + cls.base.log_survival(t, *params[:-1])
        late = pt.switch(sound > 0, pt.log(at_least(sound + pt.exp(alive), 1e-300)), alive)
        return pt.switch(failed < -1, pt.log1p(-pt.exp(at_most(failed, -1.0))), late)

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        failed = cls._log_failed(*time_and_params)
        hazard = pt.switch(failed < -40, 1.0, -cls.log_survival(*time_and_params))
        return pt.switch(failed < -40, failed, pt.log(hazard))

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        return log(time_and_params[-1]) + cls.base.log_density(*time_and_params[:-1])

    @classmethod
    def log_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return cls.log_density(*time_and_params) - cls.log_survival(*time_and_params)

    @classmethod
    def log_time_at(cls, height: Tensor, *params: Tensor) -> Tensor:
        *inner, fraction = params
        share = log_complement(height) - log(fraction)
        reached = share < 0
        own = pt.switch(fraction < 1, other_tail(pt.log(pt.switch(reached, -share, 1.0))), height)
        return pt.switch(reached | (fraction >= 1), cls.base.log_time_at(own, *inner), np.inf)

    @classmethod
    def block(cls, view: BlockScope) -> Single:
        return _Fraction(view.name("fraction"), cls.extra[1], "1")

    @classmethod
    def _log_failed(cls, t: Tensor, *params: Tensor) -> Tensor:
        height = cls.base.log_cumulative_hazard(t, *params[:-1])
        return log(params[-1]) + log_complement(at_most(height, 7.0))


class _Fraction(Share):
    statement, is_cut = OWN, True

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        # The guess is the height among the units that can fail.
        height, among = guess["height"], guess.get(self.name, as_double(-0.5))
        share = at_most(log_complement(height) - log_complement(among), -0.1)
        guess["height"] = pt.switch(share < -0.1, among, height + 0.1)
        return [share - pt.log(-pt.expm1(share))]
