"""Reruns of a test, and the signed roots of their likelihood ratios."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lifetest.data.plans.plan import Plan
from lifetest.estimators.constrained import ConstrainedMaximum, hold
from lifetest.estimators.search import search
from lifetest.estimators.suprema import Suprema
from lifetest.models.objective.batch import Batch
from lifetest.models.quantities import BaseQuantity
from lifetest.models.simulation import OnTestDistribution

_ROWS_AT_ONCE = 200_000
# From tests to the law of each.
type Laws = Callable[[np.ndarray], OnTestDistribution]

# Some tests, and the searches on a rerun of each.
type Refits = tuple[np.ndarray, Suprema]


def searches(
    found: Suprema, distribution: Laws, tests: np.ndarray, plan: Plan, rng: np.random.Generator
) -> Iterator[Refits]:
    """A rerun of each of ``tests`` from its ``distribution``, in parts that bound the memory."""
    size = max(_ROWS_AT_ONCE // max(plan.row_count, 50), 1)
    for start in range(0, len(tests), size):
        own = tests[start : start + size]
        yield own, search(found.batch.on(distribution(own).run(plan, rng)))


def refits(
    found: Suprema, distribution: Laws, tests: np.ndarray, plan: Plan, rng: np.random.Generator
) -> Iterator[Refits]:
    """`searches`, with no winner where `mle` would refuse to estimate the clock's parameters."""
    for origins, replicates in searches(found, distribution, tests, plan, rng):
        yield origins, without_unidentified(replicates)


def without_unidentified(suprema: Suprema) -> Suprema:
    """Mark in place, as having no MLE, the tests that cannot identify the clock's parameters."""
    batch = suprema.batch
    if batch.structure.timing:
        suprema.winner[batch.clock.is_unidentified(batch.censored_rows)] = -1
    return suprema


def signed_roots(
    again: Suprema,
    tests: np.ndarray,
    held: ConstrainedMaximum,
    found: Suprema,
    target: BaseQuantity,
    goals: np.ndarray,
    scales: np.ndarray,
    sign: int = 0,
) -> np.ndarray:
    """The root of each rerun, at the goal of the test that it is a rerun of."""
    return hold(
        again,
        target,
        goals[tests],
        scales[tests],
        hints=held.points[0][tests, None],
        sign=sign,
        hints_only_if_stuck=is_regular(found.batch),
    ).root


class SimulatedTests:
    """A test's plan for reruns, and those from its MLE, which every end of every quantity uses."""

    def __init__(self, found: Suprema, plan: Plan, seed: int) -> None:
        self.found, self.plan, self.seed = found, plan.banded(), seed
        self._kept: dict[int, list[Refits]] = {}

    def from_the_mle(self, count: int) -> Iterable[Refits]:
        rng = np.random.default_rng([self.seed, 2])
        made = refits(self.found, self.found.distribution, np.zeros(count, int), self.plan, rng)
        if count * self.plan.row_count > _ROWS_AT_ONCE:
            return made
        if count not in self._kept:
            self._kept[count] = [*made]
        return self._kept[count]


def is_regular(batch: Batch) -> bool:
    """Whether the likelihood has one peak and no edge at which it may be highest."""
    floored = any(own.parameter.has_floor for own in batch.structure.timing)
    if batch.family.search.is_regular and not floored:
        return batch.censored_rows.cause is not None and bool(
            (
                np.bitwise_count(batch.censored_rows.cause[batch.censored_rows.failures > 0]) == 1
            ).all()
        )
    return not (
        batch.limits
        or floored
        or batch.family.edges.ridges is None
        or len(batch.structure.of_family) > 2
    )
