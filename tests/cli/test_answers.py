"""What the command tells an engineer."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifetest as lt
from lifetest.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
RNG = np.random.default_rng(1)


@pytest.fixture
def fit(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def fit(columns, *flags, as_json=True):
        pd.DataFrame(columns).to_csv("t.csv", index=False)
        assert main(["fit", "t.csv", "--method", "mle", *flags, *["--json"] * as_json]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if as_json else out

    return fit


def findings(result):
    return " ".join(own["finding"] for own in result["verdict"]["findings"] if own["grade"])


def test_the_verdict_comes_first_then_the_lives_then_the_parameters(fit):
    lives = 100 * np.random.default_rng(2).weibull(2, 60)
    out = fit({"Hours": lives}, "--quantity", "R(900)", "--quantity", "MTTF", as_json=False)
    parts = [
        "Use this fit with care.",
        "Life (hours)",
        "B10",
        "median",
        "mean",
        "S(900) †",
        "calibrated",
        "shape",
    ]
    verdict, heading, tables = out.partition(parts[1])
    assert verdict.startswith(parts[0]) and "log-logistic fits about as well" in verdict
    assert heading and [*map(tables.index, parts[2:])] == sorted(map(tables.index, parts[2:]))
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert fit({"Hours": lives})["life"]["mean"]["estimate"] == pytest.approx(
        stats.weibull_min.mean(shape, scale=scale), 1e-4
    )


def test_trust_is_withheld(fit):
    mixture = fit({"time": np.r_[10 * RNG.weibull(4, 40), 100 * RNG.weibull(4, 40)]})
    assert mixture["verdict"]["grade"] == 2 and "does not describe" in findings(mixture)
    assert "--family log-normal" in findings(fit({"time": RNG.lognormal(0, 1, 300)}))
    large = fit({"time": np.r_[RNG.weibull(2, 27_000), 0.1 * RNG.weibull(2, 3000)]})
    assert "does not describe" in findings(large)
    doubted = fit({"time": RNG.weibull(2, 60), "cens": np.arange(60) % 2})
    assert "event='cens'" in findings(doubted)


@pytest.mark.slow
def test_the_main_job_of_an_accelerated_test(fit):
    celsius = np.repeat([0, 40, 80], 20)
    columns = {
        "Hours": 1e-4 * np.exp(5000 / (celsius + 273.15)) * np.random.default_rng(3).weibull(2, 60),
        "T2": celsius,
    }
    result = fit(
        columns, "--life", "arrhenius(t2)", "--use", "t2=-20", "--at", "t2=10", "--report", "r.html"
    )
    energy = result["mle"]["table"]["arrhenius(t2)"]
    assert energy["lower"] < 5000 / 11604.518 < energy["upper"] and "B10 at t2=10" in result["life"]
    page = Path("r.html").read_text("utf-8")
    for part in (
        "20 outside the tested 0 to 80",
        "Life against T2",
        "plot by level",
        "Residuals",
        "Acceleration factors",
        "common shape",
        "S(t) = exp(",
    ):
        assert part in page
    assert "--life" in findings(fit({"Hours": columns["Hours"], "Celsius": celsius}))


@pytest.mark.slow
def test_modes_give_each_fit_and_the_system(fit):
    lives = np.array([300 * RNG.weibull(1, 90), RNG.lognormal(5, 0.4, 90)])
    result = fit(
        {"hours": lives.min(axis=0), "mode": np.array(["Seal", "Shaft"])[lives.argmin(axis=0)]},
        "--mode-family",
        "Shaft=lognormal",
    )
    seal, shaft = (result["modes"][name]["params"] for name in ("Seal", "Shaft"))
    median = result["system"]["median"]["estimate"]
    survival = stats.weibull_min.sf(median, seal["shape"], scale=seal["scale"]) * stats.lognorm.sf(
        median, shaft["shape"], scale=shaft["scale"]
    )
    assert survival == pytest.approx(0.5)


def test_bounds_demonstrations_and_wrapped_families(fit, capsys):
    result = fit(
        {"time": [1000], "event": [0], "count": [20]},
        "--fix",
        "shape=2",
        "--bound",
        "--level",
        "0.9",
        "--quantity",
        "R(1000)",
    )
    assert result["bounds"]["S(1000)"]["at least"] == pytest.approx(0.1 ** (1 / 20))
    assert fit(
        {"time": 50 + RNG.weibull(2, 60)}, "--family", "shifted-weibull", "--interval", "log"
    )["mle"]["params"]["shift"] == pytest.approx(50, abs=0.3)
    assert main(["demonstrate", "--reliability", "0.9", "--time", "1000"]) == 0
    assert "Test 22 units" in capsys.readouterr().out


@pytest.mark.slow
def test_the_report_is_written_though_nobody_reads_the_output(tmp_path):
    command = [
        sys.executable,
        "-m",
        "lifetest",
        "fit",
        "carbon_fibres",
        "--method",
        "mle",
        "--report",
        "r.html",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=tmp_path
    ) as process:
        process.stdout.close()
        assert b"\r" not in process.stderr.read()
    assert (tmp_path / "r.html").stat().st_size > 10_000


def test_a_shape_that_changes_with_stress_withholds_trust(fit):
    celsius, shapes = np.repeat([[100, 130, 160], [6, 3, 1.5]], 30, axis=1)
    lives = stats.weibull_min.ppf(np.tile(np.arange(1, 31) / 31, 3), shapes)
    columns = {"hours": lives * np.exp(6000 / (celsius + 273) - 8), "celsius": celsius}
    text = fit(columns, "--life", "arrhenius(celsius)", "--use", "celsius=90", as_json=False)
    assert "can be trusted" not in text and "against the common shape" in text


def weibull(times, failed):
    seen = stats.CensoredData.right_censored(times, ~np.asarray(failed, bool))
    shape, _, scale = stats.weibull_min.fit(seen, floc=0)
    return stats.weibull_min(shape, scale=scale)


def test_the_fleet_is_forecast_from_the_modes(fit, few_reruns):
    rng = np.random.default_rng(5)
    lives = {"Seal": 400 * rng.weibull(0.8, 40), "Pin": 330 * rng.weibull(4, 40)}
    seen = np.minimum(np.minimum(*lives.values()), 300)
    modes = np.select([seen == own for own in lives.values()], list(lives), "")
    columns = {"time": seen, "event": (seen < 300) * 1, "mode": modes}
    laws = [weibull(seen, modes == name) for name in lives]
    for flags, until in (([], 400), (["--warranty", "350"], 350)):
        (row,) = pd.DataFrame(fit(columns, "--fleet", "100", *flags)["fleet"]).T.itertuples()
        left = np.prod([distribution.sf(until) / distribution.sf(300) for distribution in laws])
        assert row.expected == pytest.approx((seen == 300).sum() * (1 - left), rel=1e-3)


def test_survivors_that_could_not_have_failed_do_not_make_a_level_tested(fit, few_reruns):
    rng = np.random.default_rng(4)
    heat = np.repeat([10, 60, 70, 80], 25)
    lives = 3000 * np.exp(-0.12 * (heat - 60)) * rng.weibull(2, 100)
    columns = {"time": np.minimum(lives, 5000), "event": (lives < 5000) * 1, "heat": heat}
    assert "extrapolation" in findings(fit(columns, "--life", "heat", "--use", "heat=10"))
    assert "extrapolation" not in findings(fit(columns, "--life", "heat", "--use", "heat=65"))


def test_a_level_without_failures_leads_with_its_bound_and_all_levels_show(fit, few_reruns):
    columns = {
        "time": [600, 600, 600, 200, 380, 550, 600, 120, 260, 410, 600],
        "event": [0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 0],
        "supplier": [*"AAABBBBCCCC"],
    }
    out = fit(columns, "--life", "supplier", as_json=False)
    assert "e+0" not in out.partition("Life at each level")[0] and "at least" in out
    assert all(f"supplier = {own}" in out or f"supplier={own}" in out for own in "ABC")
    result = fit(columns, "--life", "supplier", "--bound")
    assert "--bound" in findings(result)
    # Three survivors show only that 0.05 ** (1 / 3), or 37%, outlive 600.
    assert 0 < result["bounds"]["B10"]["at least"] < result["bounds"]["median"]["at least"] < 600


def test_a_sampler_that_was_not_chosen_earns_only_a_note(fit, few_reruns):
    columns = {"from": [0, 0, 0], "to": [10, 20, 30], "count": [2, 3, 4]}
    result = fit(columns, "--method", "nuts", "--seed", "1", "--report", "r.html")
    assert "Use nuts" not in findings(result) and "gibbs is wrong" not in findings(result)
    assert "Weibull probability plot" in Path("r.html").read_text()


def test_following_the_advice_on_the_family_settles_it(fit, few_reruns):
    columns = {"time": stats.lognorm(1.2, scale=50).ppf((np.arange(200) + 0.5) / 200)}
    family = findings(fit(columns)).partition("try --family ")[2].partition(".")[0]
    assert family == "log-normal" and not findings(fit(columns, "--family", family))


def test_following_the_advice_on_a_changing_shape_settles_it(fit, few_reruns):
    chances = np.tile((np.arange(40) + 0.5) / 40, 3)
    load = np.repeat([1, 2, 3], 40)
    lives = stats.weibull_min(2.0**load / 2, scale=900 * np.exp(-load)).ppf(chances)
    columns, flags = {"time": lives, "load": load}, ["--life", "load", "--use", "load=2"]
    assert "--varying" in findings(fit(columns, *flags))
    result = fit(columns, *flags, "--varying", "shape=load")
    assert not findings(result)
    assert result["mle"]["params"]["shape"] == pytest.approx(2, rel=0.05)


def test_following_the_advice_on_an_unused_column_settles_it(fit, few_reruns):
    base = stats.weibull_min(3).ppf((np.arange(30) + 0.5) / 30)
    columns = {"time": np.r_[100 * base, 400 * base], "volts": np.repeat([30, 20], 30)}
    assert "volts" in findings(fit(columns))
    result = fit(columns, "--life", "volts", "--use", "volts=20")
    assert not findings(result)
    assert result["mle"]["params"]["volts"] == pytest.approx(np.log(4) / -10, rel=1e-4)


def test_following_the_advice_on_rounded_times_settles_it(fit, few_reruns):
    times = np.round(stats.weibull_min(2, scale=4).ppf((np.arange(200) + 0.5) / 200))
    columns = {"time": times[times > 0]}
    assert "--resolution" in findings(fit(columns))
    result = fit({"time": times}, "--resolution", "1")
    assert not findings(result)
    assert result["mle"]["params"]["shape"] == pytest.approx(2, rel=0.03)


def test_a_history_of_stress_acts_by_cumulative_exposure(fit, few_reruns):
    columns = {
        "id": [1, 2, 2, 3, 3, 4, 4, 5],
        "start": [0, 0, 50, 0, 50, 0, 50, 0],
        "stop": [40, 50, 58, 50, 66, 50, 80, 25],
        "event": [1, 0, 1, 0, 1, 0, 1, 1],
        "v": [0, 0, 1, 0, 1, 0, 1, 0],
    }
    params = fit(columns, "--life", "v")["mle"]["params"]
    assert [params["shape"], params["v"]] == pytest.approx([2.798, -0.2913], abs=1e-3)


@pytest.mark.slow
def test_a_poor_fit_tries_a_mixture_and_following_that_settles_it(fit, few_reruns):
    rng = np.random.default_rng(1)
    table = {"time": np.r_[10 * rng.weibull(3, 30), 90 * rng.weibull(5, 50)]}
    assert "--family weibull+weibull" in findings(fit(table, "--seed", "1"))
    assert not findings(fit(table, "--seed", "1", "--family", "weibull+weibull"))


def test_the_product_of_spacings_is_a_method(fit, few_reruns):
    # For an exponential and one failure at t, the gaps 1 - S and S are equal where S = 1/2.
    result = fit({"time": [7.0]}, "--family", "exponential", "--method", "mps")
    assert result["mle"]["params"]["scale"] == pytest.approx(7 / np.log(2))
    assert result["mle"]["objective"] == "Maximum product of spacings"
    assert result["data"]["units"] == 1


@pytest.mark.slow
def test_the_verdict_says_when_nuts_stands_in_for_the_sampler_asked_for(fit):
    rng = np.random.default_rng(2)
    lives = np.array([300 * rng.weibull(1, 60), 200 * rng.weibull(3, 60)])
    result = fit(
        {"hours": lives.min(axis=0), "mode": np.array(["Seal", "Shaft"])[lives.argmin(axis=0)]},
        *("--method", "quadrature", "--mode-family", "Shaft=modified-weibull"),
    )
    assert "sampler_replaced" in [finding["code"] for finding in result["verdict"]["findings"]]


def test_the_verdict_names_a_kind_of_model_whose_forecasts_run_low(fit):
    lives = 100 + 50 * np.random.default_rng(0).exponential(size=20)
    columns = {"hours": np.minimum(lives, 170), "failed": (lives < 170) * 1}

    def grades(*flags):
        verdict = fit(columns, "--method", "mle", *flags)["verdict"]
        return [one["grade"] for one in verdict["findings"] if one["code"] == "forecast_coverage"]

    assert grades("--family", "shifted-exponential", "--fleet", "20") == [1]
    assert grades("--family", "shifted-exponential") == [0]
    assert grades("--family", "weibull", "--fleet", "20") == []


def test_the_verdict_names_the_mode_in_series_whose_forecasts_run_low():
    rng = np.random.default_rng(0)
    wear = lt.LifeData(100 + 50 * rng.exponential(size=20))
    shocks = lt.LifeData(300 * rng.weibull(1.0, size=30))
    system = lt.series(
        {
            "wear": lt.mle(lt.Model(lt.shifted(lt.Exponential), wear)),
            "shock": lt.mle(lt.Model(lt.Weibull, shocks)),
        }
    )
    findings = lt.analyse(system, seed=1).verdict.findings
    assert [words.split(":")[0] for _, words in findings if "Forecasts" in words] == ["Mode wear"]


def test_the_verdict_quotes_the_range_of_the_forecasts_that_were_measured_to_run_low(fit):
    table = pd.read_csv(Path(__file__).parents[2] / "docs/results/coverage_forecasts.csv")
    worst = table[table.target.str.startswith("fleet")].below.max()
    lives = 100 + 50 * np.random.default_rng(0).exponential(size=20)
    verdict = fit({"hours": lives}, "--method", "mle", "--family", "shifted-exponential")["verdict"]
    assert any(f"7% to {worst:.0%} of the time" in json.dumps(one) for one in verdict["findings"])
