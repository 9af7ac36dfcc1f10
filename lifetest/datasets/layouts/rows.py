"""A row of times above a row of removals, as papers print a test; or any table on its side."""

import re

import numpy as np

from lifetest.datasets.cells import lenient_number
from lifetest.datasets.layouts.page import Page, Restated, Row, is_entry
from lifetest.datasets.roles.vocabulary import role_of
from lifetest.errors import InputError

_ORDER_STATISTIC = re.compile(r"(?i)[xty]_?[({]?[ij]([:,;][mnk])*[)}]?")
_LIVES = ("time", "maybe time", "upper")


def restate(page: Page, named: bool) -> Restated | None:
    rows = page.below_titles
    if len(rows) == 2 and all(is_entry(cell) for row in rows for cell in row.cells):
        return _unlabelled(page, rows[0], rows[1], named)
    columns: dict[str, list[tuple[object, object]]] = {}
    for number, cells in rows:  # A long test is printed in several blocks.
        known = _ORDER_STATISTIC.fullmatch(str(cells[0])) and len(cells) > 3
        start = 1 if known else next((k for k, own in enumerate(cells) if is_entry(own)), 1)
        label = re.sub(r"[$\\]|\s*[:=]\s*$", "", " ".join(map(str, cells[:start]))).strip()
        if not label or len(cells) <= start:
            return None
        label = (
            "time"
            if _ORDER_STATISTIC.fullmatch(label) and label not in page.options.columns.values()
            else label
        )
        columns.setdefault(label, []).extend((number, cell) for cell in cells[start:])
    columns = {n: own for n, own in columns.items() if not re.fullmatch(r"(?i)total|sum", n)}
    roles = [role_of(name) or name in page.options.columns.values() for name in columns]
    evident = sum(map(bool, roles)) > 1 and (
        page.options.columns or any(own in _LIVES for own in roles)
    )
    if not columns or not (named or (evident and not _has_header(page))):
        return None
    if len(lengths := {len(own) for own in columns.values()}) > 1:
        listing = ", ".join(f"{name!r} has {len(own)}" for name, own in columns.items())
        raise InputError(f"The rows must have as many values each, but {listing}.")
    places = [number for number, _ in columns[next(iter(columns))]]
    aligned = {n: [*zip(places, (c for _, c in own), strict=True)] for n, own in columns.items()}
    return page.restated(aligned)._replace(
        notes=[f"each row is read as a column of {lengths.pop()}"]
    )


def _has_header(page: Page) -> bool:
    """Whether names stand over the values, so that the labels are cells of a first column."""
    above = page.titles
    return (
        bool(above)
        and any(map(role_of, above[-1].cells[1:]))
        and len(above[-1].cells) == len(page.below_titles[0].cells)
    )


def _unlabelled(page: Page, first: Row, second: Row, named: bool) -> Restated | None:
    if len(first.cells) != len(second.cells):
        return None
    if named:
        columns = {"time": first.cells, "removed": second.cells}
        return page.restated(
            {name: [(first.number, cell) for cell in own] for name, own in columns.items()},
            f"time = row {first.number}",
            f"removed = row {second.number}",
        )
    times, counts = (np.array([*map(lenient_number, own.cells)]) for own in (first, second))
    in_order = (np.diff(np.r_[times, counts]) >= 0).all() and np.ptp(counts) > 0
    looks = len(times) > 3 and (np.diff(times) >= 0).all() and (counts % 1 == 0).all()
    if page.options.columns or _has_header(page) or in_order or not looks:
        return None
    question = (
        f"Row {second.number} looks like the removals at the times in row {first.number}. If so, "
        'use layout="rows" (--layout); if all are times, layout="plain".'
    )
    if not counts.all():
        raise InputError(question)
    return page.as_it_stands(f"All the numbers are read as failure times. {question}")
