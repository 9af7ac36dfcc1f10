"""Adaptive progressive censoring."""

from dataclasses import dataclass

import numpy as np

from lifetest.data.plans.progressive import SchemePlan, failure_hazards
from lifetest.data.rows import CensoredRows, LifeDistribution
from lifetest.support import checks


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(SchemePlan):
    """Adaptive progressive censoring: past a threshold, keep all units until the end.

    Parameters
    ----------
    removals : sequence of int or str
        The planned scheme. It is applied at failures before the threshold; all other
        survivors are withdrawn at the last failure.
    threshold : float
        The time at which withdrawals stop.
    """

    kind = "adaptive progressive"
    tag, stored_as = "AdaptiveProgressive", ("removals", "threshold")
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "threshold", checks.positive(self.threshold, "threshold"))

    def withdrawals(self, times: np.ndarray) -> np.ndarray:
        return self._applied(times < self.threshold)

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        spacings = rng.standard_exponential((len(distribution), self.m))
        # The planned and the adapted test agree up to the first failure past the threshold.
        early = failure_hazards(spacings, super().withdrawals(spacings)) < distribution.hazard(
            self.threshold
        )
        return self._rows(distribution.time(failure_hazards(spacings, self._applied(early))))

    def apply(self, lives: np.ndarray, rng: np.random.Generator) -> CensoredRows:
        return self.record(self._failure_times(lives, rng, self.threshold))

    def _applied(self, early: np.ndarray) -> np.ndarray:
        applied = np.where(early, np.array(self.removals, float), 0.0)
        applied[..., -1] = sum(self.removals) - applied[..., :-1].sum(axis=-1)
        return applied
