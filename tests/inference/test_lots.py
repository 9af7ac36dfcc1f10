"""Predictions and plots with random lots, against direct integration over a lot's effect."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
SCORES = np.linspace(-8, 12, 1201)


def posterior_of(times, life, options=(), **covariates):
    table = pd.DataFrame(covariates)
    data = lt.LifeData.right_censored(times, np.ones(len(times)), covariates=table)
    return lt.sample(lt.Model(lt.Weibull, data, life=life, **dict(options)), seed=1)


def draws(posterior, *names):
    return [posterior["posterior"][name].values.reshape(-1, 1) for name in names]


@pytest.fixture(scope="module")
def lots():
    rng = np.random.default_rng(2)
    lot = np.repeat(np.arange(30), 10)
    times = 100 * np.exp(0.8 * rng.normal(size=30))[lot] * rng.weibull(4, 300)
    return posterior_of(times, "(1 | lot)", lot=lot)


def survival_in_a_new_lot(posterior, time, age):
    """For each draw, S(time)/S(age) after S has been averaged over the lot."""
    shape, scale, spread = (x[::4] for x in draws(posterior, "shape", "scale", "sd(lot)"))

    def marginal(t):
        return np.exp(-((t / (scale * np.exp(spread * SCORES))) ** shape)) @ stats.norm.pdf(SCORES)

    return marginal(time) / marginal(age)


@pytest.mark.parametrize("age", [1e-3, 150, 3000])
def test_a_survivor_of_a_new_lot_is_likelier_to_be_from_a_strong_one(lots, age):
    predicted = lt.predict_life(lots, age=age, level=0.8)
    for name, chance in {"lower": 0.9, "median": 0.5, "upper": 0.1}.items():
        survival = survival_in_a_new_lot(lots, age + predicted[name], age).mean()
        assert survival == pytest.approx(chance, abs=0.01)


def test_counts_of_failures_are_conditioned_on_the_age_too(lots):
    expected = 1000 * (1 - survival_in_a_new_lot(lots, 100, 80).mean())
    assert lt.predict_failures(lots, 1000, 100, age=80)["mean"] == pytest.approx(expected, rel=0.03)
    chances = [1 - survival_in_a_new_lot(lots, age + 20, age).mean() for age in (30, 150)]
    fleet = lt.predict_fleet(lots, [20], ages=[30, 150], count=[500, 1000])
    assert fleet.expected.item() == pytest.approx(np.dot(chances, [500, 1000]), rel=0.03)


@pytest.mark.slow
def test_the_mean_life_left_in_a_new_lot_is_that_of_a_survivor(lots):
    further = np.geomspace(0.1, 30_000, 120)
    survival = [survival_in_a_new_lot(lots, 150 + time, 150).mean() for time in further]
    expected = np.trapezoid(np.r_[1, survival], np.r_[0, further])
    quantity = lt.Mean(age=150)
    assert lt.estimate(lots, quantities=[quantity])[quantity.name] == pytest.approx(
        expected, rel=0.04
    )


def test_a_lot_that_differs_in_shape_too_is_conditioned_on_both_effects():
    rng = np.random.default_rng(3)
    lot = np.repeat(np.arange(25), 12)
    shapes = 3 * np.exp(0.5 * rng.normal(size=25))
    times = 100 * np.exp(0.5 * rng.normal(size=25))[lot] * rng.weibull(shapes[lot])
    posterior = posterior_of(times, "(1 | lot)", {"varying": {"shape": "(1 | lot)"}}, lot=lot)
    names = "shape", "scale", "sd(lot)", "sd(shape~lot)"
    shape, scale, life_spread, shape_spread = draws(posterior, *names)
    size = (len(shape), 600)
    lot_scales = scale * np.exp(life_spread * rng.normal(size=size))
    lives = lot_scales * rng.weibull(shape * np.exp(shape_spread * rng.normal(size=size)))
    expected = (1 - (lives > 200).sum(axis=1) / (lives > 150).sum(axis=1)).mean()
    predicted = lt.predict_failures(posterior, 1000, 200, age=150)["mean"] / 1000
    assert predicted == pytest.approx(expected, abs=0.015)


def test_a_known_lot_comes_with_its_own_supplier():
    rng = np.random.default_rng(4)
    lot = np.repeat(np.arange(8), 12)
    supplier = np.where(lot % 2, "weak", "strong")
    side = np.tile(["left", "right"], 48)
    times = np.where(lot % 2, 100, 300) * np.exp(0.1 * rng.normal(size=8))[lot] * rng.weibull(3, 96)
    labels = [f"L{number}" for number in lot]
    formula = "supplier + side + (1 | lot)"
    posterior = posterior_of(times, formula, lot=labels, supplier=supplier, side=side)
    shape, scale, weak = draws(posterior, "shape", "scale", "supplier[weak]")
    effect = posterior["posterior"]["lot_effect"].sel(lot="L1").values.reshape(-1, 1)

    def median_life(coefficient):
        life = stats.weibull_min(shape, scale=scale * np.exp(coefficient + effect))
        return optimize.brentq(lambda t: life.sf(t).mean() - 0.5, 1, 1e4)

    as_made = lt.predict_life(posterior, at={"lot": "L1"})
    assert as_made["median"] == pytest.approx(median_life(weak))
    overridden = lt.predict_life(posterior, at={"lot": "L1", "supplier": "strong"})
    assert overridden["median"] == pytest.approx(median_life(0))
    assert "A known lot comes with its own supplier, unless" in " ".join(
        repr(lt.model_of(posterior)).split()
    )


def test_residuals_of_many_small_lots_follow_the_line():
    rng = np.random.default_rng(5)
    lot = np.repeat(np.arange(200), 2)
    times = 100 * np.exp(0.4 * rng.normal(size=200))[lot] * rng.weibull(3, 400)
    ax = lt.plots.pp(posterior_of(times, "(1 | lot)", lot=lot), Figure().subplots())
    observed, fitted = ax.lines[1].get_data()
    assert len(observed) == pytest.approx(400, abs=2)
    # The 5% point of Kolmogorov's distance; the posterior medians of the effects gave 0.09.
    assert abs(observed - fitted).max() < 1.36 / np.sqrt(400)
    assert ax.lines[1].get_label() == "failures, times rescaled by the model"
