"""Families typed in as a paper gives them."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import lifetest as lt
from lifetest.estimators.search import search
from lifetest.models.objective.batch import Batch
from lifetest.models.simulation import OnTestDistribution, log_values
from lifetest.studies.design import clock_and_plan_of

pytestmark = pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
PAPERS = {
    "modified_weibull": lambda t, alpha, beta, lam: alpha * t**beta * pt.exp(lam * t),
    "weibull_gamma": lambda t, alpha, beta, lam: beta * pt.log(1 + t**alpha / lam),
    "weibull_exponential": lambda t, alpha, gamma, beta: alpha * (pt.exp(gamma * t) - 1) ** beta,
    "step_stress": lambda t, alpha, beta, lam: lam * beta * (pt.exp((t / beta) ** alpha) - 1),
    "exponentiated_weibull": lambda t, alpha, beta, lam: (
        -pt.log(1 - (1 - pt.exp(-beta * t**lam)) ** alpha)
    ),
}


def transmuted(f, lam):
    return (1 + lam) * f - lam * f**2


def test_a_real_parameter():
    def survival(t, m, s):
        return pt.erfc((pt.log(t) - m) / s / np.sqrt(2)) / 2

    family = lt.define_family("LogMean", survival=survival, ranges={"m": (-np.inf, np.inf)})
    times = [0.11, 0.19, 0.25, 0.31, 0.42, 0.6, 0.77]
    found = lt.mle(lt.Model(family, lt.LifeData(times))).params
    assert found == pytest.approx({"m": np.log(times).mean(), "s": np.log(times).std()}, rel=1e-5)


def test_draws_stay_in_the_range():
    family = lt.define_family("T", cdf=transmuted, base=lt.Weibull, ranges={"lam": (-1, 1)})
    model = lt.Model(family, lt.datasets.load("carbon_fibres"))
    assert abs(lt.sample(model, "metropolis", seed=1)["posterior"]["lam"]).max() < 1


def test_a_formula_that_is_no_distribution_is_refused_with_the_values():
    with pytest.raises(lt.InputError, match="lam = "):
        lt.define_family("Unbounded", cdf=transmuted, base=lt.Weibull)


def test_a_typed_in_weight_stays_a_weight():
    def survival(t, w, a, b, c, d):
        return w * pt.exp(-((t / b) ** a)) + (1 - w) * pt.exp(-((t / d) ** c))

    family = lt.define_family("Mixed", survival=survival, ranges={"w": (0, 1)})
    data = lt.datasets.load("carbon_fibres")
    fit = lt.mle(lt.Model(family, data))
    assert 0 < fit.params["w"] < 1 and fit.loglik > lt.mle(lt.Model(lt.Weibull, data)).loglik


def test_a_fixed_support():
    family = lt.define_family("Kuma", survival=lambda t, a, b: (1 - t**a) ** b, support=(0, 1))
    data = lt.LifeData([0.12, 0.25, 0.31, 0.44, 0.52, 0.58, 0.67, 0.81])
    assert lt.mle(lt.Model(family, data)).params == pytest.approx(
        {"a": 1.9265, "b": 2.747}, abs=1e-4
    )
    with pytest.raises(lt.InputError, match=r"1\.4"):
        lt.Model(family, lt.LifeData([0.2, 0.5, 1.4]))


def test_a_support_that_ends_at_a_parameter():
    family = lt.define_family("P", survival=lambda t, k, a: (k / t) ** a, support=("k", np.inf))
    times = [1.2, 1.3, 1.5, 1.9, 2.2, 3, 4.5, 8]
    a, _, k = stats.pareto.fit(times, floc=0)
    found = lt.mle(lt.Model(family, lt.LifeData(times))).params
    assert found == pytest.approx({"k": k, "a": a}, rel=1e-4)


def test_a_distant_limit_is_found():
    truth = {"alpha": 2, "beta": 2, "lam": 3}
    data = lt.simulate(lt.WeibullGamma, truth, lt.Progressive("15, 0*14"), seed=80)
    fit = lt.mle(lt.Model(lt.define_family("WG", PAPERS["weibull_gamma"]), data))
    assert fit.status == "boundary" and fit.loglik == pytest.approx(-15.51, abs=0.03)


def test_a_parameter_that_runs_away_is_infinite():
    truth = {"alpha": 1.7, "beta": 1.5, "lam": 0.9}
    data = lt.simulate(lt.ExponentiatedWeibull, truth, lt.Progressive("1*9, 11"), seed=0)
    fit = lt.mle(lt.Model(lt.define_family("EW", PAPERS["exponentiated_weibull"]), data))
    assert (
        fit.params["beta"]
        == lt.mle(lt.Model(lt.ExponentiatedWeibull, data)).params["beta"]
        == np.inf
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_typed_in_family_reaches_the_built_in_supremum(name):
    study = lt.Study.from_file(name)
    clock, plan = clock_and_plan_of(study, 0)
    truth = np.repeat(log_values(study.family, study.params, clock), 100, 0)
    rows = OnTestDistribution(study.family, truth, clock).run(plan, np.random.default_rng(1))
    built_in = search(Batch(study.family, rows, clock), True)
    typed = search(Batch(lt.define_family(name, PAPERS[name]), rows, clock), True)
    assert (~(built_in.loglik - typed.loglik < 0.02) & (built_in.winner >= 0)).sum() <= 2
