"""Figures that are computed from a fit or a posterior, each against a direct calculation."""

import json
import re
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import lifetest as lt
from lifetest.cli.main import main
from lifetest.findings import Code

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
B10 = lt.Quantile(0.1)
# Six failures among 1,700 units of many ages, as in a young fleet.
AGES = np.repeat(np.linspace(50, 2050, 21), np.round(np.geomspace(290, 4, 21)).astype(int))
FLEET_TRUTH = stats.weibull_min(2, scale=10_000)


def young_fleet(rng):
    lives = FLEET_TRUTH.rvs(len(AGES), rng)
    ages, counts = np.unique(AGES[lives > AGES], return_counts=True)
    failures = lives[lives <= AGES]
    ones = np.ones(len(failures))
    return lt.LifeData.right_censored(
        np.r_[failures, ages], np.r_[ones, 0 * ages], count=np.r_[ones, counts]
    )


@pytest.fixture(scope="module")
def fleet_posterior():
    return lt.sample(lt.Model(lt.Weibull, young_fleet(np.random.default_rng(1))), seed=1)


def two_modes(**covariates):
    rng = np.random.default_rng(1)
    speed = np.exp(np.asarray(covariates.get("x", 0.0)))
    seal = 400 * rng.weibull(0.9, 120) / speed
    bearing = 200 * rng.weibull(5, 120) / speed**0.5
    mode = np.where(seal < bearing, "Seal", "Bearing")
    table = pd.DataFrame(covariates) if covariates else None
    return lt.LifeData.right_censored(
        np.minimum(seal, bearing), [1] * 120, mode=mode, covariates=table
    )


def test_a_series_takes_each_mode_at_the_conditions_that_it_reads():
    data = two_modes(x=np.tile([0.0, 1, 2], 40), y=np.tile([0.0, 1], 60))
    seal = lt.mle(lt.Model(lt.Weibull, data.for_mode("Seal"), life="x", use={"x": 0}))
    bearing = lt.mle(lt.Model(lt.Weibull, data.for_mode("Bearing"), life="x + y", use={"y": 0}))
    system = lt.series({"Seal": seal, "Bearing": bearing})

    def survival(time, x, y):
        s, b = seal.params, bearing.params
        bearing_scale = b["scale"] * np.exp(b["x"] * (x - 1) + b["y"] * y)
        of_seal = stats.weibull_min.sf(time, s["shape"], scale=s["scale"] * np.exp(s["x"] * x))
        return of_seal * stats.weibull_min.sf(time, b["shape"], scale=bearing_scale)

    # The bearing's use= leaves x out, so it runs at the seal's, and not at the mean of 1.
    for at, (x, y) in [(None, (0, 0)), ({"x": 2}, (2, 0)), ({"y": 1, "X": 1}, (1, 1))]:
        table = system.summary([lt.Quantile(0.3, at), lt.Survival(90, at)])
        assert survival(table.estimate.iloc[0], x, y) == pytest.approx(0.7)
        assert table.estimate.iloc[1] == pytest.approx(survival(90, x, y))
    with pytest.raises(lt.InputError, match="no formula of any mode"):
        system.summary([lt.Quantile(0.1, {"z": 1})])
    other_use = lt.mle(lt.Model(lt.Weibull, data.for_mode("Bearing"), life="x", use={"x": 2}))
    with pytest.warns(lt.LifetestWarning, match="give the modes the same use="):
        lt.series({"Seal": seal, "Bearing": other_use})


def test_models_with_and_without_causes_are_compared_on_the_same_data():
    data = two_modes()
    family = lt.competing(Seal=lt.Weibull, Bearing=lt.Weibull)
    posteriors = {
        "causes": lt.sample(lt.Model(family, data), seed=1),
        "single": lt.sample(lt.Model(lt.Weibull, data), seed=1),
    }
    table = lt.rank_models(data, posteriors)
    counts = data.to_frame().groupby("mode").failures.sum().to_numpy()
    shape, _, scale = stats.weibull_min.fit(data.times, floc=0)
    loglik = stats.weibull_min.logpdf(data.times, shape, scale=scale).sum()
    loglik += counts @ np.log(counts / counts.sum())
    assert table.AIC["single"] == pytest.approx(2 * 3 - 2 * loglik, abs=1e-3)
    assert list(table.index) == list(az.compare(posteriors).index) == ["causes", "single"]
    # With this many failures, LOO is close to -AIC/2.
    assert table.elpd_loo.to_numpy() == pytest.approx(-table.AIC.to_numpy() / 2, abs=1.5)
    assert lt.rank_models(data, [lt.Weibull]).parameters.item() == 2


def test_a_demonstration_is_averaged_over_the_shape(fleet_posterior):
    shapes = fleet_posterior["posterior"]["shape"].values.ravel()

    def confidence(units, duration):
        return 1 - np.mean(0.9 ** (units * (duration / 2000) ** shapes))

    plan = lt.demonstration_plan(0.9, 2000, shape=fleet_posterior, duration=6000)
    assert confidence(plan.units - 1, 6000) < 0.9 <= plan.level
    assert plan.level == pytest.approx(confidence(plan.units, 6000))
    assert plan.shape == np.median(shapes) and f"{plan.shape:.3g}" in repr(plan)
    shortest = lt.demonstration_plan(0.9, 2000, shape=fleet_posterior, units=5)
    assert confidence(5, shortest.duration) == pytest.approx(0.9)
    assert "known to be 2.5" in repr(lt.demonstration_plan(0.9, 2000, shape=2.5, duration=6000))


@pytest.mark.slow
def test_a_fits_forecast_misses_as_often_on_each_side():
    rng = np.random.default_rng(2)
    below = above = 0
    for _ in range(tests := 400):
        data = young_fleet(rng)
        if data.m < 2:
            tests -= 1
            continue
        limits = lt.predict_fleet(lt.mle(lt.Model(lt.Weibull, data)), [1000]).iloc[0]
        chances = 1 - FLEET_TRUTH.sf(data.times + 1000) / FLEET_TRUTH.sf(data.times)
        failed = rng.binomial(data.withdrawn, chances).sum()
        below += failed < limits.lower
        above += failed > limits.upper
    # Whole-number limits cover a little more than they must, so the band is wider below.
    for misses in (below, above):
        assert stats.binom.ppf(0.001, tests, 0.04) <= misses <= stats.binom.ppf(0.999, tests, 0.05)


def prior_sentence(posterior):
    return re.search(r"(The default|Your) prior [^<]*", lt.analyse(posterior)._repr_html_())[0]


def test_the_skew_of_the_likelihood_is_not_put_down_to_the_prior(fleet_posterior):
    assert "matters little: given twice its weight" in prior_sentence(fleet_posterior)
    data = lt.model_of(fleet_posterior).data
    informed = lt.sample(lt.Model(lt.Weibull, data, {"shape": lt.Between(4, 5)}), seed=1)
    medians = [
        lt.summary(one, quantities=[B10])["median"]["B10"] for one in (informed, fleet_posterior)
    ]
    percent = re.search(
        r"against the default prior, it lowered B10 by (\d+)%", prior_sentence(informed)
    )
    assert float(percent[1]) == pytest.approx(100 * (1 - medians[0] / medians[1]), abs=5)


def test_a_mean_that_may_be_infinite_is_left_out_of_the_cross_check(fleet_posterior):
    check = lt.cross_check(lt.model_of(fleet_posterior), ["nuts", "metropolis"], seed=1)
    assert check.table.loc["scale", "mean"].isna().all()
    assert check.table.loc["shape", "mean"].notna().all()
    assert "infinite" in repr(check)


def test_the_same_prior_has_the_same_sensitivity_however_it_is_given(fleet_posterior):
    data = lt.model_of(fleet_posterior).data
    stated = lt.sample(lt.Model(lt.Weibull, data, {"shape": pm.LogNormal.dist(0, 1.5)}), seed=1)
    for posterior in (fleet_posterior, stated):
        log_shapes = np.log(posterior["posterior"]["shape"].values)
        difference = posterior["log_prior"]["shape"].values - stats.norm(0, 1.5).logpdf(log_shapes)
        assert np.ptp(difference) < 1e-8


def test_a_saved_posterior_is_small_and_whole(fleet_posterior, tmp_path):
    lt.save(fleet_posterior, path := tmp_path / "fleet.nc")
    assert path.stat().st_size < 3e6
    assert az.from_netcdf(path)["log_likelihood"]["time"].sizes["unit"] == len(AGES)


def test_an_analysis_keeps_the_quantities_of_its_posterior(tmp_path):
    data = two_modes(x=np.tile([0.0, 1, 2], 40)).for_mode("Seal")
    twice = lt.Quantity("twice", lambda shape: 2 * shape)
    at_one = lt.Survival(50, {"x": np.int64(1)})
    model = lt.Model(lt.Weibull, data, life="x", use={"x": 0})
    lt.save(lt.sample(model, seed=1, quantities=[at_one, twice]), tmp_path / "p.nc")
    posterior = lt.load(tmp_path / "p.nc")
    life = lt.analyse(posterior).life
    for name in (at_one.name, "twice"):
        assert life.posterior[name] == pytest.approx(
            posterior["posterior"][name].median().item(), rel=1e-3
        )
    assert life.estimate[at_one.name] == lt.mle(model).summary([at_one]).estimate[at_one.name]


def test_one_prior_says_which_parameters_took_it():
    data = two_modes(x=np.tile([0.0, 1, 2], 40))
    with pytest.warns(lt.LifetestWarning, match="goes to shape, scale, and not to x,"):
        lt.Model(lt.Weibull, data, lt.Gamma(1, 0.01), life="x")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lt.Model(lt.Weibull, data.for_mode("Seal"), lt.Gamma(1, 0.01))


def test_priors_that_a_systems_figures_do_not_use_are_named():
    model = lt.Model(lt.Weibull, two_modes(), {"shape": lt.Between(1, 3)})
    doubts = [words for _, words in lt.analyse(model, seed=1).verdict.doubts]
    assert any("system's figures do not use them" in words for words in doubts)


def test_spacings_add_no_unit():
    lives = 10 * np.random.default_rng(1).weibull(2, 15)
    fit = lt.mps(lt.Model(lt.Weibull, lt.LifeData(np.sort(lives))))
    assert fit.model.data.n == 15 and not fit.model.data.withdrawn.any()
    with pytest.raises(lt.InputError, match="No unit was withdrawn"):
        lt.predict_withdrawn(fit, 16)
    for ax in (
        lt.plots.fitted(fit, ax=Figure().subplots()),
        lt.plots.timeline(fit.model, ax=Figure().subplots()),
    ):
        assert "withdrawn" not in ax.get_legend_handles_labels()[1]
    assert lt.plots.pp(fit, ax=Figure().subplots()).lines[1].get_xdata() == pytest.approx(
        (np.arange(15) + 0.5) / 15
    )
    cdf = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]).cdf
    assert lt.ks_test(fit, 20, seed=1).distance == pytest.approx(stats.kstest(lives, cdf).statistic)


def test_plots_of_a_regression_say_what_they_show():
    data = two_modes(x=np.tile([0.0, 1, 2], 40))
    fit = lt.mle(lt.Model(lt.LogNormal, data, life="x", use={"x": 0}))
    labels = lt.plots.fitted(fit, ax=Figure().subplots()).get_legend_handles_labels()[1]
    assert "Kaplan-Meier, times rescaled by the model" in labels
    ax = lt.plots.by_level(fit, ax=Figure().subplots())
    times, heights = ax.lines[1].get_data()
    on_paper = ax.yaxis.get_transform().transform(heights)
    assert np.corrcoef(np.log(times), on_paper)[0, 1] > 1 - 1e-9


def test_editing_what_a_result_hands_out_does_not_change_it():
    model = lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid"), fixed={"shape": 1})
    fit = lt.mle(model)
    before = repr(fit), repr(model), dict(fit.params), dict(fit.se)
    for values in (fit.params, fit.se, model.fixed, model.priors):
        values["shape"] = 99
    assert (repr(fit), repr(model), fit.params, fit.se) == before


def test_a_files_name_has_no_effect(tmp_path):
    results = []
    for name in ("pumps.csv", "pumps, mode 2.csv"):
        (tmp_path / name).write_text("hours,status\n5,F\n9,F\n12,S\n14,F\n20,S\n")
        fit = lt.mle(lt.Model(lt.Weibull, lt.read(tmp_path / name)))
        results.append((repr(fit.summary()), repr(lt.predict_fleet(fit, [5]))))
    assert results[0] == results[1]


def test_survivors_of_a_profile_keep_their_own_constant_conditions():
    rng = np.random.default_rng(3)
    thick = np.tile([0.0, 1.0], 60)
    exposure = 30 * np.exp(thick) * rng.weibull(2, 120)
    lives = np.where(exposure < 10, exposure, 10 + (exposure - 10) / 4)
    table = pd.DataFrame({"thick": thick})
    data = lt.LifeData.right_censored(np.minimum(lives, 20), lives < 20, covariates=table)
    profile = lt.StressProfile([0, 10], volts=[0, 1])
    use = {"volts": 0, "thick": 0}
    fit = lt.mle(lt.Model(lt.Weibull, data, stress=profile, life="volts + thick", use=use))
    p = fit.params
    life = stats.weibull_min(p["shape"], scale=p["scale"] * np.exp(p["thick"] * thick[lives >= 20]))
    age = 10 + 10 * np.exp(-p["volts"])
    expected = (1 - life.sf(age + 15) / life.sf(age)).sum()
    assert lt.predict_fleet(fit, [15]).expected.item() == pytest.approx(expected)


def test_the_manuals_check_of_calibration_holds_under_censoring():
    def p_values(family, truth):
        data = lt.simulate(family, truth, lt.TypeI(300, 80), seed=1)
        idata = lt.sample(lt.Model(lt.Weibull, data), seed=1, predictive=True)
        pit = az.loo_pit(idata)["time"].values
        failed = idata["constant_data"]["time"].values == 1
        spread = np.where(failed, pit, np.random.default_rng(1).uniform(pit, 1))
        return [stats.kstest(values, "uniform").pvalue for values in (pit, spread)]

    naive, valid = p_values(lt.Weibull, {"shape": 2, "scale": 100})
    assert naive < 1e-6 and valid > 0.05
    weak_and_strong = {
        "shape[1]": 6,
        "scale[1]": 5,
        "shape[2]": 6,
        "scale[2]": 75,
        "weight[1]": 0.4,
    }
    assert p_values(lt.mixture(lt.Weibull, lt.Weibull), weak_and_strong)[1] < 0.01


def test_the_verdict_checks_the_posterior_that_gives_a_systems_figures(capsys, tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"hours": rng.weibull(2, 60), "mode": rng.choice(["Seal", "Pin"], 60)})
    table.to_csv(tmp_path / "units.csv", index=False)
    flags = ["--method", "metropolis", "--draws", "20", "--seed", "1", "--json"]
    main(["fit", str(tmp_path / "units.csv"), *flags, f"--report={tmp_path / 'out.html'}"])
    findings = json.loads(capsys.readouterr().out)["verdict"]["findings"]
    codes = [one["code"] for one in findings if one["finding"].startswith("The system")]
    assert Code.NOT_CONVERGED.value in codes
    assert tmp_path.name not in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_a_masked_cause_is_never_analysed_as_a_mode():
    rng = np.random.default_rng(1)
    modes = rng.choice(["A", "B", "?"], 60)
    data = lt.LifeData.right_censored(100 * rng.weibull(2, 60), np.ones(60), mode=modes)
    analysis = lt.analyse(lt.mle(lt.Model(lt.Weibull, data, fixed={"shape": 2})), seed=1)
    assert not any(name.startswith("share") for name in analysis.life.index)
    assert any("pooled" in sentence for _, sentence in analysis.verdict.doubts)


def test_a_large_fleet_near_a_threshold_matches_the_sum_over_its_units():
    data = lt.LifeData(100 + 50 * np.random.default_rng(0).weibull(2, 200))
    posterior = lt.sample(lt.Model(lt.shifted(lt.Weibull), data), seed=1)
    draws = az.extract(posterior)
    ages = np.linspace(0, 90, 3000)
    shape, shift, scale = (draws[name].values[:, None] for name in ("shape", "shift", "scale"))
    life = stats.weibull_min(shape, shift, scale)
    expected = (1 - life.sf(ages + 13) / life.sf(ages)).sum(axis=1)
    # The forecast takes 2,000 of the draws.
    tolerance = 4 * expected.std() / np.sqrt(2000)
    for horizons in ([13], [13, 150]):
        forecast = lt.predict_fleet(posterior, horizons, ages=ages)
        assert forecast.expected[13] == pytest.approx(expected.mean(), abs=tolerance)


def test_an_improper_posterior_warns_whoever_uses_it(tmp_path):
    model = lt.Model(lt.WeibullGamma, lt.datasets.load("weibull_gamma_example"), lt.Jeffreys())
    with pytest.warns(lt.LifetestWarning):
        posterior = lt.sample(model, draws=200, seed=1)
    lt.save(posterior, tmp_path / "posterior.nc")
    for use in (
        lambda: lt.load(tmp_path / "posterior.nc"),
        lambda: lt.predict_life(posterior),
        lambda: lt.predict_fleet(posterior, [1], ages=[0]),
        lambda: lt.series({"only": posterior}),
    ):
        with pytest.warns(lt.LifetestWarning, match="improper"):
            use()


def test_a_series_is_refused_where_one_model_is_needed(fleet_posterior):
    system = lt.series({"only": fleet_posterior})
    with pytest.raises(lt.InputError, match="needs one model"):
        lt.demonstration_plan(0.9, 1000, shape=system)
    with pytest.raises(lt.InputError, match="needs one model"):
        lt.sample(lt.Model(lt.Weibull, lt.LifeData([1.0, 2.0, 3.0]), system))


@pytest.mark.parametrize("family", [lt.ExponentiatedWeibull, lt.GeneralizedGamma])
def test_every_unit_fails_in_the_end_though_some_refits_lie_at_a_bounded_limit(family):
    truth = {"shape": 2, "scale": 100}
    fit = lt.mle(
        lt.Model(family, lt.simulate(lt.Weibull, truth, lt.Progressive("0*14,15"), seed=6))
    )
    assert lt.predict_fleet(fit, [1e100]).lower.item() == 15
    assert np.isfinite(lt.predict_life(fit, seed=1).upper)


def test_a_draw_whose_support_ends_before_the_age_does_not_make_a_unit_immortal():
    family = lt.define_family("Power", cdf=lambda t, b, c: (t / b) ** c, support=(0, "b"))
    data = lt.LifeData(100 * np.random.default_rng(1).random(30) ** 0.5)
    posterior = lt.sample(lt.Model(family, data), seed=1)
    with pytest.warns(lt.LifetestWarning, match="no unit reaches that age"):
        forecast = lt.predict_fleet(posterior, [1000], ages=[100], count=[100])
    assert forecast.iloc[0].tolist() == pytest.approx([100, 100, 100])
    with pytest.raises(lt.NoEstimateError, match="No unit reaches that age"):
        lt.predict_life(posterior, age=500)


def test_modes_in_different_units_of_time_are_not_joined():
    fits = {
        unit: lt.mle(lt.Model(lt.Weibull, lt.read(f"{unit},failed\n10,1\n20,1\n30,1\n40,0")))
        for unit in ("hours", "days")
    }
    with pytest.raises(lt.InputError, match="unit of time"):
        lt.series(fits)


def test_adopting_other_parameters_renews_the_quantities(tmp_path):
    model = lt.Model(lt.Weibull, lt.datasets.load("carbon_fibres_scheme3"))
    twice = lt.Quantity("twice", lambda scale: 2 * scale)
    posterior = lt.sample(model, seed=1, quantities=[lt.Quantile(0.1), twice])
    adopted = lt.adopt(posterior, model, params={"scale": 2 * posterior.posterior["scale"]})
    np.testing.assert_allclose(adopted.posterior["B10"], 2 * posterior.posterior["B10"])
    assert list(lt.summary(adopted).index) == ["shape", "scale", "B10"]
    lt.write_report(adopted, tmp_path / "report.html")
    assert "B10" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_conditions_may_stand_in_a_tables_index():
    fit = lt.mle(lt.Model(lt.Weibull, two_modes(x=np.tile([0.0, 1.0], 60)), life="x"))
    conditions = pd.DataFrame({"x": [0.0, 1.0]})
    by_column = lt.predict_life(fit, seed=1, at=conditions).set_index("x")
    by_index = lt.predict_life(fit, seed=1, at=conditions.set_index("x"))
    np.testing.assert_allclose(by_index, by_column)
    assert by_index["median"][0] > 1.5 * by_index["median"][1]


def test_a_demonstration_is_for_a_new_lots_shape():
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(20), 30)
    lives = 1000 * rng.weibull(2 * np.exp(rng.normal(0, 0.5, 20))[lot])
    data = lt.LifeData.right_censored(lives, np.ones(600), covariates={"lot": lot})
    posterior = lt.sample(lt.Model(lt.Weibull, data, varying={"shape": "(1|lot)"}), seed=1)
    draws = az.extract(posterior)
    spread = next(draws[name].values for name in draws.data_vars if "sd" in name)
    shapes = draws["shape"].values * np.exp(spread * rng.normal(size=(25, len(spread))))
    plan = lt.demonstration_plan(0.99, 100, shape=posterior, duration=400)
    chances = 1 - 0.99 ** (plan.units * 4**shapes)
    assert plan.level == pytest.approx(chances.mean(), abs=4 * chances.std() / np.sqrt(1000))


def test_a_quantity_that_fixed_parameters_settle_is_its_own_bound():
    none_failed = lt.LifeData.right_censored([1500], event=[0], count=[20])
    model = lt.Model(lt.Weibull, none_failed, fixed={"shape": 2})
    life = stats.weibull_min(2)
    for side in ("lower", "upper"):
        assert lt.bound(model, lt.CV(), side=side) == pytest.approx(life.std() / life.mean())


def test_a_fits_prediction_allows_for_an_estimated_threshold():
    lives = 50 + 30 * np.random.default_rng(0).exponential(size=20)
    fit = lt.mle(lt.Model(lt.shifted(lt.Exponential), lt.LifeData(np.sort(lives))))
    lower = lt.predict_life(fit, seed=1).lower
    # The exact chance that a new life is so far below the first one.
    gap = (lives.min() - lower) / (lives - lives.min()).sum()
    assert (1 + 20 * gap) ** -19 / 21 == pytest.approx(0.025, abs=0.007)


def test_shares_of_very_unlike_modes():
    rng = np.random.default_rng(0)
    lives = np.array([300 * rng.weibull(0.15, 200), 100 * rng.weibull(60, 200)])
    modes = np.array(["A", "B"])[lives.argmin(axis=0)]
    data = lt.LifeData.right_censored(lives.min(axis=0), np.ones(200), mode=modes)
    fits = {mode: lt.mle(lt.Model(lt.Weibull, data.for_mode(mode))) for mode in "AB"}
    wide, steep = (
        stats.weibull_min(f.params["shape"], 0, f.params["scale"]) for f in fits.values()
    )
    expected = integrate.quad(lambda p: wide.sf(steep.ppf(p)), 0, 1)[0]
    assert lt.series(fits).shares().iloc[1, 0] == pytest.approx(expected, abs=1e-4)
