"""Families as people copy them from a textbook, against SciPy."""

from pathlib import Path

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import rescaled, slow
from scipy import optimize, stats

import lifetest as lt


def birnbaum_saunders(t, shape, scale):
    z = (pt.sqrt(t / scale) - pt.sqrt(scale / t)) / shape
    return -pt.log(1 - 0.5 * (1 + pt.erf(z / np.sqrt(2))))


def power_lindley(t, alpha, beta):
    z = beta * t**alpha
    return z - pt.log1p(z / (beta + 1))


FORMULAS = {
    "Gamma": lambda t, shape, scale: -pt.log(pt.gammaincc(shape, t / scale)),
    "GenGamma": lambda t, k, c, scale: -pt.log1p(-pt.gammainc(k, (t / scale) ** c)),
    "BirnbaumSaunders": birnbaum_saunders,
    "Kumaraswamy": lambda t, a, b, c, s: -b * pt.log(1 - (1 - pt.exp(-((t / s) ** c))) ** a),
    "PowerLindley": power_lindley,
    "Chen": lambda t, lam, beta: lam * (pt.exp(t**beta) - 1),
    "Burr": lambda t, c, k, scale: k * pt.log1p((t / scale) ** c),
    "LogAddExp": lambda t, shape, scale: pt.logaddexp(0, shape * pt.log(t / scale)),
    "Log10": lambda t, shape, scale: 10 ** (shape * pt.log10(pt.clip(t / scale, 0, 1e100))),
    "ByPyMC": lambda t, shape, scale: -pm.logccdf(pm.LogNormal.dist(pt.log(scale), shape), t),
}
LAWS = {
    "Gamma": (stats.gamma, [3.0]),
    "GenGamma": (stats.gengamma, [2.0, 1.5]),
    "BirnbaumSaunders": (stats.fatiguelife, [0.8]),
    "LogAddExp": (stats.fisk, [3.0]),
    "Log10": (stats.weibull_min, [3.0]),
    "ByPyMC": (stats.lognorm, [0.5]),
}
# Like the shock absorbers: a few failures near 15,000 among many survivors.
SPARSE = lt.simulate(lt.Weibull, {"shape": 3.2, "scale": 27000}, lt.Progressive("2*10, 7"), seed=3)


def family(name):
    return lt.define_family(name, FORMULAS[name])


@pytest.mark.parametrize("name", LAWS)
def test_it_fits_as_scipy_does_and_keeps_both_tails(name):
    (distribution, shapes), own = LAWS[name], family(name)
    frozen, truth = (
        distribution(*shapes, scale=40),
        dict(zip(own.parameters, [*shapes, 40], strict=True)),
    )
    times = np.r_[frozen.ppf([1e-30, 0.3]), frozen.isf(1e-30)]
    assert_allclose(own.density(times, **truth), frozen.pdf(times), 1e-8)
    assert_allclose(own.quantile([1e-30, 0.3], **truth), times[:2], 1e-9)
    lives = frozen.rvs(200, random_state=1)
    *expected, _, scale = distribution.fit(lives, *shapes, floc=0, scale=40)
    fit = lt.mle(lt.Model(own, lt.LifeData(lives)))
    assert fit.loglik == pytest.approx(
        distribution.logpdf(lives, *expected, scale=scale).sum(), abs=1e-5
    )
    assert_allclose(list(fit.params.values()), [*expected, scale], 2e-3)


def test_the_kumaraswamy_weibull_holds_the_exponentiated_weibull():
    data, own = lt.datasets.load("carbon_fibres"), family("Kumaraswamy")
    nested = lt.mle(lt.Model(lt.ExponentiatedWeibull, data)).loglik
    assert lt.mle(lt.Model(own, data, fixed={"b": 1})).loglik == pytest.approx(nested, abs=1e-6)
    assert lt.mle(lt.Model(own, data)).loglik > nested


@pytest.mark.parametrize("factor", [1, 1e-6])
@pytest.mark.parametrize(
    "name", ["PowerLindley", "Chen", "Burr", slow("BirnbaumSaunders"), slow("Gamma")]
)
def test_the_default_prior_is_weak_and_nuts_runs_cleanly_in_any_unit(name, factor):
    model = lt.Model(family(name), rescaled(SPARSE, factor))
    median = float(lt.sample(model, seed=1, quantities=lt.Quantile(0.1)).posterior["B10"].median())
    assert median == pytest.approx(lt.mle(model).quantile(0.1), rel=0.15)


def test_a_profile_interval_ends_where_the_likelihood_says():
    fit = lt.mle(lt.Model(family("PowerLindley"), SPARSE))

    def profile(alpha):
        def loss(log_beta):
            beta, t = np.exp(log_beta), SPARSE.times
            z = beta * t**alpha
            log_f = np.log(alpha * beta * z / t / (beta + 1) * (1 + t**alpha)) - z
            return -(log_f + SPARSE.withdrawn * (np.log1p(z / (beta + 1)) - z)).sum()

        return -optimize.minimize_scalar(loss, -alpha * np.array([9.5, 10.5])).fun

    drops = [fit.loglik - profile(end) for end in fit.interval().loc["alpha"]]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1) / 2, 1e-3)


@pytest.mark.slow
def test_a_python_value_is_frozen_into_the_family_on_workers_too():
    def define():
        return lt.define_family("Scaled", lambda t, rate: factor * rate * t)

    for factor in (1.0, 5.0):
        own = define()
        assert own.survival(1, rate=0.1) == pytest.approx(np.exp(-0.1 * factor))
        study = lt.Study(own, {"rate": 2}, lt.Progressive("0*60"), replications=200)
        assert lt.run_study(study, workers=2).table.coverage.dropna().item() > 0.89
    assert cloudpickle.loads(cloudpickle.dumps(own)) is own


def test_families_keep_the_names_that_stored_files_hold():
    assert "/7be57e6867a1ee23:" in family("PowerLindley").key
    odds = lt.define_family("Odds", lambda t, shape, scale: pt.log1p((t / scale) ** shape))
    idata = lt.load(Path(__file__).parents[1] / "fixtures" / "own_family_v1.nc")
    assert lt.model_of(idata).family is odds
