"""From a design, or a user's arguments, to the clock of a regression."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.rows import MOST_GROUPS, distinct
from lifetest.errors import InputError
from lifetest.likelihoods.clocks import Clock, ClockParameter, clock_of
from lifetest.likelihoods.life_stress import Regression, StressProfile
from lifetest.likelihoods.random_effects import RandomEffects
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.family import Family, check_names
from lifetest.models.regression.design import Design, Table


def regression_of(design: Design, weights: np.ndarray) -> tuple[Regression, np.ndarray]:
    """The clock, and the group of each row; ``weights`` are the units in each."""
    static = {name: own for name, own in design.data.items() if name not in design.stepped}
    groups, first = _grouped(static, len(weights))
    starts = design.profile.start if design.profile else (0.0,)
    rows = slice(None) if first is groups and len(starts) == 1 else np.repeat(first, len(starts))
    table = {name: own[rows] for name, own in static.items()}
    table |= {name: np.tile(design.data[name], len(first)) for name in design.stepped}
    raw, shares = design.matrix(table), np.bincount(groups, weights).repeat(len(starts))
    shares /= np.add.reduce(shares)
    means = shares @ raw[:, :-1]
    centred = (raw[:, :-1] - means).T
    covariance = (centred * shares) @ centred.T
    if len({*design.moves}) > 1:
        covariance *= np.equal.outer(design.moves, design.moves)
    design.spreads[:-1] = spreads = np.sqrt(covariance.diagonal())
    _check_spreads(design.named, spreads, np.abs(means) + np.abs(design.origin[:-1]))
    covariance /= spreads * spreads[:, None]
    if len(spreads) > 1:
        _check_rank(design.named, covariance)
    clock = Regression(
        tuple(
            ClockParameter(name, Range(-np.inf, spread=spread), moves)
            for name, spread, moves in zip(
                design.named, spreads.tolist(), design.moves, strict=True
            )
        ),
        np.divide(raw, design.spreads, order="C").reshape(len(first), len(starts), -1),
        covariance,
        design,
        starts,
        RandomEffects(
            design.batch,
            tuple(design.levels[design.batch]),
            static[design.batch][first],
            design.random_targets,
        )
        if design.batch
        else None,
        _service_table(design, static, first) if len(starts) > 1 else None,
    )
    if clock.random and len(clock.random.labels) == 1:
        raise InputError(f"{design.batch} is constant, so batches cannot be compared.")
    return clock, groups


def _service_table(design: Design, static: Table, rows: np.ndarray) -> np.ndarray:
    """Return the design of these rows once the stepped stresses are back at their use values."""
    at_use = design.coded(design.use)
    table = {name: values[rows] for name, values in static.items()}
    table |= {name: at_use[name].repeat(len(rows)) for name in design.stepped}
    return design.matrix(table)[:, None]


def _grouped(columns: Table, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of equal conditions, and a row of each group."""
    codes, count = np.zeros(length, np.int64), 1
    for values in columns.values():
        if length > MOST_GROUPS and len(distinct(values[: 4 * MOST_GROUPS])) > MOST_GROUPS:
            return (each := np.arange(length)), each
        levels = distinct(values)
        own = levels.searchsorted(values)
        if count > 1:
            levels = distinct(joint := codes * len(levels) + own)
            own = levels.searchsorted(joint)
        codes, count = own, len(levels)
    first = np.empty(count, np.int64)
    first[codes] = np.arange(length)
    return codes, first


def _check_spreads(names: Sequence[str], spreads: np.ndarray, sizes: np.ndarray) -> None:
    if np.count_nonzero(flat := spreads <= 1e-12 * sizes):
        raise InputError(
            f"{names[flat.argmax()]} is constant in these data, so its effect cannot be estimated. "
            "Leave it out of the formula."
        )


def _check_rank(names: Sequence[str], correlation: np.ndarray) -> None:
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-11:
        tied = ", ".join(
            name for name, own in zip(names, vectors[:, 0], strict=True) if abs(own) > 1e-4
        )
        raise InputError(
            f"These terms are collinear, so their effects cannot be told apart: {tied}. Leave one "
            "out, or test at more combinations of conditions."
        )


def clock_for(
    family: type[Family],
    covariates: pd.DataFrame,
    weights: np.ndarray,
    stress: object,
    life: str | None,
    use: Mapping[str, object] | None,
    varying: Mapping[str, str] | None,
) -> tuple[Regression, np.ndarray]:
    """`regression_of`, from a user's arguments."""
    if not isinstance(stress, StressProfile | None):
        raise InputError(
            f"life= and varying= cannot be joined with stress={stress!r}. Give the steps as an "
            "lt.StressProfile, or the groups as a covariate."
        )
    if family.has_edge or family.support != Family.support:
        raise InputError(
            f"life= stretches time, which would move the end of the support of {family} past some "
            "failures. Fit each set of conditions by itself."
        )
    check_names(varying or {}, family.parameters, f"The parameters of {family}, which may vary,")
    for name in varying or ():
        doubled = (2.0 if own == name else 1.0 for own in family.parameters)
        usual = family.time_powers(*[1.0] * len(family.parameters))
        if family.range_of(name).is_bounded or family.labels:
            raise InputError(
                f"{name} of {family} cannot vary: a formula could carry it out of its range, or "
                "put the family's parts out of order. Use life=."
            )
        if name == family.level or name in usual or family.time_powers(*doubled) != usual:
            raise InputError(
                f"{name} of {family} sets a scale or the unit of one, so the fit would depend on "
                "the unit of time if it varied. Use life=, or vary another parameter."
            )
    formulas = ({} if life is None else {"": life}) | dict(varying or {})
    design = Design(formulas, covariates, weights, use, stress)
    if taken := {*family.parameters, "time", "chain", "draw", "unit", "row"} & {*design.named}:
        name = taken.pop()
        raise InputError(f"The name {name} has another use here; write I({name}) in the formula.")
    if not design.named and not design.batch:
        raise InputError("The formula names no column; leave life= out.")
    return regression_of(design, weights)


def is_regression(stress: object, life: object, use: object, varying: object) -> bool:
    """Whether a user's arguments ask for one."""
    if life is None and (isinstance(stress, StressProfile) or (use and not varying)):
        raise InputError('use= and a StressProfile need a formula, such as life="log(volts)".')
    return life is not None or bool(varying)


def planned_clock(
    family: type[Family],
    plan: Plan,
    stress: object,
    life: str | None,
    use: Mapping[str, object] | None,
    varying: Mapping[str, str] | None,
) -> tuple[Clock, Plan]:
    """The clock of a test that is yet to run, and the plan in that clock's groups."""
    if not is_regression(stress, life, use, varying):
        return clock_of(stress, check_plan(plan)), plan
    clock_of(None, check_plan(plan))
    table, units = plan.conditions or (pd.DataFrame(), np.ones(1))
    clock, groups = clock_for(family, table, units, stress, life, use, varying)
    return clock, plan.in_groups(groups)
