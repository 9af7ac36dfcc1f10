"""The form of a model: its parameters, and their blocks of working coordinates."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Clock, ClockParameter, Form, Frame, Role
from lifetest.likelihoods.predictors import Numbers
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import (
    OF_CLOCK,
    Axis,
    Block,
    BlockScope,
    CoordinateContext,
    Guess,
    Logs,
    Single,
)
from lifetest.models.families.family import Family, check_names
from lifetest.models.priors.distributions import PriorNumbers
from lifetest.models.priors.resolving import (
    Prior,
    PriorForm,
    Priors,
    ResolvedPrior,
    point_key,
    resolve,
)
from lifetest.models.quantities import Parameter

LEVEL_RANK = 2
# By name, the value at which a parameter is held, or the name of the one whose value it takes.
type Fixed = Mapping[str, float | str]


class Tie(NamedTuple):
    """The log parameter at ``position`` is ``factor`` times that at ``source``."""

    position: int
    source: int
    factor: float


class Timing(Single):
    """A clock's parameter. A regression whitens it, so that one unit spreads log lives by one."""

    # Its log at the first start, what a thorough search adds to that, and the least start.
    guess, raises, least_guess = 0.0, cast(tuple[float, ...], (0.0,)), -np.inf

    def __init__(self, own: ClockParameter, axis: Axis | None = None) -> None:
        usual = Axis(own.name, OF_CLOCK, (-40.0, 40.0), 30.0, 30.0)
        super().__init__(own.name, own.range, axis or usual)
        self.parameter = own

    def searched(self, coordinate: Numbers) -> Numbers:
        """The kept value at a search's coordinate."""
        return coordinate


class Floored(Timing):
    """A factor from 1 up. A search takes the root of its log, where 1 is an ordinary maximum."""

    guess, raises, least_guess, is_cut = 0.3, (0.0, 2.5, -9.0), 0.1, True

    def __init__(self, own: ClockParameter) -> None:
        # It runs away from a factor of 2e5, and stops before ages lose their digits.
        super().__init__(own, Axis(own.name, OF_CLOCK, (-6.0, 6.0), 5.0, 3.5, near=1e-3))

    def searched(self, coordinate: Numbers) -> Numbers:
        return coordinate * coordinate

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        return self.searched(raw) if context.searching else super().place(raw, logs, context)

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        return [pt.sqrt(guess[self.name]) if context.searching else guess[self.name]]


@dataclass(frozen=True)
class Structure:
    """All that decides the form of the graph. Numbers are inputs, so they are not here.

    ``priors`` is None in a search for the MLE; else it has an entry for each free parameter.
    """

    family: type[Family]
    form: Form
    fixed: tuple[str, ...]
    priors: tuple[PriorForm, ...] | None = None
    # Each parameter that takes the value of another, with that other.
    ties: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(
        cls,
        family: type[Family],
        form: Form,
        fixed: Fixed,
        priors: tuple[PriorForm, ...] | None = None,
    ) -> "Structure":
        """Return the structure under a user's ``fixed``. Fits share it, and all that it knows."""
        held = sorted(name for name, value in fixed.items() if not isinstance(value, str))
        ties = sorted((name, value) for name, value in fixed.items() if isinstance(value, str))
        return _shared_structure(family, form, tuple(held), priors, tuple(ties))

    @cached_property
    def key(self) -> object:
        return self.family.key, self.form, self.fixed, self.priors, self.ties

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """Of the family's parameters, then the clock's."""
        return ranges_of(self.family, self.form)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in (*self.fixed, *dict(self.ties)))

    @cached_property
    def plain_names(self) -> dict[str, str]:
        """The name that the blocks have for each parameter, which knows no alias."""
        return dict(zip(self.names, self.family.parameters + self.form.names, strict=True))

    @cached_property
    def tied_positions(self) -> list[Tie]:
        return [
            Tie(
                self.names.index(name),
                self.names.index(source),
                self.ranges[name].spread / self.ranges[source].spread,
            )
            for name, source in self.ties
        ]

    def copy_ties(self, log_params: np.ndarray) -> None:
        """Give the tied log parameters, along the last axis, the values of their sources."""
        for tie in self.tied_positions:
            log_params[..., tie.position] = tie.factor * log_params[..., tie.source]

    @cached_property
    def of_family(self) -> tuple[str, ...]:
        """The family's free parameters."""
        return tuple(
            name for name in self.names[: len(self.family.parameters)] if name in self.free
        )

    @cached_property
    def quantities(self) -> list[Parameter]:
        """The free parameters."""
        return [Parameter(name, self.ranges[name]) for name in self.free]

    @cached_property
    def timing(self) -> list[Timing]:
        """The blocks of the clock's free parameters, whose coordinates come first."""
        free = (own for own in self.form.parameters if own.name in self.free)
        return [Floored(own) if own.has_floor else Timing(own) for own in free]

    @cached_property
    def blocks(self) -> list[Block]:
        """Each after those that it depends on."""
        return [*self.timing, *_blocks(self.family, self.view(True))]

    @cached_property
    def singles(self) -> dict[str, Single]:
        """The same, with a block for each parameter."""
        own = cast(list[Single], _blocks(self.family, self.view(False)))
        return {block.name: block for block in (*self.timing, *own)}

    @cached_property
    def axes(self) -> list[Axis]:
        """A point's coordinates."""
        order = list(self.plain_names.values())
        placed = [(axis, block.names[0]) for block in self.blocks for axis in block.axes]
        placed.sort(key=lambda own: (own[0].rank, order.index(own[1])))
        return [axis for axis, _ in placed]

    def slot(self, name: str) -> int | None:
        """The position of a named coordinate, if there is one."""
        return next((k for k, axis in enumerate(self.axes) if axis.name == name), None)

    @cached_property
    def marks(self) -> dict[str, np.ndarray]:
        """The axes' ``far``, ``runaway`` and ``near``, as arrays."""
        names = ("far", "runaway", "near")
        return {name: np.array([getattr(axis, name) for axis in self.axes]) for name in names}

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and highest coordinates, past which a search has left the parameter space."""
        return np.array([axis.bounds for axis in self.axes]).T.copy()

    @cached_property
    def guess_names(self) -> tuple[str, ...]:
        """A guess's columns: a Weibull's height and slope, the clock's logs, and the family's."""
        own = _guesses(self.family, self.view(True))[0]
        return "height", "slope", *(block.name for block in self.timing), *own

    @cached_property
    def offsets(self) -> tuple[np.ndarray, ...]:
        """What each start adds to a Weibull fit, in a quick search and in a thorough one."""
        found = []
        for thorough, rows in enumerate(_guesses(self.family, self.view(True))[1]):
            raises = itertools.product(
                *(own.raises[: None if thorough else 1] for own in self.timing)
            )
            # A faster clock spreads the ages, which a flatter curve fits.
            pairs = itertools.product(raises, rows)
            found.append(
                np.array([[0.0, -max([0, *more]) / 4, *more, *row] for more, row in pairs])
            )
        return tuple(found)

    @cached_property
    def constant_count(self) -> int:
        frame = Frame.take(itertools.repeat(0), self.form).flatten()
        return (
            len(frame)
            + len(self.family.landmarks)
            + len(self.fixed)
            + len(PriorNumbers._fields) * len(self.priors or ())
        )

    def view(self, joint: bool) -> BlockScope:
        """Return how the family sits in the model. Tied parameters are placed one at a time."""
        plain = self.plain_names
        of_family = self.names[: len(self.family.parameters)]
        held = frozenset(plain[name] for name in of_family if name not in self.free)
        ties = tuple(
            (plain[name], plain[source]) for name, source in self.ties if name in of_family
        )
        return BlockScope(held, ties, joint and not ties)


_shared_structure: Callable[..., Structure] = lru_cache(256)(Structure)


def ranges_of(family: type[Family], form: Form) -> dict[str, Range]:
    """Return the ranges of a family's parameters, then of a clock's, by the model's names."""
    ranges = dict(
        zip(form.aliased(family.parameters), map(family.range_of, family.parameters), strict=True)
    )
    return ranges | {parameter.name: parameter.range for parameter in form.parameters}


@lru_cache(512)
def _blocks(family: type[Family], view: BlockScope) -> list[Block]:
    blocks = family.blocks(view)
    if not view.ties:
        return blocks
    # A tie may cross parts, so all shapes come before all that have units, and those before levels.
    return sorted(blocks, key=lambda block: placing_rank(family, block.names[0]))


def placing_rank(family: type[Family], name: str) -> int:
    """Return 0 for a shape, 1 for a parameter with a unit of time, and 2 for a level."""
    levels = [
        part.level and names[part.parameters.index(part.level)]
        for part, names in family.split(family.parameters)
    ]
    if name in (family.level, *levels):
        return LEVEL_RANK
    return int(name in family.timed())


@lru_cache(512)
def _guesses(
    family: type[Family], view: BlockScope
) -> tuple[tuple[str, ...], list[list[list[float]]]]:
    both = [family.guesses(view, thorough) for thorough in (False, True)]
    names = tuple(dict.fromkeys(name for guesses in both for guess in guesses for name in guess))
    return names, [[[guess.get(name, 0.0) for name in names] for guess in own] for own in both]


def resolved(priors: Mapping[str, Prior], structure: Structure) -> list[ResolvedPrior]:
    """Return each free parameter's prior."""
    of_clock = {parameter.name: parameter for parameter in structure.form.parameters}
    stated = []
    for name in structure.free:
        block = structure.singles[structure.plain_names[name]]
        prior = ResolvedPrior.of(block, priors.get(name), of_clock.get(name))
        stated.append(prior if block.name == name else replace(prior, alias=name))
    return stated


def priors_for(
    priors: Priors, family: type[Family], clock: Clock, fixed: Fixed
) -> dict[str, Prior]:
    """Return a user's priors by parameter, checked."""
    defaults = dict.fromkeys(name for name in parameter_names(family, clock) if name not in fixed)
    if priors is None or (
        isinstance(priors, dict)
        and all(prior is None for prior in priors.values())
        and priors == defaults
    ):
        return defaults
    structure = Structure.of(family, clock.form, fixed)
    plain = structure.plain_names
    if isinstance(priors, Mapping) and clock.form.aliases:
        priors = _by_plain_names(priors, structure)
    blocks = {plain[name]: structure.singles[plain[name]] for name in structure.free}
    of_clock = {parameter.name: parameter for parameter in clock.parameters}
    checked = resolve(priors, blocks, family, of_clock)
    return {name: checked[plain[name]] for name in structure.free}


def _by_plain_names(priors: Mapping[Any, object], structure: Structure) -> dict[object, object]:
    """Rename the priors of a model with parameters by group. One for "lam" serves every group."""
    parameter_of = {alias: name for name, alias in structure.form.aliases}
    for one in structure.form.parameters:
        if one.role is Role.GROUP_VALUE and one.predictor:
            parameter_of[one.name] = one.predictor.parameter
    by_name = {
        name: priors[shared]
        for name, shared in parameter_of.items()
        if shared in priors and name in structure.free
    }
    by_name |= {key: prior for key, prior in priors.items() if key not in parameter_of.values()}
    named = {key: None for key in by_name if not point_key(key, structure.free)}
    check_names(named, structure.free, "The free parameters, which take priors,")
    return {structure.plain_names.get(key, key): prior for key, prior in by_name.items()}


def parameter_names(family: type[Family], clock: Clock) -> tuple[str, ...]:
    """Return the model's names for the family's parameters, then the clock's."""
    return clock.form.aliased(family.parameters) + clock.names()
