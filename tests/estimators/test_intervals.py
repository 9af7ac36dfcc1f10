import pickle

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import (
    CUMULATIVE_HAZARDS,
    REFERENCE,
    SCIPY,
    VALUES,
    exponential_model,
    exposure,
    within_binomial_error,
)
from scipy import integrate, optimize, stats

import lifetest as lt
from lifetest.estimators.bootstrap import refit
from lifetest.likelihoods.clocks import Form
from lifetest.models.objective.region import Region

load = lt.datasets.load
FLUID = load("insulating_fluid")
DROP = stats.chi2.ppf(0.95, 1) / 2


pytestmark = pytest.mark.filterwarnings("ignore:.* too few for the plain profile")


def value_at(name, quantity, values):
    return Region(getattr(lt, name), Form()).values(quantity, np.log([list(values.values())]))[0]


@pytest.mark.parametrize("name", VALUES)
def test_moments_match_scipy_quadrature(name):
    values = VALUES[name]
    end = getattr(lt, name).quantile(1 - 1e-15, **values)

    def moment(r):
        return integrate.quad(
            lambda t: r * t ** (r - 1) * np.exp(-float(CUMULATIVE_HAZARDS[name](t, **values))),
            0,
            end,
            limit=200,
        )[0]

    assert value_at(name, lt.Mean(), values) == pytest.approx(moment(1), rel=1e-6)
    assert value_at(name, lt.CV(), values) == pytest.approx(
        np.sqrt(moment(2) / moment(1) ** 2 - 1), rel=1e-5
    )


@pytest.mark.parametrize(
    ("times", "stress", "parameter", "end"),
    [
        # The region has a second branch, at mu = 1.
        (
            "34.1 73.8 128 158 262 273 278 282 326 379 384 395 455 460 469",
            lt.StepStress(271),
            "beta",
            "lower",
        ),
        # The fit is at a limit, and the region is far from the usual starts.
        (
            "0.58 0.61 27 40 128 323 456 695 1547 2248 6481 12190 71560 189600 536300",
            None,
            "gamma",
            "upper",
        ),
    ],
)
def test_a_hard_profile_end_is_where_a_refit_loses_the_drop(times, stress, parameter, end):
    data = lt.LifeData([float(time) for time in times.split()], lt.Progressive("0*14, 75"))
    fit = lt.mle(lt.Model(lt.WeibullExponential, data, stress=stress))
    fixed = {parameter: fit.interval()[end][parameter]}
    refit = lt.mle(lt.Model(lt.WeibullExponential, data, stress=stress, fixed=fixed))
    assert fit.loglik - refit.loglik == pytest.approx(DROP, abs=1e-3)


def test_the_weibull_gamma_cv_and_when_it_does_not_exist():
    assert value_at("WeibullGamma", lt.CV(), {"alpha": 2, "beta": 2, "lam": 3}) == pytest.approx(
        0.7881, abs=1e-4
    )
    data = lt.simulate(
        lt.WeibullGamma, {"alpha": 3, "beta": 0.5, "lam": 1}, lt.Progressive("0*300"), seed=1
    )
    with pytest.warns(lt.LifetestWarning, match="CV does not exist"):
        assert lt.mle(lt.Model(lt.WeibullGamma, data)).summary([lt.CV()]).estimate["CV"] == np.inf


def test_wald_forms_for_exponential_lives():
    fit, rate = lt.mle(exponential_model(FLUID)), FLUID.m / exposure(FLUID)
    steps = stats.norm.ppf([0.05, 0.95]) / np.sqrt(FLUID.m)
    quantities = [lt.Survival(0.1), lt.Mean(), lt.Quantity("twice", lambda alpha: 2 * alpha)]
    plain, logged = (fit.interval(method, 0.9, quantities) for method in ("wald", "log"))
    assert_allclose(plain.loc["alpha"], rate * (1 + steps))
    assert_allclose(plain.loc["twice"], 2 * rate * (1 + steps))
    assert_allclose(plain.loc["S(0.1)"], np.exp(-0.1 * rate) * (1 + 0.1 * rate * steps))
    assert_allclose(logged.loc["alpha"], rate * np.exp(steps))
    assert_allclose(logged.loc["mean"], np.exp(steps) / rate, 1e-6)
    assert_allclose(logged.loc["S(0.1)"], np.exp(-0.1 * rate * np.exp(-steps)))


def test_profile_of_the_weibull_shape():
    ends = lt.mle(lt.Model(lt.Weibull, FLUID)).interval("profile").loc["shape"]
    assert_allclose(ends, REFERENCE["weibull"]["shape_profile_95"], 1e-5)


def scipy_loglik(distribution, data):
    return (
        distribution.logpdf(data.times) @ data.failures
        + distribution.logsf(data.times) @ data.withdrawn
    )


def test_profile_of_b10_under_heavy_censoring_with_counts():
    data = lt.LifeData.right_censored(
        [200, 400, 450, 900, 1000, 1500, 2000], [1, 1, 0, 1, 0, 1, 0], [1, 2, 700, 1, 400, 1, 30]
    )
    fit = lt.mle(lt.Model(lt.Weibull, data))
    for end in fit.interval(quantities=[lt.Quantile(0.1)]).loc["B10"]:
        best = optimize.minimize_scalar(
            lambda k, end=end: (
                -scipy_loglik(stats.weibull_min(k, scale=end / (-np.log(0.9)) ** (1 / k)), data)
            ),
            bounds=(0.2, 8),
        )
        assert fit.loglik + best.fun == pytest.approx(DROP, abs=1e-4)


def test_profile_of_a_three_parameter_quantity_against_a_constrained_search():
    data = load("carbon_fibres_scheme3")
    fit = lt.mle(lt.Model(lt.ExponentiatedWeibull, data))
    for end in fit.interval(quantities=[lt.Survival(2)]).loc["S(2)"]:

        def loss(logs, end=end):
            alpha, lam = np.exp(logs)
            beta = -np.log1p(-((1 - end) ** (1 / alpha))) / 2**lam
            return -scipy_loglik(SCIPY["ExponentiatedWeibull"](alpha, beta, lam), data)

        assert fit.loglik + optimize.minimize(loss, [0.4, 0.8]).fun == pytest.approx(DROP, abs=1e-4)


def test_a_limit_within_the_cut_off_opens_the_interval():
    suprema = REFERENCE["suprema"]["weibull_gamma_example"]
    assert suprema["WeibullGamma"]["loglik"] - suprema["Weibull"]["loglik"] < DROP
    fit = lt.mle(lt.Model(lt.WeibullGamma, load("weibull_gamma_example")))
    ends = fit.interval()
    assert ends.upper["beta"] == ends.upper["lam"] == np.inf > ends.upper["alpha"]
    assert np.isfinite(fit.interval(level=0.3).upper).all()
    boundary = lt.mle(lt.Model(lt.ModifiedWeibull, load("carbon_fibres")))
    ends = boundary.interval().loc["lam"]
    held = lt.mle(lt.Model(lt.ModifiedWeibull, boundary.model.data, fixed={"lam": ends.upper}))
    assert ends.lower == 0 and boundary.loglik - held.loglik == pytest.approx(DROP, abs=1e-4)


def test_bootstrap_t_is_the_exact_chi_square_interval_for_exponential_lives():
    resamples, m, rate = 20_000, FLUID.m, FLUID.m / exposure(FLUID)
    boot = lt.bootstrap(lt.mle(exponential_model(FLUID)), resamples, seed=1)
    pivot = stats.gamma(m)
    for share, exact, plain in zip(
        (0.025, 0.975), *(boot.interval(k).loc["alpha"] for k in ("t", "percentile")), strict=True
    ):
        assert within_binomial_error(pivot.cdf(exact * exposure(FLUID)), share, resamples)
        assert within_binomial_error(pivot.sf(m * rate / plain), share, resamples)
    error = 4 * boot.values().alpha.std() / np.sqrt(resamples)
    assert boot.summary()["mean"]["alpha"] == pytest.approx(rate * m / (m - 1), abs=error)
    assert boot.summary()["t"]["alpha"] == pytest.approx(rate, abs=error)
    assert within_binomial_error(
        pivot.cdf(m * rate / boot.summary()["median"]["alpha"]), 0.5, resamples
    )
    # The mean life's pivot is not centred, so its Boot-t estimate moves.
    life = boot.summary([lt.Mean()])["t"]["mean"]
    assert life == pytest.approx(m / (m - 1) / rate, rel=error / rate)


def test_resamples_at_a_limit_are_counted_and_kept():
    boot = lt.bootstrap(
        lt.mle(lt.Model(lt.WeibullGamma, load("weibull_gamma_example"))), 400, seed=1
    )
    values = boot.values()
    assert sum(boot.outcomes.values()) == len(values) == 400 and not values.isna().any(axis=None)
    assert (values.beta == np.inf).sum() == boot.outcomes["Weibull"] > 100
    assert boot.interval().upper["beta"] == np.inf and "Weibull: " in repr(boot)
    with pytest.warns(lt.LifetestWarning, match="leaves out resamples.*% for beta"):
        assert (boot.interval("t") >= 0).all(axis=None)
    with pytest.warns(lt.LifetestWarning, match="does not exist.*% for CV"):
        boot.interval(quantities=[lt.CV()])
    assert pickle.loads(pickle.dumps(boot)).values().equals(values)
    assert lt.bootstrap(boot.fit, 400, seed=1).values().equals(values)


def test_the_bootstrap_reruns_the_adaptive_rule():
    plan = lt.AdaptiveProgressive("1*12", 0.6)
    fit = lt.mle(
        lt.Model(lt.Weibull, lt.simulate(lt.Weibull, {"shape": 2, "scale": 1}, plan, seed=1))
    )
    censored_rows = next(refit(fit, 200, 1)).batch.censored_rows
    early = censored_rows.time[:, :-1] < 0.6
    assert (censored_rows.withdrawn[:, :-1] == early).all() and len(set(early.sum(axis=1))) > 3


def test_resamples_without_a_failure_are_counted():
    fit = lt.mle(exponential_model(lt.LifeData([0.4], lt.TypeI(10, 1))))
    boot = lt.bootstrap(fit, 2000, seed=1)
    assert within_binomial_error(boot.outcomes["no maximum"] / 2000, np.exp(-10 / 9.4), 2000)
    with pytest.warns(lt.LifetestWarning, match="leaves out resamples with no value"):
        boot.interval()


def test_a_users_quantity_follows_the_variables_that_it_reads():
    fit, factor = lt.mle(lt.Model(lt.Weibull, FLUID)), [2.0]
    quantity = lt.Quantity(
        "q", lambda shape, scale: factor[0] * scale * pt.gamma(1 + 1 / shape), "positive"
    )
    mean = fit.summary([lt.Mean()]).loc["mean"]
    assert_allclose(fit.summary([quantity]).loc["q"], 2 * mean)
    factor[0] = 3.0
    assert_allclose(fit.summary([quantity]).loc["q"], 3 * mean)
    with pytest.raises(lt.InputError, match="takes 'beta'"):
        fit.summary([lt.Quantity("q", lambda beta: beta)])
    with pytest.raises(lt.InputError, match="level is 95"):
        fit.interval(level=95)
