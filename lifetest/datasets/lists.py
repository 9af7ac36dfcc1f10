"""Reads a text that is no table as a list of times."""

import re
from collections.abc import Sequence
from itertools import islice

import pandas as pd

from lifetest.datasets.cells import is_numeric, is_spoilt
from lifetest.datasets.roles.vocabulary import role_of
from lifetest.datasets.spans import is_duration, is_marked
from lifetest.datasets.tables import NO_HEADER, Table, is_unit
from lifetest.errors import InputError
from lifetest.findings import Code, caution
from lifetest.support import checks

_GROUPED_BY_SPACES = re.compile(r"[1-9]\d{0,2}( \d{3})+([.,]\d+)?[+*]?")


def from_list(lines: list[str], wanted: Sequence[object], decimal: str | None) -> Table:
    """Return one column: times alone, one or many on a line, below any title or name."""
    text = "\n".join(lines)
    checks.refuse_above(max(map(text.count, ",;")), 2 * checks.MAX_ROWS, "numbers")
    checks.refuse_above(text.count(" ") - 2 * text.count("  "), 2 * checks.MAX_ROWS, "numbers")
    filled = {n: bare for n, line in enumerate(lines, 1) if (bare := line.strip(" \t,;|&\\"))}
    name_at = next((n for n in islice(filled, 20) if role_of(filled[n].strip('"')) == "time"), 0)
    # Above the column's name, a line with words is a title even if it starts with a number.
    below = (n for n, line in filled.items() if n > name_at or not re.search(r"[^\W\d]{2}", line))
    start = next((n for n in below if _is_data(filled[n])), len(lines) + 1)
    titles = [line.strip('"') for n, line in filled.items() if n < start]
    data = {n: line for n, line in filled.items() if n >= start and not line.startswith("# ")}
    if len(titles) > 1 and any(role_of(title) for title in titles[:-1]):
        # What follows the column's name is data, however it looks.
        after = next(n for n, line in filled.items() if role_of(line.strip('"')))
        data = {
            n: line for n, line in filled.items() if n > after and not (n < start and is_unit(line))
        }
        titles = [filled[after].strip('"')]
    named = bool(titles) and (role_of(titles[-1]) is not None or titles[-1] in map(str, wanted))
    one_a_line = named or decimal == "," or any(re.match(r"0,\d", line) for line in data.values())
    rows = {n: _items(line, one_a_line, named, len(data) > 1) for n, line in data.items()}
    spans = named and all(len(items) == 1 for items in rows.values())
    if not spans and (not one_a_line or not any("," in line for line in data.values())):
        _refuse_columns([_items(line, False, False, False) for line in list(data.values())[:1000]])
    cells = pd.Series([item for items in rows.values() for item in items], dtype=object)
    cells.index = pd.Index([n for n, items in rows.items() for _ in items])
    if len(cells) and re.fullmatch(r"\d+\.\d+\.", cells.iloc[-1]):
        cells.iloc[-1] = cells.iloc[-1][:-1]  # The full stop that ends a sentence.
    widths = {len(items) for items in rows.values()}
    doubts = []
    for number in (number for number in filled if number < start):
        if not named and re.match(r"[\d.]+ *[,;\t]", filled[number]):
            message = (
                f"Row {number} starts with a number, but is read as a title. If it is data, give "
                "the columns a header; if not, put a line with the word time under it."
            )
            doubts.append(caution(Code.LAYOUT, message))
    if titles and len(rows) > 1 and widths == {len(words := titles[-1].split())} != {1}:
        message = (
            f"The numbers under {titles[-1]!r} are read as one list of times. If they are columns, "
            f"name one, as in time={words[0]!r} (--time); if not, put one on each line."
        )
        doubts.append(caution(Code.LAYOUT, message))
    if not named and _may_group_thousands(list(data.values())):
        message = (
            "Each space is read as parting two times. If so, put commas there. If it groups "
            "thousands, put a line with the word time above the list."
        )
        doubts.append(caution(Code.LAYOUT, message))
    all_titles = [line for number, line in filled.items() if number < start]
    return Table([titles[-1] if named else ""], cells.to_frame(0), doubts=doubts, titles=all_titles)


def _may_group_thousands(lines: Sequence[str]) -> bool:
    """Whether each of several lines may be one number, with spaces between its thousands."""
    spaced = [line for line in lines if " " in line]
    are_one_each = all(
        _GROUPED_BY_SPACES.fullmatch(line) and line.count(" ") < 3 for line in spaced
    )
    return len(lines) > 1 and bool(spaced) and are_one_each


def _is_data(line: str) -> bool:
    items = _items(line, False, False, False)
    if not items:
        return False
    starts_with_number = is_numeric(items[0]) and not re.search(r"[^\W\d]{4}", line)
    mostly_numbers = 2 * sum(is_numeric(item) or is_marked(item) for item in items) > len(items)
    clocked = ":" in line and is_duration(line.strip('"'))
    return starts_with_number or mostly_numbers or clocked or is_spoilt(line.strip('"'))


def _items(line: str, keep_commas: bool, named: bool, several_lines: bool) -> list[str]:
    if named and (is_duration(bare := line.strip('"')) or is_marked(bare)):
        return [bare]
    if several_lines and re.fullmatch(r"\([\d.,]+\)", line):
        return [line]  # Brackets round one time of several may mark a survivor.
    line = line.strip("()[]{}")
    if re.fullmatch(r'"[^"]*"', line) or (named and _GROUPED_BY_SPACES.fullmatch(line)):
        return [_without_spaces(line.strip('"'))]
    parts = re.split(r"\s*[;\t]\s*|,\s+", line)
    spaced = [part for part in parts if " " in part]
    if len(parts) > 1 and spaced and all(map(_GROUPED_BY_SPACES.fullmatch, spaced)):
        return [_without_spaces(part) for part in parts]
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


def _without_spaces(item: str) -> str:
    return item.replace(" ", "") if _GROUPED_BY_SPACES.fullmatch(item) else item


def _refuse_columns(rows: list[list[str]]) -> None:
    """Equal rows with a column of whole numbers or words are a table, not a wrapped list."""
    if len(rows) > 1 and len({len(row) for row in rows}) == 1 and len(rows[0]) > 1:
        if sum(any(map(is_marked, column)) for column in zip(*rows, strict=True)) > 1:
            return
        for column in zip(*rows, strict=True):
            few = len(rows[0]) <= 3 and all(
                cell.isdigit() or not (is_numeric(cell) or is_marked(cell)) for cell in column
            )
            if few or set(column) <= {"0", "1"}:
                raise InputError(NO_HEADER)
