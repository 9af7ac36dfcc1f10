"""Turns times on test into the equivalent ages at use conditions."""

from dataclasses import replace
from functools import reduce

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.kernels.arrays import exp_of
from lifetest.likelihoods.clocks import Clock, as_columns
from lifetest.likelihoods.predictors import LIFE
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family
from lifetest.models.hazards import log_cumulative_hazard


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
    only_stretches_time = all(predictor == LIFE for predictor in clock.predictors_for(family))
    use_params = as_columns(family, log_params if reference is None else reference)

    def rescaled(time: np.ndarray) -> np.ndarray:
        if reference is None and only_stretches_time:
            return clock.ages(time, samples.group, log_params)
        log_hazards = [
            log_cumulative_hazard(part, clock.ages(time, samples.group, log_params, part.cause))
            for part in clock.parts(family, samples.group, log_params)
        ]
        log_age = in_logs(family, "log_time_at", reduce(np.logaddexp, log_hazards), use_params)
        return (time > 0) * exp_of(log_age)

    times = {"time": samples.time, "lower": samples.lower, "entry": samples.entry}
    ages = {name: rescaled(time) for name, time in times.items() if time is not None}
    return replace(samples, group=None, **ages)
