"""Tierney and Kadane's approximation: a ratio of two Laplace integrals."""

import numpy as np
import pandas as pd

from lifetest.errors import NoEstimateError, warn
from lifetest.estimators import jets
from lifetest.estimators.fit import suprema_of
from lifetest.estimators.lindley import warn_improper
from lifetest.estimators.losses import (
    SQUARED_ERROR,
    GeneralEntropy,
    Loss,
    balance,
    check_loss,
    on_loss_scale,
)
from lifetest.estimators.mle import quiet_mle, settled_values
from lifetest.estimators.mode import Mode, posterior_mode
from lifetest.estimators.newton import PEAK, maximise
from lifetest.kernels.graph import unpack
from lifetest.models.model import Model, additions_of, batch_of, targets_for
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import BaseQuantity, Quantities
from lifetest.support.progress import shows_progress


@shows_progress("expanding")
def tierney_kadane(
    model: Model, loss: Loss = SQUARED_ERROR, quantities: Quantities = None
) -> pd.Series:
    """Bayes estimates by Tierney and Kadane's ratio of Laplace approximations.

    It expands about the posterior mode, so it needs no MLE, and the mean of a positive
    quantity stays positive. It cannot see a second mode or a long plateau; MCMC can.

    Parameters
    ----------
    model : Model
    loss : loss
    quantities : list, optional
        Their estimates follow the parameters'.

    Returns
    -------
    Series
        NaN, with a warning, where the integrand has no peak.

    Raises
    ------
    NoEstimateError
        If the posterior has no mode.
    """
    additions_of(model).refuse("The Tierney-Kadane approximation")
    loss, targets = check_loss(loss), targets_for(model, quantities)
    improper, mode = warn_improper(model), posterior_mode(batch_of(model))
    if not mode.exists[0]:
        raise NoEstimateError("The posterior has no mode to expand about. Use proper priors.")
    values = np.array([laplace_ratio(batch_of(model), mode, target, loss)[0] for target in targets])
    if loss.mle_weight:
        found = suprema_of(quiet_mle(model))
        values = balance(
            loss, values, np.array([settled_values(found, target)[0] for target in targets])
        )
    result = pd.Series(values, [target.name for target in targets], name=f"Tierney-Kadane, {loss}")
    result.attrs = {"breakdown": list(result.index[result.isna()]), "improper": improper}
    if failing := result.attrs["breakdown"]:
        warn(
            f"Tierney and Kadane's approximation is undefined for {', '.join(failing)}: the "
            "expectation may be infinite, or a balanced loss has no MLE to lean on."
        )
    return result


def laplace_ratio(batch: Batch, mode: Mode, target: BaseQuantity, loss: Loss) -> np.ndarray:
    """The unbalanced estimate for each test; NaN where there is none."""
    surface, size, tests = batch.posterior, batch.posterior.size, np.arange(len(batch))
    region, tilt = (
        batch.region,
        np.full(len(batch), loss.tilt * 1.0),
    )
    if loss.tilt == 0 and target.link.is_real:
        # The method needs a positive integrand, so the mean is the limit of LINEX as c → 0.
        mapped = surface.map(mode.point, tests)
        gradient = surface.pull_back(mapped, region.linked(target, mapped, 2))[
            :, None, 1 : 1 + size
        ]
        tilt = 1e-4 / np.maximum(np.linalg.norm(gradient @ mode.root, axis=(1, 2)), 1e-100)
    elif loss.tilt == 0:
        loss, tilt = GeneralEntropy(-1), tilt - 1

    def tilted(trial: np.ndarray, going: np.ndarray) -> np.ndarray:
        mapped = surface.map(trial, going)
        linked = surface.pull_back(mapped, region.linked(target, mapped, 2))
        term = jets.compose(linked, size, *on_loss_scale(loss, target.link, linked[:, 0]))
        return surface.jet_at(mapped, going) - tilt[going, None] * term

    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        peak = maximise(tilted, mode.point, tolerance=1e-12)
        log_ratio = _log_integral(tilted(peak.point, tests), size)
        log_ratio -= _log_integral(surface.jet(mode.point, tests), size)
    return np.where(
        mode.exists & (peak.outcome == PEAK), loss.from_scale(-log_ratio / tilt), np.nan
    )


def _log_integral(jet: np.ndarray, size: int) -> np.ndarray:
    value, _, hessian = unpack(jet, size)
    return value - np.linalg.slogdet(-hessian).logabsdet / 2
