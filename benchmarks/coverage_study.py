"""The coverage of the calibrated interval: `make coverage` writes docs/results/coverage.csv.

Finished chunks are kept in out/coverage, so a run that is stopped resumes. With the argument
"whole", a few cells are instead measured by working out every interval of B10.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import lifetest as lt
from lifetest.estimators.fit import intervals_of
from lifetest.studies.coverage import misses
from lifetest.support.files import write_atomically

REPLICATIONS, CHUNK = 2000, 250
FOLDER, RESULTS = Path("out/coverage"), Path("docs/results")
PAPERS = [
    "modified_weibull",
    "weibull_gamma",
    "weibull_exponential",
    "step_stress",
    "exponentiated_weibull",
]
LAWS = {
    lt.Weibull: {"shape": 2, "scale": 1},
    lt.LogNormal: {"shape": 0.6, "scale": 1},
    lt.LogLogistic: {"shape": 3, "scale": 1},
}
WHOLE = [
    ("Weibull", "progressive, 3"),
    ("Weibull", "Type-I, 5"),
    ("LogNormal", "inspections, 10"),
    ("Weibull", "Type-I, 40"),
]


def plans(family, params, m):
    """Three units for each failure, which the timed plans only expect."""
    end = float(family.quantile(1 / 3, **params))
    return {
        "Type-II": lt.Progressive(f"0*{m - 1}, {2 * m}"),
        "progressive": lt.Progressive(f"2*{m}"),
        "Type-I": lt.TypeI(3 * m, end),
        "inspections": lt.Inspections(end * np.arange(2, 7) / 6, 3 * m),
    }


def baseline_cells(failures):
    for family, params in LAWS.items():
        for m in failures:
            for name, plan in plans(family, params, m).items():
                yield (str(family), f"{name}, {m}"), (family, params, plan, None)


def cells():
    yield from baseline_cells((3, 5, 10, 20))
    for paper in PAPERS:
        study = lt.Study.from_file(paper)
        for label in (list(study.plans)[k] for k in (0, -1)):
            yield (paper, label), (study.family, study.params, study.plans[label], study.stress)


def quantities(family, params):
    own = {name: params[name] for name in family.parameters}
    return [lt.Quantile(0.1), lt.Quantile(0.5), lt.Survival(float(family.quantile(0.25, **own)))]


def by_tests(cell, seed):
    return misses(*cell, quantities(*cell[:2]), CHUNK, seed)


def by_whole_intervals(cell, seed):
    family, params, plan, _ = cell
    wanted, rng, counts = [lt.Quantile(0.1)], np.random.default_rng(seed), []
    truth = family.quantile(0.1, **params)
    for _ in range(CHUNK):
        try:
            fit = lt.mle(lt.Model(family, lt.simulate(family, params, plan, seed=rng)))
        except lt.NoEstimateError:
            continue
        ends = intervals_of(fit, wanted, "calibrated", 0.95, rng)
        counts.append(
            pd.DataFrame({"fitted": 1, "above": ends.lower > truth, "below": ends.upper < truth})
            * 1
        )
    return sum(counts)


def measure(name, chosen, method, replications):
    FOLDER.mkdir(parents=True, exist_ok=True)
    tables = {}
    for label, cell in chosen:
        parts = []
        for chunk in range(replications // CHUNK):
            seed = zlib.crc32(repr((name, label, chunk)).encode())
            if not (path := FOLDER / f"{seed}.csv").exists():
                with write_atomically(path) as partial:
                    method(cell, seed).to_csv(partial)
            parts.append(pd.read_csv(path, index_col=0))
        total = sum(parts).rename(lambda own: "S" if own.startswith("S(") else own)
        shares = total.drop(columns="fitted").div(total.fitted, axis=0)
        tables[label] = (
            total[["fitted"]].assign(coverage=1 - shares.above - shares.below).join(shares)
        )
        print(*label, tables[label].coverage.round(3).to_dict(), flush=True)
    pd.concat(tables, names=["law", "plan", "target"]).to_csv(
        RESULTS / f"{name}.csv", float_format="%.4g"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lt.LifetestWarning)
    if sys.argv[1:] == ["whole"]:
        every = dict(baseline_cells((3, 5, 10, 40)))
        measure("coverage_whole", [(own, every[own]) for own in WHOLE], by_whole_intervals, 500)
    else:
        measure("coverage", cells(), by_tests, REPLICATIONS)
