"""Intervals that invert the signed root of the likelihood ratio, calibrated by simulation.

At each candidate end, the test is rerun from the best fit that has that value. The end is where the
observed root meets the tail of the reruns' roots. Reruns without an MLE are left out, since no
interval would have been reported for them. Some are drawn from nearer the MLE and weighted back,
because those fall where the tail begins.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist

import numpy as np

from lifetest.estimators.constrained import Held, hold_thoroughly
from lifetest.estimators.profile import linked_ends
from lifetest.estimators.reruns import Laws, Refits, Reruns, is_regular, refits, roots_of
from lifetest.estimators.suprema import Suprema
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.graph import unpack
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.structure import Structure
from lifetest.models.quantities import BaseQuantity, Parameter, Quantile
from lifetest.models.simulation import TimedLaw
from lifetest.support.parallel import together
from lifetest.support.progress import Bar

# Reruns for the tail itself, with and without a third parameter, and the least in that tail.
_RESAMPLES, _SLOWER_RESAMPLES, _IN_TAIL = 4000, 2000, 40
# From this many failures a regular root is normal, and a few reruns give its mean and spread.
_NORMAL_FROM, _FOR_MOMENTS = 30, 300
# With many parameters, that takes this many failures more than there are parameters.
_SPARE_FAILURES = 35
# From this many failures a parameter, calibration would move an end by about 1% of the width.
_PLAIN_FROM = 200
_FEW = 10
_MOST_ROWS = 4_000_000
# An open end is tried this far out on the link's scale, unless its root is plainly too small.
_FAR_OUT, _SURELY_OPEN = 10.0, 0.8
_NORMAL = NormalDist()


def calibrated_ends(
    reruns: Reruns, targets: Sequence[BaseQuantity], tails: Sequence[float], shown: bool = False
) -> np.ndarray:
    """One test's ends (targets, 2). ``tails`` are the chances to miss on each side; 0 skips one."""

    def ends(target: BaseQuantity) -> np.ndarray:
        return target.link.restore(_Inversion(reruns, target, tails, shown).ends())

    if not shown:
        return np.array([*map(ends, targets)])
    return np.array(together([partial(ends, target) for target in targets], "calibrating"))


def is_at_limit(found: Suprema, target: BaseQuantity) -> np.ndarray:
    """Where a parameter's estimate is at an end of its range.

    Its interval is then never shorter than the profile's. Data that lean past the limit by chance
    would otherwise give one of no width at all (Feldman and Cousins, 1998).
    """
    ends = found.batch.region.support(target)
    if isinstance(target, Parameter) and target.range.edge and found.batch.family.has_edge:
        return np.ones(len(found.winner), bool)
    return np.isin(found.estimates.values(target), ends) & isinstance(target, Parameter)


class _Inversion:
    """Finds a quantity's ends by turns: the roots at the ends give cut-offs, and those new ends."""

    def __init__(
        self, reruns: Reruns, target: BaseQuantity, tails: Sequence[float], shown: bool
    ) -> None:
        self.reruns, self.target, self.tails, self.shown = reruns, target, tails, shown
        self.found, self.plan, self.seed = found, plan, _ = reruns.found, reruns.plan, reruns.seed
        self.sides = [side for side in (0, 1) if tails[side]]
        self.plain = np.array([_NORMAL.inv_cdf(1 - tail) if tail else 1.0 for tail in tails])
        self.estimate = float(found.estimates.linked(target)[0])
        batch, least = found.batch, min(min(t, 1 - t) for t in tails if t)
        self.failures = int(batch.samples.failure_count[0])
        self.regular = regular = is_regular(batch)
        enough = max(_NORMAL_FROM, min(8 * len(batch.free), _SPARE_FAILURES + len(batch.free)))
        # Both savings weigh a rerun by its likelihood, which a product of spacings is not.
        self.normal = plan.is_likelihood and regular and self.failures >= enough
        wanted = max(_RESAMPLES if regular else _SLOWER_RESAMPLES, _IN_TAIL / least)
        # With very few failures a small error in a cut-off moves an end far.
        wanted *= max(_FEW / self.failures, 1) if regular else 1
        affordable = max(_MOST_ROWS // plan.row_count, 5 / least)
        self.count = (
            max(_FOR_MOMENTS, 20 * len(batch.free))
            if self.normal
            else int(min(wanted, affordable, 2e5))
        )

    def ends(self) -> np.ndarray:
        found, cutoffs = self.found, self.plain.copy()
        ends = self._profile(cutoffs)
        large = self.failures >= _PLAIN_FROM * len(found.batch.free)
        if np.isnan(self.estimate) or (large and found.interior[0]):
            return ends
        going = self.sides
        for _ in range(0 if self.normal else 1 if self._is_pivotal() else 3):
            before = cutoffs.copy()
            for side in going:
                cutoffs[side] = self._cutoff(ends[side], side, self.count // 10)
            ends = self._profile(cutoffs)
            if not (going := [side for side in going if abs(cutoffs - before)[side] > 0.15]):
                break
        with Bar(self.target.name, len(self.sides), self.shown, "end") as bar:
            for side in self.sides:
                cutoffs[side] = self._cutoff(ends[side], side, self.count)
                bar.update()
        return self._profile(cutoffs)

    def _is_pivotal(self) -> bool:
        """Whether the root has one law whatever the truth, so that the turns gain nothing."""
        batch = self.found.batch
        scaled = (
            batch.family.is_log_location_scale and not batch.fixed and not batch.clock.parameters
        )
        ordered = self.plan.is_by_order and not self.normal
        return scaled and ordered and isinstance(self.target, Parameter | Quantile)

    def _profile(self, cutoffs: np.ndarray) -> np.ndarray:
        """A negative cut-off puts its end on the other side of the estimate."""

        def reach(own: np.ndarray) -> np.ndarray:
            return linked_ends(self.found, [self.target], own[:, None] ** 2 / 2 + 2e-6)[0, :, 0]

        ends = reach(cutoffs)
        return (
            np.where(cutoffs < 0, reach(cutoffs[::-1])[::-1], ends) if (cutoffs < 0).any() else ends
        )

    def _cutoff(self, end: float, side: int, count: int) -> float:
        """The root's quantile at an end. One seed for all turns keeps them from wandering."""
        least = self.plain[side] if is_at_limit(self.found, self.target)[0] else -np.inf
        return max(self._simulated_cutoff(end, side, count), least)

    def _simulated_cutoff(self, end: float, side: int, count: int) -> float:
        found, plain = self.found, self.plain[side]
        goals = np.array([self.estimate + math.copysign(_FAR_OUT, end) if np.isinf(end) else end])
        if not np.isfinite(goals[0]):
            return plain
        held, scales = hold_thoroughly(found, self.target, goals)
        if not np.isfinite(held.root[0]) or (np.isinf(end) and abs(held.root[0]) < _SURELY_OPEN):
            return plain
        if self.normal:
            roots, jets = self._roots(held, goals, scales, side, count, True)
            if np.isfinite(roots).all():
                mean, spread = _moments(roots, jets[0], found.batch.structure)
                return mean + spread * plain
        # Roots below 0 need only be counted, unless the cut-off turns out to lie among them.
        for whole in (False, True):
            roots, jets = self._roots(held, goals, scales, side, count, whole)
            with np.errstate(invalid="ignore"):
                ratios = exp_of(np.nan_to_num(jets[1:, :, 0] - jets[0, :, 0], nan=np.inf))
            weights = np.where(np.isnan(roots), 0.0, len(jets) / (1 + ratios.sum(axis=0)))
            # A value under which a test so rarely has an estimate is refuted by the one at hand.
            if weights.mean() < min(self.tails[side], 0.05):
                return plain
            order = np.argsort(roots)[: (~np.isnan(roots)).sum()]
            shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            # The mean of the quantiles round the one that is wanted is steadier than that one.
            wanted = [_NORMAL.cdf(plain + step) for step in np.linspace(-0.2, 0.2, 9)]
            if roots[order[max(int(np.searchsorted(shares, wanted[0])) - 1, 0)]] >= 0:
                break
        return float(np.interp(wanted, shares, np.clip(roots[order], -30, 30)).mean())

    def _roots(
        self, held: Held, goals: np.ndarray, scales: np.ndarray, side: int, count: int, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each rerun's root, positive toward the end; and its log-likelihood under each law."""
        found, sign = self.found, 1 - 2 * side
        laws: list[Laws] = [partial(held.law, found)]
        weighted = not self.normal and self.plan.is_likelihood
        if weighted and self.regular and found.interior[0]:
            # After very few failures the MLE's law is too narrow to fill the tail alone.
            laws += [partial(_between, laws[0], found.law, share) for share in (0.35, 0.7)]
        count //= len(laws) + weighted
        tests, rng = np.zeros(count, int), np.random.default_rng([self.seed, side])
        reruns: list[Iterable[Refits]] = [refits(found, law, tests, self.plan, rng) for law in laws]
        if weighted:
            laws.append(found.law)
            reruns.append(self.reruns.from_the_mle(count))
        parts, logliks, singles = [], [], [law(tests[:1]) for law in laws]
        for own, again in itertools.chain(*reruns):
            roots = roots_of(
                again, own, held, found, self.target, goals, scales, sign * (not whole)
            )
            parts.append(sign * roots)
            logliks.append([_loglik(again.batch, law, 2 * self.normal) for law in singles])
        return np.concatenate(parts), np.concatenate(logliks, axis=1)


def _between(
    first: Laws,
    last: Laws,
    share: float,
    tests: np.ndarray,
) -> TimedLaw:
    law = first(tests)
    return replace(law, log_params=(1 - share) * law.log_params + share * last(tests).log_params)


def _loglik(batch: Batch, law: TimedLaw, order: int) -> np.ndarray:
    """Of each rerun under one law, as it was simulated: given that it outlived time 0."""
    own = batch if batch.family is law.family else replace(batch, family=law.family)
    jets = own.loglik(order)(law.log_params.repeat(len(batch), axis=0), rows=batch.rows)
    if (missed := law.at_start.mean()) > 1e-30:
        jets[:, 0] += batch.samples.units.sum(axis=1) * missed
    return jets


def _moments(roots: np.ndarray, jets: np.ndarray, structure: Structure) -> tuple[float, float]:
    """The roots' mean and spread.

    The score has mean 0, and its square the mean of the information; that steadies both.
    """
    free = [structure.names.index(name) for name in structure.free]
    _, scores, hessians = unpack(jets, len(structure.names))
    mean, *slopes = np.linalg.lstsq(np.c_[np.ones(len(roots)), scores[:, free]], roots)[0]
    along = scores[:, free] @ slopes
    excess = along**2 + hessians[:, free][:, :, free] @ slopes @ slopes
    variance = np.linalg.lstsq(np.c_[np.ones(len(roots)), along, excess], (roots - mean) ** 2)[0][0]
    return float(mean), math.sqrt(max(variance, 0.25))
