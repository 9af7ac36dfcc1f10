"""A workbook's sheet as a grid of cells, whichever program wrote it."""

import bisect
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from lifetest.datasets.decoding import MAX_CELLS, MAX_COLUMNS, clean
from lifetest.errors import InputError

# The values that are there, by row number and by position from 0.
type Cells = dict[int, dict[int, object]]

_FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Sheet(NamedTuple):
    """A sheet's cells by row number and by position from 0, without the empty rows."""

    grid: pd.DataFrame
    visible: bool
    hidden_rows: set[int]


def fill_merged(cells: Cells, merges: Iterable[tuple[int, int, int]]) -> None:
    """Copy each merged cell down its rows; a merge is its column, top row and bottom row."""
    numbers = sorted(cells)
    for column, top, bottom in merges:
        value = cells.get(top, {}).get(column)
        if value is not None:
            # A row with nothing else in it was merged only for its looks.
            first = bisect.bisect_right(numbers, top)
            for row in numbers[first : bisect.bisect_right(numbers, bottom)]:
                cells[row][column] = value


def sheet_of(title: str, cells: Cells, visible: bool, hidden_rows: set[int]) -> Sheet:
    """Lay out a sheet's cells. One that failed gets text, or its row could pass for empty."""
    width = max((max(row) + 1 for row in cells.values()), default=0)
    if width > MAX_COLUMNS or width * len(cells) > MAX_CELLS:
        widest = max(cells, key=lambda row: max(cells[row]))
        raise InputError(
            f"Sheet {title!r} has a value in row {widest:,}, column {width:,}; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Delete what is not data."
        )
    numbers = sorted(cells)
    table = {k: [_plain(cells[row].get(k, "")) for row in numbers] for k in range(width)}
    grid = clean(pd.DataFrame(table, dtype=object), tidy_each=True)
    grid.index = pd.Index(numbers, dtype=int)[grid.index - 1]
    return Sheet(grid, visible, hidden_rows)


def _plain(value: object) -> object:
    return "#ERROR" if isinstance(value, str) and _FAILED_FORMULA.fullmatch(value) else value
