"""Which plots a report has, what to look for in each, and what each one shows."""

from collections.abc import Iterator
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lifetest.data.life_data import details_of
from lifetest.inference.of_series import SeriesInference
from lifetest.inference.results import Result, inference_of
from lifetest.inference.series import Series
from lifetest.models.model import design_of, targets_for
from lifetest.models.quantities import BaseQuantity
from lifetest.models.regression.design import Design
from lifetest.report import plots
from lifetest.report.analysis import Analysis
from lifetest.report.figures import MOST_PARAMETERS, FigureSpec, by_arviz, independent_draws
from lifetest.report.model_analysis import ModelAnalysis
from lifetest.report.model_checks import POOR_FIT
from lifetest.report.plots.fit_checks import (
    ReplicatedCurves,
    draw_replicated,
    on_own_paper,
    paper_of,
    replicated_curves,
    shares_failed,
)
from lifetest.report.plots.fitted_curve import MOST_DRAWS, ShownCurve
from lifetest.report.plots.stress import draw_lots, has_few_levels, lives_by_lot
from lifetest.samplers.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from lifetest.support.digits import written

# Beyond this many rows, the fits behind the profile plots would take minutes.
_MOST_ROWS_TO_PROFILE = 20_000
_REPLICATED_TESTS = 60
_ON_THE_LINE = "The failures should follow the line; a bend or a step points to another family."


def leading(analysis: Analysis) -> FigureSpec | None:
    """Choose the picture that best shows the answer, if there is one."""
    whole = analysis.whole
    if fleet := analysis.answers.get("fleet"):
        return _forecast(cast(pd.DataFrame, fleet.facts["fleet"]))
    if analysis.system:
        has_failures = whole is not None or analysis.system.pooled_data() is not None
        return _of_system(analysis.system, analysis.level, has_failures)
    if whole is None or not whole.has_answer:
        return None
    design = design_of(whole.model)
    if design and design.lot_columns:
        return _of_lots(whole, design.finest_factor.name)
    if not whole.model.data.m:
        return _survival(whole.result, whole.level)
    return next(of_stress(whole)) if design else probability(analysis.joint or whole)


def _forecast(table: pd.DataFrame) -> FigureSpec:
    last = table.sort_index().iloc[-1]
    shows = (
        f"Expect {written(last.expected, 2)} more by the last horizon, and allow for "
        f"{last.upper:,.0f}."
    )
    look = "Plan for the top of the band."
    return FigureSpec("Further failures", partial(plots.fleet, table), look, shows)


def _of_lots(analysis: ModelAnalysis, column: str) -> FigureSpec:
    lives = cache(partial(lives_by_lot, analysis.result, analysis.level))

    def shows() -> str:
        known = lives().estimates[:-1]
        return f"The best has {written(known.max() / known.min(), 2)} times the B10 of the worst."

    look = f"A {column} apart from the rest needs a reason."
    return FigureSpec(f"B10 by {column}", lambda ax: draw_lots(lives(), ax), look, shows)


def _of_system(system: SeriesInference, level: float, has_failures: bool) -> FigureSpec:
    if not has_failures:
        return _survival(Series(system), level)
    draw = partial(plots.weibull_paper, Series(system), level=level)
    caption = "Weibull probability plot, with each mode"
    return FigureSpec(caption, draw, _HIGHEST_MODE, partial(_leading_mode, system))


_HIGHEST_MODE = "The highest dashed line is the mode that has caused most failures by that age."


def probability(analysis: ModelAnalysis) -> FigureSpec:
    family, source = analysis.model.family, analysis.result

    def draw(ax: Axes) -> Axes:
        return on_own_paper(plots.weibull_paper(source, ax, analysis.level), family)

    parts = " Each dashed line is one part or cause by itself." * bool(family.labels)
    title = paper_of(family).title
    return FigureSpec(
        f"{title[0].upper()}{title[1:]} probability plot",
        draw,
        _ON_THE_LINE + parts,
        _fit_in_words(analysis),
    )


def of_fit(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    source, level = analysis.result, analysis.level
    if analysis.model.data.m:
        yield probability(analysis)
        yield FigureSpec(
            "P-P plot",
            partial(plots.pp, source),
            "The points should lie on the diagonal.",
            partial(_largest_gap, source),
        )
    yield _survival(source, level)
    look = "A rising rate is wear-out; a falling one is early failure."
    yield FigureSpec(
        "Hazard", partial(plots.fitted, source, "hazard", level), look, partial(_course, source)
    )
    if analysis.idata is not None:
        curves = cache(partial(replicated_curves, analysis.idata, _REPLICATED_TESTS, analysis.seed))
        yield FigureSpec(
            "The test, simulated again",
            lambda ax: draw_replicated(curves(), ax),
            "The dark curve should look like one of the others.",
            lambda: _share_within(curves()),
        )


def of_parameters(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    for own, sketch in _profiles(analysis):
        lower, upper = analysis.fit_table([own]).iloc[0, 2:]
        sides = ["below"] * bool(lower <= own.link.lowest) + ["above"] * bool(upper == np.inf)
        yield sketch._replace(
            shows=f"The data do not bound it from {' or '.join(sides)}."
            if sides
            else "The data bound it on both sides."
        )


def _profiles(analysis: ModelAnalysis) -> Iterator[tuple[BaseQuantity, FigureSpec]]:
    if not (fit := analysis.fit) or len(fit.model.data.times) > _MOST_ROWS_TO_PROFILE:
        return
    for own in targets_for(fit.model, None)[:MOST_PARAMETERS]:
        draw = partial(plots.profile, fit, own.name, analysis.level)
        look = "A curve that levels off leaves the parameter open."
        yield own, FigureSpec(f"Profile likelihood of {own.name}", draw, look, "")


def of_the_fit_alone(analysis: ModelAnalysis) -> list[FigureSpec]:
    """Those that can be drawn before the posterior and the checks, though not yet described."""
    stressed = of_stress(analysis) if analysis.fit and design_of(analysis.model) else ()
    return [*stressed, *(own for _, own in _profiles(analysis)), timeline(analysis)]


def of_stress(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    source, level, model = analysis.fit or analysis.idata, analysis.level, analysis.model
    design, checks = cast(Design, design_of(model)), analysis.stress_checks
    beyond = {gap.name for gap in analysis.reach.gaps({})}
    for name in list(design.use)[:4]:
        shows = (
            f"Use lies {'outside' if name in beyond else 'within'} the levels at "
            "which units were seen to fail."
        )
        look = (
            "The bands widen away from the failures; the further the use, "
            "the more rests on the formula."
        )
        yield FigureSpec(
            f"Life against {name}", partial(plots.life_stress, source, name, level), look, shows
        )
    if has_few_levels(model):
        p = np.nan if checks is None else checks.p_value["common shape"]
        shows = (
            f"The slopes differ {'by' if p < POOR_FIT else 'by no'} more than "
            f"chance allows (p = {p:.2g})."
        )
        draw = partial(plots.by_level, source, level)
        look = "Each level's failures should follow its own line."
        yield FigureSpec(
            "Probability plot by level",
            draw,
            look,
            _fit_in_words(analysis) if np.isnan(p) else shows,
        )
    yield FigureSpec(
        "Residuals",
        partial(plots.residuals, source),
        "The cloud should have no trend.",
        _fit_in_words(analysis),
    )


def of_sampling(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    logs = analysis.idata["unconstrained_posterior"].dataset
    logs = logs[list(logs)[:MOST_PARAMETERS]]
    logs = logs.isel(draw=slice(None, None, -(-logs.sizes["draw"] // 2000)))
    if logs.sizes["draw"] < 8:
        return
    table = diagnose({str(name): own.values for name, own in logs.items()})
    r_hat, least = table.r_hat.max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    shows = f"They {'do' if r_hat <= MAX_R_HAT else 'do not'}: the largest R-hat is {r_hat:.3f}."
    yield FigureSpec(
        "Traces of the log parameters",
        partial(by_arviz, "plot_trace", logs),
        "The chains should overlap, with no drift.",
        shows,
    )
    shows = (
        f"The draws are worth {least:,.0f} independent ones, which is "
        f"{'enough' if least >= MIN_ESS else 'too few'}."
    )
    draw = partial(by_arviz, "plot_rank", independent_draws(logs))
    yield FigureSpec(
        "Ranks by chain, of thinned draws", draw, "Each chain's line should stay near zero.", shows
    )


def timeline(analysis: ModelAnalysis) -> FigureSpec:
    data = analysis.model.data
    last = f", the last at {data.times[data.failures > 0].max():,.7g}" if data.m else ""
    shows = (
        f"{data.m:,} of {data.plan.n:,} units failed{last}; the test ran to {data.times.max():,.7g}"
    )
    look = "Ages at which few units were left say little."
    return FigureSpec(
        "The course of the test",
        partial(plots.timeline, analysis.model),
        look,
        f"{shows} {details_of(data).unit}".strip() + ".",
    )


def _survival(source: Result, level: float) -> FigureSpec:
    def shows() -> str:
        inference = inference_of(source).thinned(MOST_DRAWS)
        last_age = inference.age_range()[1]
        share = inference.curve("survival", np.array([last_age]))[0]
        return (
            f"About {written(100 * share, 2 + (share > 0.9))}% outlive "
            f"{written(last_age)}, the greatest age that the data speak for."
        )

    return FigureSpec(
        "Survival",
        partial(plots.fitted, source, "survival", level),
        "The steps should stay near the band.",
        shows,
    )


def _fit_in_words(analysis: ModelAnalysis) -> str:
    if (test := analysis.goodness) is None:
        return "No test of fit was run, so judge it by eye."
    return (
        f"Here they stray {'' if test.p_value < POOR_FIT else 'no '}further than "
        f"chance allows (p = {test.p_value:.2g})."
    )


def _largest_gap(source: Result) -> str:
    observed, expected = shares_failed(ShownCurve(inference_of(source)))
    return (
        f"The largest gap is {written(100 * abs(observed - expected).max(), 2)} percentage points."
    )


def _course(source: Result) -> str:
    inference = inference_of(source).thinned(MOST_DRAWS)
    rates = inference.curve("hazard", np.geomspace(*inference.age_range(), 40))
    first, last, low, high = rates[0], rates[-1], rates.min(), rates.max()
    if min(first, last) > 1.25 * low or high > 1.25 * max(first, last):
        way = (
            "falls, and then rises"
            if min(first, last) > 1.25 * low
            else "rises to a peak, and then falls"
        )
    else:
        way = (
            "rises"
            if last > 1.25 * first
            else "falls"
            if first > 1.25 * last
            else "is about constant"
        )
    return f"Over the ages seen, the fitted rate {way}."


def _share_within(curves: ReplicatedCurves) -> str:
    times, survival = curves.observed
    grid = np.linspace(times.min(), times.max(), 200)
    replicated = np.array([np.interp(grid, *curve) for curve in curves.replicates])
    observed = np.interp(grid, times, survival)
    inside = (replicated.min(axis=0) <= observed) & (observed <= replicated.max(axis=0))
    return f"It lies among them for {inside.mean():.0%} of the time."


def _leading_mode(system: SeriesInference) -> str:
    survivals = system.parts(np.array(system.age_range()))
    early = min(survivals, key=lambda mode: survivals[mode][0])
    late = min(survivals, key=lambda mode: survivals[mode][1])
    if early == late:
        return f"{early} leads throughout."
    return f"{early} leads early in life, and {late} later."
