"""Fleets, demonstration tests and accelerated tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import within_binomial_error
from scipy import optimize, stats

import lifetest as lt

FLUID = lt.datasets.load("insulating_fluid")
TOTAL = FLUID.times @ (1 + FLUID.withdrawn)


def test_an_exponential_fleet_has_the_gamma_mixture():
    model, rng = lt.Model(lt.Exponential, FLUID, lt.Jeffreys()), np.random.default_rng(1)
    chances = -np.expm1(-np.outer(rng.gamma(8, 1 / TOTAL, 200_000), [4, 1]))
    ends = np.quantile(rng.binomial(300, chances), [0.05, 0.95], axis=0).T
    for source, expected in (
        (lt.sample(model, seed=1), chances.mean(axis=0)),
        (lt.mle(model), -np.expm1(-8 * np.array([4, 1]) / TOTAL)),
    ):
        table = lt.predict_fleet(source, [4, 1], ages=[0, 30], count=[100, 200])
        assert_allclose(table.expected, 300 * expected, rtol=0.03)
        assert_allclose(table[["lower", "upper"]], ends, rtol=0.05, atol=1)
    assert lt.plots.fleet(table).lines[0].get_xdata().tolist() == [0, 1, 4]


def test_a_large_fleet_of_mixed_ages_and_the_datas_own_survivors():
    fit = lt.mle(lt.Model(lt.Weibull, lt.datasets.load("carbon_fibres_scheme3")))
    distribution, ages = (
        stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]),
        np.random.default_rng(1).exponential(1, 200_000).clip(0, 4),
    )

    def chance(age):
        return 1 - distribution.sf(age + 0.3) / distribution.sf(age)

    whole, small = (
        lt.predict_fleet(fit, [0.3], *own).iloc[0]
        for own in ([ages], [np.quantile(ages, (np.arange(500) + 0.5) / 500), [400] * 500])
    )
    assert whole.expected == pytest.approx(chance(ages).sum())
    assert_allclose(whole, small, rtol=0.01)
    data = fit.model.data
    assert lt.predict_fleet(fit, 0.3).expected.iloc[0] == pytest.approx(
        data.withdrawn @ chance(data.times)
    )


@pytest.mark.filterwarnings("ignore:.* resamples had no maximum")
@pytest.mark.slow
def test_a_forecast_from_a_heavily_censored_fleet_covers():
    rng, ages, missed = np.random.default_rng(1), np.repeat(np.linspace(50, 500, 10), 60), []
    for seed in range(150):
        lives = 2000 * rng.weibull(2, len(ages))
        fit = lt.mle(lt.Model(lt.Weibull, lt.LifeData.right_censored(*_grouped(lives, ages))))
        row = lt.predict_fleet(fit, [400], level=0.8, seed=seed).iloc[0]
        missed.append(not row.lower <= ((lives > ages) & (lives <= ages + 400)).sum() <= row.upper)
    assert within_binomial_error(np.mean(missed), 0.2, len(missed))


def _grouped(lives, ages):
    ends, counts = np.unique(ages[lives > ages], return_counts=True)
    failed = lives[lives <= ages]
    return np.r_[failed, ends], np.r_[failed > 0, ends < 0], np.r_[np.ones(len(failed)), counts]


def test_a_prediction_allows_for_the_present_age():
    data = lt.simulate(lt.Weibull, {"shape": 3, "scale": 10}, lt.Progressive("0*3000"), seed=1)
    model, distribution = lt.Model(lt.Weibull, data), stats.weibull_min(3, scale=10)
    for source in (lt.mle(model), lt.sample(model, "quadrature", seed=1)):
        left = lt.predict_life(source, age=9, seed=1)
        assert_allclose(
            left,
            distribution.isf(distribution.sf(9) * np.array([0.5, 0.975, 0.025])) - 9,
            rtol=0.06,
        )
        count = lt.predict_failures(source, 1000, time=10, age=9, seed=1)["mean"]
        assert count == pytest.approx(
            1000 * (1 - distribution.sf(10) / distribution.sf(9)), rel=0.06
        )


def test_demonstration_plans_are_the_least_that_the_binomial_law_allows():
    assert lt.demonstration_plan(0.9, 1000).units == 22
    plan = lt.demonstration_plan(0.95, 1000, 0.8, shape=2, duration=1500, failures=2)
    risks = stats.binom.cdf(2, [plan.units, plan.units - 1], 1 - 0.95**2.25)
    assert risks[0] <= 0.2 < risks[1] and plan.level == pytest.approx(1 - risks[0])
    duration = lt.demonstration_plan(0.95, 1000, 0.8, shape=2, failures=2, units=10).duration
    assert stats.binom.cdf(2, 10, 1 - 0.95 ** (duration / 1000) ** 2) == pytest.approx(0.2)
    with pytest.raises(lt.InputError, match="needs the Weibull shape"):
        lt.demonstration_plan(0.9, 1000, duration=2000)


def test_the_best_levels_for_exponential_lives():
    # A level's log mean has the variance 1 / its failures, and use is extrapolated from two.
    def sd(low, units):
        failures = np.array([units, 300 - units]) * -np.expm1(
            -500 / (1e4 * np.exp(-4 * np.array([low, 1])))
        )
        return np.sqrt((np.array([1, low]) ** 2 / failures).sum()) / (1 - low)

    best = optimize.minimize(
        lambda x: sd(*x), [0.4, 200], method="Nelder-Mead", bounds=[(0, 0.9), (1, 299)]
    )
    choice = lt.best_levels(
        lt.Exponential, {"scale": 1e4, "x": -4}, "x", {"x": 0}, {"x": 1}, 300, 500
    )
    assert choice.table.sd["optimum"] == pytest.approx(best.fun, rel=1e-3)
    assert_allclose(choice.levels.loc["optimum"].iloc[0][["x", "units"]], best.x, rtol=0.03)
    assert_allclose(choice.table.simulated_sd, choice.table.sd, rtol=0.08)
    low, middle, high = choice.compromise.columns["x"]
    assert middle == pytest.approx((low + high) / 2, abs=0.005) and choice.compromise.n == 300
