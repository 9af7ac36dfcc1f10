"""The working coordinates of a mixture's weights, and of where each part lies."""

import math
from collections.abc import Sequence
from functools import reduce

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, log, log_complement, log_sum
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import UNITLESS, BlockScope, CoordinateContext, Guess, Logs
from lifetest.models.families.bounded_blocks import Share
from lifetest.models.families.compound import MEDIAN_HEIGHT
from lifetest.models.families.curve_blocks import Basic, Level

# The default prior of a part's log median is this many times as wide as that of a log shape.
_WIDER = 2.0


def log_rest(logs: Sequence[Tensor]) -> Tensor:
    """The log of what some weights, given as logs, leave of the whole."""
    if not logs:
        return as_double(0)
    return pt.log(at_least(-pt.expm1(reduce(log_sum, logs)), 1e-300))


class Weight(Share):
    """A share of what the weights ``before`` it leave. ``later`` parts have the rest."""

    is_additive = False

    def __init__(self, name: str, allowed: Range, before: Sequence[str], later: int) -> None:
        super().__init__(name, allowed, "1")
        self.before, self.centre, self.is_tied = before, -math.log(later), bool(before)

    def ceiling(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return log_rest([logs[name] for name in self.before])

    def allows(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        return [logs[self.name] < self.ceiling(logs, context)]

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        share = logs[self.name] - self.ceiling(logs, context)
        return share - pt.log(-pt.expm1(share)) - self.centre

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.ceiling(logs, context) - pt.softplus(-stated - self.centre)

    @property
    def is_stated_as_log(self) -> bool:
        return False

    def describe(self, typical: float) -> str:
        return f"the log odds of {self.name} against a typical later part"

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        # The guess is a share of the failures, and many units may not have failed.
        share = log_complement(guess["height"] + 2) - pt.softplus(-guess[self.name])
        return [share - pt.log(-pt.expm1(share))]


class Median(Level):
    """A part's level, by the log of its median over the typical time.

    Its other coordinates are taken there too. Under priors it lies above the part ``before`` it.
    """

    statement = UNITLESS

    def __init__(
        self, family: Basic, view: BlockScope, before: "Median | None", last: bool
    ) -> None:
        super().__init__(family, view)
        self.before, self.last, self.is_tied = before, last, before is not None
        self.is_additive, self.transform = False, "median"

    def _lifted(self, height: Tensor, logs: Logs, sign: int) -> Tensor:
        """A hazard ratio is the whole mixture's, and moves no part's median."""
        return height

    def log_median(self, logs: Logs) -> Tensor:
        return self.family.log_time_at(as_double(MEDIAN_HEIGHT), *self.params(logs).values())

    def passes(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> tuple[Tensor, Tensor]:
        if self.before and not context.searching:
            return pt.exp(self.before.log_median(logs) + pt.softplus(raw)), as_double(MEDIAN_HEIGHT)
        return pt.exp(log(self.time(logs, context)) + raw), as_double(MEDIAN_HEIGHT)

    def measure(self, logs: Logs, context: CoordinateContext) -> Tensor:
        if self.before:
            return _unsoftened(self.log_median(logs) - self.before.log_median(logs))
        return self.log_median(logs) - log(self.time(logs, context))

    def allows(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        return [self.log_median(logs) >= self.before.log_median(logs)] if self.before else []

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return (self.log_median(logs) - log(self.prior_time(logs, context))) / _WIDER

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        median = pt.exp(log(self.prior_time(logs, context)) + _WIDER * stated)
        return self.through(median, as_double(MEDIAN_HEIGHT), logs)

    @property
    def is_stated_as_log(self) -> bool:
        return False

    def describe(self, typical: float) -> str:
        return f"{self.name}: half the log of its part's median over {typical:.4g}"

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        if self.before and not context.searching:
            gap = self._guessed(guess) - self.before._guessed(guess)  # noqa: SLF001
            return [_unsoftened(gap)]
        return [self._guessed(guess)]

    def _guessed(self, guess: Guess) -> Tensor:
        rise = guess[self.view.name("height")] / pt.exp(guess["slope"])
        if not self.last:
            return rise
        # If most units outlive the test, they are in the last part.
        slope = guess["slope"] + guess[self.view.name("slope")]
        return rise + at_least(-1 - guess["height"], 0.0) / pt.exp(slope)


def _unsoftened(gap: Tensor) -> Tensor:
    gap = at_least(gap, 1e-12)
    return gap + pt.log(-pt.expm1(-gap))
