"""Finds the table in a text or a workbook: its separator, its header and its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from lifetest.datasets import decoding, workbook
from lifetest.datasets.cells import is_numeric, is_spoilt, word
from lifetest.datasets.columns import UNITS, find_header, role_of
from lifetest.errors import InputError

_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "mean"}
_NO_HEADER = (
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


def from_text(text: str, wanted: Sequence[Any], decimal: str | None) -> Table:
    """The table in a delimited text, or a pasted list as one column."""
    text = re.sub(r"(?m)^```\w*$", "", decoding.tidy(text))
    declared = re.match(r'"?sep=(.)"?[^\n]*', text)
    text = text[declared.end() :] if declared else text
    lines = text.split("\n")
    start = "\n".join(line[:5000] for line in lines[:200])
    options = [declared[1]] if declared else [mark for mark in "\t;|, " if mark in start]
    fits = {mark: _fit(start, mark, wanted) for mark in options}
    if any(is_table for mark, (is_table, *_) in fits.items() if mark != " "):
        fits.pop(" ", None)
    separator = max(fits, key=lambda mark: fits[mark], default=None)
    by_position = any(str(name).isdigit() for name in wanted)
    if separator and (fits[separator][0] or by_position):
        return from_grid(decoding.split(text, separator), wanted, separator == ";")
    return _from_list(lines, wanted, decimal)


def _fit(text: str, separator: str, wanted: Sequence[Any]) -> tuple[bool, float, float]:
    """Whether there is a header of several columns, its known names, and the share of numbers."""
    try:
        grid = decoding.split(text + '"' * (text.count('"') % 2), separator)
    except InputError:
        return False, 0, 0
    position = find_header(grid, wanted)
    names = [] if position is None else [cell for cell in grid.iloc[position] if cell != ""]
    body = grid.iloc[0 if position is None else position + 1 :] != ""
    if not body.size:
        return len(names) > 1, 0, 0
    cells = grid.loc[body.index].to_numpy()[body.to_numpy()]
    width, known = body.sum(axis=1).median(), sum(bool(role_of(name)) for name in names)
    # Words of a title are not columns, so spaces must give the header the width of the rows.
    if separator == " ":
        is_table = len(names) == width > 1 and (known > 1 or any(str(n) in names for n in wanted))
    else:
        indexed = position is not None and grid.iloc[position, 0] == "" and known > 0
        is_table = (len(names) > 1 and (known > 0 or len(names) == width)) or indexed
    return bool(is_table), known, sum(map(is_numeric, cells)) / len(cells)


def from_grid(grid: pd.DataFrame, wanted: Sequence[Any], doubt_points: bool = False) -> Table:
    """The table in a grid, below any title."""
    position = find_header(grid, wanted)
    if position is None:
        if (grid != "").any().sum() > 1 and not wanted:
            raise InputError(_NO_HEADER)
        return Table([""] * grid.shape[1], grid, doubt_points)
    header, body = [str(cell) for cell in grid.iloc[position]], grid.iloc[position + 1 :]
    if len(body) and all(_is_unit(cell) for cell in body.iloc[0]):
        body = body.iloc[1:]
    body = body[[not _is_comment(row) for row in body.to_numpy().tolist()]]
    for number, row in body.tail(5).iterrows():
        if labels := [cell for cell in row if word(cell).strip(": ") in _SUMMARIES]:
            raise InputError(
                f"Row {number} is labelled {labels[0]!r}, so it is not data. Delete it."
            )
    for k in range(max(k for k, name in enumerate(header) if name) + 1, len(header)):
        stray = body[k][[is_numeric(cell) for cell in body[k]]]
        if len(stray) and not any(str(name) == str(k + 1) for name in wanted):
            raise InputError(
                f"Row {stray.index[0]} has more numbers than the header has columns. If it uses "
                f"decimal commas, separate the columns with semicolons; else name column {k + 1}, "
                f"or use ignore=[{k + 1}] (--ignore)."
            )
    return Table(header, body, doubt_points)


def _is_unit(cell: object) -> bool:
    return word(cell).strip("()[] ") in {"", *UNITS} or bool(re.fullmatch(r"[-=:]+", str(cell)))


def _is_comment(row: list[Any]) -> bool:
    # "#3" may be a specimen's label, and "#N/A" is a missing value.
    first = row[0]
    return isinstance(first, str) and first.startswith("# ") and not any(map(is_numeric, row[1:]))


def _from_list(lines: list[str], wanted: Sequence[Any], decimal: str | None) -> Table:
    """One column: times alone, one or many on a line, below any title or name."""
    kept = {n: text for n, line in enumerate(lines, 1) if (text := line.strip(" \t,;|&\\"))}
    name_at = next((n for n in islice(kept, 20) if role_of(kept[n].strip('"')) == "time"), 0)
    # Above the column's name, a line with words is a title even if it starts with a number.
    below = (n for n, line in kept.items() if n > name_at or not re.search(r"[^\W\d]{2}", line))
    start = next((n for n in below if _is_data(kept[n])), len(lines) + 1)
    titles = [line.strip('"') for n, line in kept.items() if n < start]
    data = {n: line for n, line in kept.items() if n >= start and not line.startswith("# ")}
    if len(titles) > 1 and any(role_of(title) for title in titles[:-1]):
        # What follows the column's name is data, however it looks.
        after = next(n for n, line in kept.items() if role_of(line.strip('"')))
        data = {
            n: line for n, line in kept.items() if n > after and not (n < start and _is_unit(line))
        }
        titles = [kept[after].strip('"')]
    named = bool(titles) and (role_of(titles[-1]) is not None or titles[-1] in map(str, wanted))
    one_a_line = named or decimal == "," or any(re.match(r"0,\d", line) for line in data.values())
    rows = {n: _items(line, one_a_line, named, len(data) > 1) for n, line in data.items()}
    if not one_a_line or not any("," in line for line in data.values()):
        _refuse_columns([_items(line, False, False, False) for line in list(data.values())[:1000]])
    cells = pd.Series([item for items in rows.values() for item in items], dtype=object)
    cells.index = pd.Index([n for n, items in rows.items() for _ in items])
    if len(cells) and re.fullmatch(r"\d+\.\d+\.", cells.iloc[-1]):
        cells.iloc[-1] = cells.iloc[-1][:-1]  # The full stop that ends a sentence.
    return Table([titles[-1] if named else ""], cells.to_frame(0))


def _is_data(line: str) -> bool:
    items = _items(line, False, False, False)
    if not items:
        return False
    starts_with_number = is_numeric(items[0]) and not re.search(r"[^\W\d]{4}", line)
    mostly_numbers = 2 * sum(map(is_numeric, items)) > len(items)
    return starts_with_number or mostly_numbers or is_spoilt(line.strip('"'))


def _items(line: str, keep_commas: bool, named: bool, several_lines: bool) -> list[str]:
    line = line.strip("()[]{}")
    if re.fullmatch(r'"[^"]*"', line) or (
        named and re.fullmatch(r"[1-9]\d{0,2}( \d{3})+([.,]\d+)?", line)
    ):
        return [line.strip('"')]
    items: list[str] = []
    for part in re.split(r"\s*[;|&]\s*|\s*,\s+|\s+,?", line):
        # A comma between digits separates, unless it could be a decimal or thousands mark.
        lone = (
            part.count(",") == 1
            and "." not in part
            and (several_lines or part != line or len(part.partition(",")[2]) == 3)
        )
        grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+\.\d+", part) or (
            (several_lines or part != line) and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", part)
        )
        whole = (
            lone
            or grouped
            or (keep_commas and part.count(",") == 1 and not re.search(r",.*\.", part))
        )
        items += [part] if whole else part.split(",")
    return [item.strip('"') for item in items]


def _refuse_columns(rows: list[list[str]]) -> None:
    """Equal rows with a column of whole numbers or words are a table, not a wrapped list."""
    if len(rows) > 1 and len({len(row) for row in rows}) == 1 and len(rows[0]) > 1:
        for column in zip(*rows, strict=True):
            few = len(rows[0]) <= 3 and all(
                cell.isdigit() or not is_numeric(cell) for cell in column
            )
            if few or set(column) <= {"0", "1"}:
                raise InputError(_NO_HEADER)


def from_workbook(content: bytes, sheet: str | None, wanted: Sequence[Any]) -> Table:
    """The table on the given sheet, or on the only sheet that has one."""
    book = workbook.sheets(content)
    if sheet is None:
        filled = [
            name
            for name, grid in book.items()
            if any(map(is_numeric, grid.head(200).to_numpy().ravel()))
        ]
        headed = [name for name in filled if _has_known_header(book[name], wanted)]
        candidates = headed or filled or list(book)[:1]
        if len(candidates) > 1:
            raise InputError(
                f"Several sheets hold data: {candidates}. Choose with sheet= (--sheet)."
            )
        sheet = candidates[0]
    if sheet not in book:
        raise InputError(f"There is no sheet {sheet!r}; the sheets are {list(book)}.")
    return from_grid(book[sheet], wanted)


def _has_known_header(grid: pd.DataFrame, wanted: Sequence[Any]) -> bool:
    position = find_header(grid, wanted)
    return position is not None and any(map(role_of, grid.iloc[position]))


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
