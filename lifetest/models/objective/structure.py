"""The form of a model: its parameters, and their blocks of working coordinates."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Clock, ClockParameter, Frame, Numbers
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import OF_CLOCK, Axis, Block, Guess, Logs, Scene, Single, View
from lifetest.models.families.family import Family
from lifetest.models.priors.laws import PriorNumbers
from lifetest.models.priors.resolving import Prior, PriorForm, Priors, ResolvedPrior, resolve
from lifetest.models.quantities import Parameter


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

    def place(self, raw: Tensor, logs: Logs, scene: Scene) -> Tensor:
        return self.searched(raw) if scene.searching else super().place(raw, logs, scene)

    def start(self, guess: Guess, scene: Scene) -> list[Tensor]:
        return [pt.sqrt(guess[self.name]) if scene.searching else guess[self.name]]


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
    def ranges(self) -> dict[str, Range]:
        """Of the family's parameters, then the clock's."""
        return ranges_of(self.family, self.form)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @cached_property
    def of_family(self) -> tuple[str, ...]:
        """The family's free parameters."""
        return tuple(name for name in self.family.parameters if name not in self.fixed)

    @cached_property
    def quantities(self) -> list[Parameter]:
        """The free parameters."""
        return [Parameter(name, self.ranges[name]) for name in self.free]

    @cached_property
    def timing(self) -> list[Timing]:
        """The blocks of the clock's free parameters, whose coordinates come first."""
        free = (own for own in self.form.parameters if own.name not in self.fixed)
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
        placed = [(axis, block.names[0]) for block in self.blocks for axis in block.axes]
        placed.sort(key=lambda own: (own[0].rank, self.names.index(own[1])))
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

    def view(self, joint: bool) -> View:
        return View(frozenset(self.fixed) & frozenset(self.family.parameters), joint)


def ranges_of(family: type[Family], clock: Clock | type[Clock]) -> dict[str, Range]:
    """Of a family's parameters, then a clock's."""
    own = {name: family.range_of(name) for name in family.parameters}
    return own | {parameter.name: parameter.range for parameter in clock.parameters}


@lru_cache(512)
def _blocks(family: type[Family], view: View) -> list[Block]:
    return family.blocks(view)


@lru_cache(512)
def _guesses(family: type[Family], view: View) -> tuple[tuple[str, ...], list[list[list[float]]]]:
    both = [family.guesses(view, thorough) for thorough in (False, True)]
    names = tuple(dict.fromkeys(name for guesses in both for guess in guesses for name in guess))
    return names, [[[guess.get(name, 0.0) for name in names] for guess in own] for own in both]


def resolved(priors: Mapping[str, Prior], structure: Structure) -> list[ResolvedPrior]:
    """Each free parameter's prior."""
    moves = {own.name: own.moves for own in structure.form.parameters}
    return [
        ResolvedPrior.of(structure.singles[n], priors.get(n), moves.get(n)) for n in structure.free
    ]


def priors_for(
    priors: Priors, family: type[Family], clock: Clock, fixed: Collection[str]
) -> dict[str, Prior]:
    """A user's priors by parameter, checked."""
    defaults = dict.fromkeys(name for name in parameter_names(family, clock) if name not in fixed)
    if priors is None or (
        isinstance(priors, dict)
        and all(own is None for own in priors.values())
        and priors == defaults
    ):
        return defaults
    structure = Structure(family, clock.form, tuple(sorted(fixed)))
    moves = {own.name: own.moves for own in clock.parameters}
    return resolve(
        priors, {name: structure.singles[name] for name in structure.free}, family, moves
    )


def parameter_names(family: type[Family], clock: Clock) -> tuple[str, ...]:
    """The family's parameters, then the clock's."""
    return family.parameters + clock.names()
