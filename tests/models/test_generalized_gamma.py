"""The generalized gamma against SciPy and mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, stats

import lifetest as lt
from lifetest.models.families.curves import in_logs

GAMMA = lt.GeneralizedGamma


def in_scipy(scale, shape, q):
    return stats.gengamma(1 / q**2, q / shape, scale=scale * (q * q) ** (shape / q))


@pytest.mark.parametrize("q", [-3, -0.26, -0.24, 0.1, 0.24, 0.26, 1, 4])
def test_curves_match_scipy(q):
    distribution, values = in_scipy(7, 0.6, q), {"scale": 7, "shape": 0.6, "q": q}
    shares = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-7])
    times = distribution.ppf(shares)
    assert GAMMA.quantile(shares, **values) == pytest.approx(times, rel=1e-6)
    assert GAMMA.survival(times, **values) == pytest.approx(distribution.sf(times), rel=1e-7)
    assert GAMMA.density(times, **values) == pytest.approx(distribution.pdf(times), rel=1e-7)


def test_the_far_tail_keeps_its_digits():
    with mp.workdps(60):
        exact = mp.gammainc(4, 4 * mp.sqrt(10_000), mp.inf, regularized=True)
    assert GAMMA.survival(1e4, scale=1, shape=1, q=0.5) == pytest.approx(float(exact), rel=1e-6)


def test_it_passes_smoothly_through_the_lognormal():
    found = GAMMA.survival(3, scale=2, shape=0.5, q=np.array([-1e-4, -1e-9, 0, 1e-9, 1e-4]))
    assert found[1:4] == pytest.approx(stats.lognorm(0.5, scale=2).sf(3), rel=1e-8)
    assert found[0] - found[2] == pytest.approx(found[2] - found[4], rel=1e-3)


def test_a_censored_fit_matches_a_plain_search():
    lives = in_scipy(5, 0.7, -0.5).rvs(150, random_state=1)
    times, failed = np.minimum(lives, 15), lives < 15

    def loss(values):
        distribution = in_scipy(*values)
        return -np.where(failed, distribution.logpdf(times), distribution.logsf(times)).sum()

    best = optimize.minimize(loss, [5, 0.7, -0.5], method="Nelder-Mead", tol=1e-9)
    fit = lt.mle(lt.Model(GAMMA, lt.LifeData.right_censored(times, failed)))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert [*fit.params.values()] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("q", [-20, -0.01, 0, 0.3, 3])
def test_no_cumulative_hazard_is_too_extreme_for_a_time(q):
    heights = np.array([-600, -50, 5, 20, 40, 100, 600.0])
    assert (np.diff(in_logs(GAMMA, "log_time_at", heights, [0, 0, q])) > 0).all()
