"""The plans that `best_plan` chooses among: one kind, with any scheme of removals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifetest.data.plans.first_failure import FirstFailure
from lifetest.data.plans.hybrid import Hybrid
from lifetest.data.plans.progressive import Progressive, SchemePlan
from lifetest.planning.information import duration_of, log_information
from lifetest.planning.order_statistics import OrderStatistics
from lifetest.planning.scenario import Scenario


@dataclass(frozen=True)
class Exact:
    """A first-failure test is a progressive one that also withdraws the rest of each group."""

    orders: OrderStatistics
    group_size: int
    # Every scheme is tried if their number, times the number of draws, is at most this.
    affordable = 500_000

    def plan(self, scheme: np.ndarray) -> SchemePlan:
        return (
            Progressive(scheme) if self.group_size == 1 else FirstFailure(scheme, self.group_size)
        )

    def durations(self, schemes: np.ndarray) -> np.ndarray:
        return self.orders.durations((schemes + 1) * self.group_size - 1)

    def information(self, schemes: np.ndarray) -> np.ndarray:
        return self.orders.information((schemes + 1) * self.group_size - 1)

    def closely(self) -> "Exact":
        return self


@dataclass(frozen=True)
class Simulated:
    """Hybrid plans, all judged on the same random numbers."""

    scenario: Scenario
    rule: Mapping[str, Any]
    runs: int = 2000
    affordable = 1000

    def plan(self, scheme: np.ndarray) -> SchemePlan:
        return Hybrid(scheme, **self.rule)

    def durations(self, schemes: np.ndarray) -> np.ndarray:
        return np.array(
            [duration_of(self.scenario, self.plan(own), 0, self.runs) for own in schemes]
        )

    def information(self, schemes: np.ndarray) -> np.ndarray:
        return np.stack(
            [log_information(self.scenario, self.plan(own), 0, self.runs) for own in schemes],
            axis=1,
        )

    def closely(self) -> "Simulated":
        """For the last comparison, which would else flatter the winner."""
        return Simulated(self.scenario, self.rule, 50_000)
