"""Profiles and contours of the likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from lifetest.errors import InputError
from lifetest.estimators.fit import Fit, check_fit, suprema_of
from lifetest.estimators.intervals import likelihood_intervals
from lifetest.estimators.search import search
from lifetest.models.model import batch_of
from lifetest.models.simulation import log_values
from lifetest.report.plots import style
from lifetest.support import checks


def profile(fit: Fit, parameter: str, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The profile log-likelihood of a parameter; a curve that levels off shows an open interval.

    Parameters
    ----------
    fit : Fit
    parameter : str
    level : float
        Of the interval whose cut-off is drawn.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    drop = NormalDist().inv_cdf((1 + checks.probability(level, "level")) / 2) ** 2 / 2
    grid, ax = _grid(check_fit(fit), parameter, 60), style.axes(ax)
    heights = np.array([_held(fit, {parameter: value}) for value in grid])
    ax.plot(grid, heights, color=style.FIT)
    ax.axhline(-drop, color=style.ACCENT, ls="--", label=f"{100 * level:g}% cut-off")
    if _is_settled(fit, parameter):
        ax.plot(fit.params[parameter], 0, "o", color=style.DATA, label="maximum")
    ax.set(
        xscale=_scale(grid),
        xlabel=style.literal(parameter),
        ylabel="log-likelihood below the supremum",
    )
    style.log_ticks(ax.xaxis, grid[0], grid[-1])
    ax.set_ylim(min(-max(4, 2 * drop), 1.5 * max(heights.max(), -1e3)), 0.3)
    style.legend(ax)
    return ax


def contour(fit: Fit, x: str, y: str, ax: Axes | None = None) -> Axes:
    """Joint 50%, 90% and 99% likelihood regions of two parameters, the others profiled out.

    Parameters
    ----------
    fit : Fit
    x, y : str
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if x == y:
        raise InputError(f"x and y are both {x!r}; give two different parameters.")
    across, up, ax = _grid(check_fit(fit), x, 40), _grid(fit, y, 40), style.axes(ax)
    heights = np.array([[_held(fit, {x: a, y: b}) for a in across] for b in up])
    names = {-np.log1p(-share): f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    # The signed-root scale is nearly linear across a ridge, so a coarse grid draws it smoothly.
    depth, levels = np.sqrt(np.clip(-heights, 0, 1e4)), np.sqrt(list(names))
    ax.contourf(across, up, depth, [0, *levels], colors=["#8fb7d8", "#bcd4e8", "#e4eef6"])
    lines = ax.contour(across, up, depth, levels, colors=style.FIT, linewidths=0.8)
    ax.set(
        xscale=_scale(across), yscale=_scale(up), xlabel=style.literal(x), ylabel=style.literal(y)
    )
    ax.clabel(lines, fmt=dict(zip(levels, names.values(), strict=True)), fontsize="small")
    if all(_is_settled(fit, name) for name in (x, y)):
        ax.plot(fit.params[x], fit.params[y], "o", color=style.DATA)
        ax.annotate(
            "maximum",
            (fit.params[x], fit.params[y]),
            (6, -3),
            textcoords="offset points",
            size="small",
        )
    style.log_ticks(ax.xaxis, across[0], across[-1])
    style.log_ticks(ax.yaxis, up[0], up[-1])
    return ax


def _grid(fit: Fit, name: str, count: int) -> np.ndarray:
    checks.choice(name, "The parameter", fit.model.parameters)
    target = batch_of(fit.model).region.parameter(name)
    ends = likelihood_intervals(suprema_of(fit), [target], "profile", 0.998)[0, :, 0]
    if target.range.is_real:
        known = [value for value in (fit.params[name], *ends) if np.isfinite(value)] or [0.0]
        low, high = np.clip(
            ends, known[0] - 8 / target.range.spread, known[0] + 8 / target.range.spread
        )
        return np.linspace(low, high, count)
    known = [value for value in (fit.params[name], *ends) if 0 < value < np.inf] or [1.0]
    reach = 100 if known[0] == fit.params[name] else 3000
    down, up = (1e5 if 0 < end < np.inf else reach for end in ends)
    low = max(ends[0], known[0] / down)
    return np.geomspace(low, max(min(ends[1], known[0] * up), 1.001 * low), count)


def _is_settled(fit: Fit, name: str) -> bool:
    return batch_of(fit.model).region.parameter(name).link.lowest < fit.params[name] < np.inf


def _scale(grid: np.ndarray) -> str:
    even = np.isclose(grid[1] - grid[0], grid[-1] - grid[-2], 1e-6, 0)
    return "log" if grid[-1] > 12 * grid[0] and not even else "linear"


def _held(fit: Fit, values: Mapping[str, float]) -> float:
    """The highest log-likelihood with these values fixed, less the supremum."""
    fixed = fit.model.fixed | values
    fixed = {name: fixed.get(value, value) for name, value in fixed.items()}  # Ties to those held.
    batch = replace(batch_of(fit.model), fixed=fixed, priors={})
    if batch.structure.free:
        highest = search(batch).loglik[0]
    else:
        highest = batch.loglik(0)(log_values(batch.family, fixed, batch.clock), rows=batch.rows)[
            0, 0
        ]
    # NaN means that the likelihood was zero wherever the search looked.
    return -np.inf if np.isnan(highest) else float(highest - fit.loglik)
