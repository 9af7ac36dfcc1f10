"""Decides what each column of a table holds, from its name and its values together."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lifetest.datasets import headers
from lifetest.datasets.cells import word
from lifetest.datasets.evidence import Column, listed, option
from lifetest.datasets.status import (
    CENSORED,
    FAILED,
    flag,
    legend,
    meaning,
    mentions_survival,
    mode_labels,
)
from lifetest.errors import InputError

_SPANS = {"time", "lower", "upper", "entry", "start", "end"}
_STATUS = {"event", "censored"}
# Under a name such as "Number", different values all above this are labels or lives.
_LARGE = 100


class Assignment:
    """The column of each role. A doubtful reading is refused, or else kept among ``doubts``."""

    def __init__(
        self, columns: Sequence[Column], given: Mapping[str, object], ignore: Sequence[object]
    ) -> None:
        self.columns, self.given = columns, set(given)
        self.chosen = {role: find_column(columns, name, role) for role, name in given.items()}
        if len(set(self.chosen.values())) < len(given):
            raise InputError("One column is given for two roles; give each its own.")
        # Columns that need no more thought: the user has spoken, or a doubt names them.
        self.settled = {find_column(columns, name, "ignore") for name in ignore}
        self.doubts: list[str] = []
        self._choose_spans()
        self._choose_status()
        self._choose_time()
        self._choose_entry()
        self._choose_counts()
        self._choose_mode()

    @property
    def free(self) -> list[Column]:
        """The columns that are still without a role."""
        taken = {*self.chosen.values(), *self.settled}
        return [own for own in self.columns if own not in taken and (own.name or own.distinct)]

    @property
    def status(self) -> Column | None:
        return self.chosen.get("event") or self.chosen.get("censored")

    def doubt(self, column: Column, words: str) -> None:
        self.settled.add(column)
        self.doubts.append(words)

    def _named(self, role: str, test: Callable[[Column], object] = bool) -> list[Column]:
        return [own for own in self.free if own.role == role and test(own)]

    def _only(self, role: str, found: Sequence[Column]) -> Column | None:
        if len(found) > 1:
            raise InputError(
                f"Two or more columns could be the {role}: {listed(found)}. "
                f"Choose one with {role}= (--{role})."
            )
        return found[0] if found else None

    def _take(self, role: str, found: Sequence[Column]) -> None:
        if role not in self.chosen and (column := self._only(role, found)):
            self.chosen[role] = column

    def _choose_spans(self) -> None:
        """Lives that two columns give together: two dates, or the ends of an interval."""
        chosen, plain = self.chosen, bool("time" in self.chosen or self._named("time", _has_times))
        if {"start", "end"} & set(chosen) or not (plain or _SPANS & set(chosen)):
            self._choose_dates()
        if {"start", "end"} & set(chosen):
            return
        ends = {}
        for role, other in (("lower", "start"), ("upper", "end")):
            named = self._named(role, _has_bounds) or self._named(other, _has_bounds)
            ends[role] = chosen.get(role) or (named[0] if len(named) == 1 else None)
        lower, upper = ends["lower"], ends["upper"]
        if lower and not upper and lower.key == "l":
            upper = next((own for own in self.free if own.key == "r" and _has_bounds(own)), None)
        if upper and not lower and upper.key == "time2":
            lower = self._only("time", self._named("time"))
            plain = "time" in chosen
        if {"lower", "upper"} & self.given:
            chosen |= {role: own for role, own in ends.items() if own and "time" not in chosen}
        elif lower and upper and not plain and "entry" not in chosen:
            self._choose_pair(lower, upper)

    def _choose_dates(self) -> None:
        chosen, dates = self.chosen, [own for own in self.free if own.is_dates]
        if not {"start", "end"} & set(chosen):
            if len(dates) < 2 or any(_sounds_like_life(own) for own in self.free):
                dates = []
            dated = re.compile("date|install|commission|service").search
            self._take("start", self._named("start", lambda own: own in dates))
            if not dates and self._named("end", _has_bounds):  # A spreadsheet's day numbers.
                self._take("start", self._named("start", lambda c: c.is_numbers and dated(c.key)))
            if len(dates) == 2 and "start" not in chosen:
                chosen["start"] = next(own for own in dates if own.role != "end" or own is dates[1])
            if not dates and "start" not in chosen:
                return
        ends = [own for own in self.free if own.is_dates] or self._named("end", _has_bounds)
        failing = [own for own in ends if "fail" in own.key and own.missing.any()]
        if "end" not in chosen and len(ends) == 2 and len(failing) == 1:
            chosen["end"] = failing[0]
            chosen["last seen"] = next(own for own in ends if own is not failing[0])
        for role in ("end", "start"):
            ends = [own for own in ends if own in self.free]
            self._take(role, [own for own in ends if own.role == role] or ends)
        if not {"start", "end"} <= set(chosen):
            raise InputError(
                "Give both start= and end= (--start, --end): life is the time between."
            )

    def _choose_pair(self, first: Column, last: Column) -> None:
        """Two numbers in a row bound a failure, or give an entry and an exit."""
        named = [*self._named("event"), *self._named("censored")]
        status = self.status or next(iter(named), None)
        status = status or next((own for own in self.free if _speaks_of_status(own)), None)
        flagged = status is not None and not is_counts(status) and not status.flags & {2, 3}
        edges = np.isin(first.known, np.r_[0, last.known]).all()
        inspected = not np.isfinite(first.values + last.values).all()
        inspected |= bool((first.values == last.values).any())
        counted = self._named("count") or "count" in self.chosen or status and not flagged
        if first.role == "lower" or last.role == "upper" or inspected or (edges and counted):
            roles = "lower", "upper"
        elif flagged and last.key in ("stop", "tstop", "stoptime", "time2"):
            roles = "entry", "time"
        elif not flagged and (counted or (edges and first.known.any())):
            roles = "lower", "upper"
        else:
            raise InputError(
                f"Columns {first.label} and {last.label} can be read in three ways. If each "
                f"failure came between them, use {option('lower', first)} and "
                f"{option('upper', last)}. If they are the ages from and to which a unit was "
                "watched, use entry= and time=. If life is their difference, use start= and end=."
            )
        self.chosen |= dict(zip(roles, (first, last), strict=True))

    def _choose_status(self) -> None:
        chosen, keys = self.chosen, {own.key for own in self.columns}
        if {"x", "r", "d"} <= keys and not self.given:  # surpyval's life table.
            chosen |= {
                r: own for r, k in (("at risk", "r"), ("event", "d")) for own in self._keyed(k)
            }
        self._take("removed", self._named("removed", _could_count))
        if not _STATUS & self.given:
            for role in _STATUS:
                named = self._named(role, lambda own: not own.is_dates)
                self._take(role, [own for own in named if _could_be_status(own)] or named)
        if not self.status and "removed" not in chosen:
            # The letters of lifelines and of surpyval.
            if keys & {"t", "time", "duration"}:
                self._take("event", [own for own in self._keyed("e") if own.flags <= {0, 1}])
            if keys & {"x", "xl"}:
                self._take("censored", [c for c in self._keyed("c") if c.flags <= {-1, 0, 1, 2}])
        if not self.status and "removed" not in chosen and "mode" not in chosen:
            self._take("event", [own for own in self.free if _speaks_of_status(own)])
        if (own := chosen.get("censored")) and "censored" not in self.given:
            plain = own.is_numbers and own.flags <= {0, 1} and not legend(own.name)
            if own.key in headers.TWO_WAY and plain and "event" not in chosen:
                self.doubts.append(
                    f"In column {own.label}, 1 is read as censored, but in many data sets it marks "
                    f"a failure. Settle it with {option('censored', own)} or "
                    f"{option('event', own)}."
                )

    def _keyed(self, key: str) -> list[Column]:
        return [own for own in self.free if own.key == key and own.name.lower() == key]

    def _choose_time(self) -> None:
        chosen = self.chosen
        if {"time", "upper", "start"} & set(chosen):
            if "time" in chosen:
                self._choose_lower()
            return
        able = [own for own in self.free if own.is_times]
        plain = self._named("time", _has_times) or self._named("time", lambda c: not c.is_dates)
        timelike = [own for own in able if _sounds_like_life(own)]
        if "entry" in chosen or self._named("entry") or self._named("lower"):
            timelike += [own for own in able if own.role == "end"]
        if any(own.key in ("t", "x", "exit") for own in timelike) and self.status:
            timelike = [own for own in timelike if own.key != "age"]
        unknown = [own for own in self.free if not own.role]
        numeric = [own for own in unknown if own.is_times] or unknown
        likely = [own for own in numeric if not _is_other_than_life(own)]
        cycles = [own for own in able if own.key == "n" and np.median(np.r_[0, own.known]) > _LARGE]
        found = plain or timelike or (likely + cycles) or (numeric * (len(self.free) == 1))
        found = found or [own for own in numeric if headers.is_condition(own.name)]
        found = found or [own for own in numeric if not own.is_serial and own.is_times]
        if not found or (len(found) > 1 and not plain and not timelike):
            raise InputError(
                f"Cannot tell which column holds the times; the columns are {listed(self.columns)}."
                " Name it with time= (--time), or two dates with start= and end=."
            )
        self._take("time", found)
        time = chosen["time"]
        self._choose_lower()
        rivals = timelike if plain else likely if time.key == "age" else []
        for own in rivals:
            varied = len(own.distinct) > len(time.distinct) / 2 and not own.role
            if own in self.free and varied and not is_related(own, time):
                self.doubt(
                    own,
                    f"The times are taken from {time.label}, but {own.label} may measure life too. "
                    f"Settle it with {option('time', time)} or {option('time', own)}.",
                )

    def _choose_lower(self) -> None:
        time = self.chosen["time"]
        named = self._named("lower", lambda c: _has_bounds(c) and c.key not in headers.LOOSE)
        if not self._named("upper") and "upper" not in self.chosen:
            self._take("lower", [own for own in named if own.is_below(time) > 0.5])
        if "inspect" in time.key and "lower" not in self.chosen and "time" not in self.given:
            event = self.chosen.get("event")
            if "removed" in self.chosen and event and is_counts(event):
                self.chosen["upper"] = self.chosen.pop("time")
            else:
                self.doubts.append(
                    f"Failures are read as happening just at {time.label}. If they were only found "
                    f"then, use {option('upper', time)}; if not, {option('time', time)}."
                )

    def _choose_entry(self) -> None:
        last = self.chosen.get("time") or self.chosen.get("upper")
        named = self._named("entry", lambda own: own.is_numbers and not own.is_dates)
        if last:
            self._take("entry", [c for c in named if c.is_below(last) > 0.5 and not c.is_serial])
        if (own := self.chosen.get("entry")) and "entry" not in self.given and own.missing.any():
            self.doubts.append(
                f"Units with nothing in {own.label} are read as watched from new. Fill in their "
                f"ages, or confirm it with {option('entry', own)}."
            )

    def _choose_counts(self) -> None:
        self._take("accelerated", self._named("accelerated"))
        if (event := self.chosen.get("event")) and not {"removed", "censored"} & set(self.chosen):
            at_risk = self._named("at risk", lambda own: own.is_whole)
            self._take("at risk", at_risk * (is_counts(event) or event.key == "nevent"))
        if "count" in self.chosen:
            return
        named = self._named("count", _could_count)
        weights = [c for c in self.free if c.key == "weight" and c.is_whole and 1 in c.flags]
        self._take("count", [c for c in named if c.key not in headers.LOOSE] or named or weights)
        if not (own := self.chosen.get("count")) or own.key not in {*headers.LOOSE, "weight"}:
            return
        values, question = own.known, f"Use {option('count', own)} or {option('ignore', own)}."
        different = len(values) > 2 and len(set(values)) == len(values)
        rising = different and (np.diff(values) > 0).all()
        if different and (values.min() > _LARGE or (own.is_serial and rising)):
            raise InputError(
                f"Column {own.label} could be a count of units, a serial number or a life. "
                f"{question}"
            )
        if rising or own.is_serial or own.key == "weight" or (different and min(values) > 20):
            self.doubts.append(f"Column {own.label} is read as a count of units. {question}")

    def _choose_mode(self) -> None:
        chosen, status = self.chosen, self.status
        if status and "mode" not in chosen and not _STATUS & self.given and _lists_modes(status):
            chosen["mode"] = chosen.pop("event" if "event" in chosen else "censored")
            self._doubt_modes(status)
        if "mode" in chosen:
            return
        named = self._named(
            "mode", lambda own: own.distinct and (own.is_whole or not own.is_numbers)
        )
        if self.status or "removed" in chosen or "upper" in chosen:
            if named:  # Whether it fits the status is seen once that is read.
                chosen["maybe mode"] = named[0]
            return
        self._take("mode", [own for own in named if not own.key.startswith("subset")])
        self._take("mode", [own for own in self.free if _lists_modes(own)])
        if not (own := chosen.get("mode")):
            return
        labels = mode_labels(own.cells)
        if own.role != "mode":
            self._doubt_modes(own)
        elif own.missing.any() or any(meaning(x) == CENSORED for x in np.unique(labels)):
            self.doubts.append(
                f"Rows with no mode in {own.label} are read as censored, and all others as failed. "
                f"Confirm it with {option('mode', own)}, or use {option('ignore', own)}."
            )

    def _doubt_modes(self, column: Column) -> None:
        modes = ", ".join(repr(str(own)) for own in np.unique(mode_labels(column.cells)) if own)
        self.doubts.append(
            f"In column {column.label}, these are read as modes of failure: {modes}. Confirm it "
            f"with {option('mode', column)}, or use {option('event', column)} with failure=."
        )


def is_counts(column: Column) -> bool:
    """Whether a column of status holds numbers of units, and not a code for each row."""
    plural = column.key in headers.FAILURE_COUNTS | headers.SURVIVOR_COUNTS
    participle = column.key in ("failed", "suspended", "survived", "survivors", "notfailed", "d")
    many = column.is_whole and column.known.max() > 1
    return column.is_whole and (plural or (many and participle and column.flags != {1, 2}))


def is_related(column: Column, time: Column) -> bool:
    """Whether a column is the time in another unit."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = column.values / time.values
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) > 1 and bool(np.ptp(ratios) <= 0.02 * abs(ratios.mean()))


def _has_times(column: Column) -> bool:
    return column.is_times


def _has_bounds(column: Column) -> bool:
    return (column.is_numbers and not column.is_dates) or not column.distinct


def _could_count(column: Column) -> bool:
    """A plain name is enough, and then a bad cell is reported; a loose one needs whole numbers."""
    if column.is_dates:
        return False
    return column.key not in headers.LOOSE or column.is_whole or not column.distinct


def _could_be_status(column: Column) -> bool:
    return column.flags <= {0, 1} or None not in column.meanings


def _sounds_like_life(column: Column) -> bool:
    sounds = column.role == "maybe time" or (not column.role and headers.is_timelike(column.name))
    return sounds and column.is_times and not (len(column.cells) > 2 and column.flags <= {0, 1})


def _is_other_than_life(column: Column) -> bool:
    named = headers.is_label(column.name) or headers.is_condition(column.name)
    return named or (column.is_serial and column.known.min() <= 1) or column.flags <= {0, 1}


def _speaks_of_status(column: Column) -> bool:
    """Whether the words in a column leave no doubt that it is the status."""
    if None in column.meanings or column.role == "mode" or not column.distinct:
        return False
    firm = {meaning(cell, mild=False) for cell in column.distinct}
    if column.key in headers.RESULTS:
        return True
    spelt = any(mentions_survival(cell) for cell in column.distinct)
    return None not in firm and (spelt or (FAILED in firm and len(firm) > 1))


def _lists_modes(column: Column) -> bool:
    """Whether a column has a plain word for survival, and names for all other rows."""
    cells = column.distinct
    survival = [c for c in cells if len(str(c)) > 5 and meaning(c, mild=False) == CENSORED]
    names = [cell for cell in cells if meaning(cell) is None and flag(cell) is None]
    whole = not column.missing.any() and FAILED not in column.meanings
    return bool(survival and names and whole and CENSORED in column.meanings)


def find_column(columns: Sequence[Column], name: object, argument: str) -> Column:
    """The column that a user names, or gives by its position from 1."""
    for same in (lambda own: own == str(name), lambda own: word(own) == word(name).strip()):
        matches = [own for own in columns if same(own.name)]
        if len(matches) > 1:
            raise InputError(
                f"Several columns are named {name!r}; give {argument}= a position, from 1."
            )
        if matches:
            return matches[0]
    if placed := [own for own in columns if str(own.position + 1) == str(name)]:
        return placed[0]
    raise InputError(f"{argument} is {name!r}, but the columns are {listed(columns)}.")
