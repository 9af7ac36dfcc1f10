"""Regressions by group, cause and lot, where they meet the checks, rivals and predictions."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifetest as lt
from lifetest.cli.main import main
from lifetest.models.model import with_family

BY_LINE = {"varying": {"scale": "0 + line"}}
CAUSES = lt.competing(a=lt.Weibull, b=lt.Weibull)


def complete(lives, **covariates):
    return lt.LifeData.right_censored(lives, np.ones(len(lives)), covariates=covariates)


@pytest.fixture(scope="module")
def lines():
    rng = np.random.default_rng(1)
    line = np.tile(["A", "B"], 60)
    volts = np.repeat([10.0, 20.0], 60)
    slope = np.where(line == "A", -0.05, -0.15)
    lives = 100 * rng.weibull(2, 120) * np.exp(slope * (volts - 10))
    return pd.DataFrame({"time": lives, "line": line, "volts": volts})


def in_rows(lives, length):
    """Each life, cut into rows of one length."""
    rows = [
        (unit, start, min(start + length, life), life <= start + length)
        for unit, life in enumerate(lives)
        for start in np.arange(0, life, length)
    ]
    return pd.DataFrame(rows, columns=["id", "entry", "time", "failed"])


def histories(table, **more):
    return lt.LifeData.right_censored(
        table.time, table.failed, entry=table.entry, covariates=table[["id"]], **more
    )


@pytest.mark.parametrize("use", ["A", "B"])
def test_a_groups_parameter_is_at_the_use_value_of_a_column_that_it_interacts_with(lines, use):
    data = complete(lines.time, line=lines.line, volts=lines.volts)
    varying = {"scale": "0 + line*volts"}
    model = lt.Model(
        lt.Weibull, data, None, None, {"shape": 2}, None, {"volts": 10, "line": use}, varying
    )
    params = lt.mle(model).params
    for line, lives in lines.query("volts == 10").groupby("line").time:
        assert params[f"scale[{line}]"] == pytest.approx(np.sqrt((lives**2).mean()))


@pytest.mark.filterwarnings("ignore:Life clearly depends")
def test_a_parameter_by_group_can_be_read_by_either_name(lines):
    data = complete(lines.time, line=lines.line)
    fit = lt.mle(lt.Model(lt.Weibull, data, varying={"shape": "0 + line", "scale": "0 + line"}))
    ratio = lt.Quantity("ratio", lambda **p: p["scale[B]"] / p["scale[A]"])
    expected = fit.params["scale[B]"] / fit.params["scale[A]"]
    assert fit.summary([ratio]).estimate["ratio"] == pytest.approx(expected)
    plan = lt.demonstration_plan(0.9, 50, duration=100, shape=fit)
    assert plan.shape == pytest.approx(fit.params["shape[A]"])


def test_a_study_takes_a_function_of_a_groups_parameter():
    truth = {"shape": 2, "scale[A]": 100, "scale[B]": 160}
    plan = lt.Levels(lt.Progressive("0*20"), line=["A", "B"])
    in_b = lt.Quantity("s", lambda scale: scale, at={"line": "B"})
    study = lt.Study(
        lt.Weibull, truth, [plan], quantities=[in_b], use={"line": "A"}, replications=4, **BY_LINE
    )
    table = lt.run_study(study, workers=1).table
    values = table.groupby("quantity").average.first()
    assert values[in_b.name] == pytest.approx(values["scale[B]"])


def test_a_rival_without_the_scale_keeps_the_groups(lines):
    model = lt.Model(lt.Weibull, complete(lines.time, line=lines.line), **BY_LINE)
    larger = with_family(model, lt.ExponentiatedWeibull)
    assert lt.mle(larger).loglik >= lt.mle(model).loglik


def test_the_distance_of_a_defective_fit_is_that_of_its_residuals():
    rng = np.random.default_rng(1)
    line = np.repeat(["A", "B"], 100)
    lives = np.where(rng.random(200) < np.repeat([0.2, 0.7], 100), rng.weibull(2, 200), np.inf)
    data = lt.LifeData.right_censored(np.minimum(lives, 3), lives < 3, covariates={"line": line})
    distances = []
    for use in "AB":
        arguments = {"varying": {"fraction": "0 + line"}, "use": {"line": use}}
        fit = lt.mle(lt.Model(lt.defective(lt.Weibull), data, **arguments))
        distances.append(lt.ks_test(fit, resamples=5, seed=1).distance)
        assert np.isfinite(lt.plots.fitted(fit).get_xlim()).all()
    p = fit.params
    fraction = np.repeat([p["fraction[A]"], p["fraction[B]"]], 100)
    chance = fraction * stats.weibull_min.cdf(data.times, p["shape"], scale=p["scale"])
    curve = stats.ecdf(stats.CensoredData.right_censored(chance, lives >= 3)).cdf
    gaps = [np.abs(curve.evaluate(chance - step) - chance).max() for step in (0, 1e-12)]
    assert distances == pytest.approx([max(gaps)] * 2, abs=1e-5)


def test_a_common_shape_is_tested_for_causes_with_formulas():
    rng = np.random.default_rng(1)
    level = np.repeat([0.0, 1.0, 2.0], 60)
    lives = rng.weibull(np.repeat([1, 2.5, 6], 60), (2, 180)) * np.exp([-level, -0.8 * level])
    table = pd.DataFrame({"time": lives.min(0), "mode": np.array([*"ab"])[lives.argmin(0)]})
    data = lt.LifeData.right_censored(
        table.time, np.ones(180), mode=table["mode"], covariates={"v": level}
    )
    tie = {"shape[b]": "shape[a]"}
    fit = lt.mle(lt.Model(CAUSES, data, fixed=tie, life={"a": "v", "b": "v"}))

    # With one shape the causes' shares factor out, and leave a Weibull for the first failure.
    def profile(times, shapes):
        powers = times.to_numpy() ** shapes[:, None]
        return len(times) * np.log(shapes / powers.mean(1)) + np.log(powers).sum(1)

    shapes = np.geomspace(0.5, 12, 4000)
    by_level = np.array([profile(times, shapes) for _, times in table.time.groupby(level)])
    statistic = 2 * (by_level.max(1).sum() - by_level.sum(0).max())
    row = lt.stress_checks(fit).loc["common shape"]
    assert [row.statistic, row.df] == pytest.approx([statistic, 2], abs=1e-3)


def test_stress_checks_compare_only_nested_models(lines):
    data = complete(lines.time, volts=lines.volts)
    with pytest.raises(lt.InputError, match="does not contain a hazard= model"):
        lt.stress_checks(lt.mle(lt.Model(lt.LogLogistic, data, hazard="volts")))
    arguments = {"life": "volts", "varying": {"shape": "volts"}}
    free, held = (
        lt.stress_checks(lt.mle(lt.Model(lt.Weibull, data, fixed=fixed, **arguments)))
        for fixed in (None, {"shape": 1})
    )
    assert held.statistic["common shape"] == pytest.approx(free.statistic["common shape"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"varying": {"scale": "0+line"}},
        {"varying": {"scale": "line - 1"}},
        {"life": "log(v)", "varying": {"shape": "v"}},
        {"life": "(1 | lot)"},
    ],
    ids=str,
)
def test_an_ignored_column_is_named_whatever_the_formulas(arguments):
    rng = np.random.default_rng(1)
    oven = rng.integers(2, size=120)
    columns = {"line": np.tile(["A", "B"], 60), "v": np.repeat([1, 2], 60), "oven": oven}
    data = complete(rng.weibull(2, 120) * 3.0**oven, lot=np.arange(120) // 12, **columns)
    model = lt.Model(lt.Weibull, data, **arguments)
    with pytest.warns(lt.LifetestWarning, match="Life clearly depends on 'oven'"):
        lt.sample(model, seed=1) if "|" in str(arguments) else lt.mle(model)


def test_a_predicted_life_goes_through_all_of_a_units_rows():
    lives = 100 * np.random.default_rng(1).weibull(2, 40)
    model = lt.Model(lt.Weibull, histories(in_rows(lives, 10)))
    idata = lt.sample(model, draws=200, seed=1, predictive=True)
    [predicted] = idata["posterior_predictive"].data_vars.values()
    shape, scale = (idata["posterior"][name].values[..., None] for name in model.parameters)
    chances = stats.weibull_min.cdf(predicted, shape, scale=scale)
    assert stats.kstest(chances.ravel(), "uniform").pvalue > 1e-3


def test_rows_that_nearly_join_are_named():
    table = in_rows(100 * np.random.default_rng(1).weibull(2, 20), 30)
    late = table.index[table.entry > 0][0]
    overlapping = table.assign(entry=table.entry - 0.01 * (table.index == late))
    for data, message in [
        (histories(overlapping), f"id = {table.id[late]} starts again at 29.99, before"),
        (histories(table, count=np.full(len(table), 2)), "rows have counts"),
        (histories(table.assign(failed=table.failed | (table.index == late - 1))), "then goes on"),
    ]:
        with pytest.warns(lt.LifetestWarning, match=message):
            lt.mle(lt.Model(lt.Weibull, data))


def test_a_units_residual_adds_up_its_rows():
    lives = 100 * np.random.default_rng(1).weibull(2, 20)
    table = in_rows(lives, 30)
    covariates = {"id": table.id, "x": table.id % 2}
    data = lt.LifeData.right_censored(
        table.time, table.failed, entry=table.entry, covariates=covariates
    )
    fit = lt.mle(lt.Model(lt.Weibull, data, life="x", use={"x": 0}))
    p = fit.params
    drawn = {line.get_label(): line.get_ydata() for line in lt.plots.residuals(fit).lines}
    expected = p["shape"] * (np.log(lives / p["scale"]) - p["x"] * (np.arange(20) % 2))
    assert drawn["failed"] == pytest.approx(expected)
    assert "still running" not in drawn


@pytest.fixture(scope="module")
def makers():
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(12), 10)
    x = rng.normal(size=120)
    effects = rng.normal(0, 0.4, (2, 12))[:, lot]
    lives = rng.weibull(3, 120) * np.exp(effects[0] + effects[1] * x)
    data = complete(lives, x=x, maker=lot // 3, lot=lot % 3)
    life = "x + (1 | maker) + (1 + x || maker:lot)"
    return lt.sample(lt.Model(lt.Weibull, data, life=life, use={"x": 0}), seed=1)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_lots_that_share_a_label_are_left_out_apart(makers):
    assert lt.loo(makers, by="lot").n_data_points == 12


def test_the_average_lot_is_from_the_average_maker(makers):
    posterior = makers["posterior"]
    b10 = posterior["scale"] * (-np.log(0.9)) ** (1 / posterior["shape"])
    table = lt.summary(makers, quantities=[lt.Quantile(0.1, at={"lot": "average"})])
    assert table["median"].iloc[-1] == pytest.approx(np.median(b10))


def test_an_acceleration_has_the_slope_of_a_new_lot(makers):
    posterior = makers["posterior"]
    slope, spread = (posterior[name].values.ravel() for name in ("x", "sd(x|maker:lot)"))
    limits = lt.credible_interval(makers, "equal-tailed", 0.8, [lt.Acceleration({"x": 2})]).iloc[-1]
    below = [stats.norm.cdf(np.log(one), -2 * slope, 2 * spread).mean() for one in limits]
    assert below == pytest.approx([0.1, 0.9], abs=4 * np.sqrt(0.09 / 1000))


def test_planning_says_that_it_takes_the_average_lot(makers):
    with pytest.warns(lt.LifetestWarning, match="average maker and lot"):
        lt.expected_duration(lt.Weibull, makers, lt.Progressive("0*10"))


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        (["--hazard", "v"], {"hazard": "v"}),
        (["--varying", "scale=0 + C(v)"], {"varying": {"scale": "0 + C(v)"}}),
        (
            ["--competing", "--life", "a=v,b=v", "--fix", "shape[b]=shape[a]"],
            {"life": {"a": "v", "b": "v"}, "fixed": {"shape[b]": "shape[a]"}},
        ),
    ],
    ids=["hazard", "by group", "causes"],
)
def test_the_command_fits_the_same_model(flags, arguments, lines, tmp_path, capsys):
    table = pd.DataFrame({"time": lines.time, "failed": 1, "v": lines.volts})
    is_competing = "--competing" in flags
    if is_competing:
        table["mode"] = np.random.default_rng(1).choice(["a", "b"], len(table))
    table.loc[:4, "failed"] = 0
    if is_competing:
        table.loc[:4, "mode"] = ""
    table.to_csv(path := tmp_path / "test.csv", index=False)
    common = ["--family", "weibull", "--method", "mle", "--interval", "profile", "--json"]
    main(["fit", str(path), *common, *flags])
    printed = json.loads(capsys.readouterr().out)
    model = lt.Model(CAUSES if is_competing else lt.Weibull, lt.read(path, quiet=True), **arguments)
    assert printed["mle"]["loglik"] == pytest.approx(lt.mle(model).loglik)


def test_an_acceleration_needs_only_the_conditions_that_differ_to_stretch_time(lines):
    data = complete(lines.time, line=lines.line, volts=lines.volts)
    fit = lt.mle(lt.Model(lt.Weibull, data, life="volts", use={"volts": 10}, **BY_LINE))
    estimate = fit.summary([lt.Acceleration({"volts": 12})]).estimate.iloc[-1]
    assert estimate == pytest.approx(np.exp(-2 * fit.params["volts"]))
    with pytest.raises(lt.InputError, match="one factor on life"):
        fit.summary([lt.Acceleration({"line": "B"})])


def test_advice_on_an_ignored_column_keeps_each_causes_formula():
    rng = np.random.default_rng(1)
    v, w = rng.normal(size=(2, 80))
    lives = rng.weibull(2, (2, 80)) * np.exp(w)
    modes = np.array([*"ab"])[lives.argmin(0)]
    data = lt.LifeData.right_censored(
        lives.min(0), [1] * 80, mode=modes, covariates={"v": v, "w": w}
    )
    with pytest.warns(lt.LifetestWarning, match=r"life={'a': 'v . w', 'b': 'w'}"):
        lt.mle(lt.Model(CAUSES, data, life={"a": "v"}))
