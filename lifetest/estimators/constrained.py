"""The highest likelihood at which a quantity has a given value, for a batch of tests.

A penalty pulls the quantity most of the way there, and the penalty's slope gives the rest. So no
quantity has to be made a parameter.
"""

from typing import NamedTuple

import numpy as np

from lifetest.estimators import jets
from lifetest.estimators.newton import FAILED, maximise
from lifetest.estimators.profile import linked_ends
from lifetest.estimators.starts import rough_guess, starts
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.estimators.thresholds import (
    has_threshold,
    held_at_threshold,
    inside_threshold,
    is_at_threshold,
)
from lifetest.models.families.declarations import FAR
from lifetest.models.quantities import BaseQuantity
from lifetest.models.simulation import TimedLaw

# The penalty's first weight, in units of the information, and how it grows where it is too weak.
_FIRST_WEIGHT, _GROWTH, _ROUNDS = 30.0, 30.0, 6
# The share of the drop that may be left to the slope: for a root, and for a fit to simulate from.
_SLACK, _TIGHT = 0.12, 0.001


class Held(NamedTuple):
    """For each test: the signed root of the likelihood ratio, and the constrained fit.

    The root is positive if the estimate lies above the value, and NaN if there is no estimate.
    ``winner`` indexes the search's candidates, and ``points`` has each candidate's best.
    """

    root: np.ndarray
    winner: np.ndarray
    points: list[np.ndarray]

    def law(self, found: Suprema, tests: np.ndarray) -> TimedLaw:
        """Of tests that one candidate has won."""
        candidate = found.candidates[winner := self.winner[tests[0]]]
        logs = candidate.surface.log_params(self.points[winner][tests], tests)
        return TimedLaw(candidate.region.family, logs, found.batch.clock)


def hold(
    found: Suprema,
    target: BaseQuantity,
    goals: np.ndarray,
    scales: np.ndarray,
    hints: np.ndarray | None = None,
    slack: float = _SLACK,
    sign: int = 0,
) -> Held:
    """``goals`` are on the link's scale, and ``scales`` are rough standard errors there.

    ``hints`` (tests, starts, coordinates) are further starts inside the family. With a ``sign``, a
    root of the other sign is not worked out, and comes back infinite.
    """
    count, top = len(found.winner), found.loglik
    estimate, values, points = np.full(count, np.nan), [], []
    for candidate, tests in found.groups():
        estimate[tests] = candidate.region.linked(target, candidate.log_params[tests])[:, 0]
    with np.errstate(invalid="ignore"):
        wanted, best = ~np.isnan(top) & ~(sign * (estimate - goals) < 0), np.full(count, -np.inf)
    for candidate in found.candidates:
        own, surface = candidate.ascent, candidate.surface
        starts = np.clip(own.point, *0.95 * surface.structure.bounds)[:, None]
        able = wanted.copy()
        if candidate.region.limit:
            able &= own.value > best
            able &= np.abs(candidate.region.linked(target, candidate.log_params)[:, 0]) < FAR * 1e-7
        elif hints is None and (away := able & candidate.runs_away).any():
            # Far along a runaway's path a quantity can be too steep to be pulled back.
            starts[away] = _rough_starts(found, thorough=False)[away, :1]
        elif hints is not None:
            starts = np.concatenate([starts, hints], axis=1)
        if is_at_threshold(candidate).any():
            inside = inside_threshold(candidate, starts[:, 0])
            starts = np.concatenate([starts, inside[:, None]], axis=1)
        owner, width = np.repeat(np.flatnonzero(able), starts.shape[1]), starts.shape[1]
        value, point = np.full(count, -np.inf), own.point.copy()
        if len(owner):
            flat = starts[able].reshape(len(owner), -1)
            reached = _climb(
                candidate, target, flat, owner, goals[owner], scales[owner], top[owner], slack
            )
            chosen = reached.reshape(-1, width).argmax(axis=1) + np.arange(0, len(owner), width)
            value[able], point[able] = reached[chosen], flat[chosen]
        best = np.maximum(best, value)
        values.append(value), points.append(point)  # type: ignore[func-returns-value]
    with np.errstate(invalid="ignore"):
        root = np.sign(estimate - goals) * np.sqrt(2 * np.maximum(top - best, 0))
    return Held(root, np.argmax(values, axis=0), points)


def _climb(
    candidate: Candidate,
    target: BaseQuantity,
    points: np.ndarray,
    tests: np.ndarray,
    goals: np.ndarray,
    scales: np.ndarray,
    top: np.ndarray,
    slack: float,
) -> np.ndarray:
    """The constrained log-likelihood that each start leads to; ``points`` move with them."""
    surface, region = candidate.surface, candidate.region
    values, active = np.full(len(tests), -np.inf), np.arange(len(tests))
    weights = _FIRST_WEIGHT / scales**2

    def objective(trial: np.ndarray, going: np.ndarray) -> np.ndarray:
        runs = active[going]
        mapped = surface.map(trial, tests[runs])
        jet = surface.jet_at(mapped, tests[runs])
        quantity = surface.pull_back(mapped, region.linked(target, mapped, 2))
        jets.penalise(jet, quantity, goals[runs], weights[runs], surface.size)
        return held_at_threshold(jet, trial, surface.structure)

    for _ in range(_ROUNDS):
        runs = maximise(
            objective, points[active], surface.structure.bounds, tolerance=1e-4, max_steps=60
        )
        points[active], alive = runs.point, runs.outcome != FAILED
        reached = region.linked(target, surface.log_params(runs.point, tests[active]))[:, 0]
        with np.errstate(invalid="ignore", over="ignore"):
            rest = weights[active] * (reached - goals[active]) ** 2
            drop = np.maximum(top[active] - runs.value - rest / 2, 0)
            value = runs.value - rest / 2 - np.minimum(rest**2 / (4 * drop + 1e-9), rest)
        values[active] = np.where(alive & ~np.isnan(value), value, -np.inf)
        if not len(active := active[alive & (rest > slack * (drop + 0.01))]):
            break
        weights[active] *= _GROWTH
    return values


def hold_thoroughly(
    found: Suprema, target: BaseQuantity, goals: np.ndarray
) -> tuple[Held, np.ndarray]:
    """`hold` from every start, for observed tests; and the scales that it used."""
    errors = found.estimates.linked_se(target)
    if np.isnan(errors).any() and has_threshold(found.batch):
        # With no standard error at a threshold, the quantity may be known far better than to 100%.
        lower, upper = linked_ends(found, [target], np.full((2, 1), 2.0))[0]
        with np.errstate(invalid="ignore"):
            errors = np.where(
                np.isnan(errors) & (upper - lower < np.inf), (upper - lower) / 4, errors
            )
    scales = np.clip(np.nan_to_num(errors, nan=1.0), 1e-6, np.inf if target.link.is_real else 1.0)
    return hold(found, target, goals, scales, _rough_starts(found, thorough=True), _TIGHT), scales


def _rough_starts(found: Suprema, thorough: bool) -> np.ndarray:
    batch = found.batch
    return starts(batch.likelihood, batch.samples, rough_guess(batch), thorough)
