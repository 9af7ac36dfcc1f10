"""The maps between a model's working coordinates and its log parameters, as PyTensor graphs."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Frame, Reading
from lifetest.likelihoods.logspace import constrain, log, unconstrain
from lifetest.models.families.blocks import Block, Logs
from lifetest.models.objective.structure import Structure
from lifetest.models.priors.density import PriorGraph
from lifetest.models.priors.distributions import PriorNumbers


class Coordinates:
    """Joins a structure's blocks, and is the `CoordinateContext` that they see."""

    def __init__(self, structure: Structure, constants: Sequence[Tensor]) -> None:
        self.structure, rest = structure, iter(constants)
        self.family, self.blocks = structure.family, structure.singles
        self.frame = Frame.take(rest, structure.form)
        self.landmarks: Logs = {name: next(rest) for name in structure.family.landmarks}
        self.fixed = {name: next(rest) for name in structure.fixed}
        self.searching, self.typical_time = structure.priors is None, self.frame.typical_time
        self.priors: dict[str, PriorGraph] = {}
        for name, form in zip(structure.free, structure.priors or (), strict=False):
            numbers = PriorNumbers(*(next(rest) for _ in PriorNumbers._fields))
            self.priors[name] = PriorGraph(structure.singles[name], form, numbers, self)

    def log_params(self, point: Sequence[Tensor]) -> dict[str, Tensor]:
        """All log parameters, fixed ones too, at a point."""
        logs, named = dict(self.fixed), self._named(point)
        for block in self.structure.blocks:
            logs = self.with_ties(logs | block.log_params(named, logs, self))
        if self.searching:
            logs |= self.structure.family.arranged(named, logs, self.structure.view(True))
        return {name: logs[name] for name in self.structure.names}

    def with_ties(self, logs: Logs) -> dict[str, Tensor]:
        """Return log parameters with each tied one at its source's value, once that has one."""
        tied = {name: logs[source] for name, source in self.structure.ties if source in logs}
        return {**logs, **tied}

    def locate(self, logs: Logs) -> list[Tensor]:
        """The inverse of `log_params`, under priors."""
        return self._in_order(lambda block: block.locate(logs, self))

    def start(self, guess: Sequence[Tensor]) -> list[Tensor]:
        """A point, from values of the structure's ``guess_names``."""
        named = dict(zip(self.structure.guess_names, guess, strict=True))
        return self._in_order(lambda block: block.start(named, self))

    def log_jacobian(self, point: Sequence[Tensor], logs: Logs) -> Tensor:
        """log |det| of the free log parameters' derivatives; ``point`` must be inputs."""
        return sum(block.log_jacobian(self._named(point), logs) for block in self.structure.blocks)

    def log_prior(self, logs: Logs) -> Tensor:
        """The log density of the free log parameters, up to a constant and ignoring bounds."""
        return as_double(sum(prior.of_log(logs) for prior in self.priors.values()))

    def ties(self, logs: Logs) -> Tensor:
        """0 where the conditions that tie parameters together hold, and else minus infinity."""
        held = (c for block in self.structure.singles.values() for c in block.allows(logs, self))
        return as_double(sum(pt.switch(condition, 0.0, -np.inf) for condition in held))

    def typical_age(self, logs: Logs) -> Tensor:
        return self._age(logs, self.frame.typical)

    def prior_age(self, logs: Logs) -> Tensor:
        return self.typical_age(logs) if self.structure.form.moves_priors else self.typical_time

    def ends(self, logs: Logs) -> tuple[Tensor, Tensor]:
        firsts = [-log(self._age(logs, reading)) for reading in self.frame.firsts]
        lasts = [log(self._age(logs, reading)) for reading in self.frame.lasts]
        return -reduce(_smooth_max, firsts), reduce(_smooth_max, lasts)

    def bounds(self, name: str) -> tuple[Tensor, Tensor] | None:
        prior = self.priors.get(name)
        return (prior.numbers.lower, prior.numbers.upper) if prior and prior.form.bounded else None

    def constrain(self, name: str, logs: Logs) -> Tensor:
        return self._bound(constrain, name, logs)

    def unconstrain(self, name: str, logs: Logs) -> Tensor:
        return self._bound(unconstrain, name, logs)

    def has_default(self, name: str) -> bool:
        return name in self.priors and self.priors[name].form.is_default

    def _bound(self, change: Callable[..., Tensor], name: str, logs: Logs) -> Tensor:
        if (bounds := self.bounds(name)) is None:
            return logs[name]
        return self.priors[name].unstate(change(self.priors[name].state(logs), *bounds), logs)

    def _age(self, logs: Logs, reading: Reading) -> Tensor:
        """A clock's parameter that is not given is taken as 1."""
        form = self.structure.form
        return form.age(reading, [pt.exp(logs.get(name, as_double(0))) for name in form.names])

    def _named(self, point: Sequence[Tensor]) -> Logs:
        return {axis.name: x for axis, x in zip(self.structure.axes, point, strict=True)}

    def _in_order(self, of_block: Callable[[Block], list[Tensor]]) -> list[Tensor]:
        found = {
            axis.name: x
            for block in self.structure.blocks
            for axis, x in zip(block.axes, of_block(block), strict=True)
        }
        return [found[axis.name] for axis in self.structure.axes]


def _smooth_max(x: Tensor, y: Tensor) -> Tensor:
    # With two groups the maximum can lie on the corner, where Newton's method needs curvature.
    gap = pt.switch(x > y, x - y, y - x)
    return pt.switch(x > y, x, y) + 1e-6 * pt.log1p(pt.exp(-gap * 1e6))
