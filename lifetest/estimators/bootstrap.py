"""The parametric bootstrap: rerun the real plan from the fitted law, and refit in batches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifetest.data.plans.plan import Plan
from lifetest.errors import warn
from lifetest.estimators.estimates import Estimates
from lifetest.estimators.fit import Fit, check_fit, require_interior, suprema_of
from lifetest.estimators.intervals import as_table
from lifetest.estimators.simulated_tests import searches
from lifetest.estimators.suprema import Suprema
from lifetest.models.model import plan_of, targets_for
from lifetest.models.quantities import BaseQuantity, Parameter, Quantities
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import Bar, shows_progress

MAX_RESAMPLES = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Displayed):
    """Refits of simulated reruns of a test. `bootstrap` returns one.

    Attributes
    ----------
    fit : Fit
    resamples : int
    outcomes : dict
        How many resamples had their supremum in the interior, at each limit, or nowhere.
    """

    fit: Fit
    resamples: int
    outcomes: dict[str, int]
    _refits: Estimates

    def values(self, quantities: Quantities = None) -> pd.DataFrame:
        """Every resample's estimates (limiting values at a limit), and its ``outcome``."""
        columns = {target.name: self._refits.values(target) for target in self._targets(quantities)}
        return pd.DataFrame(columns | {"outcome": self._refits.places()})

    def interval(
        self, method: str = "percentile", level: float = 0.95, quantities: Quantities = None
    ) -> pd.DataFrame:
        """Bootstrap confidence intervals.

        Parameters
        ----------
        method : {"percentile", "t"}
            "percentile" keeps resamples at a limit at their limiting values, so an end can be
            0 or infinity. "t" is cut off at the edge of the quantity's range; it must leave
            out resamples that have no standard error, and warns of them.
        level : float
        quantities : list, optional
            Their rows follow the parameters'.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        checks.choice(method, "method", ("percentile", "t"))
        level, targets = checks.probability(level, "level"), self._targets(quantities)
        if method == "t":
            require_interior(self.fit, "A bootstrap-t interval", 'Use interval("percentile")')
        if (self.resamples + 1) * (1 - level) / 2 < 1:
            warn(f"{self.resamples} resamples are too few for level {level:g}; use more.")
        views = [self._view(target) for target in targets]
        left_out = [
            np.isnan(view.pivots if method == "t" else view.values).mean() for view in views
        ]
        lacking = "standard error (most lie at a limit)" if method == "t" else "value"
        _report(targets, left_out, f"The {method} interval leaves out resamples with no {lacking}")
        absent = [
            np.isinf(v.values).mean() * t.is_moment for t, v in zip(targets, views, strict=True)
        ]
        _report(
            targets, absent, "A moment does not exist, and counts as infinite, in some resamples"
        )
        ends = np.array([view.interval(method, level)[:, 0] for view in views])
        return as_table(targets, ends, f"bootstrap {method}")

    def summary(self, quantities: Quantities = None) -> pd.DataFrame:
        """The papers' bootstrap point estimates.

        Parameters
        ----------
        quantities : list, optional

        Returns
        -------
        DataFrame
            ``mean`` is their Boot-p estimate, over the resamples in which the quantity has not
            run away or ceased to exist; ``left_out`` is the share of the others. ``median``
            keeps them all. ``t`` is their Boot-t estimate, the MLE less the mean pivot times se.
        """
        rows = {}
        for target in self._targets(quantities):
            view = self._view(target)
            median = order_statistics(view.values, [0.5])[0, 0]
            rows[target.name] = (
                view.mean()[0],
                median,
                view.t_estimate()[0],
                1 - view.settled.mean(),
            )
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "median", "t", "left_out"]
        )

    def _targets(self, quantities: Quantities) -> list[BaseQuantity]:
        return targets_for(self.fit.model, quantities)

    def _view(self, target: BaseQuantity) -> "Resampled":
        return Resampled.of(target, suprema_of(self.fit), self._refits)

    def _section(self) -> Section:
        counts = ", ".join(f"{place}: {count}" for place, count in self.outcomes.items())
        return Section(
            f"Bootstrap: {self.fit.name}",
            [f"{self.resamples} resamples. Where their suprema lie: {counts}."],
            self.summary(),
        )


@shows_progress("bootstrap")
def bootstrap(fit: Fit, resamples: int = 1000, seed: Seed = None) -> Bootstrap:
    """Simulate the test again from the fitted law, many times, and refit each.

    The plan is rerun as it was planned, so an adaptive scheme adapts anew and the stress
    changes at the same time. In data without a plan, a censored unit keeps its
    censoring time, and a failed unit draws a later one from the Kaplan-Meier estimate of the
    censoring distribution. A fit at a boundary is resampled from its limit.

    Parameters
    ----------
    fit : Fit
    resamples : int
    seed : int, optional

    Returns
    -------
    Bootstrap
    """
    refits = refitted(check_fit(fit), resamples, seed)
    return Bootstrap(fit, refits.count, dict(Counter(refits.places()).most_common()), refits)


def refitted(fit: Fit, resamples: int, seed: Seed) -> Estimates:
    """The estimates from reruns of one fit's test."""
    return Estimates.join([found.estimates for found in refit(fit, resamples, seed)])


def refit(fit: Fit, resamples: int, seed: Seed, plan: Plan | None = None) -> Iterator[Suprema]:
    """Searches on reruns of one fit's test, with a progress bar."""
    resamples = checks.whole(resamples, "resamples", most=MAX_RESAMPLES)
    rng = checks.generator(seed)
    with Bar("bootstrap", resamples) as bar:
        for found in reruns(
            suprema_of(fit), np.zeros(resamples, int), plan or plan_of(fit.model), rng
        ):
            yield found
            bar.update(len(found.winner))


def reruns(
    found: Suprema, tests: np.ndarray, plan: Plan, rng: np.random.Generator
) -> Iterator[Suprema]:
    """Searches on reruns of ``tests``, in batches that bound the memory."""
    return (again for _, again in searches(found, found.distribution, tests, plan, rng))


@dataclass(frozen=True, eq=False)
class Resampled:
    """One quantity in a batch of fits (tests,) and in their resamples (tests, resamples)."""

    target: BaseQuantity
    estimate: np.ndarray
    se: np.ndarray
    values: np.ndarray
    pivots: np.ndarray
    support: tuple[float, float]

    @classmethod
    def of(
        cls,
        target: BaseQuantity,
        found: Suprema,
        refits: Estimates,
        tests: np.ndarray | slice = slice(None),
    ) -> "Resampled":
        estimate, se = (part[tests] for part in found.estimates.with_se(target))
        values, errors = (part.reshape(len(estimate), -1) for part in refits.with_se(target))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            pivots = (values - estimate[:, None]) / errors
        se = np.where(found.interior[tests], se, np.nan)
        pivots = np.where(np.isfinite(pivots), pivots, np.nan)
        return cls(target, estimate, se, values, pivots, found.batch.region.support(target))

    @property
    def settled(self) -> np.ndarray:
        return np.isfinite(self.values) & ~(
            isinstance(self.target, Parameter) & (self.values == self.target.link.lowest)
        )

    def interval(self, method: str, level: float) -> np.ndarray:
        tails = [(1 - level) / 2, (1 + level) / 2]
        if method == "percentile":
            return order_statistics(self.values, tails)
        with np.errstate(invalid="ignore", over="ignore"):
            ends = self.estimate - order_statistics(self.pivots, tails)[::-1] * self.se
        return np.clip(ends, *self.support)

    def mean(self) -> np.ndarray:
        return mean_where(self.values, self.settled)

    def t_estimate(self) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.estimate - mean_where(self.pivots, ~np.isnan(self.pivots)) * self.se


def mean_where(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The mean along the last axis of the entries marked; NaN if none is."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(used, values, 0.0).sum(axis=-1) / used.sum(axis=-1)


def order_statistics(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Each row's quantiles, ignoring NaN. They are not interpolated, so infinity is harmless."""
    ordered, count = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    ranks = np.round(np.outer(count + 1, shares)).astype(int)
    ranks = np.clip(ranks, 1, np.maximum(count, 1)[:, None])
    return np.take_along_axis(ordered, ranks - 1, axis=1).T


def _report(targets: list[BaseQuantity], shares: Sequence[float], what: str) -> None:
    named = [f"{share:.1%} for {t.name}" for t, share in zip(targets, shares, strict=True) if share]
    if named:
        warn(f"{what}: {', '.join(named)}.")
