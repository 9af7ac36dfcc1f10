"""Clocks, which turn time on test into age at use conditions.

A clock first *reads* a time: it splits it into a few numbers that need no parameter. Age and
rate follow from a reading and the clock's parameters, alike for arrays and PyTensor variables.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt

from lifetest.data.plans import Plan
from lifetest.data.samples import Samples
from lifetest.data.two_groups import TwoGroups
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.graph import Tensor, as_double, scalars
from lifetest.support import checks

type Numbers = np.ndarray | Tensor
type Reading = Sequence[Numbers]
type Group = np.ndarray | int | None


@dataclass(frozen=True)
class Factor:
    """A clock's parameter that is at least 1, and may end there.

    A search uses the square root of its log, in which 1 is an ordinary maximum. Its default
    prior is the usual one for a pure number, and every prior on it is cut off at 1.
    """

    name: str
    # Words for the maximum at 1, for data that cannot show it, and for why it is at least 1.
    at_floor: str
    unseen: str
    reason: str
    floor: ClassVar[float] = 1.0
    # Its log at the first start, and what a thorough search adds to that at each start.
    guess: ClassVar[float] = 0.3
    raises: ClassVar[tuple[float, ...]] = (0.0, 2.5, -9.0)
    # In the search's coordinate: at the floor; running away (a factor of 2e5); as good as
    # infinite (7e10); and where the search stops, before ages lose their digits.
    near: ClassVar[float] = 1e-3
    runaway: ClassVar[float] = 3.5
    far: ClassVar[float] = 5.0
    bound: ClassVar[float] = 6.0
    least_guess: ClassVar[float] = 0.1
    # If it is a real number and is kept as such, what it is multiplied by; else its log is kept.
    spread: float | None = None

    def log_value(self, coordinate: Numbers) -> Numbers:
        return coordinate * coordinate

    def coordinate(self, log_value: Tensor) -> Tensor:
        return pt.sqrt(log_value)

    def fold(self, coordinate: np.ndarray) -> np.ndarray:
        """One of the coordinates that give the same value."""
        return np.abs(coordinate)


class Frame(NamedTuple):
    """The landmarks of a test, at which the working coordinates are taken.

    ``firsts`` and ``lasts`` hold, for each stage of the clock, the reading of its first failure
    and of its last unit.
    """

    typical_time: Numbers
    typical: Reading
    firsts: Sequence[Reading]
    lasts: Sequence[Reading]

    def flatten(self) -> list[Numbers]:
        return [self.typical_time, *itertools.chain(self.typical, *self.firsts, *self.lasts)]

    @classmethod
    def take(cls, flat: Iterator[Tensor], form: "type[Clock]") -> "Frame":
        """The inverse of `flatten`."""

        def readings(count: int) -> list[Reading]:
            return [[next(flat) for _ in range(form.width)] for _ in range(count)]

        return cls(next(flat), readings(1)[0], readings(form.stages), readings(form.stages))


class Clock:
    """The clock of a test without stress, and what every other clock must say.

    The class methods are the clock's *form*, which is all that a compiled graph depends on.
    """

    parameters: ClassVar[tuple[Factor, ...]] = ()
    # The numbers in a reading, and the stages that run at rates of their own.
    width: ClassVar[int] = 2
    stages: ClassVar[int] = 1
    # Whether it goes with a plan of two groups.
    grouped: ClassVar[bool] = False
    # Whether the default prior is stated at the typical age, and so depends on its parameters.
    moves_priors: ClassVar[bool] = False

    @property
    def form(self) -> "type[Clock]":
        return Clock

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in cls.parameters)

    @classmethod
    def symbols(cls) -> list[Tensor]:
        """A reading as a graph's inputs."""
        # Both log t and t are read, so neither is ever computed from the other.
        [log_time] = scalars(1)
        return [log_time, pt.exp(log_time)]

    @classmethod
    def age(cls, reading: Reading, params: Sequence[Numbers]) -> Numbers:
        return reading[1]

    @classmethod
    def log_rate(cls, reading: Reading, log_params: Sequence[Tensor]) -> Tensor:
        """The log of d age / d time."""
        return as_double(0)

    def read(self, time: Numbers, group: Group) -> Reading:
        return library_of(time).log(time), time

    def time(self, age: Numbers, group: Group, params: Sequence[Numbers]) -> Numbers:
        """The inverse of `age`."""
        return age

    def values(self, log_params: np.ndarray) -> list[np.ndarray]:
        """Its parameters as columns, from a model's log parameters (tests, parameters)."""
        own = log_params[:, log_params.shape[1] - len(self.parameters) :]
        return list(exp_of(own).T[:, :, None])

    def ages(self, time: np.ndarray, group: Group, log_params: np.ndarray) -> np.ndarray:
        """Times as ages, under each row of a model's log parameters."""
        return (
            self.age(self.read(time, group), self.values(log_params)) if self.parameters else time
        )

    def times(self, age: np.ndarray, group: Group, log_params: np.ndarray) -> np.ndarray:
        """The inverse of `ages`."""
        return self.time(age, group, self.values(log_params))

    def laws(self, family: Sequence[str], group: Group, log_params: np.ndarray) -> list[np.ndarray]:
        """The logs of a family's parameters, each of shape (tests, 1 or rows)."""
        return list(log_params.T[: len(family), :, None])

    def service_rate(self, group: Group, log_params: np.ndarray) -> np.ndarray | float:
        """How fast a survivor goes on ageing once the test's stress is taken off."""
        return 1.0

    def at(self, conditions: Mapping[str, object], new_batch: bool = False) -> "Clock":
        """The clock of a unit that is kept at some conditions; by default, those of use."""
        if conditions:
            raise InputError("at= needs a model of life against conditions; give lt.Model life=.")
        return NO_STRESS

    def frame(self, samples: Samples) -> Frame:
        typical, first, last = (
            self.read(time, None)
            for time in (samples.typical_time, samples.first_failure, samples.last_alive + 1e-300)
        )
        return Frame(samples.typical_time, typical, [first], [last])

    def corners(self) -> Sequence[float]:
        """The times at which the rate jumps."""
        return ()

    def describe(self) -> list[str]:
        return []

    def is_blind(self, samples: Samples) -> np.ndarray:
        """The tests whose likelihood does not depend on its parameters at all."""
        return np.zeros(len(samples), bool)

    def is_unidentified(self, samples: Samples) -> np.ndarray:
        """The tests whose failures cannot fix its parameters."""
        return np.zeros(len(samples), bool)

    def why_unidentified(self, samples: Samples) -> str | None:
        """`is_unidentified` in words, for one test."""
        return None

    def why_improper(self, samples: Samples, unbounded: bool) -> tuple[str, str] | None:
        """A verb and a cause, if an improper prior on its parameters may leave the posterior so."""
        return None


class TwoRates(Clock):
    """Time runs at use conditions until the stress is raised, and ``mu`` times as fast after.

    A reading is the time spent before and after that moment.
    """

    parameters = (
        Factor("mu", "no acceleration", "no unit at raised stress", "raised stress means"),
    )
    stages = 2

    def raised_at(self, group: Group) -> np.ndarray | float:
        """When each row's stress is raised."""
        raise NotImplementedError

    def stage_words(self) -> tuple[str, str]:
        """Words for the normal and the raised stress."""
        raise NotImplementedError

    @property
    def form(self) -> type[Clock]:
        return TwoRates

    @classmethod
    def symbols(cls) -> list[Tensor]:
        return scalars(2)

    @classmethod
    def age(cls, reading: Reading, params: Sequence[Numbers]) -> Numbers:
        return reading[0] + params[0] * reading[1]

    @classmethod
    def log_rate(cls, reading: Reading, log_params: Sequence[Tensor]) -> Tensor:
        return pt.switch(reading[1] > 0, log_params[0], 0.0)

    def read(self, time: Numbers, group: Group) -> Reading:
        before = library_of(time).minimum(time, np.asarray(self.raised_at(group), float))
        return before, time - before

    def time(self, age: Numbers, group: Group, params: Sequence[Numbers]) -> Numbers:
        before, after = self.read(age, group)
        return before + after / params[0]

    def frame(self, samples: Samples) -> Frame:
        before, after = self.read(samples.time, samples.group)
        raised, failed, present = after > 0, samples.failures > 0, samples.units > 0
        change, zero = np.where(present & raised, before, 0).max(axis=1), np.zeros(len(samples))
        # A stage without units gets an age that can never be the extreme one.
        firsts = [
            (np.where(failed & ~raised, before, 1e150).min(axis=1), zero),
            (change, np.where(failed & raised, after, 1e150).min(axis=1)),
        ]
        before, after = self.read(samples.alive_until + 1e-300, samples.group)
        raised = after > 0
        change = np.where(present & raised, before, 0).max(axis=1)
        lasts = [
            (np.where(present & ~raised, before, 1e-150).max(axis=1), zero),
            (change, np.where(present & raised, after, 1e-150).max(axis=1)),
        ]
        return Frame(samples.typical_time, self.read(samples.typical_time, False), firsts, lasts)

    def is_blind(self, samples: Samples) -> np.ndarray:
        return ~(self._raised(samples) & (samples.units > 0)).any(axis=1)

    def is_unidentified(self, samples: Samples) -> np.ndarray:
        return np.minimum(*self._failures_by_stage(samples)) == 0

    def why_unidentified(self, samples: Samples) -> str | None:
        (normal, raised), words = self._failures_by_stage(samples), self.stage_words()
        if not raised[0]:
            return f"There is no failure {words[1]}, so mu cannot be estimated."
        if not normal[0]:
            return (
                f"There is no failure {words[0]}, so the life at use conditions cannot be "
                "estimated apart from mu."
            )
        return None

    def why_improper(self, samples: Samples, unbounded: bool) -> tuple[str, str] | None:
        if unbounded and self.is_blind(samples)[0]:
            return "is", "no unit ran under the raised stress"
        if not self._failures_by_stage(samples)[0][0]:
            return "may be", "nothing failed at use conditions"
        return None

    def _raised(self, samples: Samples) -> np.ndarray:
        return samples.time > self.raised_at(samples.group)

    def _failures_by_stage(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        # An interval across the change counts in both stages.
        raised = self._raised(samples)
        normal = ~raised | (samples.start < self.raised_at(samples.group))
        return (samples.failures * normal).sum(axis=1), (samples.failures * raised).sum(axis=1)


@dataclass(frozen=True)
class StepStress(TwoRates):
    """A step-stress test: after the change, units age ``mu`` ≥ 1 times faster.

    Parameters
    ----------
    change_time : float
        When the stress is raised. A failure at exactly this time is in the first stage.
    """

    change_time: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "change_time", checks.positive(self.change_time, "change_time"))

    def raised_at(self, group: Group) -> float:
        return self.change_time

    def stage_words(self) -> tuple[str, str]:
        change = f"the stress change at {self.change_time:g}"
        return f"before {change}", f"after {change}"

    def corners(self) -> Sequence[float]:
        return (self.change_time,)

    def describe(self) -> list[str]:
        return [f"From time {self.change_time:g}, units age mu times faster."]


@dataclass(frozen=True)
class ConstantStress(TwoRates):
    """A partially accelerated test: a second group ages ``mu`` ≥ 1 times faster throughout.

    The data come from `LifeData.two_groups`, or from a `TwoGroups` plan.
    """

    grouped = True

    def raised_at(self, group: Group) -> np.ndarray:
        return np.where(False if group is None else group, 0.0, np.inf)

    def stage_words(self) -> tuple[str, str]:
        return "in the group at use conditions", "in the accelerated group"

    def describe(self) -> list[str]:
        return ["The accelerated group ages mu times faster."]


type Stress = StepStress | ConstantStress
NO_STRESS = Clock()
# Names that a family's parameters must leave to the clocks.
CLOCK_NAMES = TwoRates.names()


def clock_of(stress: object, plan: Plan | None = None) -> Clock:
    """The clock of a user's ``stress``, which must fit the plan."""
    clock = NO_STRESS if stress is None else stress
    if not isinstance(clock, Clock):
        raise InputError(
            f"stress is {stress!r}; give lt.StepStress(change_time) or lt.ConstantStress(). "
            "An lt.StressProfile goes with life=, in lt.Model, lt.simulate or lt.Study."
        )
    if plan is not None and clock.grouped != isinstance(plan, TwoGroups):
        raise InputError(
            "stress=lt.ConstantStress() and a test of two groups go together. The groups come "
            "from lt.LifeData.two_groups(use, accelerated) or the plan lt.TwoGroups."
        )
    return clock


def library_of(values: Numbers) -> ModuleType:
    """NumPy or PyTensor, whichever works on these."""
    return pt if isinstance(values, pt.TensorVariable) else np
