"""Plots of a regression of life on stress."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes

from lifetest.data.nonparametric.estimate import earliest_entry
from lifetest.errors import InputError
from lifetest.inference.of_model import ModelInference
from lifetest.inference.results import ModelResult, model_inference_of
from lifetest.likelihoods.predictors import LIFE
from lifetest.models.model import Model, batch_of, design_of
from lifetest.models.quantities import Quantile
from lifetest.models.regression.design import Design, in_words
from lifetest.models.regression.random_terms import NEW_LOT
from lifetest.models.rescaling import at_use_conditions
from lifetest.models.simulation import NEVER, OnTestDistribution
from lifetest.report.plots import style
from lifetest.report.plots.fit_checks import as_weibull_paper, on_own_paper
from lifetest.report.plots.fitted_curve import (
    MOST_DRAWS,
    band_label,
    few,
    plotting_positions,
    unit_label,
)
from lifetest.support import checks

_MOST_LEVELS = 12


def life_stress(
    source: ModelResult, column: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """B10 and the median against one stress, with bands carried to use conditions.

    Parameters
    ----------
    source : Fit or DataTree
    column : str, optional
        By default the formula's first. The others are held at use, and the data moved there.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    inference, design = _regression(source)
    name = design.column_named(next(iter(design.data)) if column is None else column)
    checks.choice(name, "column", design.data)
    ax, values, level = style.axes(ax), design.data[name], checks.probability(level, "level")
    places: np.ndarray
    if categorical := name in design.levels:
        places, grid = np.arange(len(design.levels[name])), list[object](design.levels[name])
        ax.set_xticks(places, map(style.literal, grid))
    else:
        span = [values.min(), values.max(), cast(float, design.use[name])]
        grid = (places := np.linspace(min(span), max(span), 25)).tolist()
        ax.axvline(span[2], color=style.FAINT, ls="--", lw=1, label="use")
    for share, colour in ((0.5, style.FIT), (0.1, style.ACCENT)):
        targets = [Quantile(share, {name: value}) for value in grid]
        lives = inference.estimates(targets)
        band = inference.intervals(targets, level)
        ax.plot(
            places, lives, "o" if categorical else "-", color=colour, label=Quantile(share).name
        )
        # An infinite estimate still shows its lower limit.
        middle = np.where(np.isinf(lives), band.limits[0] * 1e3, lives)
        limits = np.clip(band.limits, middle / 1e3, middle * 1e3)
        shade = partial(ax.vlines, lw=6) if categorical else partial(ax.fill_between, lw=0)
        label = band_label(band, level) if share == 0.1 else ""
        shade(places, *limits, color=colour, alpha=0.18, label=label)
    if not (design.profile or design.accumulated):
        _draw_units(ax, inference, design, name)
    ax.set(yscale="log", xlabel=style.literal(name), ylabel="life" + unit_label(inference))
    style.legend(ax)
    return ax


def _draw_units(ax: Axes, inference: ModelInference, design: Design, name: str) -> None:
    """Mark each row at its value of one column, with its other conditions moved to use."""
    data = inference.model.data
    batch = batch_of(inference.model)
    central = inference.central_params
    rows = at_use_conditions(inference.family, batch.censored_rows, batch.clock, central)
    shown = few(np.arange(len(data.times)))
    values = design.data[name][shown]
    distinct, which = np.unique(values, return_inverse=True)
    clocks = [batch.clock.at({name: value}) for value in design.shown(name, distinct)]
    hazards = OnTestDistribution(inference.family, central).hazard(rows.time[:, shown])
    times = np.empty(len(shown))
    for position, clock in enumerate(clocks):
        is_there = which == position
        if clock.predictors == (LIFE,):
            times[is_there] = clock.times(rows.time[:, shown[is_there]], None, central)[0]
        else:
            times[is_there] = _finite(
                OnTestDistribution(inference.family, central, clock).time(hazards[:, is_there])[0]
            )
    for counts, marker, label in (
        (data.failures, "x", "failed"),
        (data.withdrawn * rows.is_last, "^", "still running"),
    ):
        marked = counts[shown] > 0
        if marked.any():
            points = values[marked], times[marked]
            ax.plot(*points, marker, color=style.DATA, mfc="none", ms=4, label=label)


def by_level(source: ModelResult, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """A probability plot for each level of stress, and the line at use with its band.

    A family that has a probability paper, such as the lognormal, is drawn on it, and any other on
    Weibull paper.

    Parameters
    ----------
    source : Fit or DataTree
        Of a test at up to twelve constant conditions.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    inference, design = _regression(source)
    model = inference.model
    if not has_few_levels(model):
        raise InputError(
            f"This plot needs up to {_MOST_LEVELS} constant conditions; see lt.plots.weibull_paper "
            "and lt.plots.residuals."
        )
    batch, ax, heights = batch_of(model), style.axes(ax), [np.array([-2.5, 0.5])]
    groups = cast(np.ndarray, batch.censored_rows.group)[0]
    line = np.linspace(-9, 2, 60)
    for k, group in enumerate(np.unique(groups)):
        row, own = (
            (groups == group).argmax(),
            OnTestDistribution(inference.family, inference.central_params, batch.clock, int(group)),
        )
        rows = replace(batch.censored_rows, group=None)[:, groups == group]
        reached = (
            np.exp(-own.hazard(earliest_entry(rows)[None]))[0, 0] if rows.entry is not None else 1.0
        )
        times, failed = plotting_positions(rows, reached)
        heights.append(np.log(-np.log1p(-failed)))
        words = in_words({n: design.shown(n, v[row : row + 1])[0] for n, v in design.data.items()})
        ax.plot(
            times, heights[-1], "osD^v"[k % 5], color=f"C{k % 10}", ms=3, label=style.literal(words)
        )
        ax.plot(_finite(own.time(np.exp(line)[None])[0]), line, color=f"C{k % 10}", lw=1)
    low, high = np.concatenate(heights).min() - 0.6, np.concatenate(heights).max() + 0.4
    shown = np.linspace(low, high, 25)
    targets = [Quantile(share) for share in -np.expm1(-np.exp(shown))]
    centre = _finite(inference.estimates(targets))
    band = inference.intervals(targets, checks.probability(level, "level"))
    ax.plot(centre, shown, "--", color=style.DATA, label="use")
    ax.fill_betweenx(
        shown,
        *np.clip(band.limits, centre / 100, centre * 100),
        color=style.FAINT,
        alpha=0.2,
        lw=0,
        label=band_label(band, level),
    )
    ax.set_xscale("log")
    ax.set_xlim(left=np.nanmin([model.data.times.min(), centre[0]]) / 3)
    as_weibull_paper(ax, "time" + unit_label(inference), low, high)
    return on_own_paper(ax, model.family)


def residuals(source: ModelResult, ax: Axes | None = None) -> Axes:
    """Each unit's log Cox-Snell residual, log H at its time, against its fitted median life.

    Under the model these have one law at every life. A survivor's lies above its arrowhead, and
    that of a failure in an interval somewhere on its bar. With random lots, the residuals are those
    under one posterior draw.

    Parameters
    ----------
    source : Fit or DataTree
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    inference, _ = _regression(source)
    ax = style.axes(ax)
    batch = batch_of(inference.model)
    cases = batch.cases[:, few(np.arange(batch.cases.time.shape[1]))]
    own = OnTestDistribution(
        inference.family, inference.residual_params(1), batch.clock, cases.group
    )
    spent = np.zeros(cases.time.shape) if cases.entry is None else own.hazard(cases.entry)
    earlier, case_of_spell = batch.censored_rows.earlier_spells(cases)
    if len(earlier):
        spells = batch.censored_rows[:, earlier]
        assert spells.entry is not None
        in_spells = own.in_group(spells.group)
        gained = in_spells.hazard(spells.time) - in_spells.hazard(spells.entry)
        spent = spent - np.bincount(case_of_spell, gained[0], spent.shape[1])
    start, end = (
        np.log(np.maximum(own.hazard(t) - spent, 1e-300))[0] for t in (cases.start, cases.time)
    )
    # Under a profile every unit has the same median, so its time on test stands in.
    stepped = bool(batch.clock.corners())
    lives = cases.time[0] if stepped else _finite(own.time(np.full(cases.time.shape, np.log(2)))[0])
    failed, wide = cases.failures[0] > 0, cases.start[0] < cases.time[0]
    floor = min(end[end > -600].min(initial=0), -3) - 0.7
    ax.plot(lives[failed & ~wide], end[failed & ~wide], "x", color=style.DATA, ms=4, label="failed")
    if wide.any():
        ax.vlines(
            lives[wide],
            np.maximum(start[wide], floor),
            end[wide],
            color=style.DATA,
            alpha=0.4,
            label="failed within",
        )
    if not failed.all():
        ax.plot(
            lives[~failed],
            end[~failed],
            "^",
            color=style.ACCENT,
            mfc="none",
            ms=4,
            label="still running",
        )
    for share, dashes in ((0.05, ":"), (0.5, "-"), (0.95, ":")):
        label = "5%, median and 95%" if share == 0.5 else None
        ax.axhline(np.log(-np.log1p(-share)), color=style.FIT, ls=dashes, lw=1, label=label)
    label = "time on test" if stepped else "fitted median life"
    ax.set(
        xscale="log",
        xlabel=label + unit_label(inference),
        ylabel="log Cox-Snell residual",
        ylim=(floor, None),
    )
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.legend(ax)
    return ax


class LotLives(NamedTuple):
    """B10 in each random lot and, last, in a new one, with limits of shape (2, lots)."""

    labels: list[str]
    estimates: np.ndarray
    limits: np.ndarray
    axis: str


def lives_by_lot(source: ModelResult, level: float) -> LotLives:
    """Estimate B10 in each lot, at the conditions that come with the lot."""
    inference, design = _regression(source)
    factor = design.finest_factor
    labels = [*factor.labels, NEW_LOT]
    lives = [
        Quantile(0.1, dict(zip(factor.columns, level, strict=True)))
        for level in factor.combinations
    ]
    lives.append(Quantile(0.1, {factor.columns[-1]: NEW_LOT}))
    axis = f"B10{unit_label(inference)}, with its {100 * level:g}% interval"
    return LotLives(
        labels, inference.estimates(lives), inference.intervals(lives, level).limits, axis
    )


def draw_lots(lives: LotLives, ax: Axes | None = None) -> Axes:
    """Draw the lots from the weakest up, and a new lot at the top."""
    ax = style.axes(ax)
    known_count = len(lives.labels) - 1
    order = np.r_[np.argsort(lives.estimates[:known_count]), known_count]
    places = np.arange(len(order))
    ax.plot(lives.estimates[order], places, "o", color=style.DATA, ms=4)
    lower, upper = lives.limits[:, order]
    ax.hlines(places, lower, upper, [style.FIT] * known_count + [style.ACCENT])
    named = places[:: -int(np.ceil(len(order) / 20))]
    ax.set_yticks(named, [style.literal(lives.labels[k][:9]) for k in order[named]], size="small")
    ax.set(xscale="log", xlabel=lives.axis)
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    return ax


def has_few_levels(model: Model) -> bool:
    """Whether `by_level` can draw it."""
    return 0 < batch_of(model).clock.constant_levels <= _MOST_LEVELS


def _finite(times: np.ndarray) -> np.ndarray:
    return np.where(times < NEVER, times, np.nan)


def _regression(source: ModelResult) -> tuple[ModelInference, Design]:
    inference = model_inference_of(source)
    design = design_of(inference.model)
    if design is None:
        raise InputError("This plot needs a model with life=, hazard= or varying=.")
    return inference.thinned(MOST_DRAWS), design
