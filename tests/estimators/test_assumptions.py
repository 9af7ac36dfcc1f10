"""Plans, starts and shared coefficients that do not suit the data."""

import warnings

import numpy as np
import pytest
from scipy import stats

import lifetest as lt
from lifetest.estimators.shared_effects import shared_effects


def test_each_level_must_match_its_plan():
    truth = {"shape": 2, "scale": 1000, "log(v)": -1}
    right = lt.Levels(lt.Progressive("0*11,8"), v=[10, 20])
    data = lt.simulate(lt.Weibull, truth, right, life="log(v)", use={"v": 10}, seed=1)
    assert data.with_plan(right).plan == right
    wrong = lt.Levels([lt.Progressive("0*11,8"), lt.Progressive("0,0,17")], v=[10, 20])
    with pytest.raises(lt.InputError, match="At v = 20"):
        data.with_plan(wrong)


@pytest.mark.parametrize(("slopes", "differ"), [((-2, -0.3), True), ((-1, -1), False)])
def test_causes_that_respond_unlike_to_stress_are_named(slopes, differ):
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 120).astype(float)
    lives = np.array([np.exp(slope * x) * rng.weibull(2, 120) for slope in slopes])
    modes = np.array(["a", "b"])[lives.argmin(axis=0)]
    data = lt.LifeData.right_censored(
        lives.min(axis=0), np.ones(120), mode=modes, covariates={"x": x}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lt.mle(lt.Model(lt.competing(a=lt.Weibull, b=lt.Weibull), data, life="x"))
    assert any("same response to stress" in str(one.message) for one in caught) == differ


def test_the_test_of_shared_effects_keeps_fixed_values():
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 120)
    lives = np.array([np.exp(slope * x) * rng.exponential(size=120) for slope in (-1.5, 0)])
    times = lives.min(axis=0)
    cause = lives.argmin(axis=0)
    modes = np.array(["a", "b"])[cause]
    data = lt.LifeData.right_censored(times, np.ones(120), mode=modes, covariates={"x": x})
    family = lt.competing(a=lt.Weibull, b=lt.Weibull)
    model = lt.Model(family, data, fixed={"shape[a]": 1, "shape[b]": 1}, life="x")
    [finding] = shared_effects(model)
    # With exponential causes, this is the G test of cause against level.
    counts = stats.contingency.crosstab(cause, x).count
    expected = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood").pvalue
    assert finding.data["p_value"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
@pytest.mark.parametrize("seed", [0, 3, 6])
def test_gibbs_starts_near_the_data_where_an_improper_posterior_diverges(seed):
    truth = {"alpha": 2, "beta": 1, "lam": 1, "mu": 1.2}
    stress = lt.StepStress(0.4)
    plan = lt.Progressive("0*14,15")
    data = lt.simulate(lt.WeibullExtension, truth, plan, stress=stress, seed=seed)
    model = lt.Model(lt.WeibullExtension, data, lt.Jeffreys(), stress=stress)
    assert lt.mle(model).status == "boundary"
    first = lt.sample(model, method="gibbs", tune=0, thin=1, draws=10, seed=1).posterior
    for name, value in truth.items():
        assert np.abs(np.log(first[name].values[:, 0] / value)).max() < 10
