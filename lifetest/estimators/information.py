"""How many failures inform a quantity, which decides whether large-sample theory holds for it."""

import numpy as np

from lifetest.estimators.suprema import Suprema
from lifetest.models.quantities import BaseQuantity

# The step of the difference that gives each failure's score, in standard errors of the quantity.
_STEP = 0.01


def effective_failures(suprema: Suprema, quantity: BaseQuantity) -> float:
    """Return the number of failures on which one test's estimate of a quantity rests.

    In a regression, or with several causes or parts, a few failures may carry a quantity. Each
    failure's influence is its score along the direction in which the quantity is least well known.
    Kish's effective size of those influences is about half the number of like failures.
    """
    batch = suprema.batch
    failures = float(batch.samples.failure_count[0])
    if not (suprema.interior[0] and (batch.clock.parameters or batch.family.labels)):
        return failures
    maximum = suprema.candidates[0]
    gradient = batch.region.linked(quantity, maximum.log_params, 1)[0, 1:]
    direction = maximum.covariance(np.zeros(1, int))[0] @ gradient
    variance = gradient @ direction
    if not 0 < variance < np.inf:
        return failures
    step = _STEP * direction / np.sqrt(variance)
    ahead, behind = batch.by_case(maximum.log_params + np.array([step, -step]))
    counts = batch.cases.failures[0]
    influences = np.abs(ahead - behind)
    effective = 2 * (counts @ influences) ** 2 / (counts @ influences**2)
    return float(np.fmin(effective, failures))
