"""Estimates that assume no family."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifetest as lt


def test_kaplan_meier_and_its_band_are_scipys():
    data = lt.datasets.load("insulating_fluid")
    curve = stats.ecdf(
        stats.CensoredData(data.times, right=np.repeat(data.times, data.withdrawn))
    ).sf
    band = curve.confidence_interval(0.9, method="log-log")
    exact = [own.evaluate(data.times) for own in (curve, band.low, band.high)]
    assert_allclose(lt.nonparametric(data, 0.9), np.transpose([data.times, *exact]))


def test_a_unit_is_at_risk_only_once_it_has_entered():
    data = lt.LifeData.right_censored([2, 4, 5, 6], [1, 1, 1, 0], entry=[0, 0, 3, 4])
    assert_allclose(lt.nonparametric(data).survival, [1 / 2, 1 / 4, 1 / 8])


def test_current_status_is_isotonic_regression():
    times, failed, tested = np.arange(1.0, 7), np.array([1, 4, 2, 6, 5, 9]), 10
    data = lt.LifeData.intervals(
        np.r_[0 * times, times], np.r_[times, times + np.inf], np.r_[failed, tested - failed]
    )
    table = lt.nonparametric(data)
    exact = 1 - optimize.isotonic_regression(failed / tested).x
    assert_allclose(table.survival, exact[table.time.astype(int) - 1], atol=1e-6)
    assert (
        len(table) == 4
        and (table.lower <= table.survival).all()
        and (table.upper > table.survival).all()
    )


def test_without_censoring_each_modes_share_is_a_binomial_one():
    modes = np.array([*"abaabbabaa"])
    table = lt.nonparametric(lt.LifeData.right_censored(np.arange(1, 11), [1] * 10, mode=modes))
    share = np.cumsum(modes == "a") / 10
    assert_allclose(table["a failed"], share)
    power = np.exp(1.959964 * np.sqrt(share * (1 - share) / 10) / (share * -np.log(share)))
    assert_allclose(table["a lower"], share**power, rtol=1e-5)
