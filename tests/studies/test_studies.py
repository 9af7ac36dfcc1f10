import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import types
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import within_binomial_error
from scipy import stats

import lifetest as lt
from lifetest.studies import runner
from lifetest.support.values_read import digest_of_values_read

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = lt.Study.from_file(FIXTURES / "study.toml")
LONGER = replace(SMALL, replications=2000)
PAPERS = {
    "modified_weibull": 24,
    "weibull_gamma": 18,
    "weibull_exponential": 24,
    "step_stress": 18,
    "exponentiated_weibull": 18,
}


def run(study, *args, **options):
    return lt.run_study(study, *args, **{"workers": 1, "progress": False} | options).table


@pytest.fixture(scope="module")
def longer_table():
    return run(LONGER)


@pytest.mark.slow
def test_exponential_lives_have_their_exact_bias_error_and_coverage():
    m, count = 10, 3000
    study = lt.Study(
        lt.ModifiedWeibull,
        {"alpha": 2, "beta": 1, "lam": 0},
        [lt.Progressive("1*10")],
        fixed={"beta": 1, "lam": 0},
        estimators=["mle", "gibbs", "tierney-kadane"],
        intervals=["log", "profile", "t", "equal-tailed"],
        priors=[lt.Jeffreys()],
        replications=count,
        resamples=199,
        draws=999,
        tune=0,
    )
    rows, estimate = run(study).set_index("method"), stats.invgamma(m, scale=2 * m)
    assert abs(rows.bias["mle"] - 2 / (m - 1)) < 4 * rows.bias_mcse["mle"]
    assert rows.bias_mcse["mle"] == pytest.approx(estimate.std() / np.sqrt(count), rel=0.15)
    assert abs(rows.mse["mle"] - estimate.var() - (2 / (m - 1)) ** 2) < 4 * rows.mse_mcse["mle"]
    assert rows.average["tierney-kadane"] == pytest.approx(rows.average["mle"], rel=2e-3)
    logged = np.diff(estimate.cdf(2 * np.exp(stats.norm.ppf([0.025, 0.975]) / np.sqrt(m))))[0]
    for method, expected in {
        "log": logged,
        "profile": 0.948,
        "t": 0.95,
        "gibbs equal-tailed": 0.95,
    }.items():
        assert within_binomial_error(rows.coverage[method], expected, count)
    assert not rows.improper.any() and (rows.no_answer == 0).all()
    width = np.diff(np.exp(stats.norm.ppf([0.025, 0.975]) / np.sqrt(m)))[0]
    assert abs(rows.length["log"] - width * estimate.mean()) < 4 * rows.length_mcse["log"]
    # A median is right if half of the exact law lies below it.
    error = rows.median_abs_error["mle"]
    for share in (
        estimate.cdf(rows["median"]["mle"]),
        estimate.cdf(rows.median_length["log"] / width),
        estimate.cdf(2 + error) - estimate.cdf(2 - error),
    ):
        assert within_binomial_error(share, 0.5, count)


def test_each_method_loss_and_level_in_a_study_of_exponential_lives():
    # Every figure is a known multiple of the MLE, since the exposure is a gamma variable.
    m, pivot = 6, stats.gamma(6)
    losses = [lt.SquaredError(), lt.GeneralEntropy(1), lt.Linex(1)]
    losses.append(lt.Balanced(losses[1], 0.25))
    study = lt.Study(
        lt.ModifiedWeibull,
        {"alpha": 0.01, "beta": 1, "lam": 0},
        [lt.Progressive("1*6")],
        fixed={"beta": 1, "lam": 0},
        estimators=["mle", "bootstrap", "bootstrap-t", "gibbs"],
        intervals=["wald", "percentile", "t", "calibrated", "hpd", "equal-tailed"],
        priors=[lt.Jeffreys()],
        losses=losses,
        level=0.8,
        replications=24,
        resamples=1999,
        draws=4000,
        tune=0,
    )
    table = run(study).set_index("method")
    mle, (low, high) = table.average["mle"], pivot.interval(0.8)
    starts = np.linspace(0, 0.2, 999)
    shortest = (pivot.ppf(starts[:-1] + 0.8) - pivot.ppf(starts[:-1])).min()
    averages = {"bootstrap": m / (m - 1), "bootstrap-t": 1}
    averages["gibbs"] = [1, (m - 1) / m, 1, 1 / (0.25 + 0.75 * m / (m - 1))]
    lengths = dict.fromkeys(["t", "calibrated", "gibbs equal-tailed"], (high - low) / m)
    lengths |= {"percentile": m / low - m / high, "gibbs hpd": shortest / m}
    lengths["wald"] = 2 * stats.norm.ppf(0.9) / np.sqrt(m)
    for column, expected in (("average", averages), ("length", lengths)):
        for method, multiple in expected.items():
            # Four Monte Carlo errors of a length, from 24 × 1,999 resamples.
            assert_allclose(table[column][method] / mle, multiple, rtol=0.025, err_msg=method)
    assert table.length["gibbs hpd"] < 0.98 * table.length["gibbs equal-tailed"]
    assert (table.unbounded.dropna() == 0).all()
    short = run(replace(study, estimators="gibbs", intervals="hpd", draws=50))
    assert (short.no_answer == 1).all() and (short.averaged == 24).all()


def test_profile_intervals_cover_in_a_three_parameter_family():
    truth, count = {"alpha": 2, "beta": 2, "lam": 3}, 600
    study = lt.Study(
        lt.WeibullGamma,
        truth,
        lt.Progressive("0*74, 25"),
        intervals="profile",
        quantities=[lt.Survival(0.4)],
        replications=count,
    )
    rows = run(study).set_index(["method", "quantity"])
    assert within_binomial_error(rows.coverage["profile", "S(0.4)"], 0.95, count)
    assert rows.unbounded["profile", "beta"] > rows.no_answer["mle", "beta"] > 0.1
    assert rows.averaged["mle", "beta"] == round(count * (1 - rows.no_answer["mle", "beta"]))
    assert rows.averaged["mle", "S(0.4)"] == count


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_studies_in_small(name):
    study = lt.Study.from_file(name)
    assert (len(study.plans), study.replications) == (PAPERS[name], 1000)
    first = dict(list(study.plans.items())[:1])
    table = run(replace(study, plans=first, replications=24, resamples=40, draws=200, tune=100))
    assert {"gibbs", "metropolis"} <= set(table.method) and table.no_answer.between(0, 1).all()
    assert (table.improper == (table.prior == "1/θ")).all()
    missing = table.average.isna() & table.coverage.isna()
    assert (table.averaged[missing] == 0).all() and (table.no_answer[missing] == 1).all()


@pytest.mark.parametrize(
    "plan, stress, none",
    [
        (lt.TypeI(6, 0.3), None, np.exp(-1.8)),
        (lt.ProgressiveHybrid("1*3", 0.3), None, np.exp(-1.8)),
        (lt.FirstFailure("1*5", 3), None, 0),
        (lt.TwoGroups(lt.TypeI(6, 0.3), lt.Progressive("1*6")), lt.ConstantStress(), np.exp(-1.8)),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_other_plans_work_and_count_replications_without_failures(plan, stress, none):
    truth = {"shape": 1, "scale": 1} | ({"mu": 8} if stress else {})
    methods = ["mle", "sem", "bootstrap", "lindley", "gibbs", "metropolis"]
    study = lt.Study(
        lt.Weibull,
        truth,
        plan,
        stress=stress,
        estimators=methods,
        intervals=["percentile", "hpd"],
        replications=300,
        resamples=20,
        draws=300,
        tune=200,
    )
    rows = run(study).query("quantity == 'shape'").set_index("method")
    assert (
        rows.no_answer["mle"] == 0
        if none == 0
        else within_binomial_error(rows.no_answer["mle"], none, 300)
    )
    assert rows.averaged["metropolis"] == 300 and rows.coverage["metropolis hpd"] > 0.88


def test_results_do_not_depend_on_the_workers(longer_table):
    pd.testing.assert_frame_equal(run(LONGER, workers=2), longer_table, check_exact=True)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_table(tmp_path, longer_table):
    command = [
        sys.executable,
        "-m",
        "lifetest",
        "study",
        FIXTURES / "study.toml",
        "--replications",
        "2000",
    ]
    with subprocess.Popen(
        [*command, "--directory", tmp_path, "--workers", "1"], stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("*.npz"))) < 3:
            time.sleep(0.005)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}
    assert process.returncode == -signal.SIGKILL and 3 <= len(done) < 64
    pd.testing.assert_frame_equal(run(LONGER, tmp_path), longer_table, check_exact=True)
    assert done == {path: path.stat().st_mtime_ns for path in done}


@pytest.mark.slow
def test_a_lost_dask_worker_changes_nothing(tmp_path, longer_table):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim, seen = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*.npz"))) < 5 and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            seen.append(len(list(tmp_path.glob("*.npz"))))

        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        table = run(LONGER, tmp_path, workers=None, client=cluster.scheduler_address)
        killer.join()
    assert 5 <= seen[0] < 64
    pd.testing.assert_frame_equal(table, longer_table, check_exact=True)


def test_a_version_1_folder_is_read_without_running_anything(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "study_v1", tmp_path / "study")
    monkeypatch.delattr(runner, "run_chunk")
    stored = np.load(folder / "cell0-chunk0.npz")["values"]
    assert run(SMALL, folder).average[0] == pytest.approx(stored[0, 0].mean())


def test_a_changed_newer_or_damaged_folder(tmp_path):
    table = run(SMALL, tmp_path)
    with pytest.raises(lt.InputError, match="different study.*seed"):
        run(replace(SMALL, seed=99), tmp_path)
    (tmp_path / "cell1-chunk0.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.warns(lt.LifetestWarning, match="damaged"):
        pd.testing.assert_frame_equal(run(SMALL, tmp_path), table)
    (tmp_path / "study.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(lt.InputError, match="newer"):
        run(SMALL, tmp_path)


def test_exports_keep_text_as_text(tmp_path):
    label = "=cmd|a_b & <i>\\input{x} 5%"
    result = lt.run_study(replace(SMALL, plans={label: lt.Progressive("1*8")}), workers=1)
    for layout in ("tidy", "papers"):
        result.to_csv(tmp_path / "t.csv", layout)
        assert set(pd.read_csv(tmp_path / "t.csv").plan) == {"'" + label}
    assert (
        r"=cmd\textbar{}a\_b \& \textless{}i\textgreater{}\textbackslash{}input\{x\} 5\%"
        in result.to_latex()
    )
    assert r"| =cmd\|a\_b \& \<i\>" in result.to_markdown()
    assert f"{result.table.average[0]:.3g} ({result.table.mse[0]:.3g})" in result.to_markdown()
    assert "<i>" not in result._repr_html_()


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("replications", "replicatons", "Did you mean replications"),
        ('"wald"', '"walt"', "'walt'; choose from"),
        ("[[plans]]", "[[plans]]\nunits = 3", r"\[\[plans\]\] takes"),
        ("seed = 1", "seed = ", "not valid TOML"),
        ("gamma:2,1", "gamma:2", "not a prior"),
    ],
)
def test_a_bad_study_file_is_explained(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text((FIXTURES / "study.toml").read_text().replace(old, new))
    with pytest.raises(lt.InputError, match=message):
        lt.Study.from_file(tmp_path / "s.toml")


class Tuning:
    factor = 1.0

    def __init__(self):
        self.offset = 0.0


TUNING = Tuning()
SETTINGS = types.ModuleType("settings")
SETTINGS.power = 1.0
WEIGHTS = pd.Series(np.ones(500))


SCHEME = [1, 10]


@functools.cache
def halved():
    return 0.5


def tuned(model, rng):
    value = Tuning.factor * WEIGHTS.mean() + TUNING.offset + SCHEME[0] + halved()
    return {model.parameters[0]: value**SETTINGS.power}


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(Tuning, "factor", 2.0),
        lambda patch: patch.setattr(TUNING, "offset", 2.0),
        lambda patch: patch.setitem(globals(), "SCHEME", [11, 0]),
        lambda patch: patch.setattr(halved.__wrapped__, "__code__", (lambda: 0.25).__code__),
        lambda patch: patch.setattr(SETTINGS, "power", 2.0),
        lambda patch: patch.setitem(globals(), "WEIGHTS", WEIGHTS.mask(WEIGHTS.index == 250, 2.0)),
    ],
)
def test_a_study_is_not_resumed_once_an_attribute_has_changed(change, tmp_path, monkeypatch):
    study = lt.Study(
        lt.Weibull, {"shape": 1, "scale": 1}, [lt.TypeI(5, 2)], estimators=[tuned], replications=2
    )
    table = run(study, tmp_path)
    pd.testing.assert_frame_equal(run(study, tmp_path), table)
    change(monkeypatch)
    with pytest.raises(lt.InputError, match="different study"):
        run(study, tmp_path)


def test_a_module_imported_inside_an_estimator_is_part_of_the_study(tmp_path, monkeypatch):
    def estimator(model, rng):
        import tuning_of_a_study

        return {"shape": tuning_of_a_study.SHAPE}

    monkeypatch.syspath_prepend(tmp_path)
    module = tmp_path / "tuning_of_a_study.py"
    module.write_text("SHAPE = 1")
    before = digest_of_values_read(estimator)
    assert digest_of_values_read(estimator) == before
    module.write_text("SHAPE = 2")
    assert digest_of_values_read(estimator) != before
