"""The best removal scheme, and the best time to raise the stress."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from lifetest.data.plans import schemes
from lifetest.data.plans.hybrid import Hybrid
from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.plans.progressive import Progressive, SchemePlan
from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.likelihoods.clocks import NO_STRESS, clock_of
from lifetest.likelihoods.two_rates import StepStress
from lifetest.models.families.family import Family, check_names
from lifetest.planning.candidate_plans import Exact, Simulated
from lifetest.planning.criteria import Criterion, check_criterion, describe, judge
from lifetest.planning.information import log_information
from lifetest.planning.order_statistics import MAX_UNITS, OrderStatistics
from lifetest.planning.scenario import Planned, Scenario
from lifetest.support import checks
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress

_STAGES = 24


@dataclass(frozen=True, eq=False, repr=False)
class PlanChoice(Displayed):
    """The result of `best_plan`.

    Attributes
    ----------
    removals : tuple of int
    plan : Progressive or FirstFailure or Hybrid
    value, duration : float
        The criterion, which is smallest for this scheme, and the expected duration.
    criterion : str
        What ``value`` is, in words.
    search : {"exhaustive", "heuristic"}
    table : DataFrame
        The winner beside the first, middle and last schemes.
    """

    removals: tuple[int, ...]
    plan: SchemePlan
    value: float
    duration: float
    criterion: str
    search: str
    table: pd.DataFrame

    def _section(self) -> Section:
        how = (
            "Every scheme was tried."
            if self.search == "exhaustive"
            else ("Units were moved between stages until no move helped; a better one may exist.")
        )
        title = f"Best plan for n = {self.plan.n}, m = {self.plan.m}"
        return Section(title, [f"Value: the {self.criterion}. {how}"], self.table)


@dataclass(frozen=True, eq=False, repr=False)
class ChangeTimeChoice(Displayed):
    """The result of `best_change_time`.

    Attributes
    ----------
    change_time, value : float
    criterion : str
        What ``value`` is, in words.
    table : DataFrame
        The value at each of the change times that were scanned.
    """

    change_time: float
    value: float
    criterion: str
    table: pd.DataFrame

    def _section(self) -> Section:
        line = (
            f"Raise the stress at {self.change_time:.5g}: the {self.criterion} is {self.value:.5g}."
        )
        return Section("Best change time", [line])


@shows_progress("planning")
def best_plan(
    family: type[Family],
    params: Planned,
    n: int,
    m: int,
    criterion: Criterion = "duration",
    max_duration: float | None = None,
    stress: StepStress | None = None,
    *,
    group_size: int = 1,
    **hybrid: float,
) -> PlanChoice:
    """Search the progressive schemes with ``n`` units and ``m`` failures.

    Up to 500,000 schemes (5,000 for a posterior) are all tried. Beyond that, the search starts
    from the best schemes that remove at one stage or at two, and moves units between stages
    until no move helps.

    Parameters
    ----------
    family : family
    params : dict or Fit or DataTree
        Parameter values, or a posterior, over which the criterion is averaged.
    n, m : int
        ``n`` is at most 1,000.
    criterion : {"duration", "D", "A"} or Quantile
        The expected duration; the log determinant or the trace of the MLE's large-sample
        covariance; or the variance of a log quantile, such as "B10" or ``lt.Quantile(0.1)``.
    max_duration : float, optional
        A cap on the expected duration.
    stress : StepStress, optional
    group_size : int
        For a `FirstFailure` plan, in which ``n`` counts groups.
    **hybrid
        ``min_failures``, ``min_time``, ``max_time`` or ``threshold``, for a `Hybrid` plan. Its
        schemes are compared on 2,000 simulated tests, and up to 1,000 of them are all tried.

    Returns
    -------
    PlanChoice
    """
    criterion, n = check_criterion(criterion), checks.whole(n, "n", most=MAX_UNITS)
    m = checks.whole(m, "m", most=n)
    cap = np.inf if max_duration is None else checks.positive(max_duration, "max_duration")
    usual = np.array([schemes.pattern(name, n, m) for name in ("first", "middle", "last")])
    clock_of(stress, Progressive(usual[0]))
    scenario = Scenario.of(family, params, stress)
    if family.has_flat_hazard() and (criterion != "duration" or not scenario.tail_index):
        raise InputError("With a shift or a fraction, compare schemes by a simulation study.")
    check_names(hybrid, Hybrid.stored_as[1:], "The rules of a hybrid plan")
    size = checks.whole(group_size, "group_size", most=1 if hybrid else MAX_UNITS // n)
    orders = (
        Simulated(scenario, hybrid) if hybrid else Exact(OrderStatistics(scenario, n * size), size)
    )
    shortest = orders.durations(usual[2:])[0]
    if shortest > cap:
        raise NoEstimateError(
            f"No scheme meets max_duration = {cap:g}: even the shortest, with all removals at the "
            f"end, lasts {shortest:.4g} on average. Raise the cap or n, or lower m."
        )

    def value(candidates: np.ndarray) -> np.ndarray:
        if criterion == "duration":
            return orders.durations(candidates)
        return judge(criterion, scenario, orders.information(candidates))

    def capped(candidates: np.ndarray) -> np.ndarray:
        scores = np.full(len(candidates), np.inf)
        allowed = (
            np.flatnonzero(orders.durations(candidates) <= cap)
            if cap < np.inf
            else np.arange(len(candidates))
        )
        for part in np.array_split(allowed, 1 + len(allowed) * len(scenario.logs) // 100_000):
            scores[part] = value(candidates[part]) if len(part) else []
        return scores

    exhaustive = math.comb(n - 1, m - 1) * len(scenario.logs) <= orders.affordable
    if exhaustive:
        best = _best(np.array([_best(block, capped)[0] for block in _all_schemes(n, m)]), capped)[0]
    else:
        best = _descend(n, m, capped)
    shown, orders = np.vstack([best, usual]), orders.closely()
    values, durations = value(shown), orders.durations(shown)
    winner = np.where(durations <= max(cap, durations[0]), values, np.inf).argmin()
    shown[0], values[0], durations[0] = shown[winner], values[winner], durations[winner]
    if not np.isfinite(values[0]):
        raise NoEstimateError(f"The {describe(criterion)} is infinite for every scheme.")
    columns = {"removals": [schemes.shorthand(s) for s in shown.tolist()], "value": values}
    table = pd.DataFrame(columns | {"duration": durations}, ["best", "first", "middle", "last"])
    plan, search = orders.plan(shown[0]), "exhaustive" if exhaustive else "heuristic"
    return PlanChoice(
        plan.removals,
        plan,
        float(values[0]),
        float(durations[0]),
        describe(criterion),
        search,
        table,
    )


type Score = Callable[[np.ndarray], np.ndarray]


def _best(candidates: np.ndarray, score: Score) -> tuple[np.ndarray, float]:
    scores = score(candidates)
    return candidates[scores.argmin()], float(scores.min())


def _all_schemes(n: int, m: int) -> Iterator[np.ndarray]:
    for block in itertools.batched(
        itertools.combinations(range(1, n), m - 1), max(2_000_000 // n, 1)
    ):
        cuts = np.array(block, int).reshape(len(block), m - 1)
        yield np.diff(cuts, prepend=0, append=n) - 1


def _descend(n: int, m: int, score: Score) -> np.ndarray:
    spare, unit = n - m, np.eye(m, dtype=int)
    stages = np.unique(np.linspace(0, m - 1, min(m, _STAGES)).round().astype(int))
    shares = np.unique(np.linspace(0, spare, min(spare + 1, 32)).round().astype(int))
    # Optimal schemes mostly remove at one stage and at the end.
    starts = np.array([k * unit[i] + (spare - k) * unit[-1] for i in stages for k in shares])
    starts = np.unique(starts, axis=0)
    ends = []
    for scheme in starts[np.argsort(score(starts))[:5]]:
        current = score(scheme[None])[0]
        while True:
            candidate, improved = _best(_neighbours(scheme, stages), score)
            if not improved < current - 1e-12 * abs(improved):
                break
            scheme, current = candidate, improved
        ends.append(scheme)
    return _best(np.array(ends), score)[0]


def _neighbours(scheme: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """Moves of units between two stages, alone or paired with a move to or from the end."""
    unit, moves = np.eye(len(scheme), dtype=int), []
    for source in np.flatnonzero(scheme):
        near = np.clip([source - 1, source + 1], 0, len(scheme) - 1)
        for target in np.union1d(stages, near):
            step = unit[target] - unit[source]
            amounts = {1, 2, max(scheme[source] // 2, 1), scheme[source]}
            moves += [amount * step for amount in amounts]
            # Under a cap on duration, a gain at one stage must be paid for at another.
            moves += [
                a * step + sign * (unit[-1] - unit[source]) for a in amounts for sign in (-1, 1)
            ]
    candidates = np.unique(scheme + np.array(moves), axis=0)
    return candidates[(candidates >= 0).all(axis=1)]


@shows_progress("planning")
def best_change_time(
    family: type[Family], params: Planned, plan: Plan, criterion: Criterion = "D"
) -> ChangeTimeChoice:
    """When to raise the stress in a step-stress test.

    Parameters
    ----------
    family : family
    params : dict or Fit or DataTree
        With ``mu``.
    plan : plan
    criterion : {"D", "A"} or Quantile
        As for `best_plan`.

    Returns
    -------
    ChangeTimeChoice
    """
    criterion = check_criterion(criterion)
    if criterion == "duration":
        raise InputError(
            'The earliest change is always the quickest; choose "D", "A" or a quantile.'
        )
    clock_of(StepStress(1), check_plan(plan))
    scenario = Scenario.of(family, params, StepStress(1))

    def value(log_time: float) -> float:
        staged = replace(scenario, clock=StepStress(math.exp(log_time)))
        return float(judge(criterion, staged, log_information(staged, plan, 0)[:, None])[0])

    hazards = np.geomspace(0.05 / plan.n, 6, 40)[None]
    grid = np.median(
        np.log(replace(scenario, clock=NO_STRESS).distribution().time(hazards)), axis=0
    )
    values = np.array([value(point) for point in grid])
    best = int(values.argmin())
    if not np.isfinite(values[best]):
        raise NoEstimateError(f"The {describe(criterion)} is infinite at every change time.")
    if best in (0, len(grid) - 1):
        warn("The criterion still improves at the end of the range of useful change times.")
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        lambda x: min(value(x), 1e300), bounds=bracket, options={"xatol": 1e-4}
    )
    table = pd.DataFrame({"change_time": np.exp(grid), "value": values})
    return ChangeTimeChoice(math.exp(found.x), float(found.fun), describe(criterion), table)
