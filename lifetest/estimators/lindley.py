"""Lindley's approximation to Bayes estimates.

The expansion is the same in any coordinates once the prior carries the Jacobian. It is done in
the log parameters, where no unit of time overflows, and equals the papers' on their own scale.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifetest.errors import NoEstimateError, warn
from lifetest.estimators.estimates import quadratic_form
from lifetest.estimators.fit import require_interior, suprema_of
from lifetest.estimators.losses import SQUARED_ERROR, Loss, balance, check_loss, on_loss_scale
from lifetest.estimators.mle import quiet_mle
from lifetest.estimators.suprema import Suprema
from lifetest.kernels.graph import unpack
from lifetest.models.model import Model, additions_of, batch_of, check_model, targets_for
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import BaseQuantity, Parameter, Quantities
from lifetest.support.progress import shows_progress


@shows_progress("expanding")
def lindley(model: Model, loss: Loss = SQUARED_ERROR, quantities: Quantities = None) -> pd.Series:
    """Bayes estimates by Lindley's expansion about the MLE.

    The expansion often breaks down in these families. The values are then still returned, as
    the papers would print them, with a warning; one that is undefined is NaN.

    Parameters
    ----------
    model : Model
    loss : loss
    quantities : list, optional
        Their estimates follow the parameters'.

    Returns
    -------
    Series
        Its ``attrs["breakdown"]`` lists the entries that fail, and ``attrs["improper"]`` says
        why the posterior is improper, if it is.

    Raises
    ------
    NoEstimateError
        If there is no interior MLE to expand about.
    """
    batch_of(check_model(model)).require_log_prior("Lindley's approximation")
    additions_of(model).refuse("Lindley's approximation")
    loss, fit = check_loss(loss), quiet_mle(model)
    targets = targets_for(model, quantities)
    require_interior(fit, "Lindley's approximation", "Use MCMC: lt.estimate(lt.sample(model))")
    expansion = Expansion(batch_of(model), suprema_of(fit))
    if not expansion.defined[0]:
        raise NoEstimateError("The MLE lies outside the priors' bounds. Use MCMC: lt.sample.")
    values, broken = expansion.estimates(targets, loss)
    result = pd.Series(values[:, 0], [target.name for target in targets], name=f"Lindley, {loss}")
    result.attrs = {"breakdown": list(result.index[broken[:, 0]]), "improper": warn_improper(model)}
    if failing := result.attrs["breakdown"]:
        listed = ", ".join(f"{name} = {result[name]:.4g}" for name in failing)
        warn(
            f"Lindley's approximation breaks down ({listed}): the result is undefined, outside "
            "the support, or more than a standard error from the MLE. Use MCMC: "
            "lt.estimate(lt.sample(model))."
        )
    return result


def warn_improper(model: Model) -> str:
    """Warn if the posterior is improper, and return the reason or ""."""
    finding = batch_of(model).impropriety
    if finding is None:
        return ""
    warn(finding.message)
    return finding.message


class Expansion:
    """The terms of the expansion that do not depend on the quantity, for a batch of fits."""

    def __init__(self, batch: Batch, found: Suprema) -> None:
        inside, surface = found.candidates[0], batch.posterior
        self.region, self.width, self.logs = inside.region, surface.width, inside.log_params
        prior = surface.prior_kernel(1)(self.logs, surface.constants)
        allowed = ((self.logs > batch.bounds[0]) & (self.logs < batch.bounds[1])).all(axis=1)
        self.defined = found.interior & allowed & np.isfinite(prior[:, 0])
        self.covariance = inside.covariance(np.arange(len(batch)))
        self.covariance[~self.defined] = np.nan
        third = unpack(batch.loglik(3)(self.logs, rows=batch.rows), self.width)[3]
        pull = prior[:, 1:-1] + np.einsum("nijk,nij->nk", third, self.covariance) / 2
        self.shift = np.einsum("nij,nj->ni", self.covariance, pull)

    def estimates(
        self, targets: Sequence[BaseQuantity], loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimates (targets, tests), and where they have broken down."""
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            values, broken = zip(*(self._estimate(t, loss) for t in targets), strict=True)
        return np.array(values), np.array(broken)

    def _estimate(self, target: BaseQuantity, loss: Loss) -> tuple[np.ndarray, np.ndarray]:
        link, c = target.link, loss.tilt
        linked, gradient, hessian = unpack(self.region.linked(target, self.logs, 2), self.width)
        drift = (gradient * self.shift).sum(axis=1) + (hessian * self.covariance).sum(
            axis=(1, 2)
        ) / 2
        variance = quadratic_form(gradient, self.covariance)
        value, first, second = on_loss_scale(loss, link, linked)
        change = first * drift + second * variance / 2
        if c:
            change = -np.log1p(-c * change + (c * first) ** 2 * variance / 2) / c
        estimate, (lowest, highest) = loss.from_scale(value + change), self.region.support(target)
        sound = (estimate >= lowest) & (estimate <= highest)
        sound &= np.abs(change) <= np.abs(first) * np.sqrt(variance)
        if isinstance(target, Parameter):
            sound &= (estimate > 0) | target.range.is_real
        return balance(loss, estimate, link.restore(linked)), ~sound
