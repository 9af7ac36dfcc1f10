"""Estimates of survival that assume no family."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifetest.data.life_data import LifeData, censored_rows_of, check_data, details_of
from lifetest.data.nonparametric.kaplan_meier import kaplan_meier
from lifetest.data.nonparametric.turnbull import Cells
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError, warn
from lifetest.support import checks
from lifetest.support.progress import shows_progress

_RESAMPLES = 200


class Staircase(NamedTuple):
    """Survival falls from ``before`` at ``start`` to ``after`` at ``end``; arrays (tests, steps).

    It is conditional on surviving to the earliest entry. Steps that are not ``used`` are padding.
    """

    start: np.ndarray
    end: np.ndarray
    before: np.ndarray
    after: np.ndarray
    used: np.ndarray


def staircase(censored_rows: CensoredRows, exact: bool = True) -> Staircase:
    """Kaplan and Meier's estimate or, with intervals, Turnbull's; see `Cells.hazards`."""
    if censored_rows.lower is None:
        rows, before, after = kaplan_meier(censored_rows)
        return Staircase(rows.time, rows.time, before, after, rows.units > 0)
    parts = np.ones((5, len(censored_rows), 2 * censored_rows.time.shape[1] + 1))
    parts[4] = 0
    for test in range(len(censored_rows)):
        cases = censored_rows[test : test + 1].by_case()[0]
        cells = Cells.of(cases)
        survival = np.exp(-np.r_[0, np.cumsum(cells.hazards(cases.units[0], exact))])
        own = cells.start, cells.end, survival[:-1], survival[1:], np.ones(len(cells.end))
        parts[:, test, : len(cells.end)] = own
    start, end, before, after, used = parts[:, :, : max(int(parts[4].sum(axis=1).max()), 1)]
    return Staircase(start, end, before, after, used > 0)


def earliest_entry(censored_rows: CensoredRows) -> np.ndarray:
    """The age from which each test shows anything."""
    if censored_rows.entry is None:
        return np.zeros(len(censored_rows))
    return np.where(censored_rows.units > 0, censored_rows.entry, np.inf).min(axis=1)


@shows_progress("estimating")
def nonparametric(data: LifeData, level: float = 0.95) -> pd.DataFrame:
    """The survival curve that assumes no family, with a pointwise band.

    It is Kaplan and Meier's, with any late entry, or Turnbull's if failures lie in intervals.
    The band is Greenwood's on the log-log scale or, if intervals overlap, from 200 resamples.

    Parameters
    ----------
    data : LifeData
    level : float

    Returns
    -------
    DataFrame
        ``time``, ``survival``, ``lower`` and ``upper``, for each time by which survival falls. With
        late entry it is given survival to the earliest entry. Each mode of failure adds Aalen and
        Johansen's share failed in that mode, as "Seal failed", "Seal lower" and "Seal upper".
    """
    level, rows = checks.probability(level, "level"), censored_rows_of(check_data(data))
    if rows.group is not None:
        raise InputError("Two groups at different stress have no common curve; give one group.")
    cases, source = rows.by_case()
    cells, labels = Cells.of(cases), details_of(data).modes
    members = [] if labels is None else [labels[source] == mode for mode in data.modes]
    counts, failed = cases.units[0], cases.failures[0] > 0

    def curves(weights: np.ndarray) -> np.ndarray:
        hazards = cells.hazards(weights)
        survival = np.exp(-np.r_[0, np.cumsum(hazards)])
        shares = _shares(cells, hazards, weights * failed, members)
        return np.vstack([survival[1:], np.cumsum(-np.diff(survival) * shares, axis=1)])

    estimates = curves(counts)
    if cells.overlap:
        unit_count = censored_rows_of(data).unit_count
        shares = counts * cases.is_last / unit_count
        resampled = np.random.default_rng(0).multinomial(unit_count, shares, _RESAMPLES)
        earlier, last = cases.earlier_spells(cases[:, cases.is_last])
        resampled[:, earlier] = resampled[:, cases.is_last][:, last]
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = np.quantile([curves(own * 1.0) for own in resampled], tails, axis=0)
    else:
        ends = _band(estimates, _variances(cells, estimates, counts, failed, members), level)
    names = [("survival", "lower", "upper")]
    names += [(f"{mode} failed", f"{mode} lower", f"{mode} upper") for mode in data.modes]
    table = pd.DataFrame({"time": cells.end})
    for own, values in zip(names, np.stack([estimates, *ends], axis=1), strict=True):
        table[list(own)] = np.where(values < 1e-15, 0.0, values).T
    if (table.survival == 0).any() and (
        gone := table.time[table.survival == 0].min()
    ) < rows.last_alive[0]:
        warn(
            f"Every unit being watched had failed by {gone:g}, so the estimate is 0 from there on, "
            "although others entered later. Give a later entry, to condition on a higher age."
        )
    return table[-np.diff(estimates[0], prepend=1) > 1e-10].reset_index(drop=True)


def _shares(
    cells: Cells, hazards: np.ndarray, failures: np.ndarray, members: Sequence[np.ndarray]
) -> np.ndarray:
    """Each mode's share of each cell's failures."""
    by_mode = [cells.expected(hazards, failures * member) for member in members]
    return np.reshape(by_mode, (len(members), len(hazards))) / np.maximum(
        np.sum(by_mode, axis=0), 1e-300
    )


def _variances(
    cells: Cells,
    estimates: np.ndarray,
    counts: np.ndarray,
    failed: np.ndarray,
    members: Sequence[np.ndarray],
) -> np.ndarray:
    """Greenwood's variance of survival, and the delta method's of each mode's share failed."""
    survival, outliving = estimates[0], cells.outliving(counts)
    failures = cells.spread(cells.first, cells.stop, counts * failed)
    at_risk, before = np.maximum(outliving + failures, 1), np.r_[1, survival][:-1]
    step = failures / at_risk / np.maximum(outliving, 1)
    variances = [survival**2 * np.cumsum(step)]
    for share, member in zip(estimates[1:], members, strict=True):
        own = cells.spread(cells.first, cells.stop, counts * failed * member) / at_risk**2
        square = share**2 * np.cumsum(step) - 2 * share * np.cumsum(share * step)
        square += np.cumsum(share**2 * step + before**2 * own * (1 - own * at_risk))
        variances.append(
            square - 2 * (share * np.cumsum(before * own) - np.cumsum(share * before * own))
        )
    return np.maximum(variances, 0)


def _band(shares: np.ndarray, variances: np.ndarray, level: float) -> np.ndarray:
    inner, z = np.clip(shares, 1e-300, 1 - 1e-16), NormalDist().inv_cdf((1 + level) / 2)
    power = np.exp(np.minimum(z * np.sqrt(variances) / (inner * -np.log(inner)), 700))
    ends = np.array([inner**power, inner ** (1 / power)])
    # Once every unit has failed Greenwood's formula has no answer, so the last upper end stands.
    ended = shares[0] < 1e-15
    ends[1, 0, ended] = ends[1, 0, ~ended][-1] if (~ended).any() else 1.0
    return ends
