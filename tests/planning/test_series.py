"""A system of independent modes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import lifetest as lt

RNG = np.random.default_rng(1)
LIVES = np.array([300 * RNG.weibull(0.9, 150), RNG.lognormal(5.3, 0.4, 150), np.full(150, 260)])
DATA = lt.LifeData.right_censored(
    LIVES.min(axis=0),
    LIVES.argmin(axis=0) < 2,
    mode=np.array(["Seal", "Bearing", ""])[LIVES.argmin(axis=0)],
)
MODELS = {
    "Seal": lt.Model(lt.Weibull, DATA.for_mode("Seal")),
    "Bearing": lt.Model(lt.LogNormal, DATA.for_mode("Bearing")),
}


def test_the_system_is_the_product_of_its_modes():
    fits = {name: lt.mle(model) for name, model in MODELS.items()}
    seal = stats.weibull_min(fits["Seal"].params["shape"], scale=fits["Seal"].params["scale"])
    bearing = stats.lognorm(fits["Bearing"].params["shape"], scale=fits["Bearing"].params["scale"])
    system = lt.series(fits)
    assert system.survival(150) == pytest.approx(seal.sf(150) * bearing.sf(150))
    assert seal.sf(b10 := system.quantile(0.1)) * bearing.sf(b10) == pytest.approx(0.9)
    share = integrate.quad(lambda t: seal.pdf(t) * bearing.sf(t), 0, np.inf)[0]
    assert system.shares().estimate["Seal"] == pytest.approx(share, abs=1e-3)
    drawn = lt.series({name: lt.sample(model, seed=1) for name, model in MODELS.items()})
    wanted = [lt.Survival(150), lt.Quantile(0.5)]
    assert_allclose(system.summary(wanted), drawn.summary(wanted), rtol=0.04)
    half = 1.96 * np.sqrt(system.survival(150) * (1 - system.survival(150)) / 150)
    assert np.ptp(system.summary(wanted).loc["S(150)"]) == pytest.approx(2 * half, rel=0.2)


def test_an_unknown_mode_is_refused():
    with pytest.raises(lt.InputError, match="'Bearing', 'Seal'"):
        DATA.for_mode("Shaft")
