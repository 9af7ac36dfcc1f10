"""A family's curves, and fitted ones over the data."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lifetest.estimators.fit import Fit
from lifetest.inference.results import inference_of
from lifetest.inference.series import Series
from lifetest.models.families.family import Family, Values, check_family
from lifetest.report.plots import style
from lifetest.report.plots.fitted_curve import ShownCurve, few, steps
from lifetest.support import checks


def shapes(
    family: type[Family],
    params: Values | Sequence[Values],
    curve: str = "hazard",
    ax: Axes | None = None,
) -> Axes:
    """A family's density, hazard or survival for several sets of parameter values.

    Parameters
    ----------
    family : family
    params : dict or list of dict
    curve : {"hazard", "density", "survival"}
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    function = getattr(
        check_family(family), checks.choice(curve, "curve", ("hazard", "density", "survival"))
    )
    sets = [params] if isinstance(params, Mapping) else list(params)
    end = np.median([family.quantile(0.98, **values) for values in sets])
    times, ax, heights = np.linspace(0, end, 401)[1:], style.axes(ax), []
    for values in sets:
        heights.append(function(times, **values))
        ax.plot(times, heights[-1], label=", ".join(f"{n} = {v:g}" for n, v in values.items()))
    # A curve that is unbounded at zero, or explodes later, must not flatten the others.
    top = min(np.max(np.array(heights)[:, 8:]), 3 * np.quantile(heights, 0.9))
    ax.set(xlabel="time", ylabel=curve, xlim=(0, end), ylim=(0, 1.25 * top))
    ax.set_title(style.literal(family.title))
    style.legend(ax)
    return ax


def fitted(
    source: Fit | xr.DataTree | Series | Mapping[str, Fit | xr.DataTree | Series],
    curve: str = "survival",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A fitted curve with its pointwise band, over the nonparametric estimate.

    Parameters
    ----------
    source : Fit or DataTree or Series, or a dict of them
        Several are drawn together under their keys, over the first one's data. Under stress or
        a regression, the model turns each time into an age at use conditions, as the legend says.
    curve : {"survival", "distribution", "hazard"}
        The hazard is drawn over failures per unit of exposure, in a few bins.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    checks.choice(curve, "curve", ("survival", "distribution", "hazard"))
    level = checks.probability(level, "level")
    results = style.labelled(source)
    shown = {label: ShownCurve(inference_of(result)) for label, result in results.items()}
    first = next(iter(shown.values()))
    ax = style.axes(ax)
    end = 1.05 * max(one.inference.age_range()[1] for one in shown.values())
    base = "hazard" if curve == "hazard" else "survival"
    times = np.linspace(end / 300, end, 300)
    band_times = np.linspace(end / 300, end, 50)

    def height(values: np.ndarray) -> np.ndarray:
        return 1 - values if curve == "distribution" else values

    top = np.inf
    if curve == "hazard":
        rates = first.inference.curve("hazard", times[6:-20])
        rates = rates[np.isfinite(rates)]
        highest_observed = _binned_hazard(first, ax)
        top = 1.4 * max(highest_observed, np.quantile(rates, 0.9) if len(rates) else 0)
        ax.set_ylim(0, top or None)
    else:
        _draw_steps(first, ax, height)
    for (label, one), colour in zip(shown.items(), style.colours(len(shown)), strict=True):
        limits, band_name = one.band(base, band_times, level)
        estimate = one.inference.curve(base, times)
        ax.plot(times, height(estimate), color=colour, label=label or one.label)
        if curve != "hazard" and not label:
            one.draw_parts(ax, times, height)
        limits = height(np.minimum(limits, 10 * top))
        band_name = band_name if one is first else ""
        ax.fill_between(band_times, *limits, color=colour, alpha=0.18, lw=0, label=band_name)
    ylabel = "share failed" if curve == "distribution" else curve
    ax.set(xlabel=first.axis, ylabel=ylabel, xlim=(0, end))
    style.legend(ax)
    return ax


def _draw_steps(shown: ShownCurve, ax: Axes, height: Callable[[np.ndarray], np.ndarray]) -> None:
    """Draw the nonparametric estimate, with a mark at each withdrawal."""
    if shown.data is None:
        return
    rows, copies = shown.data
    time, survival = steps(rows, shown.survival_at_entry)
    ax.plot(time, height(survival), color=style.DATA, lw=1, label=shown.of_data(shown.estimator))
    is_withdrawal = (rows.withdrawn[0] * rows.is_last)[: rows.time.shape[1] // copies]
    withdrawals = rows.time[0, few(np.flatnonzero(is_withdrawal))]
    if len(withdrawals):
        marks = height(np.interp(withdrawals * (1 + 1e-12), time, survival))
        ax.plot(withdrawals, marks, "|", color=style.DATA, ms=5, label="withdrawn")


def _binned_hazard(shown: ShownCurve, ax: Axes) -> float:
    """Draw the observed rates, and return the highest."""
    if shown.data is None:
        return 0.0
    cases = shown.data.rows.by_case()[0]
    time, failures, units = np.exp(cases.log_middle[0]), cases.failures[0], cases.units[0]
    entry = 0 * time if cases.entry is None else cases.entry[0]
    if not failures.any():
        return 0.0
    bins = int(np.clip(np.sqrt(failures.sum() / shown.data.copies), 1, 12))
    ends = cases.time[0] * (1 + 1e-12)
    inner = np.quantile(ends, np.arange(1, bins) / bins, weights=failures, method="inverted_cdf")
    edges = np.unique(np.r_[entry.min(), inner, ends.max()])
    exposure = np.diff([units @ np.clip(edge, entry, np.maximum(time, entry)) for edge in edges])
    exposure = np.maximum(exposure, 1e-300)
    rates = np.diff([failures[time <= edge].sum() for edge in edges]) / exposure
    label = shown.of_data("failures / exposure")
    ax.stairs(rates, edges, baseline=None, color=style.DATA, lw=1, label=label)
    return float(rates.max())
