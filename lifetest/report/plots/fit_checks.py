"""Plots that show whether a law fits censored data."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lifetest.data.life_data import LifeData, check_data, samples_of
from lifetest.errors import InputError
from lifetest.estimators.fit import Fit
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family
from lifetest.models.families.weibull import Weibull
from lifetest.models.model import batch_of, plan_of
from lifetest.models.simulation import TimedLaw
from lifetest.planning.series import Series
from lifetest.planning.uncertainty import model_behind
from lifetest.report.plots import style
from lifetest.report.plots.fitted_law import FittedLaw, law_of, plotting_positions, steps
from lifetest.support import checks
from lifetest.support.checks import Seed

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.99])


def pp(source: Fit | xr.DataTree | Series, ax: Axes | None = None) -> Axes:
    """A P-P plot: the fitted share failed against the Kaplan-Meier one, at each failure.

    Parameters
    ----------
    source : Fit or DataTree or Series
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    law = law_of(source)
    if law.rows is None:
        raise InputError(
            "A P-P plot of a series needs all the modes of one set of units, under no stress. Plot "
            "each mode."
        )
    ax = style.axes(ax)
    times, observed = plotting_positions(law.rows, law.reached)
    expected = 1 - law.centre("survival", times)
    top = min(1.08 * max(observed.max(initial=0), expected.max(initial=0)), 1) or 1
    ax.plot([0, top], [0, top], color=style.FIT, label=law.label)
    ax.plot(observed, expected, "o", color=style.DATA, ms=3, label="failures")
    ax.set(
        xlabel=f"share failed, {law.method}",
        ylabel="share failed, fitted",
        xlim=(0, top),
        ylim=(0, top),
    )
    style.legend(ax)
    return ax


def weibull_paper(
    source: LifeData | Fit | xr.DataTree | Series, ax: Axes | None = None, level: float = 0.95
) -> Axes:
    """A Weibull probability plot, on which a Weibull is a straight line.

    Parameters
    ----------
    source : LifeData or Fit or DataTree or Series
        Failures are placed at the middle of their Kaplan-Meier steps, and inspections at
        Turnbull's estimate.
    ax : Axes, optional
    level : float
        Of the pointwise band round a fitted law.

    Returns
    -------
    Axes
    """
    law = None if isinstance(source, LifeData) else law_of(source)
    rows = law.rows if law else samples_of(check_data(source))
    times, failed = (
        plotting_positions(rows, law.reached if law else 1.0) if rows else np.empty((2, 0))
    )
    ax, heights = style.axes(ax), np.log(-np.log1p(-failed))
    ax.plot(times, heights, "o", color=style.DATA, ms=3, label="failures" if len(times) else None)
    low, high = (heights.min() - 0.6, heights.max() + 0.6) if len(times) else (-5, 2)
    if rows and not law and not len(times):
        ax.set_xlim(rows.last_time[0] / 10, rows.last_time[0])
    if law:
        first, last = times[[0, -1]] if len(times) else law.span
        grid = np.geomspace(first * 0.9, last * 1.1, 200)
        with np.errstate(divide="ignore"):
            line = np.log(-np.log(law.centre("survival", grid)))
        ax.plot(grid, line, color=style.FIT, label=law.label)
        law.draw_parts(ax, grid, lambda survival: np.log(-np.log(survival)))
        band, name = law.band("survival", coarse := np.geomspace(grid[0], grid[-1], 30), level)
        ends = np.log(-np.log(np.clip(band, 1e-300, 1 - 1e-16)))
        ax.fill_between(coarse, *ends, color=style.FIT, alpha=0.18, lw=0, label=name)
    return as_weibull_paper(ax, law.axis if law else "time", low, high)


def as_weibull_paper(ax: Axes, label: str, low: float, high: float) -> Axes:
    """Label axes whose heights are log H."""
    ax.set_yticks(np.log(-np.log1p(-_PERCENTS / 100)), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(xscale="log", xlabel=label, ylabel="percent failed", ylim=(low, high))
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    ax.grid(alpha=0.25)
    style.legend(ax)
    return ax


def paper_of(family: type[Family]) -> type[Family]:
    """The family on whose probability paper it is drawn."""
    return family if family.is_log_location_scale and len(family.parameters) == 2 else Weibull


def on_own_paper(ax: Axes, family: type[Family]) -> Axes:
    """Weibull paper, with its heights respaced so that this family is a straight line."""
    if (own := paper_of(family)) is Weibull:
        return ax
    ticks, labels, limits = (
        ax.get_yticks(),
        [label.get_text() for label in ax.get_yticklabels()],
        ax.get_ylim(),
    )

    def respaced(method: str, reach: tuple[float, float], x: np.ndarray) -> np.ndarray:
        return in_logs(own, method, np.clip(np.asarray(x, float), *reach), [0.0, 0.0])

    ways = (
        partial(respaced, "log_time_at", (-300, 5)),
        partial(respaced, "log_cumulative_hazard", (-30, 200)),
    )
    ax.set_yscale("function", functions=ways)
    ax.set_yticks(ticks, labels)
    ax.set_ylim(limits[0], min(limits[1], 2.0))
    return ax


def predictive(
    idata: xr.DataTree, replicates: int = 60, seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """A posterior predictive check: Kaplan-Meier curves of the same test, run again.

    Parameters
    ----------
    idata : DataTree
    replicates : int
        Each reruns the real plan and stress from one posterior draw.
    seed : int, optional
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    model, law, rng = model_behind(idata), FittedLaw(idata), checks.generator(seed)
    ax = style.axes(ax)
    chosen = rng.choice(law.logs, checks.whole(replicates, "replicates", most=10_000))
    plan, label = plan_of(model), "the test rerun from the posterior"
    for logs in np.array_split(
        chosen, min(1 + len(chosen) * plan.row_count // 100_000, len(chosen))
    ):
        reruns = TimedLaw(model.family, logs, batch_of(model).clock).run(plan, rng)
        for k in range(len(logs)):
            ax.plot(*steps(reruns[k : k + 1]), color=style.FIT, alpha=0.25, lw=0.8, label=label)
            label = ""
    ax.plot(*steps(samples_of(model.data)), color=style.DATA, lw=1.8, label="observed")
    ax.set(
        xlabel="time on test",
        ylabel=f"{law.method} survival",
        xlim=(0, 1.2 * model.data.times.max()),
    )
    style.legend(ax)
    return ax
