"""Reads the cells of a column as numbers."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import SupportsFloat, cast

import numpy as np
import pandas as pd

from lifetest.errors import InputError

# How programs and people write that there is no value.
MISSING = {"", "na", "n/a", "nan", "null", "none", "*", ".", "?", "nat", "–", "—"}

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


def is_malformed_number(cell: object) -> bool:
    """Whether a cell stands where a number should, and so must not pass for a title."""
    return isinstance(cell, str) and bool(_SPOILT.fullmatch(cell.strip()))


def is_numeric(cell: object) -> bool:
    """Whether a cell is a number under some convention."""
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell))
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def word(cell: object) -> str:
    """Return a cell in lower case, with single spaces for its hyphens and underscores."""
    return re.sub(r"[\s_-]+", " ", str(cell).lower().removesuffix("."))


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or says so."""
    return isinstance(cell, str) and cell.lower().strip("-") in MISSING


def number(cell: object, decimal: str) -> float | None:
    """Return a cell's number under a decimal mark, or None if it has none."""
    if isinstance(cell, str):
        return _number(cell, decimal)
    return float(cast(SupportsFloat, cell)) if is_numeric(cell) else None


def _number(text: str, decimal: str) -> float | None:
    """Parse text with this decimal mark and any thousands separators; None if it is no number."""
    if _PLAIN.fullmatch(text) and decimal == ".":
        return float(text)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+{decimal}-]", "", text)
    elif ("," if decimal == "." else ".") in text:
        return None
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(columns: Sequence[pd.Series], given: str | None, doubt_points: bool) -> str:
    """Return the given decimal mark, or else the one that the cells prove.

    An ambiguous cell such as ``1,234`` is refused if nothing proves the mark; ``1.234`` is refused
    only with ``doubt_points``.
    """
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
            'decimal="," or decimal="." (--decimal).'
        )
    return "."


def lenient_number(cell: object) -> float:
    """Return a cell's number under either decimal mark, or NaN; only for weighing evidence."""
    for mark in ".,":
        value = number(cell, mark)
        if value is not None:
            return value
    return np.nan


def lenient_numbers(column: pd.Series, decimal: str) -> np.ndarray:
    """Return a column's numbers, with NaN for any other cell."""
    codes, distinct = pd.factorize(column.to_numpy())
    return np.array([number(cell, decimal) for cell in distinct.tolist()], float)[codes]


def numbers(column: pd.Series, decimal: str, missing: float | None = None) -> np.ndarray:
    """Return a column's numbers, refusing any other cell unless it can stand for ``missing``."""
    values = lenient_numbers(column, decimal)
    for position in np.flatnonzero(np.isnan(values)):
        cell = column.iloc[position]
        if missing is not None and (is_missing(cell) or is_endless(cell)):
            values[position] = np.inf if is_endless(cell) and cell[0] != "-" else missing
            continue
        where = place(column.index[position], column.name)
        if cell == "":
            raise InputError(f"{where} is empty. Fill it in, or delete the row.")
        mark = f" with the decimal mark {decimal!r}" if is_numeric(cell) else ""
        raise InputError(
            f"{where}: {str(cell)[:40]!r} is not a number{mark}. Correct it, or delete the "
            "row if it is not data; censoring goes in a column of its own."
        )
    return values


def is_endless(cell: object) -> bool:
    """Whether a cell is a word for infinity."""
    return isinstance(cell, str) and cell.lower().lstrip("+-") in ("inf", "infinity", "∞")


def place(row: object, column: object) -> str:
    """Return a cell's row and column in words, for a message."""
    return f"Row {row}" + (f", column {column!r}" if column else "")
