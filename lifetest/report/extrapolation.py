"""Whether a figure rests on ages or conditions that the test has not shown."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.kernels.arrays import exp_of
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family
from lifetest.models.model import Model, batch_of, design_of
from lifetest.models.quantities import BaseQuantity, Mean, Quantile
from lifetest.models.regression.region import has_acceleration
from lifetest.models.rescaling import at_use_conditions
from lifetest.models.simulation import OnTestDistribution

EXTRAPOLATED = "extrapolated"
# A time this many times the last one seen, or this share of the first failure, is far from the
# data.
_FAR_AFTER, _FAR_BEFORE = 2.0, 0.1
# Conditions count as tested from where this many failures were seen or expected.
_LEAST_FAILURES = 0.5


class Gap(NamedTuple):
    """A condition's value, and the tested range that it lies outside."""

    name: str
    value: float
    low: float
    high: float

    @property
    def size(self) -> float:
        return max(self.low - self.value, self.value - self.high)

    @property
    def widths(self) -> float:
        return self.size / (self.high - self.low) if self.high > self.low else np.inf


@dataclass(frozen=True, eq=False)
class TestedRange:
    """What a test has shown, judged under one fitted law."""

    model: Model
    family: type[Family]
    log_params: np.ndarray

    def gaps(self, at: Mapping[str, object]) -> Iterator[Gap]:
        """For those conditions, of use or ``at``, that are beyond the tested ones."""
        if (design := design_of(self.model)) is None:
            return
        for name, value in design.resolved(at).items():
            if name in design.levels:
                continue
            order = np.argsort(values := design.data[name])
            shown = np.ones(len(order)) if name in design.stepped else self._failures[order]
            least = min(_LEAST_FAILURES, shown.sum() / 2)
            inside = (np.cumsum(shown) >= least) & (np.cumsum(shown[::-1])[::-1] >= least)
            gap = Gap(name, float(np.asarray(value)), *values[order][inside][[0, -1]])
            yield from [gap] * bool(gap.size > 0)

    def side(self, quantity: BaseQuantity, value: float) -> int:
        """1 if it lies far past the ages or outside the conditions tested, -1 if far too early."""
        at = dict(quantity.at or ())
        if any(self.gaps(at)):
            return 1
        value += getattr(quantity, "age", 0)
        time = value if isinstance(quantity, Quantile | Mean) else getattr(quantity, "time", None)
        if time is None or not np.isfinite(time):
            return 0
        batch, logs = batch_of(self.model), self.log_params
        rows = at_use_conditions(self.family, batch.censored_rows, batch.clock, logs)
        one_unit = CensoredRows(np.array([[time]]), np.zeros((1, 1)), np.ones((1, 1)))
        there = batch.clock.at(at)
        age = there.ages(one_unit.time, None, logs)[0, 0]
        if not has_acceleration(self.model.family, there.predictors):
            age = at_use_conditions(self.family, one_unit, there, logs).time[0, 0]
        if isinstance(quantity, Mean):
            # Most of a mean comes from the lives beyond the median.
            late = in_logs(self.family, "log_time_at", np.log(np.log(10)), list(logs[0]))
            age = max(age, float(exp_of(late)))
        early = _FAR_BEFORE * rows.first_failure[0] if self.model.data.m else 0
        return 1 if age > _FAR_AFTER * rows.last_time[0] else -int(age < early)

    @cached_property
    def _failures(self) -> np.ndarray:
        """In each row, those seen or expected, whichever are more."""
        batch = batch_of(self.model)
        rows = batch.censored_rows
        distribution = OnTestDistribution(self.family, self.log_params, batch.clock, rows.group)
        gained = distribution.hazard(rows.time) - (
            0 if rows.entry is None else distribution.hazard(rows.entry)
        )
        return np.fmax(rows.failures, -rows.units * np.expm1(-gained))[0]
