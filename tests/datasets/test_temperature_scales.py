"""A column of temperatures whose scale the formula has not named."""

import pytest
from test_doubts import weibull
from test_layouts import read

import lifetest as lt
from lifetest.errors import collected_warnings

KELVIN = [373, 373, 373, 413, 413, 413]


@pytest.mark.parametrize(
    "header, values, scale",
    [
        ("Temp (K)", KELVIN, "kelvin"),
        ("temp_k", KELVIN, "kelvin"),
        ("Oven", KELVIN, "kelvin"),
        ("Temp (°F)", [1.8 * kelvin - 459.67 for kelvin in KELVIN], "fahrenheit"),
        ("Oven", [212, 212, 212, 284, 284, 284], "fahrenheit"),
    ],
)
def test_a_temperature_that_may_not_be_celsius_is_questioned(header, values, scale):
    lives = [900, 1300, 1750, 210, 330, 420]
    rows = [f"{life},{value},F" for life, value in zip(lives, values, strict=True)]
    data = read(" / ".join([f"Hours,{header},Status", *rows]))
    with pytest.warns(lt.LifetestWarning, match=rf"{scale}\("):
        fit = lt.mle(lt.Model(lt.Weibull, data, life=f"arrhenius(`{header}`)"))
    with collected_warnings():
        assert any("Celsius" in words for _, words in lt.analyse(fit).verdict.doubts)
    energy = weibull(data, life=f"arrhenius({scale}(`{header}`))")[-1]
    assert energy == pytest.approx(0.4697, rel=1e-3)
    assert weibull(data, life=f"arrhenius(celsius(`{header}`))") == tuple(fit.params.values())
