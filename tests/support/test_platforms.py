"""Upgrades, full disks, locked files, and what differs on Windows."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import lifetest as lt
from lifetest.cli.fit_results import _quoted_for_windows
from lifetest.kernels import jit
from lifetest.support import parallel
from lifetest.support.files import check_writable

DEMO = ["fit", "insulating_fluid", "--seed", "1"]


def python(code, *arguments, cwd=None, **variables):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, check=True
    )


def test_a_loop_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "lifetest"
    shutil.copytree(
        Path(lt.__file__).parent,
        package,
        ignore=shutil.ignore_patterns("__pycache__"),
        copy_function=shutil.copyfile,
    )
    (package / "loop.py").write_text(
        "from lifetest.kernels.jit import lean_jit\nfrom lifetest.helper import helper\n"
        "@lean_jit\ndef loop():\n    return helper()\n"
    )
    helper = "from lifetest.kernels.jit import inlined\n@inlined\ndef helper():\n    return {}\n"
    for answer in (1, 22):
        (package / "helper.py").write_text(helper.format(answer))
        printed = python("from lifetest.loop import loop; print(loop())", cwd=tmp_path).stdout
        assert int(printed) == answer


def test_a_full_disk_only_costs_the_cache(monkeypatch):
    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", no_space)
    monkeypatch.setattr(IndexDataCacheFile, "load", lambda *arguments: None)
    assert jit.lean_jit(lambda values: values[0] + 1)(np.ones(1)) == 2


@pytest.mark.slow
def test_the_first_analysis_loads_every_loop_that_the_helper_compiled(tmp_path):
    """If a loop's annotations were not the types that it is called with, it would compile twice."""
    code = """
import importlib, inspect, sys
from lifetest.kernels import ahead, jit
ahead.core_count = lambda: 2
from lifetest.cli.main import main
from lifetest.report import first_run
assert main(sys.argv[1:]) == 0
for name in first_run._FOR_FITS + first_run._FOR_POSTERIORS:
    module, _, function = name.rpartition(".")
    loop = getattr(importlib.import_module(module), function)
    if inspect.isfunction(loop):
        assert jit.c_function(loop).cache_hits == 1, name
    else:
        assert not loop.stats.cache_misses, name
"""
    folders = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    assert "B10" in python(code, *DEMO, **folders).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    "version, text, has_quota",
    [(2, "max 100000", False), (2, "50000 100000", True), (1, "-1", False), (1, "50000", True)],
)
def test_a_containers_quota_is_left_to_joblib(version, text, has_quota, tmp_path, monkeypatch):
    path = tmp_path / "quota"
    path.write_text(text + "\n")
    unlimited = list(parallel._QUOTA_FILES.values())[2 - version]
    monkeypatch.setattr(parallel, "_QUOTA_FILES", {tmp_path / "absent": "max", path: unlimited})
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 1, 2})
    assert parallel.core_count() == (1 if has_quota else 3)


def test_a_report_asks_for_no_window(tmp_path):
    """A backend that cannot be loaded stands for Tk without a display."""
    code = "import sys; from lifetest.cli.main import main; sys.exit(main(sys.argv[1:]))"
    page = tmp_path / "r.html"
    python(code, *DEMO, "--no-cross-check", "--report", page, MPLBACKEND="module://no_such_backend")
    assert page.read_text(encoding="utf-8").count("<img") > 12


def test_the_cache_folder_is_pytensors_and_is_found_without_it():
    code = """
import sys
from lifetest.kernels import store
folder = store.folder()
assert "pytensor" not in sys.modules
import pytensor
assert str(folder.parent) == str(pytensor.config.base_compiledir), folder
"""
    python(code, PYTENSOR_FLAGS="cxx=")


def test_a_file_that_cannot_be_replaced_is_saved_beside_it(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(errno.EACCES, "Access is denied")

    path = tmp_path / "p.nc"
    path.write_text("old")
    posterior = lt.sample(lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid")), seed=1)
    if os.name != "nt":
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open(), pytest.raises(PermissionError, match=r"open in another .* p \(2\).nc"):
        lt.save(posterior, path)
    assert path.read_text() == "old"
    assert lt.load(tmp_path / "p (2).nc").posterior.equals(posterior.posterior)


@pytest.mark.parametrize(
    "word, quoted",
    [
        ("--use=celsius=10", "--use=celsius=10"),
        ("arrhenius(celsius) + (1 | lot)", '"arrhenius(celsius) + (1 | lot)"'),
        ("B10>1.5", '"B10>1.5"'),
        ("gamma:1,1", '"gamma:1,1"'),
        ('a "b"', '"a ""b"""'),
    ],
)
def test_a_command_is_quoted_for_the_shells_of_windows(word, quoted):
    assert _quoted_for_windows(word) == quoted


@pytest.mark.skipif(os.name != "posix", reason="it makes a named pipe")
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(lt.InputError, match="device or a pipe"):
        check_writable(tmp_path / "pipe")
