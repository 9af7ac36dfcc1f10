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
    distribution = stats.weibull_min(shape, shift, scale)
    loglik = sum(distribution.logpdf(life) for life in lives) + 3 * distribution.logsf(2000)
    lowest = distribution.ppf(0.05)[loglik > fit.loglik - HALF_CHI_SQUARE].min()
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


ALL_FAILED_EARLY = (0, 168, 30, 150)
NONE_FAILED = (1000, np.inf, 30, 85)


@pytest.mark.parametrize("others", [[ALL_FAILED_EARLY], [ALL_FAILED_EARLY, NONE_FAILED]])
@pytest.mark.parametrize("life", ["C(celsius)", "arrhenius(celsius)"])
@pytest.mark.parametrize("seed", [0, 3, 7, 9])
def test_levels_that_are_fitted_perfectly_leave_the_others_fit_and_limits_alone(seed, life, others):
    rng = np.random.default_rng(seed)
    looks = np.array([0, 168, 500, 1000, np.inf])
    counts = np.histogram(900 * rng.weibull(rng.uniform(1, 3), 30), looks)[0]
    rows = [(*row, 125) for row in zip(looks, looks[1:], counts, strict=False) if row[2]]
    lower, upper, count, celsius = map(list, zip(*rows, *others, strict=True))
    data = lt.LifeData.intervals(lower, upper, count, covariates={"celsius": celsius})
    fit = lt.mle(lt.Model(lt.Weibull, data, life=life, use={"celsius": 125}))

    shape, scale = np.meshgrid(np.geomspace(0.5, 7, 900), np.geomspace(500, 2500, 900))
    distribution = stats.weibull_min(shape, scale=scale)
    with np.errstate(divide="ignore"):
        loglik = sum(
            units * np.log(distribution.sf(low) - distribution.sf(high))
            for low, high, units, _ in rows
        )
    inside = loglik > loglik.max() - HALF_CHI_SQUARE
    assert fit.params["shape"] == pytest.approx(shape.flat[loglik.argmax()], rel=0.01)
    limits = fit.interval(quantities=[lt.Quantile(0.1)])
    for name, values in (("shape", shape[inside]), ("B10", distribution.ppf(0.1)[inside])):
        assert limits.loc[name].to_numpy() == pytest.approx([values.min(), values.max()], rel=0.01)


@pytest.mark.parametrize("use", [10, 25])
def test_failures_in_the_last_step_alone_still_bound_the_shape(use):
    lives = [412, 421, 433, 440, 452, 458, 466, 475, 481, 490, 497, 505, 512, 520, 528, 534, 541]
    data = lt.LifeData.right_censored([*lives, 547, 550], [1] * 18 + [0], [1] * 18 + [12])
    profile = lt.StressProfile([0, 200, 400], volts=[15, 20, 25])
    model = lt.Model(lt.Weibull, data, stress=profile, life="log(volts)", use={"volts": use})
    limits = lt.mle(model).interval(quantities=[lt.Quantile(0.1)])
    # From a search of the likelihood region in NumPy.
    assert limits.loc["shape"].to_numpy() == pytest.approx([1.022, 5.93], rel=0.002)
    assert limits.lower["B10"] == pytest.approx({10: 1413, 25: 18.3}[use], rel=0.005)


def test_a_mixtures_limit_takes_in_every_lobe_of_its_region():
    late = np.round(900 * stats.weibull_min.ppf((np.arange(20) + 0.5) / 35, 4))
    times = [12, 25, 31, 48, 66, *late, 880]
    data = lt.LifeData.right_censored(times, [1] * 25 + [0], [1] * 25 + [15])
    fit = lt.mle(lt.Model(lt.mixture(lt.Weibull, lt.Weibull), data))
    # The higher of two local maxima that SciPy's SLSQP finds.
    assert limits_of(fit, "profile", lt.Hazard(150))[1] == pytest.approx(2.879e-4, rel=0.005)


def test_a_shape_of_its_own_at_a_level_without_failures_is_warned_of():
    times = [150, 260, 330, 480, 700, 1000, 1000]
    designs = {"design": ["A"] * 6 + ["B"]}
    data = lt.LifeData.right_censored(
        times, [1] * 5 + [0, 0], [1] * 5 + [3, 10], covariates=designs
    )
    model = lt.Model(lt.Weibull, data, life="design", varying={"shape": "design"})
    with pytest.warns(lt.LifetestWarning, match="say nothing of the shape"):
        survival = lt.bound(model, lt.Survival(1000, at={"design": "B"}), 0.95)
    assert survival == pytest.approx(0.05 ** (1 / 10), rel=1e-3)
