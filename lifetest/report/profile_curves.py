"""The values behind plots of the profile likelihood. Computing them needs no matplotlib."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifetest.errors import collected_warnings, warn
from lifetest.estimators.fit import Fit, suprema_of
from lifetest.estimators.intervals import likelihood_intervals
from lifetest.estimators.search import search
from lifetest.models.simulation import log_values
from lifetest.support import checks


class ProfileCurve(NamedTuple):
    """A parameter's profile log-likelihood, less the supremum, on a grid of its values."""

    parameter: str
    grid: np.ndarray
    relative_loglik: np.ndarray


def profile_curve(fit: Fit, parameter: str) -> ProfileCurve:
    """Maximise the likelihood with a parameter fixed at each of 60 values in turn."""
    grid = profile_grid(fit, parameter, 60)
    relative_loglik = np.array([relative_profile(fit, {parameter: value}) for value in grid])
    return ProfileCurve(parameter, grid, relative_loglik)


class PreparedCurve:
    """A profile curve that is computed before it is drawn.

    Any warning or error waits for `result`, so that it goes into the report with the plot, and
    cannot keep the rest of an analysis from being shown.
    """

    def __init__(self, fit: Fit, parameter: str) -> None:
        self._outcome: ProfileCurve | Exception
        with collected_warnings() as self._warnings:
            try:
                self._outcome = profile_curve(fit, parameter)
            except Exception as error:
                self._outcome = error

    def result(self) -> ProfileCurve:
        """Return the curve, with the warnings or the error that computing it gave."""
        for message in self._warnings:
            warn(message)
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome


def profile_grid(fit: Fit, name: str, count: int) -> np.ndarray:
    """Return values of a parameter that span its 99.8% profile interval, cut short if it is open.

    They are evenly spaced for a real parameter, and geometrically for a positive one.
    """
    checks.choice(name, "The parameter", fit.model.parameters)
    target = fit.model.batch.region.parameter(name)
    limits = likelihood_intervals(suprema_of(fit), [target], "profile", 0.998)[0, :, 0]
    estimate = fit.params[name]
    # The grid is anchored at the estimate or, if that diverges, at a finite limit.
    if target.range.is_real:
        anchor = next((value for value in (estimate, *limits) if np.isfinite(value)), 0.0)
        half_width = 8 / target.range.spread
        low, high = np.clip(limits, anchor - half_width, anchor + half_width)
        return np.linspace(low, high, count)
    anchor = next((value for value in (estimate, *limits) if 0 < value < np.inf), 1.0)
    factor_if_open = 100 if anchor == estimate else 3000
    factor_below, factor_above = (1e5 if 0 < limit < np.inf else factor_if_open for limit in limits)
    low = max(limits[0], anchor / factor_below)
    high = min(limits[1], anchor * factor_above)
    return np.geomspace(low, max(high, 1.001 * low), count)


def relative_profile(fit: Fit, values: Mapping[str, float]) -> float:
    """Return the profile log-likelihood at some parameters' values, less the supremum."""
    fixed = fit.model.fixed | values
    # A parameter that is tied to another by name takes that one's fixed value.
    fixed = {name: fixed.get(value, value) for name, value in fixed.items()}
    batch = replace(fit.model.batch, fixed=fixed, priors={})
    if batch.structure.free:
        loglik = search(batch, thorough=True).loglik[0]
    else:
        log_params = log_values(batch.family, fixed, batch.clock)
        loglik = batch.loglik(0)(log_params, rows=batch.rows)[0, 0]
    # NaN means that the likelihood was zero wherever the search looked.
    return -np.inf if np.isnan(loglik) else float(loglik - fit.loglik)
