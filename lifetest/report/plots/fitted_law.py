"""One view of a fit or a posterior, for the plots."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lifetest.data.life_data import details_of
from lifetest.data.nonparametric import earliest_entry, staircase
from lifetest.data.samples import Samples
from lifetest.estimators.bootstrap import order_statistics
from lifetest.estimators.fit import Fit, suprema_of, winner_of
from lifetest.estimators.intervals import likelihood_intervals
from lifetest.kernels.arrays import exp_of
from lifetest.models.curves import in_logs
from lifetest.models.model import batch_of, name_of
from lifetest.models.quantities import BaseQuantity, Hazard, Survival
from lifetest.report.plots.style import literal
from lifetest.samplers.datatree import log_draws
from lifetest.samplers.record import model_of
from lifetest.validation.goodness import at_use_conditions

_DRAWS, _POINTS = 1000, 2000


class FittedLaw:
    """A fit's law (its limit, at a boundary), or up to 1,000 posterior draws of it."""

    def __init__(self, source: Fit | xr.DataTree) -> None:
        self.fit = source if isinstance(source, Fit) else None
        self.model = model = source.model if self.fit else model_of(source)
        if self.fit:
            self.family, self.logs = (
                winner_of(self.fit).region.family,
                winner_of(self.fit).log_params,
            )
            limit = self.fit.limit
            self.label = literal(f"MLE: {limit.name} limit" if limit else f"MLE: {self.fit.name}")
        else:
            logs = np.concatenate(log_draws(source, model))
            self.family, self.logs = model.family, logs[:: -(-len(logs) // _DRAWS)]
            self.label = literal(f"posterior median: {name_of(model)}")
        batch, middle = batch_of(model), np.median(self.logs, axis=0, keepdims=True)
        self.rows = at_use_conditions(self.family, batch.samples, batch.clock, middle)
        self.middle, unit = middle, details_of(model.data).unit
        self.unit = literal(f" ({unit})") * bool(unit)
        self.axis = ("age at use conditions" if batch.clock.parameters else "time") + self.unit
        self.method = "Kaplan-Meier" if self.rows.lower is None else "Turnbull"
        since = earliest_entry(self.rows)
        # With late entry the data show only what follows it, so the law supplies the start.
        self.reached = float(self.centre("survival", since)[0]) if since[0] else 1.0

    def draws(self, curve: str, times: np.ndarray) -> np.ndarray:
        """Survival or hazard, of shape (draws, times)."""
        return exp_of(
            in_logs(self.family, f"log_{curve}", np.log(times), list(self.logs.T[:, :, None]))
        )

    def centre(self, curve: str, times: np.ndarray) -> np.ndarray:
        return np.median(self.draws(curve, times), axis=0)

    def band(self, curve: str, times: np.ndarray, level: float) -> tuple[np.ndarray, str]:
        """Pointwise ends (2, times), and their name."""
        return self.ends(
            [(Survival if curve == "survival" else Hazard)(time) for time in times], level
        )

    def values(self, targets: Sequence[BaseQuantity]) -> np.ndarray:
        """Of shape (targets, draws)."""
        region = winner_of(self.fit).region if self.fit else batch_of(self.model).region
        return np.array([region.values(target, self.logs) for target in targets])

    def ends(self, targets: Sequence[BaseQuantity], level: float) -> tuple[np.ndarray, str]:
        """Pointwise ends (2, targets), and their name."""
        if self.fit is None:
            ends = order_statistics(self.values(targets), [(1 - level) / 2, (1 + level) / 2])
            return ends, f"{100 * level:g}% credible band"
        regular = self.fit.status == "interior" and not self.family.anchor
        ends = likelihood_intervals(
            suprema_of(self.fit), targets, "log" if regular else "profile", level
        )
        return ends[:, :, 0].T, f"{100 * level:g}% {'delta-method' if regular else 'profile'} band"


def steps(rows: Samples, reached: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The nonparametric curve as a line, which slopes where a failure's time is unknown."""
    own = staircase(rows)
    used = few(np.flatnonzero(own.used[0]))
    times = np.r_[earliest_entry(rows), np.c_[own.start[0, used], own.end[0, used]].ravel()]
    shares = np.r_[1, np.c_[own.before[0, used], own.after[0, used]].ravel()]
    return np.r_[times, max(rows.last_alive[0], times[-1])], reached * np.r_[shares, shares[-1]]


def plotting_positions(rows: Samples, reached: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Each failure's time and the middle of its step in F, or an interval's end and F there."""
    own = staircase(rows)
    falls = few(np.flatnonzero(own.used[0] & (own.before[0] - own.after[0] > 1e-10)))
    start, end, before, after = (column[0, falls] for column in own[:4])
    survival = np.where(np.isclose(start, end, 1e-12, 0), (before + after) / 2, after)
    return end[survival > 1e-15], 1 - reached * survival[survival > 1e-15]


def few(positions: np.ndarray) -> np.ndarray:
    """Evenly spaced entries, no more than a plot can show."""
    if len(positions) <= _POINTS:
        return positions
    return positions[np.linspace(0, len(positions) - 1, _POINTS).astype(int)]
