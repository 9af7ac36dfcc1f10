import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import VALUES, exponential_model, exposure
from scipy import stats

import lifetest as lt
from lifetest.kernels.graph import unpack
from lifetest.likelihoods.clocks import clock_of
from lifetest.models.objective.batch import Batch
from lifetest.models.simulation import OnTestDistribution
from lifetest.planning.candidate_plans import ExactEvaluator

FLUID = lt.datasets.load("insulating_fluid")
M, TOTAL, SHARES = FLUID.m, exposure(FLUID), [0.5, 0.025, 0.975]
EXPONENTIAL, WEIBULL = {"shape": 1, "scale": 2}, VALUES["Weibull"]


@pytest.fixture(scope="module", params=["posterior", "fit"])
def source(request):
    """Under 1/θ, the posterior and the calibrated fit both give the exact Lomax prediction."""
    model = exponential_model(FLUID, lt.Jeffreys())
    return lt.mle(model) if request.param == "fit" else lt.sample(model, "gibbs", 500, seed=1)


def test_predicted_lives_for_exponential_data(source):
    # The Monte Carlo error of each share is below that of 2,000 uniform draws, by half at least.
    errors = 2 * np.sqrt(np.array(SHARES) * (1 - np.array(SHARES)) / 2000)
    for age in (0, 5):
        found = lt.predict_life(source, age, seed=1)
        assert (np.abs(stats.lomax.cdf(found, M, scale=TOTAL) - SHARES) < errors).all()
    first = lt.predict_withdrawn(source, 8, seed=1) - 7.35
    assert (np.abs(stats.lomax.cdf(first, M, scale=TOTAL / 5) - SHARES) < errors).all()
    last = lt.predict_withdrawn(source, 3, k=3, seed=1) - 0.96
    survival = sum(
        w * stats.lomax.sf(j * last, M, scale=TOTAL) for j, w in ((1, 3), (2, -3), (3, 1))
    )
    assert (np.abs(1 - survival - SHARES) < 1.5 * errors).all()


def test_predicted_counts_for_exponential_data(source):
    rng = np.random.default_rng(1)
    counts = rng.binomial(100, -np.expm1(-4 * rng.gamma(M, 1 / TOTAL, 200_000)))
    found = lt.predict_failures(source, 100, time=6, age=2, seed=1)
    assert_allclose(found, [counts.mean(), *np.quantile(counts, SHARES)], atol=2)


def test_predictions_cover_at_use_conditions_under_step_stress():
    stress, coverage = lt.StepStress(1.5), []
    for seed in range(40):
        data = lt.simulate(lt.Weibull, WEIBULL | {"mu": 3}, lt.Progressive("0*29, 5"), stress, seed)
        idata = lt.sample(lt.Model(lt.Weibull, data, stress=stress), "metropolis", 600, seed=seed)
        ends = lt.predict_life(idata, level=0.9)[["lower", "upper"]]
        coverage.append(
            np.diff(stats.weibull_min.cdf(ends, WEIBULL["shape"], scale=WEIBULL["scale"]))[0]
        )
    assert abs(np.mean(coverage) - 0.9) < 4 * stats.sem(coverage)


def test_predictions_from_a_small_weibull_fit_cover():
    coverage = []
    for seed in range(60):
        fit = lt.mle(
            lt.Model(lt.Weibull, lt.simulate(lt.Weibull, WEIBULL, lt.Progressive("1*8"), seed=seed))
        )
        ends = lt.predict_life(fit, level=0.9, seed=seed + 100)[["lower", "upper"]]
        coverage.append(
            np.diff(stats.weibull_min.cdf(ends, WEIBULL["shape"], scale=WEIBULL["scale"]))[0]
        )
    assert abs(np.mean(coverage) - 0.9) < 4 * stats.sem(coverage)
    with pytest.raises(lt.InputError, match="No unit was withdrawn at stage 1"):
        lt.predict_withdrawn(lt.mle(exponential_model(FLUID)), 1)


def test_durations_for_exponential_lives():
    for removals in ([3, 0, 1, 2], [0] * 60 + [200]):
        on_test = np.cumsum(np.array(removals[::-1]) + 1)
        assert lt.expected_duration(
            lt.Weibull, EXPONENTIAL, lt.Progressive(removals)
        ) == pytest.approx((2 / on_test).sum(), rel=1e-8)
    hybrid = lt.expected_duration(lt.Weibull, EXPONENTIAL, lt.ProgressiveHybrid([3], 0.5))
    assert hybrid == pytest.approx(0.5 * stats.expon.cdf(1), rel=0.01)
    with pytest.warns(lt.LifetestWarning, match="infinite"):
        assert (
            lt.expected_duration(lt.LogLogistic, {"shape": 0.9, "scale": 1}, lt.Progressive("1, 0"))
            == np.inf
        )


def test_information_of_a_complete_weibull_sample():
    k, scale, lag = 1.7, 2.0, 1 - np.euler_gamma
    exact = [[(np.pi**2 / 6 + lag**2) / k**2, -lag / scale], [-lag / scale, (k / scale) ** 2]]
    assert_allclose(
        lt.expected_information(lt.Weibull, WEIBULL, lt.Progressive("0*20")),
        20 * np.array(exact),
        1e-7,
    )


@pytest.mark.parametrize(
    "name, plan, stress",
    [
        ("ExponentiatedWeibull", lt.Progressive("5, 0*8, 6"), None),
        ("WeibullExtension", lt.Progressive("1*12"), lt.StepStress(0.5)),
        ("WeibullGamma", lt.AdaptiveProgressive("2*8", 0.4), None),
        ("Weibull", lt.TwoGroups(lt.TypeI(10, 2), lt.FirstFailure("0*4", 2)), lt.ConstantStress()),
    ],
)
def test_information_is_the_variance_of_the_simulated_score(name, plan, stress):
    family, values, count = getattr(lt, name), VALUES[name] | ({"mu": 2} if stress else {}), 40_000
    logs = np.tile(np.log(list(values.values())), (count, 1))
    batch = Batch(
        family,
        plan.run(OnTestDistribution(family, logs, clock_of(stress)), np.random.default_rng(5)),
        clock_of(stress),
    )
    scores = unpack(batch.loglik(1)(logs, rows=batch.rows), len(values))[1] / np.exp(logs)
    products = scores[:, :, None] * scores[:, None, :]
    gap = lt.expected_information(family, values, plan, stress).to_numpy() - products.mean(axis=0)
    assert (np.abs(gap) < 4.5 * stats.sem(products)).all()


def brute_force(criterion, cap):
    values = {}
    for scheme in itertools.product(range(6), repeat=3):
        plan = lt.Progressive(scheme)
        if plan.n == 8 and (duration := lt.expected_duration(lt.Weibull, WEIBULL, plan)) <= cap:
            covariance = np.linalg.inv(lt.expected_information(lt.Weibull, WEIBULL, plan))
            slope = np.array([-np.log(-np.log(0.9)) / 1.7**2, 1 / 2.0])
            values[scheme] = {
                "duration": duration,
                "D": np.log(np.linalg.det(covariance)),
                "A": np.trace(covariance),
                "B10": slope @ covariance @ slope,
            }[criterion]
    return min(values, key=values.get), min(values.values())


@pytest.mark.parametrize("cap", [np.inf, 1.6])
@pytest.mark.parametrize("criterion", ["duration", "D", "A", "B10"])
def test_best_plan_matches_brute_force(criterion, cap):
    best = lt.best_plan(lt.Weibull, WEIBULL, 8, 3, criterion, None if cap == np.inf else cap)
    scheme, value = brute_force(criterion, cap)
    assert (best.removals, best.value, best.search) == (scheme, pytest.approx(value), "exhaustive")
    assert list(best.table.index) == ["best", "first", "middle", "last"]


@pytest.mark.parametrize("name", ["Weibull", "WeibullGamma", "ModifiedWeibull"])
@pytest.mark.parametrize("criterion, slack", [("D", None), ("B10", None), ("D", 1.5), ("A", 2.0)])
def test_the_heuristic_comes_close_to_the_exhaustive_search(name, criterion, slack, monkeypatch):
    arguments = getattr(lt, name), VALUES[name], 20, 6
    cap = slack and slack * lt.best_plan(*arguments).duration
    exact = lt.best_plan(*arguments, criterion, cap)
    monkeypatch.setattr(ExactEvaluator, "affordable", 0)
    found = lt.best_plan(*arguments, criterion, cap)
    assert found.search == "heuristic" and found.duration <= (cap or np.inf)
    assert found.value == pytest.approx(exact.value, rel=0.01 if cap else 1e-9)


def test_planning_from_a_posterior_and_under_an_impossible_cap():
    idata = lt.sample(exponential_model(FLUID, lt.Jeffreys()), "gibbs", seed=1)
    best = lt.best_plan(lt.ModifiedWeibull, idata, 50, 20)
    mean_life = stats.invgamma(M, scale=TOTAL)
    assert best.removals == (0,) * 19 + (30,)
    assert best.duration / (1 / np.arange(31, 51)).sum() == pytest.approx(
        mean_life.mean(), abs=4 * mean_life.std() / 10
    )
    with pytest.raises(lt.NoEstimateError, match="even the shortest"):
        lt.best_plan(lt.Weibull, WEIBULL, 8, 3, "D", 0.01)


def test_the_best_change_time_for_exponential_lives_splits_the_failures_evenly():
    stress = lt.StepStress(1)
    data = lt.simulate(lt.Weibull, EXPONENTIAL | {"mu": 4}, lt.Progressive("0*40"), stress, seed=1)
    fit = lt.mle(lt.Model(lt.Weibull, data, stress=stress, fixed={"shape": 1}))
    # The determinant is proportional to the product of the expected failures in the two stages.
    best = lt.best_change_time(lt.Weibull, fit, lt.Progressive("0*30"))
    assert best.change_time == pytest.approx(fit.params["scale"] * np.log(2), rel=1e-3)


@pytest.mark.filterwarnings("ignore:Treat the gibbs draws")
def test_a_criterion_is_averaged_over_a_posterior():
    idata = lt.sample(exponential_model(FLUID, lt.Jeffreys()), "gibbs", 50, 2, seed=1, thin=1)
    # The variance of an exponential rate's MLE is its square over the failures.
    best = lt.best_plan(lt.ModifiedWeibull, idata, 6, 4, "A")
    assert best.value == pytest.approx(float((idata.posterior["alpha"] ** 2).mean()) / 4)


@pytest.mark.slow
def test_withdrawn_units_of_a_regression_go_on_at_their_own_stress():
    data = lt.LifeData.right_censored(
        [6, 3, 2, 1], [1, 0, 1, 0], [4000] * 4, covariates={"x": [0, 0, 1, 1]}
    )
    fit = lt.mle(lt.Model(lt.Exponential, data, life="x", use={"x": 0}))
    means = np.array([9, 3])
    found = lt.predict_fleet(fit, [1, 2])
    assert_allclose(found.expected, 4000 * stats.expon.cdf([[1], [2]], scale=means).sum(axis=1))
    assert_allclose((found.lower + found.upper) / 2, found.expected, rtol=0.01)
