"""Profile-likelihood intervals, as the extremes of a quantity over the likelihood region.

The region holds every point, of the family and of its limits, whose log-likelihood is within a
set drop of the supremum. A barrier method pushes the quantity to the region's edge. No quantity
has to be made a parameter, and a feasible limit gives an open end exactly.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lifetest.estimators import jets
from lifetest.estimators.newton import FAILED, OUTSIDE, PEAK, maximise
from lifetest.estimators.suprema import Candidate, Suprema, is_past
from lifetest.estimators.thresholds import (
    has_threshold,
    held_at_threshold,
    inside_threshold,
    is_at_threshold,
)
from lifetest.kernels.graph import unpack
from lifetest.likelihoods.ranges import POSITIVE
from lifetest.models.families.declarations import FAR
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.surface import Surface
from lifetest.models.quantities import (
    BaseQuantity,
    Hazard,
    Mean,
    Parameter,
    Quantile,
    Quantity,
    Survival,
)

# The last stretch to the edge is taken as straight; the error is of the order of its square.
_LAST_GAP = 3e-3
_SMALL_DROP = 0.3
# A stronger barrier would pull all starts to the centre, and so onto one branch of the region.
_FIRST_WEIGHT = 0.125
_LEAST_DRIFT = 1e-3
_PLATEAU_TOLERANCE = 1e-3
# The log past which floating point ends a push, and that of a life, against the last time seen, at
# which an end says no more than "unbounded".
_LAST_LOG, _ENDLESS = 600, np.log(1e20)
# The quantiles of this share, and of 1 minus it, stand for the ends of a support.
EXTREME_SHARE = 1e-12


def profile_ends(suprema: Suprema, targets: Sequence[BaseQuantity], drop: float) -> np.ndarray:
    """Ends of shape (targets, 2, tests)."""
    ends = linked_ends(suprema, targets, np.full((2, 1), drop))
    return np.array([target.link.restore(own) for target, own in zip(targets, ends, strict=True)])


def linked_ends(suprema: Suprema, targets: Sequence[BaseQuantity], drops: np.ndarray) -> np.ndarray:
    """The same on the links' scales, with a drop for each side: (2, 1) or (2, tests)."""
    cutoffs = suprema.loglik - drops
    starts = [_feasible_starts(suprema, own, cutoffs.min(axis=0)) for own in suprema.candidates]
    ends = []
    for target in targets:
        estimate = suprema.estimates.linked(target)
        reach = np.array([-estimate, estimate])
        was_pushed = np.zeros(reach.shape, bool)
        has_moved = np.zeros(reach.shape, bool)
        for candidate, (points, values, tests) in zip(suprema.candidates, starts, strict=True):
            # An end that is already open needs no more pushing.
            side, start = np.nonzero(
                ~(reach[:, tests] == np.inf) & (values > cutoffs[:, tests] + 1e-6)
            )
            owner, frees = tests[start], candidate.region.limit and candidate.region.limit.frees
            if frees and (target.name in frees or isinstance(target, Quantity)):
                reach[side, owner] = np.inf
            elif len(owner):
                signs = 2.0 * side - 1
                begun = to_where_it_varies(
                    suprema, candidate, target, points[start], owner, cutoffs[side, owner]
                )
                pushed = _push(candidate, target, begun, owner, signs, cutoffs[side, owner])
                np.fmax.at(reach, (side, owner), pushed)
                np.logical_or.at(has_moved, (side, owner), ~np.isnan(pushed))
                was_pushed[side, owner] = True
        # Where every push failed at its start, the estimate must not pass for a limit.
        reach[was_pushed & ~has_moved & np.isfinite(reach)] = np.nan
        reach[0] *= -1
        never = np.isposinf(estimate) & (cutoffs[0] < suprema.loglik)
        if isinstance(target, Quantile) and never.any():
            reach[0, never] = np.minimum(reach[0], _first_reached(suprema, target, drops))[never]
        if isinstance(target, Survival) and has_fixed_plateau(suprema.batch):
            has_upper_limit = np.isfinite(reach[1]) & (cutoffs[1] < suprema.loglik)
            for test in np.flatnonzero(has_upper_limit).tolist():
                reach[1, test] = _highest_survival(suprema, target, drops, test, reach[1, test])
        if isinstance(target, Parameter) or not target.link.is_real:
            reach[np.abs(reach) > FAR * 1e-6] *= np.inf
        if target.link is POSITIVE:
            # An end that floating point has stopped, rather than the data, is open.
            reach[(np.abs(reach) > _LAST_LOG) & (np.abs(estimate) < _LAST_LOG / 2)] *= np.inf
        if _is_a_life(target, suprema):
            endless = np.fmax(np.log(suprema.batch.samples.last_time) + _ENDLESS, estimate)
            reach[1, reach[1] > endless] = np.inf
        lowest, highest = target.link.apply(np.array(suprema.batch.region.support(target)))
        if suprema.batch.region.has_floor(target):
            reach[reach < lowest + 1e-6] = lowest
        ends.append(np.clip(reach, lowest, highest))
    return np.array(ends)


def to_where_it_varies(
    suprema: Suprema,
    candidate: Candidate,
    target: BaseQuantity,
    points: np.ndarray,
    tests: np.ndarray,
    cutoffs: np.ndarray,
) -> np.ndarray:
    """Move in place, and return, the starts at which a quantity has no slope to follow.

    S(t) and h(t) have none outside the support, nor has a moment that does not exist. So an extreme
    quantile is first pushed to the edge of the likelihood region, which stretches the support
    toward t or lightens the tail.
    """
    is_at_a_time = isinstance(target, Survival | Hazard) and has_threshold(suprema.batch)
    if not (is_at_a_time or target.is_moment):
        return points
    region = candidate.region
    log_params = candidate.surface.log_params(points, tests)
    if target.is_moment:
        is_infinite = np.isposinf(region.linked(target, log_params)[:, 0])
        moves = [(is_infinite, 1 - EXTREME_SHARE, -1.0)]
    else:
        outside = ~(np.abs(region.linked(target, log_params, 1)[:, 1:]) > 0).any(axis=1)
        is_early = target.constant < region.linked(Quantile(0.5, target.at), log_params)[:, 0]
        moves = [
            (outside & is_early, EXTREME_SHARE, -1.0),
            (outside & ~is_early, 1 - EXTREME_SHARE, 1.0),
        ]
    for rows, share, sign in moves:
        if not rows.any():
            continue
        moved = points[rows]
        signs = np.full(len(moved), sign)
        reach = _push(
            candidate, Quantile(share, target.at), moved, tests[rows], signs, cutoffs[rows]
        )
        # Of starts that meet, only one is pushed all the way. So each takes its test's furthest.
        furthest_first = np.argsort(-reach)
        distinct_tests, first = np.unique(tests[rows][furthest_first], return_index=True)
        points[rows] = moved[furthest_first[first]][np.searchsorted(distinct_tests, tests[rows])]
    return points


def _is_a_life(target: BaseQuantity, suprema: Suprema) -> bool:
    stretches = isinstance(target, Parameter) and target.name == suprema.batch.family.stretch
    return isinstance(target, Quantile | Mean) or stretches


def has_fixed_plateau(batch: Batch) -> bool:
    """Whether survival may level off at a fixed height, where S(t) has next to no slope."""
    return batch.family.may_never_fail and bool(batch.fixed)


def _highest_survival(
    suprema: Suprema, target: Survival, drops: np.ndarray, test: int, pushed: float
) -> float:
    """Return one test's upper limit of S(t), which a push may have stopped short of on a plateau.

    S(t) can exceed 1 - p just where the quantile of p can exceed t. So bisect on p.
    """
    upward = drops * [[0.0], [1.0]]

    def is_reached(share: float) -> bool:
        limits = linked_ends(suprema, [Quantile(share, target.at)], upward)
        return bool(limits[0, 1, test] > target.constant)

    too_small = 0.0
    reached = (1 - float(target.link.restore(np.array(pushed)))) * (1 - _PLATEAU_TOLERANCE)
    if not (0 < reached < 1 and is_reached(reached)):
        return pushed
    while reached - too_small > _PLATEAU_TOLERANCE * reached:
        middle = (too_small + reached) / 2
        if is_reached(middle):
            reached = middle
        else:
            too_small = middle
    return float(target.link.apply(np.array(1 - reached)))


def _first_reached(suprema: Suprema, target: Quantile, drops: np.ndarray) -> np.ndarray:
    """The least log time by which the share may have failed, though the fit never gets there."""
    grid = np.log(suprema.batch.samples.typical_time).mean() + np.sinh(np.linspace(-1, 4, 26))

    def crossings(log_times: np.ndarray) -> np.ndarray:
        survivals = [Survival(float(np.exp(x)), target.at) for x in log_times]
        gaps = -linked_ends(suprema, survivals, drops * [[1.0], [0.0]])[:, 0] - target.constant
        rising = np.maximum.accumulate(gaps, axis=0)
        return np.array([np.interp(0, of_test, log_times, right=np.inf) for of_test in rising.T])

    rough = crossings(grid)
    if len(rough) > 1 or not grid[0] < rough[0] < grid[-1]:
        return rough
    after = np.searchsorted(grid, rough[0])
    return crossings(np.linspace(grid[after - 1], grid[after], 9))


def _feasible_starts(
    suprema: Suprema, candidate: Candidate, cutoff: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The candidate's own best point and, inside a family, points along its ridge."""
    surface, ascent = candidate.surface, candidate.ascent
    points, values, tests = ascent.point.copy(), ascent.value, np.arange(len(cutoff))
    structure, edges = surface.structure, 0.95 * surface.structure.bounds
    probes = {slot: axis.probes for slot, axis in enumerate(structure.axes) if axis.probes}
    # Where there are probes, one of them holds the peak's own value and stands for it.
    own = (ascent.outcome != PEAK) | (not probes)
    parts = [(points[own], values[own], tests[own])]
    if (at_threshold := is_at_threshold(candidate)).any():
        clipped = np.clip(points, *edges)
        for start in (clipped, inside_threshold(candidate, clipped)):
            chosen = start[at_threshold]
            parts.append((chosen, surface.value(chosen, tests[at_threshold]), tests[at_threshold]))
    for slot, probe in probes.items():
        # A climb that ended on a bound must step back, or it could not be pushed inward.
        held = np.c_[np.clip(points[:, slot], *edges[:, slot]), np.tile(probe, (len(tests), 1))]
        owner, ridge = (
            np.repeat(tests, held.shape[1]),
            np.repeat(np.clip(points, *edges), held.shape[1], axis=0),
        )
        ridge[:, slot] = held.ravel()
        runs = maximise(
            partial(_held_jet, surface, owner, slot),
            ridge,
            surface.structure.bounds,
            tolerance=1e-3,
        )
        parts.append((runs.point, runs.value, owner))
    points, values, tests = map(np.concatenate, zip(*parts, strict=True))
    feasible = values > cutoff[tests] + 1e-6
    return points[feasible], values[feasible], tests[feasible]


def _held_jet(
    surface: Surface, tests: np.ndarray, slot: int, trial: np.ndarray, going: np.ndarray
) -> np.ndarray:
    return jets.hold_still(surface.jet(trial, tests[going]), surface.size, slot)


def _push(
    candidate: Candidate,
    target: BaseQuantity,
    points: np.ndarray,
    tests: np.ndarray,
    signs: np.ndarray,
    cutoff: np.ndarray,
) -> np.ndarray:
    """The largest value of sign * quantity that each start can reach; ``points`` move there."""
    surface, region = candidate.surface, candidate.region
    reach, active, weight = np.full(len(tests), np.nan), np.arange(len(tests)), _FIRST_WEIGHT
    unbounded = np.zeros(len(tests), bool)
    # In a region that is barely there, even the centre is near the edge.
    room = candidate.ascent.value[tests] - cutoff
    last_gap = _LAST_GAP * np.where(room > 0, np.minimum(room / _SMALL_DROP, 1.0), 1.0)

    def measure(trial: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mapped = surface.map(trial, tests[runs])
        quantity = signs[runs, None] * region.linked(target, mapped, 2)
        gap = surface.jet_at(mapped, tests[runs])
        gap[:, 0] -= cutoff[runs]
        unbounded[runs[(quantity[:, 0] == np.inf) & (gap[:, 0] > 0)]] = True
        return surface.pull_back(mapped, quantity), gap

    def objective(trial: np.ndarray, going: np.ndarray) -> np.ndarray:
        jet = jets.barrier(*measure(trial, active[going]), weight, surface.size)
        return held_at_threshold(jet, trial, surface.structure)

    while len(active) and weight > 1e-9:
        before = points[active]
        runs = maximise(objective, before, surface.structure.bounds, tolerance=1e-5, max_steps=80)
        points[active] = runs.point
        quantity, gap = measure(runs.point, active)
        value, alive = quantity[:, 0], runs.outcome != FAILED
        at_edge = (gap[:, 0] < last_gap[active]) & (weight < 0.02)
        with np.errstate(invalid="ignore", over="ignore"):
            # At the barrier's optimum, one more weight of asinh(value) remains to the edge.
            value = np.where(at_edge, np.sinh(np.arcsinh(value) + weight), value)
        reach[active] = np.where(alive & ~(value < reach[active]), value, reach[active])
        far = alive & is_past(surface, runs.point, "far")
        unbounded[active[far]] |= _rises_outward(quantity[far], gap[far], runs.point[far])
        going_on = alive & ~at_edge & (runs.outcome != OUTSIDE) & ~unbounded[active]
        if (adrift := alive & (runs.outcome != PEAK) & ~unbounded[active]).any():
            # Where the likelihood is highest at a limit, the barrier can carry a run there against
            # the quantity. That run starts again with a weaker barrier.
            adrift &= quantity[:, 0] < measure(before, active)[0][:, 0] - _LEAST_DRIFT
            points[active[adrift]] = before[adrift]
            going_on |= adrift
        points_now = points[active]
        # Starts that have met need only one of them to go on.
        paths = np.column_stack([tests[active], signs[active], np.round(points_now, 2)])[going_on]
        active = active[going_on][np.unique(paths, axis=0, return_index=True)[1]]
        weight /= 8
    return np.where(unbounded, np.inf, reach)


def _rises_outward(quantity: np.ndarray, gap: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether the quantity keeps growing along the direction in which the likelihood is flat."""
    size = points.shape[1]
    curvatures, directions = np.linalg.eigh(np.nan_to_num(unpack(gap, size)[2]))
    flat = directions[np.arange(len(points)), :, np.abs(curvatures).argmin(axis=1)]
    outward = flat * np.sign((flat * points).sum(axis=1, keepdims=True))
    return (quantity[:, 1 : 1 + size] * outward).sum(axis=1) > 0.02
