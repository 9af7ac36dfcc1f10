"""The kinds of model whose forecasts are known to err on the low side.

The figures are those of docs/results/coverage_forecasts.csv, which `make coverage` writes.
"""

from collections.abc import Iterator

from lifetest.estimators.fit import suprema_of
from lifetest.estimators.information import fewest_informing
from lifetest.estimators.thresholds import has_threshold
from lifetest.findings import Code, Finding, caution, sound
from lifetest.models.model import batch_of, design_of, levels_without_failures
from lifetest.report.model_analysis import ModelAnalysis

_MANY_FAILURES = 100
_FEW_FAILURES = 15
_SMALL_GROUP = 8
_HEAVY_CENSORING = 0.9


def forecast_risk(analysis: ModelAnalysis, has_forecast: bool) -> Iterator[Finding]:
    """Say if a forecast's upper limit can be too low. That calls for care if one is shown."""
    kind = _kind_that_misses(analysis, has_forecast)
    if kind and analysis.has_answer:
        message = (
            f"Forecasts of a fleet's failures can be too low for {kind}. In simulations, the count "
            "passed the upper limit of a 90% interval 7% to 13% of the time, and not 5%."
        )
        graded = caution if has_forecast else sound
        yield graded(Code.FORECAST_COVERAGE, message)


def _kind_that_misses(analysis: ModelAnalysis, has_forecast: bool) -> str:
    model = analysis.model
    family = model.family
    failures = model.data.m
    if has_threshold(batch_of(model)) and failures < _MANY_FAILURES:
        return "a model with a threshold"
    if family.may_never_fail:
        return "a model in which some units never fail"
    if family.labels and not family.has_causes:
        return "a mixture"
    # The rest are kinds of data, which are too common to mention unless a forecast was asked for.
    if not has_forecast:
        return ""
    is_heavily_censored = model.data.n - failures > _HEAVY_CENSORING * model.data.n
    if (
        len(batch_of(model).structure.of_family) > 2
        and not family.has_causes
        and is_heavily_censored
    ):
        return "a family of three or more parameters under heavy censoring"
    fit = analysis.fit
    if fit and design_of(model):
        fewest = 0 if levels_without_failures(model) else fewest_informing(suprema_of(fit))
        if fewest < _SMALL_GROUP:
            return "a regression with a very small group"
    if analysis.idata is not None and failures < _FEW_FAILURES:
        return "a posterior after so few failures"
    return ""
