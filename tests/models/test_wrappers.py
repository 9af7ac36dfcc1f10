"""The exponential, and shifted and defective laws, against SciPy."""

import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lifetest as lt

SHIFTED, DEFECTIVE = lt.shifted(lt.Weibull), lt.defective(lt.Weibull)
LATE = lt.LifeData(stats.weibull_min(2, 50, 30).rvs(80, random_state=1))
FEW_FAIL = lt.simulate(
    DEFECTIVE, {"shape": 1.4, "scale": 10, "fraction": 0.05}, lt.TypeI(1000, 60), seed=1
)


def test_the_exponential_is_total_time_over_failures():
    data = lt.datasets.load("insulating_fluid")
    fit, total = lt.mle(lt.Model(lt.Exponential, data)), data.times @ (1 + data.withdrawn)
    assert (fit.params["scale"], fit.se["scale"]) == pytest.approx((total / 8, total / 8**1.5))
    exact = 2 * total / stats.chi2.ppf([0.975, 0.025], 16)
    assert_allclose(fit.interval("calibrated").loc["scale"], exact, rtol=0.02)


def test_curves_and_pymc_distributions():
    times, distribution = np.array([1.0, 5.5, 7, 30]), stats.weibull_min(1.5, 5, 2)
    values = {"shape": 1.5, "scale": 2, "shift": 5}
    assert_allclose(SHIFTED.survival(times, **values), distribution.sf(times))
    assert_allclose(SHIFTED.quantile([0.1, 0.9], **values), distribution.ppf([0.1, 0.9]))
    assert_allclose(
        pm.logp(SHIFTED.dist(**values), times).eval(mode="FAST_COMPILE"), distribution.logpdf(times)
    )
    values, distribution = (
        {"shape": 1.5, "scale": 2, "fraction": 0.3},
        stats.weibull_min(1.5, scale=2),
    )
    assert_allclose(DEFECTIVE.survival(times, **values), 1 - 0.3 * distribution.cdf(times))
    assert_allclose(DEFECTIVE.density(times, **values), 0.3 * distribution.pdf(times))
    assert_allclose(DEFECTIVE.quantile([0.15, 0.31], **values), [distribution.median(), np.inf])
    draws = pm.draw(DEFECTIVE.dist(**values), 2000, random_seed=1, mode="FAST_COMPILE")
    assert np.isfinite(draws).mean() == pytest.approx(0.3, abs=0.04)
    with pytest.raises(lt.InputError, match="at most 1"):
        DEFECTIVE.survival(1, shape=1, scale=1, fraction=2)


def test_the_three_parameter_weibull_is_the_local_maximum():
    shape, shift, scale = stats.weibull_min.fit(LATE.times, 2, loc=50, scale=30)
    fit = lt.mle(lt.Model(SHIFTED, LATE))
    assert fit.params == pytest.approx({"shape": shape, "scale": scale, "shift": shift}, rel=1e-4)
    assert fit.summary(lt.Mean()).estimate["mean"] == pytest.approx(
        stats.weibull_min.mean(shape, shift, scale), 1e-5
    )
    assert pickle.loads(pickle.dumps(fit)).model.family is SHIFTED


def test_a_shift_may_have_no_local_maximum_or_lie_at_zero():
    steep = lt.LifeData(stats.weibull_min(0.6, 50, 30).rvs(30, random_state=1))
    with pytest.raises(lt.NoEstimateError, match="no local maximum"):
        lt.mle(lt.Model(SHIFTED, steep))
    early = lt.LifeData(stats.weibull_min(12, -40, 60).rvs(80, random_state=2))
    fit = lt.mle(lt.Model(SHIFTED, early))
    assert fit.limit.name == "Weibull" and fit.params["shift"] == 0
    end = fit.interval().upper["shift"]
    held = lt.mle(lt.Model(SHIFTED, early, fixed={"shift": end}))
    assert fit.loglik - held.loglik == pytest.approx(1.9207, abs=0.01)


def test_a_defective_fit_and_what_does_not_exist():
    def loss(x):
        distribution, share = stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1])), np.exp(x[2])
        times = FEW_FAIL.times
        return -FEW_FAIL.failures @ np.log(
            share * distribution.pdf(times)
        ) - FEW_FAIL.withdrawn @ np.log1p(-share * distribution.cdf(times))

    found = optimize.minimize(
        loss, [0, 2, -3], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11}
    )
    fit = lt.mle(lt.Model(DEFECTIVE, FEW_FAIL))
    assert_allclose([*fit.params.values()], np.exp(found.x), rtol=1e-5)
    assert fit.quantile(0.5) == lt.predict_life(fit, seed=1)["median"] == np.inf
    with pytest.warns(lt.LifetestWarning, match="mean does not exist"):
        assert fit.summary(lt.Mean()).estimate["mean"] == np.inf
    # The estimate never gets to this share, but the data cannot rule it out.
    ends = fit.interval(quantities=lt.Quantile(1.1 * fit.params["fraction"])).iloc[-1]
    assert 10 < ends.lower < 60 and ends.upper == np.inf
    with pytest.raises(lt.InputError, match="never end"):
        lt.simulate(DEFECTIVE, fit.params, lt.Progressive("0*50"), seed=1)


def test_a_users_hazard_that_levels_off_has_infinite_quantiles():
    family = lt.define_family("Cured", lambda t, a, b: -a * pt.expm1(-b * t))
    assert family.quantile(0.9, a=1, b=1) == np.inf


@pytest.mark.parametrize("family, data", [(SHIFTED, LATE), (DEFECTIVE, FEW_FAIL)])
@pytest.mark.slow
def test_posteriors_are_sound_and_can_be_stored(family, data, tmp_path):
    model = lt.Model(family, data)
    lt.save(idata := lt.sample(model, seed=1), tmp_path / "p.nc")
    assert lt.model_of(lt.load(tmp_path / "p.nc")).family is family
    assert lt.cross_check(model, [idata, "collapsed"], seed=1).verdict == "agree"
    fit = lt.mle(model)
    for name, error in fit.se.items():
        assert abs(idata.posterior[name].median() - fit.params[name]) < 1.2 * error


def test_the_evidence_of_a_defective_exponential_is_its_integral():
    data = lt.LifeData.right_censored([1, 2, 4, 30], [1, 1, 1, 0], [1, 1, 1, 9])
    model = lt.Model(lt.defective(lt.Exponential), data, {"scale": lt.Gamma(3, 1)})

    def joint(scale, root):
        share = root**2  # Under the default Beta(0.5, 1), the root is uniform.
        likelihood = (
            (share / scale) ** 3 * np.exp(-7 / scale) * (1 + share * np.expm1(-30 / scale)) ** 9
        )
        return likelihood * scale**2 * np.exp(-scale) / 2

    exact = np.log(integrate.dblquad(joint, 0, 1, 0, 60, epsabs=1e-12)[0])
    assert lt.evidence(model).log_evidence == pytest.approx(exact, abs=2e-3)
