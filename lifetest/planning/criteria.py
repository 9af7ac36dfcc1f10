"""Optimality criteria for the design of a test. Smaller is always better."""

from typing import cast

import numpy as np

from lifetest.errors import InputError
from lifetest.models.objective.region import Region
from lifetest.models.quantities import Quantile, quantity_named
from lifetest.planning.scenario import Scenario

type Criterion = str | Quantile


def check_criterion(criterion: Criterion) -> Criterion:
    """Validate a criterion, and return it as "duration", "D", "A" or a `Quantile`."""
    word = str(criterion).strip().upper()
    if word in ("DURATION", "D", "A"):
        return word.lower() if word == "DURATION" else word
    names_a_quantile = word == "MEDIAN" or (word[:1] == "B" and word[1:2].isdigit())
    if isinstance(criterion, str) and names_a_quantile:
        criterion = cast(Quantile, quantity_named(criterion))
    if not isinstance(criterion, Quantile):
        raise InputError(
            f'criterion is {criterion!r}; choose "duration", "D", "A", or a quantile such as "B10" '
            "or lt.Quantile(0.1)."
        )
    return criterion


def describe(criterion: Criterion) -> str:
    """Name the quantity that a criterion minimises."""
    if isinstance(criterion, Quantile):
        return f"variance of log {criterion.name}"
    words = {"D": "log determinant of the covariance", "A": "trace of the covariance"}
    return words.get(criterion, "expected duration")


def criterion_values(
    criterion: Criterion, scenario: Scenario, information: np.ndarray
) -> np.ndarray:
    """Evaluate the D, A or quantile criterion for each design, averaged over the draws.

    ``information`` is on the unconstrained scale, of shape (draws, designs, free, free). The delta
    method carries it to the natural parameters, or to the log quantile.
    """
    if criterion == "D":
        with np.errstate(invalid="ignore"):
            sign, log_determinant = np.linalg.slogdet(information)
        log_jacobian = np.log(scenario.link_derivatives).sum(axis=1)[:, None]
        values = np.where(sign > 0, 2 * log_jacobian - log_determinant, np.nan)
    elif isinstance(criterion, Quantile):
        region = Region(scenario.family, scenario.clock.form)
        gradient = region.linked(criterion, scenario.log_params, 1)[:, 1:][:, scenario.free]
        values = np.einsum("di,dsij,dj->ds", gradient, invert(information), gradient)
    else:
        values = np.einsum("di,dsii->ds", scenario.link_derivatives**2, invert(information))
    # A design that cannot tell the parameters apart is infinitely bad.
    return np.where(np.isnan(values), np.inf, values).mean(axis=0)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of matrices, giving NaN for a singular one instead of raising."""
    with np.errstate(invalid="ignore"):
        usable = np.linalg.slogdet(matrices).sign > 0
    inverses = np.full(matrices.shape, np.nan)
    inverses[usable] = np.linalg.inv(matrices[usable])
    return inverses
