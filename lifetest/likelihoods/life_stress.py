"""The clock of a life-stress regression, at constant conditions or under a stepped profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.data.rows import CensoredRows
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import (
    Clock,
    ClockParameter,
    Frame,
    Group,
    Numbers,
    Parameters,
    Reading,
    RowLaws,
    library_of,
)
from lifetest.likelihoods.random_effects import RandomEffects
from lifetest.support import checks
from lifetest.support.stored import Stored


class MeanRate(Clock):
    """All that the family's coordinates see of a regression: how fast the typical failure aged."""

    parameters = (ClockParameter("(rate)", moves=""),)
    moves_priors = True

    @property
    def form(self) -> type[Clock]:
        return MeanRate

    @classmethod
    def age(cls, reading: Reading, params: Sequence[Numbers]) -> Numbers:
        return params[0] * reading[1]

    def frame(self, samples: CensoredRows) -> Frame:
        typical = self.read(samples.typical_time, None)
        return Frame(samples.typical_time, typical, [typical], [typical])


class StressProfile(Stored):
    """Stress that changes in steps, up or down, under cumulative exposure.

    Parameters
    ----------
    start : sequence of float
        When each step begins, from 0. A failure at exactly such a time is in the step before.
    **columns : sequence
        Each condition's value in each step, as in ``volts=[15, 20, 25]``. The model's ``life=``
        says how they act.
    """

    tag = "StressProfile"

    def __init__(self, start: ArrayLike, **columns: ArrayLike) -> None:
        times = entries.ages(start, "start")
        checks.whole(len(times), "The number of steps", most=1000)
        checks.refuse_first(times[:1] > 0, times, "start", "the first step starts at 0.")
        checks.refuse_first(np.diff(times, prepend=-1) <= 0, times, "start", "they must increase.")
        self.start = tuple(times.tolist())
        self.columns = entries.conditions(columns, len(times), "step")

    def stored(self) -> dict[str, object]:
        return {"start": self.start, "columns": self.columns}

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: object) -> "StressProfile":
        return cls(parts["start"], **parts["columns"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StressProfile) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.start)

    def __repr__(self) -> str:
        named = {"start": self.start, **self.columns}
        return f"StressProfile({', '.join(f'{n}={list(own)}' for n, own in named.items())})"


class Conditions(Protocol):
    """What a regression asks of its formulas."""

    def row(
        self, conditions: Mapping[str, object], new_batch: bool
    ) -> tuple[np.ndarray, int | None]: ...

    def describe(self) -> list[str]: ...


@dataclass(frozen=True, eq=False)
class Regression(Clock):
    """Life is exp(x · b) times the life at use conditions, where x is 0.

    ``table`` is (groups, steps, coefficients + 1): each column of the design over its spread, and
    last an offset. A model's log parameters end with the coefficients, and any random effects.
    """

    coefficients: tuple[ClockParameter, ...]
    table: np.ndarray
    # Of the table's columns over the units, by which searches and the default prior whiten them.
    covariance: np.ndarray
    design: Conditions = field()
    starts: tuple[float, ...] = (0.0,)
    random: RandomEffects | None = None
    # Under a profile, each group's row of the table with the stepped stresses at their use values.
    service_table: np.ndarray | None = None

    @cached_property
    def parameters(self) -> tuple[ClockParameter, ...]:  # type: ignore[override]
        spreads = zip(self.random.spreads, self.random.targets, strict=True) if self.random else ()
        return self.coefficients + tuple(ClockParameter(name, moves=own) for name, own in spreads)

    @property
    def form(self) -> type[Clock]:
        """No graph is compiled from it, so it may stand for itself."""
        return cast(type[Clock], self)

    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._names

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(own.name for own in self.parameters)

    @property
    def effects(self) -> int:
        """How many log parameters follow the named ones."""
        return self.random.count if self.random else 0

    def places(self, target: str) -> np.ndarray | None:
        """Which log parameter is each group's random effect on a target, if it has one."""
        return self.random.places(target) if self.random else None

    @cached_property
    def moved(self) -> set[str | None]:
        """The family's parameters that differ between groups."""
        return {own.moves for own in self.parameters} - {""}

    @cached_property
    def by_column(self) -> np.ndarray:
        """The table as (steps, columns, groups)."""
        return np.ascontiguousarray(self.table.transpose(1, 2, 0))

    @property
    def constant_levels(self) -> int:
        return len(self.table) * (len(self.starts) == 1)

    def tensor_names(self) -> tuple[str, ...]:
        effects = self.random.effects if self.random else ()
        return tuple(own.name for own in self.coefficients) + effects

    def on_tensors(self, family: Parameters, values: Sequence[Tensor], group: Group) -> RowLaws:
        table, count = (
            self.table[np.atleast_1d(0 if group is None else group)],
            len(family.parameters),
        )
        ends = np.array([*self.starts[1:], np.inf])

        def predictor(target: str) -> Tensor:
            terms = (
                table[..., k] * own.range.spread * pt.shape_padright(values[count + k])
                for k, own in enumerate(self.coefficients)
                if own.moves == target
            )
            total = as_double(sum(terms, table[..., -1] * (not target)))
            if not self.random or target not in self.random.targets:
                return total
            return (
                total
                + values[self.random.targets.index(target) - len(self.random.targets)][:, None]
            )

        def moved(name: str, value: Tensor) -> Tensor:
            if name not in self.moved:
                return value
            allowed = family.range_of(name)
            return allowed.value(allowed.keep(value) + predictor(name)[:, 0])

        log_rates = -predictor("")

        def age(time: Numbers) -> Tensor:
            if len(self.starts) == 1:
                return pt.exp(pt.log(as_double(time)) + log_rates[:, 0])
            return (self.durations(time) * pt.exp(log_rates)).sum(axis=-1)

        def log_rate(time: Numbers) -> Tensor:
            time = as_double(time)[:, None]
            return (((time > np.array(self.starts)) & (time <= ends)) * log_rates).sum(axis=-1)

        def time(age: Tensor) -> Tensor:
            total = before = as_double(0)
            for step, length in enumerate(ends - self.starts):
                rate = pt.exp(log_rates[:, step])
                total += pt.clip((age - before) / rate, 0, length)
                before += length * rate
            return total

        return RowLaws([*map(moved, family.parameters, values)], age, log_rate, time)

    def moving(self, target: str) -> np.ndarray:
        """Which columns of the table move log life (""), or the log of a family's parameter."""
        return np.array([own.moves == target for own in self.coefficients] + [not target])

    def durations(self, time: Numbers) -> Numbers:
        """The time spent in each step, along a new last axis."""
        lengths = np.diff(self.starts, append=np.inf)
        return library_of(time).clip(time[..., None] - np.array(self.starts), 0.0, lengths)

    def step_of(self, time: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.starts, time) - 1, 0)

    def predictor(self, target: str, group: Group, log_params: np.ndarray) -> np.ndarray:
        """Of shape (tests, 1 or rows, steps)."""
        stop = log_params.shape[1] - self.effects
        own = log_params[:, stop - len(self.parameters) :][:, : len(self.coefficients)]
        slopes = np.c_[own, np.ones(len(own))] * self.moving(target)
        group = np.atleast_2d(0 if group is None else group)
        if len(self.table) <= group.shape[1] or len(group) > 1 and len(self.table) < 100:
            by_group = np.moveaxis(self.table @ slopes.T, 2, 0)
            total = by_group[np.arange(len(own))[:, None], group]
        else:
            total = (self.table[group] @ slopes[:, None, :, None])[..., 0]
        if (places := self.places(target)) is None:
            return total
        return total + log_params[np.arange(len(own))[:, None], places[group], None]

    def ages(self, time: np.ndarray, group: Group, log_params: np.ndarray) -> np.ndarray:
        rates = exp_of(np.clip(-self.predictor("", group, log_params), -300, 300))
        return (self.durations(np.minimum(time, 1e170)) * rates).sum(axis=-1)

    def times(self, age: np.ndarray, group: Group, log_params: np.ndarray) -> np.ndarray:
        rates = exp_of(np.clip(-self.predictor("", group, log_params), -300, 300))
        lengths = np.diff(self.starts, append=np.inf) * rates
        before = np.concatenate([0 * rates[..., :1], np.cumsum(lengths[..., :-1], axis=-1)], -1)
        with np.errstate(over="ignore"):
            time = (np.clip(age[..., None] - before, 0, lengths) / rates).sum(axis=-1)
        return np.where(age < 1e300, np.clip(time, 1e-300, 1e300), age)

    def laws(self, family: Sequence[str], group: Group, log_params: np.ndarray) -> list[np.ndarray]:
        return [
            logs + self.predictor(name, group, log_params)[..., 0] if name in self.moved else logs
            for name, logs in zip(family, super().laws(family, group, log_params), strict=True)
        ]

    def service_rate(self, group: Group, log_params: np.ndarray) -> np.ndarray | float:
        in_service = self
        if self.service_table is not None and len(self.starts) > 1:
            in_service = replace(self, table=self.service_table, starts=(0.0,))
        return in_service.ages(np.ones((1, 1)), group, log_params)

    def at(self, conditions: Mapping[str, object], new_batch: bool = False) -> "Regression":
        row, batch = self.design.row(conditions, new_batch)
        batches = None if batch is None else np.array([batch])
        random = self.random and replace(self.random, of_group=batches)
        return replace(self, table=row[None, None], starts=(0.0,), random=random)

    def centre(self, samples: CensoredRows) -> np.ndarray:
        """The mean row of the table over each test's failures, and over the time that they ran."""
        weights, (count, steps, _) = samples.typical_weights, self.table.shape
        if len(samples) == steps == 1 and samples.group is not None:
            return np.bincount(samples.group[0], weights[0], count)[None] @ self.table[:, 0]
        shares = self.durations(samples.time) * (weights / samples.time)[..., None]
        if samples.group is None:
            return np.einsum("nrs->ns", shares) @ self.table[0]
        rows = self.table[samples.group].reshape(len(samples), -1, self.table.shape[2])
        return (shares.reshape(len(samples), 1, -1) @ rows)[:, 0]

    def corners(self) -> Sequence[float]:
        return self.starts[1:]

    def describe(self) -> list[str]:
        return self.design.describe()
