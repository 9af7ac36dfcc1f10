"""The course of a test."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from lifetest.data.life_data import LifeData, check_data, observed_rows
from lifetest.data.nonparametric.kaplan_meier import kaplan_meier
from lifetest.models.model import Model
from lifetest.report.plots import style
from lifetest.report.plots.fitted_curve import few

_MOST_LABELS = 15


def timeline(source: LifeData | Model, ax: Axes | None = None) -> Axes:
    """Units on test over time, with failures, removals, the threshold and the stress change.

    Parameters
    ----------
    source : LifeData or Model
        Only a model knows the stress.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    data = source.data if isinstance(source, Model) else check_data(source)
    watched = observed_rows(data)
    # A unit that goes on in a row from the same age has neither left nor arrived.
    earlier, later = watched.links
    unbroken = np.isclose(data.times[earlier], data.entry[later], 1e-9, 0)
    arrivals, leaving = watched.units[0].copy(), watched.withdrawn.copy()
    arrivals[later[unbroken]] = leaving[0, earlier[unbroken]] = 0
    ax, rows = style.axes(ax), kaplan_meier(replace(watched, withdrawn=leaving))[0]
    time, withdrawn = rows.time[0], rows.withdrawn[0]
    entry = data.entry[: len(arrivals)]
    order = np.argsort(entry)
    arrived = np.r_[0, np.cumsum(arrivals[order])]
    left = arrived[np.searchsorted(entry[order], time)] - np.cumsum(rows.units[0])
    shown, failed, removed = (
        few(np.flatnonzero(c)) for c in (rows.units[0], rows.failures[0], withdrawn)
    )
    ax.step(
        np.r_[0, time[shown]],
        np.r_[arrived[(entry == 0).sum()], left[shown]],
        where="post",
        color=style.FAINT,
        lw=1,
    )
    ax.plot(time[failed], (left + withdrawn)[failed], "x", color=style.DATA, ms=4, label="failure")
    if len(removed):
        tops = (left + withdrawn)[removed]
        ax.vlines(time[removed], left[removed], tops, color=style.ACCENT, lw=3, label="withdrawn")
    for row in removed if len(removed) <= _MOST_LABELS else ():
        place = time[row], left[row] + withdrawn[row] / 2
        ax.annotate(
            f"{withdrawn[row]:.0f}",
            place,
            (-4, -3),
            textcoords="offset points",
            ha="right",
            color=style.ACCENT,
            size="small",
        )
    for owner, name, dashes in (
        (data.plan, "threshold", "--"),
        (data.plan, "end_time", "--"),
        (getattr(source, "stress", None), "change_time", ":"),
    ):
        if moment := getattr(owner, name, None):
            label = {"change_time": "stress raised", "end_time": "stop"}.get(name, name)
            ax.axvline(moment, color=style.FIT, ls=dashes, label=f"{label} at {moment:g}")
    for k, moment in enumerate(getattr(getattr(source, "stress", None), "start", ())[1:]):
        ax.axvline(moment, color=style.FIT, ls=":", label=None if k else "stress changes")
    ax.set(xlabel="time on test", ylabel="units on test", xlim=(0, None), ylim=(0, None))
    style.legend(ax)
    return ax
