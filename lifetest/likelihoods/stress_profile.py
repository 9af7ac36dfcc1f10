"""Stress that all the units of a test share, and that changes in steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.support import checks
from lifetest.support.stored import Stored


class StressProfile(Stored):
    """Stress that changes in steps, up or down, under cumulative exposure.

    Parameters
    ----------
    start : sequence of float
        When each step begins, from 0. A failure at exactly such a time is in the step before.
    **columns : sequence
        Each condition's value in each step, as in ``volts=[15, 20, 25]``. The model's ``life=``
        says how they act.

    See Also
    --------
    StepStress : One change of stress, with an acceleration factor in place of a formula.
    Model : Takes the profile as ``stress=``.

    References
    ----------
    Nelson, W. (1980). Accelerated life testing: step-stress models and data analyses. *IEEE
    Transactions on Reliability*.

    Examples
    --------
    >>> steps = lt.StressProfile(start=[0, 200, 400], volts=[15, 20, 25])
    >>> data = lt.LifeData([150, 260, 330, 390, 420, 440, 470, 510])
    >>> model = lt.Model(lt.Weibull, data, stress=steps, life="log(volts)", use={"volts": 10})
    >>> steps.start
    (0.0, 200.0, 400.0)
    """

    tag = "StressProfile"

    def __init__(self, start: ArrayLike, **columns: ArrayLike) -> None:
        times = entries.ages(start, "start")
        checks.whole(len(times), "The number of steps", most=1000)
        checks.refuse_first(times[:1] > 0, times, "start", "the first step starts at 0.")
        checks.refuse_first(np.diff(times, prepend=-1) <= 0, times, "start", "they must increase.")
        self.start = tuple(times.tolist())
        self.columns = entries.conditions(columns, len(times), "step")

    def stored(self) -> dict[str, object]:
        return {"start": self.start, "columns": self.columns}

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: object) -> "StressProfile":
        return cls(parts["start"], **parts["columns"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StressProfile) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.start)

    def __repr__(self) -> str:
        named = {"start": self.start, **self.columns}
        arguments = ", ".join(f"{name}={list(values)}" for name, values in named.items())
        return f"StressProfile({arguments})"
