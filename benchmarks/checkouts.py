"""The last release's source, beside this checkout, and the files that both are run on."""

import subprocess
from pathlib import Path

import numpy as np

import lifetest as lt

RELEASE = "09685e8"
ROOT = Path(__file__).parents[1]
OUT = ROOT / "out" / "release"


def unpack_release():
    """The folder that holds the release's package, taken from git if it is not there yet."""
    OUT.mkdir(parents=True, exist_ok=True)
    if not (OUT / RELEASE).exists():
        archive = subprocess.run(
            ["git", "archive", f"--prefix={RELEASE}/", RELEASE, "lifetest"],
            cwd=ROOT,
            capture_output=True,
            check=True,
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=OUT, check=True)
    return OUT / RELEASE


def write_data_files():
    """Simulated files the size of the bearing cage and of Device A."""
    OUT.mkdir(parents=True, exist_ok=True)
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
