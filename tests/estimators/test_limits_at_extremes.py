"""Limits of quantities that are tiny, barely vary, or rest on one unit or on none."""

import numpy as np
import pytest
from scipy import optimize, stats

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2


def limits_of(fit, method, quantity):
    return fit.interval(method, quantities=[quantity]).loc[quantity.name].to_numpy()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_limits_of_a_real_quantity_do_not_depend_on_its_size(unit):
    lives = unit * np.random.default_rng(1).exponential(size=30)
    fit = lt.mle(lt.Model(lt.Exponential, lt.LifeData(lives)))
    rate = lt.Quantity("rate", lambda scale: 1 / scale)

    def shortfall(ratio):
        return 30 * (ratio - 1 - np.log(ratio)) - HALF_CHI_SQUARE

    ratios = [optimize.brentq(shortfall, *bracket) for bracket in ((0.1, 1), (1, 10))]
    assert limits_of(fit, "profile", rate) * lives.mean() == pytest.approx(ratios, rel=1e-4)
    exact = stats.gamma.ppf(0.9, 30) / 30
    assert lt.bound(fit, rate, side="upper") * lives.mean() == pytest.approx(exact, rel=0.01)


def test_a_shifted_weibulls_limit_takes_in_the_branch_away_from_its_spike():
    lives = np.array(
        [778.9, 852.8, 853.8, 855.4, 920.2, 979, 1016.3, 1043.6, 1055.9, 1159.8, 1232.2, 1251.9]
        + [1287.2, 1298.8, 1395.9, 1398.6, 1400, 1501.3, 1620.4, 1621.9, 1727.6, 1809.6]
    )
    data = lt.LifeData.right_censored([*lives, 2000], [1] * 22 + [0], [1] * 22 + [3])
    fit = lt.mle(lt.Model(lt.shifted(lt.Weibull), data))
    grids = np.linspace(1, 2.2, 61), np.linspace(500, 778, 100), np.linspace(500, 1200, 100)
    shape, shift, scale = (values.ravel() for values in np.meshgrid(*grids))
    law = stats.weibull_min(shape, shift, scale)
    loglik = sum(law.logpdf(life) for life in lives) + 3 * law.logsf(2000)
    lowest = law.ppf(0.05)[loglik > fit.loglik - HALF_CHI_SQUARE].min()
    assert limits_of(fit, "profile", lt.Quantile(0.05))[0] == pytest.approx(lowest, rel=0.003)


def test_a_generalized_gammas_limit_takes_in_the_branch_away_from_its_pareto_limit():
    lives = [1035, 1114, 1118, 1119, 1197, 1404, 1405, 1493, 1754, 1768, 1778, 2058, 2061, 2590]
    data = lt.LifeData.right_censored([*lives, 3000], [1] * 14 + [0])
    fit = lt.mle(lt.Model(lt.GeneralizedGamma, data))
    # From a profile of scipy.stats.gengamma.
    assert limits_of(fit, "profile", lt.Quantile(0.01))[1] == pytest.approx(1059.1, abs=1)
    assert limits_of(fit, "profile", lt.Quantile(0.05))[1] == pytest.approx(1108.7, abs=2)


def test_a_group_of_one_is_not_a_large_sample():
    lives = np.r_[stats.expon.ppf((np.arange(500) + 0.5) / 500, scale=1000), 300]
    data = lt.LifeData.right_censored(lives, [1] * 501, covariates={"g": ["a"] * 500 + ["b"]})
    fit = lt.mle(lt.Model(lt.Exponential, data, life="g"))
    exact = np.log(300 / lives[:500].mean() / stats.f.ppf([0.975, 0.025], 2, 1000))
    assert fit.interval("calibrated").loc["g[b]"].to_numpy() == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize(
    "family, fixed", [(lt.Weibull, None), (lt.Weibull, {"shape": 2}), (lt.LogNormal, None)]
)
@pytest.mark.parametrize("level", [0.9, 0.95])
def test_a_level_without_failures_gets_the_bound_of_a_success_run(family, fixed, level):
    times = np.r_[310, 450, 520, 600, 660, 720, 790, 850, 910, 970, [1000] * 32]
    designs = ["old"] * 20 + ["new"] * 22
    data = lt.LifeData.right_censored(times, times < 1000, covariates={"g": designs})
    model = lt.Model(family, data, fixed=fixed, life="g")
    survival = lt.Survival(1000, at={"g": "new"})
    assert lt.bound(model, survival, level) == pytest.approx((1 - level) ** (1 / 22), rel=1e-4)
    assert lt.bound(model, survival, level, side="upper") == 1


def test_no_failures_put_no_upper_bound_on_life_when_few_units_can_fail():
    data = lt.LifeData.right_censored([1500], [0], [20])
    model = lt.Model(lt.defective(lt.Weibull), data, fixed={"shape": 2, "fraction": 0.05})
    assert lt.bound(model, lt.Survival(1000), side="upper") == 1
    assert lt.bound(model, "scale", side="upper") == np.inf
    assert lt.bound(model, lt.Survival(1000)) == pytest.approx(0.95)


@pytest.mark.parametrize("stress", [-3, 1, 5])
def test_a_quantile_past_a_plateau_agrees_with_survival_under_any_conditions(stress):
    rng = np.random.default_rng(2)
    tested = np.repeat([0.0, 1.0], 60)
    lives = np.where(rng.random(120) < 0.6, 100 * rng.weibull(2, 120) * np.exp(-tested), np.inf)
    data = lt.LifeData.right_censored(np.minimum(lives, 300), lives < 300, covariates={"x": tested})
    fit = lt.mle(lt.Model(lt.defective(lt.Weibull), data, life="x"))
    share = fit.params["fraction"] + 0.02
    earliest = limits_of(fit, "profile", lt.Quantile(share, at={"x": stress}))[0]
    lowest = limits_of(fit, "profile", lt.Survival(earliest, at={"x": stress}))[0]
    assert lowest == pytest.approx(1 - share, abs=2e-3)
