"""What stands round a table without being data: results beside it, and statistics below."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lifetest.datasets.cells import is_numeric, lenient_numbers, number, word
from lifetest.datasets.roles.table import familiarity
from lifetest.datasets.spans import is_value
from lifetest.errors import InputError

_STATISTICS: dict[str, Callable[[np.ndarray], float | np.floating]] = {
    "(grand |sub ?)?totals?|sum|summe|gesamt": np.sum,
    "mean|average|avg|mittelwert|mttf|mtbf": np.mean,
    "median": np.median,
    r"(sample )?(st(an)?d(ard)?\.? ?dev\S*|stdev\S*|s\.?d|std|sigma)": lambda x: np.std(x, ddof=1),
    "var|variance": lambda x: np.var(x, ddof=1),
    "min|minimum|shortest": np.min,
    "max|maximum|longest": np.max,
    "range": np.ptp,
    "n|count|sample size": len,
}
_RESULTS = (
    r"(weibull )?(shape|scale|slope|beta|eta|β|η)( parameter)?|characteristic life|[bl]\d\d?( "
    r"life)?"
    r"|r\^?[2²]|r squared|cv|cov|se|sem|(std|standard)\.? err(or)?|skew(ness)?|kurtosis|q[13]|iqr"
    r"|(\w+ )?(quartile|percentile)|geo(metric)? ?mean|log ?likelihood|intercept|\d\d%"
)
_TAIL = r"( (life|time|hours|cycles|value|of \w+))?( ?[(\[].*)?"
# No specimen or level would be called so.
_UNMISTAKABLE = re.compile(r"total|sum|mean|average|median|dev|mttf|mtbf|variance|life|weibull")
_ROWS_SEARCHED = 60


def _statistic(cell: object) -> str | None:
    """The pattern that a label of a result matches."""
    if not isinstance(cell, str) or not 0 < len(cell) < 40:
        return None
    text = word(cell.strip(":= "))
    return next((p for p in [*_STATISTICS, _RESULTS] if re.fullmatch(f"({p}){_TAIL}", text)), None)


def without_side_blocks(grid: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The grid without any block of results to the right of the table, and a note on it."""
    filled = grid != ""
    used = [k for k in grid.columns if filled[k].any()]
    for place, (before, k) in enumerate(itertools.pairwise(used), 1):
        main, side = filled[used[:place]].any(axis=1), filled[used[place:]].any(axis=1)
        if side.sum() > _ROWS_SEARCHED or not grid[used[:place]].head(200).map(is_value).any(
            axis=None
        ):
            continue
        labels = grid[k][filled[k]].tolist()
        results = [cell for cell in labels if _statistic(cell)]
        paired = place + 1 < len(used) and any(map(is_numeric, grid[used[place + 1]][filled[k]]))
        worded = not any(map(is_value, labels)) and len(set(labels)) == len(labels)
        apart, aligned = k > before + 1, (side == main)[side.idxmax() :].all()
        coded = all(re.fullmatch(r"[A-Za-z]\d*", cell) for cell in results)
        listing = worded and paired and 2 * len(results) >= len(labels) and (apart or not coded)
        heads = grid.loc[side.idxmax(), used[place:]]
        named = any(familiarity(cell) and not _statistic(cell) for cell in heads)
        numeric = grid[used[place:]][side].map(is_numeric).any(axis=None)
        if listing or (apart and numeric and not aligned and not named):
            kept = grid.loc[main, [own for own in grid.columns if own < k]]
            return kept, [f"left out the block beside the table, from column {k + 1}"]
    return grid, []


def without_statistics(header: Sequence[str], body: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The body without closing rows that prove to be its statistics; others such are refused."""
    labels: dict[int, tuple[int, str]] = {}
    for k in body.columns:
        ends = pd.concat([body[k].head(_ROWS_SEARCHED), body[k].tail(_ROWS_SEARCHED)]).unique()
        for cell in filter(_statistic, ends):
            # A label that recurs, such as "max", is the level of a condition.
            rows = np.flatnonzero(body[k] == cell).tolist()
            if len(rows) == 1 or ("total" in word(cell) and len(rows) < len(body) / 2):
                labels |= dict.fromkeys(rows, (k, cell))
    first = len(body)
    while first - 1 in labels:
        first -= 1
    closing, data = range(first, len(body)), body.iloc[:first]
    proven = any(_is_statistic_of(data, body.iloc[row], labels[row][1]) for row in closing)
    doubtful = [row for row, (_, cell) in labels.items() if _UNMISTAKABLE.search(word(cell))]
    if len(closing) > 1 and not all(re.fullmatch(r"\w\d+", labels[row][1]) for row in closing):
        doubtful += closing
    if doubtful := sorted({row for row in doubtful if not (proven and row in closing)}):
        (k, cell), numbers = labels[doubtful[0]], body.index[doubtful].tolist()
        raise InputError(
            f"Row {numbers[0]} is labelled {cell!r} in column {header[k] or k + 1!r}, so it "
            f"does not look like data. Leave it out with skip_rows={numbers} (--skip-rows), or "
            "keep it "
            "with skip_rows=[]."
        )
    if not proven:
        return body, []
    names = ", ".join(f"{body.index[row]} ({labels[row][1]})" for row in closing)
    return data, [f"left out the statistics in row{'s' * (len(closing) > 1)} {names}"]


def _is_statistic_of(data: pd.DataFrame, row: pd.Series, label: str) -> bool:
    function = _STATISTICS.get(_statistic(label) or "")
    for k, mark in itertools.product(data.columns, ".,") if function and len(data) > 2 else ():
        if (stated := number(row[k], mark)) is None:
            continue
        values = lenient_numbers(data[k], mark)
        values = values[np.isfinite(values)]
        if (
            function
            and len(values) > 2
            and np.ptp(values)
            and np.isclose(function(values), stated, 5e-3)
        ):
            return True
    return False
