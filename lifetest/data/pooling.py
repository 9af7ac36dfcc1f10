"""The data of several modes of failure, put together again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lifetest.data.details import joined
from lifetest.data.life_data import LifeData, censored_rows_of, details_of, from_samples
from lifetest.data.plans.observed import observed_plan
from lifetest.data.rows import CensoredRows, side_by_side


def join_modes(parts: Mapping[str, LifeData]) -> LifeData | None:
    """The inverse of `LifeData.for_mode`, if these are all the modes of one set of units."""
    rows: list[CensoredRows] = []
    details, survivors = [], []
    failures = sum(data.m for data in parts.values())
    for name, data in parts.items():
        own, dead = replace(censored_rows_of(data), unit=None), details_of(data).dead
        if dead is None or data.withdrawn @ dead > failures - data.m:
            return None
        alive = (data.withdrawn > 0) & ~dead
        survivors.append(np.r_[data.times[alive], data.withdrawn[alive]])
        kept = np.flatnonzero((data.failures > 0) | (alive & (not rows)))
        rows.append(own[:, kept])
        modes = np.where(data.failures[kept] > 0, str(name), "")
        details.append(replace(details_of(data).of_rows(kept), modes=modes, dead=None, doubts=()))
    if not all(np.array_equal(own, survivors[0]) for own in survivors):
        return None
    pooled = side_by_side(rows)
    whole = joined(details, [own.time.shape[1] for own in rows])
    return from_samples(pooled, observed_plan(pooled), replace(whole, source=details[0].source))
