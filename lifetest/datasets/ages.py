"""Reads each row's ages from the columns that hold times, dates or the ends of intervals."""

import numpy as np

from lifetest.datasets import cells, spans
from lifetest.datasets.column import Column, option
from lifetest.datasets.lives import Lives
from lifetest.datasets.options import EXACT
from lifetest.datasets.record import Reading
from lifetest.datasets.roles.vocabulary import role_of
from lifetest.errors import InputError
from lifetest.findings import Code, caution
from lifetest.support import checks

_NUMERIC_ROLES = ("time", "lower", "upper", "entry", "start", "end", "removed", "count", "at risk")
# A smaller number is no day of a spreadsheet's calendar, but a reading of a clock.
_FIRST_DAY = 10_000


def decimal_mark_of(reading: Reading, doubt_points: bool) -> str:
    """Return the decimal mark of the columns that hold numbers."""
    columns = [
        spans.bare_numbers(column.cells)
        if column.is_durations or column.has_marks
        else column.cells
        for role, column in reading.chosen.items()
        if role in _NUMERIC_ROLES and not column.is_dates
    ]
    return cells.decimal_mark(columns, reading.options.decimal, doubt_points)


def read_ages(reading: Reading) -> Lives:
    """Return the rows' ages, with one unit in each. An upper end alone is taken as the time."""
    chosen = reading.chosen
    if reading.has("start"):
        lives = _between_dates(reading) if chosen["start"].is_dates else _between_readings(reading)
    elif reading.has("time") and _takes_marks(reading, chosen["time"]):
        lives = _read_marked_times(reading, chosen["time"])
    elif reading.has("lower", "upper"):
        lives = _read_intervals(reading)
    else:
        lives = Lives.of_times(_lengths(reading, "time"))
    if reading.has("entry"):
        entry = np.nan_to_num(_lengths(reading, "entry", missing=0.0), neginf=0)
        lives.entry = np.where(entry != 0, entry, lives.entry)
    lives.unit = _common_unit(reading, lives.unit)
    _question_idle_arguments(reading)
    return lives


def _question_idle_arguments(reading: Reading) -> None:
    """Say if an argument about times has nothing to act on."""
    if reading.options.as_of is not None and not reading.has("start"):
        message = (
            "as_of= is not used, since the ages do not come from two dates. Name those with "
            "start= and end=, or leave it out."
        )
        reading.findings.append(caution(Code.UNUSED_ARGUMENT, message))
    if reading.has("start") and reading.has("time"):
        del reading.chosen["time"]
        message = "time= is not used, since start= and end= give the ages. Leave out one or other."
        reading.findings.append(caution(Code.UNUSED_ARGUMENT, message))


def _lengths(reading: Reading, role: str, missing: float | None = None) -> np.ndarray:
    """Return a column's numbers or durations. A gap is an error, unless it stands for a value."""
    column = reading.chosen[role]
    if not column.is_durations:
        return cells.numbers(column.cells, reading.decimal, missing)
    lengths = np.full(len(column.cells), missing or 0.0)
    filled = ~column.missing | (missing is None)
    lengths[filled] = spans.durations(column.cells[filled], reading.decimal)[0]
    return lengths


def _common_unit(reading: Reading, unit: str) -> str:
    """Return the unit of the columns that hold times, refusing two that differ."""
    for role in ("start", "end", "upper", "time", "lower", "entry"):
        column = reading.chosen.get(role)
        if column is None or column.is_dates or (role == "time" and reading.has("start")):
            continue
        stated = column.unit
        if column.is_durations:
            stated = spans.durations(column.cells[~column.missing], reading.decimal)[1]
        if stated and unit and stated != unit:
            raise InputError(f"Column {column.label} is in {stated}, but the times are in {unit}.")
        unit = unit or stated
    return unit


def _between_dates(reading: Reading) -> Lives:
    """Return each unit's age as the time from its start date to its end date."""
    chosen = reading.chosen
    ends = [chosen[role].cells for role in ("end", "last seen") if role in chosen]
    options = reading.options
    elapsed = spans.elapsed(chosen["start"].cells, ends, options.dayfirst, options.as_of)
    lives = Lives.of_times(elapsed.time, chosen["end"].missing & (reading.status is None))
    if elapsed.shares_last_date.any() and not reading.status and not lives.running.any():
        _doubt_last_date(reading, int(elapsed.shares_last_date.argmax()))
    lives.unit = elapsed.unit
    lives.past_records = elapsed.past_records
    return lives


def _doubt_last_date(reading: Reading, row: int) -> None:
    """Warn that the end date in a row may be a placeholder for units that still run."""
    end = reading.chosen["end"]
    if "end" not in reading.given and not reading.has("mode"):
        reading.doubt(
            Code.ALL_FAILED,
            end,
            f"Every unit is read as failed, though the date {end.cells.iloc[row]} in {end.label} "
            f"may stand for units that still run. If they failed, use {option('end', end)}. If "
            "not, empty those cells and give the date of the records with as_of= (--as-of).",
        )


def _between_readings(reading: Reading) -> Lives:
    """Return each unit's age as the difference of two meter readings or spreadsheet day numbers."""
    start_column = reading.chosen["start"]
    end_column = reading.chosen["end"]
    as_of = reading.options.as_of
    start = _lengths(reading, "start")
    if end_column.missing.any() and as_of is None:
        raise spans.lacking_end(end_column.cells, end_column.missing)
    end = _lengths(reading, "end", missing=np.nan)
    is_a_date = as_of is not None and not cells.is_numeric(as_of)
    are_days = _common_unit(reading, "") in ("", "days") and start.min() >= _FIRST_DAY
    if is_a_date and not are_days and end_column.missing.any():
        raise InputError(
            f"Column {start_column.label} holds no dates, so give as_of= (--as-of) as a number on "
            "its scale."
        )
    if as_of is None or (is_a_date and not are_days):
        return Lives.of_times(end - start)
    end_of_records = spans.day_number(as_of, reading.options.dayfirst)
    past_records = end >= end_of_records + 1 if is_a_date else end > end_of_records
    cut_end = np.where(past_records, np.maximum(end_of_records, start), end)
    end = np.where(end_column.missing, end_of_records, cut_end)
    lives = Lives.of_times(end - start, end_column.missing & (reading.status is None))
    lives.unit = "days" if is_a_date else ""
    lives.past_records = past_records
    return lives


def _takes_marks(reading: Reading, time: Column) -> bool:
    """Whether marks of censoring are read. In a bare list, only the usual ones for a survivor."""
    marks = {str(cell)[-1] for cell in time.distinct if spans.is_marked(cell)}
    is_named = role_of(time.name) or "time" in reading.given
    if not marks or not (is_named or marks in ({"+"}, {"*"})):
        return False
    if "*" in marks:
        reading.notes.append("* marks a survivor")
    return True


def _read_marked_times(reading: Reading, time: Column) -> Lives:
    """Read times with marks of censoring, as R prints them."""
    texts = [str(cell) for cell in time.distinct]
    half_open = [text for text in texts if text.startswith("(") and text.endswith("]")]
    # R prints late entry as (1,6], and a survivor as (1,6+]; without one, it may be an interval.
    has_survivor = any(text.replace(" ", "").endswith("+]") for text in half_open)
    timing = reading.options.timing
    is_late_entry = has_survivor or (bool(half_open) and timing == EXACT)
    if half_open and not has_survivor and timing is None:
        reading.doubt(
            Code.TIMING,
            time,
            f"In column {time.label}, {half_open[0]} is read as a failure between the two times. "
            'If so, use timing="readouts" (--timing). R prints an entry at the first and a '
            'failure at the second in the same way; for that, use timing="exact".',
        )
    marked = spans.marked_times(time.cells, reading.decimal, is_late_entry)
    entry, lower, upper = (np.asarray(ages) for ages in marked)
    running = np.isinf(upper)
    lives = Lives.of_times(np.where(running, lower, upper), running)
    lives.entry = entry
    lives.lower = lower
    return lives


def _read_intervals(reading: Reading) -> Lives:
    """Read interval-censored times. A time column may serve as the lower or the upper end."""
    if all(map(reading.has, ("time", "lower", "upper"))):
        raise InputError("Give time= with lower= or upper=, or those two, but not all three.")
    if not reading.has("upper", "time"):
        raise InputError("lower= needs the other end of each interval; name it with upper=.")
    upper = _lengths(reading, "upper" if reading.has("upper") else "time", missing=np.inf)
    running = np.isinf(upper)
    problem = "the row has neither end of its interval."
    if not reading.has("lower", "time"):
        checks.refuse_first(running, upper * np.nan, "upper", problem)
        return Lives.of_times(upper)
    first_role = "lower" if reading.has("lower") else "time"
    lower = _lengths(reading, first_role, missing=np.nan)
    lower[lower == -np.inf] = np.nan
    if not reading.has("upper"):  # Beside a time, only the failures that were not seen have one.
        lower = np.where(np.isnan(lower), upper, lower)
    checks.refuse_first(running & ~np.isfinite(lower), lower, first_role, problem)
    lower = np.nan_to_num(lower, nan=0.0)
    lives = Lives.of_times(np.where(running, lower, upper), running)
    lives.lower = lower
    return lives
