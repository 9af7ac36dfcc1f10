"""Censoring plans: which units leave a test, and when."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lifetest.data import schemes
from lifetest.data.entries import aligned
from lifetest.data.samples import Law, Samples
from lifetest.errors import InputError
from lifetest.support import checks


@dataclass(frozen=True, repr=False)
class Plan:
    """What every plan can do."""

    kind: ClassVar[str]

    @property
    def n(self) -> int:
        """Units put on test."""
        raise NotImplementedError

    @property
    def row_count(self) -> int:
        """About how many rows one run produces, to size batches."""
        raise NotImplementedError

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        """Simulate one test for each member of the batch of laws."""
        raise NotImplementedError

    def paired_with(self, times: object) -> "Plan":
        """The plan, with any pandas labels of its own put in the order of these times'."""
        return self

    def record(self, times: np.ndarray) -> Samples:
        """The rows of a finished test that had these failure times."""
        raise InputError(f"A {self.kind} plan cannot be combined with one list of times.")

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        parts = [
            repr(schemes.shorthand(value)) if name == "removals" else f"{name}={value!r}"
            for name, value in values.items()
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class SchemePlan(Plan):
    """A plan that withdraws units at failures, by a scheme."""

    # Given as a sequence or in shorthand, and kept as a tuple.
    removals: Any

    def __post_init__(self) -> None:
        if isinstance(self.removals, pd.Series):
            object.__setattr__(self, "_labels", self.removals.index)
        object.__setattr__(self, "removals", schemes.parse(self.removals))

    def paired_with(self, times: object) -> "Plan":
        labelled = pd.Series(self.removals, getattr(self, "_labels", None))
        if not hasattr(self, "_labels") or (own := aligned(times, labelled)[1]) is labelled:
            return self
        return replace(self, removals=own)

    @property
    def m(self) -> int:
        """Failures at which the test ends."""
        return len(self.removals)

    @property
    def n(self) -> int:
        """Units put on test."""
        return self.m + sum(self.removals)

    @property
    def row_count(self) -> int:
        return self.m

    def withdrawals(self, times: np.ndarray) -> np.ndarray:
        """The units withdrawn at each of these failures."""
        return np.broadcast_to(np.array(self.removals, float), times.shape)

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        spacings = rng.standard_exponential((len(law), self.m))
        return self._rows(law.time(_hazards(spacings, self.withdrawals(spacings))))

    def record(self, times: np.ndarray) -> Samples:
        if len(times) != self.m:
            raise InputError(
                f"The lengths differ: {len(times)} failure times, but the scheme has {self.m} "
                "entries. Give one number of removals for each failure."
            )
        self._check_order(times)
        return self._rows(times[None])

    def _rows(self, times: np.ndarray) -> Samples:
        return Samples(times, np.ones(times.shape), self.withdrawals(times))

    def _check_order(self, times: np.ndarray) -> None:
        if any(self.removals):
            checks.refuse_first(
                np.diff(times, prepend=0) < 0,
                times,
                "times",
                "it is out of order, less than the time before it. Removals belong to failures "
                "in increasing order, so sort the times, keeping each with its own removals.",
            )


def on_test(withdrawn: np.ndarray) -> np.ndarray:
    """Units on test just before each failure."""
    return np.cumsum(withdrawn[..., ::-1] + 1, axis=-1)[..., ::-1]


def _hazards(spacings: np.ndarray, withdrawn: np.ndarray) -> np.ndarray:
    return np.cumsum(spacings / on_test(withdrawn), axis=1)


@dataclass(frozen=True, repr=False)
class Progressive(SchemePlan):
    """Progressive Type-II censoring: withdraw set numbers of units at each failure.

    Parameters
    ----------
    removals : sequence of int or str
        Units withdrawn at each failure, or shorthand such as ``"1*10, 0*5"``.
        All zeros is a complete sample, and ``"0*9, 20"`` is Type-II censoring.
    """

    kind = "progressive"


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(SchemePlan):
    """Adaptive progressive censoring: past a threshold, keep all units until the end.

    Parameters
    ----------
    removals : sequence of int or str
        The planned scheme. It is applied at failures before the threshold; all other
        survivors are withdrawn at the last failure.
    threshold : float
        The time at which withdrawals stop.
    """

    kind = "adaptive progressive"
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "threshold", checks.positive(self.threshold, "threshold"))

    def withdrawals(self, times: np.ndarray) -> np.ndarray:
        return self._applied(times < self.threshold)

    def run(self, law: Law, rng: np.random.Generator) -> Samples:
        spacings = rng.standard_exponential((len(law), self.m))
        # The planned and the adapted test agree up to the first failure past the threshold.
        early = _hazards(spacings, super().withdrawals(spacings)) < law.hazard(self.threshold)
        return self._rows(law.time(_hazards(spacings, self._applied(early))))

    def _applied(self, early: np.ndarray) -> np.ndarray:
        applied = np.where(early, np.array(self.removals, float), 0.0)
        applied[..., -1] = sum(self.removals) - applied[..., :-1].sum(axis=-1)
        return applied


@dataclass(frozen=True, repr=False)
class ProgressiveHybrid(SchemePlan):
    """Kundu and Joarder's plan: stop at the last planned failure or at a set time.

    Parameters
    ----------
    removals : sequence of int or str
        Units withdrawn at each failure.
    end_time : float
        If the test is still running then, all survivors are withdrawn.
    """

    kind = "progressive hybrid"
    end_time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "end_time", checks.positive(self.end_time, "end_time"))

    def record(self, times: np.ndarray) -> Samples:
        refuse_after(times, self.end_time)
        if len(times) >= self.m:
            return super().record(times)
        self._check_order(times)
        rows = self._rows(np.r_[times, np.full(self.m - len(times), np.inf)][None])
        return rows[:, : len(times) + 1]

    def _rows(self, times: np.ndarray) -> Samples:
        planned, seen = self.withdrawals(times), times <= self.end_time
        stop = ~seen & (np.cumsum(~seen, axis=1) == 1)
        withdrawn = planned * seen + on_test(planned) * stop
        return Samples(np.minimum(times, self.end_time), seen.astype(float), withdrawn)


@dataclass(frozen=True, repr=False)
class FirstFailure(SchemePlan):
    """Progressive first-failure censoring: units run in groups, each until its first failure.

    Parameters
    ----------
    removals : sequence of int or str
        Whole groups withdrawn at each failure, besides the group that failed.
    group_size : int
        Units in a group.
    """

    kind = "progressive first-failure"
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


def refuse_after(times: np.ndarray, end_time: float) -> None:
    """Raise for a failure after the test has stopped."""
    problem = f"the test stopped at {end_time:g}. Give only the failures up to then."
    checks.refuse_first(times > end_time, times, "times", problem)


def check_plan(plan: object) -> Plan:
    """Refuse anything but a plan."""
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan is {repr(plan)[:60]}; give a plan, such as lt.Progressive(removals)."
        )
    return plan
