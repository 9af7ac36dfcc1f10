"""Maximum likelihood for one model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators import intervals
from lifetest.estimators.newton import STALLED
from lifetest.estimators.search import has_no_maximum, search
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.likelihoods import checks
from lifetest.likelihoods.display import Displayed, Section
from lifetest.likelihoods.stress import ACCELERATION
from lifetest.models import curves
from lifetest.models.model import Model, check_model
from lifetest.models.quantities import BaseQuantity, Parameter, with_parameters

# Past this, a maximum may lie at a bend that the search takes for a limit.
_WIDEST = 1e9


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """The supremum of a model's likelihood, and where it lies. `mle` returns one.

    Attributes
    ----------
    model : Model
    params : dict
        The estimates, and any fixed values. At a boundary, a parameter that runs away has its
        limiting value, 0 or infinity, which is not an estimate.
    se : dict
        Standard errors of the free parameters; NaN at a boundary, where there are none.
    loglik : float
        The supremum, without the plan's constant.
    status : {"interior", "boundary"}
    limit : Fit or None
        At a boundary, the fitted limiting model, if the family names one.
    local : Fit or None
        At a boundary, a lower local maximum inside the parameter space, if there is one.
    message : str
        The outcome in words.
    """

    model: Model
    params: dict[str, float]
    se: dict[str, float]
    loglik: float
    status: str
    limit: "Fit | None"
    local: "Fit | None"
    message: str
    _is_local: bool = False

    @property
    def name(self) -> str:
        """The fitted family in words, such as "power function"."""
        return self.model._name()

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every free parameter even at a boundary."""
        return 2 * len(self.model.parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        return len(self.model.parameters) * float(np.log(self.model.data.n)) - 2 * self.loglik

    def density(self, t: Any) -> Any:
        """The fitted density at use conditions; at a boundary, the limit's."""
        return self._curve("density", t)

    def survival(self, t: Any) -> Any:
        """The fitted chance of outliving ``t`` at use conditions; at a boundary, the limit's."""
        return self._curve("survival", t)

    def hazard(self, t: Any) -> Any:
        """The fitted failure rate at use conditions; at a boundary, the limit's."""
        return self._curve("hazard", t)

    def quantile(self, p: Any) -> Any:
        """The time by which a share ``p`` has failed at use conditions; B10 is ``p=0.1``."""
        return self._curve("quantile", p)

    def summary(self, quantities: Any = None) -> pd.DataFrame:
        """Estimates and delta-method standard errors.

        Parameters
        ----------
        quantities : list, optional
            Such as ``[lt.Survival(2.0), lt.Mean()]``; their rows follow the parameters'.

        Returns
        -------
        DataFrame
            Columns ``estimate`` and ``se``.
        """
        targets = with_parameters(self.model.parameters, quantities)
        table = pd.DataFrame(
            [_estimate(self._suprema, target) for target in targets],
            index=[target.name for target in targets],
            columns=["estimate", "se"],
        )
        for target in targets[len(self.model.parameters) :]:
            if not np.isfinite(value := table.estimate[target.name]):
                warn(f"{target.name} does not exist for the fitted law; it is shown as {value}.")
        return table

    def interval(
        self, method: str = "profile", level: float = 0.95, quantities: Any = None
    ) -> pd.DataFrame:
        """Confidence intervals from the likelihood.

        Parameters
        ----------
        method : {"profile", "log", "delta", "wald"}
            "profile" works at a boundary too, and gives an open end as 0 or infinity.
            "log", also called "delta", is Wald's interval on the log scale (log-log for a
            probability), so it stays in range. "wald" is the papers' estimate ± z·se.
        level : float
        quantities : list, optional
            Their rows follow the parameters'.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        checks.choice(method, "method", intervals.METHODS)
        level = checks.probability(level, "level")
        if method != "profile":
            self._require_interior(f"A {method} interval", 'Use interval("profile")')
        targets = with_parameters(self.model.parameters, quantities)
        ends = intervals.likelihood_intervals(self._suprema, targets, method, level)
        return intervals.as_table(targets, ends[:, :, 0], method)

    def _require_interior(self, what: str, remedy: str) -> None:
        if self.status != "interior" or self.model.family.anchored:
            raise NoEstimateError(f"{what} is undefined here. {self.message} {remedy}.")

    @cached_property
    def _suprema(self) -> Suprema:
        found = search(self.model._batch, thorough=True)
        return _at_local_peak(found) if self._is_local else found

    @property
    def _winner(self) -> Candidate:
        return self._suprema.candidates[self._suprema.winner[0]]

    def _curve(self, curve: str, points: Any) -> Any:
        return curves.evaluate(
            self._winner.region.family, curve, points, self._winner.log_params[0]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_suprema"}

    def _section(self) -> Section:
        title = f"Maximum likelihood: {self.name}"
        lines = [f"Log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}. {self.message}"]
        if self.status == "interior":
            return Section(title, lines, self.summary())
        parts = {}
        if self.limit:
            parts[f"limit: {self.limit.name}"] = self.limit.summary()
        if self.local:
            parts["lower local maximum"] = self.local.summary()
        return Section(title, lines, pd.concat(parts) if parts else None)


def mle(model: Model) -> Fit:
    """Find the supremum of the likelihood, inside the parameter space or at a limit.

    Parameters
    ----------
    model : Model
        Its priors play no part.

    Returns
    -------
    Fit

    Raises
    ------
    NoEstimateError
        If the likelihood has no finite supremum, or a stress level has no failure.
    """
    if reason := why_no_mle(check_model(model)):
        raise NoEstimateError(f"{reason} Sampling under proper priors still works: lt.sample.")
    found = search(model._batch, thorough=True)
    if found.winner[0] < 0:
        raise NoEstimateError(
            "The likelihood is zero or undefined at every starting point. Check the fixed "
            "values against the unit of time, and the cumulative hazard of a family of your own."
        )
    fit = _describe(model, found)
    logs = fit._winner.log_params[0]
    if fit._winner.runs_away[0] and fit._winner.ascent.outcome[0] == STALLED:
        warn("The search stopped while still climbing, so loglik is only a lower bound.")
    samples = model._batch.samples
    if len(model.family.parameters) > 2 and samples.last_time > _WIDEST * samples.typical_time:
        warn(
            f"The last time is over {_WIDEST:g} times a typical failure time, which is beyond the "
            "search's range, so loglik is only a lower bound. Check that all times share one unit."
        )
    if fit.status == "interior" and ((np.abs(logs) > 700) & (logs != curves.LOG_ZERO)).any():
        values = ", ".join(f"log {n} = {v:.6g}" for n, v in zip(fit.params, logs, strict=True))
        warn(
            f"An estimate is beyond floating point and shows as 0 or inf ({values}). Survival "
            "and quantiles are unaffected. Times in a unit near a typical life may avoid this."
        )
    return fit


def why_no_mle(model: Model) -> str | None:
    """What in the data rules out a maximum likelihood estimate, if anything."""
    data, batch = model.data, model._batch
    if data.m == 0:
        return (
            "There are no failures, so the MLE does not exist: the likelihood keeps rising as "
            "lives get longer."
        )
    if has_no_maximum(batch)[0]:
        which = "The only failure is" if data.m == 1 else f"All {data.m} failures are tied"
        return (
            f"{which} at the largest time, {data.times.max():g}, so the MLE does not exist: the "
            "likelihood grows without bound as the law narrows to a spike there."
        )
    return why_no_acceleration(model)


def why_no_acceleration(model: Model) -> str | None:
    """What cannot be estimated because one stress level has no failure, if anything."""
    if model.stress is None or ACCELERATION in model.fixed or model.data.m == 0:
        return None
    normal, raised = model._batch.failures_by_stage
    if not raised[0]:
        return f"There is no failure {model.stress.stages[1]}, so mu cannot be estimated."
    if not normal[0]:
        return (
            f"There is no failure {model.stress.stages[0]}, so the life at use conditions "
            "cannot be estimated apart from mu."
        )
    return None


def _describe(model: Model, found: Suprema, is_local: bool = False) -> Fit:
    estimates = {name: _estimate(found, Parameter(name)) for name in model.parameters}
    values = {name: value for name, (value, _) in estimates.items()} | model.fixed
    params = {name: values[name] for name in model._batch.structure.names}
    interior = bool(found.interior[0])
    se = {name: error if interior else np.nan for name, (_, error) in estimates.items()}
    limit, message = None, "The maximum is inside the parameter space."
    if not interior:
        limit, message = _boundary(model, found.candidates[found.winner[0]], params)
    elif is_local:
        message = "This is a local maximum, below the supremum."
    elif model.family.anchored:
        message = "The support ends at a parameter, so there are no standard errors."
    local = None
    if found.has_lower_peak[0] and not found.local.unaccelerated[0]:
        local = _describe(model, _at_local_peak(found), is_local=True)
        message += f" A lower local maximum inside has log-likelihood {local.loglik:.4f}."
    status = "interior" if interior else "boundary"
    fit = Fit(model, params, se, float(found.loglik[0]), status, limit, local, message, is_local)
    vars(fit)["_suprema"] = found
    return fit


def _boundary(model: Model, winner: Candidate, params: dict[str, float]) -> tuple[Fit | None, str]:
    limit = winner.region.limit
    simpler = model._batch.under(limit.family, limit.keeps) if limit else model._batch
    fixed, routes = dict(simpler.fixed), [limit.route] if limit else []
    if winner.unaccelerated[0]:
        fixed[ACCELERATION] = 1.0
        routes.append("mu → 1 (no acceleration)")
    if winner.runs_away[0]:
        away = [name for name in model.parameters if params[name] in (0, np.inf)]
        routes = [f"{name} → {'∞' if params[name] else '0'}" for name in away]
    opening = "The MLE does not exist: the likelihood is highest"
    route = f"as {', '.join(routes)}" if routes else "along a flat ridge"
    if (limit is None and winner.runs_away[0]) or len(fixed) == len(simpler.structure.names):
        return None, f"{opening} {route}. Survival and quantiles come from far along that path."
    inner = Model(simpler.family, model.data, stress=model.stress, fixed=fixed)
    fit = _describe(inner, search(inner._batch, thorough=True))
    if not limit:
        opening = "The maximum is on the boundary: the likelihood is highest"
    return fit, f"{opening} {route}, where the model becomes the {fit.name}."


def _at_local_peak(found: Suprema) -> Suprema:
    candidates = [found.local, *found.candidates[1:]]
    return replace(
        found, candidates=candidates, winner=np.zeros(1, int), has_lower_peak=np.zeros(1, bool)
    )


def _estimate(found: Suprema, target: BaseQuantity) -> tuple[float, float]:
    value, error = found.estimates.with_se(target)
    return float(value[0]), float(error[0]) if found.interior[0] else np.nan


def check_fit(fit: object) -> Fit:
    """Refuse anything but a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit from lt.mle(model), not a {type(fit).__name__}.")
    return fit


def anchor(found: Suprema, target: BaseQuantity) -> np.ndarray:
    """Each test's MLE of a quantity; NaN where it has run away or does not exist."""
    linked = found.estimates.linked(target)
    runaway = np.isinf(linked) & (
        isinstance(target, Parameter) | (target._link.highest > 1) & (linked > 0)
    )
    return np.where(runaway, np.nan, target._link.restore(linked))
