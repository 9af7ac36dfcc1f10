"""What every plan can do."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
import pandas as pd

from lifetest.data.plans import schemes
from lifetest.data.rows import CensoredRows, LifeDistribution, stacked
from lifetest.errors import InputError
from lifetest.support import checks
from lifetest.support.stored import Stored


@dataclass(frozen=True, repr=False)
class Plan(Stored):
    """A plan reruns itself, applies itself to lives, and gives its stored form."""

    kind: ClassVar[str]
    # Whether it is a rule for a test, and not just what some data show of their censoring.
    is_planned: ClassVar[bool] = True
    # Whether it looks only at the order of the failures, and never at the time.
    is_by_order: ClassVar[bool] = False
    # Whether its units run under one stress, and whether they are a use and an accelerated group.
    is_one_group: ClassVar[bool] = True
    has_accelerated_group: ClassVar[bool] = False
    # Whether a user's function runs it.
    is_users: ClassVar[bool] = False
    # What a fit to its rows maximises, and whether that is the chance of the data.
    objective: ClassVar[str] = "Maximum likelihood"
    is_likelihood: ClassVar[bool] = True

    @property
    def n(self) -> int:
        """Units put on test."""
        raise NotImplementedError

    @property
    def row_count(self) -> int:
        """About how many rows one run produces, to size batches."""
        return min(self.n, checks.MAX_ROWS)

    @property
    def fewest_waiting(self) -> float:
        """The fewest units whose first failure can end the test; infinite if a time ends it."""
        return np.inf

    @property
    def scheme(self) -> tuple[int, ...] | None:
        """Its removals, if it is plain progressive censoring, which has exact formulas."""
        return None

    @property
    def conditions(self) -> tuple[pd.DataFrame, np.ndarray] | None:
        """If it sets conditions, a row of them for each of its groups, and the units there."""
        return None

    def observed(self, rows: CensoredRows) -> CensoredRows:
        """Return what was seen of the units, from the rows that a fit maximises over."""
        return rows

    def in_groups(self, groups: np.ndarray) -> "Plan":
        """The plan with each row of its `conditions` in a group of a clock."""
        return self

    def condition_rows(self, rows: CensoredRows) -> list[int]:
        """The row of its `conditions` that each row of one run had."""
        raise NotImplementedError

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        """Simulate one test for each member of the batch of laws."""
        lives = distribution.time(rng.standard_exponential((len(distribution), self.n)))
        return stacked([self.apply(own, rng) for own in lives])

    def apply(self, lives: np.ndarray, rng: np.random.Generator) -> CensoredRows:
        """The rows of one test of units that have these lives."""
        raise InputError("Apply a plan to each group, then join them with LifeData.two_groups.")

    def record(self, times: np.ndarray) -> CensoredRows:
        """The rows of a finished test that had these failure times."""
        raise InputError(f"A {self.kind} plan cannot be combined with one list of times.")

    def reported(self, causes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What is recorded of failures' true causes, as `CensoredRows` has them."""
        return 1 << causes

    def ends_at_failure(self, failures: int) -> bool:
        """Whether a test with so many failures was stopped by the last of them."""
        return False

    def paired_with(self, times: object) -> "Plan":
        """The plan, with any pandas labels of its own put in the order of these times'."""
        return self

    def banded(self) -> "Plan":
        """A plan with nearly the same law of its estimates, but far fewer rows, if there is one."""
        return self

    def for_rows(self, rows: CensoredRows) -> "Plan":
        """The plan of the same data, once more is known of their rows."""
        return self

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        parts = [
            repr(schemes.shorthand(value)) if name == "removals" else f"{name}={value!r}"
            for name, value in values.items()
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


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
