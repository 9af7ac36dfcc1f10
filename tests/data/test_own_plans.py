"""The hybrid plan against a simulation that runs unit by unit, and plans of one's own."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lifetest as lt
from lifetest.models.simulation import OnTestDistribution

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
SCHEME, TRUTH = [2, 0, 2, 0, 1, 0, 0, 7], {"shape": 2, "scale": 1}
RULES = [
    {"min_failures": 5, "max_time": 0.5},
    {"threshold": 0.35, "max_time": 0.9},
    {"min_time": 0.9, "max_time": 1.2},
    {"min_failures": 6, "min_time": 0.6, "max_time": 0.7},
    {"min_time": 2.0, "threshold": 0.3},
]


def unit_by_unit(rng, min_failures=0, min_time=0, max_time=np.inf, threshold=np.inf):
    running, failures, now = list(rng.weibull(2, 20)), 0, 0.0
    while running:
        limit = max_time if failures < 8 else min(min_time, max_time)
        if min(running) > limit and failures >= min_failures:
            return failures, max(now, limit)
        now, failures = min(running), failures + 1
        running.remove(now)
        for _ in range(SCHEME[failures - 1] if failures < 8 and now <= threshold else 0):
            running.pop(rng.integers(len(running)))
    return failures, now


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_hybrid_plan_runs_as_its_units_would(rule):
    plan, rng, count = lt.Hybrid(SCHEME, **rule), np.random.default_rng(1), 4000
    wanted = np.array([unit_by_unit(rng, **rule) for _ in range(count)])
    rows = OnTestDistribution(lt.Weibull, np.tile(np.log([2, 1]), (count, 1))).run(plan, rng)
    applied = [plan.apply(rng.weibull(2, 20), rng) for _ in range(count)]
    assert (rows.units.sum(axis=1) == 20).all() and {own.unit_count for own in applied} == {20}
    for found in (
        np.c_[rows.failure_count, rows.last_time],
        np.array([[own.failure_count[0], own.last_time[0]] for own in applied]),
    ):
        assert (
            abs(found.mean(axis=0) - wanted.mean(axis=0))
            < 4 * wanted.std(axis=0) * (2 / count) ** 0.5
        ).all()


def test_a_hybrid_test_is_recorded_and_saved(tmp_path):
    plan = lt.Hybrid([1, 0, 3], min_failures=2, min_time=5, max_time=8)
    assert lt.LifeData([1, 2, 3, 4], plan).to_frame().to_numpy().tolist()[-2:] == [
        [4, 1, 0],
        [5, 0, 2],
    ]
    assert lt.LifeData([1, 9], plan).withdrawn.tolist() == [1, 4]
    for times, reason in (([1], "waits for 2"), ([1, 2, 3, 6], "stopped at 5")):
        with pytest.raises(lt.InputError, match=reason):
            lt.LifeData(times, plan)
    lt.save(
        lt.sample(lt.Model(lt.Weibull, lt.LifeData([1, 2, 6], plan)), "metropolis", 50),
        tmp_path / "p.nc",
    )
    assert lt.model_of(lt.load(tmp_path / "p.nc")).data.plan == plan


def at_random(lives, rng):
    ends = rng.exponential(2, len(lives))
    return np.minimum(lives, ends), lives <= ends


def binomial(lives, rng):
    left, times, event = list(lives), [], []
    for stage in range(12):
        now = left.pop(np.argmin(left))
        count = len(left) if stage == 11 else rng.binomial(len(left) - (11 - stage), 0.2)
        left, times, event = left[count:], times + [now] * (1 + count), [*event, 1] + [0] * count
    return times, event


def jointly(lives, rng):
    end = np.sort(lives)[19]
    return np.minimum(lives, end), lives <= end


UNITS = pd.DataFrame({"line": ["x"] * 15 + ["y"] * 15})
CASES = {
    "random": (lt.define_plan("Random", 30, at_random), TRUTH, {}),
    "binomial": (lt.define_plan("Binomial", 30, binomial), TRUTH, {}),
    "joint": (
        lt.define_plan("Joint", UNITS, jointly),
        TRUTH | {"line[y]": 0.5},
        {"life": "line", "use": {"line": "x"}},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_plan_of_ones_own_goes_everywhere(case, tmp_path, few_reruns):
    plan, truth, formulas = CASES[case]
    made = lt.simulate(lt.Weibull, truth, plan, seed=1, **formulas)
    table = made.covariates if formulas else None
    data = lt.LifeData.right_censored(made.times, made.failures, covariates=table).with_plan(plan)
    model = lt.Model(lt.Weibull, data, **formulas)
    fit = lt.mle(model)
    for ends in (
        fit.interval("calibrated", 0.999),
        lt.bootstrap(fit, 2000, 1).interval(level=0.999),
    ):
        assert (ends.lower < pd.Series(truth)).all() and (pd.Series(truth) < ends.upper).all()
    lt.save(lt.sample(model, "metropolis", 200, seed=1), tmp_path / "p.nc")
    loaded = lt.load(tmp_path / "p.nc")
    assert lt.model_of(loaded).data.plan == plan == pickle.loads(pickle.dumps(plan))
    assert len(lt.plots.predictive(loaded, 5, seed=1).lines) == 6
    study = lt.Study(lt.Weibull, truth, [plan], intervals=["profile"], replications=200, **formulas)
    assert (lt.run_study(study, workers=1).table.coverage.dropna() > 0.87).all()


@pytest.mark.slow
def test_loading_says_what_it_needs(tmp_path):
    data = lt.simulate(lt.Weibull, TRUTH, CASES["random"][0], seed=1)
    lt.save(lt.sample(lt.Model(lt.Weibull, data), "metropolis", 50), tmp_path / "p.nc")
    code = "import lifetest; lifetest.summary(lifetest.load('p.nc'))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "run the same lt.define_plan first" in done.stderr


@pytest.mark.parametrize(
    ("censor", "reason"),
    [
        (
            lambda lives, rng: (lives + 100 * (np.arange(5) == 2), np.arange(5) != 2),
            "impossible row 3",
        ),
        (lambda lives, rng: (lives / 2, np.ones(5)), "impossible row"),
        (lambda lives, rng: (0 * lives, np.zeros(5)), "impossible row 1"),
        (lambda lives, rng: (lives[1:], np.ones(4)), "every one of the 5"),
        (lambda lives, rng: lives, "must return"),
    ],
)
def test_impossible_rows_are_refused(censor, reason):
    with pytest.raises(lt.InputError, match=reason):
        lt.simulate(lt.Weibull, TRUTH, lt.define_plan("Wrong", 5, censor), seed=1)


def test_rows_must_suit_the_plan_that_they_are_given():
    data = lt.LifeData.right_censored([1, 1, 2, 3], [1, 0, 1, 1])
    assert data.with_plan(lt.Progressive([1, 0, 0])).plan.scheme == (1, 0, 0)
    for plan, reason in (
        (lt.Progressive([0, 0, 1]), "withdrawn at 1"),
        (CASES["random"][0], "for 30 units"),
    ):
        with pytest.raises(lt.InputError, match=reason):
            data.with_plan(plan)


def test_the_best_first_failure_and_hybrid_plans():
    found = lt.best_plan(lt.Weibull, TRUTH, 8, 4, "D", group_size=3)
    assert found.plan == lt.FirstFailure(found.removals, 3)
    # The first of three Weibull lives is a Weibull.
    assert found.duration == pytest.approx(
        lt.expected_duration(
            lt.Weibull, {"shape": 2, "scale": 3**-0.5}, lt.Progressive(found.removals)
        )
    )
    never = lt.best_plan(lt.Weibull, TRUTH, 8, 4, "D", max_time=50)
    plain = lt.best_plan(lt.Weibull, TRUTH, 8, 4, "D")
    assert never.plan == lt.Hybrid(plain.removals, max_time=50)
    assert never.value == pytest.approx(plain.value, abs=0.03)
