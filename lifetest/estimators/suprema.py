"""Where each test's likelihood is highest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifetest.estimators.estimates import NUDGE, Estimates, RegionEstimates
from lifetest.estimators.jets import covariances
from lifetest.estimators.newton import FLAT, PEAK, OptimiserResult
from lifetest.kernels.graph import unpack
from lifetest.models.families.blocks import AT_END
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.region import Region
from lifetest.models.objective.surface import Surface
from lifetest.models.simulation import OnTestDistribution

_LONG_PATH = 15.0
_LEAST_STEP = 1e-3
_FLAT_CURVATURE = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best point in one region, for every test."""

    region: Region
    surface: Surface
    optimum: OptimiserResult

    @cached_property
    def at_floor(self) -> np.ndarray:
        """Whether a free parameter of the clock has ended at its floor."""
        return is_at_floor(self.surface, self.optimum.point)

    @cached_property
    def diverges(self) -> np.ndarray:
        """Whether the climb was heading for an edge that the family has not named."""
        if self.region.family.has_edge:
            # Such a law may peak on a corner, where a climb stalls.
            return is_past(self.surface, self.optimum.point, "runaway")
        return self.optimum.outcome != PEAK

    @cached_property
    def log_params(self) -> np.ndarray:
        logs = self.surface.log_params(self.optimum.point, np.arange(len(self.optimum.point)))
        structure = self.surface.structure
        for own in (own for own in structure.timing if own.parameter.has_floor):
            logs[self.at_floor, structure.names.index(own.name)] = own.range.bounds[0]
        for slot, axis in enumerate(structure.axes):
            if all(axis.ends) and axis.name in structure.ranges:
                point, ends = self.optimum.point[:, slot], structure.ranges[axis.name].bounds
                column, ended = structure.names.index(axis.name), np.abs(point) > AT_END
                logs[ended, column] = np.where(point[ended] > 0, ends[1], ends[0])
        return logs

    def heading(self, tests: np.ndarray) -> np.ndarray:
        """How fast each log parameter changes along the way out; 0 for a fit that has settled."""
        logs, away = self.log_params[tests], np.flatnonzero(self.diverges[tests])
        speed = np.zeros(logs.shape)
        if len(away):
            point = self.optimum.point[tests[away]]
            step = _way_out(self.optimum[tests[away]])
            step = step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1e-300)
            # On a plateau the last step's sign is noise; the way out is away from the origin.
            step *= np.where((step * point).sum(axis=1, keepdims=True) < 0, -NUDGE, NUDGE)
            ahead, here = (self.surface.log_params(x, tests[away]) for x in (point + step, point))
            speed[away] = (ahead - here) / NUDGE
            # Far along a path, what grows only as the log of the distance still has no end.
            speed[away] *= np.maximum(np.abs(point).max(axis=1, keepdims=True) / _LONG_PATH, 1)
        return speed

    def covariance(self, tests: np.ndarray) -> np.ndarray:
        """The inverse observed information of the log parameters; NaN where it means nothing."""
        width = self.surface.width
        covariance = np.full((len(tests), width, width), np.nan)
        regular = ~self.diverges[tests] & (not self.region.family.has_edge)
        if regular.any():
            own = tests[regular]
            covariance[regular] = covariance_at(self.surface, self.optimum.point[own], own)
        return covariance


def _way_out(runs: OptimiserResult) -> np.ndarray:
    """Return the direction in which each run diverges, up to its sign and length.

    That is its next step. But where the likelihood is flat to the last digit, as when all the units
    of a level failed early, the step is rounding noise, and the flat directions give the way.
    """
    steps = runs.step.copy()
    is_noise = (runs.outcome == FLAT) & (np.abs(steps).max(axis=1) < _LEAST_STEP)
    for run in np.flatnonzero(is_noise):
        hessian = unpack(runs.jet[[run]], steps.shape[1])[2][0]
        curvatures, directions = np.linalg.eigh(hessian)
        flat = directions[:, np.abs(curvatures) < _FLAT_CURVATURE]
        if flat.size:
            steps[run] = flat @ (flat.T @ runs.point[run])
    return steps


def is_past(surface: Surface, points: np.ndarray, mark: str) -> np.ndarray:
    """Whether any coordinate is past the mark ``far`` or ``runaway`` of its `Axis`."""
    return (np.abs(points) >= surface.structure.marks[mark]).any(axis=1)


def is_at_floor(surface: Surface, points: np.ndarray) -> np.ndarray:
    """Whether a parameter has ended at the closed end of its range."""
    if not any(axis.near for axis in surface.structure.axes):
        return np.zeros(len(points), bool)
    return (np.abs(points) < surface.structure.marks["near"]).any(axis=1)


def covariance_at(surface: Surface, point: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Minus the inverse Hessian at a peak, carried over to the log parameters."""
    mapped = surface.map(point, tests)
    out = np.empty((len(point), surface.width, surface.width))
    covariances(surface.jet_at(mapped, tests), surface.jacobian(mapped).copy(), out)
    return out


@dataclass(frozen=True, eq=False)
class Suprema:
    """The outcome of a search. ``winner`` indexes ``candidates``: 0 inside, -1 for no maximum."""

    batch: Batch
    candidates: list[Candidate]
    winner: np.ndarray
    local: Candidate
    has_lower_peak: np.ndarray

    def groups(self) -> Iterator[tuple[Candidate, np.ndarray]]:
        """Each candidate, with the tests that it won."""
        for position, candidate in enumerate(self.candidates):
            tests = (self.winner == position).nonzero()[0]
            if len(tests):
                yield candidate, tests

    @cached_property
    def interior(self) -> np.ndarray:
        inside = self.candidates[0]
        return (self.winner == 0) & ~inside.diverges & ~inside.at_floor

    @cached_property
    def loglik(self) -> np.ndarray:
        values = np.full(len(self.winner), np.nan)
        for candidate, tests in self.groups():
            values[tests] = candidate.optimum.value[tests]
        return values

    @cached_property
    def estimates(self) -> Estimates:
        """All that is needed to report on the fits, without the data."""
        batch = self.batch
        blind = bool(batch.structure.timing) & batch.clock.is_blind(batch.censored_rows)
        parts = [
            RegionEstimates(
                candidate.region,
                tests,
                candidate.log_params[tests],
                candidate.heading(tests),
                candidate.covariance(tests),
                candidate.diverges[tests],
                candidate.at_floor[tests],
                blind[tests],
            )
            for candidate, tests in self.groups()
        ]
        return Estimates(len(self.winner), parts)

    def distribution(self, tests: np.ndarray) -> OnTestDistribution:
        """The fitted law of each of ``tests``, all won by one candidate."""
        candidate = self.candidates[self.winner[tests[0]]]
        return OnTestDistribution(
            candidate.region.family, candidate.log_params[tests], self.batch.clock
        )
