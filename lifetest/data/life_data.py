"""One life test's data."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.data.plans import Plan, Progressive, check_plan
from lifetest.data.samples import Samples
from lifetest.data.timed_plans import ObservedCensoring
from lifetest.data.two_groups import TwoGroups, join_groups
from lifetest.errors import InputError
from lifetest.support import checks
from lifetest.support.display import Displayed, Section


class LifeData(Displayed):
    """The outcome of a life test, as rows of (time, failures, withdrawn).

    Rows keep the order that you gave, so they line up with your covariates.

    Parameters
    ----------
    times : sequence of float
        The failure times; in increasing order if the plan withdraws units at failures.
    plan : plan, optional
        How the test was censored. Without one, the sample is complete.
    removed : sequence of int, optional
        The units really withdrawn at each failure, to be checked against the plan.

    Attributes
    ----------
    times, failures, withdrawn : ndarray
        One read-only entry for each row.
    n, m : int
        Units on test, and failures.
    plan : plan
    source : str
        Where the data were read from, if known.
    """

    _samples: Samples
    _plan: Plan
    _source: str

    def __init__(
        self, times: ArrayLike, plan: Plan | None = None, *, removed: ArrayLike | None = None
    ) -> None:
        values = entries.times(times)
        if plan is None:
            _refuse_empty(len(values))
            if removed is not None:
                raise InputError("Give removals as a plan: lt.LifeData(times, lt.Progressive(R)).")
            plan = Progressive(np.zeros(len(values), int))
        self._fill(check_plan(plan).record(values), plan)
        if removed is not None:
            self._check_removed(entries.counts(removed, "removed"))

    @classmethod
    def right_censored(
        cls, times: ArrayLike, event: ArrayLike, count: ArrayLike | None = None
    ) -> "LifeData":
        """General right-censored data, in any order.

        Parameters
        ----------
        times : sequence of float
            When each unit failed or was last seen working.
        event : sequence of int or bool
            1 for a failure, 0 for a censored unit.
        count : sequence of int, optional
            Units in each row; one by default.

        Returns
        -------
        LifeData
        """
        time, failed = entries.times(times), entries.events(event)
        checks.same_length(times=time, event=failed)
        units = np.ones(len(time)) if count is None else entries.counts(count, "count") * 1.0
        checks.same_length(times=time, count=units)
        _refuse_empty(units.sum())
        checks.refuse_above(units.sum(), entries.MAX_UNITS, "units")
        rows = Samples(time[None], (units * failed)[None], (units * ~failed)[None])
        return from_samples(rows, ObservedCensoring(rows))

    @classmethod
    def two_groups(cls, use: "LifeData", accelerated: "LifeData") -> "LifeData":
        """The two groups of a constant-stress test, to be modelled with `ConstantStress`.

        Parameters
        ----------
        use, accelerated : LifeData
            The group at use conditions, and the group that ages faster.

        Returns
        -------
        LifeData
        """
        plan = TwoGroups(check_data(use).plan, check_data(accelerated).plan)
        return from_samples(join_groups(samples_of(use), samples_of(accelerated)), plan)

    def _fill(self, rows: Samples, plan: Plan, source: str = "") -> None:
        self._samples = rows.map(np.array)
        self._plan, self._source = plan, source

    def _check_removed(self, removed: np.ndarray) -> None:
        expected = self.withdrawn[self.failures > 0]
        checks.same_length(times=expected, removed=removed)
        wrong = removed != expected
        checks.refuse_first(
            wrong,
            removed,
            "removed",
            f"that contradicts {self.plan!r}, which withdraws {expected[wrong.argmax()]} at time "
            f"{self.times[wrong.argmax()]:g}. Correct the removals or the plan; an adaptive test "
            "withdraws nothing between its threshold and its last failure.",
        )

    @property
    def plan(self) -> Plan:
        return self._plan

    @property
    def source(self) -> str:
        return self._source

    @property
    def times(self) -> np.ndarray:
        return _read_only(self._samples.time[0])

    @property
    def failures(self) -> np.ndarray:
        return _read_only(self._samples.failures[0].astype(np.int64))

    @property
    def withdrawn(self) -> np.ndarray:
        return _read_only(self._samples.withdrawn[0].astype(np.int64))

    @property
    def n(self) -> int:
        return int(self._samples.units.sum())

    @property
    def m(self) -> int:
        return int(self._samples.failure_count[0])

    def to_frame(self) -> pd.DataFrame:
        """The rows, with columns time, failures and withdrawn (and accelerated, for two groups)."""
        columns = {"time": self.times, "failures": self.failures, "withdrawn": self.withdrawn}
        if self._samples.group is not None:
            columns["accelerated"] = self._samples.group[0]
        return pd.DataFrame(columns)

    def _section(self) -> Section:
        lines = [brief(self)]
        if self.n > self.m and not isinstance(self.plan, ObservedCensoring):
            plan = repr(self.plan)
            lines.append("Plan: " + (plan if len(plan) < 200 else plan[:200] + "..."))
        return Section("Life data" + (f" from {self.source}" if self.source else ""), lines)


def samples_of(data: LifeData) -> Samples:
    """The rows, as a batch of one test."""
    return data._samples  # noqa: SLF001


def from_samples(rows: Samples, plan: Plan, source: str = "") -> LifeData:
    """Life data from rows that are known to be sound."""
    data = LifeData.__new__(LifeData)
    data._fill(rows, plan, source)  # noqa: SLF001
    return data


def brief(data: LifeData) -> str:
    """The data in one line."""
    kind = "complete" if data.n == data.m else data.plan.kind
    return (
        f"{data.n:,} unit{'s' * (data.n != 1)}, {data.m:,} failure{'s' * (data.m != 1)}, "
        f"{data.n - data.m:,} withdrawn ({kind}); "
        f"times from {data.times.min():g} to {data.times.max():g}"
    )


def check_data(data: object) -> LifeData:
    """Refuse anything but `LifeData`."""
    if not isinstance(data, LifeData):
        raise InputError(
            f"data is a {type(data).__name__}; wrap it in lt.LifeData(times) or lt.read(table)."
        )
    return data


def _refuse_empty(units: float) -> None:
    if not units:
        raise InputError("There are no data: the sample is empty. Give at least one unit.")


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
