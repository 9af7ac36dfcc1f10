"""A user's formula for a family, and the check that it is a distribution."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError, warn
from lifetest.kernels.building import compiled
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Graph, Tensor, as_double, scalars
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.ranges import ABOVE_ZERO, Range
from lifetest.likelihoods.stabilising import stable_log
from lifetest.models.families.family import Family
from lifetest.models.families.inverting import solved
from lifetest.models.families.parameter_roles import ordinary_points

HAZARD, CDF, SURVIVAL = "cumulative hazard", "distribution function", "survival function"
# A generator's first argument from the base's log H, and H from each kind of formula.
FIRST_ARGUMENTS: dict[str, Callable[[Tensor], Tensor]] = {
    HAZARD: pt.exp,
    CDF: lambda height: 1 - pt.exp(-pt.exp(height)),
    SURVIVAL: lambda height: pt.exp(-pt.exp(height)),
}
_HAZARDS: dict[str, Callable[[Tensor], Tensor]] = {
    HAZARD: lambda value: value,
    CDF: lambda value: -pt.log(1 - value),
    SURVIVAL: lambda value: -pt.log(value),
}
# Where the check looks: each parameter on the line, and the time from end to end.
_SIZES, _NEAR_ENDS, _TRIALS = (0.0, -1.0, 1.0, -2.5, 2.5), (-12.0, 12.0), 600
_TIMES, _SLACK = np.sinh(np.linspace(-3.3, 3.3, 161)), 1e-7
# The base's log H at which a generator's accuracy is tried, going outward in each tail.
_LEFT_TAIL = (-7.0, -9.0, -12.0, -15.0, -18.0, -30.0, -60.0, -200.0, -2000.0)
_RIGHT_TAIL = tuple(np.log([7.0, 9.0, 12.0, 15.0, 18.0, 30.0, 60.0, 150.0, 2000.0]))
_DIFFERENCE_STEP = 1e-4
_SLOPE_TOLERANCE = 1e-3
# A parameter this close to a removable singularity is moved off it.
_SINGULAR_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Definition:
    """``formula`` takes the log time, or the base's log H, then the kept values of ``names``."""

    name: str
    key: str
    form: str
    formula: Formula
    names: tuple[str, ...]
    ranges: tuple[Range, ...]
    support: tuple[float | str, float | str]
    base: type[Family] | None

    @property
    def has_ends(self) -> bool:
        return self.support != (0, np.inf)

    @cached_property
    def hazard(self) -> Formula:
        """H, as plainly as it was written."""
        if self.form == HAZARD:
            return self.formula
        return Formula.trace(lambda *x: _HAZARDS[self.form](self.formula(*x)), self.formula.arity)

    @cached_property
    def height(self) -> Formula:
        """log H, with its digits kept in both tails."""
        return Formula.trace(lambda *x: stable_log(self.hazard, x), self.formula.arity)

    def solved_for(self, slot: int) -> Formula | None:
        """`height` solved for an argument, if that needs no search."""
        if slot not in self._solved:
            plain = not (self.has_ends or self.levels_off) and all(
                own == ABOVE_ZERO for own in self.ranges
            )
            self._solved[slot] = solved(self.hazard, self.height, slot) if plain else None
        return self._solved[slot]

    @cached_property
    def _solved(self) -> dict[int, Formula | None]:
        return {}

    def log_ends(self, logs: Sequence[Tensor]) -> list[Tensor | None]:
        """The logs of the support's ends; None for 0 and for infinity."""
        return [
            logs[self.names.index(end)]
            if isinstance(end, str)
            else as_double(math.log(end))
            if 0 < end < np.inf
            else None
            for end in self.support
        ]

    def log_time(self, place: Tensor, logs: Sequence[Tensor]) -> Tensor:
        """A log time inside the support, from any real number."""
        lower, upper = self.log_ends(logs)
        if upper is None:
            return place if lower is None else lower + pt.softplus(place)
        return (
            upper - pt.softplus(-place)
            if lower is None
            else lower + (upper - lower) * pt.sigmoid(place)
        )

    def probe(self, place: ArrayLike, *lines: ArrayLike) -> list[np.ndarray]:
        """log H, its slope, the formula itself, the first argument and the parameters.

        All arguments are on the whole line, and are carried into the support and the ranges.
        """

        def graph() -> Graph:
            inputs = scalars(self.formula.arity)
            logs = [*map(Range.from_line, self.ranges, inputs[1:])]
            if all(isinstance(end, str) for end in self.support):
                lower, upper = (self.names.index(cast(str, end)) for end in self.support)
                logs[upper] = logs[lower] + pt.softplus(logs[upper] - logs[lower] + 2)
            x = self.log_time(inputs[0], logs)
            formulas = self.height, self.height.slope(0), self.formula
            first = FIRST_ARGUMENTS[self.form](x) if self.base else pt.exp(x)
            values = map(Range.value, self.ranges, logs)
            return Graph([*(own(x, *logs) for own in formulas), first, *values], inputs)

        return compiled(("probe", self.key, self.formula.name), graph).broadcast(place, *lines)

    def accurate_range(self) -> tuple[float, float]:
        """Return the base's log H between which a generator keeps its digits; infinite if all.

        Rounding shows as a difference quotient of log H that departs from the derivative.
        """
        params = 2 * ordinary_points(len(self.names))[1:]

        def is_accurate(place: float) -> bool:
            before = self.probe(place - _DIFFERENCE_STEP, *params)[0]
            after = self.probe(place + _DIFFERENCE_STEP, *params)[0]
            slope = self.probe(place, *params)[1]
            with np.errstate(invalid="ignore"):
                error = np.abs((after - before) / (2 * _DIFFERENCE_STEP) - slope)
            return bool((error <= _SLOPE_TOLERANCE * np.abs(slope) + 1e-9).all())

        def last_accurate(places: Sequence[float]) -> float:
            for nearer, further in itertools.pairwise(places):
                if not is_accurate(further):
                    return float(nearer)
            return math.copysign(math.inf, places[-1])

        return last_accurate(_LEFT_TAIL), last_accurate(_RIGHT_TAIL)

    def without_singularities(self) -> "Definition":
        """Return the same with each parameter kept just off 0 and 1, where 0/0 is common."""

        def off_singularities(log_value: Tensor, name: str, allowed: Range) -> Tensor:
            for value in (0.0, 1.0):
                if allowed.lower < value < allowed.upper:
                    is_near = (
                        pt.abs(log_value - allowed.checked_log_param(name, value)) < _SINGULAR_GAP
                    )
                    log_value = pt.switch(is_near, log_value + 2 * _SINGULAR_GAP, log_value)
            return log_value

        def formula(first: Tensor, *log_values: Tensor) -> Tensor:
            return self.formula(first, *map(off_singularities, log_values, self.names, self.ranges))

        return replace(self, formula=Formula.trace(formula, self.formula.arity))

    @cached_property
    def levels_off(self) -> bool:
        """Whether, for ordinary values, some units never fail."""
        points = ordinary_points(len(self.names))[1:]
        return bool((self.probe(6.0 if self.base else 600.0, *points)[0] < 2).all())


def checked_definition(definition: Definition, lenient: bool) -> Definition:
    """Return a definition that is a distribution, with any removable singularity removed."""
    count = len(definition.names)
    points = np.tile(ordinary_points(count)[:, :1], count)
    # In turn, each parameter is at the centre of its range: 1 if it is positive, and 0 if real.
    points[1:] *= 1 - np.eye(count)
    if count and np.isnan(definition.probe(*points)[2]).any():
        definition = definition.without_singularities()
    _check_distribution(definition, lenient)
    return definition


def _check_distribution(own: Definition, lenient: bool) -> None:
    """Refuse a formula that is no distribution. If ``lenient``, only warn of one far from 1."""
    count = len(own.names)
    options = [_SIZES + _NEAR_ENDS * allowed.is_bounded for allowed in own.ranges]
    rng = np.random.default_rng(0)
    lines = np.array([rng.choice(sizes, _TRIALS) for sizes in options]).reshape(count, _TRIALS)
    lines = np.hstack([ordinary_points(count)[1:], lines[:, np.argsort(np.abs(lines).sum(axis=0))]])
    _, _, values, firsts, *params = own.probe(
        _TIMES[None] * (0.4 if own.base else 1), *lines[:, :, None]
    )
    values, firsts = np.broadcast_arrays(values, firsts, lines[:1].T if count else 0)[:2]
    with np.errstate(all="ignore"):
        failed = (
            values
            if own.form == CDF
            else 1 - values
            if own.form == SURVIVAL
            else -np.expm1(-values)
        )
        defined = ~np.isnan(failed)
        # A formula may overflow once all have failed, or underflow before any has.
        middle = (np.fmax.accumulate(np.where(defined, failed, 0), axis=1) < 0.999) & (
            np.fmin.accumulate(np.where(defined, failed, 1)[:, ::-1], axis=1)[:, ::-1] > 0.001
        )
        faults = {
            "is undefined": ~defined & middle,
            "is negative": failed < -_SLACK,
            "is above 1": failed > 1 + _SLACK,
            "falls": np.diff(failed, prepend=failed[:, :1]) < -_SLACK,
        }
    ordinary = ordinary_points(count)
    height, slope = own.probe(*ordinary)[:2]
    start = own.probe(-30.0 if own.has_ends else -600.0, *ordinary[1:])[0]
    starts_at_zero = not (start > height - (5 if own.has_ends else 20)).any()
    rises = starts_at_zero and bool((np.isfinite(height) & (slope > 0)).all())
    wrong = np.any(list(faults.values()), axis=0)
    if wrong.any():
        trial, place = np.argwhere(wrong)[0]
        fault = next(words for words, where in faults.items() if where[trial, place])
        given = ", ".join(
            f"{n} = {x[trial, 0]:.4g}" for n, x in zip(own.names, params, strict=True)
        )
        at = f"{'the base gives' if own.base else 't ='} {firsts[trial, place]:.4g}"
        words = f"With {given or 'no parameter'}, its share failed {fault} where {at}."
    else:
        words = "For parameters near 1, its share failed must be 0 at the start, and then rise."
    problem = (
        f"The function given for {own.name} is not a {own.form}. {words} Correct the formula, or "
        "give ranges= for its parameters or support= for the time."
    )
    if not rises or (wrong.any() and not lenient):
        raise InputError(problem + " A cumulative hazard is minus the log of survival." * lenient)
    if wrong.any():
        warn(problem)
    elif own.levels_off and not lenient:
        warn(f"The share failed of {own.name} stays below 1, so it takes some units to never fail.")
