"""This checkout against an earlier release, by turns, each in a process and with caches of its own.

ONLY picks the rows whose names hold that text. Work that passes LIMIT seconds is stopped,
but for the studies.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
from timing import WITH_BYTECODE, timed
from workloads import LONG, QUICK

import lifetest as lt

RELEASE, ROOT = "231a730", Path(__file__).parents[1]
OUT, LIMIT = ROOT / "out" / "release", float(os.environ.get("LIMIT", "120"))
SCRIPT = str(ROOT / "benchmarks" / "workloads.py")
COMMAND = ["-m", "lifetest"]
DEMO = (
    "fit carbon_fibres_scheme3 --family exponentiated-weibull --prior "
    "gamma:1,1 --seed 1 --report r.html"
)
COMMANDS = {
    "the command's MLE": "fit field.csv --method mle",
    "the demo's report": DEMO,
    "an accelerated test's report": (
        "fit hot.csv --life arrhenius(celsius) --use celsius=10 --seed 1 --report r.html"
    ),
}


def prepare():
    """The release's source, and simulated files the size of the bearing cage and of Device A."""
    OUT.mkdir(parents=True, exist_ok=True)
    if not (OUT / RELEASE).exists():
        archive = subprocess.run(
            ["git", "archive", f"--prefix={RELEASE}/", RELEASE, "lifetest"],
            cwd=ROOT,
            capture_output=True,
            check=True,
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=OUT, check=True)
    ages = np.arange(50, 2100, 110)
    counts = np.round(np.linspace(170, 2, len(ages))).astype(int)
    lines = [f"{age},0,{n}" for age, n in zip(ages, counts, strict=True)]
    lines += [f"{age},1,1" for age in (240, 350, 430, 980, 1020, 1490)]
    (OUT / "field.csv").write_text("\n".join(["time,event,count", *lines]))
    plan = lt.Levels([lt.TypeI(n, 5000) for n in (30, 100, 20, 15)], celsius=[10, 40, 60, 80])
    truth = {"shape": 1.4, "scale": 3e5, "arrhenius(celsius)": 0.63}
    hot = lt.simulate(
        lt.Weibull, truth, plan, seed=1, life="arrhenius(celsius)", use={"celsius": 10}
    )
    table = hot.covariates.assign(
        time=hot.times, event=hot.failures, count=hot.failures + hot.withdrawn
    )
    table.to_csv(OUT / "hot.csv", index=False)


def environment(source):
    return WITH_BYTECODE | {"PYTHONPATH": str(source)}


def run(source, arguments, folder=None, limit=LIMIT):
    """Wall seconds and the output; None if it was stopped."""
    own = (
        {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder} if folder else {}
    )
    options = {
        "cwd": OUT,
        "env": environment(source) | own,
        "capture_output": True,
        "text": True,
        "check": True,
    }
    try:
        seconds, done = timed(
            lambda: subprocess.run([sys.executable, *arguments], timeout=limit, **options)
        )
    except subprocess.TimeoutExpired:
        return None
    return seconds, done.stdout


def compare(name, measure, rounds, warm_up=False):
    if os.environ.get("ONLY", "") not in name:
        return
    found = {ROOT: [], OUT / RELEASE: []}
    for _ in range(rounds + warm_up):
        for source, own in found.items():
            own.append(None if None in own else measure(source))
    ours, theirs = (
        None if None in own else [*map(statistics.median, zip(*own[warm_up:], strict=True))]
        for own in found.values()
    )
    if not (ours and theirs):
        shown = (f"{own[0]:.3g} s" if own else f"over {LIMIT:g} s" for own in (ours, theirs))
        yield f"{name}: {next(shown)}; {RELEASE}: {next(shown)}"
        return
    # The machine's speed drifts, so each round has a ratio of its own.
    share = statistics.median(
        a[0] / b[0] for a, b in [*zip(*found.values(), strict=True)][warm_up:]
    )
    memory = (
        f"; {ours[1]:.0f} MB, {ours[1] / theirs[1]:.2f} of the memory"
        if "rows" in name and "sample" in name
        else ""
    )
    yield f"{name}: {ours[0]:.3g} s, {share:.2g} of {RELEASE}'s time{memory}"


def against_release():
    prepare()

    def command(text, folder=None):
        return lambda source: (done := run(source, [*COMMAND, *text.split()], folder)) and done[:1]

    def cold(source):
        with tempfile.TemporaryDirectory() as folder:
            return command(DEMO, folder)(source)

    def workload(name):
        script = [SCRIPT, name]
        return lambda source: (done := run(source, script)) and [*map(float, done[1].split())]

    def served(name, stack):
        """From a process that stays, so that the turns can be short."""

        @cache
        def process(source):
            words, pipe = [sys.executable, SCRIPT, name], subprocess.PIPE
            options = {"cwd": OUT, "env": environment(source), "stdin": pipe, "stdout": pipe}
            return stack.enter_context(subprocess.Popen(words, bufsize=0, **options))

        def measure(source):
            process(source).stdin.write(b"\n")
            return [float(process(source).stdout.readline())]

        return measure

    def studies(source):
        path = f"{source}{os.pathsep}{ROOT / 'benchmarks'}"
        script = "import studies; print(sum(own for _, own in studies.each_study(128)))"
        return [float(run(path, ["-c", script], limit=None)[1])]

    for name, text in COMMANDS.items():
        yield from compare(name, command(text), 5 if "report" in name else 11, warm_up=True)
    yield from compare("the demo with empty caches", cold, 3)
    for name in QUICK:
        with ExitStack() as stack:
            yield from compare(name, served(name, stack), 40, warm_up=True)
    for name in LONG:
        yield from compare(name, workload(name), 1)
    yield from compare("the five studies, 128 replications", studies, 1)
