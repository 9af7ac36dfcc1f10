"""Columns without a role. None that looks as if it had one is passed over in silence."""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from lifetest.datasets import headers
from lifetest.datasets.cells import decimal_mark, numbers
from lifetest.datasets.columns import Assignment
from lifetest.datasets.evidence import Column, option
from lifetest.datasets.looks import is_related
from lifetest.datasets.status import CENSORED, FAILED, LEFT, meaning, mentions_survival, mode_labels
from lifetest.errors import InputError
from lifetest.findings import Code, Finding, caution

_STEMS = {
    "removed": ("remov", "withdr"),
    "event": ("status", "event"),
    "censored": ("censor", "suspen"),
}
_STATUS = ("event", "censored")
_MISSPELT = {
    "removed": ("removed", "removals", "withdrawn"),
    "event": ("event", "status", "failed", "failure", "observed", "outcome"),
    "censored": ("censored", "suspended"),
    "count": ("count", "frequency", "quantity", "number"),
}
# Two columns that keep their order with less than this chance do so for a reason.
_BY_CHANCE, _FEW_ROWS = 0.01, 12
_EARLIER = re.compile(r"entry|enter|start|begin|prev|prior|last|since|initial|trunc|install|lower")
_REMARKS = re.compile(r"note|remark|comment|bemerk")
_WEIGHTS = re.compile(r"(case|freq|sampl(e|ing)|ip)?(wt|wgt|weight)s?")
_COUNTING = re.compile(r"count(?!r)|qty|quantit|freq$|numberof|^num|howmany|multiplic|^wt$|^w$")


def check_leftovers(assignment: Assignment, time: np.ndarray, failed: np.ndarray) -> list[Finding]:
    """Refuse a reading that cannot be right, and return the doubts about one that may not be."""
    doubts = []
    for column in assignment.free:
        if re.search(r"leftcens|righttrunc|^tr$", column.key) and np.any(column.known):
            raise InputError(
                f"Column {column.label} seems to mark left censoring or right truncation. Give "
                "left-censored rows with lower= and upper= (--lower, --upper); lifetest has no "
                f"right truncation. If it is neither, use {option('ignore', column)}."
            )
        if role := _must_have_role(column, assignment):
            use = (
                f"Use {option(role, column)}, another of removed=, event=, censored= and mode=, or"
            )
            raise InputError(
                f"Column {column.label} is not recognised, but may be the {role} column, and "
                "passing over it would change the result. "
                f"{_as_status(column) if role in _STATUS else use} {option('ignore', column)}."
            )
        if found := _may_have_role(column, assignment, time, failed):
            looks, roles = found
            options = ", ".join(option(role, column) for role in roles)
            remedy = _as_status(column) if roles == ["event"] else f"Settle it with {options} or"
            if roles == ["count"] and not column.is_whole:
                remedy = (
                    f"A count must be whole: round it and use {options}. "
                    "For a body weight or the like, use"
                )
            message = (
                f"Column {column.label} looks like {looks}, but is only kept as a covariate. "
                f"{remedy} {option('ignore', column)}."
            )
            assignment.settled.add(column)
            doubts.append(caution(Code.COLUMN_WITHOUT_ROLE, message, column=column.name))
    return doubts


def _as_status(column: Column) -> str:
    """The ways to read a column as the status, up to the last alternative."""
    event, censored = option("event", column), option("censored", column)
    if column.flags <= {0, 1}:
        return f"If 1 or yes marks a failure, use {event}; if a survivor, {censored}; if neither,"
    if None not in column.meanings:
        return f"If it is the status, use {event}; if not,"
    return f"If it is the status, use {event} and name its failures with failure=; if not,"


def _lacks_status(assignment: Assignment) -> bool:
    return not {"removed", "mode", "upper", *_STATUS} & set(assignment.chosen)


def _must_have_role(column: Column, assignment: Assignment) -> str | None:
    chosen, key = assignment.chosen, column.key
    if column.role or column.is_dates or not column.distinct:
        return None
    missing = list(_STEMS) * _lacks_status(assignment)
    missing += ["count"] * ("count" not in chosen and "removed" not in chosen and column.is_whole)
    for role in missing:
        close = difflib.get_close_matches(key, _MISSPELT[role], 1, 0.75)
        close *= not (headers.is_label(column.name) or headers.is_condition(column.name))
        if (close and key != "country") or any(stem in key for stem in _STEMS.get(role, ())):
            return role
    if not _lacks_status(assignment) or headers.is_condition(column.name):
        return None
    if column.flags <= {0, 1} and (0 in column.flags or column.missing.any()):
        return None if column.is_serial else "event"
    if column.is_whole and 0 in column.flags and not column.is_serial:
        return None if _is_earlier(column, chosen.get("time")) else "removed"
    return None


def _may_have_role(
    column: Column, assignment: Assignment, time: np.ndarray, failed: np.ndarray
) -> tuple[str, Sequence[str]] | None:
    """What a column looks like, and the roles that it might have."""
    chosen = assignment.chosen
    if _hints_at_status(column, _lacks_status(assignment), time, failed) or _hints_at_sides(
        column, assignment
    ):
        return "a status", ["event"]
    if "mode" not in chosen and _hints_at_modes(column, failed):
        return "a mode of failure", ["mode"]
    if not {"count", "removed"} & set(chosen) and _hints_at_counts(column, time, failed):
        return "a count of units", ["count"]
    last = chosen.get("time") or chosen.get("upper")
    if "entry" not in chosen and (_is_earlier(column, last) or column.role == "entry"):
        return "an earlier time", ["entry", *["lower"] * ("lower" not in chosen)]
    if "upper" not in chosen and last and _is_later(column, last):
        return "the end of an interval", ["upper"]
    return None


def _hints_at_status(column: Column, lacking: bool, time: np.ndarray, failed: np.ndarray) -> bool:
    if column.is_numbers or not lacking:
        if column.is_numbers and not lacking or CENSORED not in column.meanings:
            return lacking and _marks_the_end(column, time)
        if None in column.meanings and all(
            len(str(c)) < 3 for c in column.distinct if meaning(c) is not None
        ):
            return False  # Among other labels, C and F are labels too.
        if headers.is_condition(column.name) and all(len(str(c)) == 1 for c in column.distinct):
            return False
        said = column.cells.map({c: meaning(c, mild=False) for c in column.cells.unique()})
        spelt = FAILED in column.meanings or any(map(mentions_survival, column.distinct))
        return spelt and bool(((said == CENSORED).to_numpy() & failed).any())
    firm = [c for c in column.distinct if len(str(c)) > 5 and meaning(c, mild=False) == CENSORED]
    both = {CENSORED, FAILED} == column.meanings
    ticks = set(column.distinct) <= {"x", "X", "+"} and column.cells.nunique() == 2
    spoken = bool(firm) or any(map(mentions_survival, column.distinct))
    # One word of status among others that are not known, as with "Pass" and "Leak".
    mild = not _REMARKS.search(column.key)
    partly = column.meanings != {None} and any(
        len(str(cell)) > 1 and meaning(cell, mild) is not None for cell in column.distinct
    )
    named = column.key in headers.RESULTS - {"condition"} or column.role == "mode"
    mixed = (partly or named) and column.cells.nunique() > 1 or named and not column.distinct
    return both or ticks or spoken or mixed or _marks_the_end(column, time)


def _hints_at_sides(column: Column, assignment: Assignment) -> bool:
    """Whether "left" and "right" stand beside two ends that are equal, and so say nothing."""
    ends = [assignment.chosen.get(role) for role in ("lower", "upper")]
    if assignment.status or not (ends[0] and ends[1]) or column.meanings != {LEFT, CENSORED}:
        return False
    return bool((ends[0].values == ends[1].values).all())


def _marks_the_end(column: Column, time: np.ndarray) -> bool:
    """Whether one of a few codes marks just the units that share the last time."""
    last = time == time.max()
    if not 1 < last.sum() < len(time) or column.cells.nunique() > 6:
        return False
    marks = column.cells[last].unique()
    return len(marks) == 1 and not (column.cells[~last] == marks[0]).any()


def _hints_at_modes(column: Column, failed: np.ndarray) -> bool:
    if failed.all() or len(column.distinct) > 20 or not failed.any():
        return False
    labels = mode_labels(column.cells)
    own, others = set(labels[failed]), set(labels[~failed])
    repeated = 1 < len(own) < failed.sum() and "" not in own
    apart = others == {""} or (len(others) == 1 and not column.is_numbers and not own & others)
    return repeated and apart and not headers.is_condition(column.name)


def _hints_at_counts(column: Column, time: np.ndarray, failed: np.ndarray) -> bool:
    values = column.values
    if _WEIGHTS.fullmatch(column.key) and column.is_numbers and not column.is_whole:
        light = column.key != "weight" or np.median(column.known) < 10
        return bool(light) and not headers.words_of(column.name)[1]
    if not column.is_whole or np.isnan(values).any() or values.max() < 2 or column.is_serial:
        return False
    if _COUNTING.search(column.key):
        return True
    named = headers.is_label(column.name) or headers.is_condition(column.name)
    if named or headers.unit_of(column.name) or values.min() < 1:
        return False
    # Rows that had been grouped would not repeat.
    if len(np.unique(np.where(failed, time, -time))) < 0.9 * len(time):
        return False
    mixed = failed.any() and not failed.all()
    crowd = mixed and values[~failed].max() >= 3 * np.median(values[failed]) <= 30
    return bool(
        (crowd and values[~failed].max() > values[failed].max())
        or (values == 1).mean() > 0.4
        and len(np.unique(values)) > 2
    )


def _is_comparable(column: Column, time: Column) -> bool:
    other = headers.is_label(column.name) or headers.is_condition(column.name)
    coded = column.is_serial or column.flags <= {0, 1} or column.is_dates
    return len(column.known) > 1 and not (other or coded or is_related(column, time))


def _is_earlier(column: Column, time: Column | None) -> bool:
    if time is None or not _is_comparable(column, time) or not len(time.known):
        return False
    if column.known.min() < 0 or column.is_below(time) < 0.98:
        return False
    named = column.role in ("lower", "start") or _EARLIER.search(column.key)
    foreign = headers.unit_of(column.name) and not headers.has_life_unit(column.name)
    both = np.isfinite(column.values + time.values)
    ordered = _is_ordered(column.values[both], time.values[both]) and len(column.distinct) > 2
    return bool(named or (ordered and not foreign))


def _is_ordered(first: np.ndarray, last: np.ndarray) -> bool:
    """Whether ``first`` reaches into the range of ``last``, yet never passes it in its own row."""
    if not len(first) or (first > last).any():
        return False
    if len(first) < _FEW_ROWS:
        return bool(first.max() >= max(0.8 * last.min(), 0.1 * last.mean()))
    # The share of all pairings of the rows that would keep the order.
    able = np.searchsorted(np.sort(first), np.sort(last), "right") - np.arange(len(first))
    return bool(np.log(able / np.arange(len(first), 0, -1)).sum() < np.log(_BY_CHANCE))


def _is_later(column: Column, time: Column) -> bool:
    if not _is_comparable(column, time) or not len(time.known) or time.is_below(column) < 1:
        return False
    both = np.isfinite(column.values + time.values)
    near = column.known.min() <= np.median(time.known) and len(column.distinct) > 2
    return column.role == "upper" or (near and _is_ordered(time.values[both], column.values[both]))


def covariates(columns: Sequence[Column], decimal: str | None, doubt_points: bool) -> pd.DataFrame:
    """The columns as numbers where all their cells are, and else as text."""
    table: dict[str, object] = {}
    for column in columns:
        name = column.name or f"column {column.position + 1}"
        name += f" (column {column.position + 1})" * (name in table)
        table[name] = _typed(column, decimal, doubt_points)
    return pd.DataFrame(table)


def _typed(column: Column, decimal: str | None, doubt_points: bool) -> np.ndarray:
    padded = any(isinstance(cell, str) and re.match(r"0\d", cell) for cell in column.distinct)
    if column.is_numbers and not padded:
        with suppress(InputError):  # Then it stays text, which no formula takes for numbers.
            values = numbers(
                column.cells, decimal_mark([column.cells], decimal, doubt_points), np.nan
            )
            whole = np.isfinite(values).all() and (values % 1 == 0).all()
            return values.astype(np.int64) if whole and np.abs(values).max() < 2**53 else values
    texts = column.cells.map(str).to_numpy(object)
    texts[column.cells.isin(["", "NA"]).to_numpy()] = None
    return texts
