"""The usual families under four plans, and the five papers' designs."""

import numpy as np
from kinds import Design

import lifetest as lt
from lifetest.studies.coverage import misses

PAPERS = [
    "modified_weibull",
    "weibull_gamma",
    "weibull_exponential",
    "step_stress",
    "exponentiated_weibull",
]
TRUTHS = {
    lt.Weibull: {"shape": 2, "scale": 1},
    lt.LogNormal: {"shape": 0.6, "scale": 1},
    lt.LogLogistic: {"shape": 3, "scale": 1},
}
WHOLE = [
    ("Weibull", "progressive, 3"),
    ("Weibull", "Type-I, 5"),
    ("LogNormal", "Type-I, 5"),
    ("LogNormal", "inspections, 10"),
    ("Weibull", "Type-I, 40"),
    # So many failures that calibration is skipped.
    ("Weibull", "Type-I, 450"),
]
FORECAST = [("Weibull", "Type-I, 5"), ("Weibull", "Type-I, 40")]
TESTS_AT_ONCE = 250


def plans(family, truth, failures):
    """Three units for each failure. Timed plans reach that number of failures on average."""
    end = float(family.quantile(1 / 3, **truth))
    return {
        "Type-II": lt.Progressive(f"0*{failures - 1}, {2 * failures}"),
        "progressive": lt.Progressive(f"2*{failures}"),
        "Type-I": lt.TypeI(3 * failures, end),
        "inspections": lt.Inspections(end * np.arange(2, 7) / 6, 3 * failures),
    }


def usual_designs(failure_counts):
    return {
        (str(family), f"{name}, {failures}"): Design(family, truth, plan)
        for family, truth in TRUTHS.items()
        for failures in failure_counts
        for name, plan in plans(family, truth, failures).items()
    }


def paper_designs():
    """The first and the last cell of each paper's study."""
    designs = {}
    for paper in PAPERS:
        study = lt.Study.from_file(paper)
        first, *_, last = study.plans
        for label in (first, last):
            arguments = {"stress": study.stress}
            designs[paper, label] = Design(
                study.family, study.params, study.plans[label], arguments=arguments
            )
    return designs


def rejections(design, rng):
    """Count the simulated tests whose bootstrap test rejects the truth, on each side."""
    quantities = [lt.Quantile(0.1), lt.Quantile(0.5), lt.Survival(design.quantile(0.25))]
    parameters = None
    if design.parameter:
        quantities = [lt.Quantile(0.1)]
        parameters = [design.parameter]
    stress = design.arguments.get("stress")
    test = design.family, design.truth, design.plan, stress
    table = misses(*test, quantities, TESTS_AT_ONCE, rng, parameters=parameters)
    table = table.rename(lambda name: "S" if name.startswith("S(") else name)
    table = table.rename(columns={"fitted": "tests"})
    return table.reset_index(names="target").to_dict("records")
