"""Reads a user's file, pasted text or DataFrame as life data."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any, Protocol

import numpy as np
import pandas as pd

from lifetest.data.details import Details
from lifetest.data.histories import seems_split
from lifetest.data.life_data import LifeData, brief, details_of, from_samples, samples_of
from lifetest.datasets import tables
from lifetest.datasets.asides import without_statistics
from lifetest.datasets.assembly import Assembly
from lifetest.datasets.columns import Assignment
from lifetest.datasets.layouts import restated
from lifetest.datasets.layouts.page import Page
from lifetest.datasets.leftovers import check_leftovers, covariates
from lifetest.datasets.sources import open_source
from lifetest.datasets.times import Options
from lifetest.errors import InputError
from lifetest.findings import Code, caution, warn_of
from lifetest.support import checks
from lifetest.support.progress import say, shows_progress

type Named = str | int | None

_SHOWN_ROLES = ["time", "lower", "upper", "start", "end", "last seen", "entry", "removed", "event"]
_SHOWN_ROLES += ["censored", "left censored", "at risk", "count", "mode", "accelerated"]

_SPLIT = (
    "Most late entries take up just where the row above left off, but no column names the units, "
    "so each row counts as a unit of its own. If several rows are one unit, add a column named id."
)


class ArrowTable(Protocol):
    """Such as a table of polars or pyarrow."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


@shows_progress("reading")
def read(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series | ArrowTable,
    *,
    time: Named = None,
    removed: Named = None,
    event: Named = None,
    censored: Named = None,
    count: Named = None,
    accelerated: Named = None,
    lower: Named = None,
    upper: Named = None,
    entry: Named = None,
    mode: Named = None,
    start: Named = None,
    end: Named = None,
    ignore: Sequence[str | int] = (),
    failure: object = None,
    threshold: float | None = None,
    resolution: float | None = None,
    dayfirst: bool | None = None,
    as_of: str | datetime.date | None = None,
    skip_rows: Sequence[int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layout: str | None = None,
    quiet: bool = False,
) -> LifeData:
    """Read life data, and say on standard error what was read.

    Every column gets a role or is kept in ``covariates``. Where two readings are plausible, an
    error or a warning names the argument that settles it. docs/reading-files.md has the layouts.

    Parameters
    ----------
    source : path, str, file or table
        A CSV, TSV, xlsx, ods, Parquet, Feather or JSON file of up to 200 MB; the text of a table or
        a list of numbers; or a table of pandas, polars or Arrow.
    time, removed, event, censored, count : str or int, optional
        Columns, by name or by position from 1, if their names are not common ones.
        ``event`` is 1 for a failure; ``censored`` is the opposite.
    accelerated : str or int, optional
        A column that is 1 in the accelerated group of a constant-stress test.
    lower, upper : str or int, optional
        The ends of the interval in which a unit failed. No upper end means still running.
    entry, mode : str or int, optional
        The age from which a unit was watched, and how it failed.
    start, end : str or int, optional
        Dates, or readings of a clock, between which a unit lived.
    ignore : list, optional
        Columns that have no role, whatever they look like.
    failure : value or list, optional
        The values of the status column that mean a failure; all others are censored.
    threshold : float, optional
        Marks a progressive test as adaptive; its removals are those that were applied.
    resolution : float, optional
        The step to which times were rounded. A failure then lies within half a step of its time.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    as_of : str or date, optional
        When the units without an end date were last known to run.
    skip_rows : list of int, optional
        The rows that are not data, numbered as in the file. All others are then read.
    decimal : {".", ","}, optional
    encoding, sheet : str, optional
    layout : {"plain", "rows", "warranty", "warranty-exact", "two-lists", "groups"}, optional
        How the table is laid out, where that cannot be told from it.
    quiet : bool
        Whether to leave out the line that says what was read.

    Returns
    -------
    LifeData
    """
    named = {"time": time, "removed": removed, "event": event, "censored": censored}
    named |= {"count": count, "accelerated": accelerated, "lower": lower, "upper": upper}
    named |= {"entry": entry, "mode": mode, "start": start, "end": end}
    given = {role: name for role, name in named.items() if name is not None}
    ignore = [ignore] if isinstance(ignore, str | int) else list(ignore)
    resolution = None if resolution is None else checks.positive(resolution, "resolution")
    failures = [] if failure is None else list(np.ravel(np.array(failure, object)))
    opened = open_source(source, [*given.values(), *ignore], decimal, encoding, sheet)
    name, frame = opened.name, opened.frame
    rows = [
        own
        for own in opened.rows
        if own.number not in np.ravel(() if skip_rows is None else skip_rows)
    ]
    page = Page(
        rows,
        lambda: _only_data(opened.find_table(), name, skip_rows),
        given,
        ignore,
        opened.doubt_points,
    )
    table = restated(page, layout)
    columns, lists = table.columns, [*table.roles]
    assignment = Assignment(columns, given, ignore)
    options = Options(threshold, resolution, decimal, failures, dayfirst, as_of, table.doubt_points)
    try:
        assembly = Assembly(assignment, options)
    except InputError as error:  # A doubt about the table may well be the cause.
        raise InputError(" ".join([str(error), *table.doubts])) from None
    leftover_doubts = check_leftovers(assignment, assembly.time, assembly.failures > 0)

    chosen = assignment.chosen
    others = [own for own in columns if own not in chosen.values() and (own.name or own.distinct)]
    kept = covariates(others, decimal, table.doubt_points)
    if frame is not None and frame.shape == (len(kept), len(columns)) and not lists:
        # A frame's own types, such as the order of categories, are kept.
        for own, label in zip(others, kept, strict=True):
            kept[label] = frame.iloc[:, own.position].array
    roles = lists or [
        f"{r} = {chosen[r].label}" for r in _SHOWN_ROLES if r in chosen and chosen[r].name
    ]
    roles += [f"kept as covariates: {', '.join(map(repr, kept))}"] * bool(others)
    roles += [f"rounded to {resolution:g}"] if resolution else []
    messages = [*table.doubts, *assignment.doubts]
    doubts = (*(caution(Code.DOUBTFUL_READING, message) for message in messages), *leftover_doubts)
    words = "; ".join([*roles, *table.notes, *assembly.notes])
    data = assembly.life_data(Details(name, None, kept if others else None, "", words, doubts))
    if seems_split(samples_of(data)):
        doubts += (caution(Code.DOUBTFUL_READING, _SPLIT),)
        data = from_samples(samples_of(data), data.plan, replace(details_of(data), doubts=doubts))
    if not quiet:
        say(f"Read {name}: {'; '.join(filter(None, [brief(data), words]))}.")
    warn_of(doubts)
    return data


def _only_data(table: tables.Table, name: str, skip_rows: Sequence[int] | None) -> tables.Table:
    table = _without_other_rows(table, skip_rows)
    if not len(table.body):
        raise InputError(f"There are no data in {name}: no row holds a number.")
    return table


def _without_other_rows(table: tables.Table, skip_rows: Sequence[int] | None) -> tables.Table:
    """Without the rows that the user, or their own labels and values, show to be no data."""
    checks.refuse_above(len(table.body), checks.MAX_ROWS, "rows")
    rows = table.body.index
    if skip_rows is not None:
        skipped = np.ravel(skip_rows).tolist()
        if absent := [row for row in skipped if row not in rows]:
            raise InputError(f"skip_rows has {absent[0]!r}, which is not a row of the data.")
        notes = [f"left out rows {str(skipped)[1:-1][:200]}"] * bool(skipped)
        return replace(table, body=table.body.drop(index=skipped), notes=[*table.notes, *notes])
    body, notes = without_statistics(table.header, table.body)
    doubts = list(table.doubts)
    if hidden := body.index[body.index.isin(table.hidden)].tolist():
        listing = str(hidden[:20])[:-1] + (", ...]" if len(hidden) > 20 else "]")
        doubts.append(
            f"{len(hidden)} hidden or filtered rows are read with the others. Leave them out with "
            f"skip_rows={listing} (--skip-rows), or keep them with skip_rows=[]."
        )
    return replace(table, body=body, notes=[*table.notes, *notes], doubts=doubts)
