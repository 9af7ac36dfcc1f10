"""The posterior mode in working coordinates, from which samplers and approximations start."""

from dataclasses import dataclass

import numpy as np

from lifetest.estimators.newton import PEAK, OptimiserResult, maximise
from lifetest.estimators.search import best_of, peak_value
from lifetest.estimators.starts import rough_guess, starts
from lifetest.kernels.graph import unpack
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.prior_draws import unstated

# No direction is given a larger standard deviation than this, however flat it is.
_WIDEST = 3.0


@dataclass(frozen=True, eq=False)
class Mode:
    """Each test's mode, and a square root of the normal approximation's covariance.

    Where ``exists`` is False there is no mode, and the point is merely a good start.
    """

    point: np.ndarray
    root: np.ndarray
    jet: np.ndarray
    exists: np.ndarray


def posterior_mode(batch: Batch) -> Mode:
    """Find the highest mode from several starts."""
    surface, size, tests = batch.posterior, batch.posterior.size, np.arange(len(batch))
    points = starts(surface, batch.censored_rows, rough_guess(batch), thorough=False)
    if any(batch.priors.values()):
        points = np.concatenate([points, _where_priors_point(batch, points[:, 0])[:, None]], axis=1)

    def climb(owners: np.ndarray, pull: float) -> OptimiserResult:
        owner, flat = np.repeat(owners, points.shape[1]), points[owners].reshape(-1, size)

        def objective(trial: np.ndarray, going: np.ndarray) -> np.ndarray:
            jet = surface.jet_at(surface.rough_map(trial, owner[going]), owner[going])
            offset = trial - points[owner[going], 0]
            jet[:, 0] -= pull * (offset**2).sum(axis=1) / 2
            jet[:, 1 : 1 + size] -= pull * offset
            jet[:, 1 + size :: size + 1] -= pull
            return jet

        runs = maximise(objective, flat, tolerance=1e-9)
        score = runs.value if pull else peak_value(runs)
        return best_of(runs, score.reshape(len(owners), -1))

    best = climb(tests, 0.0)
    exists = best.outcome == PEAK
    if not exists.all():
        best = best.replacing(~exists, climb(tests[~exists], _WIDEST**-2))
    curvatures, directions = np.linalg.eigh(-unpack(best.jet, size)[2])
    root = directions / np.sqrt(np.maximum(np.abs(curvatures), _WIDEST**-2))[:, None, :]
    return Mode(best.point, root, best.jet, exists)


def _where_priors_point(batch: Batch, fallback: np.ndarray) -> np.ndarray:
    """A start at the priors' centres, for priors that are far from the data."""
    surface, tests = batch.posterior, np.arange(len(batch))
    logs = surface.log_params(fallback, tests).copy()
    stated = surface.state(logs, tests)[0].copy()
    for column, prior in enumerate(batch.stated):
        if prior.is_proper and not prior.form.is_default:
            stated[:, column] = prior.distribution.log_quantile(np.array(0.6))
    found = surface.locate(unstated(surface, batch.stated, stated, tests), tests)
    return np.where(np.isnan(found).all(axis=1, keepdims=True), fallback, found)
