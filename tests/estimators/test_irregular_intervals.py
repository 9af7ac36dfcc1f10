"""Intervals where large-sample theory fails, against exact pivots."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import lifetest as lt
from lifetest.cli.main import main
from lifetest.estimators.constrained import maximise_at_value
from lifetest.estimators.fit import intervals_of, suprema_of
from lifetest.models.model import targets_for

SHIFTED = np.sort(100 + 50 * np.random.default_rng(0).exponential(size=20))
MODELS = [(lt.shifted(lt.Exponential), None), (lt.shifted(lt.Weibull), {"shape": 1})]


def pivot_limits(values, share, chances):
    """Limits of a two-parameter exponential's quantile that miss below with these chances."""
    rng = np.random.default_rng(1)
    count = len(values)
    first = rng.exponential(1 / count, 400_000)
    spread = rng.gamma(count - 1, 1 / count, 400_000)
    pivots = (first + np.log1p(-share)) / spread
    return (
        values.min() - np.quantile(pivots, 1 - np.array(chances)) * (values - values.min()).mean()
    )


def assert_near(interval, expected):
    # Some 2,000 simulated tests place a limit to within a few percent of the width.
    np.testing.assert_allclose(interval, expected, atol=0.05 * np.ptp(expected))


@pytest.mark.parametrize(("family", "fixed"), MODELS)
def test_a_shifted_exponential_has_its_profile_and_exact_intervals(family, fixed):
    fit = lt.mle(lt.Model(family, lt.LifeData(SHIFTED), fixed=fixed))
    assert "does not exist" not in fit.message

    def drop(b10):
        least = max((b10 - SHIFTED[0]) / -np.log(0.9), 1e-9)

        def minus_loglik(scale):
            return 20 * np.log(scale) + (SHIFTED - b10 - scale * np.log(0.9)).sum() / scale

        best = minus_loglik(max(least, SHIFTED.mean() - b10))
        return best - 20 * np.log(SHIFTED.mean() - SHIFTED[0]) - 20 - 1.92073

    profile = [optimize.brentq(drop, *span) for span in ((90, 107), (107.2, 120))]
    b10 = [lt.Quantile(0.1)]
    assert fit.interval("profile", quantities=b10).loc["B10"].tolist() == pytest.approx(
        profile, abs=0.01
    )
    calibrated = fit.interval("calibrated", quantities=b10)
    assert_near(calibrated.loc["B10"], pivot_limits(SHIFTED, 0.1, [0.025, 0.975]))
    assert_near(calibrated.loc["shift"], [*pivot_limits(SHIFTED, 0, [0.05]), SHIFTED[0]])


@pytest.mark.filterwarnings("ignore:.*leaves out its MLE")
@pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.slow)])
def test_a_pareto_has_its_exact_intervals_at_any_size(count):
    pareto = lt.define_family(
        "Pareto", survival=lambda t, k, a: (k / t) ** a, support=("k", np.inf)
    )
    logs = np.sort(np.log(5 * (1 + np.random.default_rng(0).pareto(5, count))))
    fit = lt.mle(lt.Model(pareto, lt.LifeData(np.exp(logs))))
    limits = np.log(fit.interval("calibrated", quantities=[lt.Quantile(0.01)]))
    assert_near(limits.loc["B1"], pivot_limits(logs, 0.01, [0.025, 0.975]))
    assert_near(limits.loc["k"], [*pivot_limits(logs, 0, [0.05]), logs[0]])


def test_a_small_group_is_calibrated_beside_a_large_one():
    lives = 100 * np.random.default_rng(1).weibull(2, 803)
    groups = np.repeat(["a", "b"], [800, 3])
    data = lt.LifeData.right_censored(lives, np.ones(803), covariates={"g": groups})
    fit = lt.mle(lt.Model(lt.Weibull, data, life="g", varying={"shape": "g"}))
    alone = lt.mle(lt.Model(lt.Weibull, lt.LifeData(np.sort(lives[800:]))))
    for side in ("lower", "upper"):
        limit = lt.bound(fit, lt.Quantile(0.1, at={"g": "b"}), 0.975, side)
        assert limit == pytest.approx(lt.bound(alone, lt.Quantile(0.1), 0.975, side), rel=0.08)


def test_a_common_shape_does_not_make_a_small_group_large():
    lives = 100 * np.random.default_rng(1).weibull(2, 3003)
    groups = np.repeat(["a", "b"], [3000, 3])
    data = lt.LifeData.right_censored(lives, np.ones(3003), covariates={"g": groups})
    fit = lt.mle(lt.Model(lt.Weibull, data, life="g"))
    # The shape is all but known, so the three lives' total hazard has a gamma distribution.
    shape = fit.params["shape"]
    total = (lives[3000:] ** shape).sum()
    exact = (-np.log(0.99) * total / stats.gamma(3).ppf(0.025)) ** (1 / shape)
    upper = lt.bound(fit, lt.Quantile(0.01, at={"g": "b"}), 0.975, "upper")
    assert upper == pytest.approx(exact, rel=0.03)


def test_a_limit_goes_out_to_where_a_test_rarely_has_an_estimate():
    data = lt.datasets.load("step_stress_example")
    fit = lt.mle(lt.Model(lt.Weibull, data, stress=lt.StepStress(0.3)))
    upper = lt.bound(fit, lt.Quantile(0.1), 0.975, "upper")
    # One unit failed before the step, which is unremarkable at the plain profile's limit of 1.63.
    shape = fit.params["shape"]
    assert -np.expm1(data.n * np.log(0.9) * (0.3 / upper) ** shape) < 0.025
    assert upper > 5


def test_a_result_says_which_intervals_a_large_sample_leaves_uncalibrated(tmp_path, capsys):
    lives = 100 * np.random.default_rng(1).weibull(2, 903)
    fit = lt.mle(lt.Model(lt.Weibull, lt.LifeData(lives)))
    assert "large sample: calibration skipped" in str(fit.interval("calibrated"))
    assert "skipped" not in str(fit.interval("profile"))
    assert "skipped" not in str(
        lt.mle(lt.Model(lt.Weibull, lt.LifeData(lives[:50]))).interval("calibrated")
    )

    groups = {"g": ["a"] * 900 + ["b"] * 3}
    data = lt.LifeData.right_censored(lives, [1] * 903, covariates=groups)
    heading = lt.mle(lt.Model(lt.Weibull, data, life="g")).interval("calibrated").columns.name
    assert heading.endswith("calibration skipped for shape, scale")

    path = tmp_path / "lives.csv"
    np.savetxt(path, lives, header="time", comments="")
    main(["fit", str(path), "--method", "mle"])
    assert "calibration skipped" in " ".join(capsys.readouterr().out.split())
    main(["fit", str(path), "--method", "mle", "--json"])
    assert "B10" in json.loads(capsys.readouterr().out)["mle"]["calibration_skipped"]


def test_a_typed_in_threshold_short_of_the_first_failure_has_both_tails():
    lives = np.sort(5 + np.random.default_rng(1).weibull(3, 100))
    family = lt.define_family(
        "Threshold",
        cumulative_hazard=lambda t, g, s, b: ((t - g) / s) ** b,
        support=("g", np.inf),
    )
    fit = lt.mle(lt.Model(family, lt.LifeData(lives)))
    upper = intervals_of(fit, targets_for(fit.model, None)[:1], "calibrated", 0.95).upper["g"]

    def signed_root(threshold):
        shape, _, scale = stats.weibull_min.fit(lives, floc=threshold)
        return np.sqrt(
            2 * (fit.loglik - stats.weibull_min.logpdf(lives, shape, threshold, scale).sum())
        )

    shifted = lt.mle(lt.Model(lt.shifted(lt.Weibull), fit.model.data))
    shift = targets_for(shifted.model, None)[-1:]
    expected = intervals_of(shifted, shift, "calibrated", 0.95).upper["shift"]
    # Each cut-off has a Monte Carlo error of about 0.05.
    assert signed_root(upper) == pytest.approx(signed_root(expected), abs=0.2)
    assert signed_root(upper) > 1.25


def test_inspections_that_few_survive_are_no_large_sample():
    def heading(survivors):
        lower = [0, 10, 0, 20]
        upper = [10, np.inf, 20, np.inf]
        counts = [300, survivors, 300, survivors // 2]
        data = lt.LifeData.intervals(lower, upper, counts)
        return lt.mle(lt.Model(lt.Exponential, data)).interval("calibrated").columns.name

    assert heading(4) is None
    assert "skipped" in heading(200)


UNIFORM = lt.define_family("Uniform", cdf=lambda t, b: t / b, support=(0, "b"))
EXCESSES = np.array([1, 2, 4, 5, 7, 9, 12, 15, 21, 34.0])


@pytest.mark.filterwarnings("ignore:.*too few for the plain")
def test_survival_outside_the_fitted_support_has_an_interval():
    fit = lt.mle(lt.Model(lt.shifted(lt.Exponential), lt.LifeData(100 + EXCESSES)))
    lower, upper = fit.interval(quantities=[lt.Survival(100)]).loc["S(100)"]

    def fall(log_survival):
        # With the shift at 100 + scale × log S, the best scale is the mean excess over 100.
        return 10 * np.log(EXCESSES.mean() / (EXCESSES - 1).mean()) - 10 * log_survival

    assert upper == 1
    assert 2 * fall(np.log(lower)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.005)

    # The largest of three uniform lives is b times a Beta(3, 1).
    uniform = lt.Model(UNIFORM, lt.LifeData([2, 5, 8]))
    exact = 1 - 9 / (8 / 0.1 ** (1 / 3))
    assert lt.bound(uniform, lt.Survival(9), 0.9, "upper") == pytest.approx(exact, abs=0.03)

    with pytest.warns(lt.LifetestWarning, match="outside the fitted support"):
        fit.interval(quantities=[lt.Hazard(100)])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_mean_of_a_bounded_support_has_its_interval_in_any_unit(unit):
    fit = lt.mle(lt.Model(UNIFORM, lt.LifeData(np.arange(1, 31) * unit)))
    limits = fit.interval(quantities=[lt.Mean()]).loc["mean"] / unit
    assert [*limits] == pytest.approx([15, 15 * np.exp(stats.chi2.ppf(0.95, 1) / 60)], rel=1e-4)


def test_a_censored_uniform_has_its_exact_interval():
    data = lt.LifeData([0.03, 0.08, 0.12, 0.2, 0.27, 0.32], lt.Progressive("0*5,14"))
    limits = lt.mle(lt.Model(UNIFORM, data)).interval("calibrated").loc["b"]
    # The chances beyond the limits have a Monte Carlo error of 0.003.
    assert stats.beta(6, 15).cdf(0.32 / limits) == pytest.approx([0.975, 0.025], abs=0.01)


def test_a_rare_cause_is_not_taken_for_a_large_sample():
    lives = np.random.default_rng(1).exponential(100, 100)
    data = lt.LifeData.right_censored(lives, [1] * 100, mode=["A"] * 98 + ["B"] * 2)
    fit = lt.mle(lt.Model(lt.competing(A=lt.Exponential, B=lt.Exponential), data))
    count = stats.poisson(lives.sum() / fit.interval("calibrated").upper["scale[B]"])
    mid_p_value = count.sf(2) + count.pmf(2) / 2
    assert mid_p_value == pytest.approx(0.025, abs=0.012)


def test_a_constrained_fit_that_meets_the_spike_does_not_widen_a_limit():
    lives = np.round(100 + 30 * np.random.default_rng(2).weibull(1.7, 30), 1)
    fit = lt.mle(lt.Model(lt.shifted(lt.Weibull), lt.LifeData(lives)))
    scale = targets_for(fit.model, None)[1:2]
    lower = intervals_of(fit, scale, "calibrated", 0.95).lower["scale"]
    # A Weibull's scale is at least 0.9 of its mean excess over the shift.
    assert 0.7 * (lives - lives.min()).mean() < lower < fit.params["scale"]


def test_times_that_nearly_agree_are_warned_of():
    fit = lt.mle(lt.Model(lt.shifted(lt.Exponential), lt.LifeData(1e7 + EXCESSES)))
    with pytest.warns(lt.LifetestWarning, match="later origin"):
        fit.interval()


@pytest.mark.parametrize("index", [1.001, 1.02, 2.01])
def test_a_typed_in_power_tail_has_its_mean_until_there_is_none(index):
    lomax = lt.define_family("Lomax", survival=lambda t, a, s: (1 + t / s) ** -a)
    fit = lt.mle(lt.Model(lomax, lt.LifeData(EXCESSES), fixed={"a": index}))
    scale, mean, left = fit.summary([lt.Mean(), lt.Mean(age=3)]).estimate
    assert [mean, left] == pytest.approx(np.array([scale, scale + 3]) / (index - 1), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*too few for the plain")
def test_survival_past_a_fitted_endpoint_has_a_profile_interval():
    fit = lt.mle(lt.Model(UNIFORM, lt.LifeData([1.2, 2.9, 4.4, 6.1, 7.3, 9.0])))
    highest = 9 * np.exp(stats.chi2.ppf(0.95, 1) / 12)
    upper = fit.interval(quantities=[lt.Survival(9.5), lt.Survival(12)]).upper
    assert [*upper[1:]] == pytest.approx([1 - 9.5 / highest, 1 - 12 / highest], rel=1e-3)


def test_a_mean_that_is_infinite_at_the_mle_has_a_lower_limit():
    lives = stats.fisk.ppf((np.arange(20) + 0.5) / 20, 0.9, scale=10)
    fit = lt.mle(lt.Model(lt.LogLogistic, lt.LifeData(lives)))

    def signed_root(mean):
        def minus_loglik(shape):
            return -stats.fisk.logpdf(lives, shape, scale=mean / stats.fisk.mean(shape)).sum()

        best = optimize.minimize_scalar(minus_loglik, bounds=(1.0001, 5))
        return np.sqrt(2 * (fit.loglik + best.fun))

    lower, upper = fit.interval(quantities=[lt.Mean()]).loc["mean"]
    assert upper == np.inf
    assert signed_root(lower) == pytest.approx(1.96, abs=0.002)
    # With 20 failures, calibration moves the cut-off by a few tenths at most.
    assert signed_root(lt.bound(fit, lt.Mean(), 0.975)) == pytest.approx(1.96, abs=0.4)


def test_a_small_regression_predicts_with_students_t():
    lives = np.array([410, 250, 170, 95, 61, 30])
    volts = np.array([1.0, 1, 2, 2, 3, 3])
    data = lt.LifeData.right_censored(lives, [1] * 6, covariates={"v": volts})
    fit = lt.mle(lt.Model(lt.LogNormal, data, life="v", use={"v": 2}))
    residuals = np.log(lives) - np.polyval(np.polyfit(volts, np.log(lives), 1), volts)
    exact = stats.t(4, np.log(lives).mean(), np.sqrt(residuals @ residuals / 4 * (1 + 1 / 6)))
    limits = lt.predict_life(fit, seed=1)[["lower", "upper"]]
    # The Monte Carlo error of 2,000 replicates is about 0.0015.
    assert exact.cdf(np.log(limits)) == pytest.approx([0.025, 0.975], abs=0.005)


@pytest.mark.parametrize(("failed", "units"), [(1, 50), (2, 50), (1, 10)])
def test_a_bound_from_pass_or_fail_data_is_near_clopper_and_pearsons(failed, units):
    data = lt.LifeData.intervals([0, 10], [10, np.inf], [failed, units - failed])
    bound = lt.bound(lt.Model(lt.Weibull, data, fixed={"shape": 2}), lt.Survival(10), 0.9)
    assert 0.08 < stats.binom.cdf(failed, units, 1 - bound) <= 0.1


def test_a_shift_or_a_fraction_can_be_the_only_free_parameter():
    shifted = lt.Model(lt.shifted(lt.Exponential), lt.LifeData(100 + EXCESSES), fixed={"scale": 30})
    assert lt.mle(shifted).params["shift"] == pytest.approx(101)
    assert lt.bound(shifted, "shift", 0.9) == pytest.approx(101 + 3 * np.log(0.1), abs=0.6)
    for survivors, expected in [(30, 0.25), (0, 1.0)]:
        data = lt.LifeData.right_censored([*EXCESSES, 1e4], [1] * 10 + [0], [1] * 10 + [survivors])
        fit = lt.mle(lt.Model(lt.defective(lt.Exponential), data, fixed={"scale": 10}))
        assert fit.params["fraction"] == pytest.approx(expected, rel=1e-5)


def test_a_quantile_beyond_the_fitted_fraction_has_its_profile_limit():
    lives = np.round(stats.weibull_min.ppf((np.arange(15) + 0.5) / 15, 2, scale=10), 2)
    data = lt.LifeData.right_censored([*lives, 40], [1] * 15 + [0], [1] * 15 + [35])
    fit = lt.mle(lt.Model(lt.defective(lt.Weibull), data))
    time = fit.interval(quantities=[lt.Quantile(0.42)]).lower["B42"]

    def minus_loglik(log_params):
        base = stats.weibull_min(np.exp(log_params[0]), scale=np.exp(log_params[1]))
        fraction = 0.42 / base.cdf(time)
        return -np.log(fraction * base.pdf(lives)).sum() - 35 * np.log1p(-fraction * base.cdf(40))

    best = optimize.minimize(minus_loglik, np.log([2, 10]), method="Nelder-Mead")
    assert fit.loglik + best.fun == pytest.approx(1.9207, abs=0.003)


@pytest.mark.filterwarnings("ignore:.*too few for the plain")
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_generalized_gamma_at_a_limit_profiles_its_scale_inside_the_family(unit):
    lives = np.array([2.1, 4.4, 5.6, 6.9, 7.7, 8.3, 8.9, 9.4, 9.7, 10.0]) * unit
    fit = lt.mle(lt.Model(lt.GeneralizedGamma, lt.LifeData(lives)))
    scale = fit.interval().lower["scale"]

    def minus_loglik(log_params):
        shape, q = np.exp(log_params)
        stacy = stats.gengamma(q**-2, q / shape, scale=scale * q ** (2 * shape / q))
        return -stacy.logpdf(lives).sum()

    best = optimize.minimize(minus_loglik, np.log([0.2, 2]), method="Nelder-Mead")
    assert fit.loglik + best.fun == pytest.approx(1.9207, abs=0.005)


def test_a_constrained_fit_leaves_the_end_of_a_limits_support():
    lives = np.array([2.1, 4.4, 5.6, 6.9, 7.7, 8.3, 8.9, 9.4, 9.7, 10.0])
    fit = lt.mle(lt.Model(lt.GeneralizedGamma, lt.LifeData(lives)))
    [scale] = [target for target in targets_for(fit.model, None) if target.name == "scale"]
    held, _ = maximise_at_value(suprema_of(fit), scale, np.log([10.8]))
    power = -1 / np.log(lives / 10.8).mean()
    fall = fit.loglik - stats.powerlaw.logpdf(lives, power, scale=10.8).sum()
    assert held.signed_root[0] == pytest.approx(-np.sqrt(2 * fall), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*too few for the plain")
def test_survival_on_a_fixed_plateau_has_an_upper_limit():
    lives = np.array([12, 31, 47, 80, 155])
    data = lt.LifeData.right_censored([*lives, 400], [1] * 5 + [0], [1] * 5 + [15])
    fit = lt.mle(lt.Model(lt.defective(lt.Weibull), data, fixed={"fraction": 0.3}))
    upper = fit.interval(quantities=[lt.Survival(1000)]).upper["S(1000)"]

    def minus_loglik(shape):
        base = stats.weibull_min(shape, scale=1000 / (-np.log1p((upper - 1) / 0.3)) ** (1 / shape))
        return -np.log(0.3 * base.pdf(lives)).sum() - 15 * np.log1p(-0.3 * base.cdf(400))

    best = optimize.minimize_scalar(minus_loglik, bounds=(0.1, 3))
    assert fit.loglik + best.fun == pytest.approx(1.9207, abs=0.01)


def test_an_exponential_predicts_with_its_pivot():
    fit = lt.mle(lt.Model(lt.Exponential, lt.LifeData([10, 40], lt.Progressive("0,18"))))
    chances = stats.f(2, 4).cdf(lt.predict_life(fit, seed=1) / fit.params["scale"])
    assert chances[0] == pytest.approx(0.5, abs=0.015)
    assert chances[1:] == pytest.approx([0.025, 0.975], abs=0.004)
