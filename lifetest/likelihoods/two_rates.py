"""The papers' stress: use conditions, and one raised level at which units age faster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.findings import Code
from lifetest.kernels.graph import Tensor, scalars
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import (
    ClockParameter,
    FixedClock,
    Form,
    Frame,
    Group,
    Reading,
    library_of,
)
from lifetest.likelihoods.predictors import Numbers
from lifetest.likelihoods.ranges import Range
from lifetest.support import checks


class _TwoRatesForm(Form):
    """A reading is the time spent before and after the stress is raised."""

    stages = 2

    def symbols(self) -> list[Tensor]:
        return scalars(2)

    def age(self, reading: Reading, params: Sequence[Numbers]) -> Numbers:
        return reading[0] + params[0] * reading[1]

    def log_rate(self, reading: Reading, log_params: Sequence[Tensor]) -> Tensor:
        return pt.switch(reading[1] > 0, log_params[0], 0.0)


_MU = ClockParameter(
    "mu",
    Range(1.0, closed=(True, False)),
    at_floor="no acceleration",
    unseen="no unit at raised stress",
)


class TwoRates(FixedClock):
    """Time runs at use conditions until the stress is raised, and ``mu`` times as fast after."""

    form = _TwoRatesForm((_MU,))

    def raised_at(self, group: Group) -> np.ndarray | float:
        """When each row's stress is raised."""
        raise NotImplementedError

    def stage_words(self) -> tuple[str, str]:
        """Words for the normal and the raised stress."""
        raise NotImplementedError

    def read(self, time: Numbers, group: Group) -> Reading:
        before = library_of(time).minimum(time, np.asarray(self.raised_at(group), float))
        return before, time - before

    def time(self, age: Numbers, group: Group, params: Sequence[Numbers]) -> Numbers:
        before, after = self.read(age, group)
        return before + after / params[0]

    def frame(self, censored_rows: CensoredRows) -> Frame:
        before, after = self.read(censored_rows.time, censored_rows.group)
        raised, failed, present = after > 0, censored_rows.failures > 0, censored_rows.units > 0
        change, zero = (
            np.where(present & raised, before, 0).max(axis=1),
            np.zeros(len(censored_rows)),
        )
        # A stage without units gets an age that can never be the extreme one.
        firsts = [
            (np.where(failed & ~raised, before, 1e150).min(axis=1), zero),
            (change, np.where(failed & raised, after, 1e150).min(axis=1)),
        ]
        before, after = self.read(censored_rows.alive_until + 1e-300, censored_rows.group)
        raised = after > 0
        change = np.where(present & raised, before, 0).max(axis=1)
        lasts = [
            (np.where(present & ~raised, before, 1e-150).max(axis=1), zero),
            (change, np.where(present & raised, after, 1e-150).max(axis=1)),
        ]
        return Frame(
            censored_rows.typical_time, self.read(censored_rows.typical_time, False), firsts, lasts
        )

    def is_blind(self, censored_rows: CensoredRows) -> np.ndarray:
        return ~(self._raised(censored_rows) & (censored_rows.units > 0)).any(axis=1)

    def is_unidentified(self, censored_rows: CensoredRows) -> np.ndarray:
        return np.minimum(*self._failures_by_stage(censored_rows)) == 0

    def why_unidentified(self, censored_rows: CensoredRows) -> str | None:
        (normal, raised), words = self._failures_by_stage(censored_rows), self.stage_words()
        if not raised[0]:
            return f"There is no failure {words[1]}, so mu cannot be estimated."
        if not normal[0]:
            return (
                f"There is no failure {words[0]}, so the life at use conditions cannot be "
                "estimated apart from mu."
            )
        return None

    def why_improper(self, censored_rows: CensoredRows, unbounded: bool) -> tuple[Code, str] | None:
        if unbounded and self.is_blind(censored_rows)[0]:
            return Code.IMPROPER, "no unit ran under the raised stress"
        if not self._failures_by_stage(censored_rows)[0][0]:
            return Code.MAY_BE_IMPROPER, "nothing failed at use conditions"
        return None

    def _raised(self, censored_rows: CensoredRows) -> np.ndarray:
        return censored_rows.time > self.raised_at(censored_rows.group)

    def _failures_by_stage(self, censored_rows: CensoredRows) -> tuple[np.ndarray, np.ndarray]:
        # An interval across the change counts in both stages.
        raised = self._raised(censored_rows)
        normal = ~raised | (censored_rows.start < self.raised_at(censored_rows.group))
        return (censored_rows.failures * normal).sum(axis=1), (censored_rows.failures * raised).sum(
            axis=1
        )


@dataclass(frozen=True)
class StepStress(TwoRates):
    """A step-stress test: after the change, units age ``mu`` ≥ 1 times faster.

    Parameters
    ----------
    change_time : float
        When the stress is raised. A failure at exactly this time is in the first stage.
    """

    tag, stored_as = "StepStress", ("change_time",)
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

    tag, grouped = "ConstantStress", True

    def raised_at(self, group: Group) -> np.ndarray:
        return np.where(False if group is None else group, 0.0, np.inf)

    def stage_words(self) -> tuple[str, str]:
        return "in the group at use conditions", "in the accelerated group"

    def describe(self) -> list[str]:
        return ["The accelerated group ages mu times faster."]


type Stress = StepStress | ConstantStress

# Names that a family's parameters must leave to the clocks.
CLOCK_NAMES = TwoRates.form.names
