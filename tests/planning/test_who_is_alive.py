"""Forecasts count units that are alive, and say which mode and lot they are for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifetest as lt

RNG = np.random.default_rng(5)
SEAL, PIN = 400 * RNG.weibull(0.8, 40), 330 * RNG.weibull(4, 40)
SEEN = np.minimum(np.minimum(SEAL, PIN), 300)
MODES = lt.LifeData.right_censored(
    SEEN, event=SEEN < 300, mode=np.select([SEEN == SEAL, SEEN == PIN], ["Seal", "Pin"], "")
)
ALIVE = (SEEN == 300).sum()
SPELLS = (
    "id,start,stop,event\n1,0,50,0\n1,50,120,1\n2,0,80,0\n2,80,200,0\n3,0,90,1\n4,0,30,0\n"
    "4,30,160,1"
)


def scipy_fit(times, failed):
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(times, ~np.asarray(failed, bool)), floc=0
    )
    return stats.weibull_min(shape, scale=scale)


LAWS = {"Seal": scipy_fit(SEEN, SEEN == SEAL), "Pin": scipy_fit(SEEN, SEEN == PIN)}


def chance(modes, age, until):
    return 1 - np.prod([LAWS[mode].sf(until) / LAWS[mode].sf(age) for mode in modes])


@pytest.fixture(scope="module")
def fits():
    return {mode: lt.mle(lt.Model(lt.Weibull, MODES.for_mode(mode))) for mode in LAWS}


def test_units_that_failed_in_another_mode_are_not_in_the_fleet(fits):
    table = lt.predict_fleet(fits["Pin"], [100, 1e4])
    assert table.expected[100] == pytest.approx(ALIVE * chance(["Pin"], 300, 400), rel=1e-3)
    assert table.upper[1e4] == ALIVE


def test_a_saved_posterior_of_one_mode_still_knows_the_dead(tmp_path):
    lt.save(lt.sample(lt.Model(lt.Weibull, MODES.for_mode("Pin")), seed=1), tmp_path / "p.nc")
    assert lt.predict_fleet(lt.load(tmp_path / "p.nc"), [1e5]).upper.item() == ALIVE


def test_a_series_forecasts_from_all_its_modes(fits):
    system = lt.series(fits)
    table = lt.predict_fleet(system, [50, 100])
    wanted = [ALIVE * chance(LAWS, 300, 300 + span) for span in (50, 100)]
    assert table.expected.tolist() == pytest.approx(wanted, rel=1e-3)
    assert (table.lower <= table.expected).all() and (table.upper <= ALIVE).all()
    covered = lt.predict_fleet(system, [100], [100, 280, 400], warranty=320).expected.item()
    assert covered == pytest.approx(chance(LAWS, 100, 200) + chance(LAWS, 280, 320), rel=1e-3)


def test_a_series_predicts_a_life_that_is_shorter_than_each_mode_s(fits):
    life = lt.predict_life(lt.series(fits))
    assert all(life.upper < lt.predict_life(fit).upper for fit in fits.values())
    assert 0 < life.lower < life.upper and 0.975 < chance(LAWS, 0, life.upper) < 0.999


def test_a_series_is_drawn_and_reported(fits, tmp_path, few_reruns):
    system = lt.series(fits)
    curves = [own for own in lt.plots.fitted(system).lines if len(own.get_xdata()) > 50]
    assert any(
        np.allclose(
            own.get_ydata(),
            LAWS["Seal"].sf(own.get_xdata()) * LAWS["Pin"].sf(own.get_xdata()),
            atol=2e-3,
        )
        for own in curves
    )
    lt.write_report(system, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "Life of the system" in page and "Share of failures from Pin" in page and "<img" in page


@pytest.mark.filterwarnings("ignore:.* resamples had no maximum")
def test_the_spells_of_a_unit_are_one_unit():
    data = lt.read(SPELLS, quiet=True)
    fit = lt.mle(lt.Model(lt.Weibull, data))
    distribution = scipy_fit([120, 200, 90, 160], [1, 0, 1, 1])
    assert data.n == 4
    assert lt.predict_fleet(fit, [100]).expected.item() == pytest.approx(
        1 - distribution.sf(300) / distribution.sf(200), rel=1e-3
    )
    whole = lt.mle(
        lt.Model(lt.Weibull, lt.LifeData.right_censored([120, 200, 90, 160], event=[1, 0, 1, 1]))
    )
    assert fit.bic == pytest.approx(whole.bic)


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning", "ignore:Estimated shape")
def test_leaving_one_out_leaves_out_a_whole_unit():
    idata = lt.sample(lt.Model(lt.Weibull, lt.read(SPELLS, quiet=True)), seed=1)
    (pointwise,) = idata["log_likelihood"].data_vars.values()
    first = idata["posterior"].isel(chain=0, draw=0)
    distribution = stats.weibull_min(first["shape"].item(), scale=first["scale"].item())
    wanted = [*distribution.logpdf([120, 90, 160]), distribution.logsf(200)]
    assert np.sort(pointwise[0, 0]) == pytest.approx(np.sort(wanted))
    assert lt.loo(idata).n_data_points == 4


def test_a_stress_that_changes_within_a_unit_acts_by_cumulative_exposure():
    data = lt.read(
        "id,start,stop,event,v\n1,0,40,1,0\n2,0,50,0,0\n2,50,58,1,1\n3,0,50,0,0\n3,50,66,1,1\n"
        "4,0,50,0,0\n4,50,80,1,1\n5,0,25,1,0",
        quiet=True,
    )
    fit = lt.mle(lt.Model(lt.Weibull, data, life="v", use={"v": 0}))
    # From SciPy's optimiser on the cumulative-exposure likelihood.
    assert fit.params == pytest.approx(
        {"shape": 2.79793943, "scale": 64.7668988, "v": -0.291326967}
    )
    assert fit.loglik == pytest.approx(-21.7599023)
    with pytest.warns(lt.LifetestWarning, match="forgets the wear"):
        lt.mle(lt.Model(lt.Weibull, data, varying={"scale": "v"}))


def test_bands_of_a_large_fleet_keep_its_mean():
    """Skewed ages put the middle member of a band far from the band's mean risk."""
    lives = stats.weibull_min(6, scale=100).ppf((np.arange(20_000) + 0.5) / 20_000)
    idata = lt.sample(lt.Model(lt.Weibull, lt.LifeData(lives)), log_likelihood=False, seed=1)
    ages = np.r_[np.geomspace(1e-3, 60, 900), 1e4]
    counts = np.r_[np.where(np.arange(900) % 9 == 8, 100_000, 1), 1]
    counts[:880] = 1
    distribution = stats.weibull_min(6, scale=100)
    wanted = counts @ -np.expm1(distribution.logsf(ages + 1) - distribution.logsf(ages))
    found = lt.predict_fleet(idata, [1], ages, counts).expected.item()
    assert found == pytest.approx(wanted, rel=0.02)


@pytest.mark.filterwarnings("ignore:Treat the nuts draws with care")
def test_a_plain_quantity_is_for_a_new_lot_and_the_average_lot_is_offered():
    rng = np.random.default_rng(3)
    lots = np.repeat(np.arange(8), 12)
    lives = 100 * np.exp(rng.normal(0, 0.6, 8))[lots] * rng.weibull(4, 96)
    data = lt.LifeData.right_censored(
        lives, lives > 0, covariates=pd.DataFrame({"lot": [f"L{own}" for own in lots]})
    )
    idata = lt.sample(lt.Model(lt.Weibull, data, life="(1 | lot)"), draws=2000, seed=1)
    new, average = lt.Quantile(0.1), lt.Quantile(0.1, at={"lot": "average"})
    table = lt.summary(idata, quantities=[new, average])
    assert "new lot" in table.columns.name
    ends = lt.credible_interval(idata, "equal-tailed", quantities=[new, average])
    widths = np.log(ends.upper / ends.lower)
    draws = idata["posterior"]
    usual = np.log(draws["scale"]) + np.log(-np.log(0.9)) / draws["shape"]
    fresh = usual + draws["sd(lot)"] * rng.normal(size=usual.shape)
    for name, own in ((average.name, usual), (new.name, fresh)):
        assert widths[name] == pytest.approx(np.ptp(np.quantile(own, [0.025, 0.975])), rel=0.1)
