"""Placeholder data for a test that has not been run, whose likelihood is constant."""

import numpy as np

from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, censored_rows_of, life_data_from_rows
from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError


def planned_data(plan: Plan, age: float) -> LifeData:
    """Return data in which a plan's units enter and leave at one age, and so say nothing.

    The age only centres the samplers' coordinates.
    """
    covariates, units = plan.conditions or (None, np.array([plan.n]))
    time = np.full((1, len(units)), age)
    rows = CensoredRows(time, 0 * time, units[None].astype(float), entry=time)
    return life_data_from_rows(rows, plan, Details(covariates=covariates))


def has_no_data(data: LifeData) -> bool:
    """Return whether data are the placeholder that `planned_data` makes."""
    rows = censored_rows_of(data)
    return rows.entry is not None and bool((rows.entry == rows.time).all()) and not data.m


def require_data(data: LifeData, what: str) -> None:
    """Refuse the method named by ``what``, if the model has only a plan."""
    if has_no_data(data):
        raise InputError(
            f"{what} needs data, and this model has only a plan. To see what its prior implies, "
            "use lt.sample and lt.plots.prior."
        )
