"""Reads a user's file, pasted text or DataFrame as life data."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifetest.data import entries
from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, brief, from_samples, samples_of
from lifetest.data.plans import AdaptiveProgressive, Progressive
from lifetest.data.samples import Samples
from lifetest.data.timed_plans import ObservedCensoring
from lifetest.datasets import cells, decoding, layout
from lifetest.datasets.columns import assign
from lifetest.errors import InputError
from lifetest.support import checks

type Column = str | int | None


def read(
    source: Any,
    *,
    time: Column = None,
    removed: Column = None,
    event: Column = None,
    censored: Column = None,
    count: Column = None,
    accelerated: Column = None,
    ignore: Sequence[str | int] = (),
    threshold: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> LifeData:
    """Read life data, and say on standard error what was read.

    The layouts are: time alone; time and removed; time, event (or censored) and an optional
    count. Whatever is ambiguous is an error that names the option which settles it.

    Parameters
    ----------
    source : path, str, file or DataFrame
        A CSV, TSV or xlsx file of up to 200 MB, or the text of a table or a list of numbers.
    time, removed, event, censored, count : str or int, optional
        Columns, by name or by position from 1, if their names are not common ones.
        ``event`` is 1 for a failure; ``censored`` is the opposite.
    accelerated : str or int, optional
        A column that is 1 in the accelerated group of a constant-stress test.
    ignore : list, optional
        Columns to skip.
    threshold : float, optional
        Marks a progressive test as adaptive; its removals are those that were applied.
    decimal : {".", ","}, optional
    encoding, sheet : str, optional
    quiet : bool
        Whether to leave out the line that says what was read.

    Returns
    -------
    LifeData
    """
    options = {"time": time, "removed": removed, "event": event, "censored": censored}
    options |= {"count": count, "accelerated": accelerated}
    given = {role: name for role, name in options.items() if name is not None}
    ignore = [ignore] if isinstance(ignore, str | int) else list(ignore)
    table, name = _table(source, [*given.values(), *ignore], decimal, encoding, sheet)
    if not len(table.body):
        raise InputError(f"There are no data in {name}: no row holds a number.")
    checks.refuse_above(len(table.body), checks.MAX_ROWS, "rows")
    chosen = assign(table.header, table.body, given, ignore)
    columns = {role: table.body[k].rename(table.header[k]) for role, k in chosen.items()}
    mark = cells.decimal_mark(list(columns.values()), decimal, table.doubt_points)
    values = {
        role: cells.flags(column, mark, role == "censored")
        if role in ("event", "censored", "accelerated")
        else cells.numbers(column, mark)
        for role, column in columns.items()
    }
    data = _groups(values, columns, threshold)
    if not quiet:
        used = [f"{role} = {column.name!r}" for role, column in columns.items() if column.name]
        skipped = [
            repr(own) for k, own in enumerate(table.header) if own and k not in chosen.values()
        ]
        used += [f"skipped {', '.join(skipped)}"] * bool(skipped)
        print(f"Read {name}: {'; '.join([brief(data), *used])}.", file=sys.stderr)
    return from_samples(samples_of(data), data.plan, Details(name))


def _table(
    source: Any, wanted: list[Any], decimal: str | None, encoding: str | None, sheet: str | None
) -> tuple[layout.Table, str]:
    if isinstance(source, pd.DataFrame | pd.Series):
        checks.refuse_above(len(source), checks.MAX_ROWS, "rows")
        return layout.from_frame(pd.DataFrame(source)), "a DataFrame"
    if hasattr(source, "read"):
        content, name = (
            source.read(decoding.MAX_BYTES + 1),
            Path(str(getattr(source, "name", "text"))).name,
        )
    elif isinstance(source, str) and _is_pasted(source):
        content, name = source, "pasted text"
    elif isinstance(source, str | os.PathLike):
        content, name = decoding.read_bytes(Path(source).expanduser()), Path(source).name
    else:
        raise InputError(
            f"Cannot read a {type(source).__name__}; give a path, text or a DataFrame. For a list "
            "of times, use lt.LifeData(times)."
        )
    decoding.check_size(len(content), name)
    # A name that is not valid Unicode could be neither printed nor saved.
    name = name.encode("utf-8", "replace").decode()
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return layout.from_workbook(content, sheet, wanted), name
    text = decoding.decode(content, encoding) if isinstance(content, bytes) else content
    return layout.from_text(text, wanted, decimal), name


def _is_pasted(text: str) -> bool:
    looks_pasted = "\n" in text or not re.search(r"[^\W\d_eE]", text) or text.count(",") > 3
    return bool(looks_pasted) and not os.path.exists(text)


def _groups(
    values: dict[str, np.ndarray], columns: dict[str, pd.Series], threshold: Any
) -> LifeData:
    rows = np.arange(len(values["time"]))
    try:
        if "accelerated" not in values:
            return _build(values, threshold)
        raised, groups = entries.events(values.pop("accelerated"), "accelerated"), []
        for rows in (np.flatnonzero(~raised), np.flatnonzero(raised)):
            groups.append(_build({role: own[rows] for role, own in values.items()}, threshold))
        return LifeData.two_groups(*groups)
    except checks.BadEntry as error:
        column = columns[{"times": "time", "removals": "removed"}.get(error.name, error.name)]
        where = cells.place(column.index[rows[error.position]], column.name)
        raise InputError(f"{where} {error.problem}") from None


def _build(values: dict[str, np.ndarray], threshold: Any) -> LifeData:
    time = entries.times(values["time"])
    if "removed" in values:
        if clash := {"count", "censored"} & set(values):
            raise InputError(
                f"There is a removed column and a {clash.pop()} column, which are different "
                "layouts. Skip one with ignore= (--ignore)."
            )
        removed = entries.counts(values["removed"], "removed")
        failures = entries.counts(values.get("event", np.ones(len(time))), "event")
        if (failures == 1).all() and len(time):
            plan = (
                Progressive(removed)
                if threshold is None
                else AdaptiveProgressive(removed, threshold)
            )
            return LifeData(time, plan, removed=removed)
    if threshold is not None:
        raise InputError("threshold= (--threshold) needs a progressive sample: time and removed.")
    if "removed" in values and (failures + removed).any():
        rows = Samples(time[None], failures[None] * 1.0, removed[None] * 1.0)
        return from_samples(rows, ObservedCensoring(rows))
    if set(values) == {"time"}:
        return LifeData(time)
    failed = entries.events(values.get("event", np.ones(len(time))))
    if "censored" in values:
        flags = values["censored"]
        checks.refuse_first(
            ~np.isin(flags, (0, 1)), flags, "censored", "use 1 for censored and 0 for failed."
        )
        if "event" in values:
            problem = "that contradicts the event column. Choose one with event= or censored=."
            checks.refuse_first(failed == (flags == 1), flags, "censored", problem)
        failed = flags == 0
    return LifeData.right_censored(time, failed, values.get("count", values.get("removed")))
