"""Turns times on test into the equivalent ages at use conditions."""

from dataclasses import replace

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.clocks import Clock
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family


def at_use_conditions(
    family: type[Family],
    samples: CensoredRows,
    clock: Clock,
    log_params: np.ndarray,
    reference: np.ndarray | None = None,
) -> CensoredRows:
    """Replace each time by the age at use conditions by which the same share has failed.

    Each row of ``log_params`` gives one rescaling. The ages are those of its own distribution at
    use conditions or, with ``reference``, of the distribution with those log parameters.
    """
    shape_varies = any(parameter.moves for parameter in clock.parameters)

    def rescaled(time: np.ndarray) -> np.ndarray:
        age = clock.ages(time, samples.group, log_params)
        if reference is None and not shape_varies:
            return age
        row_params = clock.laws(family.parameters, samples.group, log_params)
        log_hazard = in_logs(family, "log_cumulative_hazard", log_of(age), row_params)
        use_params = log_params if reference is None else reference
        log_age = in_logs(family, "log_time_at", log_hazard, list(use_params.T[:, :, None]))
        return (age > 0) * exp_of(log_age)

    times = {"time": samples.time, "lower": samples.lower, "entry": samples.entry}
    ages = {name: rescaled(time) for name, time in times.items() if time is not None}
    return replace(samples, group=None, **ages)
