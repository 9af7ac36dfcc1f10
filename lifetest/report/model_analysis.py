"""What has been computed for one model: its fit, its posterior and their checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from lifetest.errors import NoEstimateError, collected_warnings, warn
from lifetest.estimators.calibrated import describe_skipped_calibration
from lifetest.estimators.fit import Fit, estimate_of, intervals_of, simulated_tests_of, suprema_of
from lifetest.estimators.mle import mle
from lifetest.estimators.simulated_tests import is_regular
from lifetest.inference.of_model import ModelInference
from lifetest.inference.results import ModelResult, model_inference_of
from lifetest.kernels.building import is_native
from lifetest.models.base_quantity import BaseQuantity
from lifetest.models.model import Model, reported_for, targets_for
from lifetest.models.quantities import Acceleration, Mean, Quantile
from lifetest.models.regression.region import has_acceleration
from lifetest.report.extrapolation import EXTRAPOLATED, TestedRange
from lifetest.report.levels import group_pairs, tested_levels, unchosen_levels
from lifetest.report.profile_curves import PreparedCurve

# The samplers are imported where they are used: a fit alone should not wait for ArviZ.
if TYPE_CHECKING:
    import xarray as xr

    from lifetest.validation.cross_check import CrossCheck
    from lifetest.validation.goodness import KSTest

HEADLINES = (Quantile(0.1), Quantile(0.5), Mean())
# With more levels than this, each has its B10 but no median.
_MOST_LEVELS_WITH_MEDIAN = 4
# A report plots no more parameters than this.
MOST_PARAMETERS = 8
# Beyond this many rows, or rows × starts of a search, the profile plots would take minutes.
_MOST_ROWS_TO_PROFILE = 20_000
_MOST_WORK_TO_PROFILE = 100_000


class Rival(NamedTuple):
    """Another family's fit, and how much lower its AIC is than the model's.

    A rival that is not `is_close` may have been fitted to a subsample only.
    """

    fit: Fit
    aic_gain: float
    is_close: bool


@dataclass(frozen=True, eq=False)
class ModelAnalysis:
    """Whatever has been computed for one model.

    Attributes
    ----------
    why_no_fit : str
        Why ``fit`` is None, if it is.
    check : CrossCheck or None
        The posterior against other samplers and the exact posterior.
    goodness : KSTest or None
        The goodness-of-fit test, which was run on ``tested_units`` units.
    method : str
        The method of the fit's confidence intervals.
    rivals : sequence of Rival
        Other families, fitted to the same data.
    mixture_test : (Fit, float) or None
        After a poor fit: a mixture of two, and the p-value of the single family against it.
    known_limits : dict
        The confidence limits computed so far, so that none is computed twice.
    reference_draws : ndarray or None
        Draws of log B10 under the default prior, if they were made beside the other work.
    profile_curves : dict
        Likewise the curves of the report's profile plots, by parameter.
    """

    model: Model
    seed: int
    level: float
    fit: Fit | None
    why_no_fit: str = ""
    idata: "xr.DataTree" = None
    check: "CrossCheck | None" = None
    goodness: "KSTest | None" = None
    method: str = "calibrated"
    tested_units: int = 0
    rivals: Sequence[Rival] = ()
    stress_checks: pd.DataFrame | None = None
    mixture_test: tuple[Fit, float] | None = None
    known_limits: dict[BaseQuantity, np.ndarray] = field(default_factory=dict)
    reference_draws: np.ndarray | None = None
    profile_curves: Mapping[str, PreparedCurve] = field(default_factory=dict)

    @property
    def has_answer(self) -> bool:
        """Whether there is a fit or a posterior."""
        return self.fit is not None or self.idata is not None

    @property
    def result(self) -> ModelResult:
        """The posterior if there is one, and otherwise the fit. Plots and forecasts use it."""
        return self.fit if self.idata is None else self.idata

    @cached_property
    def inference(self) -> ModelInference:
        """The estimates, intervals and curves of `result`."""
        return model_inference_of(self.result)

    @cached_property
    def tested_range(self) -> TestedRange:
        """The ages and conditions that the test has covered, judged by the fit if there is one."""
        inference = model_inference_of(self.fit) if self.fit else self.inference
        return TestedRange(self.model, inference.family, inference.central_params)

    @property
    def divergences(self) -> int | None:
        """The number of divergent transitions, or None for a sampler that has no such thing."""
        stats = self.idata["sample_stats"]
        return int(stats["diverging"].sum()) if "diverging" in stats else None

    @property
    def level_lives(self) -> list[BaseQuantity]:
        """B10 and the median at each level of every factor for which no use level was chosen."""
        levels = unchosen_levels(self.model) if self.model.design else []
        shares = (0.1, 0.5) if len(levels) <= _MOST_LEVELS_WITH_MEDIAN else (0.1,)
        return [Quantile(share, conditions) for share in shares for conditions in levels]

    @property
    def accelerations(self) -> list[BaseQuantity]:
        """The acceleration factor of each tested level."""
        predictors = self.model.batch.clock.predictors
        if not (predictors and has_acceleration(self.model.family, predictors)):
            return []
        return [*map(Acceleration, tested_levels(self.model))]

    @property
    def profiled_parameters(self) -> list[BaseQuantity]:
        """The parameters whose profile likelihoods a report plots."""
        if not self.fit:
            return []
        model = self.fit.model
        row_count = len(model.data.times)
        _, thorough_starts = model.batch.structure.offsets
        work = row_count * len(thorough_starts)
        if row_count > _MOST_ROWS_TO_PROFILE or work > _MOST_WORK_TO_PROFILE:
            return []
        return targets_for(model, None)[:MOST_PARAMETERS]

    def profile_jobs(self) -> dict[str, Callable[[], PreparedCurve]]:
        """Return, by name, a function that computes each of the report's profile curves."""
        names = [parameter.name for parameter in self.profiled_parameters]
        return {name: partial(PreparedCurve, cast(Fit, self.fit), name) for name in names}

    def interval_jobs(
        self, quantities: Sequence[BaseQuantity]
    ) -> dict[BaseQuantity, Callable[[], np.ndarray]]:
        """Return, by quantity, a function that computes its confidence limits from the fit.

        They cover all that the output shows, so that they can be computed in parallel beforehand.
        """
        if (fit := self.fit) is None:
            return {}
        simulated_tests = simulated_tests_of(fit) if self.method == "calibrated" else None

        def limits(target: BaseQuantity) -> np.ndarray:
            return intervals_of(
                fit, [target], self.method, self.level, 0, simulated_tests
            ).to_numpy()[0]

        lives = [*with_headlines(quantities), *self.level_lives, *self.accelerations]
        lives += [quantity for pair in group_pairs(self.model) for quantity in pair.quantities]
        targets = [*reported_for(self.model, None), *lives]
        # Moments take longest, so they start first.
        targets.sort(key=lambda target: not target.is_moment)
        return {target: partial(limits, target) for target in targets}

    def fit_table(self, targets: Sequence[BaseQuantity]) -> pd.DataFrame:
        """Tabulate the fit's estimates, standard errors and intervals."""
        fit = cast(Fit, self.fit)
        if unknown := [target for target in targets if target not in self.known_limits]:
            limits = intervals_of(fit, unknown, self.method, self.level)
            self.known_limits.update(zip(unknown, limits.to_numpy(), strict=True))
        rows = {
            target.name: [*estimate_of(suprema_of(fit), target), *self.known_limits[target]]
            for target in targets
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "se", "lower", "upper"])

    def interval_in_words(self, targets: Sequence[BaseQuantity]) -> str:
        """Name the fit's intervals of some quantities, as in "95% calibrated interval"."""
        words = f"{100 * self.level:g}% {self.method} interval"
        if self.fit is None or self.method != "calibrated":
            return words
        skipped = describe_skipped_calibration(suprema_of(self.fit), targets)
        return f"{words} ({skipped})" if skipped else words

    def posterior_intervals(self, quantities: Sequence[BaseQuantity] | None) -> pd.DataFrame:
        """Tabulate posterior medians and intervals; by default, of all that the posterior holds.

        The median is read off as a limit of an equal-tailed interval of almost no probability.
        """
        from lifetest.inference.summaries import credible_interval

        with collected_warnings():  # An infinite figure is explained under the table.
            medians = credible_interval(self.idata, "equal-tailed", 1e-9, quantities).lower
            limits = credible_interval(self.idata, "equal-tailed", self.level, quantities)
        return pd.DataFrame({"posterior": medians, "from": limits.lower, "to": limits.upper})

    def life_table(self, quantities: Sequence[BaseQuantity]) -> pd.DataFrame:
        """Tabulate each quantity by both methods, and whether it lies far from the data."""
        parts = []
        if self.fit:
            with collected_warnings():  # An infinite figure is explained under the table.
                parts.append(self.fit_table(quantities).drop(columns="se"))
        if self.idata is not None:
            parts.append(self.posterior_intervals(quantities))
        table = pd.concat(parts, axis=1).loc[[quantity.name for quantity in quantities]]
        marks = [*map(self.is_extrapolated, quantities, table.iloc[:, 0])]
        return table.assign(**{EXTRAPOLATED: marks})

    def is_extrapolated(self, quantity: BaseQuantity, estimate: float) -> bool:
        """Whether a quantity with this estimate, or any of its terms, lies far from the data."""
        if quantity.terms == (quantity,):
            return self.tested_range.side(quantity, estimate) != 0
        return any(
            map(self.is_extrapolated, quantity.terms, self.inference.estimates(quantity.terms))
        )


def with_headlines(quantities: Sequence[BaseQuantity]) -> list[BaseQuantity]:
    """Return B10, the median and the mean, followed by the other quantities, without repeats."""
    return list({quantity.name: quantity for quantity in [*HEADLINES, *quantities]}.values())


def default_interval_method(fit: Fit | None) -> str:
    """Choose calibrated intervals, or profile ones if calibration would take many minutes."""
    if fit is None or is_native() or is_regular(fit.model.batch):
        return "calibrated"
    warn(
        "Without lifetest's machine code, calibrating this model's intervals is very slow, so the "
        "plain profile intervals are shown. They are too short in small tests. To wait for the "
        'others, use --interval calibrated or fit.interval("calibrated").'
    )
    return "profile"


def try_fit(model: Model) -> tuple[Fit | None, str]:
    """Return the fit, or why there is none."""
    if not model.batch.has_likelihood:
        return None, "With random effects there is only a posterior."
    if (added := model.additions).terms:
        return None, f"The MLE cannot take in {added.in_words}, so there is only a posterior."
    try:
        return mle(model), ""
    except NoEstimateError as error:
        return None, str(error)
