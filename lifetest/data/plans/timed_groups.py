"""Runs groups of units that leave at set times."""

from dataclasses import replace

import numpy as np

from lifetest.data.plans.recording import coarsen, merged
from lifetest.data.rows import CensoredRows, LifeDistribution, side_by_side
from lifetest.support import checks


def run_groups(
    distribution: LifeDistribution,
    rng: np.random.Generator,
    ends: np.ndarray,
    groups: np.ndarray,
    entry: np.ndarray | None = None,
    inspected: CensoredRows | None = None,
    conditions: np.ndarray | None = None,
    links: tuple[np.ndarray, np.ndarray] | None = None,
) -> CensoredRows:
    """Run ``groups[test, k]`` units from ``entry[0, k]`` to ``ends[test, k]``.

    Survivors stay counts. Failures are recorded as those of ``inspected`` were, or exactly.
    ``links`` pairs the groups that are spells of one unit, as `CensoredRows.links` does.
    """
    distribution = distribution if conditions is None else distribution.in_group(conditions)
    finite, end_times = np.isfinite(ends), np.where(np.isfinite(ends), ends, 1.0)
    spent = np.zeros(groups.shape) if entry is None else distribution.hazard(entry)
    with np.errstate(invalid="ignore"):
        gained = np.nan_to_num(distribution.hazard(end_times) - spent, nan=np.inf)
    chance = np.where(finite, -np.expm1(-np.maximum(gained, 0)), 1.0)
    failed = rng.binomial(groups, chance)
    if links is not None and len(links[0]):
        groups = groups * ~_after_failure(failed, *links)
        failed = np.minimum(failed, groups)
    totals = failed.sum(axis=1)
    checks.refuse_above(int(totals.max()), checks.MAX_ROWS, "failures in one simulated test")
    used = np.arange(totals.max()) < totals[:, None]

    def of_each(values: np.ndarray, unused: float) -> np.ndarray:
        spread = np.full(used.shape, unused)
        spread[used] = np.repeat(np.broadcast_to(values, groups.shape).ravel(), failed.ravel())
        return spread

    hazard = np.full(used.shape, np.inf)
    hazard[used] = -np.log1p(-rng.random(totals.sum()) * of_each(chance, 0.0)[used])
    plain = entry is None and inspected is None and conditions is None
    own = None if conditions is None else of_each(conditions, 0).astype(np.int64)
    distribution = distribution if own is None else distribution.in_group(own)
    hazard = np.sort(hazard, axis=1) if plain else hazard + of_each(spent, 0.0)
    times, lower = distribution.time(np.where(used, hazard, 1.0)), None
    since = None if entry is None else of_each(entry, 0.0)
    times = times if since is None else np.maximum(times, since * (1 + 1e-12))
    if inspected is not None and inspected.is_wide.any():
        lower, times = coarsen(inspected, times, rng)
        times = np.minimum(times, of_each(ends, np.inf))
        lower = np.clip(lower, 0 if since is None else since, times)
    # Unused rows take a time from their own test, where the likelihood is finite.
    earliest = np.where(used, times, np.inf).min(axis=1, initial=1e300)
    filler = np.minimum(earliest, ends.min(axis=1))[:, None]
    times, kept = np.where(used, times, filler), finite.any(axis=0)
    lower = None if lower is None else np.where(used, lower, filler)
    failures = CensoredRows(times, used * 1.0, np.zeros(used.shape), own, lower, since)
    ages = None if entry is None else np.where(finite, entry, 0.0)
    survivors = CensoredRows(
        np.where(finite, ends, filler), 0.0 * groups, 1.0 * (groups - failed), entry=ages
    )
    if conditions is not None:
        survivors = replace(survivors, group=np.broadcast_to(conditions, groups.shape))
    rows = side_by_side([failures, survivors[:, kept]])
    return rows if lower is None else merged(rows)


def _after_failure(failed: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The spells that a unit never reaches. The links of each unit stand together, in order."""
    first = np.r_[True, earlier[1:] != later[:-1]]
    so_far = np.cumsum(failed[:, earlier], axis=1)
    of_others = (so_far - failed[:, earlier])[:, first][:, np.cumsum(first) - 1]
    unreached = np.zeros(failed.shape, bool)
    unreached[:, later] = so_far > of_others
    return unreached
