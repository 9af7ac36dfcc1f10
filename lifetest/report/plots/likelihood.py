"""Profiles and contours of the likelihood."""

from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from lifetest.errors import InputError
from lifetest.estimators.fit import Fit, check_fit
from lifetest.report.plots import style
from lifetest.report.profile_curves import (
    ProfileCurve,
    profile_curve,
    profile_grid,
    relative_profile,
)
from lifetest.support import checks


def profile(fit: Fit, parameter: str, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot a parameter's profile log-likelihood; a curve that levels off shows an open interval.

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

    See Also
    --------
    contour : The same for two parameters.

    Examples
    --------
    >>> fit = lt.mle(lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid")))
    >>> lt.plots.profile(fit, "shape").get_xlabel()
    'shape'
    """
    level = checks.probability(level, "level")
    return draw_profile(fit, profile_curve(check_fit(fit), parameter), level, ax)


def draw_profile(fit: Fit, curve: ProfileCurve, level: float, ax: Axes | None = None) -> Axes:
    """Plot a profile log-likelihood that has been computed, with the cut-off of an interval."""
    parameter, grid, relative_loglik = curve
    z = NormalDist().inv_cdf((1 + level) / 2)
    drop = z**2 / 2  # Half the chi-squared quantile on one degree of freedom.
    ax = style.axes(ax)
    ax.plot(grid, relative_loglik, color=style.FIT)
    ax.axhline(-drop, color=style.ACCENT, ls="--", label=f"{100 * level:g}% cut-off")
    if _has_interior_estimate(fit, parameter):
        ax.plot(fit.params[parameter], 0, "o", color=style.DATA, label="maximum")
    ax.set(
        xscale=_axis_scale(grid),
        xlabel=style.literal(parameter),
        ylabel="log-likelihood below the supremum",
    )
    style.log_ticks(ax.xaxis, grid[0], grid[-1])
    ax.set_ylim(min(-max(4, 2 * drop), 1.5 * max(relative_loglik.max(), -1e3)), 0.3)
    style.legend(ax)
    return ax


def contour(fit: Fit, x: str, y: str, ax: Axes | None = None) -> Axes:
    """Plot joint 50%, 90% and 99% likelihood regions of two parameters, profiling out the rest.

    Parameters
    ----------
    fit : Fit
    x, y : str
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    profile : The same for one parameter.

    Examples
    --------
    >>> fit = lt.mle(lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid")))
    >>> lt.plots.contour(fit, "shape", "scale").get_ylabel()
    'scale'
    """
    if x == y:
        raise InputError(f"x and y are both {x!r}; give two different parameters.")
    x_grid = profile_grid(check_fit(fit), x, 40)
    y_grid = profile_grid(fit, y, 40)
    ax = style.axes(ax)
    relative_loglik = np.array(
        [
            [relative_profile(fit, {x: x_value, y: y_value}) for x_value in x_grid]
            for y_value in y_grid
        ]
    )
    # Half of a chi-squared variable on two degrees of freedom is a standard exponential.
    labels_by_drop = {-np.log1p(-share): f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    # The signed-root scale is nearly linear across a ridge, so a coarse grid draws it smoothly.
    sqrt_drop = np.sqrt(np.clip(-relative_loglik, 0, 1e4))
    levels = np.sqrt(list(labels_by_drop))
    ax.contourf(x_grid, y_grid, sqrt_drop, [0, *levels], colors=["#8fb7d8", "#bcd4e8", "#e4eef6"])
    lines = ax.contour(x_grid, y_grid, sqrt_drop, levels, colors=style.FIT, linewidths=0.8)
    ax.set(
        xscale=_axis_scale(x_grid),
        yscale=_axis_scale(y_grid),
        xlabel=style.literal(x),
        ylabel=style.literal(y),
    )
    ax.clabel(lines, fmt=dict(zip(levels, labels_by_drop.values(), strict=True)), fontsize="small")
    if all(_has_interior_estimate(fit, name) for name in (x, y)):
        ax.plot(fit.params[x], fit.params[y], "o", color=style.DATA)
        ax.annotate(
            "maximum",
            (fit.params[x], fit.params[y]),
            (6, -3),
            textcoords="offset points",
            size="small",
        )
    style.log_ticks(ax.xaxis, x_grid[0], x_grid[-1])
    style.log_ticks(ax.yaxis, y_grid[0], y_grid[-1])
    return ax


def _has_interior_estimate(fit: Fit, name: str) -> bool:
    """Whether a parameter's estimate is finite and above the bottom of its range."""
    return fit.model.batch.region.parameter(name).link.lowest < fit.params[name] < np.inf


def _axis_scale(grid: np.ndarray) -> str:
    """Choose a log axis for a geometric grid that spans a wide range, and else a linear one."""
    is_even = np.isclose(grid[1] - grid[0], grid[-1] - grid[-2], 1e-6, 0)
    return "log" if grid[-1] > 12 * grid[0] and not is_even else "linear"
