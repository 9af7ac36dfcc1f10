"""Checks that observed rows could have come from a plan."""

import numpy as np
import pandas as pd

from lifetest.data.plans.levels import Levels
from lifetest.data.plans.plan import Plan
from lifetest.data.rows import MOST_GROUPS, CensoredRows
from lifetest.errors import InputError


def check_rows(plan: Plan, rows: CensoredRows) -> None:
    """Refuse rows with other units, or other withdrawals than the plan makes at these failures."""
    if plan.n != rows.unit_count:
        raise InputError(f"The plan is for {plan.n} units, but the data have {rows.unit_count}.")
    if rows.entry is not None or (plan.has_accelerated_group != (rows.group is not None)):
        raise InputError(f"{plan!r} gives no late entry, and only lt.TwoGroups gives two groups.")
    _check_withdrawals(plan, rows)


def _check_withdrawals(plan: Plan, rows: CensoredRows) -> None:
    if type(plan).record is Plan.record and not plan.is_users:
        return
    if rows.lower is not None:
        raise InputError(f"{plan!r} gives exact times, but these data have intervals.")
    if not plan.is_users:
        planned = plan.record(_listed(rows, rows.failures))
        ours, theirs = (_listed(own, own.withdrawn) for own in (rows, planned))
        if (wrong := ~np.isclose(ours, theirs, 1e-9, 0)).any():
            raise InputError(
                f"A unit was withdrawn at {ours[wrong.argmax()]:g}, where {plan!r} would have "
                f"withdrawn it at {theirs[wrong.argmax()]:g}."
            )


def covariates_under(
    plan: Plan, rows: CensoredRows, table: pd.DataFrame | None
) -> pd.DataFrame | None:
    """The data's covariates, which must be the plan's conditions, or else the plan's."""
    if plan.conditions is None:
        return table
    planned, units = plan.conditions
    if table is None and len(planned) == plan.n == rows.time.shape[1]:
        return planned
    if table is None or not {*planned} <= {*table}:
        raise InputError(f"The plan sets {', '.join(planned)}, so the data need those covariates.")
    conditions = table[[*planned]]
    ours, theirs = (
        pd.Series(counts).groupby([t[name].to_numpy() for name in t]).sum()
        for t, counts in ((conditions, rows.units[0]), (planned, units))
    )
    if ours.to_dict() != theirs.to_dict():
        raise InputError("The data have other numbers of units at each condition than the plan.")
    if len(ours) > MOST_GROUPS and conditions.to_numpy().tolist() != planned.to_numpy().tolist():
        raise InputError("Give the data a row for each of the plan's units, in the same order.")
    if isinstance(plan, Levels):
        _check_each_level(plan, rows, conditions)
    return table


def _check_each_level(plan: Levels, rows: CensoredRows, conditions: pd.DataFrame) -> None:
    planned, _ = plan.conditions
    # Where two levels have the same conditions, their rows cannot be told apart.
    for level in np.flatnonzero(~planned.duplicated(keep=False)):
        at_level = (conditions == planned.iloc[level]).all(axis=1).to_numpy()
        try:
            _check_withdrawals(plan.plans[level], rows[:, at_level])
        except InputError as error:
            named = ", ".join(f"{name} = {values[level]}" for name, values in plan.columns.items())
            raise InputError(f"At {named}: {error}") from None


def _listed(rows: CensoredRows, counts: np.ndarray) -> np.ndarray:
    return np.sort(np.repeat(rows.time[0], counts[0].astype(int)))
