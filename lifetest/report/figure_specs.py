"""Which plots a report has, what to look for in each, and what each one shows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lifetest.data.life_data import details_of
from lifetest.estimators.fit import Fit
from lifetest.inference.average import Average
from lifetest.inference.of_series import SeriesInference
from lifetest.inference.results import Result, inference_of
from lifetest.inference.series import Series
from lifetest.models.base_quantity import BaseQuantity
from lifetest.models.regression.design import Design, label_of
from lifetest.report import plots
from lifetest.report.analysis import Analysis, Entry
from lifetest.report.figures import FigureSpec, by_parameter, independent_draws
from lifetest.report.levels import group_pairs
from lifetest.report.model_analysis import MOST_PARAMETERS, ModelAnalysis
from lifetest.report.model_checks import POOR_FIT
from lifetest.report.plots import style
from lifetest.report.plots.fit_checks import on_family_paper, paper_of, shares_failed
from lifetest.report.plots.fitted_curve import MOST_DRAWS, ShownCurve
from lifetest.report.plots.likelihood import draw_profile
from lifetest.report.plots.replicates import ReplicatedCurves, draw_replicated, replicated_curves
from lifetest.report.plots.stress import draw_lots, has_few_levels, lives_by_lot
from lifetest.report.profile_curves import profile_curve
from lifetest.samplers.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from lifetest.support.digits import format_number

_REPLICATED_TESTS = 60
_MOST_DRAWS_PER_CHAIN = 2000
_ON_THE_LINE = "The failures should follow the line; a bend or a step points to another family."
_HIGHEST_MODE = "The highest dashed line is the mode that has caused most failures by that age."
# Chains with fewer draws than this are too short to plot.
_FEWEST_DRAWS_PER_CHAIN = 8
# A hazard is said to rise or fall only if it changes by more than this factor.
_NOTABLE_CHANGE = 1.25
# A cost rate within this factor of the least is as good in practice.
_NEARLY_BEST = 1.05
_MOST_GROUP_CURVES = 6


def opening_figure(analysis: Analysis) -> FigureSpec | None:
    """Choose the picture that best shows the answer, if there is one."""
    primary = analysis.primary
    if fleet := analysis.answers.get("fleet"):
        return _forecast_figure(cast(pd.DataFrame, fleet.facts["fleet"]))
    if replacement := analysis.answers.get("replacement"):
        return cost_figure(replacement)
    if analysis.average:
        return _average_figure(analysis.average, analysis.level)
    has_joint_posterior = analysis.joint is not None and analysis.joint.idata is not None
    if analysis.system and not has_joint_posterior:
        has_failures = primary is not None or analysis.system.pooled_data() is not None
        return _system_figure(analysis.system, analysis.level, has_failures)
    if primary is None or not primary.has_answer:
        return None
    design = primary.model.design
    if design and design.lot_columns:
        return _lots_figure(primary, design.finest_factor.name)
    if not primary.model.data.m:
        return _survival_figure(primary.result, primary.level)
    return (
        next(stress_figures(primary)) if design else probability_figure(analysis.joint or primary)
    )


def _forecast_figure(table: pd.DataFrame) -> FigureSpec:
    """Specify the plot of a fleet's forecast, from the table of `predict_fleet`."""
    last = table.sort_index().iloc[-1]
    shows = (
        f"Expect {format_number(last.expected, 2)} more by the last horizon, and allow for "
        f"{last.upper:,.0f}."
    )
    look_for = "Plan for the top of the band."
    return FigureSpec("Further failures", partial(plots.fleet, table), look_for, shows)


def cost_figure(entry: Entry) -> FigureSpec:
    """Specify the plot of the cost rate against the age of replacement."""
    policy = cast(Mapping[str, Any], entry.facts["replacement"])
    curve = policy["curve"]
    run_to_failure_rate = policy["run_to_failure_rate"]

    def draw(ax: Axes) -> Axes:
        ax = style.axes(ax)
        ax.plot(curve.index, curve.cost_rate, color=style.FIT, label="replacing at that age")
        ax.fill_between(curve.index, curve.lower, curve.upper, color=style.FIT, alpha=0.18, lw=0)
        ax.axhline(run_to_failure_rate, color=style.FAINT, ls="--", label="running to failure")
        if math.isfinite(policy["age"]):
            ax.plot(policy["age"], policy["cost_rate"], "o", color=style.ACCENT, label="best")
        top = max(1.3 * run_to_failure_rate, 2 * curve.cost_rate.min())
        ax.set(xlabel="age of replacement", ylabel="cost rate", xlim=(0, None), ylim=(0, top))
        style.legend(ax, loc="lower right")
        return ax

    nearly_best = curve.index[curve.cost_rate <= _NEARLY_BEST * policy["cost_rate"]]
    shows = "It has no minimum."
    if math.isfinite(policy["age"]):
        shows = (
            f"Ages from {format_number(nearly_best[0], 2)} to {format_number(nearly_best[-1], 2)} "
            f"cost within {_NEARLY_BEST - 1:.0%} of the best."
        )
    return FigureSpec("The cost of a policy", draw, "A flat minimum leaves room to choose.", shows)


def _average_figure(average: Average, level: float) -> FigureSpec:
    """Specify the probability plot of an average, with its band and each part's line."""
    weights = average.weights
    look_for = (
        "Where the dashed lines part, the choice of model matters, and the band allows for it."
    )
    shows = f"{weights.idxmax()} has the most weight, {weights.max():.0%}."
    draw = partial(plots.weibull_paper, average, level=level)
    return FigureSpec("Weibull probability plot of the average", draw, look_for, shows)


def group_figures(analysis: Analysis, primary: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the survival curves of the groups of the first category that has few."""
    source = analysis.average or primary.result
    pairs = group_pairs(inference_of(source).models[0])
    for column in dict.fromkeys(pair.column for pair in pairs):
        of_column = [pair for pair in pairs if pair.column == column]
        if len(of_column) < _MOST_GROUP_CURVES:
            terms = [of_column[0].ratio.terms[1], *(pair.ratio.terms[0] for pair in of_column)]
            at = pd.DataFrame([dict(term.at or ()) for term in terms])
            yield FigureSpec(
                f"Survival by {column}",
                partial(plots.fitted, source, "survival", analysis.level, at=at),
                "Bands can overlap though the groups differ, so go by the table.",
                partial(_describe_best_group, source, column, terms),
            )
            return


def _describe_best_group(source: Result, column: str, b10_lives: Sequence[BaseQuantity]) -> str:
    """Name the group whose B10 is estimated to be the highest."""
    best = b10_lives[int(np.nan_to_num(inference_of(source).estimates(b10_lives)).argmax())]
    return f"{column}={label_of(dict(best.at or ())[column])} has the highest estimate of B10."


def _lots_figure(analysis: ModelAnalysis, column: str) -> FigureSpec:
    """Specify the plot of B10 in each lot of the random factor ``column``."""
    lives = cache(partial(lives_by_lot, analysis.result, analysis.level))

    def shows() -> str:
        known = lives().estimates[:-1]
        ratio = format_number(known.max() / known.min(), 2)
        return f"The best has {ratio} times the B10 of the worst."

    look_for = f"A {column} apart from the rest needs a reason."
    return FigureSpec(f"B10 by {column}", lambda ax: draw_lots(lives(), ax), look_for, shows)


def _system_figure(system: SeriesInference, level: float, has_failures: bool) -> FigureSpec:
    """Specify a series system's probability plot or, with no pooled data, its survival curve."""
    if not has_failures:
        return _survival_figure(Series(system), level)
    draw = partial(plots.weibull_paper, Series(system), level=level)
    caption = "Weibull probability plot, with each mode"
    return FigureSpec(caption, draw, _HIGHEST_MODE, partial(_describe_leading_mode, system))


def probability_figure(analysis: ModelAnalysis) -> FigureSpec:
    """Specify the probability plot, on the family's paper if it has one."""
    family = analysis.model.family

    def draw(ax: Axes) -> Axes:
        return on_family_paper(plots.weibull_paper(analysis.result, ax, analysis.level), family)

    look_for = _ON_THE_LINE
    if family.labels:
        look_for += " Each dashed line is one part or cause by itself."
    title = paper_of(family).title
    caption = f"{title[0].upper()}{title[1:]} probability plot"
    return FigureSpec(caption, draw, look_for, _describe_fit(analysis))


def fit_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the plots that compare the fitted distribution with the data."""
    source = analysis.result
    level = analysis.level
    if analysis.model.data.m:
        yield probability_figure(analysis)
        yield FigureSpec(
            "P-P plot",
            partial(plots.pp, source),
            "The points should lie on the diagonal.",
            partial(_describe_largest_gap, source),
        )
    yield _survival_figure(source, level)
    look_for = "A rising rate is wear-out; a falling one is early failure."
    yield FigureSpec(
        "Hazard",
        partial(plots.fitted, source, "hazard", level),
        look_for,
        partial(_describe_hazard_shape, source),
    )
    if analysis.idata is not None:
        curves = cache(partial(replicated_curves, analysis.idata, _REPLICATED_TESTS, analysis.seed))
        yield FigureSpec(
            "The test, simulated again",
            lambda ax: draw_replicated(curves(), ax),
            "The dark curve should look like one of the others.",
            lambda: _describe_replicates(curves()),
        )


def profile_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify each parameter's profile likelihood plot, saying whether its interval is open."""

    def draw(name: str, ax: Axes) -> Axes:
        fit = cast(Fit, analysis.fit)
        prepared = analysis.profile_curves.get(name)
        curve = prepared.result() if prepared else profile_curve(fit, name)
        return draw_profile(fit, curve, analysis.level, ax)

    def refuse(ax: Axes) -> Axes:
        raise ValueError("With so many rows it would take minutes; lt.plots.profile draws it.")

    if analysis.fit and not analysis.profiled_parameters:
        yield FigureSpec("Profile likelihood", refuse, "", "")
    for parameter in analysis.profiled_parameters:
        lower, upper = analysis.fit_table([parameter]).iloc[0, 2:]
        open_sides = []
        if lower <= parameter.link.lowest:
            open_sides.append("below")
        if upper == np.inf:
            open_sides.append("above")
        if open_sides:
            shows = f"The data do not bound it from {' or '.join(open_sides)}."
        else:
            shows = "The data bound it on both sides."
        look_for = "A curve that levels off leaves the parameter open."
        caption = f"Profile likelihood of {parameter.name}"
        yield FigureSpec(caption, partial(draw, parameter.name), look_for, shows)


def stress_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify a regression's plots: life against each stress, by level, and the residuals."""
    source = analysis.result
    level = analysis.level
    design = cast(Design, analysis.model.design)
    extrapolated = {gap.name for gap in analysis.tested_range.gaps({})}
    for name in list(design.use)[:4]:
        yield FigureSpec(
            f"Life against {name}",
            partial(plots.life_stress, source, name, level),
            "The bands widen away from the failures; the further the use, the more rests on the "
            "formula.",
            f"Use lies {'outside' if name in extrapolated else 'within'} the levels at which units "
            "were seen to fail.",
        )
    if has_few_levels(analysis.model):
        yield FigureSpec(
            "Probability plot by level",
            partial(plots.by_level, source, level),
            "Each level's failures should follow its own line.",
            _describe_slopes(analysis),
        )
    yield FigureSpec(
        "Residuals",
        partial(plots.residuals, source),
        "The cloud should have no trend.",
        _describe_fit(analysis),
    )


def sampler_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the trace and rank plots of the first few parameters, on the unconstrained scale."""
    draws = analysis.idata["unconstrained_posterior"].dataset
    draws = draws[list(draws)[:MOST_PARAMETERS]]
    step = math.ceil(draws.sizes["draw"] / _MOST_DRAWS_PER_CHAIN)
    draws = draws.isel(draw=slice(None, None, step))
    if draws.sizes["draw"] < _FEWEST_DRAWS_PER_CHAIN:
        return
    diagnostics = diagnose({str(name): variable.values for name, variable in draws.items()})
    r_hat = diagnostics.r_hat.max()
    least_ess = diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
    yield FigureSpec(
        "Traces of the log parameters",
        partial(by_parameter, "plot_trace", draws),
        "The chains should overlap, with no drift.",
        f"They {'do' if r_hat <= MAX_R_HAT else 'do not'}: the largest R-hat is {r_hat:.3f}.",
    )
    yield FigureSpec(
        "Ranks by chain, of thinned draws",
        partial(by_parameter, "plot_rank", independent_draws(draws)),
        "Each chain's line should stay near zero.",
        f"The draws are worth {least_ess:,.0f} independent ones, which is "
        f"{'enough' if least_ess >= MIN_ESS else 'too few'}.",
    )


def timeline_figure(analysis: ModelAnalysis) -> FigureSpec:
    """Specify the plot of the units on test over time."""
    data = analysis.model.data
    shows = f"{data.m:,} of {data.plan.n:,} units failed"
    if data.m:
        shows += f", the last at {data.times[data.failures > 0].max():,.7g}"
    shows += f"; the test ran to {data.times.max():,.7g}"
    look_for = "Ages at which few units were left say little."
    return FigureSpec(
        "The course of the test",
        partial(plots.timeline, analysis.model),
        look_for,
        f"{shows} {details_of(data).unit}".strip() + ".",
    )


def _survival_figure(source: Result, level: float) -> FigureSpec:
    """Specify the plot of the fitted survival curve over the nonparametric one."""

    def shows() -> str:
        """State the fitted survival at the last age seen."""
        inference = inference_of(source).thinned(MOST_DRAWS)
        last_age = inference.age_range()[1]
        share = inference.curve("survival", np.array([last_age]))[0]
        # A high reliability needs a further digit, or it would be rounded to 100%.
        digits = 3 if share > 0.9 else 2
        return (
            f"About {format_number(100 * share, digits)}% outlive "
            f"{format_number(last_age)}, the greatest age that the data speak for."
        )

    return FigureSpec(
        "Survival",
        partial(plots.fitted, source, "survival", level),
        "The steps should stay near the band.",
        shows,
    )


def _describe_fit(analysis: ModelAnalysis) -> str:
    """Say whether the goodness-of-fit test finds the points further off than chance allows."""
    if (test := analysis.goodness) is None:
        return "No test of fit was run, so judge it by eye."
    return (
        f"Here they stray {'' if test.p_value < POOR_FIT else 'no '}further than "
        f"chance allows (p = {test.p_value:.2g})."
    )


def _describe_slopes(analysis: ModelAnalysis) -> str:
    """Report the test of a common shape at all levels or, if there is none, the test of fit."""
    checks = analysis.stress_checks
    p_value = np.nan if checks is None else checks.p_value["common shape"]
    if np.isnan(p_value):
        return _describe_fit(analysis)
    return (
        f"The slopes differ {'by' if p_value < POOR_FIT else 'by no'} more than "
        f"chance allows (p = {p_value:.2g})."
    )


def _describe_largest_gap(source: Result) -> str:
    """State the largest distance from the diagonal in the P-P plot."""
    observed, expected = shares_failed(ShownCurve(inference_of(source)))
    gap = format_number(100 * abs(observed - expected).max(), 2)
    return f"The largest gap is {gap} percentage points."


def _describe_hazard_shape(source: Result) -> str:
    """Say how the fitted hazard changes over the ages seen, ignoring changes of under 25%."""
    inference = inference_of(source).thinned(MOST_DRAWS)
    rates = inference.curve("hazard", np.geomspace(*inference.age_range(), 40))
    first = rates[0]
    last = rates[-1]
    if min(first, last) > _NOTABLE_CHANGE * rates.min():
        trend = "falls, and then rises"
    elif rates.max() > _NOTABLE_CHANGE * max(first, last):
        trend = "rises to a peak, and then falls"
    elif last > _NOTABLE_CHANGE * first:
        trend = "rises"
    elif first > _NOTABLE_CHANGE * last:
        trend = "falls"
    else:
        trend = "is about constant"
    return f"Over the ages seen, the fitted rate {trend}."


def _describe_replicates(curves: ReplicatedCurves) -> str:
    """State for what share of the time the observed curve is within its replicates' envelope."""
    times, survival = curves.observed
    grid = np.linspace(times.min(), times.max(), 200)
    replicated = np.array([np.interp(grid, *curve) for curve in curves.replicates])
    observed = np.interp(grid, times, survival)
    inside = (replicated.min(axis=0) <= observed) & (observed <= replicated.max(axis=0))
    return f"It lies among them for {inside.mean():.0%} of the time."


def _describe_leading_mode(system: SeriesInference) -> str:
    """Name the mode with the lowest survival at the first and at the last age seen."""
    survivals = system.survival_by_mode(np.array(system.age_range()))
    early = min(survivals, key=lambda mode: survivals[mode][0])
    late = min(survivals, key=lambda mode: survivals[mode][1])
    if early == late:
        return f"{early} leads throughout."
    return f"{early} leads early in life, and {late} later."
