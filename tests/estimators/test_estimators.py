import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import REFERENCE, exponential_model, exposure, model_for, rescaled
from scipy import special, stats

import lifetest as lt
from lifetest.errors import collected_warnings
from lifetest.estimators.losses import from_draws

load = lt.datasets.load
FIBRES = load("carbon_fibres_scheme3")
# Under this prior the rate of exponential lives is Gamma(SHAPE, RATE).
EXPONENTIAL = exponential_model(FIBRES, lt.Gamma(2, 3))
SHAPE, RATE, MLE = 2 + FIBRES.m, 3 + exposure(FIBRES), FIBRES.m / exposure(FIBRES)
LINEX_MEAN, INVERSE_SQUARE = (1 + 5 / RATE) ** -SHAPE, RATE**2 / ((SHAPE - 1) * (SHAPE - 2))
EXACT = {
    lt.SquaredError(): SHAPE / RATE,
    lt.Linex(5): -np.log(LINEX_MEAN) / 5,
    lt.Linex(1e-4): SHAPE * np.log1p(1e-4 / RATE) / 1e-4,
    lt.GeneralEntropy(2): INVERSE_SQUARE**-0.5,
    lt.Balanced(lt.SquaredError(), 0.6): 0.6 * MLE + 0.4 * SHAPE / RATE,
    lt.Balanced(lt.Linex(5), 0.6): -np.log(0.6 * np.exp(-5 * MLE) + 0.4 * LINEX_MEAN) / 5,
    lt.Balanced(lt.GeneralEntropy(2), 0.6): (0.6 / MLE**2 + 0.4 * INVERSE_SQUARE) ** -0.5,
}


def test_amle():
    expected, data = REFERENCE["amle"], load("insulating_fluid")
    shape, scale = expected["shape"], expected["scale"]
    assert lt.amle(lt.Model(lt.Weibull, data)).params == pytest.approx(
        {"shape": shape, "scale": scale}
    )
    modified = lt.amle(lt.Model(lt.ModifiedWeibull, data, fixed={"lam": 0}))
    assert modified.params == pytest.approx({"alpha": scale**-shape, "beta": shape, "lam": 0})
    for model in (
        lt.Model(lt.WeibullGamma, data),
        lt.Model(lt.ModifiedWeibull, data, fixed={"lam": 1}),
        lt.Model(lt.Weibull, data, stress=lt.StepStress(1)),
        lt.Model(lt.Weibull, lt.LifeData.right_censored([1, 2, 3], [1, 0, 1])),
    ):
        with pytest.raises(lt.InputError, match="AMLE"):
            lt.amle(model)


@pytest.mark.parametrize("entry", REFERENCE["interior_fits"][2:], ids=lambda entry: entry["file"])
def test_stochastic_em_agrees_with_the_mle(entry):
    result = lt.sem(model_for(entry), seed=1)
    assert result.status == "interior" and result.trace.shape == (8 * 300, 3)
    for name, expected in entry["params"].items():
        assert (
            abs(result.params[name] - expected) < 4 * result.mcse[name] < 0.05 * entry["se"][name]
        )
    assert result.se == pytest.approx(entry["se"], rel=0.05)


def test_stochastic_em_under_stress_and_without_censoring():
    stress = lt.StepStress(0.5)
    data = lt.simulate(
        lt.Weibull, {"shape": 2, "scale": 1, "mu": 3}, lt.Progressive("1*80"), stress, seed=1
    )
    model = lt.Model(lt.Weibull, data, stress=stress)
    result = lt.sem(model, 90, seed=1)
    assert abs(result.params["mu"] - lt.mle(model).params["mu"]) < 4 * result.mcse["mu"]
    entry = REFERENCE["interior_fits"][1]
    assert lt.sem(model_for(entry), 10, seed=1).params == pytest.approx(entry["params"], rel=1e-4)


def test_stochastic_em_says_when_it_drifts():
    with pytest.warns(lt.LifetestWarning, match="drift toward a limit"):
        result = lt.sem(lt.Model(lt.ModifiedWeibull, FIBRES), 30, seed=1, imputations=2)
    assert result.status == "boundary" and np.isnan(result.params["lam"])


@pytest.mark.parametrize("entry", REFERENCE["interior_fits"], ids=lambda entry: entry["file"])
def test_lindley_matches_the_reference(entry):
    expected = entry["lindley"]
    model = model_for(entry, expected["gamma_prior"])
    for key, loss in (
        ("squared_error", lt.SquaredError()),
        ("linex", lt.Linex(expected["linex_c"])),
    ):
        with collected_warnings():
            found = lt.lindley(model, loss)
        assert_allclose(found, np.array(list(expected[key].values()), float), 1e-6)


def test_lindley_says_when_it_breaks_down():
    with pytest.warns(lt.LifetestWarning, match="beta = -30.56.*MCMC"):
        found = lt.lindley(model_for(REFERENCE["posteriors"][1]))
    assert found.attrs["breakdown"] == ["alpha", "beta", "lam"]
    with pytest.raises(lt.NoEstimateError, match="undefined.*MCMC"):
        lt.lindley(model_for(REFERENCE["posteriors"][0]))
    with pytest.raises(lt.NoEstimateError, match="outside the priors' bounds"):
        lt.lindley(lt.Model(lt.Weibull, FIBRES, lt.Jeffreys(10, 20)))


@pytest.mark.parametrize("entry", REFERENCE["posteriors"], ids=lambda entry: entry["family"])
def test_tierney_kadane_is_close_to_the_posterior_mean(entry):
    found = lt.tierney_kadane(model_for(entry))
    for name, exact in entry["summary"].items():
        assert 0 < found[name] == pytest.approx(exact["mean"], abs=0.12 * exact["sd"])


@pytest.mark.parametrize("loss", EXACT, ids=str)
def test_every_loss_by_every_method_for_exponential_lives(loss):
    sd = np.sqrt(SHAPE) / RATE
    # Both expansions are wrong by terms of order 1 / m^2.
    assert lt.lindley(EXPONENTIAL, loss)["alpha"] == pytest.approx(EXACT[loss], rel=5 / FIBRES.m**2)
    assert lt.tierney_kadane(EXPONENTIAL, loss)["alpha"] == pytest.approx(
        EXACT[loss], rel=1 / FIBRES.m**2
    )
    idata = lt.sample(EXPONENTIAL, "gibbs", 10_000, seed=1, log_likelihood=False)
    assert lt.estimate(idata, loss)["alpha"] == pytest.approx(EXACT[loss], abs=4 * sd / 200)


def test_quantities_by_every_method_for_exponential_lives():
    quantities = [lt.Survival(3), lt.Mean(), lt.Quantity("log", lambda alpha: np.log(alpha))]
    exact = [(1 + 3 / RATE) ** -SHAPE, RATE / (SHAPE - 1), special.digamma(SHAPE) - np.log(RATE)]
    idata = lt.sample(EXPONENTIAL, "gibbs", 10_000, seed=1, log_likelihood=False)
    for method, source in (
        (lt.lindley, EXPONENTIAL),
        (lt.tierney_kadane, EXPONENTIAL),
        (lt.estimate, idata),
    ):
        assert_allclose(method(source, quantities=quantities)[1:], exact, 3e-3)


def test_posterior_tables_for_exponential_lives():
    idata, distribution = (
        lt.sample(EXPONENTIAL, "gibbs", 25_000, seed=1, log_likelihood=False),
        stats.gamma(SHAPE, scale=1 / RATE),
    )
    row, sd = lt.summary(idata).loc["alpha"], distribution.std()
    assert_allclose(
        row[["mean", "median", "sd"]],
        [distribution.mean(), distribution.median(), sd],
        atol=0.016 * sd,
    )
    assert row.skewness == pytest.approx(distribution.stats("s"), abs=4 * np.sqrt(6e-5))
    assert row["mode"] == pytest.approx((SHAPE - 1) / RATE, abs=0.3 * sd)
    assert_allclose(
        distribution.cdf(lt.credible_interval(idata, "equal-tailed", 0.9).loc["alpha"]),
        [0.05, 0.95],
        atol=0.003,
    )
    ends = lt.credible_interval(idata).loc["alpha"].to_numpy()
    assert np.diff(distribution.cdf(ends)) == pytest.approx(0.95, abs=0.003)
    assert distribution.pdf(ends[0]) == pytest.approx(distribution.pdf(ends[1]), rel=0.2)


def test_losses_are_stable_at_both_extremes():
    values, weights = np.array([1e6, 1e6 + 1]), np.array([0.5, 0.5])
    assert from_draws(lt.Linex(1e-9), values, weights) - 1e6 == pytest.approx(0.5, abs=1e-6)
    assert from_draws(lt.Linex(2000), values, weights) - 1e6 == pytest.approx(
        np.log(2) / 2000, 1e-5
    )
    assert from_draws(lt.Linex(-2000), values, weights) - 1e6 == pytest.approx(1 - np.log(2) / 2000)
    with pytest.raises(lt.InputError, match="c is 0"):
        lt.Linex(0)


def test_an_infinite_expectation_and_an_absent_moment_are_reported():
    with pytest.warns(lt.LifetestWarning, match="few draws carry"):
        lt.estimate(lt.sample(EXPONENTIAL, "gibbs", seed=1), lt.Linex(-1.1 * RATE))
    with pytest.warns(lt.LifetestWarning, match="undefined for alpha"):
        lt.tierney_kadane(EXPONENTIAL, lt.Linex(-1.1 * RATE))
    model = model_for(REFERENCE["posteriors"][1])
    idata = lt.sample(model, "metropolis", seed=1)
    share = float((idata.posterior["alpha"] * idata.posterior["beta"] <= 2).mean())
    with pytest.warns(lt.LifetestWarning, match=f"CV does not exist in {100 * share:.3g}%"):
        assert lt.credible_interval(idata, quantities=[lt.CV()]).upper["CV"] == np.inf
    with collected_warnings() as messages:
        lt.summary(lt.sample(model, "metropolis", seed=1, quantities=[lt.CV()]))
    assert f"CV does not exist, or overflows, in {100 * share:.3g}%" in " ".join(messages)


@pytest.mark.parametrize("method", [lt.lindley, lt.tierney_kadane])
def test_approximations_under_the_default_prior_follow_the_unit(method):
    plain, scaled = (method(lt.Model(lt.Weibull, rescaled(FIBRES, factor))) for factor in (1, 1e7))
    assert_allclose(scaled, plain * [1, 1e7], 1e-6)
