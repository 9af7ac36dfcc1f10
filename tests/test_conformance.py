"""What every family and every plan must do. A new one is a row here."""

import pickle

import numpy as np
import pymc as pm
import pytest
from extensions import Frail, LogGumbel, Staggered
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifetest as lt

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")

# A family, values for it, and its survival from outside the package.
FAMILIES = [
    (
        LogGumbel,
        {"mode": -1.2, "spread": 0.5},
        lambda t, mode, spread: stats.gumbel_l.sf(np.log(t), mode, spread),
    ),
    (
        Frail.of(lt.Weibull),
        {"shape": 3, "scale": 2, "variance": 1},
        lambda t, shape, scale, variance: (1 + variance * (t / scale) ** shape) ** (-1 / variance),
    ),
    (
        lt.shifted(lt.Weibull),
        {"shape": 2.5, "scale": 2, "shift": 1},
        lambda t, shape, scale, shift: stats.weibull_min.sf(t, shape, shift, scale),
    ),
    (
        lt.defective(lt.LogNormal),
        {"shape": 0.5, "scale": 2, "fraction": 0.9},
        lambda t, shape, scale, fraction: 1 - fraction * stats.lognorm.cdf(t, shape, 0, scale),
    ),
]
PLANS = [
    lt.Progressive("2, 0*6, 3"),
    lt.AdaptiveProgressive("1*8", 1.5),
    lt.ProgressiveHybrid("1*8", 2.5),
    lt.FirstFailure("1*8", 3),
    lt.TypeI(14, 3),
    lt.Inspections([1, 2, 3, 4], 30, [1, 2, 0]),
    Staggered(25, 6),
]
WEIBULL = {"shape": 2, "scale": 3}
every_family = pytest.mark.parametrize(
    "family, values, survival", FAMILIES, ids=[str(row[0]) for row in FAMILIES]
)
every_plan = pytest.mark.parametrize("plan", PLANS, ids=repr)


def model_of(family, values):
    plan = lt.TypeI(300, float(family.quantile(0.88, **values)))
    return lt.Model(family, lt.simulate(family, values, plan, seed=1))


def loglik(survival, data, values):
    low, high = (survival(data.times * (1 + step), *values) for step in (-1e-6, 1e-6))
    density = np.where(data.failures > 0, (low - high) / (2e-6 * data.times), 1)
    return data.failures @ np.log(density) + data.withdrawn @ np.log(survival(data.times, *values))


@every_family
def test_a_family_has_its_curves(family, values, survival):
    shares = np.array([1e-6, 0.1, 0.5, 0.85])
    times = family.quantile(shares, **values)
    assert_allclose(survival(times, *values.values()), 1 - shares, 1e-8)
    assert_allclose(family.survival(times, **values), 1 - shares, 1e-8)
    assert_allclose(family.hazard(times, **values) * (1 - shares), family.density(times, **values))
    assert pickle.loads(pickle.dumps(family)) is family


@every_family
def test_a_family_has_the_maximum_that_scipy_finds(family, values, survival):
    fit = lt.mle(model_of(family, values))
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda x: np.nan_to_num(-loglik(survival, fit.model.data, x), nan=np.inf),
            [*fit.params.values()] * np.array(0.98),
            method="Nelder-Mead",
            options={"xatol": 1e-6, "fatol": 1e-7, "maxfev": 5000},
        )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert_allclose([*fit.params.values()], best.x, 2e-2)
    ends = fit.interval(level=0.9999)
    assert all(ends.lower[name] <= value <= ends.upper[name] for name, value in values.items())


@every_family
@pytest.mark.slow
def test_a_family_has_one_posterior_in_every_form(family, values, survival, tmp_path):
    model = model_of(family, values)
    first, second = (lt.sample(model, method, seed=1) for method in ("nuts", "metropolis"))
    assert lt.cross_check(model, [first, second]).verdict != "disagree"
    lt.save(first, tmp_path / "p.nc")
    assert lt.model_of(lt.load(tmp_path / "p.nc")).family is family
    # PyMC's density of the parameters differs from their priors' by the likelihood.
    draws = first["posterior"].isel(chain=0, draw=0)
    point = {name: draws[name].item() for name in values}
    observed = model.pymc["time"]
    density = pm.logp(observed, model.pymc.rvs_to_values[observed]).sum()
    found = density.eval({model.pymc[n]: x for n, x in point.items()}, mode="FAST_COMPILE")
    assert found == pytest.approx(loglik(survival, model.data, [*point.values()]), abs=1e-4)


@every_plan
def test_a_plan_reruns_as_it_applies_itself(plan):
    rng, distribution = np.random.default_rng(1), stats.weibull_min(2, scale=3)
    applied = [lt.apply_plan(distribution.rvs(plan.n, rng), plan, seed=rng) for _ in range(300)]
    rerun = [lt.simulate(lt.Weibull, WEIBULL, plan, seed=rng) for _ in range(300)]
    assert {data.n for data in applied + rerun} == {plan.n}
    for measure in (
        lambda data: data.m,
        lambda data: data.times @ (data.failures + data.withdrawn),
    ):
        first, second = (np.array([*map(measure, tests)]) for tests in (applied, rerun))
        assert abs(first.mean() - second.mean()) <= 4 * np.sqrt((first.var() + second.var()) / 300)


@every_plan
def test_a_plan_is_stored_and_resampled(plan, tmp_path):
    model = lt.Model(lt.Weibull, lt.simulate(lt.Weibull, WEIBULL, plan, seed=2))
    lt.save(lt.sample(model, "metropolis", seed=1), tmp_path / "p.nc")
    again = lt.model_of(lt.load(tmp_path / "p.nc"))
    assert again.data.plan == plan
    first, second = (lt.bootstrap(lt.mle(own), 30, seed=1).values() for own in (model, again))
    assert first.equals(second)
