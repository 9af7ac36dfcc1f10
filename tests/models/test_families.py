"""One conformance test for every family."""

from functools import cache

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import CUMULATIVE_HAZARDS, SCIPY, VALUES, log_terms
from scipy import integrate, stats

import lifetest as lt
from lifetest.data.rows import CensoredRows
from lifetest.models.families.catalogue import FAMILY_NAMES, built_in, family_named
from lifetest.models.families.curves import in_logs
from lifetest.models.objective.batch import Batch

every_family = pytest.mark.parametrize("name", VALUES)
HAZARDS = np.array([1e-300, 1e-100, 1e-20, 1e-16, 1e-5, 0.3, 0.7, 3, 35, 42, 700, 800, 1e4])
# PyMC's rewrites, which could undo a stable formula, without waiting for numba.
REWRITTEN = pytensor.compile.Mode(linker="py", optimizer="fast_run").excluding("fusion")


@cache
def tail_points(name):
    """Times from H = 1e-300 to 1e4 that fit in a double, with exact terms and gradients."""
    values = list(VALUES[name].values())
    log_times = in_logs(getattr(lt, name), "log_time_at", np.log(HAZARDS), np.log(values))
    fits = np.abs(log_times) < 700
    times, exact, slopes = np.exp(log_times[fits]), [], []
    with mp.workdps(40):
        for t in times:
            exact.append(log_terms(name, t, values))
            step = mp.mpf(10) ** -15
            moved = [
                [v * (1 + step * (j == k)) for j, v in enumerate(values)]
                for k in range(len(values))
            ]
            slopes.append([(np.array(log_terms(name, t, own)) - exact[-1]) / step for own in moved])
    return HAZARDS[fits], times, np.array(exact, float), np.array(slopes, float)


def test_every_family_is_covered():
    assert {family.key for family in built_in()} == {*VALUES, "GeneralizedGamma"}  # It has a file.
    assert tuple(map(family_named, FAMILY_NAMES)) == built_in()


@every_family
def test_inverse_reaches_both_tails(name):
    hazards, times, exact, _ = tail_points(name)
    assert len(times) >= len(HAZARDS) - 1
    assert_allclose(-exact[:, 1], hazards, 1e-9)


@every_family
def test_compiled_terms_and_gradients_match_mpmath_in_the_tails(name):
    _, times, exact, slopes = tail_points(name)
    logs, ones = (
        np.tile(np.log(list(VALUES[name].values())), (len(times), 1)),
        np.ones((len(times), 1)),
    )
    for term, (failures, withdrawn) in enumerate([(ones, 0 * ones), (0 * ones, ones)]):
        batch = Batch(getattr(lt, name), CensoredRows(times[:, None], failures, withdrawn))
        jet = batch.loglik(2)(logs, rows=batch.rows)
        assert np.isfinite(jet).all()
        assert_allclose(jet[:, 0], exact[:, term], 1e-9)
        size = np.abs(slopes[:, :, term]).max(axis=1, keepdims=True)
        assert_allclose(
            jet[:, 1 : 1 + logs.shape[1]] / size, slopes[:, :, term] / size, 1e-7, 1e-10
        )


def check_pymc_terms(name, mode):
    _, times, exact, slopes = tail_points(name)
    t, params = pt.dvector(), [pt.dvector() for _ in VALUES[name]]
    distribution = getattr(lt, name).dist(*params)
    terms = [pm.logp(distribution, t), pm.logccdf(distribution, t), pm.logcdf(distribution, t)]
    gradients = [
        g * p for term in terms for g, p in zip(pt.grad(term.sum(), params), params, strict=True)
    ]
    function = pm.compile([t, *params], terms + gradients, mode=mode)
    found = function(
        np.r_[times, -1.0], *(np.full(len(times) + 1, v) for v in VALUES[name].values())
    )
    assert_allclose(np.array(found[:3])[:, :-1].T, exact, 1e-9, 1e-305)
    assert [term[-1] for term in found[:3]] == [-np.inf, 0, -np.inf]
    assert_allclose(np.reshape(found[3:], (3, len(params), -1)).T[:-1], slopes, 1e-6, 1e-9)


@every_family
def test_pymc_terms_and_gradients_match_mpmath_in_the_tails(name):
    check_pymc_terms(name, REWRITTEN)


@pytest.mark.long
@every_family
def test_pymc_terms_under_numba(name):
    check_pymc_terms(name, None)


@every_family
def test_identities_on_plain_arrays(name):
    family, values, shares = getattr(lt, name), VALUES[name], np.array([1e-9, 0.1, 0.5, 0.99])
    times = family.quantile(shares, **values)
    assert_allclose(family.survival(times, **values), 1 - shares)
    assert_allclose(family.hazard(times, **values) * (1 - shares), family.density(times, **values))
    assert integrate.quad(lambda t: family.density(t, **values), *times[1:3])[0] == pytest.approx(
        0.4
    )
    assert family.survival([-1, 0, np.inf], **values).tolist() == [1, 1, 0]
    assert family.density([-1, 1e300, np.inf], **values).tolist() == [0, 0, 0]
    assert family.quantile([0, 1], **values).tolist() == [0, np.inf]
    first = next(iter(values))
    assert family.survival(times, **values | {first: [[1.0], [2.0]]}).shape == (2, 4)


@pytest.mark.parametrize("name", SCIPY)
def test_scipy_agrees(name):
    family, values = getattr(lt, name), VALUES[name]
    distribution = SCIPY[name](**values)
    times = distribution.ppf([0.001, 0.2, 0.7, 0.999])
    assert_allclose(family.density(times, **values), distribution.pdf(times), 1e-10)
    assert_allclose(family.survival(times, **values), distribution.sf(times), 1e-10)
    assert_allclose(family.quantile(distribution.cdf(times), **values), times, 1e-10)


def test_special_cases_in_scipy():
    times = np.array([0.1, 1.0, 2.0])
    gompertz = lt.WeibullExponential.survival(times, alpha=0.3, gamma=2, beta=1)
    assert_allclose(gompertz, stats.gompertz.sf(times, 0.3, scale=0.5))
    power = lt.WeibullExtension.survival(times, alpha=0.7, beta=4, lam=0.25)
    assert_allclose(power, stats.exponpow.sf(times, 0.7, scale=4))
    weibull = lt.ModifiedWeibull.quantile([0.1, 0.9], alpha=4, beta=2, lam=0)
    assert_allclose(weibull, stats.weibull_min.ppf([0.1, 0.9], 2, scale=0.5))


@every_family
def test_draws_quantiles_support_point_and_censoring(name):
    family, values = getattr(lt, name), VALUES[name]

    def cdf(times):
        return np.array([float(-mp.expm1(-CUMULATIVE_HAZARDS[name](t, **values))) for t in times])

    distribution, first = family.dist(**values), next(iter(values))
    assert (
        stats.kstest(
            pm.draw(family.dist(**values, size=1500), random_seed=1, mode="FAST_COMPILE"), cdf
        ).pvalue
        > 1e-3
    )
    assert_allclose(cdf(pm.icdf(distribution, [0.05, 0.8]).eval(mode="FAST_COMPILE")), [0.05, 0.8])
    with pm.Model(coords={"lot": range(3)}) as model:
        family("life", **values | {first: np.full(3, values[first])}, dims="lot")
    median = pm.distributions.distribution.support_point(model["life"]).eval(mode="FAST_COMPILE")
    assert_allclose(cdf(median), [0.5] * 3)
    hazards, times, exact, _ = tail_points(name)
    censored = pm.Censored.dist(distribution, lower=None, upper=times[-1])
    found = pm.logp(censored, times[[5, -1]]).eval(mode=REWRITTEN)
    assert_allclose(found, [exact[5, 0], exact[-1, 1]], 1e-9)


def test_a_family_is_observed_in_a_users_model_despite_the_name_shape():
    times = np.array([1.0, 2.0, 3.0])
    with pm.Model() as model:
        lt.Weibull("life", shape=2, scale=3, observed=times)
    assert model.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(
        stats.weibull_min.logpdf(times, 2, scale=3).sum()
    )


def test_bad_parameters_are_refused():
    with pytest.raises(lt.InputError, match="shape is -1"):
        lt.Weibull.survival(1, shape=-1, scale=1)
    with pytest.raises(lt.InputError, match="scale is missing"):
        lt.Weibull.survival(1, shape=1)
    with pytest.raises(lt.InputError, match=r"p\[1\] is 2"):
        lt.Weibull.quantile([0.5, 2], shape=1, scale=1)
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(lt.Weibull.dist(-1.0, 1.0), 1.0).eval(mode="FAST_COMPILE")
