"""Exact expectations for progressive schemes.

Each failure of a progressive test is one of the n ordinary order statistics, and which one is a
matter of chance that does not depend on the law (Guilbaud, 2001). So the integrals are done once
for the order statistics, and a scheme costs only a short recursion with no cancellation.
"""

from functools import cached_property

import numpy as np
from scipy import special

from lifetest.kernels.jit import jit
from lifetest.planning.scenario import Scenario

MAX_UNITS = 1000


class OrderStatistics:
    """Expectations for each of ``n`` ordered lives, under each draw of a scenario."""

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario, self.n = scenario, n
        distribution = scenario.distribution()
        # Gauss-Legendre panels in log H, with an edge where the stress changes.
        low = -np.log(n) - 3
        edges = np.r_[
            np.arange(-40, low, 2.0), np.arange(low, 4, min(0.5, 3 / np.sqrt(n))), 4:7.1:0.5
        ]
        edges = np.tile(edges, (len(distribution), 1))
        for change in scenario.clock.corners():
            corner = np.log(np.clip(distribution.hazard(change), np.exp(-39), np.exp(6.9)))
            edges = np.sort(np.hstack([edges, corner]), axis=1)
        points, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(edges)[:, :, None] / 2
        self.hazard = np.exp(edges[:, :-1, None] + half * (points + 1)).reshape(
            len(distribution), -1
        )
        self.measure = (half * weights).reshape(len(distribution), -1) * self.hazard
        self.time = distribution.time(self.hazard)

    def _expect(self, values: np.ndarray) -> np.ndarray:
        """From (draws, nodes, anything) to (draws, order statistics, anything)."""
        k = np.arange(1, self.n + 1)[:, None]
        expectations = []
        for hazard, measure, own in zip(self.hazard, self.measure, values, strict=True):
            log_density = (k - 1) * np.log(-np.expm1(-hazard)) - (self.n - k + 1) * hazard
            expectations.append(
                np.exp(log_density - special.betaln(k, self.n - k + 1)) * measure @ own
            )
        return np.array(expectations)

    @cached_property
    def _mean_times(self) -> np.ndarray:
        return self._expect(self.time[:, :, None])[:, :, 0].mean(axis=0)

    @cached_property
    def _information(self) -> np.ndarray:
        scores = self.scenario.scores(self.scenario.logs, self.time)
        # Nodes past H = 100 carry no weight here, and their scores may overflow.
        scores = np.where(self.hazard[:, :, None] < 100, scores, 0.0)
        outer = scores[..., None] * scores[..., None, :]
        return self._expect(outer.reshape(*self.time.shape, -1))

    def durations(self, schemes: np.ndarray) -> np.ndarray:
        """The expected time of each scheme's last failure, averaged over the draws."""
        durations = _chances(schemes, self.n)[1] @ self._mean_times
        # The last failure is the first of those left, so its tail is that much lighter.
        return np.where((schemes[:, -1] + 1) * self.scenario.tail_index > 1, durations, np.inf)

    def information(self, schemes: np.ndarray) -> np.ndarray:
        """The information on the free log parameters, of shape (draws, schemes, free, free)."""
        size, observed = len(self.scenario.free), _chances(schemes, self.n)[0]
        return (observed @ self._information).reshape(-1, len(schemes), size, size)


@jit
def _chances(schemes: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """By scheme, the chance that each order statistic is observed, and that it is the last."""
    count, m = schemes.shape
    observed, last = np.zeros((count, n)), np.zeros((count, n))
    on_test, state = np.empty(m), np.empty(m + 1)
    for scheme in range(count):
        running = 0
        for i in range(m - 1, -1, -1):
            running += schemes[scheme, i] + 1
            on_test[i] = running
        # state[i] is the chance that i failures have been observed so far.
        state[0], state[1:] = 1.0, 0.0
        for k in range(n):
            for i in range(min(k, m - 1), -1, -1):
                seen = state[i] * (on_test[i] / (n - k))
                state[i] -= seen
                state[i + 1] += seen
                observed[scheme, k] += seen
                if i == m - 1:
                    last[scheme, k] = seen
    return observed, last
