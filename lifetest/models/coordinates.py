"""Working coordinates, in which these long curved likelihoods are nearly round.

The full set is the *height* (log H at a typical failure time), the *slope* there (in logs)
and, for three parameters, a *bend* that runs from one limit of the family to the other.
The clock's coordinates come first, then any wrapper's. A sub-model keeps the height if it can, and
uses the logs of its other parameters, with time in units of the typical time.

Priors bound a parameter by a smooth squeeze. A search for the MLE has no priors; there the clock
chooses its coordinates, and the bend is stretched to reach far limits.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce, wraps

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import Clock, Factor, Frame, Reading
from lifetest.kernels.derivatives import partials
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import at_least, at_most, log
from lifetest.models.declarations import Extra
from lifetest.models.family import Family
from lifetest.models.hyperbola import hyperbola, inverse_hyperbola
from lifetest.models.prior_density import PriorGraph
from lifetest.models.prior_laws import PriorNumbers
from lifetest.models.priors import PriorForm, timed, unit_shift


@dataclass(frozen=True)
class Structure:
    """All that decides the form of the graph. Numbers are inputs, so they are not here.

    ``priors`` is None in a search for the MLE; else it has an entry for each free parameter.
    """

    family: type[Family]
    form: type[Clock]
    fixed: tuple[str, ...]
    priors: tuple[PriorForm, ...] | None = None

    @cached_property
    def key(self) -> object:
        return self.family.key, self.form, self.fixed, self.priors

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.family.parameters + self.form.names()

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @cached_property
    def timing(self) -> tuple[Factor, ...]:
        """The clock's free parameters."""
        return tuple(own for own in self.form.parameters if own.name not in self.fixed)

    @cached_property
    def own(self) -> tuple[str, ...]:
        """The family's free parameters."""
        return tuple(name for name in self.family.parameters if name not in self.fixed)

    @cached_property
    def extras(self) -> tuple[Extra, ...]:
        """The free parameters that wrappers add."""
        return tuple(own for own in self.family.extras if own.name not in self.fixed)

    @cached_property
    def is_full(self) -> bool:
        """Whether the family's own coordinates apply."""
        return self.family.shapes is not None and {*self.family.core.parameters} <= {*self.own}

    @cached_property
    def has_bend(self) -> bool:
        return self.is_full and len(self.family.core.parameters) == 3

    @cached_property
    def lean(self) -> float:
        """The family's lean, if all its own parameters have the default prior."""
        defaults = [prior.is_default for prior in (self.priors or ())[:3]]
        shapes = self.family.shapes
        return shapes.lean if shapes and self.has_bend and defaults and all(defaults) else 0.0

    @cached_property
    def others(self) -> list[str]:
        """The family's free parameters, less the one that the height decides."""
        return [n for n in self.own if n != self.family.level and n in self.family.core.parameters]

    @cached_property
    def in_order(self) -> list[str]:
        """The free parameters, each after those on which its unit or its height depends."""
        level, core, with_unit = self.family.level, self.family.core.parameters, timed(self.family)
        return sorted(
            self.free, key=lambda n: (n in self.own, n in core, n == level, n in with_unit)
        )

    @cached_property
    def constant_count(self) -> int:
        frame = Frame.take(itertools.repeat(0), self.form).flatten()
        return len(frame) + len(self.fixed) + len(PriorNumbers._fields) * len(self.priors or ())


def per_structure[T](function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function of a structure and more, for as long as that structure lives."""

    @wraps(function)
    def cached(structure: Structure, *more: object) -> T:
        known = vars(structure).setdefault("worked_out", {})
        if (function, more) not in known:
            known[function, more] = function(structure, *more)
        return known[function, more]

    return cached


class Coordinates:
    """The maps between working coordinates and log parameters, as PyTensor graphs."""

    def __init__(self, structure: Structure, constants: Sequence[Tensor]) -> None:
        self.structure, self.family = structure, structure.family.core
        self.extras = {own.name: own for own in structure.extras}
        rest = iter(constants)
        self.frame = Frame.take(rest, structure.form)
        self.fixed = {name: next(rest) for name in structure.fixed}
        self.searching = structure.priors is None
        self.priors: dict[str, PriorGraph] = {}
        for name, form in zip(structure.free, structure.priors or (), strict=False):
            numbers = PriorNumbers(*(next(rest) for _ in PriorNumbers._fields))
            self.priors[name] = PriorGraph(
                structure.family, name, form, numbers, partial(self._unit, name)
            )
        self.bounds = {name: own.numbers for name, own in self.priors.items() if own.form.bounded}

    def place(self, name: str, raw: Tensor, logs: Mapping[str, Tensor]) -> Tensor:
        """A log parameter from a coordinate of its own, given those before it `in_order`."""
        family = self.family
        if name in self.extras:
            least, top = self._range(name, logs)
            return top + (
                -pt.softplus(-raw)
                if least is None
                else pt.log(least + (1 - least) * pt.sigmoid(raw))
            )
        if name == family.level:
            others = {n: pt.exp(logs[n]) for n in family.parameters if n != name}
            level = family.log_level(self._time(logs), raw, others)
            return self._bound(self._squeeze, name, {**logs, name: level})
        return self._squeeze(name, raw + unit_shift(family, name, logs, partial(self._unit, name)))

    def unplace(self, name: str, logs: Mapping[str, Tensor]) -> Tensor:
        """The inverse of `place`."""
        if name in self.extras:
            least, top = self._range(name, logs)
            below = logs[name] - top
            above = pt.log(at_least(-pt.expm1(below), 1e-15))
            return (
                below if least is None else pt.log(at_least(pt.exp(below) - least, 1e-300))
            ) - above
        family, raw = self.family, self._bound(self._release, name, logs)
        if name != family.level:
            return raw - unit_shift(family, name, logs, partial(self._unit, name))
        params = [pt.exp(raw if n == name else logs[n]) for n in family.parameters]
        return family.log_cumulative_hazard(self._time(logs), *params)

    def log_params(self, point: Sequence[Tensor]) -> dict[str, Tensor]:
        """All log parameters, fixed ones too, at a point."""
        structure, family, logs, rest = self.structure, self.family, dict(self.fixed), list(point)
        for own in structure.timing:
            raw = rest.pop(0)
            logs[own.name] = own.log_value(raw) if self.searching else self._squeeze(own.name, raw)
        for name in self.extras:
            logs[name] = self.place(name, rest.pop(0), logs)
        if family.anchor:
            values = family.anchor.log_params(*self._ends(logs), *rest)
            logs |= dict(zip(family.parameters, values, strict=True))
            return {name: logs[name] for name in structure.names}
        time = self._time(logs)
        height = rest.pop(0) if family.level in structure.free else None
        if family.shapes and structure.is_full:
            if structure.has_bend and self.searching:
                rest[-1] = pt.exp(rest[-1] / 2) - pt.exp(-rest[-1] / 2)
            elif structure.lean:
                rest[-1] = _lean(rest[-1], structure.lean)
            shapes = family.shapes.log_params(time, height, *rest)
            logs |= {name: self._squeeze(name, value) for name, value in shapes.items()}
        else:
            raws = dict(zip(structure.others, rest, strict=True))
            for name in (name for name in structure.in_order if name in raws):
                logs[name] = self.place(name, raws[name], logs)
        if family.level and height is not None:
            logs[family.level] = self.place(family.level, height, logs)
        return {name: logs[name] for name in structure.names}

    def locate(self, logs: Mapping[str, Tensor]) -> list[Tensor]:
        """The inverse of `log_params`, under priors."""
        structure, family, time = self.structure, self.family, self._time(logs)
        raw = {name: self._bound(self._release, name, logs) for name in logs}
        point = [raw[own.name] for own in structure.timing]
        point += [self.unplace(name, logs) for name in self.extras]
        if family.level and family.level in structure.free:
            point.append(self.unplace(family.level, logs))
        if not (family.shapes and structure.is_full):
            return point + [self.unplace(name, logs) for name in structure.others]
        params = [pt.exp(raw[name]) for name in family.parameters]
        if self.bounds.keys() & set(family.parameters):
            # The level that goes with the same height before the shapes were squeezed.
            others = {name: pt.exp(raw[name]) for name in structure.others}
            level = pt.exp(family.log_level(time, point[-1], others))
            params = [others.get(name, level) for name in family.parameters]
        measures = family.shapes.slope or family.log_slope, family.shapes.bend
        point += [measure(time, *params) for measure in measures if measure]
        return [*point[:-1], _unlean(point[-1], structure.lean)] if structure.lean else point

    def start(self, height: Tensor, slope: Tensor, bend: Tensor, *guesses: Tensor) -> list[Tensor]:
        """A point whose curve has about this height and slope."""
        structure, family = self.structure, self.family
        pairs = zip(structure.timing, guesses, strict=False)
        point = [own.coordinate(value) if self.searching else value for own, value in pairs]
        for extra, guess in zip(structure.extras, guesses[len(point) :], strict=True):
            logs = dict.fromkeys(structure.form.names(), as_double(0))
            room = pt.exp(self._ends(logs)[0]) / self.frame.typical_time
            coordinate, height, slope = extra.start(guess, height, slope, room)
            point.append(coordinate)
        if family.anchor:
            return point + family.anchor.start(height, slope)
        point += [height] * (family.level in structure.free)
        shapes = [slope, bend][: len(family.parameters) - 1]
        if structure.is_full:
            if structure.has_bend and self.searching:
                shapes[-1] = 2 * pt.arcsinh(bend / 2)
            elif structure.lean:
                shapes[-1] = _unlean(bend, structure.lean)
            return point + shapes
        if family.shapes is None:
            return point + [0.0] * len(structure.others)
        logs = family.shapes.log_params(pt.exp(as_double(0)), height, *shapes)
        return point + [logs[name] for name in structure.others]

    def log_jacobian(self, point: Sequence[Tensor], logs: Mapping[str, Tensor]) -> Tensor:
        """log |det| of the free log parameters' derivatives; ``point`` must be inputs."""
        rows = [partials(logs[name], point) for name in self.structure.free]
        # Each of the clock's parameters depends on its own coordinate alone.
        count, own = len(self.structure.timing), len(self.structure.own)
        total = sum(pt.log(rows[own + k][k]) for k in range(count))
        rows = [row[count:] for row in rows[:own]]
        return total + pt.log(pt.abs(_determinant(rows)))

    def log_prior(self, logs: Mapping[str, Tensor]) -> Tensor:
        """The log density of the free log parameters, up to a constant and ignoring bounds."""
        return as_double(sum(prior.of_log(logs) for prior in self.priors.values()))

    def _bound(
        self, change: Callable[[str, Tensor], Tensor], name: str, logs: Mapping[str, Tensor]
    ) -> Tensor:
        """A log parameter after `_squeeze` or `_release` has acted on what its prior bounds."""
        if name not in self.bounds:
            return logs[name]
        return self.priors[name].unstate(change(name, self.priors[name].state(logs)), logs)

    def _age(self, logs: Mapping[str, Tensor], reading: Reading) -> Tensor:
        form = self.structure.form
        return form.age(reading, [pt.exp(logs[name]) for name in form.names()])

    def _time(self, logs: Mapping[str, Tensor]) -> Tensor:
        """The time at which the height and slope are taken."""
        return self.structure.family.core_time(self._age(logs, self.frame.typical), logs)

    def _unit(self, name: str, logs: Mapping[str, Tensor]) -> Tensor:
        """The time in which a parameter's default prior is stated."""
        moves = self.structure.form.moves_priors
        time = self._age(logs, self.frame.typical) if moves else self.frame.typical_time
        return time if name in self.extras else self.structure.family.core_time(time, logs)

    def _range(self, name: str, logs: Mapping[str, Tensor]) -> tuple[Tensor | None, Tensor]:
        """A wrapper's parameter: its least share of its ceiling, if any, and that ceiling's log."""
        cap = self.extras[name].cap
        top = self._ends(logs)[0] if cap == np.inf else as_double(np.log(cap))
        if name not in self.bounds:
            return None, top
        top = pt.switch(self.bounds[name].upper < top, self.bounds[name].upper, top)
        return pt.exp(at_least(self.bounds[name].lower - top, -700.0)), top

    def _ends(self, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The log ages of the first failure and of the last unit."""
        firsts = [-log(self._age(logs, reading)) for reading in self.frame.firsts]
        lasts = [log(self._age(logs, reading)) for reading in self.frame.lasts]
        return -reduce(_smooth_max, firsts), reduce(_smooth_max, lasts)

    def _squeeze(self, name: str, raw: Tensor) -> Tensor:
        own = self.bounds.get(name)
        return raw if own is None else squeeze(raw, own.lower, own.upper)

    def _release(self, name: str, value: Tensor) -> Tensor:
        own = self.bounds.get(name)
        return value if own is None else release(value, own.lower, own.upper)


def squeeze(raw: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """A smooth map onto an interval, which changes little that is well inside it."""
    width = at_most((upper - lower) / 4, 0.5)
    return raw + width * (pt.softplus((lower - raw) / width) - pt.softplus((raw - upper) / width))


def release(value: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """The inverse of `squeeze`."""
    width = at_most((upper - lower) / 4, 0.5)
    below, above = (
        pt.log(at_least(-pt.expm1(gap / width), 1e-12)) for gap in (lower - value, value - upper)
    )
    return value + width * (below - above)


def _lean(x: Tensor, lean: float) -> Tensor:
    """A hyperbola through 0, of slope 1 + lean far to the left and 1 - lean far to the right."""
    return hyperbola(x, 1.0, -lean) + lean


def _unlean(bend: Tensor, lean: float) -> Tensor:
    return inverse_hyperbola(bend - lean, 1.0, -lean)


def _smooth_max(x: Tensor, y: Tensor) -> Tensor:
    # With two groups the maximum can lie on the corner, where Newton's method needs curvature.
    gap = pt.switch(x > y, x - y, y - x)
    return pt.switch(x > y, x, y) + 1e-6 * pt.log1p(pt.exp(-gap * 1e6))


def _determinant(rows: Sequence[Sequence[Tensor]]) -> Tensor:
    if not rows:
        return as_double(1)
    minors = ([row[1:] for j, row in enumerate(rows) if j != k] for k in range(len(rows)))
    return sum((-1) ** k * rows[k][0] * _determinant(minor) for k, minor in enumerate(minors))
