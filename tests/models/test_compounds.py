"""Mixtures and competing causes, against likelihoods written with SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

import lifetest as lt

MIXED = lt.mixture(lt.Weibull, lt.Weibull)
SYSTEM = lt.competing(Seal=lt.Weibull, Pin=lt.Weibull)


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def best_of(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-9, options={"maxfev": 9000})


def two_causes():
    rng = np.random.default_rng(1)
    lives = np.array([900 * rng.weibull(1.2, 90), 700 * rng.weibull(4, 90), np.full(90, 700)])
    first = lives.argmin(axis=0)
    return lives.min(axis=0), first < 2, np.array(["Seal", "Pin", None])[first]


def test_a_mixture_and_its_membership():
    rng = np.random.default_rng(1)
    lives = np.sort(np.r_[10 * rng.weibull(1.5, 30), 90 * rng.weibull(4, 70)])

    def parts(v):
        return np.array(
            [v[4] * weibull(*v[:2]).pdf(lives), (1 - v[4]) * weibull(*v[2:4]).pdf(lives)]
        )

    best = best_of(lambda v: -np.log(parts(v).sum(axis=0)).sum(), [1.5, 10, 4, 90, 0.3])
    fit = lt.mle(lt.Model(MIXED, lt.LifeData(lives)))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert [*fit.params.values()] == pytest.approx(best.x, rel=1e-4)
    wanted = (parts(best.x) / parts(best.x).sum(axis=0)).T
    assert lt.membership(fit).to_numpy() == pytest.approx(wanted, abs=1e-4)


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_one_population_seldom_gives_a_spike():
    rng = np.random.default_rng(0)
    fits = [lt.mle(lt.Model(MIXED, lt.LifeData(rng.weibull(2, 30)))) for _ in range(100)]
    shapes = [
        max(f.params["shape[1]"], f.params["shape[2]"]) for f in fits if f.status == "interior"
    ]
    assert sum(shape > 20 for shape in shapes) <= 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_a_mixtures_labels_never_switch_and_its_posterior_is_calibrated():
    data = lt.LifeData(np.random.default_rng(1).weibull(2, 30))
    draws = lt.sample(lt.Model(MIXED, data), seed=1)["posterior"]
    first, second = (weibull(draws[f"shape[{k}]"], draws[f"scale[{k}]"]).median() for k in (1, 2))
    assert (first <= second).all()
    priors = {
        "shape[1]": lt.Between(1, 4),
        "shape[2]": lt.Between(1, 4),
        "weight[1]": lt.Between(0.2, 0.8),
    }
    priors |= {"scale[1]": lt.Between(0.5, 3), "scale[2]": lt.Between(1, 8)}
    found = lt.calibrate(MIXED, lt.Progressive("0*24, 5"), priors, replications=300, seed=1)
    assert found.passed, found


def test_known_causes_give_the_separate_fits():
    times, failed, modes = two_causes()
    data = lt.LifeData.right_censored(times, failed, mode=modes)
    joint = lt.mle(lt.Model(SYSTEM, data))
    for mode in ("Seal", "Pin"):
        own = stats.CensoredData.right_censored(times, modes != mode)
        shape, _, scale = stats.weibull_min.fit(own, 2, floc=0, scale=800)
        assert joint.params[f"shape[{mode}]"] == pytest.approx(shape, rel=1e-4)
        assert joint.params[f"scale[{mode}]"] == pytest.approx(scale, rel=1e-4)


def test_masked_causes():
    times, failed, modes = two_causes()
    modes[failed & (np.arange(90) % 3 == 0)] = "Seal|Pin"
    modes[failed & (np.arange(90) % 6 == 0)] = "unknown"

    def loss(v):
        laws = weibull(*v[:2]), weibull(*v[2:])
        seal, pin = (distribution.pdf(times) / distribution.sf(times) for distribution in laws)
        hazard = seal * (modes != "Pin") + pin * (modes != "Seal")
        return -np.log(hazard[failed]).sum() - sum(
            distribution.logsf(times).sum() for distribution in laws
        )

    fit = lt.mle(lt.Model(SYSTEM, lt.LifeData.right_censored(times, failed, mode=modes)))
    assert fit.loglik == pytest.approx(-best_of(loss, [1.2, 900, 4, 700]).fun, abs=1e-6)
