"""Working coordinates, in which these long curved likelihoods are nearly round.

The full set is the *height* (log H at a typical failure time), the *slope* there (in logs)
and, for three parameters, a *bend* that runs from one limit of the family to the other.
Under stress a coordinate for mu comes first. A sub-model keeps the height if it can, and uses
the logs of its other parameters, with time in units of the typical time.

Priors bound a parameter by a smooth squeeze. A search for the MLE has no priors; there log mu
is a square, so that mu = 1 is an ordinary maximum, and the bend is stretched to reach far limits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from lifetest.data.clocks import ACCELERATION
from lifetest.kernels.graph import Tensor, as_double, partials, scalars
from lifetest.likelihoods.logspace import at_least, at_most, log
from lifetest.models.hyperbola import hyperbola, inverse_hyperbola
from lifetest.models.priors import PriorNumbers, log_prior, unit_shifts

# The typical time, then (base, excess) of it and of the first failure and last time in each stage.
FRAME_SIZE = 11


@dataclass(frozen=True)
class Structure:
    """All that decides the form of the graph. Numbers are inputs, so they are not here.

    ``priors`` is None in a search for the MLE; else (is default, is bounded) by free parameter.
    """

    family: Any
    stressed: bool
    fixed: tuple[str, ...]
    priors: tuple[tuple[bool, bool], ...] | None = None

    @cached_property
    def key(self) -> tuple[Any, ...]:
        return self.family.key, self.stressed, self.fixed, self.priors

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.family.parameters + (ACCELERATION,) * self.stressed

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @cached_property
    def is_full(self) -> bool:
        """Whether the family's own coordinates apply."""
        return self.family.log_shapes is not None and set(self.fixed) <= {ACCELERATION}

    @cached_property
    def has_bend(self) -> bool:
        return self.is_full and len(self.family.parameters) == 3

    @cached_property
    def lean(self) -> float:
        """The family's lean, if all its own parameters have the default prior."""
        defaults = [default for default, _ in (self.priors or ())[:3]]
        return self.family.lean if self.has_bend and defaults and all(defaults) else 0.0

    @cached_property
    def others(self) -> list[str]:
        """The family's free parameters, less the one that the height decides."""
        return [name for name in self.free if name not in (self.family.level, ACCELERATION)]

    @cached_property
    def constant_count(self) -> int:
        return FRAME_SIZE + len(self.fixed) + 4 * len(self.priors or ())


class Coordinates:
    """The maps between working coordinates and log parameters, as PyTensor graphs."""

    def __init__(self, structure: Structure, constants: Sequence[Tensor]) -> None:
        self.structure, self.family = structure, structure.family
        self.typical, *self.stage_times = constants[:FRAME_SIZE]
        rest = iter(constants[FRAME_SIZE:])
        self.fixed = {name: next(rest) for name in structure.fixed}
        self.searching = structure.priors is None
        self.priors: dict[str, PriorNumbers | None] = {}
        self.bounds: dict[str, PriorNumbers] = {}
        for name, (default, bounded) in zip(structure.free, structure.priors or (), strict=False):
            numbers = PriorNumbers(*(next(rest) for _ in range(4)))
            self.priors[name] = None if default else numbers
            if bounded:
                self.bounds[name] = numbers

    def log_params(self, point: Sequence[Tensor]) -> dict[str, Tensor]:
        """All log parameters, fixed ones too, at a point."""
        structure, family, logs, rest = self.structure, self.family, dict(self.fixed), list(point)
        if ACCELERATION in structure.free:
            raw = rest.pop(0)
            logs[ACCELERATION] = raw * raw if self.searching else self._squeeze(ACCELERATION, raw)
        if family.anchored:
            values = family.anchor(*self._ends(logs), *rest)
            logs |= dict(zip(family.parameters, values, strict=True))
            return {name: logs[name] for name in structure.names}
        time = self._age(logs, 0)
        height = rest.pop(0) if family.level in structure.free else None
        if structure.is_full:
            if structure.has_bend and self.searching:
                rest[-1] = pt.exp(rest[-1] / 2) - pt.exp(-rest[-1] / 2)
            elif structure.lean:
                rest[-1] = _lean(rest[-1], structure.lean)
            shapes = family.log_shapes(time, height, *rest)
            logs |= {name: self._squeeze(name, value) for name, value in shapes.items()}
        else:
            # A power of time is a pure number, so it needs no shift and can be set first.
            raws = dict(zip(structure.others, rest, strict=True))
            logs |= {name: self._squeeze(name, raw) for name, raw in raws.items()}
            for name, shift in unit_shifts(family, logs, time).items():
                if name in raws:
                    logs[name] = self._squeeze(name, raws[name] + shift)
        if height is not None:
            others = {name: pt.exp(logs[name]) for name in family.parameters if name in logs}
            logs[family.level] = self._squeeze(family.level, family.log_level(time, height, others))
        return {name: logs[name] for name in structure.names}

    def locate(self, logs: Mapping[str, Tensor]) -> list[Tensor]:
        """The inverse of `log_params`, under priors."""
        structure, family, time = self.structure, self.family, self._age(logs, 0)
        raw = {name: self._release(name, value) for name, value in logs.items()}
        point = [raw[ACCELERATION]] if ACCELERATION in structure.free else []
        if family.level in structure.free:
            params = [pt.exp((raw if n == family.level else logs)[n]) for n in family.parameters]
            point.append(family.log_cumulative_hazard(time, *params))
        if not structure.is_full:
            shifts = unit_shifts(family, logs, time)
            return point + [raw[name] - shifts.get(name, 0.0) for name in structure.others]
        params = [pt.exp(raw[name]) for name in family.parameters]
        if self.bounds.keys() - {ACCELERATION}:
            # The level that goes with the same height before the shapes were squeezed.
            others = {name: pt.exp(raw[name]) for name in structure.others}
            level = pt.exp(family.log_level(time, point[-1], others))
            params = [others.get(name, level) for name in family.parameters]
        point += family.shape_coordinates(time, *params)
        return [*point[:-1], _unlean(point[-1], structure.lean)] if structure.lean else point

    def start(self, log_mu: Tensor, height: Tensor, slope: Tensor, bend: Tensor) -> list[Tensor]:
        """A point whose curve has about this height and slope."""
        structure, family = self.structure, self.family
        point = [pt.sqrt(log_mu) if self.searching else log_mu] * (ACCELERATION in structure.free)
        if family.anchored:
            return point + family.anchored_start(height, slope)
        point += [height] * (family.level in structure.free)
        shapes = [slope, bend][: len(family.parameters) - 1]
        if structure.is_full:
            if structure.has_bend and self.searching:
                shapes[-1] = 2 * pt.arcsinh(bend / 2)
            elif structure.lean:
                shapes[-1] = _unlean(bend, structure.lean)
            return point + shapes
        if family.log_shapes is None:
            return point + [0.0] * len(structure.others)
        logs = family.log_shapes(pt.exp(as_double(0)), height, *shapes)
        return point + [logs[name] for name in structure.others]

    def log_jacobian(self, point: Sequence[Tensor], logs: Mapping[str, Tensor]) -> Tensor:
        """log |det| of the free log parameters' derivatives; ``point`` must be inputs."""
        rows = [partials(logs[name], point) for name in self.structure.free]
        total = 0.0
        if ACCELERATION in self.structure.free:
            # mu depends on the first coordinate alone.
            total, rows = pt.log(rows[-1][0]), [row[1:] for row in rows[:-1]]
        return total + pt.log(pt.abs(_determinant(rows)))

    def log_prior(self, logs: Mapping[str, Tensor]) -> list[Tensor]:
        """`priors.log_prior` at any expressions."""
        inputs = dict(zip(logs, scalars(len(logs)), strict=True))
        terms = [as_double(t) for t in log_prior(self.family, inputs, self.priors, self.typical)]
        return substitute(terms, list(inputs.values()), list(logs.values()))

    def _age(self, logs: Mapping[str, Tensor], which: int) -> Tensor:
        if not self.structure.stressed and which == 0:
            return self.typical
        base, excess = self.stage_times[2 * which : 2 * which + 2]
        return base + pt.exp(logs[ACCELERATION]) * excess if self.structure.stressed else base

    def _ends(self, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The log ages of the first failure and of the last unit."""
        first, first_raised, last, last_raised = (log(self._age(logs, k)) for k in range(1, 5))
        if not self.structure.stressed:
            return first, last
        return -_smooth_max(-first, -first_raised), _smooth_max(last, last_raised)

    def _squeeze(self, name: str, raw: Tensor) -> Tensor:
        if name not in self.bounds:
            return raw
        lower, upper, width = self._interval(name)
        return raw + width * (
            pt.softplus((lower - raw) / width) - pt.softplus((raw - upper) / width)
        )

    def _release(self, name: str, value: Tensor) -> Tensor:
        if name not in self.bounds:
            return value
        lower, upper, width = self._interval(name)
        below, above = (
            pt.log(at_least(-pt.expm1(gap / width), 1e-12))
            for gap in (lower - value, value - upper)
        )
        return value + width * (below - above)

    def _interval(self, name: str) -> tuple[Tensor, Tensor, Tensor]:
        _, _, lower, upper = self.bounds[name]
        return lower, upper, at_most((upper - lower) / 4, 0.5)


def substitute(
    outputs: Sequence[Tensor], inputs: Sequence[Tensor], values: Sequence[Tensor]
) -> list[Tensor]:
    """The outputs, with other expressions in the place of their inputs."""
    replacements = {old: as_double(new) for old, new in zip(inputs, values, strict=True)}
    return graph_replace(list(outputs), replacements, strict=False)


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
