"""The transposed layout, such as a row of times above a row of removals, as papers print it."""

import re

import numpy as np

from lifetest.datasets.cells import lenient_number
from lifetest.datasets.layouts.page import Page, PlacedCell, Restated, Row, is_entry
from lifetest.datasets.roles.vocabulary import role_of
from lifetest.errors import InputError

_ORDER_STATISTIC = re.compile(r"(?i)[xty]_?[({]?[ij]([:,;][mnk])*[)}]?")
_LIVES = ("time", "maybe time", "upper")


def restate(page: Page, named: bool) -> Restated | None:
    """Turn each labelled row into a column; None if the page does not have this layout."""
    rows = page.below_titles
    if len(rows) == 2 and all(is_entry(cell) for row in rows for cell in row.cells):
        return _unlabelled(page, rows[0], rows[1], named)
    columns = _cells_by_label(page)
    if not columns:
        return None
    roles = [role_of(name) or name in page.options.columns.values() for name in columns]
    has_times = page.options.columns or any(role in _LIVES for role in roles)
    is_evident = sum(map(bool, roles)) > 1 and has_times
    if not (named or (is_evident and not _has_header(page))):
        return None
    lengths = {len(placed) for placed in columns.values()}
    if len(lengths) > 1:
        listing = ", ".join(f"{name!r} has {len(placed)}" for name, placed in columns.items())
        raise InputError(f"The rows must have as many values each, but {listing}.")
    # The new columns must share one index, so all take the row numbers of the first.
    row_numbers = [number for number, _ in next(iter(columns.values()))]
    aligned = {
        name: [(number, cell) for number, (_, cell) in zip(row_numbers, placed, strict=True)]
        for name, placed in columns.items()
    }
    note = f"each row is read as a column of {lengths.pop()}"
    return page.restated(aligned)._replace(notes=[note])


def _cells_by_label(page: Page) -> dict[str, list[PlacedCell]] | None:
    """Gather the values after each row's label, but for totals; None if a row lacks either.

    A long test is printed in several blocks, so a label may recur.
    """
    columns: dict[str, list[PlacedCell]] = {}
    for number, cells in page.below_titles:
        if _ORDER_STATISTIC.fullmatch(str(cells[0])) and len(cells) > 3:
            start = 1
        else:
            start = next((k for k, cell in enumerate(cells) if is_entry(cell)), 1)
        label = re.sub(r"[$\\]|\s*[:=]\s*$", "", " ".join(map(str, cells[:start]))).strip()
        if not label or len(cells) <= start:
            return None
        if _ORDER_STATISTIC.fullmatch(label) and label not in page.options.columns.values():
            label = "time"
        columns.setdefault(label, []).extend((number, cell) for cell in cells[start:])
    return {
        label: placed
        for label, placed in columns.items()
        if not re.fullmatch(r"(?i)total|sum", label)
    }


def _has_header(page: Page) -> bool:
    """Whether names stand over the values, so that the labels are cells of a first column."""
    above = page.titles
    return (
        bool(above)
        and any(map(role_of, above[-1].cells[1:]))
        and len(above[-1].cells) == len(page.below_titles[0].cells)
    )


def _unlabelled(page: Page, first: Row, second: Row, named: bool) -> Restated | None:
    """Read two bare rows as times and removals if told to; otherwise warn that they may be."""
    if len(first.cells) != len(second.cells):
        return None
    if named:
        columns = {"time": first.cells, "removed": second.cells}
        return page.restated(
            {name: [(first.number, cell) for cell in cells] for name, cells in columns.items()},
            f"time = row {first.number}",
            f"removed = row {second.number}",
        )
    times, counts = (np.array([*map(lenient_number, row.cells)]) for row in (first, second))
    is_one_sorted_list = (np.diff(np.r_[times, counts]) >= 0).all() and np.ptp(counts) > 0
    looks_like_removals = len(times) > 3 and (np.diff(times) >= 0).all() and (counts % 1 == 0).all()
    if page.options.columns or _has_header(page) or is_one_sorted_list or not looks_like_removals:
        return None
    question = (
        f"Row {second.number} looks like the removals at the times in row {first.number}. If so, "
        'use layout="rows" (--layout); if all are times, layout="plain".'
    )
    if not counts.all():
        raise InputError(question)
    return page.as_it_stands(f"All the numbers are read as failure times. {question}")
