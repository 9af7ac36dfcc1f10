"""The exact posterior, and samplers against it."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import PAPER_FAMILIES, REFERENCE, VALUES, model_for
from scipy import special, stats

import lifetest as lt

FLUID = lt.datasets.load("insulating_fluid")
MODEL = lt.Model(lt.Weibull, FLUID, {"shape": lt.Gamma(2, 1), "scale": lt.Gamma(2, 0.2)})
pytestmark = pytest.mark.filterwarnings("ignore:The prior .* dominates")


@pytest.mark.parametrize("method", ["quadrature", "collapsed"])
@pytest.mark.parametrize("entry", REFERENCE["posteriors"], ids=lambda entry: entry["family"])
def test_the_reference_posteriors(entry, method):
    idata = lt.sample(model_for(entry), method, 5000, seed=1)
    for name, exact in entry["summary"].items():
        draws = idata.posterior[name].values
        assert az.ess(draws) > (18_000 if method == "quadrature" else 5000)
        for key, share in (("q025", 0.025), ("median", 0.5), ("q975", 0.975)):
            error = az.mcse(draws, method="quantile", prob=share)
            assert abs(np.quantile(draws, share) - exact[key]) < 4 * error + 0.01 * exact[key]


def test_evidence_in_closed_form_and_from_a_separate_calculation():
    assert lt.evidence(MODEL).log_evidence == pytest.approx(-27.8722741, abs=1e-3)
    total, model = (
        FLUID.times @ (1 + FLUID.withdrawn),
        lt.Model(lt.ModifiedWeibull, FLUID, lt.Gamma(3, 2), fixed={"beta": 1, "lam": 0}),
    )
    exact = 3 * np.log(2) - special.gammaln(3) + special.gammaln(11) - 11 * np.log(2 + total)
    assert abs(lt.evidence(model).log_evidence - exact) < max(lt.evidence(model).error, 1e-6)
    table = lt.rank_models(FLUID, [MODEL, lt.LogNormal], evidence=True)
    assert (
        table.log_evidence["Weibull"] == pytest.approx(-27.872, abs=1e-3)
        and "priors" in table.attrs["notes"][0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER_FAMILIES)
def test_evidence_agrees_with_smc(name):
    model = lt.Model(getattr(lt, name), lt.datasets.load("carbon_fibres_scheme3"), lt.Gamma(1, 1))
    trace = pm.sample_smc(
        5000, model=model.pymc, chains=1, cores=1, random_seed=1, progressbar=False
    )
    steps = np.hstack(list(trace.sample_stats["log_marginal_likelihood"].values.ravel()))
    assert lt.evidence(model).log_evidence == pytest.approx(
        np.nansum(steps.astype(float)), abs=0.25
    )


@pytest.mark.slow
def test_a_second_mode_is_found():
    def logp(x):
        return pt.logaddexp(*(pm.logp(pm.LogNormal.dist(own, 0.01), x) for own in (1.5, 2.9)))

    def random(rng, size):
        return rng.lognormal(rng.choice([1.5, 2.9], size), 0.01)

    prior = pm.CustomDist.dist(logp=logp, random=random)
    grid = np.linspace(1.3, 3.1, 20_001)
    density = np.exp(-8 * grid - FLUID.times @ (1 + FLUID.withdrawn) * np.exp(-grid))
    density *= stats.norm.pdf(grid, 1.5, 0.01) + stats.norm.pdf(grid, 2.9, 0.01)
    draws = lt.sample(lt.Model(lt.Exponential, FLUID, prior), "quadrature", seed=1).posterior[
        "scale"
    ]
    assert float((np.log(draws) > 2.2).mean()) == pytest.approx(
        density[grid > 2.2].sum() / density.sum(), abs=0.03
    )


def test_what_cannot_be_integrated_is_refused():
    improper = lt.Model(lt.ModifiedWeibull, FLUID, lt.Jeffreys())
    with pytest.raises(lt.NoEstimateError, match="is improper"):
        lt.sample(improper, "quadrature")
    with pytest.raises(lt.NoEstimateError, match="no evidence"):
        lt.evidence(lt.Model(lt.Weibull, FLUID, lt.Jeffreys()))
    with pytest.raises(lt.InputError, match="up to 4 free parameters, and this model has 5"):
        lt.evidence(lt.Model(lt.shifted(lt.ModifiedWeibull), FLUID, stress=lt.StepStress(2)))


@pytest.mark.parametrize("in_logs", [False, True])
def test_the_target_is_the_posterior_with_its_jacobian(in_logs):
    target = MODEL.target.in_logs() if in_logs else MODEL.target
    points, steps = target.start + np.random.default_rng(1).normal(0, 0.3, (5, 2)), 1e-6 * np.eye(2)

    def exact(x):
        distribution = stats.weibull_min((own := target.params(x))["shape"], scale=own["scale"])
        moved = [[target.params(x + h)[n] - target.params(x - h)[n] for h in steps] for n in own]
        prior = stats.gamma.logpdf(own["shape"], 2) + stats.gamma.logpdf(own["scale"], 2, scale=5)
        return (
            prior
            + distribution.logpdf(FLUID.times).sum()
            + FLUID.withdrawn @ distribution.logsf(FLUID.times)
            + np.linalg.slogdet(moved)[1]
        )

    values, gradients = target.value_and_gradient(points)
    assert np.ptp(values - [*map(exact, points)]) < 1e-7 and target.log_density(
        points[0]
    ) == pytest.approx(values[0])
    differences = [
        (target.log_density(points + h) - target.log_density(points - h)) / 2e-6 for h in steps
    ]
    assert_allclose(gradients.T, differences, atol=1e-6)


def resampler(tilt):
    """Independent draws, so with a perfect R-hat, from the density to a power."""

    def sampler(target, draws, chains, rng):
        grid = target.start + rng.uniform(-2.5, 2.5, (400_000, target.dim))
        weights = np.exp(tilt * target.log_density(grid))
        return rng.choice(grid, (chains, draws), p=weights / weights.sum())

    return sampler


def test_a_slightly_biased_sampler_is_named_though_its_r_hat_is_perfect():
    table = lt.compare_samplers(
        MODEL,
        {"tempered": resampler(0.9), "sound": resampler(1), "nuts": "nuts"},
        seed=1,
        repeats=5,
    )
    assert table.verdict.tolist() == ["wrong", "right", "right"] and table.r_hat["tempered"] < 1.003
    assert (
        table.attrs["verdict"].startswith("tempered is wrong")
        and "nuts" not in table.attrs["verdict"]
    )
    assert table.density_calls["sound"] == 400_000 and table.gradient_calls["nuts"] > 10_000
    assert (
        0.25 < table.ess_implied["sound"] / 4000 < 4
        and 0.5 < table.distance["sound"] * np.sqrt(4000) < 1.6
    )
    assert len(lt.plots.samplers(table).lines) == 3


def test_the_cross_check_names_the_sampler_that_is_wrong():
    spoilt = lt.sample(MODEL, seed=1)
    spoilt["posterior"]["shape"] = spoilt["posterior"]["shape"] * 1.06
    check = lt.cross_check(MODEL, [spoilt, "metropolis"], seed=1)
    assert (
        check.verdict == "disagree"
        and "nuts is wrong" in check.message
        and "Matching the exact posterior: metropolis" in check.message
    )
    assert check.table.exact["shape", "mean"] == pytest.approx(0.998167, rel=0.005)


def test_gibbs_lengthens_its_own_run_unless_told_how():
    model = lt.Model(lt.ModifiedWeibull, lt.datasets.load("fibres_10mm_shifted"), lt.Gamma(1, 1))
    idata = lt.sample(model, "gibbs", seed=1)
    assert idata.attrs["thin"] > 10 and "to converge" in idata.attrs["note"]
    with pytest.warns(lt.LifetestWarning, match="effective sample size"):
        assert lt.sample(model, "gibbs", seed=1, thin=1).attrs["thin"] == 1


def test_gibbs_gives_up_early_where_its_budget_cannot_be_enough(monkeypatch):
    monkeypatch.setattr("lifetest.samplers.run._WORK_LIMIT", 2e7)  # Room for thin = 33.
    model = lt.Model(lt.WeibullExponential, lt.datasets.load("weibull_exponential_example"))
    with pytest.warns(lt.LifetestWarning, match="effective sample size"):
        idata = lt.sample(model, "gibbs", seed=1)
    assert idata.attrs["thin"] == 10 and "cannot converge" in idata.attrs["note"]


@pytest.mark.parametrize("name", PAPER_FAMILIES)
def test_the_collapsed_sampler_passes_calibration(name):
    priors = {own: lt.Gamma(4, 4 / value) for own, value in VALUES[name].items()}
    assert lt.calibrate(
        getattr(lt, name), lt.Progressive("1*10"), priors, "collapsed", replications=300, seed=1
    ).passed


def test_a_users_sampler_runs_on_the_suite():
    table = lt.sampler_suite([resampler(1)], ["round"], seed=1, repeats=1, draws=200)
    assert table.verdict["round", "sampler"] == "right"
