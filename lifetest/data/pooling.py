"""The data of several modes of failure, put together again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lifetest.data.details import joined
from lifetest.data.life_data import LifeData, censored_rows_of, details_of, life_data_from_rows
from lifetest.data.plans.observed import observed_plan
from lifetest.data.rows import CensoredRows, side_by_side


def join_modes(parts: Mapping[str, LifeData]) -> LifeData | None:
    """Pool the data that `LifeData.for_mode` split; None unless all modes of one set are here."""
    rows: list[CensoredRows] = []
    details = []
    survivors = []
    total_failures = sum(data.m for data in parts.values())
    for name, data in parts.items():
        dead = details_of(data).dead
        if dead is None or data.withdrawn @ dead > total_failures - data.m:
            return None
        alive = (data.withdrawn > 0) & ~dead
        survivors.append(np.r_[data.times[alive], data.withdrawn[alive]])
        wanted = data.failures > 0
        if not rows:  # Every mode lists the same survivors, so the first one's serve.
            wanted = wanted | alive
        indices = np.flatnonzero(wanted)
        rows.append(replace(censored_rows_of(data), unit=None)[:, indices])
        modes = np.where(data.failures[indices] > 0, str(name), "")
        mode_details = details_of(data).of_rows(indices)
        details.append(replace(mode_details, modes=modes, dead=None, doubts=()))
    if not all(np.array_equal(of_mode, survivors[0]) for of_mode in survivors):
        return None
    pooled = side_by_side(rows)
    pooled_details = joined(details, [mode_rows.time.shape[1] for mode_rows in rows])
    pooled_details = replace(pooled_details, source=details[0].source)
    return life_data_from_rows(pooled, observed_plan(pooled), pooled_details)
