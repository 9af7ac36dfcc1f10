"""How many failures inform a quantity, which decides whether large-sample theory holds for it."""

from typing import NamedTuple

import numpy as np

from lifetest.estimators.suprema import Suprema
from lifetest.models.quantities import BaseQuantity

# The step of the difference that gives each failure's score, in standard errors of the quantity.
_STEP = 0.01


class EffectiveFailures(NamedTuple):
    """Two counts of the failures on which an estimate rests, neither above the whole number.

    Attributes
    ----------
    involved : float
        Twice Kish's effective size of the failures' influences: about the number that take part.
    dominant : float
        The inverse square of Lyapunov's ratio, which bounds the error of the normal approximation.
        It is small if a few failures carry most of the variance, however many others take part.
    """

    involved: float
    dominant: float


def effective_failures(suprema: Suprema, quantity: BaseQuantity) -> EffectiveFailures:
    """Count the failures on which one test's estimate of a quantity rests.

    In a regression, or with several causes or parts, a few failures may carry a quantity. Each
    failure's influence is its score along the direction in which the quantity is least well known.
    """
    batch = suprema.batch
    failures = float(batch.samples.failure_count[0])
    all_of_them = EffectiveFailures(failures, failures)
    if not (suprema.interior[0] and (batch.clock.parameters or batch.family.labels)):
        return all_of_them
    maximum = suprema.candidates[0]
    gradient = batch.region.linked(quantity, maximum.log_params, 1)[0, 1:]
    direction = maximum.covariance(np.zeros(1, int))[0] @ gradient
    variance = gradient @ direction
    if not 0 < variance < np.inf:
        return all_of_them
    step = _STEP * direction / np.sqrt(variance)
    ahead, behind = batch.by_case(maximum.log_params + np.array([step, -step]))
    influences = np.abs(ahead - behind) / (2 * _STEP)
    first, second, third = (batch.cases.failures[0] @ influences**power for power in (1, 2, 3))
    return EffectiveFailures(
        involved=float(np.fmin(2 * first**2 / second, failures)),
        dominant=float(np.fmin(second**3 / third**2, failures)),
    )
