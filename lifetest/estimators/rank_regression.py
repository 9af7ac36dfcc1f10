"""Least squares on probability paper, against which engineers check other programs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.errors import InputError, NoEstimateError
from lifetest.models.families.curves import in_logs
from lifetest.models.model import Model, additions_of, batch_of, name_of
from lifetest.support import checks
from lifetest.support.copying import copied_on_read
from lifetest.support.display import Displayed, Section


@copied_on_read("params")
@dataclass(frozen=True, eq=False, repr=False)
class RankRegression(Displayed):
    """The result of `rank_regression`.

    Attributes
    ----------
    model : Model
    on : {"time", "probability"}
    params : dict
    r_squared : float
        Of the points on the paper. It is high for almost any data, and is no test of fit.
    points : DataFrame
        Each failure's time, adjusted rank and plotted share.
    """

    model: Model
    on: str
    params: dict[str, float]
    r_squared: float
    points: pd.DataFrame

    def _section(self) -> Section:
        table = pd.Series(self.params).to_frame("estimate")
        lines = [f"r² = {self.r_squared:.4f}. For intervals, use lt.mle."]
        return Section(f"Rank regression on {self.on}: {name_of(self.model)}", lines, table)


def rank_regression(model: Model, on: str = "time") -> RankRegression:
    """Fit a line to the failures on the family's probability paper.

    Ranks are Johnson's, with a failure before a suspension at the same time. Each is plotted at
    Benard's (rank - 0.3) / (n + 0.4).

    Parameters
    ----------
    model : Model
        A Weibull, inverse Weibull, lognormal, log-logistic or exponential, without stress, of exact
        lives from new. A fixed shape fixes the slope.
    on : {"time", "probability"}
        What is regressed. Time is usual, and is Weibull++'s "RRX".

    Returns
    -------
    RankRegression

    Examples
    --------
    >>> lt.rank_regression(lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid")))
    """
    checks.choice(on, "on", ("time", "probability"))
    additions_of(model).warn_ignored("Rank regression")
    batch, family = batch_of(model), model.family
    if not (family.is_log_location_scale and "scale" in model.parameters):
        raise InputError(
            f"The {name_of(model)} is no straight line with a free scale on any paper."
        )
    if batch.clock.parameters or batch.censored_rows.kinds != CensoringTypes():
        raise InputError("Rank regression needs exact lives from new, under no stress. Use lt.mle.")
    checks.refuse_above(model.data.m, checks.MAX_ROWS, "failures to rank")
    times, ranks = _adjusted_ranks(batch.censored_rows)
    if len(np.unique(times)) < len(model.parameters):
        raise NoEstimateError(
            f"{len(np.unique(times))} distinct failure times cannot fix the line."
        )
    shares, x = (ranks - 0.3) / (model.data.n + 0.4), np.log(times)

    def paper(log_shape: float) -> np.ndarray:
        logs = [log_shape * (name == "shape") for name in family.parameters]
        return in_logs(family, "log_time_at", np.log(-np.log1p(-shares)), logs)

    z = paper(np.log(model.fixed.get("shape", 1.0)))
    dx, dz, slope, params = x - x.mean(), z - z.mean(), 1.0, dict(model.fixed)
    if "shape" in model.parameters:
        slope = dx @ dz / (dz @ dz) if on == "time" else dx @ dx / (dx @ dz)
        # A lognormal's shape is the slope, and a Weibull's its inverse.
        params["shape"] = float(slope ** np.sign(np.ptp(paper(1.0)) - np.ptp(z)))
    params["scale"] = float(np.exp(x.mean() - slope * z.mean()))
    fit = float((dx @ dz) ** 2 / (dx @ dx * (dz @ dz))) if dx.any() else np.nan
    points = pd.DataFrame({"time": times, "rank": ranks, "share": shares})
    return RankRegression(
        model, on, {name: params[name] for name in family.parameters}, fit, points
    )


def _adjusted_ranks(rows: CensoredRows) -> tuple[np.ndarray, np.ndarray]:
    """Each failure moves the rank on by an equal share of what is left among the units at risk."""
    times = np.sort(np.repeat(rows.time[0], rows.failures[0].astype(int)))
    order, count = np.argsort(rows.time[0]), rows.unit_count
    gone = np.r_[0, np.cumsum(rows.withdrawn[0, order])][
        np.searchsorted(rows.time[0, order], times)
    ]
    at_risk = count - gone - np.arange(len(times))
    return times, (count + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
