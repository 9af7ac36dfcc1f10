"""Clocks, which turn time on test into age at use conditions.

A clock first *reads* a time: it splits it into a few numbers that need no parameter. Age and
rate follow from a reading and the clock's parameters, alike for arrays and PyTensor variables.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.findings import Code
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.graph import Tensor, as_double, scalars
from lifetest.kernels.symbolic import is_tensor, pt
from lifetest.likelihoods.logspace import log
from lifetest.likelihoods.random_effects import RandomEffects
from lifetest.likelihoods.ranges import ABOVE_ZERO, Range
from lifetest.support.stored import Stored

type Numbers = np.ndarray | Tensor
type Reading = Sequence[Numbers]
type Group = np.ndarray | int | None


@dataclass(frozen=True)
class ClockParameter:
    """If its range has a closed end, the maximum may lie there."""

    name: str
    range: Range = ABOVE_ZERO
    # For a regression's coefficient, the family's parameter that it moves, or "" for log life.
    moves: str | None = None
    # Words for the maximum at the closed end, and for data that cannot show the parameter.
    at_floor: str = ""
    unseen: str = ""

    @property
    def has_floor(self) -> bool:
        return self.range.closed[0]


class Parameters(Protocol):
    """What a clock needs to know of a family."""

    parameters: tuple[str, ...]

    def range_of(self, name: str) -> Range: ...


class RowLaws(NamedTuple):
    """The family's parameters, and the clock as functions of tensors."""

    params: Sequence[Tensor]
    age: Callable[[Numbers], Numbers]
    log_rate: Callable[[Numbers], Tensor]
    time: Callable[[Tensor], Numbers]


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


class Clock(Stored):
    """The clock of a test without stress, and what every other clock must say.

    The class methods are the clock's *form*, which is all that a compiled graph depends on.
    """

    parameters: ClassVar[tuple[ClockParameter, ...]] = ()
    # The numbers in a reading, and the stages that run at rates of their own.
    width: ClassVar[int] = 2
    stages: ClassVar[int] = 1
    # Whether it goes with a plan of two groups.
    grouped: ClassVar[bool] = False
    # Whether the default prior is stated at the typical age, and so depends on its parameters.
    moves_priors: ClassVar[bool] = False
    # A regression's formulas, and its random effects.
    design: Any = None
    random: "RandomEffects | None" = None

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

    def tensor_names(self) -> tuple[str, ...]:
        """The PyMC variables that `on_tensors` reads, after the family's."""
        return self.names()

    def on_tensors(self, family: Parameters, values: Sequence[Tensor], group: Group) -> RowLaws:
        """Each row's law, where parameters are tensors: scalars, or a value for each row."""
        params, timing = values[: len(family.parameters)], values[len(family.parameters) :]
        return RowLaws(
            params,
            lambda time: self.age(self.read(time, group), timing),
            lambda time: self.log_rate(self.read(time, group), [*map(log, timing)]),
            lambda age: self.time(age, group, timing),
        )

    @property
    def constant_levels(self) -> int:
        """How many sets of conditions a regression has, if none of them changes with time."""
        return 0

    def service_rate(self, group: Group, log_params: np.ndarray) -> np.ndarray | float:
        """How fast a survivor goes on ageing once the test's stress is taken off."""
        return 1.0

    def at(self, conditions: Mapping[str, object], new_batch: bool = False) -> "Clock":
        """The clock of a unit that is kept at some conditions; by default, those of use."""
        if conditions:
            raise InputError("at= needs a model of life against conditions; give lt.Model life=.")
        return NO_STRESS

    def frame(self, samples: CensoredRows) -> Frame:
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

    def is_blind(self, samples: CensoredRows) -> np.ndarray:
        """The tests whose likelihood does not depend on its parameters at all."""
        return np.zeros(len(samples), bool)

    def is_unidentified(self, samples: CensoredRows) -> np.ndarray:
        """The tests whose failures cannot fix its parameters."""
        return np.zeros(len(samples), bool)

    def why_unidentified(self, samples: CensoredRows) -> str | None:
        """`is_unidentified` in words, for one test."""
        return None

    def why_improper(self, samples: CensoredRows, unbounded: bool) -> tuple[Code, str] | None:
        """A code and a cause, if an improper prior on its parameters may leave the posterior so."""
        return None


NO_STRESS = Clock()


def clock_of(stress: object, plan: Plan | None = None) -> Clock:
    """The clock of a user's ``stress``, which must fit the plan."""
    clock = NO_STRESS if stress is None else stress
    if not isinstance(clock, Clock):
        raise InputError(
            f"stress is {stress!r}; give lt.StepStress(change_time) or lt.ConstantStress(). "
            "An lt.StressProfile goes with life=, in lt.Model, lt.simulate or lt.Study."
        )
    if plan is not None and clock.grouped != plan.has_accelerated_group:
        raise InputError(
            "stress=lt.ConstantStress() and a test of two groups go together. The groups come "
            "from lt.LifeData.two_groups(use, accelerated) or the plan lt.TwoGroups."
        )
    return clock


def library_of(values: Numbers) -> ModuleType:
    """NumPy or PyTensor, whichever works on these."""
    return pt if is_tensor(values) else np
