"""Working coordinates, in named blocks. Each places some parameters, given those before it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.ranges import Range

type Logs = Mapping[str, Tensor]
# Where a search begins, by name. "height" and "slope" are those of a Weibull fit.
type Guess = dict[str, Tensor]

# The order of a point's coordinates. Newton's method follows a ridge along the last.
OF_CLOCK, LEADING, OF_HEIGHT, OF_SHAPE = range(4)
# What a default prior is stated on: the parameter itself, a standard form of it without a unit of
# time, or H at the typical time.
OWN, UNITLESS, HEIGHT = "own", "unitless", "height"


@dataclass(frozen=True)
class Axis:
    """One working coordinate, and the marks that a search reads on it."""

    name: str
    rank: int = OF_SHAPE
    # Where a search stops.
    bounds: tuple[float, float] = (-600.0, 600.0)
    # Past these sizes it has left for an edge that no limit covers: in a profile, and in a climb.
    far: float = math.inf
    runaway: float = math.inf
    # Below this size its parameter is at the closed end of its range.
    near: float = 0.0
    # Values at which a profile holds it, to find every branch of a likelihood region.
    probes: tuple[float, ...] = ()
    # Words for the ends of its parameter's range, which it has reached beyond `AT_END`.
    ends: tuple[str, str] = ("", "")
    # Whether the likelihood can grow without bound toward its upper end.
    spikes: bool = False
    # Whether 0 is the edge of the support, where the density may be finite, 0 or infinite.
    corner: bool = False


AT_END = 12.0


def typical_name(what: str, cause: str = "") -> str:
    """Return the name under which a regression gives the blocks a factor at the typical failure."""
    return f"({what})[{cause}]" if cause else f"({what})"


class CoordinateContext(Protocol):
    """What a block may ask of the test and the priors, while a graph is built."""

    searching: bool
    typical_time: Tensor
    # What the family has asked to know of the test, by name.
    landmarks: Mapping[str, Tensor]

    def typical_age(self, logs: Logs) -> Tensor:
        """The age at which coordinates are taken."""

    def prior_age(self, logs: Logs) -> Tensor:
        """The age in which default priors are stated."""

    def ends(self, logs: Logs) -> tuple[Tensor, Tensor]:
        """The log ages of the first failure and of the last unit."""

    def bounds(self, name: str) -> tuple[Tensor, Tensor] | None:
        """The kept values between which a prior holds a parameter, if it does."""

    def constrain(self, name: str, logs: Logs) -> Tensor:
        """A kept value, moved smoothly inside its prior's bounds."""

    def unconstrain(self, name: str, logs: Logs) -> Tensor:
        """The inverse of `constrain`."""

    def has_default(self, name: str) -> bool:
        """Whether a parameter has the default prior."""


@dataclass(frozen=True)
class BlockScope:
    """How a family sits in a model, which may know it only as a part of another family."""

    # The parameters that have no coordinate; and those of them that are tied, with their sources.
    fixed: frozenset[str] = frozenset()
    ties: tuple[tuple[str, str], ...] = ()
    # Whether a block may place several parameters. PyMC needs them one at a time.
    joint: bool = True
    suffix: str = ""
    # From an age of the whole to the time at which this family's coordinates are taken.
    retime: Callable[[Tensor, Logs, CoordinateContext], Tensor] = lambda age, logs, context: age
    # Words to follow its default prior.
    remark: str = ""
    # Makes the block of its level from the family and this view, if the usual one does not serve.
    make_level: "Callable[..., Single] | None" = None
    # What to add to the height of a guess.
    lift: Callable[[Guess, CoordinateContext], Tensor] = lambda guess, context: 0.0

    def name(self, own: str) -> str:
        """What the model calls one of the family's parameters or coordinates."""
        return own + self.suffix

    def is_free(self, own: str) -> bool:
        return self.name(own) not in self.fixed


class Block:
    """``names`` are the parameters that it places, with as many ``axes``."""

    names: tuple[str, ...]
    axes: tuple[Axis, ...]

    def log_params(self, point: Logs, logs: Logs, context: CoordinateContext) -> dict[str, Tensor]:
        """Its kept values, from coordinates by name and the values placed so far."""
        raise NotImplementedError

    def locate(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        """The inverse of `log_params`, under priors."""
        raise NotImplementedError

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        """Its coordinates at a guess, which it may change for the blocks that follow."""
        raise NotImplementedError

    def log_jacobian(self, point: Logs, logs: Logs) -> Tensor:
        """log |det| of its kept values by its coordinates, which must be a graph's inputs."""
        own = [point[axis.name] for axis in self.axes]
        return pt.log(pt.abs(_determinant([partials(logs[name], own) for name in self.names])))


class Single(Block):
    """A block of one parameter, which also says what its default prior is stated on."""

    statement = UNITLESS
    # Whether `standardise` only adds to the kept value, and whether the range then cuts it off.
    is_additive, is_cut = True, False
    # What PyMC calls the transform.
    transform = "scaled"
    is_tied = False
    # Whether the default prior takes the typical time as its unit.
    is_timed = False

    def __init__(self, name: str, allowed: Range, axis: Axis) -> None:
        self.name, self.range, self.names, self.axes = name, allowed, (name,), (axis,)

    def standardise(self, logs: Logs, context: CoordinateContext) -> Tensor:
        """The variable that the default prior is stated on."""
        return logs[self.name]

    def unstandardise(self, stated: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        """The inverse of `standardise`."""
        return stated

    @property
    def is_stated_as_log(self) -> bool:
        """Whether that variable is simply the parameter's logarithm."""
        return True

    def describe(self, typical: float) -> str:
        """That variable in words."""
        return f"log {self.name}"

    def allows(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        """The conditions that tie it to the parameters before it, which `place` keeps by itself."""
        return []

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        """The kept value at a coordinate."""
        return context.constrain(self.name, {**logs, self.name: raw})

    def unplace(self, logs: Logs, context: CoordinateContext) -> Tensor:
        """The inverse of `place`, under priors."""
        return context.unconstrain(self.name, logs)

    def log_params(self, point: Logs, logs: Logs, context: CoordinateContext) -> dict[str, Tensor]:
        return {self.name: self.place(point[self.axes[0].name], logs, context)}

    def locate(self, logs: Logs, context: CoordinateContext) -> list[Tensor]:
        return [self.unplace(logs, context)]

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        return [guess.get(self.name, as_double(0))]


def _determinant(rows: Sequence[Sequence[Tensor]]) -> Tensor:
    if not rows:
        return as_double(1)
    minors = ([row[1:] for j, row in enumerate(rows) if j != k] for k in range(len(rows)))
    return sum((-1) ** k * rows[k][0] * _determinant(minor) for k, minor in enumerate(minors))
