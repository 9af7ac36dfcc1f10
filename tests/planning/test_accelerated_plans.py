"""An accelerated plan of the user's, and planning values from a fit."""

import numpy as np
import pandas as pd
import pytest

import lifetest as lt

FORMULAS = {"life": "volts", "use": {"volts": 0}}
TRUTH = {"scale": 10, "volts": -0.5}
PLAN = lt.Levels([lt.TypeI(30, 4), lt.TypeI(10, 4)], volts=[1, 3])


def test_information_at_several_levels():
    # For an exponential life, a unit's information on its log mean is its chance to fail.
    failures = np.array([30, 10]) * -np.expm1(-4 / (10 * np.exp([-0.5, -1.5])))
    slopes = np.array([[0.1, 1], [0.1, 3]])
    found = lt.expected_information(lt.Exponential, TRUTH, PLAN, **FORMULAS)
    assert found.to_numpy() == pytest.approx(slopes.T * failures @ slopes, rel=0.01)


def test_duration_at_several_levels():
    plan = lt.Levels(lt.Progressive([4]), volts=[1, 3])
    a, b = 10 * np.exp([-0.5, -1.5]) / 5
    found = lt.expected_duration(lt.Exponential, TRUTH, plan, **FORMULAS)
    assert found == pytest.approx(a + b - a * b / (a + b), rel=0.015)


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_a_fit_or_a_posterior_gives_the_planning_values():
    data = lt.simulate(lt.Weibull, TRUTH | {"shape": 2}, PLAN, seed=1, **FORMULAS)
    fit = lt.mle(lt.Model(lt.Weibull, data, **FORMULAS))
    by_hand = lt.expected_information(lt.Weibull, fit.params, PLAN, **FORMULAS)
    assert np.allclose(lt.expected_information(lt.Weibull, fit, PLAN), by_hand)
    rest = "volts", {"volts": 0}, {"volts": 3}, 40, 4, "B10", 20
    plans = [lt.best_levels(lt.Weibull, own, *rest).optimum for own in (fit, fit.params)]
    assert plans[0] == plans[1]
    with pytest.raises(lt.InputError, match="not this use"):
        lt.expected_duration(lt.Weibull, fit, PLAN, life="volts", use={"volts": 1})
    assert lt.demonstration_plan(0.9, 1, shape=fit, duration=2).shape == fit.params["shape"]
    idata = lt.sample(fit.model, "metropolis", seed=1)
    assert lt.expected_duration(lt.Weibull, idata, PLAN) == pytest.approx(4)
    table = lt.predict_life(idata, at=pd.DataFrame({"volts": [0, 2]}, index=["use", "hot"]))
    assert table.loc["hot", "median"] == pytest.approx(
        lt.predict_life(idata, at={"volts": 2})["median"]
    )
