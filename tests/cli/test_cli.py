import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracle import REFERENCE

import lifetest as lt
import lifetest.errors
from lifetest.cli.main import main
from lifetest.report import profile_curves


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, few_reruns):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LIFETEST_TRACEBACK", raising=False)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_a_reports_profile_curves_are_prepared_with_their_warnings_and_errors(run, monkeypatch):
    computed = []

    def troubled(fit, parameter):
        computed.append(parameter)
        lifetest.errors.warn(f"A remark on {parameter}.")
        if parameter == "scale":
            raise ValueError("No curve for the scale.")
        return profile_curves.ProfileCurve(parameter, np.arange(1.0, 4), np.array([-3, 0.0, -3]))

    monkeypatch.setattr(profile_curves, "profile_curve", troubled)
    status, out, errors = run("fit insulating_fluid --method mle --report r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert status == 0 and "B10" in out and "A remark" not in out + errors
    assert sorted(computed) == ["scale", "shape"]
    assert "A remark on shape." in page and "No curve for the scale." in page


def test_a_fault_in_a_reports_profile_curve_does_not_cost_the_answer(run, monkeypatch):
    def exhausted(fit, parameter):
        raise MemoryError

    monkeypatch.setattr(profile_curves, "profile_curve", exhausted)
    status, out, errors = run("fit insulating_fluid --method mle --report r.html")
    assert status == 1 and "B10" in out and "MemoryError" in errors


def test_the_main_job(run):
    status, out, _ = run(
        "fit carbon_fibres_scheme3 --family exponentiated-weibull --prior gamma:1,1 --seed 1"
    )
    assert status == 0
    for part in (
        "100 units, 50 failures",
        "alpha ~ Gamma(1, 1)",
        "-104.0025",
        "1.6235",
        "1.0453",
        "hpd_lower",
        "r_hat",
        "cross-check: agree",
    ):
        assert part in out


def test_json_is_one_object_and_repeats_with_the_seed(run):
    line = "fit insulating_fluid --json --seed 3 --quantity B10 --loss linex:0.5@0.6"
    line += " --compare --ks --resamples 50 --save p.nc"
    (status, out, _), (_, again, _) = run(line), run(line)
    result = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and out == again
    assert result["mle"]["params"]["shape"] == pytest.approx(REFERENCE["weibull"]["shape"])
    assert result["comparison"]["table"]["shape"]["AMLE"]["estimate"] == pytest.approx(
        REFERENCE["amle"]["shape"]
    )
    assert lt.estimate(lt.load("p.nc"))["shape"] == pytest.approx(
        result["posterior"]["table"]["shape"]["mean"]
    )
    plan = json.loads(run("plan --posterior p.nc -n 10 -m 4 --json")[1])
    assert plan["removals"] == [0, 0, 0, 6]


def test_method_mle_at_a_boundary(run):
    result = json.loads(
        run("fit carbon_fibres --family WeibullExponential --method mle --json --rank")[1]
    )
    assert "posterior" not in result and result["mle"]["limit"]["name"] == "Weibull"
    assert (result["mle"]["params"]["alpha"], result["mle"]["se"]["alpha"]) == ("inf", None)
    assert next(iter(result["ranking"])) == "Weibull"


@pytest.mark.filterwarnings("default::lifetest.errors.LifetestWarning")
def test_warnings_and_what_was_read_go_to_standard_error(run):
    Path("t.csv").write_text("Hours;Status\n1,5;S\n2,5;S\n")
    status, out, err = run("fit t.csv --method gibbs --draws 20 --no-cross-check --json")
    assert status == 0 and json.loads(out)["mle"]["status"] == "none"
    assert "Read t.csv: 2 units, 0 failures" in err and "warning: Treat the gibbs draws" in err


@pytest.mark.parametrize(
    "line, message",
    [
        ("fit nothing.csv", "Cannot read nothing.csv"),
        ("fit carbon_fibre", "lifetest datasets"),
        ("fit carbon_fibres --famly weibull", "--famly"),
        ("fit carbon_fibres --family gumbel", "no family 'gumbel'"),
        ("fit carbon_fibres --fix lam", "NAME=VALUE"),
        ("fit carbon_fibres --fix lam=1", "'lam' is not one of them"),
        ("fit carbon_fibres --prior normal:0,1", "not a prior"),
        ("fit carbon_fibres --quantity B100", "not a quantity"),
        ("fit carbon_fibres --level 95", "between 0 and 1"),
        ("fit carbon_fibres --seed -1", "seed is -1"),
        ("fit carbon_fibres --draws 0", "draws is 0"),
        ("fit carbon_fibres --report no/r.html", "does not exist"),
        ("fit t.csv --report t.csv", "different files"),
        ("fit carbon_fibres --change-time 99 --method mle", "mu cannot be estimated"),
        ("study nothing.toml", "no file nothing.toml"),
        ("plan --params shape=2,scale=1 -n 3 -m 5", "m is 5"),
    ],
)
def test_an_error_is_one_line(run, line, message):
    status, out, err = run(line)
    assert status and not out and message in err and len(err.splitlines()) == 1


def test_the_other_commands(run):
    assert "Nichols and Padgett" in run("datasets")[1]
    assert "differs [1]" in run("reproduce step-stress")[1]
    assert "0*19, 30" in run("plan --params shape=2,scale=100 -n 50 -m 20")[1]
    assert (
        "Raise the stress at"
        in run("plan --params shape=2,scale=1,mu=3 -n 20 -m 15 --best-change-time --criterion D")[1]
    )
    assert "agree" in run("samplers insulating_fluid --methods nuts metropolis --seed 1")[1]
    assert (
        run(f"study {Path(__file__).parents[1]}/fixtures/study.toml --workers 1 --latex t.tex")[0]
        == 0
    )
    assert r"\begin{tabular}" in Path("t.tex").read_text()


@pytest.mark.parametrize("flags", [["--help"], ["fit", "--help"], ["fit", "x", "--typo"]])
def test_help_and_typos_import_nothing_heavy(flags):
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lifetest", *flags],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in trace.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"pymc", "numpy", "pandas"}


def test_maximum_likelihood_imports_neither_pymc_nor_arviz_and_then_not_pytensor():
    code = (
        "import sys; from lifetest.cli.main import main; "
        "main(['fit', 'insulating_fluid', '--method', 'mle']); "
        "assert not [name for name in sys.modules if name.startswith(tuple(sys.argv[1:]))]"
    )
    # The first run leaves its kernels on disk.
    for absent in (["pymc", "arviz"], ["pytensor", "scipy.special"]):
        assert (
            subprocess.run([sys.executable, "-c", code, *absent], capture_output=True).returncode
            == 0
        )
