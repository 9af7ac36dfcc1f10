"""Exact expectations for progressive schemes.

Each failure of a progressive test is one of the n ordinary order statistics, and which one is a
matter of chance that does not depend on the distribution (Guilbaud, 2001). So the integrals are
done once for the order statistics, and a scheme costs only a short recursion with no cancellation.
"""

from functools import cached_property

import numpy as np
from scipy import special

from lifetest.kernels.jit import jit
from lifetest.planning.scenario import Scenario

MAX_UNITS = 1000


class OrderStatistics:
    """Expectations for each of ``n`` ordered lives, by quadrature under each draw of a scenario.

    Attributes
    ----------
    cumulative_hazard, time : ndarray
        The quadrature nodes, as H and as time on test; (draws, nodes).
    weights : ndarray
        Their weights in an integral over H; (draws, nodes).
    """

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario = scenario
        self.n = n
        distribution = scenario.distribution()
        draw_count = len(distribution)
        # Gauss-Legendre panels in log H, narrow where the order statistics lie.
        fine_start = -np.log(n) - 3
        fine_width = min(0.5, 3 / np.sqrt(n))
        edges = np.r_[
            np.arange(-40, fine_start, 2.0), np.arange(fine_start, 4, fine_width), 4:7.1:0.5
        ]
        edges = np.tile(edges, (draw_count, 1))
        # The integrand is not smooth where the stress changes, so a panel ends there.
        for change_time in scenario.clock.corners():
            corner = np.log(
                np.clip(distribution.cumulative_hazard(change_time), np.exp(-39), np.exp(6.9))
            )
            edges = np.sort(np.hstack([edges, corner]), axis=1)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half_widths = np.diff(edges)[:, :, None] / 2
        log_nodes = edges[:, :-1, None] + half_widths * (nodes + 1)
        self.cumulative_hazard = np.exp(log_nodes).reshape(draw_count, -1)
        self.weights = (half_widths * weights).reshape(draw_count, -1) * self.cumulative_hazard
        self.time = distribution.time(self.cumulative_hazard)

    def _expect(self, values: np.ndarray) -> np.ndarray:
        """Integrate functions of life against the density of each order statistic.

        ``values`` is (draws, nodes, functions), and the result is (draws, n, functions).
        """
        k = np.arange(1, self.n + 1)[:, None]
        expectations = []
        for cumulative_hazard, weights, integrands in zip(
            self.cumulative_hazard, self.weights, values, strict=True
        ):
            # H at the k-th failure is the k-th of n ordered standard exponentials.
            log_cdf = np.log(-np.expm1(-cumulative_hazard))
            log_kernel = (k - 1) * log_cdf - (self.n - k + 1) * cumulative_hazard
            density = np.exp(log_kernel - special.betaln(k, self.n - k + 1))
            expectations.append(density * weights @ integrands)
        return np.array(expectations)

    @cached_property
    def _mean_times(self) -> np.ndarray:
        """The mean of each order statistic, averaged over the draws; (n,)."""
        return self._expect(self.time[:, :, None])[:, :, 0].mean(axis=0)

    @cached_property
    def _information(self) -> np.ndarray:
        """The information from observing each order statistic; (draws, n, free * free)."""
        gradients = self.scenario.log_hazard_gradients(self.scenario.log_params, self.time)
        # Nodes past H = 100 carry no weight here, and their gradients may overflow.
        gradients = np.where(self.cumulative_hazard[:, :, None] < 100, gradients, 0.0)
        outer_products = gradients[..., None] * gradients[..., None, :]
        return self._expect(outer_products.reshape(*self.time.shape, -1))

    def durations(self, schemes: np.ndarray) -> np.ndarray:
        """Return the expected time of each scheme's last failure, averaged over the draws."""
        _, chance_last = _observation_chances(schemes, self.n)
        durations = chance_last @ self._mean_times
        # The last failure is the first of those left, so its tail is that much lighter.
        has_mean = (schemes[:, -1] + 1) * self.scenario.tail_index > 1
        return np.where(has_mean, durations, np.inf)

    def information(self, schemes: np.ndarray) -> np.ndarray:
        """Return the information on the unconstrained scale; (draws, schemes, free, free)."""
        size = len(self.scenario.free)
        chance_observed, _ = _observation_chances(schemes, self.n)
        return (chance_observed @ self._information).reshape(-1, len(schemes), size, size)


@jit
def _observation_chances(schemes: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the chances that each order statistic is observed, and that it ends the test.

    ``schemes`` is (schemes, m), and both results are (schemes, n). If r units are on test when
    n - k lives remain, the next life to end is one of theirs with chance r / (n - k).
    """
    scheme_count, m = schemes.shape
    chance_observed = np.zeros((scheme_count, n))
    chance_last = np.zeros((scheme_count, n))
    # After i observed failures, at_risk[i] units are on test; state[i] is the chance of that i.
    at_risk = np.empty(m)
    state = np.empty(m + 1)
    for scheme in range(scheme_count):
        units = 0
        for i in range(m - 1, -1, -1):
            units += schemes[scheme, i] + 1
            at_risk[i] = units
        state[0] = 1.0
        state[1:] = 0.0
        for k in range(n):
            for i in range(min(k, m - 1), -1, -1):
                transition = state[i] * (at_risk[i] / (n - k))
                state[i] -= transition
                state[i + 1] += transition
                chance_observed[scheme, k] += transition
                if i == m - 1:
                    chance_last[scheme, k] = transition
    return chance_observed, chance_last
