"""Where the calibrated 95% intervals of one simulated test lie, as a user would compute them."""

import numpy as np

import lifetest as lt
from lifetest.errors import collected_warnings
from lifetest.estimators.fit import intervals_of
from lifetest.models.model import targets_for


def interval_misses(design, rng):
    """Return a row for B10 and for the design's parameter; none if the test has no MLE."""
    model = design.simulate(rng)
    try:
        fit = lt.mle(model)
    except lt.NoEstimateError:
        return []
    truths = {"B10": design.quantile(0.1)}
    if design.parameter:
        truths[design.parameter] = design.truth[design.parameter]
    rows = []
    for target in targets_for(model, [lt.Quantile(0.1)]):
        if target.name not in truths:
            continue
        with collected_warnings() as messages:
            lower, upper = intervals_of(fit, [target], "calibrated", 0.95, rng).iloc[0]
        if np.isnan([lower, upper]).any() or lower > upper:
            raise AssertionError(f"The interval of {target.name} is ({lower}, {upper}).")
        truth = truths[target.name]
        rows.append(
            {
                "target": target.name,
                "tests": 1,
                "above": lower > truth,
                "below": upper < truth,
                "warned": bool(messages),
            }
        )
    return rows
