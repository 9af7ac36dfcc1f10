import pickle

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from oracle import REFERENCE, loglik, model_for
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import lifetest as lt

load = lt.datasets.load
FLUID = load("insulating_fluid")
QUICK = "FAST_COMPILE"
MODELS = {
    **{entry["family"]: model_for(entry) for entry in REFERENCE["posteriors"]},
    "default": lt.Model(lt.Weibull, FLUID),
    "timed default": lt.Model(lt.WeibullGamma, FLUID, stress=lt.StepStress(1.0)),
    "quantile": lt.Model(lt.LogLogistic, FLUID, {lt.Quantile(0.1): lt.Between(0.2, 5)}),
    "bounded quantile": lt.Model(lt.ModifiedWeibull, FLUID, {"B10": lt.Jeffreys(0.2, 5)}),
    "foreign": lt.Model(
        lt.Weibull, FLUID, {"shape": pm.Uniform.dist(0.5, 3), "scale": pm.Normal.dist(5, 5)}
    ),
    "rows": lt.Model(
        lt.LogNormal,
        lt.LifeData.intervals(
            [0, 1, 2, 3, 4], [1, 3, 2, np.inf, 4 + 1e-7], entry=[0, 0.5, 1, 0, 2]
        ),
        stress=lt.StepStress(2.5),
    ),
    "mixed": lt.Model(
        lt.WeibullGamma, FLUID, {"lam": lt.Jeffreys(0.5, 50), "beta": lt.Jeffreys(0.1, 9)}
    ),
    "sub-model": lt.Model(
        lt.WeibullExtension, FLUID, {"lam": lt.Gamma(1, 1)}, fixed={"alpha": 0.8}
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_nutpie_is_given_the_density_of_the_pymc_model(name):
    model = MODELS[name]
    surface, form, only = model.batch.posterior, model.pymc, np.zeros(1, int)
    plain, gaps = remove_value_transforms(form), []
    density = plain.compile_logp(mode=QUICK)
    values = [form.rvs_to_values[form[name]] for name in model.parameters]
    natural = form.replace_rvs_by_values([form[name] for name in model.parameters])
    transformed = pm.compile(values, [form.logp(), *natural], mode=QUICK, on_unused_input="ignore")
    for point in np.random.default_rng(1).normal(0, 0.5, (3, surface.size)):
        mapped = surface.map(point[None], only)
        own = dict(zip(surface.structure.names, np.exp(mapped[0]), strict=False))
        free = [surface.structure.names.index(name) for name in model.parameters]
        volume = np.linalg.slogdet(surface.jacobian(mapped)[0, free])[1] + mapped[0, free].sum()
        at = {name: own[name] for name in model.parameters}
        gaps.append(density(at) + volume - surface.value(point[None], only)[0])
        assert_allclose(surface.locate(mapped[:, : surface.width], only)[0], point, atol=1e-8)
    assert np.ptp(gaps) < 1e-8
    # The transforms' Jacobian, by differences.
    logp, *params = transformed(*point)
    moved = [transformed(*point + 1e-7 * step)[1:] for step in np.eye(len(point))]
    volume = np.linalg.slogdet((np.array(moved) - params) / 1e-7)[1]
    at = dict(zip(model.parameters, params, strict=True))
    assert logp == pytest.approx(density(at) + volume, abs=1e-4)


def test_the_likelihood_is_observed_and_counts_withdrawn_units():
    model = model_for(REFERENCE["posteriors"][3])
    assert not model.pymc.potentials and [rv.name for rv in model.pymc.observed_RVs] == ["time"]
    with pm.Model() as own:
        lt.likelihood(
            "t",
            model.family,
            {"alpha": 2, "beta": 1, "lam": 1.5, "mu": 2},
            model.data,
            model.stress,
        )
    expected = loglik("WeibullExtension", [2, 1, 1.5], model.data, 0.3, 2)
    assert own.compile_logp(mode=QUICK)({}) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(model)).priors == model.priors


def test_parameters_may_vary_by_row():
    data, scales = (
        lt.LifeData.right_censored([3, 1, 2], [1, 0, 1], [1, 4, 2]),
        np.array([1.0, 2.0, 3.0]),
    )
    with pm.Model() as own:
        lt.likelihood("t", lt.Weibull, {"shape": 1.5, "scale": scales}, data)
    distribution = stats.weibull_min(1.5, scale=scales)
    expected = data.failures * distribution.logpdf(
        data.times
    ) + data.withdrawn * distribution.logsf(data.times)
    assert_allclose(own.compile_logp(sum=False, mode=QUICK)({})[0], expected)
    with pm.Model() as own:
        lt.likelihood("t", lt.Weibull, {"shape": 1.5, "scale": scales}, data, per_unit=True)
    by_unit = np.repeat(expected / [1, 4, 2], [1, 4, 2])
    assert_allclose(own.compile_logp(sum=False, mode=QUICK)({})[0], by_unit)


def test_prior_predictive_draws_follow_the_priors():
    model = lt.Model(lt.Weibull, FLUID, {"shape": lt.Gamma(6, 2)})
    prior = pm.sample_prior_predictive(
        400, model.pymc, random_seed=1, compile_kwargs={"mode": QUICK}
    )
    shape, scale = (prior.prior[name].values.ravel() for name in ("shape", "scale"))
    assert stats.kstest(shape, stats.gamma(6, scale=0.5).cdf).pvalue > 1e-3
    assert (
        stats.kstest(
            (stats.gmean(FLUID.times) / scale) ** shape, stats.gamma(0.5, scale=2).cdf
        ).pvalue
        > 1e-3
    )
    lives = prior.prior_predictive["time"].values[0]
    assert stats.kstest(((lives.T / scale) ** shape).ravel(), "expon").pvalue > 1e-3


@pytest.mark.slow
def test_all_four_samplers_are_compared_and_agree():
    table = lt.compare_samplers(
        lt.Model(lt.Weibull, FLUID, lt.Gamma(2, 0.5)), draws=1000, chains=3, seed=1
    )
    assert table.agreement.to_dict() == {
        "nuts": "reference",
        "gibbs": "agree",
        "metropolis": "agree",
        "pymc-nuts": "agree",
    }
    assert_allclose(table.bulk_per_second * table.seconds, table.ess_bulk)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ExponentiatedWeibull", "WeibullExtension"])
def test_pm_sample_runs_on_the_model(name):
    model = MODELS[name]
    trace = pm.sample(model=model.pymc, nuts_sampler="nutpie", chains=4, random_seed=1, quiet=True)
    pm.compute_log_likelihood(trace, model=model.pymc, progressbar=False)
    [entry] = [entry for entry in REFERENCE["posteriors"] if entry["family"] == name]
    exact = entry["summary"]["alpha"]
    assert float(trace.posterior["alpha"].mean()) == pytest.approx(
        exact["mean"], abs=0.15 * exact["sd"]
    )
    assert trace.log_likelihood["time"].shape == (4, 1000, model.data.n)
