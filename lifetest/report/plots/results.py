"""Plots of comparison tables, studies and calibration."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lifetest.errors import InputError
from lifetest.report.plots import style
from lifetest.studies.result import StudyResult, method_label
from lifetest.support import checks
from lifetest.validation.calibration import BINS, DRAWS, Calibration, binned

# The kind of row in a study's table that has each measure.
_MEASURES = {
    **dict.fromkeys(["coverage", "length", "median_length", "unbounded"], "interval"),
    **dict.fromkeys(["mse", "bias", "average", "median_abs_error", "no_answer"], "estimate"),
}


def methods(table: pd.DataFrame, quantity: str, ax: Axes | None = None) -> Axes:
    """Plot every method's estimate and interval for one quantity.

    Parameters
    ----------
    table : DataFrame
        From `compare_methods`. An arrow marks a limit or an estimate that is off the scale.
    quantity : str
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    lifetest.compare_methods : Makes the table.

    Examples
    --------
    >>> model = lt.Model(lt.Weibull, lt.datasets.load("carbon_fibres"))
    >>> table = lt.compare_methods(model, resamples=200, seed=1, mcmc=False)
    >>> lt.plots.methods(table, "shape").get_xlabel()
    'shape'
    """
    checks.choice(quantity, "quantity", list(table.index.unique("quantity")))
    rows = table.xs(quantity)
    values = rows[["estimate", "lower", "upper"]].to_numpy(float)
    ax = style.axes(ax, (6.5, 1 + 0.3 * len(rows)))
    left, right = _range_without_outliers(values[np.isfinite(values)])
    for position, method_values in enumerate(values):
        _draw_interval(ax, position, method_values, left, right)
    ax.set_yticks(range(len(rows)), rows.index, size="small")
    ax.set(xlabel=style.literal(quantity), xlim=(left, right), ylim=(len(rows) - 0.5, -0.5))
    return ax


def _range_without_outliers(values: np.ndarray) -> tuple[float, float]:
    """Return axis limits that show all the values but those far outside their central 70%."""
    low, high = np.quantile(values, [0.15, 0.85]) if len(values) else (0, 1)
    fence = 1.5 * (high - low) or 1
    inside = values[(values >= low - fence) & (values <= high + fence)]
    margin = fence / 20
    return inside.min(initial=high) - margin, inside.max(initial=low) + margin


def _draw_interval(ax: Axes, position: int, values: np.ndarray, left: float, right: float) -> None:
    """Draw one estimate with its lower and upper limits, and an arrow for any off the scale."""
    estimate, lower, upper = np.clip(values, left, right)
    ax.plot([lower, upper], [position, position], color=style.FIT)
    ax.plot(estimate if estimate == values[0] else np.nan, position, "o", color=style.DATA, ms=4)
    for edge, arrow, is_beyond in ((left, "<", values < left), (right, ">", values > right)):
        if is_beyond.any():
            colour = style.ACCENT if is_beyond[0] else style.FIT
            ax.plot(edge, position, arrow, color=colour, clip_on=False)
    if np.isnan(values).all():
        middle = (left + right) / 2
        ax.text(
            middle, position, "no answer", color=style.FAINT, ha="center", va="center", size="small"
        )


def study(
    result: StudyResult, quantity: str, measure: str = "coverage", ax: Axes | None = None
) -> Axes:
    """Plot one measure of a study by plan and method, with two Monte Carlo errors either side.

    Parameters
    ----------
    result : StudyResult
    quantity : str
    measure : str
        A column of the table, such as "coverage", "mse" or "median_abs_error".
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    lifetest.run_study : Makes the result.

    Examples
    --------
    >>> plans = [lt.Progressive("1*10")]
    >>> design = lt.Study(lt.Weibull, {"shape": 2, "scale": 1}, plans, replications=50)
    >>> lt.plots.study(lt.run_study(design, workers=1), "shape", "mse").get_ylabel()
    'mse, shape'
    """
    table = result.table
    kind = _MEASURES[checks.choice(measure, "measure", _MEASURES)]
    checks.choice(quantity, "quantity", list(table.quantity.unique()))
    rows = table[(table.quantity == quantity) & (table.kind == kind)]
    if rows.empty:
        raise InputError(f"The study has no {kind}s, so it has no {measure}.")
    if "params" in rows:
        rows = rows.assign(plan=rows.params + "; " + rows.plan)
    ax = style.axes(ax, (7.5, 4))
    plans = list(rows.plan.unique())
    method_labels = np.array([method_label(row, result.study) for row in rows.itertuples()])
    by_method = rows.groupby(method_labels, sort=False)
    for k, (label, method_rows) in enumerate(by_method):
        errors = 2 * np.nan_to_num(method_rows.get(f"{measure}_mcse", 0.0), posinf=0)
        positions = np.arange(len(plans)) + 0.6 * ((k + 0.5) / by_method.ngroups - 0.5)
        ax.errorbar(
            positions,
            method_rows[measure],
            errors,
            fmt="os^Dv"[k % 5],
            ms=4,
            lw=1,
            label=style.literal(label),
        )
    if measure == "coverage":
        ax.axhline(result.study.level, color=style.FAINT, ls="--", lw=1)
    if measure in ("mse", "length") and rows[measure].max() > 30 * rows[measure].min():
        ax.set_yscale("log")
    ax.set_xticks(
        range(len(plans)), map(style.literal, plans), rotation=40, ha="right", size="small"
    )
    ax.set_ylabel(style.literal(f"{measure.replace('_', ' ')}, {quantity}"))
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def ranks(calibration: Calibration, ax: Axes | None = None) -> Axes:
    """Plot a calibration's rank histograms; a sound sampler stays inside the band.

    Parameters
    ----------
    calibration : Calibration
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    lifetest.calibrate : Runs the simulation-based calibration.

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), Validating Bayesian inference algorithms
    with simulation-based calibration, arXiv:1804.06788.

    Examples
    --------
    >>> plan = lt.Progressive("1*10")
    >>> calibration = lt.calibrate(lt.Weibull, plan, lt.Gamma(4, 3), "gibbs", seed=1)
    >>> lt.plots.ranks(calibration).get_ylabel()
    'replications'
    """
    from scipy import stats

    ax = style.axes(ax)
    table = calibration.ranks
    # A Bonferroni correction over all the bins of all the histograms.
    level_per_bin = 1 - 0.01 / BINS / table.shape[1]
    band = stats.binom.interval(level_per_bin, len(table), 1 / BINS)
    ax.axhspan(*band, color=style.FAINT, alpha=0.2, lw=0, label="99% band, all bins together")
    for name in table:
        ax.stairs(
            binned(table[name]),
            np.linspace(0, DRAWS + 1, BINS + 1),
            baseline=None,
            lw=1.5,
            label=name,
        )
    ax.set(xlabel=f"rank of the truth among {DRAWS} draws", ylabel="replications", ylim=(0, None))
    style.legend(ax, ncols=3, loc="lower center")
    return ax


def fleet(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the failures expected in a fleet against the horizon, with their prediction interval.

    Parameters
    ----------
    table : DataFrame
        From `predict_fleet`.
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    lifetest.predict_fleet : Makes the table.

    Examples
    --------
    >>> fit = lt.mle(lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid")))
    >>> forecast = lt.predict_fleet(fit, horizons=[1, 2], ages=[0], count=[50], seed=1)
    >>> lt.plots.fleet(forecast).get_ylabel()
    'further failures'
    """
    if not {"expected", "lower", "upper"} <= {*getattr(table, "columns", ())}:
        raise InputError("This plot takes the table that lt.predict_fleet returns.")
    ax = style.axes(ax)
    table = table.sort_index()
    # Every curve starts from no failures at no further time.
    horizons, expected, lower, upper = (
        np.r_[0, column] for column in (table.index, table.expected, table.lower, table.upper)
    )
    ax.plot(horizons, expected, "o-", color=style.FIT, ms=3, label="expected")
    ax.fill_between(
        horizons, lower, upper, color=style.FIT, alpha=0.18, lw=0, label="prediction interval"
    )
    ax.set(xlabel="further time", ylabel="further failures", xlim=(0, None), ylim=(0, None))
    style.legend(ax, loc="upper left")
    return ax


def samplers(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot each sampler run's distance from the exact posterior against its running time.

    Parameters
    ----------
    table : DataFrame
        From `compare_samplers`.
    ax : Axes, optional

    Returns
    -------
    Axes

    See Also
    --------
    lifetest.compare_samplers : Makes the table.

    Examples
    --------
    >>> model = lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid"))
    >>> table = lt.compare_samplers(model, ["nuts", "metropolis"], repeats=2, seed=1)
    >>> lt.plots.samplers(table).get_xlabel()
    'seconds'
    """
    runs = pd.DataFrame(getattr(table, "attrs", {}).get("runs", []))
    if runs.empty or runs.distance.isna().all():
        raise InputError(
            "This plot takes a table from lt.compare_samplers that had an exact posterior."
        )
    ax = style.axes(ax)
    for k, (name, sampler_runs) in enumerate(runs.groupby("sampler", sort=False)):
        verdict = table.verdict[name]
        label = f"{name}" if verdict == "right" else f"{name} ({verdict})"
        ax.plot(
            sampler_runs.seconds,
            sampler_runs.distance,
            "osD^v"[k % 5],
            ms=5,
            label=style.literal(label),
        )
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="seconds",
        ylabel="Kolmogorov distance from the exact posterior",
    )
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.log_ticks(ax.yaxis, *ax.get_ylim())
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
