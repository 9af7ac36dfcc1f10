"""What makes one test better than another. Smaller is always better."""

from typing import cast

import numpy as np

from lifetest.errors import InputError
from lifetest.models.objective.region import Region
from lifetest.models.quantities import Quantile, quantity_named
from lifetest.planning.scenario import Scenario

type Criterion = str | Quantile


def check_criterion(criterion: Criterion) -> Criterion:
    """ "duration", "D", "A", or a quantile."""
    word = str(criterion).strip().upper()
    if word in ("DURATION", "D", "A"):
        return word.lower() if word == "DURATION" else word
    if isinstance(criterion, str) and (word == "MEDIAN" or word[:1] == "B" and word[1:2].isdigit()):
        criterion = cast(Quantile, quantity_named(criterion))
    if not isinstance(criterion, Quantile):
        raise InputError(
            f'criterion is {criterion!r}; choose "duration", "D", "A", or a quantile such as "B10" '
            "or lt.Quantile(0.1)."
        )
    return criterion


def describe(criterion: Criterion) -> str:
    """What the criterion's value is."""
    if isinstance(criterion, Quantile):
        return f"variance of log {criterion.name}"
    words = {"D": "log determinant of the covariance", "A": "trace of the covariance"}
    return words.get(criterion, "expected duration")


def judge(criterion: Criterion, scenario: Scenario, information: np.ndarray) -> np.ndarray:
    """Each design's value, averaged over the draws; ``information`` is (draws, designs, p, p)."""
    if criterion == "D":
        with np.errstate(invalid="ignore"):
            sign, size = np.linalg.slogdet(information)
        values = np.where(sign > 0, 2 * np.log(scenario.slopes).sum(axis=1)[:, None] - size, np.nan)
    elif isinstance(criterion, Quantile):
        region = Region(scenario.family, scenario.clock.form)
        slope = region.linked(criterion, scenario.logs, 1)[:, 1:][:, scenario.free]
        values = np.einsum("di,dsij,dj->ds", slope, invert(information), slope)
    else:
        values = np.einsum("di,dsii->ds", scenario.slopes**2, invert(information))
    # A design that cannot tell the parameters apart is infinitely bad.
    return np.where(np.isnan(values), np.inf, values).mean(axis=0)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Inverses, with NaN for a singular matrix so that it cannot stop the batch."""
    with np.errstate(invalid="ignore"):
        usable = np.linalg.slogdet(matrices).sign > 0
    inverses = np.full(matrices.shape, np.nan)
    inverses[usable] = np.linalg.inv(matrices[usable])
    return inverses
