"""The Bayesian workflow through PyMC's and ArviZ's own functions, against exact answers."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import preliz as pz
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from oracle import rescaled, slow
from scipy import optimize, stats

import lifetest as lt

FLUID = lt.datasets.load("insulating_fluid")
MODEL = lt.Model(lt.Weibull, FLUID, {"shape": lt.Gamma(2, 1), "scale": lt.Gamma(2, 0.2)})
# By quadrature, in a separate calculation.
MEANS, NEW_LIFE, EVIDENCE, ELPD = (
    [0.998167, 10.417517],
    [0.3605, 6.4660, 37.484],
    -27.87227,
    -27.3428,
)
QUICK = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
NUTS = {"nuts_sampler": "nutpie", "chains": 4, "random_seed": 1, "quiet": True}


@pytest.fixture(scope="module")
def idata():
    return lt.sample(MODEL, seed=1, predictive=True, quantities=lt.Quantile(0.1))


def exact_density(shape, scale):
    distribution = stats.weibull_min(shape, scale=scale)
    prior = stats.gamma.logpdf(shape, 2) + stats.gamma.logpdf(scale, 2, scale=5)
    return (
        prior
        + distribution.logpdf(FLUID.times).sum()
        + FLUID.withdrawn @ distribution.logsf(FLUID.times)
    )


def assert_means(idata):
    table = az.summary(idata, ["shape", "scale"], round_to="none")
    assert (abs(table["mean"] - MEANS) < 4 * table.mcse_mean).all()


def test_it_prints_as_an_analyst_would_have_written_it():
    assert MODEL.pymc.str_repr().split() == (
        [
            "shape",
            "~",
            "Gamma(2,",
            "1)",
            "scale",
            "~",
            "Gamma(2,",
            "0.2)",
            "time",
            "~",
            "CensoredWeibull(shape,",
            "scale)",
        ]
    )


@pytest.mark.slow
def test_pm_sample_and_the_way_back(tmp_path):
    adopted = lt.adopt(pm.sample(model=MODEL.pymc, target_accept=0.95, **NUTS), MODEL)
    assert_means(adopted)
    lt.save(adopted, tmp_path / "p.nc")
    again = lt.load(tmp_path / "p.nc")
    assert lt.predict_life(again)["median"] == pytest.approx(NEW_LIFE[1], rel=0.04)
    assert az.loo(again).elpd == pytest.approx(ELPD, abs=0.1)
    assert lt.write_report(again, tmp_path / "r.html").stat().st_size > 10_000
    with pytest.warns(lt.LifetestWarning, match="do not look like"):
        lt.adopt(adopted, lt.Model(lt.Weibull, FLUID, lt.Gamma(2, 0.4)))
    with pytest.raises(lt.InputError, match="other data"):
        lt.adopt(adopted, lt.Model(lt.Weibull, rescaled(FLUID, 2)))


@pytest.mark.slow
def test_an_intervention_reaches_the_likelihood():
    scale = pm.sample(model=pm.do(MODEL.pymc, {"shape": 2}), **NUTS).posterior["scale"]
    assert float(scale.mean()) == pytest.approx(7.769143, abs=4 * float(az.mcse(scale).item()))


def test_both_posterior_predictives_are_of_a_new_life(idata):
    theirs = pm.sample_posterior_predictive(idata, MODEL.pymc, random_seed=1, progressbar=False)
    for source in (theirs, idata):
        lives = source["posterior_predictive"]["time"].values
        assert lives.shape == (4, 1000, 19)
        assert_allclose([(lives < t).mean() for t in NEW_LIFE], [0.05, 0.5, 0.95], atol=0.01)
    assert stats.kstest(idata.prior["scale"][0], stats.gamma(2, scale=5).cdf).pvalue > 1e-3
    shape, scale, b10 = (idata.prior[name].values for name in ("shape", "scale", "B10"))
    assert_allclose(b10, stats.weibull_min.ppf(0.1, shape, scale=scale), 1e-9)


def test_pymc_computes_the_stored_densities(idata):
    few, options = idata.isel(draw=slice(5)), {"progressbar": False, **QUICK}
    options |= {"model": MODEL.pymc, "extend_inferencedata": False}
    loglik = pm.compute_log_likelihood(few, **options)["time"]
    assert_allclose(loglik, few.log_likelihood["time"])
    prior = pm.stats.compute_log_prior(few, **options)
    draws = (few.posterior[name].values for name in MODEL.parameters)
    total = loglik.sum("unit") + prior["shape"] + prior["scale"]
    assert_allclose(total, np.vectorize(exact_density)(*draws))


def test_the_map_and_an_extended_model():
    best = optimize.minimize(lambda x: -exact_density(*x), [1, 8], method="Nelder-Mead").x
    found = pm.find_MAP(model=MODEL.pymc, progressbar=False)
    assert_allclose([found["shape"], found["scale"]], best, 2e-3)
    with lt.Model(lt.Weibull, FLUID, MODEL.priors).pymc as extended:
        pm.Normal("expert", extended["scale"], 0.01, observed=12)
    assert pm.find_MAP(model=extended, progressbar=False)["scale"] == pytest.approx(12, abs=0.01)


@pytest.mark.slow
def test_smc_finds_the_evidence():
    trace = pm.sample_smc(
        3000, model=MODEL.pymc, chains=1, cores=1, random_seed=1, progressbar=False
    )
    steps = np.hstack(list(trace.sample_stats["log_marginal_likelihood"].values.ravel()))
    assert np.nansum(steps.astype(float)) == pytest.approx(EVIDENCE, abs=0.1)
    assert lt.summary(lt.adopt(trace, MODEL))["mean"].values == pytest.approx(MEANS, rel=0.04)


def test_arviz_sees_units(idata):
    # Between seeds this estimate has a spread of 0.05, and a long lower tail.
    theirs, ours = az.loo(idata, pointwise=True), lt.loo(idata)
    assert theirs.elpd == pytest.approx(ELPD, abs=0.3)
    assert_allclose([ours.elpd, ours.se, ours.p], [theirs.elpd, theirs.se, theirs.p], atol=0.01)
    assert az.compare({"ours": ours, "theirs": theirs}).elpd_diff.abs().max() < 0.1
    lost = np.repeat(FLUID.times, FLUID.withdrawn)
    curve = stats.ecdf(stats.CensoredData(FLUID.times, right=lost)).sf
    shown = az.kaplan_meier(idata, "time")["time"]
    assert float(shown.sel(plot_axis="y").min()) == pytest.approx(curve.probabilities.min())
    az.plot_ppc_censored(idata, extrapolation_factor=None)
    az.plot_prior_posterior(idata)
    plt.close("all")


def test_loo_works_from_counts_where_units_cannot_be_listed():
    data = lt.LifeData.right_censored([1, 2, 3, 4], [1, 1, 1, 0], [10**6, 10**6, 10**6, 10**9])
    with pytest.warns(lt.LifetestWarning, match="lt.loo works"):
        idata = lt.sample(lt.Model(lt.Weibull, data), seed=1)
    assert "log_likelihood" not in idata and "observed_data" not in idata
    assert lt.loo(idata).elpd == pytest.approx(lt.mle(lt.model_of(idata)).loglik, abs=5)


def on_grid(log_prior):
    """Posterior means of the shape and log scale, by a sum over log shape and log scale."""
    shape, scale = np.meshgrid(np.geomspace(0.1, 5, 500), np.geomspace(1, 500, 500))
    distribution = stats.weibull_min(shape[..., None], scale=scale[..., None])
    loglik = (
        distribution.logpdf(FLUID.times).sum(-1) + distribution.logsf(FLUID.times) @ FLUID.withdrawn
    )
    weights = np.exp(loglik + log_prior(shape, scale))
    return [np.average(x, weights=weights) for x in (shape, np.log(scale))]


def log_density_of_log_param(distribution, x):
    return distribution.logpdf(x) + np.log(x)


B10 = stats.lognorm(np.log(25) / 2 / 1.959964, scale=1)
STATED = {
    "preliz and a quantile": (
        {"shape": pz.LogNormal(0.2, 0.5), lt.Quantile(0.1): lt.Between(0.2, 5)},
        lambda k, s: (
            log_density_of_log_param(stats.lognorm(0.5, scale=np.exp(0.2)), k)
            + log_density_of_log_param(B10, s * 0.1053605 ** (1 / k))
        ),
    ),
    "bounded and cut": (
        {"shape": pm.Uniform.dist(0.6, 3), "scale": pm.Normal.dist(5, 10)},
        lambda k, s: (
            log_density_of_log_param(stats.uniform(0.6, 2.4), k)
            + log_density_of_log_param(stats.norm(5, 10), s)
        ),
    ),
    "truncated": (
        {"shape": pm.Truncated.dist(pm.Cauchy.dist(1, 1), 0.5, 4), "scale": pz.HalfStudentT(3, 20)},
        lambda k, s: (
            np.where((k > 0.5) & (k < 4), log_density_of_log_param(stats.cauchy(1, 1), k), -np.inf)
            + log_density_of_log_param(stats.t(3, scale=20), s)
        ),
    ),
}


@pytest.mark.parametrize("name", [slow(own) if own == "truncated" else own for own in STATED])
def test_stated_priors_in_every_sampler_and_through_a_file(name, tmp_path):
    priors, log_prior = STATED[name]
    model, expected = lt.Model(lt.Weibull, FLUID, priors), on_grid(log_prior)
    for method, thin in (("nuts", 1), ("metropolis", 10), ("gibbs", 50)):
        idata = lt.sample(model, method, seed=1, thin=thin, target_accept=0.99)
        draws = idata.posterior["shape"].values, idata.unconstrained_posterior["log_scale"].values
        for own, mean in zip(draws, expected, strict=True):
            assert own.mean() == pytest.approx(mean, abs=4 * az.mcse(own) + 0.002)
    lt.save(idata, tmp_path / "p.nc")
    assert lt.model_of(lt.load(tmp_path / "p.nc")).priors == model.priors
    assert lt.tierney_kadane(model)["shape"] == pytest.approx(expected[0], rel=0.05)
    study = lt.Study(
        lt.Weibull,
        {"shape": 1, "scale": 9},
        FLUID.plan,
        estimators="metropolis",
        priors=priors,
        replications=4,
    )
    assert len(lt.run_study(study, workers=1).table) == 4


@pytest.mark.parametrize(
    "priors, message",
    [
        ({"shape": pm.Poisson.dist(2)}, "discrete"),
        ({"shape": pm.Normal.dist(-9, 1)}, "below 0"),
        ({"shape": stats.norm(1)}, "PyMC or PreliZ"),
        ({"scale": lt.Gamma(1, 1), "B10": lt.Between(1, 2)}, "only one"),
        ({lt.CV(): lt.Between(1, 2)}, "cannot take a prior"),
    ],
)
def test_a_prior_that_cannot_serve_is_explained(priors, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Model(lt.Weibull, FLUID, priors)


def test_the_prior_plot_shows_the_stated_range():
    ax = lt.plots.prior(lt.Model(lt.Weibull, FLUID, {"B10": lt.Between(0.2, 5)}))
    assert_allclose(ax.lines[-2].get_xdata(), [0.2, 1, 5], rtol=0.2)


@pytest.mark.parametrize("factor", [1, 1e6])
def test_a_prior_that_did_the_talking_is_named_in_any_unit(factor):
    data = rescaled(FLUID, factor)
    with pytest.warns(lt.LifetestWarning, match="prior scale ~ .* conflicts with the data"):
        lt.sample(lt.Model(lt.Weibull, data, {"scale": lt.Gamma(20, 20 / factor)}), seed=1)
    with pytest.warns(lt.LifetestWarning, match="prior B10 ~ .* dominates B10"):
        lt.sample(lt.Model(lt.Weibull, data, {"B10": lt.Between(0.8 * factor, factor)}), seed=1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_sensitivity_to_the_default_prior_has_no_unit():
    drawn = (
        lt.sample(lt.Model(lt.Weibull, rescaled(FLUID, k)), "metropolis", seed=1) for k in (1, 1e9)
    )
    assert_allclose(*(az.psense_summary(own)[["prior", "likelihood"]] for own in drawn), atol=0.003)


def test_a_mean_that_a_few_draws_carry_is_marked():
    data = lt.LifeData.right_censored(
        [230, 334, 423, 990, 1500], [1, 1, 1, 1, 0], [1, 1, 1, 1, 1700]
    )
    with pytest.warns(lt.LifetestWarning, match="carry the posterior mean of scale"):
        table = lt.summary(lt.sample(lt.Model(lt.Weibull, data), seed=1))
    assert table.columns[0] == "median" and table.unstable_mean.tolist() == [0, 1]


def test_tables_show_the_quantities_that_the_posterior_holds(idata):
    shape, scale = (idata.posterior[name].values for name in ("shape", "scale"))
    b10 = stats.weibull_min.ppf(0.1, shape, scale=scale)
    assert lt.summary(idata)["median"]["B10"] == pytest.approx(np.median(b10))
    ends = lt.credible_interval(idata, "equal-tailed").loc["B10"]
    assert_allclose(ends, np.quantile(b10, [0.025, 0.975]), rtol=0.02)
    assert [*lt.summary(idata, quantities=[]).index] == ["shape", "scale"]


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_loo_says_when_there_are_too_few_draws():
    model = lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid"))
    idata = lt.sample(model, "gibbs", draws=24, chains=1, thin=1, seed=1)
    with pytest.raises(lt.InputError, match="at least 25 draws, and there are 24"):
        lt.loo(idata)
