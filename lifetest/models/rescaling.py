"""Turns times on test into the equivalent ages at use conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.kernels.arrays import exp_of
from lifetest.likelihoods.clocks import Clock, as_columns
from lifetest.likelihoods.predictors import LIFE
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family
from lifetest.models.hazards import NEVER, log_cumulative_hazard


def at_use_conditions(
    family: type[Family],
    censored_rows: CensoredRows,
    clock: Clock,
    log_params: np.ndarray,
    reference: np.ndarray | None = None,
) -> CensoredRows:
    """Replace each time by the age at use conditions by which the same share has failed.

    Each row of ``log_params`` gives one rescaling. The ages are those of its own distribution at
    use conditions or, with ``reference``, of the distribution with those log parameters.
    """
    if reference is None and only_stretches_time(family, clock):
        return _with_times(
            censored_rows, lambda time: clock.ages(time, censored_rows.group, log_params)
        )
    use_params = as_columns(family, log_params if reference is None else reference)

    def age(time: np.ndarray) -> np.ndarray:
        log_cumulative = _log_cumulative_hazard_by(time, family, censored_rows, clock, log_params)
        return (time > 0) * exp_of(in_logs(family, "log_time_at", log_cumulative, use_params))

    rows = _with_times(censored_rows, age)
    return _censored_at_plateau(rows) if family.may_never_fail else rows


def only_stretches_time(family: type[Family], clock: Clock) -> bool:
    """Whether conditions change a family's distribution by nothing but the rate of ageing."""
    return all(predictor == LIFE for predictor in clock.predictors_for(family))


def cox_snell_residuals(
    family: type[Family], censored_rows: CensoredRows, clock: Clock, log_params: np.ndarray
) -> CensoredRows:
    """Replace each time by its cumulative hazard, under which lives are standard exponential."""

    def residual(time: np.ndarray) -> np.ndarray:
        return (time > 0) * exp_of(
            _log_cumulative_hazard_by(time, family, censored_rows, clock, log_params)
        )

    return _with_times(censored_rows, residual)


def _log_cumulative_hazard_by(
    time: np.ndarray,
    family: type[Family],
    censored_rows: CensoredRows,
    clock: Clock,
    log_params: np.ndarray,
) -> np.ndarray:
    """Return the log cumulative hazard of each row, at its own conditions."""
    by_part = [
        log_cumulative_hazard(part, clock.ages(time, censored_rows.group, log_params, part.cause))
        for part in clock.parts(family, censored_rows.group, log_params)
    ]
    return reduce(np.logaddexp, by_part)


def _with_times(
    censored_rows: CensoredRows, rescale: Callable[[np.ndarray], np.ndarray]
) -> CensoredRows:
    """Return ungrouped rows with a function applied to every time, lower bound and entry."""
    times = {"time": censored_rows.time, "lower": censored_rows.lower, "entry": censored_rows.entry}
    rescaled = {name: rescale(time) for name, time in times.items() if time is not None}
    return replace(censored_rows, group=None, **rescaled)


def _censored_at_plateau(rows: CensoredRows) -> CensoredRows:
    """Censor the units whose cumulative hazard exceeds any that is reached at use conditions.

    In a family where some units never fail, such units have no equivalent age.
    """
    is_beyond = ~(rows.time < NEVER)
    if not is_beyond.any():
        return rows
    oldest = np.where(is_beyond, 0.0, rows.time).max(axis=1, keepdims=True)
    oldest = np.where(oldest > 0, oldest, 1.0)
    entry = None if rows.entry is None else np.fmin(rows.entry, oldest)
    # A failure in an interval that spans the plateau is known only to have outlived its start.
    last_seen = np.where(rows.start > 0, np.fmin(rows.start, oldest), oldest)
    time = np.where(is_beyond, last_seen, rows.time)
    is_uninformative = is_beyond & (time <= (0 if entry is None else entry))
    is_uninformative |= is_beyond & (rows.start == 0)
    return replace(
        rows,
        time=time,
        failures=np.where(is_beyond, 0.0, rows.failures),
        withdrawn=np.where(is_uninformative, 0.0, np.where(is_beyond, rows.units, rows.withdrawn)),
        lower=None if rows.lower is None else np.where(is_beyond, time, rows.lower),
        entry=entry,
    )
