"""Times that were rounded when they were recorded."""

from dataclasses import replace

import numpy as np

from lifetest.data.rows import CensoredRows, distinct

# Ties are heavy if they hold this share of the failures, and rounding matters from this share
# of a standard deviation, where it adds 1% to the variance.
_HEAVY, _COARSE, _LEAST_FAILURES = 0.3, 0.35, 10


def resolution_of(samples: CensoredRows) -> float:
    """The step of the grid that one test's tied failure times lie on, or 0."""
    times = np.unique(samples.time[samples.failures > 0])
    if samples.lower is not None or not 1 < len(times) < samples.failure_count[0]:
        return 0.0
    gaps = np.diff(times)
    for parts in range(1, 11):
        steps = gaps / (step := gaps.min() / parts)
        if np.abs(steps - np.round(steps)).max() < 1e-6:
            return float(f"{step:.9g}")
    return 0.0


def rounded_like(samples: CensoredRows, observed: CensoredRows, step: float) -> CensoredRows:
    """Simulated tests with their failures on the grid of the observed ones."""
    origin = observed.first_failure[0]
    grid = origin + step * np.round((samples.time - origin) / step)
    least = origin - step * np.floor(origin / step - 1e-6)
    usable = (samples.failures > 0) & (True if samples.entry is None else grid > samples.entry)
    return replace(samples, time=np.where(usable, np.maximum(grid, least), samples.time))


def tie_hint(samples: CensoredRows) -> str:
    """Advice on heavy ties in one test, or ""."""
    count = samples.failure_count[0]
    time, weights = samples.time[0], samples.failures[0]
    if count < _LEAST_FAILURES or samples.lower is not None:
        return ""
    if 1 - len(distinct(time[weights > 0])) / count < _HEAVY or not (
        step := resolution_of(samples)
    ):
        return ""
    spread = np.sqrt(np.cov(time, fweights=weights.astype(np.int64)))
    if step < _COARSE * spread:
        return ""
    return (
        f"Many failures are tied on a grid of {step:g}. If the times were rounded, read them with "
        f"resolution={step:g} (--resolution); if they are inspections, give lower= and upper=."
    )
