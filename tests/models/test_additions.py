"""What an analyst adds to ``model.pymc`` is sampled, or the method says that it cannot."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lifetest as lt

DATA = lt.datasets.load("insulating_fluid")
PRIOR = lt.Gamma(1, 0.1)


def extended():
    model = lt.Model(lt.Weibull, DATA, PRIOR)
    with model.pymc:
        pm.Normal("s", model.pymc["shape"], 0.02, observed=2)
        pm.Deterministic("twice", 2 * model.pymc["scale"])
    return model


def shape_by_quadrature():
    shape, scale = np.meshgrid(np.linspace(1.85, 2.15, 200), np.linspace(1, 40, 800))
    distribution = stats.weibull_min(shape[..., None], scale=scale[..., None])
    height = (
        distribution.logpdf(DATA.times) @ DATA.failures
        + distribution.logsf(DATA.times) @ DATA.withdrawn
    )
    height += stats.norm.logpdf(2, shape, 0.02) - 0.1 * (shape + scale)
    return np.average(shape, weights=np.exp(height - height.max()))


@pytest.fixture(scope="module")
def model():
    return extended()


@pytest.fixture(scope="module")
def idata(model):
    return lt.sample(model, seed=1)


def test_the_added_term_moves_the_posterior(idata):
    draws = idata["posterior"]
    error = az.mcse(idata, var_names=["shape"])["shape"].item()
    assert float(draws["shape"].mean()) == pytest.approx(shape_by_quadrature(), abs=4 * error)
    assert np.allclose(draws["twice"], 2 * draws["scale"])


@pytest.mark.parametrize(
    "method",
    [
        lambda model: lt.sample(model, "gibbs"),
        lambda model: lt.sample(model, "quadrature"),
        lt.lindley,
        lt.tierney_kadane,
        lt.evidence,
    ],
)
def test_a_method_that_cannot_take_it_in_refuses(model, method):
    with pytest.raises(lt.InputError, match=r"added to model.pymc \(s\)"):
        method(model)


def test_the_mle_says_what_it_ignores(model):
    with pytest.warns(lt.LifetestWarning, match=r"ignores.*\(s\)"):
        fit = lt.mle(model)
    assert fit.params == lt.mle(lt.Model(lt.Weibull, DATA)).params


def test_adopted_draws_are_not_judged_against_another_model(model, tmp_path):
    with model.pymc:
        draws = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    lt.write_report(lt.adopt(draws, model), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "is wrong" not in page and "added to model.pymc" in page


def test_a_file_and_a_pickle_remember_that_a_term_was_added(model, idata, tmp_path):
    lt.save(idata, tmp_path / "p.nc")
    loaded = lt.load(tmp_path / "p.nc")
    assert loaded["posterior"].equals(idata["posterior"])
    assert lt.summary(loaded).equals(lt.summary(idata))
    for copy in (lt.model_of(loaded), pickle.loads(pickle.dumps(model))):
        with pytest.raises(lt.InputError, match="Add it again"):
            lt.sample(copy)


@pytest.mark.filterwarnings("ignore:Treat the nuts draws with care")
@pytest.mark.slow
def test_an_added_variable_that_is_not_observed_leaves_the_parameters_alone():
    model = lt.Model(lt.Weibull, DATA, PRIOR)
    with model.pymc:
        pm.Poisson("claims", model.pymc["scale"])
    draws = lt.sample(model, seed=1, draws=500)["posterior"]
    means = draws.to_dataset().mean()
    plain = lt.estimate(lt.sample(lt.Model(lt.Weibull, DATA, PRIOR), seed=1))
    assert float(means["claims"] / means["scale"]) == pytest.approx(1, rel=0.05)
    assert float(means["shape"]) == pytest.approx(plain["shape"], rel=0.1)
