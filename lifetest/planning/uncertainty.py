"""A fit or a posterior as many plausible curves of the cumulative hazard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lifetest.errors import NoEstimateError, warn
from lifetest.estimators.bootstrap import refitted
from lifetest.estimators.estimates import Located
from lifetest.estimators.fit import Fit, winner_of
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.models.curves import in_logs
from lifetest.models.family import Family
from lifetest.models.model import Model
from lifetest.support import checks
from lifetest.support.checks import Seed

if TYPE_CHECKING:
    import xarray as xr

type Source = "Fit | xr.DataTree"
CURVES = 2000


def model_behind(source: Source) -> Model:
    """The model of a fit or a posterior."""
    if isinstance(source, Fit):
        return source.model
    from lifetest.samplers.record import model_of

    return model_of(source)


def hazard_at(family: type[Family], logs: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """H of shape (laws, ages), for log parameters (laws, parameters)."""
    height = in_logs(family, "log_cumulative_hazard", log_of(ages), list(logs.T[:, :, None]))
    return np.where(ages > 0, exp_of(height), 0.0)


@dataclass(frozen=True, eq=False)
class HazardCurves:
    """A posterior gives a curve for each draw. A fit gives one for each bootstrap refit.

    A refit's error is turned round, as by Lawless and Fredette (2005): the age that it assigns to
    the fitted hazard is judged by the fitted law. For a Weibull or lognormal test with Type-II
    censoring, the quantiles of those curves are exact confidence limits.
    """

    family: type[Family]
    logs: np.ndarray
    refits: Sequence[Located] = ()

    @classmethod
    def of(cls, source: Source, seed: Seed, count: int = CURVES) -> "HazardCurves":
        """``count`` curves, in random order."""
        rng, model = checks.generator(seed), model_behind(source)
        if not isinstance(source, Fit):
            from lifetest.samplers.datatree import log_draws

            logs = log_draws(source, model)
            flat = rng.permutation(logs.reshape(-1, logs.shape[-1]))
            return cls(model.family, flat[np.arange(count) % len(flat)])
        winner, refits = winner_of(source), refitted(source, count, rng)
        if not (found := sum(len(part.tests) for part in refits.parts)):
            raise NoEstimateError("No resample of this test has an MLE. Use a posterior instead.")
        if found < count:
            warn(f"{count - found} of {count} resamples had no maximum; the others are used.")
        return cls(winner.region.family, winner.log_params, refits.parts)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(np.concatenate([part.tests for part in self.refits]))

    def __len__(self) -> int:
        return len(self._order) if self.refits else len(self.logs)

    def best(self, ages: np.ndarray) -> np.ndarray:
        """The curves from which a point estimate comes: the fitted one, or all draws."""
        return hazard_at(self.family, self.logs[: len(ages)] if len(ages) > 1 else self.logs, ages)

    def __call__(self, ages: np.ndarray) -> np.ndarray:
        """At ages of shape (1 or curves, any); ages for fewer curves go with the first ones."""
        fitted = self.best(ages)
        if not self.refits:
            return fitted
        count = len(self) if len(ages) == 1 else len(ages)
        rank, parts, start = np.argsort(self._order), np.empty((count, ages.shape[1])), 0
        for part in self.refits:
            own, start = rank[start : start + len(part.tests)], start + len(part.tests)
            family, logs, own = part.region.family, part.log_params[own < count], own[own < count]
            parts[own] = self._turned(
                family, logs, *(a[own * (len(a) > 1)] for a in (ages, fitted))
            )
        return parts

    def _turned(
        self, family: type[Family], logs: np.ndarray, ages: np.ndarray, fitted: np.ndarray
    ) -> np.ndarray:
        if self.family.edges.cramped:
            # Turned round, no curve could pass the fitted law's own threshold or ceiling.
            return hazard_at(family, logs, ages)
        height = np.minimum(log_of(fitted), 600)
        assigned = exp_of(in_logs(family, "log_time_at", height, list(logs.T[:, :, None])))
        return hazard_at(
            self.family, self.logs, np.where(fitted > 0, np.minimum(assigned, 1e300), 0)
        )
