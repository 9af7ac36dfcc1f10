"""Plots of comparison tables, studies and calibration."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lifetest.errors import InputError
from lifetest.report.plots import style
from lifetest.studies.result import StudyResult, method_label
from lifetest.support import checks
from lifetest.validation.calibration import BINS, DRAWS, Calibration, binned

_MEASURES = {
    **dict.fromkeys(["coverage", "length", "median_length", "unbounded"], "interval"),
    **dict.fromkeys(["mse", "bias", "average", "median_abs_error", "no_answer"], "estimate"),
}


def methods(table: pd.DataFrame, quantity: str, ax: Axes | None = None) -> Axes:
    """Every method's estimate and interval for one quantity.

    Parameters
    ----------
    table : DataFrame
        From `compare_methods`. An arrow marks an end or an estimate that is off the scale.
    quantity : str
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    checks.choice(quantity, "quantity", list(table.index.unique("quantity")))
    rows = table.xs(quantity)
    values = rows[["estimate", "lower", "upper"]].to_numpy(float)
    ax, finite = style.axes(ax, (6.5, 1 + 0.3 * len(rows))), values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.15, 0.85]) if len(finite) else (0, 1)
    reach = 1.5 * (high - low) or 1
    inside = finite[(finite >= low - reach) & (finite <= high + reach)]
    low, high = inside.min(initial=high) - reach / 20, inside.max(initial=low) + reach / 20
    for place, own in enumerate(values):
        estimate, lower, upper = np.clip(own, low, high)
        ax.plot([lower, upper], [place, place], color=style.FIT)
        ax.plot(estimate if estimate == own[0] else np.nan, place, "o", color=style.DATA, ms=4)
        for edge, arrow, beyond in ((low, "<", own < low), (high, ">", own > high)):
            if beyond.any():
                ax.plot(
                    edge,
                    place,
                    arrow,
                    color=style.ACCENT if beyond[0] else style.FIT,
                    clip_on=False,
                )
        if np.isnan(own).all():
            ax.text(
                (low + high) / 2,
                place,
                "no answer",
                color=style.FAINT,
                ha="center",
                va="center",
                size="small",
            )
    ax.set_yticks(range(len(rows)), rows.index, size="small")
    ax.set(xlabel=style.literal(quantity), xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    return ax


def study(
    result: StudyResult, quantity: str, measure: str = "coverage", ax: Axes | None = None
) -> Axes:
    """One measure from a study, by plan and method, with two Monte Carlo errors either side.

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
    """
    table, kind = result.table, _MEASURES[checks.choice(measure, "measure", _MEASURES)]
    checks.choice(quantity, "quantity", list(table.quantity.unique()))
    rows = table[(table.quantity == quantity) & (table.kind == kind)]
    if rows.empty:
        raise InputError(f"The study has no {kind}s, so it has no {measure}.")
    if "params" in rows:
        rows = rows.assign(plan=rows.params + "; " + rows.plan)
    ax, plans = style.axes(ax, (7.5, 4)), list(rows.plan.unique())
    groups = rows.groupby(
        np.array([method_label(row, result.study) for row in rows.itertuples()]), sort=False
    )
    for k, (label, own) in enumerate(groups):
        errors = 2 * np.nan_to_num(own.get(f"{measure}_mcse", 0.0), posinf=0)
        places = np.arange(len(plans)) + 0.6 * ((k + 0.5) / groups.ngroups - 0.5)
        ax.errorbar(
            places, own[measure], errors, fmt="os^Dv"[k % 5], ms=4, lw=1, label=style.literal(label)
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
    """The rank histograms of a calibration; a sound sampler stays inside the band.

    Parameters
    ----------
    calibration : Calibration
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, table = style.axes(ax), calibration.ranks
    from scipy import stats

    band = stats.binom.interval(1 - 0.01 / BINS / table.shape[1], len(table), 1 / BINS)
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
    """The failures expected in a fleet against the horizon, with their interval.

    Parameters
    ----------
    table : DataFrame
        From `predict_fleet`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not {"expected", "lower", "upper"} <= {*getattr(table, "columns", ())}:
        raise InputError("This plot takes the table that lt.predict_fleet returns.")
    ax, table = style.axes(ax), table.sort_index()
    spans, expected, lower, upper = (
        np.r_[0, own] for own in (table.index, table.expected, table.lower, table.upper)
    )
    ax.plot(spans, expected, "o-", color=style.FIT, ms=3, label="expected")
    ax.fill_between(
        spans, lower, upper, color=style.FIT, alpha=0.18, lw=0, label="prediction interval"
    )
    ax.set(xlabel="further time", ylabel="further failures", xlim=(0, None), ylim=(0, None))
    style.legend(ax, loc="upper left")
    return ax


def samplers(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each run's distance from the exact posterior, against its seconds.

    Parameters
    ----------
    table : DataFrame
        From `compare_samplers`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    runs = pd.DataFrame(getattr(table, "attrs", {}).get("runs", []))
    if runs.empty or runs.distance.isna().all():
        raise InputError(
            "This plot takes a table from lt.compare_samplers that had an exact posterior."
        )
    ax = style.axes(ax)
    for k, (name, own) in enumerate(runs.groupby("sampler", sort=False)):
        label = f"{name}" + f" ({table.verdict[name]})" * (table.verdict[name] != "right")
        ax.plot(own.seconds, own.distance, "osD^v"[k % 5], ms=5, label=style.literal(label))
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
