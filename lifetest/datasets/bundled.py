"""The published samples that ship with the package."""

from importlib.resources import files

import pandas as pd

from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, censored_rows_of, life_data_from_rows
from lifetest.data.plans.adaptive import AdaptiveProgressive
from lifetest.data.plans.progressive import Progressive
from lifetest.support import checks

_FIBRES = "Nichols and Padgett (2006), breaking stress of 100 carbon fibres in GPa"
CREDITS = {
    "carbon_fibres": _FIBRES,
    **{
        f"carbon_fibres_scheme{k}": f"{_FIBRES}, as censored in the exponentiated Weibull paper"
        for k in (1, 2, 3)
    },
    "fibres_10mm_shifted": "Bader and Priest (1982), strength of 63 fibres in GPa, less 0.75",
    "insulating_fluid": "Nelson (1982), minutes to breakdown at 34 kV, as censored by Viveros "
    "and Balakrishnan (1994)",
    "weibull_gamma_example": "simulated by EL-Sagheer (2018)",
    "weibull_exponential_example": "simulated by EL-Sagheer, Mahmoud and Nagaty (2019)",
    "step_stress_example": "simulated in J. Stat. Appl. Pro. 7(1), 137-150 (2018); the stress "
    "was raised at 0.3",
}
_THRESHOLDS = {"weibull_exponential_example": 0.7}
CHANGE_TIMES = {"step_stress_example": 0.3}


def names() -> dict[str, str]:
    """List the bundled data sets, with their sources.

    Returns
    -------
    dict
        Each sample's name, and whose data it is.

    See Also
    --------
    load : Returns one of them.

    Examples
    --------
    >>> lt.datasets.names()["carbon_fibres"]
    'Nichols and Padgett (2006), breaking stress of 100 carbon fibres in GPa'
    """
    return dict(CREDITS)


def load(name: str) -> LifeData:
    """Load a bundled data set, with the censoring plan of its test.

    Parameters
    ----------
    name : str
        One of `names`. Model "step_stress_example" with ``stress=lt.StepStress(0.3)``.

    Returns
    -------
    LifeData

    See Also
    --------
    names : The data sets and their sources.
    lifetest.read : Reads your own file.

    Examples
    --------
    >>> data = lt.datasets.load("insulating_fluid")
    >>> print(data.n, "units,", data.m, "failures")
    19 units, 8 failures
    """
    checks.choice(name, "The data set", CREDITS)
    with (files(__package__) / "samples" / f"{name}.csv").open() as file:
        table = pd.read_csv(file, converters={"time": float})
    removals = table["removed"]
    threshold = _THRESHOLDS.get(name)
    plan = AdaptiveProgressive(removals, threshold) if threshold else Progressive(removals)
    return life_data_from_rows(censored_rows_of(LifeData(table["time"], plan)), plan, Details(name))
