"""Times that were rounded when they were recorded."""

from dataclasses import replace

import numpy as np

from lifetest.data.rows import CensoredRows, distinct

# Ties are heavy if they hold this share of the failures, and rounding matters from this share
# of a standard deviation, where it adds 1% to the variance.
_HEAVY, _COARSE, _LEAST_FAILURES = 0.3, 0.35, 10


def resolution_of(censored_rows: CensoredRows) -> float:
    """The step of the grid that one test's tied failure times lie on, or 0."""
    times = np.unique(censored_rows.time[censored_rows.failures > 0])
    if censored_rows.lower is not None or not 1 < len(times) < censored_rows.failure_count[0]:
        return 0.0
    gaps = np.diff(times)
    for parts in range(1, 11):
        steps = gaps / (step := gaps.min() / parts)
        if np.abs(steps - np.round(steps)).max() < 1e-6:
            return float(f"{step:.9g}")
    return 0.0


def rounded_like(censored_rows: CensoredRows, observed: CensoredRows, step: float) -> CensoredRows:
    """Simulated tests with their failures on the grid of the observed ones."""
    origin = observed.first_failure[0]
    grid = origin + step * np.round((censored_rows.time - origin) / step)
    least = origin - step * np.floor(origin / step - 1e-6)
    usable = (censored_rows.failures > 0) & (
        True if censored_rows.entry is None else grid > censored_rows.entry
    )
    return replace(
        censored_rows, time=np.where(usable, np.maximum(grid, least), censored_rows.time)
    )


def tie_hint(censored_rows: CensoredRows) -> str:
    """Advice on heavy ties in one test, or ""."""
    count = censored_rows.failure_count[0]
    time, weights = censored_rows.time[0], censored_rows.failures[0]
    if count < _LEAST_FAILURES or censored_rows.lower is not None:
        return ""
    if 1 - len(distinct(time[weights > 0])) / count < _HEAVY or not (
        step := resolution_of(censored_rows)
    ):
        return ""
    spread = np.sqrt(np.cov(time, fweights=weights.astype(np.int64)))
    if step < _COARSE * spread:
        return ""
    return (
        f"Many failures are tied on a grid of {step:g}. If the times were rounded, read them with "
        f"resolution={step:g} (--resolution); if they are inspections, give lower= and upper=."
    )
