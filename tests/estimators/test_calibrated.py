"""Calibrated intervals and bounds, against exact pivots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import within_binomial_error
from scipy import stats

import lifetest as lt
from lifetest.studies.coverage import misses

WEIBULL = {"shape": 2, "scale": 1}


def test_after_three_failures_the_ends_are_those_of_the_exact_pivot():
    data = lt.LifeData([1, 2, 2.5], lt.Progressive("2*3"))
    fit = lt.mle(lt.Model(lt.Weibull, data))
    # The estimate of the shape over its true value has one law, whatever the truth.
    logs = np.log(
        np.cumsum(np.random.default_rng(1).exponential(size=(200_000, 3)) / [9, 6, 3], axis=1)
    )
    logs, low, high = logs - logs[:, -1:], np.full((200_000, 1), 1e-2), np.full((200_000, 1), 1e4)
    for _ in range(25):
        shape = np.sqrt(low * high)
        weights = np.exp(shape * logs)
        rising = 1 / shape[:, 0] + logs.mean(axis=1) > (weights * logs).sum(axis=1) / weights.sum(
            axis=1
        )
        low, high = np.where(rising[:, None], [shape, high], [low, shape])
    ends = fit.interval("calibrated")
    shares = [(shape < fit.params["shape"] / end).mean() for end in ends.loc["shape"]]
    assert_allclose(shares, [0.975, 0.025], atol=0.004)
    assert ends.equals(fit.interval("calibrated")) and not ends.equals(
        fit.interval("calibrated", seed=1)
    )
    with pytest.warns(lt.LifetestWarning, match="3 failures are too few"):
        assert fit.interval().lower["shape"] > 2 * ends.lower["shape"]


def test_with_many_failures_a_lognormal_has_students_intervals():
    logs = np.random.default_rng(1).normal(size=32)
    ends = np.log(lt.mle(lt.Model(lt.LogNormal, lt.LifeData(np.exp(logs)))).interval("calibrated"))
    assert_allclose(
        ends.loc["scale"], stats.t.interval(0.95, 31, logs.mean(), stats.sem(logs)), atol=0.008
    )
    assert_allclose(
        ends.loc["shape"],
        np.log(32 * logs.var() / stats.chi2.ppf([0.975, 0.025], 31)) / 2,
        atol=0.008,
    )


@pytest.mark.parametrize("plan", [lt.Progressive("2*3"), lt.TypeI(15, 0.65)])
def test_the_test_that_is_inverted_holds_its_size(plan):
    found = misses(lt.Weibull, WEIBULL, plan, None, [lt.Quantile(0.1)], 1500, 1).loc["B10"]
    assert within_binomial_error((found.above + found.below) / found.fitted, 0.05, found.fitted)
    assert found.plain_above + found.plain_below > found.above + found.below


def test_a_boundary_fit_keeps_its_open_end():
    fit = lt.mle(lt.Model(lt.ModifiedWeibull, lt.datasets.load("fibres_10mm_shifted")))
    ends = fit.interval("calibrated").loc["lam"]
    assert ends.lower == 0 and ends.upper == pytest.approx(fit.interval().upper["lam"], rel=0.01)


@pytest.mark.parametrize("failures", [0, 2])
def test_bounds_with_a_known_shape_are_the_chi_square_ones(failures):
    data = lt.LifeData([400, 700][:failures], lt.TypeI(20, 1000))
    model, total = (
        lt.Model(lt.Weibull, data, fixed={"shape": 2}),
        data.times**2 @ (data.failures + data.withdrawn),
    )
    scale = np.sqrt(2 * total / stats.chi2.ppf(0.9, 2 * failures + 2))
    assert lt.bound(model, "scale") == pytest.approx(scale)
    assert lt.bound(model, lt.Survival(1000)) == pytest.approx(np.exp(-((1000 / scale) ** 2)))
    assert lt.bound(model, lt.Hazard(1000), side="upper") == pytest.approx(2000 / scale**2)
    upper = np.sqrt(2 * total / stats.chi2.ppf(0.1, 2 * failures)) if failures else np.inf
    assert lt.bound(model, "scale", side="upper") == pytest.approx(upper)


def test_without_failures_any_fixed_shape_gives_the_binomial_bound():
    data = lt.LifeData([], lt.TypeI(20, 1000))
    assert lt.bound(
        lt.Model(lt.LogNormal, data, fixed={"shape": 0.5}), lt.Survival(1000)
    ) == pytest.approx(0.1 ** (1 / 20))
    with pytest.raises(lt.NoEstimateError, match="Fix shape"):
        lt.bound(lt.Model(lt.Weibull, data), lt.Survival(1000))
    with pytest.raises(lt.NoEstimateError, match="lt.bound.*lt.demonstration_plan"):
        lt.mle(lt.Model(lt.Weibull, data))


def test_a_lognormal_bound_is_the_tolerance_limit():
    logs = np.random.default_rng(1).normal(size=8)
    factor = stats.nct.ppf(0.9, 7, stats.norm.ppf(0.9) * np.sqrt(8)) / np.sqrt(8)
    found = lt.bound(lt.Model(lt.LogNormal, lt.LifeData(np.exp(logs))), lt.Quantile(0.1))
    assert np.log(found) == pytest.approx(logs.mean() - factor * logs.std(ddof=1), abs=0.03)


def test_a_test_that_ends_at_a_failure_has_two_fewer_degrees_of_freedom():
    model = lt.Model(lt.Exponential, lt.LifeData([1, 2, 4], lt.Progressive("0, 0, 5")))
    assert lt.bound(model, "scale") == pytest.approx(2 * 27 / stats.chi2.ppf(0.9, 6))
