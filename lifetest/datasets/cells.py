"""Reads the cells of a column as numbers or as status words."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from lifetest.errors import InputError

_FAILED = {"f", "fail", "failed", "failure", "dead", "died", "death", "event", "broken", "observed"}
_FAILED |= {"exact", "uncensored", "complete"}
_CENSORED = {"s", "c", "suspended", "suspension", "susp", "censored", "cens", "right censored"}
_CENSORED |= {
    "alive",
    "survived",
    "running",
    "working",
    "withdrawn",
    "removed",
    "runout",
    "run out",
}
_YES, _NO = {"yes", "y", "true", "wahr", "vrai"}, {"no", "n", "false", "falsch", "faux"}
STATUS_WORDS = _FAILED | _CENSORED | _YES | _NO

_NUMERIC = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
# A spreadsheet's error, a word for a missing value, a number with a mark, or O typed for 0.
_SPOILT = re.compile(
    r"#(n/a|error|not calculated|[\w/]+[!?])|n/?a|nan|null|-?inf"
    r"|[<>≤≥~]=? ?[\d.,]+|[\d.,]+ ?[+*?]|\d[\d.,o]*",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}' ]\d{{3}})+([{mark}]\d*)?")
    for mark, marks in ((".", ","), (",", "."))
}


def is_spoilt(cell: object) -> bool:
    """Whether a cell stands where a number should, and so must not pass for a title."""
    return isinstance(cell, str) and bool(_SPOILT.fullmatch(cell.strip()))


def is_numeric(cell: object) -> bool:
    """Whether a cell is a number under some convention."""
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell))
    return isinstance(cell, Real) and not isinstance(cell, bool)


def word(cell: object) -> str:
    """A cell in lower case, with single spaces for its punctuation."""
    return re.sub(r"[\s_-]+", " ", str(cell).lower().removesuffix("."))


def _number(text: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+{decimal}-]", "", text)
    elif ("," if decimal == "." else ".") in text:
        return None
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(columns: Sequence[pd.Series], given: str | None, doubt_points: bool) -> str:
    """The decimal mark that the cells prove. ``1.234`` is doubted only if ``doubt_points``."""
    if given is not None:
        if given not in (".", ","):
            raise InputError(f'decimal is {given!r}; give "." or ",".')
        return given
    doubtful = None
    for column in columns:
        for row, cell in column.items():
            if isinstance(cell, str) and ("," in cell or "." in cell):
                valid = [mark for mark in ".," if _number(cell, mark) is not None]
                if len(valid) == 1:
                    return valid[0]
                if valid and doubtful is None and ("," in cell or doubt_points):
                    doubtful = row, column.name, cell
    if doubtful:
        row, name, cell = doubtful
        raise InputError(
            f"{place(row, name)}: {cell!r} is ambiguous; it is {_number(cell, ','):g} with a "
            f"decimal comma, or {_number(cell, '.'):g} with a decimal point. Say which with "
            'decimal="," '
            'or decimal="." (--decimal).'
        )
    return "."


def numbers(column: pd.Series, decimal: str) -> np.ndarray:
    """A column's numbers; any other cell is an error."""
    values = np.empty(len(column))
    for position, cell in enumerate(column.tolist()):
        value = (
            _number(cell, decimal) if isinstance(cell, str) else cell if is_numeric(cell) else None
        )
        if value is None:
            where = place(column.index[position], column.name)
            if cell == "":
                raise InputError(f"{where} is empty. Fill it in, or delete the row.")
            mark = f" with the decimal mark {decimal!r}" if is_numeric(cell) else ""
            raise InputError(
                f"{where}: {str(cell)[:40]!r} is not a number{mark}. Correct it, or delete the "
                "row if it is not data; censoring goes in a column of its own."
            )
        values[position] = value
    return values


def flags(column: pd.Series, decimal: str, opposite: bool) -> np.ndarray:
    """A status column as numbers. If ``opposite``, as in a column named censored, 1 is censored."""
    meanings = dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, 0)
    meanings |= dict.fromkeys(_FAILED, int(not opposite)) | dict.fromkeys(_CENSORED, int(opposite))
    distinct = {cell: word(cell) for cell in column.unique()}
    if "t" in distinct.values():
        meanings |= {"t": 1, "f": 0}  # As R writes TRUE and FALSE.
    elif opposite and set(distinct.values()) == {"f"}:
        raise InputError(f"In column {column.name!r}, F could mean false or failed; write 0 or 1.")
    for cell, name in distinct.items():
        if name and name not in meanings and not is_numeric(cell):
            raise InputError(
                f"{place(column.index[column == cell][0], column.name)}: {str(cell)[:40]!r} "
                "is not a status. Use 1 and 0, failed and suspended, or F and S."
            )
    return numbers(column.map(lambda cell: meanings.get(distinct[cell], cell)), decimal)


def place(row: object, column: object) -> str:
    """Where a cell is, for a message."""
    return f"Row {row}" + (f", column {column!r}" if column else "")
