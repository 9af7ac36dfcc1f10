"""Finds the table in a grid of cells: its header, its units and its rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lifetest.datasets import decoding
from lifetest.datasets.cells import is_numeric, is_spoilt, word
from lifetest.datasets.headers import LIFE_UNITS, UNITS, temperature_scale
from lifetest.datasets.roles.table import familiarity
from lifetest.datasets.spans import is_date, is_value
from lifetest.datasets.surrounding_cells import without_side_blocks
from lifetest.errors import InputError
from lifetest.findings import Finding

_OTHER_UNITS = {"°c", "°f", "k", "v", "kv", "%"}
NO_HEADER = (
    "The table has no header, so its columns are unknown. Add one, or give positions such as "
    "time=1, removed=2 (--time 1 --removed 2). If it is a plain list of times, put one on each "
    'line; if those have decimal commas, use decimal="," (--decimal ,).'
)


@dataclass(frozen=True, eq=False)
class Table:
    """Column names, and cells indexed by the row numbers that a user sees."""

    header: list[str]
    body: pd.DataFrame
    # Where semicolons separate, 1.234 may well mean 1234.
    doubt_points: bool = False
    # What was left out, what may have been misread, and a workbook's hidden rows.
    notes: Sequence[str] = ()
    doubts: Sequence[Finding] = ()
    hidden: Collection[int] = ()
    # The units of life that a row under the header gives, by position.
    units: Mapping[int, str] = field(default_factory=dict)
    # The lines of text above the header.
    titles: Sequence[str] = ()


def find_header(grid: pd.DataFrame, wanted: Sequence[object]) -> int | None:
    """The position of the header row, below any title; None if the table has none."""
    names, best, most = {word(name).strip() for name in wanted}, None, 0.0
    above, numeric_rows = None, 0
    for position, row in enumerate(grid.head(200).to_numpy().tolist()):
        cells = [cell for cell in row if cell != ""]
        spoilt, values = all(map(is_spoilt, cells)), sum(map(is_value, cells))
        if spoilt or values:
            dated = values > 1 or not isinstance(cells[0], str) and not is_date(cells[0])
            numeric_rows += spoilt or is_numeric(cells[0]) or (dated and is_value(cells[0]))
            if numeric_rows > 1 or (numeric_rows and best is not None):
                break
            continue
        # Units under a header repeat or are unfamiliar; "Hours" beside "Units" is a header itself.
        is_plain = not any(map(familiarity, cells)) or len(set(cells)) == 1 < len(cells)
        if above is not None and len(cells) > 1 and is_plain and all(map(is_unit, cells)):
            continue
        known = sum(max(familiarity(cell), word(cell) in names) for cell in cells)
        if known > most and (known >= 0.6 or len(cells) == len(row)):
            best, most = position, known
        above = above if numeric_rows else position
    return above if best is None else best


def from_grid(grid: pd.DataFrame, wanted: Sequence[object], doubt_points: bool = False) -> Table:
    """The table in a grid, below any title."""
    grid, notes = without_side_blocks(grid)
    position = find_header(grid, wanted)
    if position is None:
        if (grid != "").any().sum() > 1 and not wanted:
            raise InputError(NO_HEADER)
        return Table([""] * grid.shape[1], grid, doubt_points, notes)
    header, body = [str(cell) for cell in grid.iloc[position]], grid.iloc[position + 1 :]
    units = {}
    below = body.iloc[0].tolist() if len(body) else []
    if below and all(
        is_unit(cell) or cell == name for name, cell in zip(header, below, strict=True)
    ):
        body = body.iloc[1:]
        for column, cell in enumerate(below):
            unit = word(cell).strip("()[] ")
            if unit in LIFE_UNITS:
                units[column] = LIFE_UNITS[unit]
            elif temperature_scale(unit) and not temperature_scale(header[column]):
                header[column] += f" ({str(cell).strip('()[] ')})"
    remarks = np.flatnonzero([isinstance(c, str) and c.startswith("# ") for c in body.iloc[:, 0]])
    body = body.drop(index=body.index[[k for k in remarks if _is_comment(body.iloc[k].tolist())]])
    for k in range(max(k for k, name in enumerate(header) if name) + 1, len(header)):
        stray = body[k][[is_numeric(cell) for cell in body[k]]]
        if len(stray) and not any(str(name) == str(k + 1) for name in wanted):
            raise InputError(
                f"Row {stray.index[0]} has more numbers than the header has columns. If it uses "
                f"decimal commas, separate the columns with semicolons; else name column {k + 1}, "
                f"or use ignore=[{k + 1}] (--ignore)."
            )
    above = grid.iloc[:position].to_numpy().tolist()
    titles = ["; ".join(str(cell) for cell in row if cell != "") for row in above]
    return Table(header, body, doubt_points, notes, units=units, titles=titles)


def is_unit(cell: object) -> bool:
    """Whether a cell could stand in a row of units, or of rules, under a header."""
    text = word(cell).strip("()[] ")
    return text in {"", *UNITS, *_OTHER_UNITS} or bool(re.fullmatch(r"[-=:]+", str(cell)))


def _is_comment(row: list[Any]) -> bool:
    # "#3" may be a specimen's label, and "#N/A" is a missing value.
    first = row[0]
    return isinstance(first, str) and first.startswith("# ") and not any(map(is_numeric, row[1:]))


def from_frame(frame: pd.DataFrame) -> Table:
    """A DataFrame as a table; messages use its own row labels."""
    if frame.shape[1] == 1 and (missing := frame.iloc[:, 0].isna()).any():
        # With no other column, an empty row cannot be told from a unit whose time is lost.
        raise InputError(
            f"The time at index {missing.idxmax()} is missing. Fill it in, or use dropna() "
            "if that row is not a unit."
        )
    body = decoding.clean(frame, tidy_each=True)
    body.index = frame.index[body.index - 1].to_flat_index()
    return Table([str(name).strip() for name in frame.columns], body)
