"""What a prior did to the answer, and the samplers' agreement on awkward rows."""

import warnings

import arviz as az
import numpy as np
import pytest
from scipy import stats

import lifetest as lt
from lifetest.report.figures import independent_draws

FLUID = lt.datasets.load("insulating_fluid")


def test_priors_that_cut_off_most_of_a_flat_likelihood_are_said_to_dominate():
    """Six early failures in a large young fleet."""
    ages = np.linspace(50, 2050, 21)
    data = lt.LifeData.right_censored(
        np.r_[240, 330, 420, 990, 1010, 1500, ages],
        event=np.r_[np.ones(6), np.zeros(21)],
        count=np.r_[np.ones(6), np.round(280 * np.exp(-ages / 550))],
    )
    priors = {"shape": lt.Between(1.5, 3), lt.Quantile(0.1): lt.Between(1000, 20000)}
    with pytest.warns(lt.LifetestWarning, match="dominates"):
        lt.sample(lt.Model(lt.Weibull, data, priors), seed=1)


def test_equal_times_leave_the_spread_to_the_prior():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lt.sample(lt.Model(lt.Weibull, lt.LifeData([50] * 6)), seed=1)
    assert any("dominates" in str(own.message) for own in caught)


def test_arviz_can_scale_one_prior_at_a_time():
    priors = {"shape": lt.Gamma(2, 2), "scale": lt.Gamma(1, 0.05)}
    idata = lt.sample(lt.Model(lt.Weibull, FLUID, priors), seed=1)
    draws, group = idata["posterior"], idata["log_prior"]
    assert set(group.data_vars) == {"shape", "scale"}
    shapes = draws["shape"].values
    density_of_log_shape = stats.gamma(2, scale=0.5).logpdf(shapes) + np.log(shapes)
    assert np.ptp(group["shape"].values - density_of_log_shape) < 1e-9
    table = az.psense_summary(idata, var_names=["shape", "scale"], prior_var_names=["shape"])
    assert table.prior["shape"] > 0


def test_loo_on_times_of_very_different_size_gives_no_raw_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = lt.loo(lt.sample(lt.Model(lt.Weibull, lt.LifeData([1e-12, 1, 1e12])), seed=1))
    assert not [str(own) for own in caught if own.category is RuntimeWarning]
    assert np.isfinite(found.elpd)


def test_the_conjugate_step_counts_only_the_exposure_that_was_watched():
    times, entry = np.array([12.0, 15, 19, 24, 30]), np.array([10.0, 11, 15, 20, 21])
    data = lt.LifeData.right_censored(times, times > 0, entry=entry)
    # With these fixed, alpha is a constant hazard.
    model = lt.Model(lt.ModifiedWeibull, data, lt.Gamma(1, 1), fixed={"beta": 1, "lam": 0})
    rates = lt.sample(model, "gibbs", seed=1)["posterior"]["alpha"].values.ravel()
    exact = stats.gamma(1 + 5, scale=1 / (1 + (times - entry).sum()))
    assert stats.kstest(rates[::5], exact.cdf).pvalue > 0.001


def test_rank_plots_are_given_nearly_independent_draws():
    logs = lt.sample(lt.Model(lt.Weibull, FLUID), seed=0)["unconstrained_posterior"].dataset
    thinned = independent_draws(logs)
    for values in thinned.data_vars.values():
        lagged = np.corrcoef(values[:, 1:].values.ravel(), values[:, :-1].values.ravel())[0, 1]
        assert abs(lagged) < 4 / np.sqrt(values.size)
