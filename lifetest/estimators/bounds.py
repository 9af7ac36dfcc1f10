"""One-sided confidence bounds, also from tests in which nothing failed."""

import math

import numpy as np

from lifetest.errors import NoEstimateError
from lifetest.estimators.calibrated import calibrated_limits
from lifetest.estimators.fit import Fit, simulated_tests_of, warn_of_rough_limits
from lifetest.estimators.mle import mle
from lifetest.models.model import Model, additions_of, batch_of, check_model, targets_for
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import BaseQuantity, quantity_named
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress

# Up to this share of the units may have failed at inspections, for a bound from exposure.
_FEW_INSPECTED = 0.1


@shows_progress("calibrating")
def bound(
    model: Model | Fit,
    quantity: BaseQuantity | str,
    level: float = 0.9,
    side: str = "lower",
    seed: Seed = 0,
) -> float:
    """A one-sided confidence bound, calibrated as ``fit.interval("calibrated")`` is.

    If every shape is fixed it needs no failures. For an exponential, or a Weibull of fixed shape,
    it is the chi-square bound, with 2r + 2 degrees of freedom unless the plan stops at a failure.

    Parameters
    ----------
    model : Model or Fit
    quantity : quantity or str
        Such as ``lt.Survival(1000)``, or the name of a parameter.
    level : float
    side : {"lower", "upper"}
    seed : int

    Returns
    -------
    float
    """
    model = check_model(model.model if isinstance(model, Fit) else model)
    batch, level = batch_of(model), checks.probability(level, "level")
    upper = checks.choice(side, "side", ("lower", "upper")) == "upper"
    named = {own.name: own for own in batch.free}
    if isinstance(quantity, str):
        target = named.get(quantity) or quantity_named(quantity)
    else:
        target = targets_for(model, [quantity])[-1]
    has_only_a_level = model.parameters == (model.family.level,) and not batch.structure.ties
    if has_only_a_level and (not model.data.m or _is_proportional(batch)):
        from_exposure = _from_exposure(model, target, level, upper)
        if from_exposure is not None:
            additions_of(model).warn_ignored("The bound")
            return from_exposure
    if not model.data.m:
        others = [name for name in model.parameters if name != model.family.level]
        raise NoEstimateError(
            "With no failures, a bound needs every other parameter to be known. Fix "
            f"{', '.join(others)}, as in lt.Model(..., fixed={{{others[0]!r}: ...}}) or --fix."
        )
    fit = mle(model)
    warn_of_rough_limits(fit, [target])
    tails = (0.0, 1 - level) if upper else (1 - level, 0.0)
    ends = calibrated_limits(simulated_tests_of(fit, seed), [target], tails)
    if np.isnan(end := float(ends[0, int(upper)])):
        raise NoEstimateError(
            f"{target.name} does not exist for the fitted law, so it has no bound."
        )
    return end


def _is_proportional(batch: Batch) -> bool:
    """Whether the level multiplies H, and the failures were seen or are too few to add exposure."""
    family = batch.family
    multiplies = family.is_proportional or family.conjugate == family.level
    censored_rows = batch.censored_rows
    are_few = censored_rows.failure_count[0] <= _FEW_INSPECTED * censored_rows.units.sum()
    return multiplies and (not censored_rows.kinds.intervals or bool(are_few))


def _from_exposure(model: Model, target: BaseQuantity, level: float, upper: bool) -> float | None:
    """The units' total cumulative hazard is the time of a Poisson process with m events so far.

    Failures found at inspections add none. That is cautious only in a bound that shows life to be
    long, so the other is then None.
    """
    from scipy.special import gammaincinv

    batch, plan, failures = batch_of(model), model.data.plan, model.data.m
    stopped = plan.ends_at_failure(failures)

    def total_hazard(log_params: np.ndarray) -> float:
        """Return the sum of the units' cumulative hazards, the kernel's second output."""
        return float(batch.loglik(0)(log_params, rows=batch.rows)[0, 1])

    def log_params_at(exposure: float) -> np.ndarray:
        log_typical_hazard = 0.0
        for halvings in range(60):
            point = np.array([[log_typical_hazard]])
            log_params = batch.likelihood.log_params(point, np.zeros(1, int))
            step = 300 / 2**halvings
            log_typical_hazard += step if total_hazard(log_params) < exposure else -step
        return log_params

    def quantity_at(log_params: np.ndarray) -> float:
        return float(batch.region.values(target, log_params)[0])

    most = gammaincinv(failures + (not stopped), level)
    log_params_at_most = log_params_at(most)
    at_most = quantity_at(log_params_at_most)
    # If few units can ever fail, the total hazard levels off below ``most``.
    at_half = quantity_at(log_params_at(min(most, total_hazard(log_params_at_most)) / 2))
    is_fixed = math.isclose(at_most, at_half, rel_tol=1e-12) and at_most not in (0, 1)
    if is_fixed or (at_most > at_half) == upper:
        return at_most
    if not failures:
        return float(batch.region.support(target)[int(upper)])
    if batch.censored_rows.kinds.intervals:
        return None
    return quantity_at(log_params_at(gammaincinv(failures, 1 - level)))
