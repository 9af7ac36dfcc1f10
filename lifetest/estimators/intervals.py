"""Intervals from the likelihood, for a batch of fits."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from lifetest.errors import warn
from lifetest.estimators.profile import profile_ends
from lifetest.estimators.suprema import Suprema
from lifetest.models.quantities import BaseQuantity

METHODS = ("profile", "log", "delta", "wald")


def likelihood_intervals(
    found: Suprema, targets: Sequence[BaseQuantity], method: str, level: float
) -> np.ndarray:
    """Ends of shape (targets, 2, tests); NaN where the method has no answer."""
    z = NormalDist().inv_cdf((1 + level) / 2)
    if method == "profile":
        return profile_ends(found, targets, z * z / 2)
    ends, signs = [], np.array([[-z], [z]])
    for target in targets:
        with np.errstate(invalid="ignore", over="ignore"):
            if method == "wald":
                estimate, se = found.estimates.with_se(target)
                ends.append(estimate + signs * se)
            else:
                linked, se = found.estimates.linked(target), found.estimates.linked_se(target)
                cap = found.batch.region.support(target)[1]
                ends.append(np.minimum(target.link.restore(linked + signs * se), cap))
    return np.where(found.interior, ends, np.nan)


def as_table(targets: Sequence[BaseQuantity], ends: np.ndarray, method: str) -> pd.DataFrame:
    """One fit's intervals, with a warning for any that is missing."""
    table = pd.DataFrame(
        ends, index=[target.name for target in targets], columns=["lower", "upper"]
    )
    if missing := list(table.index[table.isna().any(axis=1)]):
        warn(
            f"There is no {method} interval for {', '.join(missing)}: the quantity, or its "
            "standard error, does not exist at the fitted values."
        )
    return table
