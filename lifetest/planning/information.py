"""What to expect of a planned test: how long it runs, and how much it tells."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError, warn
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.family import Family
from lifetest.models.regression.specification import FormulaByCause, Specification
from lifetest.planning.order_statistics import MAX_UNITS, OrderStatistics
from lifetest.planning.scenario import Planned, Scenario
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress

_RUNS, _ROWS = 50_000, 2_000_000


@shows_progress("planning")
def expected_duration(
    family: type[Family],
    params: Planned,
    plan: Plan,
    stress: Stress | StressProfile | None = None,
    seed: Seed = 0,
    *,
    life: FormulaByCause = None,
    use: Mapping[str, object] | None = None,
    varying: Mapping[str, str] | None = None,
    hazard: FormulaByCause = None,
) -> float:
    """The expected time at which a test ends.

    It is exact for a `Progressive` plan of up to 1,000 units. For any other it is the average of
    up to 50,000 simulated tests, good to about 0.5%.

    Parameters
    ----------
    family : family
    params : dict or Fit or DataTree
        Parameter values, or a posterior, of which 100 draws are averaged over.
    plan : plan
    stress : StepStress or ConstantStress or StressProfile, optional
    seed : int
        For a plan that is simulated.
    life, use, varying, hazard
        As for `Model`, with a `Levels` plan or a profile. A fit or a posterior brings its own.

    Returns
    -------
    float
        Infinite, with a warning, if the tail of the law is too heavy.
    """
    formulas = Specification(life, use, varying, hazard)
    scenario, plan = Scenario.under(family, params, plan, stress, formulas)
    if plan.fewest_waiting < np.inf and plan.fewest_waiting * scenario.tail_index <= 1:
        warn("The expected duration is infinite: the last failure's tail is too heavy for a mean.")
        return np.inf
    return duration_of(scenario, plan, seed)


def duration_of(scenario: Scenario, plan: Plan, seed: Seed, most: int = _RUNS) -> float:
    """From at ``most`` so many runs, unless it is exact."""
    if _is_exact(scenario, plan):
        return float(OrderStatistics(scenario, plan.n).durations(np.array([plan.scheme]))[0])
    return float(
        np.mean([runs.last_time.mean() for _, runs in _simulate(scenario, plan, seed, most)])
    )


@shows_progress("planning")
def expected_information(
    family: type[Family],
    params: Planned,
    plan: Plan,
    stress: Stress | StressProfile | None = None,
    seed: Seed = 0,
    *,
    life: FormulaByCause = None,
    use: Mapping[str, object] | None = None,
    varying: Mapping[str, str] | None = None,
    hazard: FormulaByCause = None,
) -> pd.DataFrame:
    """The expected Fisher information of a test, on the parameters' own scale.

    Parameters
    ----------
    family, params, plan, stress, seed, life, use, varying, hazard
        As for `expected_duration`, and exact or simulated in the same cases.

    Returns
    -------
    DataFrame
        A square matrix. Its inverse is the large-sample covariance of the MLE.
    """
    formulas = Specification(life, use, varying, hazard)
    scenario, plan = Scenario.under(family, params, plan, stress, formulas)
    scale = 1 / scenario.slopes
    natural = log_information(scenario, plan, seed) * scale[:, :, None] * scale[:, None, :]
    return pd.DataFrame(natural.mean(axis=0), scenario.names, scenario.names)


def log_information(scenario: Scenario, plan: Plan, seed: Seed, most: int = _RUNS) -> np.ndarray:
    """Each draw's information on the free log parameters."""
    if scenario.family.starts_late or (
        scenario.family.may_never_fail and _is_exact(scenario, plan)
    ):
        raise InputError(
            "A shift has no regular information, and a test that waits for units that never fail "
            "has no end. Judge such a plan by a simulation study."
        )
    if _is_exact(scenario, plan):
        return OrderStatistics(scenario, plan.n).information(np.array([plan.scheme]))[:, 0]
    averages = []
    for logs, runs in _simulate(scenario, plan, seed, most):
        if runs.lower is not None or scenario.clock.design:
            averages.append(scenario.observed_information(logs, runs))
            continue
        scores = scenario.scores(logs, runs.time, runs.group)
        scores = np.where(runs.failures[..., None] > 0, scores, 0.0)
        by_run = (scores * runs.failures[..., None]).mT @ scores
        averages.append(by_run.reshape(len(scenario.logs), -1, *by_run.shape[1:]).mean(axis=1))
    return np.mean(averages, axis=0)


def _is_exact(scenario: Scenario, plan: Plan) -> bool:
    if plan.conditions and not scenario.clock.design:
        raise InputError("A plan at several levels needs a relationship; see lt.best_levels.")
    return plan.scheme is not None and plan.n <= MAX_UNITS and not scenario.clock.design


def _simulate(
    scenario: Scenario, plan: Plan, seed: Seed, most: int
) -> Iterator[tuple[np.ndarray, CensoredRows]]:
    rng, draws = checks.generator(seed), len(scenario.logs)
    runs = min(most, max(_ROWS // plan.row_count, 200))
    repeats = max(min(runs, _ROWS // 10 // plan.row_count) // draws, 1)
    for _ in range(-(-runs // (repeats * draws))):
        distribution = scenario.distribution(repeats)
        yield distribution.log_params, distribution.run(plan, rng)
