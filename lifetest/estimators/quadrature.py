"""The posterior, integrated directly.

The trapezoid rule on a lattice converges very fast for a smooth density. The lattice is flooded
outward from every peak and from along the ridge, so it follows curved and long tails, and holds no
point that does not matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifetest.data.rows import distinct
from lifetest.errors import InputError, NoEstimateError
from lifetest.estimators import jets
from lifetest.estimators.mode import posterior_mode
from lifetest.estimators.newton import PEAK, maximise
from lifetest.estimators.starts import rough_guess, starts
from lifetest.findings import Code, Finding, caution
from lifetest.kernels.arrays import exp_of
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.surface import Surface

MAX_PARAMETERS = 4
# The relative error that is wanted, and the most points that may be spent on it.
TOLERANCE, _MOST_POINTS = 1e-3, 2_500_000
# The flood stops where a cell holds exp(-16) of the fullest one's mass.
_DEPTH = 16.0
# The first step, in standard deviations at the mode; steps lengthen beyond `_EVEN` of those.
_FIRST_STEP, _SHRINK, _EVEN = 0.75, 0.66, 5.0
_BITS, _FARTHEST, _SCOUTS = 15, 2000.0, 2000
_RIDGE = np.sinh(np.linspace(-4.5, 4.5, 19))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells of side ``step`` at whole-number ``places``, with the log density at their centres."""

    surface: Surface
    centre: np.ndarray
    root: np.ndarray
    # Every peak that has been found, in working coordinates.
    peaks: np.ndarray
    step: float
    places: np.ndarray
    heights: np.ndarray

    def points(self, places: np.ndarray) -> np.ndarray:
        """Working coordinates."""
        return self.centre + _EVEN * np.sinh(places * (self.step / _EVEN)) @ self.root.T

    def places_of(self, points: np.ndarray) -> np.ndarray:
        white = np.linalg.solve(self.root, (points - self.centre).T).T
        return np.round(np.arcsinh(white / _EVEN) * (_EVEN / self.step)).astype(np.int64)

    def height(self, places: np.ndarray) -> np.ndarray:
        """The log density of places, up to a constant."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = self.surface.value(self.points(places), np.zeros(len(places), int))
            values += np.log(np.cosh(places * (self.step / _EVEN)).prod(axis=1))
        return np.where(np.isfinite(values), values, -np.inf)

    @cached_property
    def shares(self) -> np.ndarray:
        masses = np.exp(self.heights - self.heights.max())
        return masses / masses.sum()

    @property
    def log_integral(self) -> float:
        volume = np.linalg.slogdet(self.root * self.step).logabsdet
        return float(self.heights.max() - np.log(self.shares.max()) + volume)

    @cached_property
    def error(self) -> float:
        """Half the spread of the rules of twice the step, and a margin for what lies outside."""
        size = self.places.shape[1]
        coarse = np.bincount(self.places % 2 @ 2 ** np.arange(size), self.shares, 2**size) * 2**size
        rim = self.shares[self.heights < self.heights.max() - _DEPTH + 2].sum()
        # A narrow peak far out can fall between the cells; it is owed at most a cell's worth.
        tests, places = np.zeros(len(self.peaks), int), self.places_of(self.peaks)
        own = self.surface.value(self.peaks, tests)
        missed = ~(self.surface.value(self.points(places), tests) > own - 2)
        owed = exp_of(own[missed] - self.heights.max()).sum()
        return float(coarse.std() / 2 + rim + min(owed, 1))

    def draw(self, count: int, rng: np.random.Generator, steps: int = 12) -> np.ndarray:
        """Independent points. Each starts in a random cell, and Metropolis steps between such
        proposals remove the error of taking the density as flat there.
        """
        total, places, excess = np.cumsum(self.shares), np.zeros((count, len(self.centre))), -np.inf
        for _ in range(steps):
            cells = np.minimum(np.searchsorted(total, rng.random(count)), len(total) - 1)
            tried = self.places[cells] + rng.random(places.shape) - 0.5
            gain = self.height(tried) - self.heights[cells]
            taken = gain > excess - rng.standard_exponential(count)
            places[taken], excess = tried[taken], np.where(taken, gain, excess)  # type: ignore[assignment]
        return self.points(places)


def why_no_quadrature(batch: Batch) -> str | None:
    """What in the model rules out direct integration, if anything."""
    if not batch.has_likelihood or len(batch.free) > MAX_PARAMETERS:
        count = "random batches" if not batch.has_likelihood else len(batch.free)
        return (
            f"Quadrature takes up to {MAX_PARAMETERS} free parameters, and this model has {count}."
        )
    if batch.family.is_only_a_limit:
        return f"The {batch.family.title} is only a limit; integrate the family itself."
    return None


def integrate_posterior(batch: Batch) -> Lattice:
    """The lattice of one test, refined until its error is small or its points run out."""
    if reason := why_no_quadrature(batch):
        raise InputError(reason)
    if batch.impropriety and batch.is_improper:
        raise NoEstimateError(batch.impropriety.message)
    mode = posterior_mode(batch)
    # Only the last axis moves the last coordinate, and it follows the ridge.
    root = np.linalg.cholesky((mode.root[0] @ mode.root[0].T)[::-1, ::-1])[::-1, ::-1]
    seeds, peaks = _seeds(batch, mode.point[0], root)
    empty = Lattice(
        batch.posterior, mode.point[0], root, peaks, _FIRST_STEP, np.zeros(0), np.zeros(0)
    )
    lattice = _flood(empty, seeds)
    if lattice is None:
        raise NoEstimateError(
            "The posterior has no end within reach: it is improper, or nearly so. Use proper "
            "priors "
            "that suit the unit of time."
        )
    while lattice.error > TOLERANCE and len(lattice.places) < _MOST_POINTS * _SHRINK ** len(root):
        live = lattice.places[lattice.heights > lattice.heights.max() - _DEPTH]
        finer = _flood(
            replace(empty, step=lattice.step * _SHRINK), np.vstack([seeds, lattice.points(live)])
        )
        if finer is None:
            break
        lattice = finer
    return lattice


def _scouted(batch: Batch, mode: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The best points of a wide scatter and of the prior, in each direction from the mode."""
    surface, rng, tests = batch.posterior, np.random.default_rng(0), np.zeros(_SCOUTS, int)
    points = (
        mode
        + rng.standard_normal((_SCOUTS, len(mode))) * np.geomspace(3, 50, _SCOUTS)[:, None] @ root.T
    )
    if all(prior.is_proper for prior in batch.stated) and any(
        p.distribution.formula for p in batch.stated
    ):
        points = np.vstack([points, surface.locate(batch.draw_prior(_SCOUTS, rng), tests)])
    points = points[np.isfinite(points).all(axis=1)]
    values = np.nan_to_num(
        surface.value(points, np.zeros(len(points), int)), nan=-np.inf, neginf=-np.inf
    )
    white = np.linalg.solve(root, (points - mode).T).T
    axis, distance = np.abs(white).argmax(axis=1), np.abs(white).max(axis=1)
    side = white[np.arange(len(white)), axis] > 0
    sector, order = (2 * axis + side) * 2 + (distance > 20), np.argsort(-values)
    order = order[(distance[order] > 6) & np.isfinite(values[order])]
    return points[order[np.unique(sector[order], return_index=True)[1]]]


def _seeds(batch: Batch, mode: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points on every peak and along the ridge; and the peaks alone."""
    surface = batch.posterior
    points = starts(surface, batch.censored_rows, rough_guess(batch), thorough=True)[0]
    points = np.vstack([mode, points, _scouted(batch, mode, root)])
    held = np.tile(mode, (len(_RIDGE) * (surface.size > 2), 1))
    held[:, -1] += _RIDGE[: len(held)]

    def objective(trial: np.ndarray, going: np.ndarray) -> np.ndarray:
        tests = np.zeros(len(trial), int)
        jet, along = surface.jet_at(surface.rough_map(trial, tests), tests), going >= len(points)
        jet[along] = jets.hold_still(jet[along], surface.size, surface.size - 1)
        return jet

    runs = maximise(objective, np.vstack([points, held]), tolerance=1e-2, max_steps=40)
    high = runs.value > runs.value.max() - 2 * _DEPTH
    peaked = high & (runs.outcome == PEAK) & (np.arange(len(high)) < len(points))
    return np.vstack([mode, runs.point[high]]), np.vstack([mode, runs.point[peaked]])


def _flood(lattice: Lattice, seeds: np.ndarray) -> Lattice | None:
    """All cells that the seeds lead to, or None if there is no end to them."""
    size, half = len(lattice.centre), 2 ** (_BITS - 1)
    units = 2 ** (_BITS * np.arange(size, dtype=np.int64))

    def places(keys: np.ndarray) -> np.ndarray:
        return keys[:, None] // units % 2**_BITS - half

    fresh = distinct((np.clip(lattice.places_of(seeds), 1 - half, half - 2) + half) @ units)
    # The rim is kept apart from the bulk, so that adding to it stays cheap.
    bulk, rim, keys, heights, top = fresh[:1], fresh[:1], [], [], -np.inf
    while len(fresh):
        own = places(fresh)
        keys.append(fresh), heights.append(lattice.height(own))  # type: ignore[func-returns-value]
        top, rim = max(top, heights[-1].max()), np.sort(np.r_[rim, fresh], kind="stable")
        if len(rim) > len(bulk) / 8:
            bulk, rim = np.sort(np.r_[bulk, rim], kind="stable"), rim[:1]
        live = heights[-1] > top - _DEPTH
        far = np.abs(own[live]).max(initial=0) >= half - 2
        far |= np.abs(lattice.points(own[live])).max(initial=0) > _FARTHEST
        if far or len(bulk) > 1.5 * _MOST_POINTS:
            return None
        fresh = distinct((np.r_[units, -units][:, None] + fresh[live]).ravel())
        for known in (rim, bulk):
            fresh = fresh[known[np.minimum(np.searchsorted(known, fresh), len(known) - 1)] != fresh]
    if top == -np.inf:
        return None
    return replace(lattice, places=places(np.concatenate(keys)), heights=np.concatenate(heights))


def accuracy_findings(lattice: Lattice) -> list[Finding]:
    """A finding if the points ran out well short of the tolerance."""
    if lattice.error < 10 * TOLERANCE:
        return []
    message = (
        f"Quadrature stopped at {len(lattice.places):,} points with an error of about "
        f"{lattice.error:.0%}. Compare with NUTS, or narrow the priors."
    )
    return [caution(Code.QUADRATURE_ERROR, message, error=float(lattice.error))]
