"""The blocks of a basic family, in which these long curved likelihoods are nearly round.

The full set is the *height* (log H at a typical failure time), the *slope* there (in logs) and, for
three parameters, a *bend* that runs from one limit of the family to the other. A sub-model, or a
family that declares no such set, keeps the height if it can, and has a coordinate for each other
parameter, with time in units of the typical time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log
from lifetest.likelihoods.ranges import ABOVE_ZERO, UNBOUNDED, Range
from lifetest.models.families.blocks import (
    HEIGHT,
    OF_HEIGHT,
    OF_SHAPE,
    Axis,
    Block,
    BlockScope,
    CoordinateContext,
    Guess,
    Logs,
    Single,
    typical_name,
)
from lifetest.models.families.declarations import Search, Shapes
from lifetest.models.families.hyperbola import hyperbola, inverse_hyperbola

# Bends at which a profile probes the ridge.
_RIDGE = np.array([-6.0, -2.5, 0.0, 2.0, 5.0, 20.0])
# A log parameter this far from its natural size, a factor of three million, has run away.
_FAR_OUT = 15.0
# The least and the most that the log of an edge lies from the data.
_HAIR, _WIDEST_GAP = 1e-11, 50.0


class Basic(Protocol):
    """What these blocks need of a family."""

    parameters: tuple[str, ...]
    level: str | None
    conjugate: str | None
    shapes: Shapes | None
    search: Search
    range_of: Callable[[str], Range]
    timed: Callable[[], set[str]]
    values: Callable[..., list[Tensor]]
    time_powers: Callable[..., dict[str, Tensor]]
    log_cumulative_hazard: Callable[..., Tensor]
    log_time_at: Callable[..., Tensor]
    log_slope: Callable[..., Tensor]
    log_level: Callable[..., Tensor]


class OfFamily(Single):
    """A basic family's parameter, on the line and with time in units of the typical time."""

    def __init__(self, family: Basic, own: str, view: BlockScope, axis: Axis | None = None) -> None:
        allowed, name = family.range_of(own), view.name(own)
        ends = (
            f"{end:g}" * (abs(kept) < UNBOUNDED)
            for end, kept in zip((allowed.lower, allowed.upper), allowed.bounds, strict=True)
        )
        reach = 30.0 if allowed.is_bounded else 600.0
        usual = Axis(
            name, OF_SHAPE, (-reach, reach), _FAR_OUT, _FAR_OUT, ends=(next(ends), next(ends))
        )
        super().__init__(name, allowed, axis or usual)
        self.family, self.own, self.view, self.is_timed = family, own, view, own in family.timed()
        self.is_additive = not allowed.is_bounded and not (allowed.is_real and self.is_timed)
        self.transform = "scaled" if self.is_timed or allowed != ABOVE_ZERO else "log"

    def params(self, logs: Logs) -> dict[str, Tensor]:
        """The family's values. Those not yet placed must not matter to the caller."""
        kept = [logs.get(self.view.name(own), as_double(0)) for own in self.family.parameters]
        return dict(zip(self.family.parameters, self.family.values(kept), strict=True))

    def prior_time(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.view.retime(context.prior_age(logs), logs, context)

    def power(self, logs: Logs) -> Tensor:
        """Of time, in its unit."""
        return as_double(self.family.time_powers(*self.params(logs).values())[self.own])

    def rescaled(self, kept: Tensor, sign: int, logs: Logs, context: CoordinateContext) -> Tensor:
        """A kept value from units of the typical time (1), or into them (-1)."""
        if not self.is_timed:
            return kept
        return self.range.rescale(
            kept, sign * self.power(logs) * log(self.prior_time(logs, context))
        )

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.range.to_line(self.rescaled(logs[self.name], -1, logs, context))

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.rescaled(self.range.from_line(stated), 1, logs, context)

    @property
    def is_stated_as_log(self) -> bool:
        return self.range.lower == 0 and not self.range.is_bounded

    def describe(self, typical: float) -> str:
        subject = f"log {self.name}" if self.range.lower == 0 else self.name
        if self.range.is_bounded:
            both = np.isfinite([self.range.lower, self.range.upper]).all()
            subject = f"the {'logit' if both else 'log'} of {self.name} within its range"
        return subject + f", with time in units of {typical:.4g}," * self.is_timed

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        if (
            context.searching
            and self.is_timed
            and self.family.shapes is None
            and not self.range.is_real
        ):
            # In a unit such as time^alpha, a ridge toward a limit is straight in the time it
            # amounts to.
            raw = raw * pt.sqrt(1 + self.power(logs) ** 2)
        if context.bounds(self.name) is None:
            return OfFamily.unstandardise(self, raw, logs, context)
        return super().place(self.rescaled(raw, 1, logs, context), logs, context)

    def unplace(self, logs: Logs, context: CoordinateContext) -> Tensor:
        if context.bounds(self.name) is None:
            return OfFamily.standardise(self, logs, context)
        return self.rescaled(super().unplace(logs, context), -1, logs, context)

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        if (shapes := self.family.shapes) is None:
            x = guess.get(self.name, 0.0) + guess.get(f"{self.name} as slope", 0.0) * guess["slope"]
            for end, age in zip(("first", "last"), context.ends({}), strict=True):
                if f"{self.name} at {end}" in guess:
                    lag = age - log(context.typical_time)
                    x += guess[f"{self.name} at {end}"] * pt.sign(self.power({})) * lag
            return [x]
        curve = guessed(self.family, self.view, guess, context)
        return [self.range.to_line(shapes.log_params(pt.exp(as_double(0)), *curve)[self.own])]


class Edge(OfFamily):
    """An end of the support, beyond the failures. A search can reach them, but for a hair."""

    def __init__(self, family: Basic, own: str, view: BlockScope) -> None:
        super().__init__(
            family, own, view, Axis(view.name(own), OF_SHAPE, (-9, 9), 5, 5, corner=True)
        )

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        near, room = self._room(logs, context)
        gap = raw * raw + _HAIR if context.searching else room * pt.sigmoid(raw - pt.log(room))
        return near + self.range.edge * gap

    def unplace(self, logs: Logs, context: CoordinateContext) -> Tensor:
        near, room = self._room(logs, context)
        gap = at_least(self.range.edge * (logs[self.name] - near), 1e-15)
        return pt.log(gap) - pt.log(at_least(1 - gap / room, 1e-15))

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        [size] = super().start(guess, context)
        return [0.3 * pt.exp(size / 2) if context.searching else size - 2]

    def _room(self, logs: Logs, context: CoordinateContext) -> tuple[Tensor, Tensor]:
        """The nearest log that the data and the prior allow, and how far from that it may lie."""
        side = self.range.edge
        near, bounds = context.ends(logs)[side > 0], context.bounds(self.name)
        if bounds is None:
            return near, as_double(_WIDEST_GAP)
        near = pt.switch(side * (bounds[side < 0] - near) > 0, bounds[side < 0], near)
        return near, at_most(side * (bounds[side > 0] - near), _WIDEST_GAP)


def block_of(family: Basic, own: str, view: BlockScope) -> OfFamily:
    """The block that a parameter's range calls for."""
    return (Edge if family.range_of(own).edge else OfFamily)(family, own, view)


class Level(OfFamily):
    """The parameter that sets H at the typical time. Its coordinate is the height there."""

    statement = HEIGHT

    def __init__(self, family: Basic, view: BlockScope) -> None:
        # Even a million survivors for each failure leave the height well inside.
        axis = Axis(view.name("height"), OF_HEIGHT, far=2 * _FAR_OUT)
        super().__init__(family, family.level or "", view, axis)
        self.is_additive, self.transform = family.level == family.conjugate, "height"

    def time(self, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.view.retime(context.typical_age(logs), logs, context)

    def passes(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> tuple[Tensor, Tensor]:
        """A time and a height that the curve passes through, at a coordinate."""
        return self.time(logs, context), self._lifted(raw, logs, -1)

    def _lifted(self, height: Tensor, logs: Logs, sign: int) -> Tensor:
        """Add a regression's log hazard ratio at the typical failure (1), or take it away (-1)."""
        for name in {typical_name("hazard"), typical_name("hazard") + self.view.suffix}:
            if name in logs:
                return height + sign * logs[name]
        return height

    def _shifted(self, kept: Tensor, logs: Logs, sign: int) -> Tensor:
        """Move its kept value from use conditions to those of the typical failure (1), or back."""
        name = typical_name(f"factor on {self.name}")
        return kept + sign * logs[name] if name in logs else kept

    def at_typical(self, logs: Logs) -> Logs:
        """Return the log parameters with its own value at the typical failure."""
        return {**logs, self.name: self._shifted(logs[self.name], logs, 1)}

    def measure(self, logs: Logs, context: CoordinateContext) -> Tensor:
        """The coordinate of a curve; the inverse of `passes`."""
        return self.height_at(self.time(logs, context), logs)

    def height_at(self, time: Tensor, logs: Logs) -> Tensor:
        return self.family.log_cumulative_hazard(time, *self.params(logs).values())

    def through(self, time: Tensor, height: Tensor, logs: Logs) -> Tensor:
        """The kept value at which log H at a time has this height."""
        others = {name: value for name, value in self.params(logs).items() if name != self.own}
        return self.family.log_level(time, height, others)

    def settle(self, time: Tensor, height: Tensor, logs: Logs) -> Tensor:
        """`through`, for a coordinate, which need be only roughly a height."""
        return self.through(time, height, logs)

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        height = self.height_at(self.prior_time(logs, context), self.at_typical(logs))
        return self._lifted(height, logs, 1)

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        kept = self.through(self.prior_time(logs, context), self._lifted(stated, logs, -1), logs)
        return self._shifted(kept, logs, -1)

    def describe(self, typical: float) -> str:
        return f"H({typical:.4g}){self.view.remark}"

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        kept = self.settle(*self.passes(raw, logs, context), logs)
        return Single.place(self, self._shifted(kept, logs, -1), logs, context)

    def unplace(self, logs: Logs, context: CoordinateContext) -> Tensor:
        loose = {**logs, self.name: context.unconstrain(self.name, logs)}
        return self._lifted(self.measure(self.at_typical(loose), context), logs, 1)

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        return [guessed(self.family, self.view, guess, context)[0]]


class Curve(Block):
    """The height, slope and any bend together. A search stretches the bend, to reach far limits."""

    def __init__(self, level: Level, shapes: Shapes) -> None:
        self.level, self.shapes, self.family, self.view = level, shapes, level.family, level.view
        self.names = tuple(map(self.view.name, self.family.parameters))
        low, high = self.family.search.bend_range
        probes = 2 * np.arcsinh(_RIDGE[high > _RIDGE] / 2)
        ends = 2 * np.arcsinh(low / 2), 2 * np.arcsinh(high / 2)
        self.axes = (
            replace(level.axes[0], far=np.inf),
            Axis(self.view.name("slope")),
            Axis(self.view.name("bend"), bounds=ends, probes=tuple(probes)),
        )[: len(self.names)]

    def log_params(self, point: Logs, logs: Logs, context: CoordinateContext) -> dict[str, Tensor]:
        raw, slope, *bend = (point[axis.name] for axis in self.axes)
        if context.searching:
            bend = [pt.exp(x / 2) - pt.exp(-x / 2) for x in bend]
        elif lean := self._lean(context):
            bend = [hyperbola(bend[0], 1.0, -lean) + lean]
        shapes = self.shapes.log_params(*self.level.passes(raw, logs, context), slope, *bend)
        loose = {**logs, **{self.view.name(own): kept for own, kept in shapes.items()}}
        placed = {name: context.constrain(name, loose) for name in map(self.view.name, shapes)}
        return placed | {self.level.name: self.level.place(raw, {**logs, **placed}, context)}

    def locate(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        raw = self.level.unplace(logs, context)
        time, height = self.level.passes(raw, logs, context)
        if any(map(context.bounds, self.names)):
            logs = {**logs, **{name: context.unconstrain(name, logs) for name in self.names}}
            # The level that goes with the same height before the shapes were constrained.
            logs = {**logs, self.level.name: self.level.settle(time, height, logs)}
        else:
            logs = self.level.at_typical(logs)
        params = self.level.params(logs).values()
        slope = (self.shapes.slope or self.family.log_slope)(time, *params)
        bend = [self._unlean(self.shapes.bend(time, *params), context)] if self.shapes.bend else []
        return [raw, slope, *bend]

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        _, slope, *bend = guessed(self.family, self.view, guess, context)
        bend = [
            2 * pt.arcsinh(x / 2) if context.searching else self._unlean(x, context) for x in bend
        ]
        return [*self.level.start(guess, context), slope, *bend]

    def _lean(self, context: CoordinateContext) -> float:
        return self.shapes.lean * all(map(context.has_default, self.names))

    def _unlean(self, bend: Tensor, context: CoordinateContext) -> Tensor:
        lean = self._lean(context)
        return inverse_hyperbola(bend - lean, 1.0, -lean) if lean else bend


def guessed(
    family: Basic, view: BlockScope, guess: Guess, context: CoordinateContext
) -> list[Tensor]:
    """The height, slope and any bend. A part of another family adds its own to the whole's."""
    names = ("height", "slope", "bend")[: len(family.parameters)]
    curve = [guess.get(name, as_double(0)) for name in names]
    if view.suffix:
        curve = [x + guess.get(view.name(name), 0.0) for name, x in zip(names, curve, strict=True)]
    return [curve[0] + view.lift(guess, context), *curve[1:]]


def basic_blocks(family: Basic, view: BlockScope, level: Level | None) -> list[Block]:
    """Each after those on which its unit or its height depends."""
    others = other_parameters(family, view)
    if level and family.shapes and view.joint and len(others) + 1 == len(family.parameters):
        return [Curve(level, family.shapes)]
    others.sort(key=family.timed().__contains__)
    return [*(block_of(family, own, view) for own in others), *filter(None, [level])]


def other_parameters(family: Basic, view: BlockScope) -> list[str]:
    return [own for own in family.parameters if own != family.level and view.is_free(own)]
