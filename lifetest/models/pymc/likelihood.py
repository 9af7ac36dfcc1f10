"""The censored likelihood as an observed PyMC variable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters

from lifetest.data.life_data import LifeData, check_data
from lifetest.data.rows import CensoredRows
from lifetest.errors import warn
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.clocks import NO_STRESS, Clock, TensorPart, clock_of
from lifetest.likelihoods.loglik import AgedPart, Columns, summed_terms
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.family import Family, check_family, check_names, rows_under
from lifetest.models.objective.structure import parameter_names
from lifetest.models.variable_names import MAX_LISTED_UNITS
from lifetest.support import checks


def likelihood(
    name: str,
    family: type[Family],
    params: Mapping[str, Tensor | ArrayLike],
    data: LifeData,
    stress: Stress | None = None,
    dims: str | None = None,
    *,
    per_unit: bool = False,
) -> Tensor:
    """Add the censored likelihood to the enclosing ``pm.Model``, as an observed variable.

    Its predictive draws are uncensored lives, given survival to any age of entry.

    Parameters
    ----------
    name : str
        The variable's name.
    family : family
    params : dict
        A number or tensor for each parameter (and ``mu`` under stress): a scalar, or one
        value for each row of the data.
    data : LifeData
    stress : StepStress or ConstantStress, optional
    dims : str, optional
        The name of the variable's dimension.
    per_unit : bool
        Whether the variable has an entry for each unit, as ``az.loo`` needs, or for each row.
        Units come row by row, the failures first.

    Returns
    -------
    TensorVariable
    """
    clock, rows = clock_of(stress, check_data(data).plan), rows_under(check_family(family), data)
    names = parameter_names(check_family(family), clock)
    check_names(params, names, f"The parameters of {family}", complete=True)
    values = [as_double(params[parameter]) for parameter in names]
    if not per_unit:
        return observe(name, family, values, rows, clock, dims)
    checks.refuse_above(data.n, MAX_LISTED_UNITS, "units, listed one by one,")
    if not rows.is_last.all() and not all(all(v.broadcastable) for v in values):
        warn(
            f"With parameters by row, {name} has an entry for each row of a unit. Add up each "
            "unit's log-likelihood before az.loo."
        )
        rows = replace(rows, unit=None)
    units, source = rows.by_unit()
    return observe(name, family, _at(values, source), units, clock, dims, rows)


def _at(values: Sequence[Tensor], rows: np.ndarray) -> list[Tensor]:
    return [v if all(v.broadcastable) else v[..., rows] for v in values]


def log_terms(
    family: type[Family], values: Sequence[Tensor], rows: CensoredRows, clock: Clock, time: Tensor
) -> Tensor:
    """Each row's log-likelihood."""
    plain = Columns.of(rows.map(lambda column: column[0]), NO_STRESS, time)
    times = {name: reading[1] for name, reading in plain.readings.items()}
    parts = [
        AgedPart(
            part.family,
            part.params,
            {name: as_double(part.ageing.age(one)) for name, one in times.items()},
            part.ageing.log_rate(times["end"]),
            part.log_hazard_ratio,
        )
        for part in clock.on_tensors(family, values, None if rows.group is None else rows.group[0])
    ]
    terms, _ = summed_terms(parts, rows.kinds, plain.counts)
    # The ends count as inside, since a value may round to one.
    inside = (
        replace(allowed, closed=(True, True)).holds(value)
        for allowed, value in zip(map(family.range_of, family.parameters), values, strict=False)
        if not allowed.is_real or allowed.is_bounded
    )
    return check_parameters(terms, *inside, msg="parameters are in their ranges")


def observe(
    name: str,
    family: type[Family],
    values: Sequence[Tensor],
    rows: CensoredRows,
    clock: Clock,
    dims: str | None,
    whole: CensoredRows | None = None,
) -> Tensor:
    """The observed variable, with an entry for each of one test's rows.

    If those are the units of ``whole``, each entry takes in its unit's earlier rows.
    """
    group = None if rows.group is None else rows.group[0]

    def logp(time: Tensor, *params: Tensor) -> Tensor:
        terms = log_terms(family, params, rows, clock, time)
        if whole is None or whole.is_last.all():
            return terms
        earlier, last = whole.earlier_spells(rows)
        spells = whole[:, earlier]
        before = log_terms(family, _at(params, last), spells, clock, as_double(spells.time[0]))
        return terms[last].inc(before)

    def lives(*params_and_size: Tensor) -> Tensor:
        *params, size = params_and_size
        entry = None if rows.entry is None else rows.entry[0]
        by_part = [_life(part, entry, size) for part in clock.on_tensors(family, params, group)]
        return reduce(pt.minimum, by_part)

    return pm.CustomDist(
        name,
        *values,
        logp=logp,
        dist=lives,
        observed=np.array(rows.time[0]),
        dims=dims,
        class_name="Censored" + re.sub(r"\W", "", family.__name__),
    )


def _life(part: TensorPart, entry: np.ndarray | None, size: Tensor) -> Tensor:
    """Return a random time of failure by one part alone, given survival to any entry."""
    family = cast(type[Family], part.family)
    if entry is None and part.log_hazard_ratio is None:
        return part.ageing.time(family.dist(*part.params, size=size))
    hazard = pm.Exponential.dist(1.0, size=size)
    if part.log_hazard_ratio is not None:
        hazard *= pt.exp(-part.log_hazard_ratio)
    if entry is not None:
        age_at_entry = as_double(part.ageing.age(np.where(entry > 0, entry, 1.0)))
        hazard += pt.switch(entry > 0, -family.log_survival(age_at_entry, *part.params), 0.0)
    return part.ageing.time(pt.exp(family.log_time_at(pt.log(hazard), *part.params)))
