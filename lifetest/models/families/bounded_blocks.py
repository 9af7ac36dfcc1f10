"""Blocks for a parameter that lies below a ceiling, or at the edge of a law's support."""

from collections.abc import Callable

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import (
    LEADING,
    Axis,
    Block,
    CoordinateContext,
    Guess,
    Logs,
    Single,
)

_PROBES = (-5.0, -2.5, -1.0, 0.5, 2.5)


class Share(Single):
    """Its coordinate is the logit of its share of a ceiling, for which ``top`` has words."""

    def __init__(self, name: str, allowed: Range, top: str, spikes: bool = False) -> None:
        axis = Axis(name, LEADING, (-24.0, 24.0), probes=_PROBES, ends=("", top), spikes=spikes)
        super().__init__(name, allowed, axis)

    def ceiling(self, logs: Logs, context: CoordinateContext) -> Tensor:
        """Its log."""
        return as_double(self.range.bounds[1])

    def place(self, raw: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
        least, top = self._room(logs, context)
        if least is None:
            return top - pt.softplus(-raw)
        return top + pt.log(least + (1 - least) * pt.sigmoid(raw))

    def unplace(self, logs: Logs, context: CoordinateContext) -> Tensor:
        least, top = self._room(logs, context)
        share = logs[self.name] - top
        below = share if least is None else pt.log(at_least(pt.exp(share) - least, 1e-300))
        return below - pt.log(at_least(-pt.expm1(share), 1e-15))

    def _room(self, logs: Logs, context: CoordinateContext) -> tuple[Tensor | None, Tensor]:
        """The least share that a prior allows, if any, and the log of the ceiling under that."""
        top = self.ceiling(logs, context)
        if (bounds := context.bounds(self.name)) is None:
            return None, top
        top = pt.switch(bounds[1] < top, bounds[1], top)
        return pt.exp(at_least(bounds[0] - top, -700.0)), top


class ShapeAndEdge(Block):
    """For a search in a limit whose support ends at its second parameter.

    The gap from the first failure, or the last unit, is squared, which makes a maximum at the edge
    an ordinary one. ``begin`` takes a height and a slope to the coordinates.
    """

    def __init__(
        self, names: tuple[str, ...], side: int, begin: Callable[[Tensor, Tensor], list[Tensor]]
    ) -> None:
        self.names, self.side, self.begin, self.axes = names, side, begin, tuple(map(Axis, names))

    def log_params(self, point: Logs, logs: Logs, context: CoordinateContext) -> dict[str, Tensor]:
        shape, gap = (point[name] for name in self.names)
        edge = context.ends(logs)[self.side > 0] + self.side * gap * gap * pt.exp(-shape)
        return dict(zip(self.names, (shape, edge), strict=True))

    def start(self, guess: Guess, context: CoordinateContext) -> list[Tensor]:
        return self.begin(guess["height"], guess["slope"])
