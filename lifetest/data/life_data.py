"""One life test's data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.data import entries, plan_consistency
from lifetest.data.details import Details, joined
from lifetest.data.histories import unit_labels
from lifetest.data.modes import censor_others, masked_modes, rows_by_mode
from lifetest.data.plans.observed import ObservedCensoring, observed_plan
from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.plans.progressive import Progressive
from lifetest.data.plans.spacings import Spaced, gaps_of
from lifetest.data.plans.two_groups import TwoGroups, join_groups
from lifetest.data.rows import CensoredRows
from lifetest.data.samples import Sample, join_samples
from lifetest.errors import InputError
from lifetest.findings import Code, caution, warn_of
from lifetest.support import checks
from lifetest.support.display import Displayed, Section

# A summary shows no more characters of a plan, and no more modes, than these.
_LONGEST_PLAN = 200
_MOST_MODES_SHOWN = 12


class LifeData(Displayed):
    """The outcome of a life test, as rows that each say what is known of some units.

    Rows keep the order that you gave, so they line up with your covariates. If a covariate such as
    ``id`` shows that a row with an age of entry carries on an earlier one, they are one unit.

    Parameters
    ----------
    times : sequence of float
        The failure times; in increasing order if the plan withdraws units at failures.
    plan : plan, optional
        How the test was censored. Without one, the sample is complete.
    removed : sequence of int, optional
        The units really withdrawn at each failure, to be checked against the plan. Under
        `Inspections`, those withdrawn at each inspection.
    mode : sequence of str, optional
        The cause of each failure, for `competing` or `for_mode`.

    Attributes
    ----------
    times, failures, withdrawn : ndarray
        One read-only entry for each row.
    lower, entry : ndarray
        A row's failures came after ``lower`` and by its time, and it was watched from ``entry``.
    modes : tuple of str
        The modes of failure, if the data name any.
    covariates : DataFrame
        Any further columns, with a row for each row.
    n, m : int
        Units on test, and failures.
    plan : plan
    source : str
        Where the data were read from, if known.

    See Also
    --------
    read : Reads life data from a file or a table.
    LifeData.right_censored, LifeData.intervals : Data without a plan.
    LifeData.join : Several samples as one data set.

    Examples
    --------
    >>> data = lt.LifeData([0.8, 1.9, 3.1], lt.Progressive([2, 0, 3]))
    >>> data.n, data.m
    (8, 3)
    """

    _rows: CensoredRows
    _plan: Plan
    _details: Details

    def __init__(
        self,
        times: ArrayLike,
        plan: Plan | None = None,
        *,
        removed: ArrayLike | None = None,
        mode: ArrayLike | None = None,
    ) -> None:
        failure_times = entries.times(times)
        if plan is None:
            _refuse_empty(len(failure_times))
            if removed is not None:
                raise InputError("Give removals as a plan: lt.LifeData(times, lt.Progressive(R)).")
            plan = Progressive(np.zeros(len(failure_times), int))
        plan = check_plan(plan).paired_with(times)
        _, removed, mode = entries.aligned(times, removed, mode)
        if removed is None:
            rows = plan.record(failure_times)
        else:
            rows = plan.record_with_removals(failure_times, entries.counts(removed, "removed"))
        row_modes = None
        if mode is not None:
            failure_modes = entries.modes(mode, np.ones(len(failure_times), bool))
            rows, row_modes = rows_by_mode(rows, failure_times, failure_modes)
        self._fill(rows, plan, Details(modes=row_modes))

    @classmethod
    def right_censored(
        cls,
        times: ArrayLike,
        event: ArrayLike,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        mode: ArrayLike | None = None,
        covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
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
        entry : sequence of float, optional
            The age from which each was watched, if a unit that failed sooner would be unknown.
        mode : sequence of str, optional
            How each failed.
        covariates : DataFrame or dict, optional

        Returns
        -------
        LifeData

        Examples
        --------
        >>> data = lt.LifeData.right_censored([5, 8, 10], event=[1, 1, 0], count=[1, 2, 7])
        >>> data.n, data.m
        (10, 3)
        """
        times, event, *optional_columns = entries.aligned(
            times, event, count, entry, mode, covariates
        )
        time = entries.times(times)
        failed = entries.events(event)
        checks.same_length(times=time, event=failed)
        return _observed(time, time, failed, *optional_columns)

    @classmethod
    def intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        mode: ArrayLike | None = None,
        covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
    ) -> "LifeData":
        """Data from inspections: each unit failed after ``lower`` and by ``upper``.

        Parameters
        ----------
        lower : sequence of float
            When each unit was last known to work; 0 if it had failed by its first inspection.
        upper : sequence of float
            When it was found failed. Infinity or NaN means still running, and ``lower`` itself
            that it was seen to fail.
        count, entry, mode, covariates
            As for `right_censored`.

        Returns
        -------
        LifeData

        Examples
        --------
        >>> data = lt.LifeData.intervals([0, 10, 20], [10, 20, float("inf")], count=[1, 3, 6])
        >>> data.n, data.m
        (10, 4)
        """
        lower, upper, *optional_columns = entries.aligned(
            lower, upper, count, entry, mode, covariates
        )
        start = entries.ages(lower, "lower")
        end = checks.numbers(upper, "upper")
        checks.same_length(lower=start, upper=end)
        checks.refuse_first(end < start, end, "upper", "that is before the interval's lower end.")
        checks.refuse_first(end == 0, end, "upper", "times must be positive.")
        failed = np.isfinite(end)
        problem = "a unit that is still running needs a positive age there."
        checks.refuse_first(~failed & (start == 0), start, "lower", problem)
        return _observed(start, np.where(failed, end, start), failed, *optional_columns)

    @classmethod
    def join(cls, samples: "Mapping[Any, LifeData]", by: str = "sample") -> "LifeData":
        """Several independent samples as one data set, with a covariate that tells them apart.

        Each sample keeps its plan, which bootstraps and calibrated intervals simulate. The joined
        ``plan`` can be given to `simulate` or to a `Study`.

        Parameters
        ----------
        samples : dict of LifeData
            Its keys, which are all text or all numbers, become the covariate's values.
        by : str
            The covariate's name.

        Returns
        -------
        LifeData

        See Also
        --------
        Levels : The plan of such a test.

        Examples
        --------
        >>> first = lt.LifeData([0.8, 1.9, 3.1], lt.Progressive([2, 0, 3]))
        >>> second = lt.LifeData([2.4, 4.0], lt.TypeI(6, end_time=5))
        >>> data = lt.LifeData.join({"x": first, "y": second}, by="line")
        >>> lt.Model(lt.Weibull, data, varying={"scale": "0 + line"}).parameters
        ('shape', 'scale[x]', 'scale[y]')
        """
        if not isinstance(samples, Mapping) or not samples:
            raise InputError(
                'samples must be a dict of data by label, as {"x": first, "y": second}.'
            )
        parts = {}
        for label, data in samples.items():
            if not isinstance(data, LifeData):
                raise InputError(
                    f"Sample {label!r} is a {type(data).__name__}; wrap it in lt.LifeData(times)."
                )
            parts[label] = Sample(censored_rows_of(data), data.plan, details_of(data))
        return life_data_from_rows(*join_samples(parts, by))

    def for_mode(self, mode: str) -> "LifeData":
        """The data on one mode of failure, in which the other modes are censoring.

        A unit found failed in another mode counts as censored when it was last seen working. It is
        no survivor in a forecast.

        Parameters
        ----------
        mode : str

        Returns
        -------
        LifeData
        """
        if self._details.modes is None:
            raise InputError("These data have no modes of failure; give mode= when you read them.")
        in_mode = self._details.modes == checks.choice(str(mode), "mode", self.modes)
        rows, source_rows, failed_otherwise, doubts = censor_others(self._rows, in_mode, str(mode))
        if masked := [label for label in masked_modes(self.modes) if label != mode]:
            message = (
                f"Failures marked {', '.join(masked)} may be of mode {mode}, but count as "
                "censored, which understates its hazard. lt.competing takes them in."
            )
            doubts += (caution(Code.OTHER_MODES_CENSORED, message, masked=masked),)
        warn_of(doubts)
        details = self._details.of_rows(source_rows)
        doubts = details.doubts + doubts
        details = replace(details, mode=str(mode), modes=None, doubts=doubts, dead=failed_otherwise)
        # What was said of the file's rows holds for all modes together.
        details = replace(details, assumptions=(), examples=())
        return life_data_from_rows(rows, observed_plan(rows), details)

    def with_plan(self, plan: Plan) -> "LifeData":
        """The same rows, with the plan that bootstraps, calibration and checks are to simulate.

        Parameters
        ----------
        plan : plan
            Such as one from `define_plan`. It must be for as many units.

        Returns
        -------
        LifeData
        """
        plan_consistency.check_rows(check_plan(plan), self._rows)
        table = plan_consistency.covariates_under(plan, self._rows, self._details.covariates)
        return life_data_from_rows(self._rows, plan, replace(self._details, covariates=table))

    def spacings(self) -> "LifeData":
        """The gaps between failures, as data whose likelihood is the product of spacings.

        A model of them gives the Bayesian form of `mps`. They have one more row than the test, for
        the gap after the last failure, and no modes or covariates.

        Returns
        -------
        LifeData
        """
        return self._spacings if self.plan.is_likelihood else self

    @cached_property
    def _spacings(self) -> "LifeData":
        """The data that `spacings` returns, built once."""
        return spacings_by(self, ())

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
        row_counts = [len(use.times), len(accelerated.times)]
        details = joined([details_of(use), details_of(accelerated)], row_counts)
        rows = join_groups(censored_rows_of(use), censored_rows_of(accelerated))
        return life_data_from_rows(rows, plan, details)

    def _fill(self, rows: CensoredRows, plan: Plan, details: Details) -> None:
        """Store a copy of the rows, first linking those that are spells of one unit."""
        if rows.unit is None and (labels := unit_labels(rows, details.covariates)) is not None:
            rows = replace(rows, unit=labels[None])
            plan = plan.for_rows(rows)
        self._rows = rows.map(np.array)
        self._plan = plan
        self._details = details

    @property
    def plan(self) -> Plan:
        return self._plan

    @property
    def source(self) -> str:
        """Where the data were read from, and the mode if they are of just one."""
        details = self._details
        if details.mode:
            return f"{details.source or 'the data'}, mode {details.mode}"
        return details.source

    @property
    def modes(self) -> tuple[str, ...]:
        """The distinct modes of failure, sorted; empty if the data name none."""
        labels = self._details.modes
        if labels is None:
            return ()
        return tuple(map(str, np.unique(labels[self.failures > 0])))

    @property
    def covariates(self) -> pd.DataFrame:
        table = self._details.covariates
        return pd.DataFrame(index=range(len(self.times))) if table is None else table.copy()

    @property
    def lower(self) -> np.ndarray:
        return _read_only(self._rows.start[0])

    @property
    def entry(self) -> np.ndarray:
        entry = self._rows.entry
        return _read_only(np.zeros(len(self.times)) if entry is None else entry[0])

    @property
    def times(self) -> np.ndarray:
        return _read_only(self._rows.time[0])

    @property
    def failures(self) -> np.ndarray:
        return _read_only(self._rows.failures[0].astype(np.int64))

    @property
    def withdrawn(self) -> np.ndarray:
        """The number of units censored at each row's time."""
        withdrawn = self._rows.withdrawn[0].astype(np.int64)
        # The row that closes a set of spacings stands for no unit.
        withdrawn[observed_rows(self).time.shape[1] :] = 0
        return _read_only(withdrawn)

    @property
    def n(self) -> int:
        return observed_rows(self).unit_count

    @property
    def m(self) -> int:
        return int(self._rows.failure_count[0])

    def to_frame(self) -> pd.DataFrame:
        """The rows: time, failures and withdrawn, and any of lower, entry, accelerated and mode."""
        rows = self._rows
        withdrawn = rows.withdrawn[0].astype(np.int64)
        columns = {"time": self.times, "failures": self.failures, "withdrawn": withdrawn}
        optional = {"lower": rows.lower, "entry": rows.entry, "accelerated": rows.group}
        columns |= {name: column[0] for name, column in optional.items() if column is not None}
        if self._details.modes is not None:
            columns["mode"] = self._details.modes
        return pd.DataFrame(columns)

    def _section(self) -> Section:
        """Return the summary for display: the counts, how the file was read, and the plan."""
        details = self._details
        lines = [describe_data(self)]
        if details.roles:
            lines.append(f"Columns: {details.roles}.")
        if details.examples:
            lines.append(rows_as_read(self))
        if details.assumptions:
            lines.append(" ".join(assumption.message for assumption in details.assumptions))
        lines += [f"In doubt: {doubt.message}" for doubt in details.doubts]
        plan = self.plan.plan if isinstance(self.plan, Spaced) else self.plan
        if self.n > self.m and plan.is_planned:
            text = repr(plan)
            lines.append(
                "Plan: " + (text if len(text) < _LONGEST_PLAN else text[:_LONGEST_PLAN] + "...")
            )
        return Section("Life data" + (f" from {self.source}" if self.source else ""), lines)


def censored_rows_of(data: LifeData) -> CensoredRows:
    """Return the rows of some life data, as arrays of shape (1, rows)."""
    return data._rows  # noqa: SLF001


def observed_rows(data: LifeData) -> CensoredRows:
    """Return what was seen of the units. It differs from `censored_rows_of` only for spacings."""
    return data.plan.observed(censored_rows_of(data))


def details_of(data: LifeData) -> Details:
    """Return the modes, covariates and notes on reading that life data carry."""
    return data._details  # noqa: SLF001


def spacings_by(data: LifeData, columns: tuple[str, ...]) -> LifeData:
    """Return the gaps between failures, within each group that shares the values of some columns.

    Those columns are the only covariates that the result has.
    """
    rows = censored_rows_of(data)
    details = details_of(data)
    if rows.lower is not None or rows.entry is not None:
        raise InputError("Spacings need exact lives from new; these have intervals or late entry.")
    if columns:
        conditions = data.covariates[list(columns)]
        groups = conditions.groupby(list(columns), observed=True).ngroup().to_numpy()
        row_of_group = np.unique(groups, return_index=True)[1]
        gaps = gaps_of(replace(rows, group=groups[None]))
        assert gaps.group is not None
        covariates = conditions.iloc[row_of_group[gaps.group[0]]].reset_index(drop=True)
        gaps = replace(gaps, group=None)
        plan = Spaced(data.plan, columns, len(row_of_group))
    else:
        gaps = gaps_of(rows)
        covariates = None
        plan = Spaced(data.plan)
    row_count = rows.time.shape[1]
    # The rows that the gaps add hold no units in service.
    dead = np.ones(gaps.time.shape[1], bool)
    dead[:row_count] = False if details.dead is None else details.dead
    details = replace(details, modes=None, covariates=covariates, dead=dead)
    return life_data_from_rows(gaps, plan, details)


def mode_of(data: LifeData) -> str:
    """The mode that `LifeData.for_mode` picked, or ""."""
    return details_of(data).mode


def in_service(data: LifeData) -> np.ndarray:
    """Return the number of units in each row that were working when they were last seen."""
    rows = censored_rows_of(data)
    dead = details_of(data).dead
    return rows.withdrawn[0] * rows.is_last * (True if dead is None else ~dead)


def _observed(
    lower: np.ndarray,
    time: np.ndarray,
    failed: np.ndarray,
    count: ArrayLike | None,
    entry: ArrayLike | None,
    mode: ArrayLike | None,
    covariates: object,
) -> LifeData:
    """Make life data without a plan, from checked times and the user's optional columns."""
    units = np.ones(len(time)) if count is None else entries.counts(count, "count") * 1.0
    checks.same_length(times=time, count=units)
    rows = checked_rows(lower, time, units * failed, units * ~failed, entry)
    modes = None if mode is None else entries.modes(mode, failed & (units > 0))
    table = None if covariates is None else entries.covariates(covariates, len(time))
    return life_data_from_rows(rows, ObservedCensoring(rows), Details("", modes, table))


def checked_rows(
    lower: np.ndarray,
    time: np.ndarray,
    failures: np.ndarray,
    withdrawn: np.ndarray,
    entry: ArrayLike | None,
) -> CensoredRows:
    """Check one test's units and entry ages, and return its rows.

    ``lower`` is left out if all failures are exact, and ``entry`` if all were watched from new.
    """
    unit_count = failures.sum() + withdrawn.sum()
    _refuse_empty(unit_count)
    checks.refuse_above(unit_count, entries.MAX_UNITS, "units")
    ages = np.zeros(len(time)) if entry is None else entries.ages(entry, "entry")
    checks.same_length(times=time, entry=ages)
    too_late = (ages > time) | ((ages == time) & (failures > 0))
    checks.refuse_first(too_late, ages, "entry", "a unit must enter before it fails or leaves.")
    # A unit that entered was working then.
    lower = np.where(failures > 0, np.maximum(lower, ages), time)
    return CensoredRows(
        time=time[None],
        failures=failures[None] * 1.0,
        withdrawn=withdrawn[None] * 1.0,
        lower=lower[None] if (lower < time).any() else None,
        entry=ages[None] if ages.any() else None,
    )


def life_data_from_rows(rows: CensoredRows, plan: Plan, details: Details | None = None) -> LifeData:
    """Make life data from rows that need no further checks."""
    data = LifeData.__new__(LifeData)
    data._fill(rows, plan, details or Details())  # noqa: SLF001
    return data


def describe_data(data: LifeData) -> str:
    """Describe life data in one line: their counts, censoring and range of times."""
    if not data.plan.is_likelihood:
        return f"The spacings of {data.m:,} failures among {data.plan.n:,} units"
    is_complete = data.n == data.m and censored_rows_of(data).lower is None
    kind = "complete" if is_complete else data.plan.kind
    units = "unit" if data.n == 1 else "units"
    failures = "failure" if data.m == 1 else "failures"
    counts = f"{data.n:,} {units}, {data.m:,} {failures}, {data.n - data.m:,} withdrawn ({kind})"
    times = f"times from {data.times.min():g} to {data.times.max():g}"
    if time_unit := details_of(data).unit:
        times += f" {time_unit}"
    return "; ".join([counts, times, *_special_features(data)])


def _special_features(data: LifeData) -> list[str]:
    """Return a phrase for each way in which data go beyond simple right censoring."""
    rows = censored_rows_of(data)
    continuing_rows = rows.links[1]
    enters_late = data.entry > 0
    enters_late[continuing_rows] = False
    phrases = []
    if in_intervals := data.failures @ (data.lower < data.times):
        phrases.append(f"{in_intervals:,} failed within intervals")
    if late_entries := rows.units[0] @ enters_late:
        phrases.append(f"{late_entries:,.0f} entered late")
    if in_other_modes := data.n - data.m - in_service(data).sum():
        phrases.append(f"{in_other_modes:,.0f} of the withdrawn failed in other modes")
    if len(continuing_rows):
        phrases.append(f"watched in {len(data.times):,} rows")
    if data.modes:
        phrases.append(f"modes {', '.join(data.modes[:_MOST_MODES_SHOWN])}")
    return phrases


def rows_as_read(data: LifeData) -> str:
    """Return a sentence that restates a few rows of the data's file; "" if there was none."""
    examples = details_of(data).examples
    return f"As read, {'; '.join(examples)}." if examples else ""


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
