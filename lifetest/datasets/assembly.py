"""From columns with roles to life data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from lifetest.data import entries
from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, checked_rows, details_of, from_samples, samples_of
from lifetest.data.plans import AdaptiveProgressive, Progressive
from lifetest.data.timed_plans import ObservedCensoring
from lifetest.datasets import cells, headers, spans
from lifetest.datasets.columns import Assignment, is_counts
from lifetest.datasets.evidence import Column, option
from lifetest.datasets.status import (
    CENSORED,
    FAILED,
    INTERVAL,
    LEFT,
    mentions_survival,
    mode_labels,
    outcomes,
)
from lifetest.errors import InputError
from lifetest.support import checks

_NUMERIC_ROLES = ("time", "lower", "upper", "entry", "start", "end", "removed", "count", "at risk")
_ROLE_OF_ARGUMENT = {"times": "time", "removals": "removed"}


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that say how to take the values."""

    threshold: float | None
    resolution: float | None
    decimal: str | None
    failure: Sequence[object]
    dayfirst: bool | None
    as_of: object
    doubt_points: bool


class Assembly:
    """The arrays ``lower``, ``time``, ``failures`` and ``withdrawn``, as `Samples` has them."""

    def __init__(self, assignment: Assignment, options: Options) -> None:
        self.assignment, self.chosen, self.options = assignment, assignment.chosen, options
        numeric = [
            spans.bare_numbers(own.cells) if own.is_durations or _has_marks(own) else own.cells
            for role, own in self.chosen.items()
            if role in _NUMERIC_ROLES and not own.is_dates
        ]
        self.mark = cells.decimal_mark(numeric, options.decimal, options.doubt_points)
        self.rows = np.arange(len(assignment.columns[0].cells))
        self.unit, self.entry = "", np.zeros(len(self.rows))
        self.modes: np.ndarray | None = None
        with self._placed():
            self._read_times()
            self._read_units()
            self._read_modes()
            self._read_ends()

    @contextmanager
    def _placed(self) -> Iterator[None]:
        """Restate a bad entry by its row and column."""
        try:
            yield
        except checks.BadEntry as error:
            roles = _ROLE_OF_ARGUMENT.get(error.name, error.name), "time", "upper", "end"
            column = next(self.chosen[role] for role in roles if role in self.chosen)
            where = cells.place(column.cells.index[self.rows[error.position]], column.name)
            raise InputError(f"{where} {error.problem}") from None

    def _spans(self, role: str, missing: float | None = None) -> np.ndarray:
        column = self.chosen[role]
        if column.is_durations:
            values, used = (
                np.full(len(self.rows), missing or 0.0),
                ~column.missing | (missing is None),
            )
            values[used], unit = spans.durations(column.cells[used], self.mark)
        else:
            values, unit = (
                cells.numbers(column.cells, self.mark, missing),
                headers.unit_of(column.name),
            )
        if unit and self.unit and unit != self.unit:
            raise InputError(
                f"Column {column.label} is in {unit}, but the times are in {self.unit}."
            )
        self.unit = self.unit or unit
        return values

    def _read_times(self) -> None:
        """Sets ``lower`` and ``time``, and ``running`` where the times alone show survival."""
        chosen, self.running = self.chosen, np.zeros(len(self.rows), bool)
        if "start" in chosen and chosen["start"].is_dates:
            ends = [chosen[role].cells for role in ("end", "last seen") if role in chosen]
            self.time, lacking, self.unit = spans.elapsed(
                chosen["start"].cells, ends, self.options.dayfirst, self.options.as_of
            )
            self.running = lacking & (self.assignment.status is None)
        elif "start" in chosen:
            self.time = self._spans("end") - self._spans("start")
        elif "time" in chosen and _has_marks(chosen["time"]) and self._allows_marks():
            marked = spans.marked_times(chosen["time"].cells, self.mark)
            self.entry, self.lower, upper = marked[0], marked[1], marked[2]
            self.running, self.unit = np.isinf(upper), headers.unit_of(chosen["time"].name)
            self.time = np.where(self.running, self.lower, upper)
            return
        elif "upper" in chosen or "lower" in chosen:
            self._read_bounds()
        else:
            self.time = self._spans("time")
        if not {"lower", "upper"} & set(chosen):
            self.lower = self.time
        if "entry" in chosen:
            self.entry = np.nan_to_num(self._spans("entry", 0.0), neginf=0)

    def _allows_marks(self) -> bool:
        """In a bare list, a mark may be a footnote."""
        return bool(self.chosen["time"].role) or "time" in self.assignment.given

    def _read_bounds(self) -> None:
        chosen = self.chosen
        if {"time", "lower", "upper"} <= set(chosen):
            raise InputError("Give time= with lower= or upper=, or those two, but not all three.")
        upper = self._spans("upper" if "upper" in chosen else "time", np.inf)
        first = "lower" if "lower" in chosen else "time" if "time" in chosen else None
        lower = np.full(len(upper), np.nan) if first is None else self._spans(first, np.nan)
        lower[lower == -np.inf] = np.nan
        if first is None:
            lower = self._since_last_inspection(upper)
        elif "upper" not in chosen:  # Beside a time, only the failures that were not seen have one.
            lower = np.where(np.isnan(lower), upper, lower)
        self.running = np.isinf(upper)
        problem = "the row has neither end of its interval."
        checks.refuse_first(self.running & ~np.isfinite(lower), lower, first or "upper", problem)
        self.lower = np.nan_to_num(lower, nan=0.0)
        self.time = np.where(self.running, self.lower, upper)

    def _since_last_inspection(self, upper: np.ndarray) -> np.ndarray:
        """A table of counts follows one set of units; otherwise each was looked at once."""
        event = self.chosen.get("event")
        once = (
            "count" in self.chosen or "censored" in self.chosen or not (event and is_counts(event))
        )
        if once and "removed" not in self.chosen:
            return np.zeros(len(upper))
        schedule = np.unique(np.r_[0, upper])
        return schedule[np.searchsorted(schedule, upper) - 1]

    def _counts(self, role: str, missing: float | None = None) -> np.ndarray:
        return (
            entries.counts(cells.numbers(self.chosen[role].cells, self.mark, missing), role) * 1.0
        )

    def _read_units(self) -> None:
        """Sets ``failures`` and ``withdrawn``."""
        chosen, event = self.chosen, self.chosen.get("event")
        censored, self.codes = chosen.get("censored"), np.where(self.running, CENSORED, FAILED)
        counted = [own for own in (event, censored) if own and is_counts(own)]
        many = any(own.known.max() > 1 for own in counted) or len(counted) == 2
        if "removed" in chosen and (clash := {"count", "censored"} & set(chosen)):
            raise InputError(
                f"Column {chosen['removed'].label} of removals and column "
                f"{chosen[clash.pop()].label} belong to different layouts. Skip one with ignore= "
                "(--ignore)."
            )
        beside = bool({"removed", "at risk"} & set(chosen)) and (not event or event.is_numbers)
        if not self.options.failure and (many or beside):
            self._read_counts()
            return
        self._read_codes()
        role = next((role for role in ("count", "removed") if role in chosen), None)
        units = np.ones(len(self.rows)) if role is None else self._counts(role)
        failed = self.codes != CENSORED
        if role == "removed":
            self.failures, self.withdrawn = failed * 1.0, units + ~failed * (units == 0)
        else:
            self.failures, self.withdrawn = units * failed, units * ~failed

    def _read_counts(self) -> None:
        chosen = self.chosen
        survivors = next((role for role in ("removed", "censored") if role in chosen), None)
        blank = 0.0 if survivors and "event" in chosen else None
        self.failures = self._counts("event", blank) if "event" in chosen else 1.0 * ~self.running
        self.withdrawn = self._counts(survivors, blank) if survivors else 0 * self.failures
        if "at risk" in chosen and not survivors:
            self.withdrawn = -np.diff(self._counts("at risk"), append=0) - self.failures
            problem = "fewer units are at risk than fail there and remain after."
            checks.refuse_first(self.withdrawn < 0, self._counts("at risk"), "at risk", problem)
        elif "count" in chosen:
            total = self._counts("count")
            if "event" not in chosen:
                self.failures = total - self.withdrawn
            elif not survivors:
                self.withdrawn = total - self.failures
            wrong = (self.failures + self.withdrawn != total) | (self.failures * self.withdrawn < 0)
            problem = (
                "that is not the row's failures and survivors together. Use ignore= (--ignore)."
            )
            checks.refuse_first(wrong, total, "count", problem)
        elif not survivors and not self.running.any() and "event" not in self.assignment.given:
            self.assignment.doubts.append(
                f"Column {chosen['event'].label} counts failures, and no column counts survivors, "
                f"so every unit is read as failed. If so, use {option('event', chosen['event'])}; "
                "if not, add a column of suspensions."
            )
        # A row without an upper end holds survivors, in whichever column they are counted.
        self.withdrawn = self.withdrawn + self.failures * self.running
        self.failures = self.failures * ~self.running

    def _read_codes(self) -> None:
        chosen, failure, doubts = self.chosen, self.options.failure, self.assignment.doubts
        if failure and not self.assignment.status:
            raise InputError("failure= needs a column of status; name it with event= (--event).")
        bounded, event = "upper" in chosen or "lower" in chosen, chosen.get("event")
        if event and bounded and 3 in event.flags and event.flags <= {0, 1, 2, 3} and not failure:
            # R's Surv keeps all but an interval's end in the first column.
            self.codes = cells.numbers(event.cells, self.mark).astype(int)
            self.time = np.where(self.codes == INTERVAL, self.time, self.lower)
            return
        read = [
            outcomes(chosen[role].cells, role == "censored", failure, doubts)
            for role in ("event", "censored")
            if role in chosen
        ]
        if not read:
            if "mode" in chosen and not bounded:
                self.codes[mode_labels(chosen["mode"].cells) == ""] = CENSORED
            return
        problem = "that contradicts the event column. Choose one with event= or censored=."
        checks.refuse_first(read[0] != read[-1], 1.0 - read[-1], "censored", problem)
        status = cast(Column, self.assignment.status)
        exact = (self.lower == self.time) & ~self.running
        # As lifelines has it, a flag beside two ends only marks the failures that were seen.
        redundant = "upper" in chosen and status.flags <= {0, 1}
        if redundant and ((read[0] == FAILED) == exact).all() and not (exact | self.running).all():
            return
        # As R has it, a failure that was seen needs no second time.
        seen = "upper" in chosen and self.running[read[0] == FAILED].all()
        problem = "this row is marked as failed, but its time says that it is still running."
        checks.refuse_first(
            self.running & (read[0] != CENSORED) & (not seen), self.time, "time", problem
        )
        self.codes = read[0]

    def _read_modes(self) -> None:
        failed = self.failures > 0
        if maybe := self.chosen.pop("maybe mode", None):
            labels = mode_labels(maybe.cells)
            shared = set(labels[failed]) & set(labels[~failed]) - {""}
            if not shared and (labels[failed] != "").any():
                self.chosen["mode"] = maybe
            elif "fail" in maybe.key or "cause" in maybe.key:
                self.assignment.doubt(
                    maybe,
                    f"Column {maybe.label} is only kept as a covariate, as censored rows have the "
                    f"same labels. Settle it with {option('mode', maybe)} or "
                    f"{option('ignore', maybe)}.",
                )
        if not (column := self.chosen.get("mode")):
            return
        labels = mode_labels(column.cells)
        spoken = np.array(
            [mentions_survival(cell) for cell in column.cells[failed & (labels == "")]]
        )
        if spoken.any():
            row = column.cells.index[failed & (labels == "")][spoken.argmax()]
            raise InputError(f"{cells.place(row, column.name)} says censored, but the unit failed.")
        self.modes = np.where(failed, np.where(labels == "", "unknown", labels), "")

    def _read_ends(self) -> None:
        self.lower = np.where(self.codes == LEFT, 0.0, self.lower)
        problem = "an interval needs two ends. Give them with lower= and upper=."
        lone = (self.codes == INTERVAL) & (self.lower == self.time)
        checks.refuse_first(lone, self.time, "time", problem)
        if "lower" in self.chosen:
            entries.ages(self.lower, "lower")
        problem = "that is after the interval's upper end."
        checks.refuse_first(self.lower > self.time, self.lower, "lower", problem)
        rounded = (self.time == 0) & (self.failures > 0) & (self.options.resolution is not None)
        entries.times(np.where(rounded, 1, self.time))

    def life_data(self, details: Details) -> LifeData:
        """The data, with a row for each row; two groups come one after the other."""
        details = replace(details, modes=self.modes, unit=self.unit)
        with self._placed():
            if "accelerated" not in self.chosen:
                return self._group(details)
            column, groups = self.chosen["accelerated"], []
            raised = outcomes(column.cells, False, (), []) == FAILED
            for self.rows in (np.flatnonzero(~raised), np.flatnonzero(raised)):
                groups.append(self._group(details))
            both = LifeData.two_groups(*groups)
        joined = replace(details_of(both), source=details.source, roles=details.roles)
        return from_samples(samples_of(both), both.plan, joined)

    def _group(self, details: Details) -> LifeData:
        lower, time, failures, withdrawn, entry = (
            own[self.rows]
            for own in (self.lower, self.time, self.failures, self.withdrawn, self.entry)
        )
        threshold, resolution = self.options.threshold, self.options.resolution
        details = details.of_rows(self.rows)
        single = (failures == 1).all() and (lower == time).all() and not entry.any()
        flagged = self.assignment.status and "removed" not in self.chosen
        schemed = single and len(time) and not (flagged or "count" in self.chosen or resolution)
        if schemed and (threshold is None or "removed" in self.chosen):
            plan = (
                Progressive(withdrawn)
                if threshold is None
                else AdaptiveProgressive(withdrawn, threshold)
            )
            return from_samples(samples_of(LifeData(time, plan, removed=withdrawn)), plan, details)
        if threshold is not None:
            raise InputError(
                "threshold= (--threshold) needs a progressive sample: exact times, and removed."
            )
        if resolution:
            source, survives = np.nonzero(np.c_[(failures > 0) | (withdrawn == 0), withdrawn > 0])
            self.rows, details = self.rows[source], details.of_rows(source)
            lower, time, entry = lower[source], time[source], entry[source]
            failures, withdrawn = failures[source] * (1 - survives), withdrawn[source] * survives
            half = resolution / 2 * ((lower == time) & (failures > 0))
            lower, time = np.maximum(lower - half, 0), time + half
            if details.modes is not None:
                details = replace(details, modes=np.where(failures > 0, details.modes, ""))
        rows = checked_rows(lower, time, failures, withdrawn, entry)
        return from_samples(rows, ObservedCensoring(rows), details)


def _has_marks(column: Column) -> bool:
    return any(map(spans.is_marked, column.distinct))
