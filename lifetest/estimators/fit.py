"""The result of maximum likelihood, and the curves and intervals that come from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.errors import NoEstimateError, warn
from lifetest.estimators import intervals
from lifetest.estimators.calibrated import calibrated_limits, skipped_in_words
from lifetest.estimators.search import search
from lifetest.estimators.simulated_tests import SimulatedTests
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.estimators.thresholds import has_threshold
from lifetest.models.families import curves
from lifetest.models.model import (
    Model,
    batch_of,
    design_of,
    labelled,
    levels_without_failures,
    name_of,
    plan_of,
    reported_for,
)
from lifetest.models.quantities import At, BaseQuantity, Hazard, Quantile, Quantities
from lifetest.models.regression.specification import is_shape
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.copying import copied_on_read
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress

# For each parameter. With five, a Weibull's 95% profile interval covers about 93%.
_FAILURES_FOR_PROFILE = 5
_LEAST_SPREAD = 1e-4


@copied_on_read("params")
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
    loglik: float
    status: str
    limit: "Fit | None"
    local: "Fit | None"
    message: str
    _is_local: bool = False

    @property
    def name(self) -> str:
        """The fitted family in words, such as "power function"."""
        return name_of(self.model)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every free parameter even at a boundary."""
        return 2 * len(self.model.parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        return len(self.model.parameters) * float(np.log(self.model.data.n)) - 2 * self.loglik

    @property
    def se(self) -> dict[str, float]:
        return self._standard_errors.copy()

    @cached_property
    def _standard_errors(self) -> dict[str, float]:
        if self.status != "interior":
            return dict.fromkeys(self.model.parameters, np.nan)
        slopes, in_logs = self._covariance_in_logs()
        with np.errstate(invalid="ignore", over="ignore"):
            return dict(
                zip(
                    self.model.parameters,
                    (slopes * np.sqrt(in_logs.diagonal())).tolist(),
                    strict=True,
                )
            )

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information, in the free parameters."""
        require_interior(self, "The covariance", 'Use interval("calibrated")')
        slopes, in_logs = self._covariance_in_logs()
        return pd.DataFrame(in_logs * np.outer(slopes, slopes), *[self.model.parameters] * 2)

    def _covariance_in_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """And first, each parameter's slope by its log."""
        batch, inside = batch_of(self.model), self._suprema.candidates[0]
        slots, logs = (
            [*map(batch.structure.names.index, self.model.parameters)],
            inside.log_params[0],
        )
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = [own.link.slopes(logs[k])[0] for own, k in zip(batch.free, slots, strict=True)]
            return np.array(slopes), inside.covariance(np.zeros(1, int))[0][np.ix_(slots, slots)]

    def density(self, t: ArrayLike) -> np.ndarray:
        """The fitted density at use conditions; at a boundary, the limit's."""
        return self._curve("density", t)

    def survival(self, t: ArrayLike) -> np.ndarray:
        """The fitted chance of outliving ``t`` at use conditions; at a boundary, the limit's."""
        return self._curve("survival", t)

    def hazard(self, t: ArrayLike) -> np.ndarray:
        """The fitted failure rate at use conditions; at a boundary, the limit's."""
        return self._curve("hazard", t)

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """The time by which a share ``p`` has failed at use conditions; B10 is ``p=0.1``."""
        return self._curve("quantile", p)

    def summary(self, quantities: Quantities = None) -> pd.DataFrame:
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
        targets = reported_for(self.model, quantities)
        table = pd.DataFrame(
            [estimate_of(self._suprema, target) for target in targets],
            index=[target.name for target in targets],
            columns=["estimate", "se"],
        )
        for target in targets[len(self.model.parameters) :]:
            if not np.isfinite(value := table.estimate[target.name]):
                warn(f"{target.name} does not exist for the fitted law; it is shown as {value}.")
        return labelled(table, self.model)

    @shows_progress("finding intervals")
    def interval(
        self,
        method: str = "profile",
        level: float = 0.95,
        quantities: Quantities = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Confidence intervals from the likelihood.

        Parameters
        ----------
        method : {"profile", "calibrated", "log", "delta", "wald"}
            "calibrated" is the one to report: the profile interval, with each end's cut-off found
            by rerunning the test. "profile" takes the large-sample cut-off, and warns if the
            failures are too few for that. Both work at a boundary; an open end is 0 or infinity.
            "log", also called "delta", is Wald's interval on the log scale (log-log for a
            probability), so it stays in range. "wald" is the papers' estimate ± z·se.
        level : float
        quantities : list, optional
            Their rows follow the parameters'.
        seed : int
            For "calibrated".

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``. Their heading says if the sample is so large that
            calibration was skipped.
        """
        targets = reported_for(self.model, quantities)
        table = intervals_of(self, targets, method, level, seed)
        remark = skipped_in_words(self._suprema, targets) if method == "calibrated" else ""
        return labelled(table, self.model, remark=remark)

    @cached_property
    def _suprema(self) -> Suprema:
        found = search(batch_of(self.model), thorough=True)
        return at_local_peak(found) if self._is_local else found

    def _curve(self, curve: str, points: ArrayLike) -> np.ndarray:
        winner = winner_of(self)
        values = curves.evaluate(winner.region.family, curve, points, winner.log_params[0])
        if not (way := life_diverges(self)):
            return values
        limits = {"survival": (0.0, 1.0), "quantile": (0.0, np.inf), "hazard": (np.inf, 0.0)}
        limit = limits.get(curve, (0.0, 0.0))[way > 0]
        return np.where(np.greater(points, 0), limit, values)[()]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_suprema"}

    def _section(self) -> Section:
        plan = self.model.data.plan
        title, score = f"{plan.objective}: {self.name}", f"Log product {self.loglik:.4f}"
        if plan.is_likelihood:
            score = f"Log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}"
        lines = [f"{score}. {self.message}"]
        design = design_of(self.model)
        lines += design.describe() if design else []
        if self.status == "interior":
            return Section(title, lines, self.summary())
        parts = {}
        if self.limit:
            parts[f"limit: {self.limit.name}"] = self.limit.summary()
        if self.local:
            parts["lower local maximum"] = self.local.summary()
        return Section(title, lines, pd.concat(parts) if parts else None)


def suprema_of(fit: Fit) -> Suprema:
    """The search that a fit came from."""
    return fit._suprema  # noqa: SLF001


def winner_of(fit: Fit) -> Candidate:
    """The region and point at which the likelihood is highest."""
    found = suprema_of(fit)
    return found.candidates[found.winner[0]]


def life_diverges(fit: Fit, at: At = None) -> int:
    """1 if the fit makes every life at some conditions infinite, -1 if it makes them 0, else 0."""
    winner = winner_of(fit)
    if not (winner.diverges[0] and design_of(fit.model)):
        return 0
    early = Quantile(1e-6, at)
    limit = suprema_of(fit).estimates.linked(early)[0]
    return int(np.sign(limit)) if np.isinf(limit) else 0


def intervals_of(
    fit: Fit,
    targets: Sequence[BaseQuantity],
    method: str,
    level: float,
    seed: Seed = 0,
    reruns: SimulatedTests | None = None,
) -> pd.DataFrame:
    """`Fit.interval`, for just these targets. Calls may share their ``reruns``."""
    checks.choice(method, "method", ("calibrated", *intervals.METHODS))
    level, found, model = checks.probability(level, "level"), suprema_of(fit), fit.model
    if method in ("calibrated", "profile"):
        warn_of_rough_limits(fit, targets)
    if method == "calibrated":
        reruns = reruns or simulated_tests_of(fit, seed)
        ends = calibrated_limits(reruns, targets, [(1 - level) / 2] * 2, shown=True)
        return intervals.as_table(targets, ends, method)
    if method != "profile":
        require_interior(fit, f"A {method} interval", 'Use interval("profile")')
    elif model.data.m < _FAILURES_FOR_PROFILE * len(model.parameters):
        warn(
            f"{model.data.m} failures are too few for the plain profile interval, which then "
            "misses "
            'more often than its level says. Use interval("calibrated").'
        )
    return intervals.as_table(
        targets, intervals.likelihood_intervals(found, targets, method, level)[:, :, 0], method
    )


def warn_of_rough_limits(fit: Fit, targets: Sequence[BaseQuantity]) -> None:
    """Warn where the search for a likelihood limit cannot be relied on to reach it."""
    model = fit.model
    suprema = suprema_of(fit)
    has_edge = has_threshold(suprema.batch) or winner_of(fit).region.family.has_edge
    for hazard in (target for target in targets if isinstance(target, Hazard)):
        if has_edge and np.isinf(suprema.estimates.linked(hazard)[0]):
            warn(
                f"The time of {hazard.name} is outside the fitted support, at whose end the hazard "
                "can jump. So its confidence limits are rough; use a posterior."
            )
    shape_varies = any(is_shape(one, model.family) for one in batch_of(model).clock.predictors)
    if shape_varies and fit.status == "boundary" and (empty := levels_without_failures(model)):
        warn(
            f"Nothing failed at {empty}, so the data say nothing of the shape there. Limits for "
            "that level can be far too narrow, except that of survival to the end of its test. "
            "Leave out varying=, or sample under priors of your own."
        )
    censored_rows = suprema.batch.censored_rows
    spread = float(censored_rows.last_time[0] / censored_rows.first_failure[0] - 1)
    if (
        0 < spread < _LEAST_SPREAD
        and len(model.parameters) > 1
        and not censored_rows.kinds.intervals
    ):
        warn(
            f"The times from the first failure on differ by only {spread:.1g} of their size, so "
            "the confidence limits can be far too narrow. Count time from a later origin."
        )


def simulated_tests_of(fit: Fit, seed: Seed = 0) -> SimulatedTests:
    return SimulatedTests(suprema_of(fit), plan_of(fit.model), whole_seed(seed))


def require_interior(fit: Fit, what: str, remedy: str) -> None:
    """Refuse what needs an ordinary maximum."""
    if fit.status != "interior" or fit.model.family.has_edge:
        raise NoEstimateError(f"{what} is undefined here. {fit.message} {remedy}.")


def at_local_peak(found: Suprema) -> Suprema:
    candidates = [found.local, *found.candidates[1:]]
    return replace(
        found, candidates=candidates, winner=np.zeros(1, int), has_lower_peak=np.zeros(1, bool)
    )


def estimate_of(found: Suprema, target: BaseQuantity) -> tuple[float, float]:
    value, error = found.estimates.with_se(target)
    return float(value[0]), float(error[0]) if found.interior[0] else np.nan


def check_fit(fit: object) -> Fit:
    """Refuse anything but a `Fit`."""
    if not isinstance(fit, Fit):
        remedies = {
            "Model": "Fit it first.",
            "DataTree": "Give lt.mle(lt.model_of(posterior)), without any random terms.",
            "Series": "Give the fit of one mode, as series.modes[name].",
        }
        raise checks.wrong_kind("a fit from lt.mle(model)", fit, remedies)
    return fit
