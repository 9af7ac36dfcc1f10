import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import REFERENCE, model_for, rescaled
from scipy import stats

import lifetest as lt
from lifetest.errors import collected_warnings
from lifetest.estimators.newton import FLAT, PEAK, OptimiserResult
from lifetest.models.families.family import FAMILIES

Burr = lt.define_family("Burr", lambda t, alpha, beta, lam: beta * pt.log1p(t**alpha / lam))
Gompertz = lt.define_family("Gompertz", lambda t, eta, rate: eta * pt.expm1(rate * t))
LAW, TRUTH = stats.gompertz(0.2, scale=4), {"eta": 0.2, "rate": 0.25}
DATA = lt.simulate(Gompertz, TRUTH, lt.Progressive("0*80, 10"), seed=1)


@pytest.mark.slow
def test_a_rebuilt_family_gives_the_reference_answers():
    entry = REFERENCE["interior_fits"][0]
    model = lt.Model(Burr, lt.datasets.load(entry["file"]), lt.Gamma(1, 2))
    fit = lt.mle(model)
    assert (fit.params, fit.se) == (pytest.approx(entry["params"]), pytest.approx(entry["se"]))
    with collected_warnings():
        assert lt.lindley(model).to_dict() == pytest.approx(entry["lindley"]["squared_error"])
    assert_allclose(fit.interval(), lt.mle(model_for(entry)).interval(), 1e-4)
    assert fit.summary([lt.CV()]).estimate["CV"] == pytest.approx(0.7323, abs=1e-4)
    built_in = lt.sample(model_for(entry, [1, 2]), seed=9)
    with collected_warnings():
        assert (
            lt.cross_check(model, [built_in, "nuts", "gibbs", "metropolis"], seed=1).verdict
            == "agree"
        )


@pytest.mark.parametrize("factor", [1, 1e7])
@pytest.mark.parametrize("file", REFERENCE["suprema"])
def test_a_runaway_fit_is_flagged_without_declared_limits(file, factor):
    expected, data = (
        REFERENCE["suprema"][file]["WeibullGamma"],
        rescaled(lt.datasets.load(file), factor),
    )
    fit = lt.mle(lt.Model(Burr, data))
    assert fit.status == expected["status"]
    assert fit.loglik + data.m * np.log(factor) == pytest.approx(expected["loglik"], abs=1e-4)
    if fit.status == "boundary":
        assert (fit.params["beta"], fit.params["lam"], fit.limit) == (np.inf, np.inf, None)
        assert fit.quantile(0.1) == pytest.approx(
            lt.mle(lt.Model(lt.Weibull, data)).quantile(0.1), 1e-4
        )


def test_a_ridge_across_the_axes_is_not_a_peak():
    ridge = -np.ones((2, 2)) - 1e-6 * np.eye(2)
    jets = np.array([[0, 0, 0, *hessian.ravel()] for hessian in (ridge, -np.eye(2))])
    runs = OptimiserResult(np.zeros((2, 2)), jets, np.zeros((2, 2)), np.full(2, PEAK))
    assert runs.without_plateaus().outcome.tolist() == [FLAT, PEAK]


def test_gompertz_matches_scipy():
    times = LAW.ppf([1e-12, 0.3, 0.999])
    assert_allclose(Gompertz.density(times, **TRUTH), LAW.pdf(times))
    assert_allclose(Gompertz.quantile(LAW.cdf(times), **TRUTH), times)
    distribution = Gompertz.dist(eta=np.full(3, 0.2), rate=0.25)
    assert_allclose(pm.logp(distribution, times).eval(mode="FAST_COMPILE"), LAW.logpdf(times))
    draws = pm.draw(Gompertz.dist(**TRUTH, size=500), random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, LAW.cdf).pvalue > 1e-3
    eta, _, scale = stats.gompertz.fit(
        stats.CensoredData(DATA.times, right=[DATA.times[-1]] * 10), floc=0
    )
    fit = lt.mle(lt.Model(Gompertz, DATA))
    assert fit.params == pytest.approx({"eta": eta, "rate": 1 / scale}, rel=2e-3)
    assert pickle.loads(pickle.dumps(fit)).model.family is Gompertz
    assert len(lt.plots.fitted(fit).lines) == 3


def test_units_and_conjugacy_are_found():
    assert (Gompertz.conjugate, Gompertz.time_powers(1, 1)) == ("eta", {"rate": -1})
    assert (Burr.conjugate, Burr.time_powers(2, 1, 1)) == ("beta", {"lam": 2})
    plain, scaled = (lt.tierney_kadane(lt.Model(Gompertz, rescaled(DATA, k))) for k in (1, 1e7))
    assert_allclose(scaled, plain * [1, 1e-7], 1e-6)


@pytest.mark.slow
def test_a_study_of_it_runs_in_other_processes():
    study = lt.Study(Gompertz, TRUTH, lt.Progressive("0*100"), intervals="log", replications=200)
    table = lt.run_study(study, workers=2).table
    pd.testing.assert_frame_equal(table, lt.run_study(replace(study), workers=1).table)
    assert (table.coverage.dropna() > 0.89).all()


def test_a_saved_posterior_needs_the_family_defined_again(tmp_path, monkeypatch):
    lt.save(lt.sample(lt.Model(Gompertz, DATA), "metropolis", seed=1), tmp_path / "p.nc")
    monkeypatch.delitem(FAMILIES, Gompertz.key)
    with pytest.raises(lt.InputError, match="'Gompertz'.*define_family"):
        lt.load(tmp_path / "p.nc")
    again = lt.define_family("Gompertz", lambda t, eta, rate: eta * pt.expm1(rate * t))
    assert lt.model_of(lt.load(tmp_path / "p.nc")).family is again


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda t, rate: pt.exp(-rate * t), "not a cumulative hazard"),
        (lambda t, rate: pt.exp(rate * t), "must be 0 at the start"),
        (lambda t, mu: mu * t, "'mu' has another use"),
        (lambda t: t, "1 to 5 parameters"),
        (lambda t, rate: t if t > rate else rate, "pt.switch"),
    ],
)
def test_a_wrong_definition_is_explained(function, message):
    with pytest.raises(lt.InputError, match=message):
        lt.define_family("Wrong", function)
