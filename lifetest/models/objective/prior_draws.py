"""From the variables that priors are stated on to log parameters, where those exist."""

from collections.abc import Sequence

import numpy as np

from lifetest.models.objective.surface import Surface
from lifetest.models.priors.resolving import ResolvedPrior

# A second point is sought this far along its parameter's line, to this tolerance.
_REACH, _HALVINGS, _TOLERANCE = 12.0, 44, 1e-6
_GRID = 256


def unstated(
    surface: Surface, priors: Sequence[ResolvedPrior], stated: np.ndarray, tests: np.ndarray
) -> np.ndarray:
    """NaN where no law of the family passes through two points."""
    slot = next((k for k, prior in enumerate(priors) if prior.is_second_point), None)
    if slot is None:
        return surface.unstate(stated, tests)

    def tried(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = surface.unstate(
            np.where(np.arange(stated.shape[1]) == slot, line[:, None], stated), tests
        )
        return logs.copy(), surface.state(logs, tests)[0][:, slot] - stated[:, slot]

    line = np.zeros(len(stated))
    with np.errstate(invalid="ignore"):
        rising = np.sign(tried(line + 0.5)[1] - tried(line - 0.5)[1])
        for halving in range(1, _HALVINGS):
            logs, miss = tried(line)
            # Where a formula overflows, go back toward the middle.
            line -= (
                np.where(np.isnan(miss), np.sign(line), np.sign(miss) * rising)
                * _REACH
                / 2**halving
            )
    return np.where(abs(miss[:, None]) < _TOLERANCE, logs, np.nan)


def log_reach(surface: Surface, priors: Sequence[ResolvedPrior]) -> float:
    """The log of the share of priors on two points that the family can meet."""
    slots = [k for k, prior in enumerate(priors) if prior.point]
    if len(slots) < 2:
        return 0.0
    # A Fibonacci lattice, on which any smooth edge cuts evenly.
    steps = np.arange(_GRID**2) + 0.5
    stated = np.zeros((len(steps), len(priors)))
    for slot, shares in zip(slots, (steps / len(steps), steps * (5**0.5 - 1) / 2 % 1), strict=True):
        stated[:, slot] = priors[slot].distribution.log_quantile(shares)
    met = np.isfinite(unstated(surface, priors, stated, np.zeros(len(steps), int))[:, 0])
    return float(np.log(max(met.mean(), 1 / len(steps))))
