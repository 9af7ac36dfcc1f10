"""A model as an analyst would write it in PyMC."""

from dataclasses import replace

import numpy as np
import pymc as pm

from lifetest.kernels.graph import as_double, in_doubles
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.coordinates import Coordinates
from lifetest.models.pymc.likelihood import log_terms, observe
from lifetest.models.pymc.priors import NamedParameter, prior_variable
from lifetest.models.pymc.regression import add_coefficients, add_group_values
from lifetest.models.regression.batch import RegressionBatch
from lifetest.models.variable_names import MAX_LISTED_UNITS, OBSERVED, UNIT

_PAIRED_DRAWS = 20_000


def build_pymc_model(batch: Batch) -> pm.Model:
    """A free variable for each parameter, and an observed one with an entry for each unit."""
    family = batch.without_conditions
    structure, rows, clock = family.posterior.structure, batch.censored_rows, batch.clock
    coordinates = Coordinates(structure, [*map(as_double, family.posterior.constants[0])])
    start = dict(zip(structure.names, map(as_double, _start(batch, family)), strict=True))
    priors = {prior.name: prior for prior in family.stated}
    paired = _paired(batch)
    # By the model's names; the blocks know the family's parameters by their plain ones.
    values = {name: as_double(batch.fixed[name]) for name in batch.structure.fixed}
    aliases = dict(clock.form.aliases)
    with pm.Model(model=None) as model, in_doubles():
        if isinstance(batch, RegressionBatch):
            add_coefficients(model, batch, values)
        for name in (name for name in structure.singles if name not in values):
            parameter = NamedParameter(coordinates, priors[name], start, paired)
            parents = [values[aliases.get(parent, parent)] for parent in parameter.parents]
            variable = prior_variable(parameter, parents, batch.prior_time)
            alias = aliases.get(name, name)
            values[alias] = model.register_rv(variable, alias, default_transform=parameter)
        if isinstance(batch, RegressionBatch):
            add_group_values(model, batch, values, start)
        values |= {name: values[source] for name, source in batch.structure.ties}
        names = clock.form.aliased(batch.family.parameters) + clock.tensor_names()
        params = [values[name] for name in names]
        listed = rows.unit_count <= MAX_LISTED_UNITS
        seen = rows.by_unit()[0] if listed else rows
        if isinstance(batch, RegressionBatch) and batch.clock.random and seen.group is not None:
            # The likelihood is elementwise, so each entry gets the effects of its own levels.
            levels = batch.clock.random.levels[:, batch.clock.paths.last[seen.group[0]]]
            effects = params[-len(levels) :]
            params[-len(levels) :] = [
                one[level] for one, level in zip(effects, levels, strict=True)
            ]
        if listed:
            model.add_coord(UNIT, np.arange(rows.unit_count))
            observe(OBSERVED, batch.family, params, seen, clock, UNIT, rows)
        else:
            terms = log_terms(batch.family, params, rows, clock, as_double(rows.time[0]))
            pm.Potential(OBSERVED, terms.sum())
    return model


def _start(batch: Batch, family: Batch) -> np.ndarray:
    """Log parameters at which the density is finite."""
    surface, points = family.posterior, family.rough_points()
    tests = np.zeros(len(points), int)
    logs = surface.log_params(points, tests)
    if family is not batch:  # With no effect of the conditions, the rate is 1.
        plain = Batch(batch.family, replace(batch.censored_rows, group=None))
        values = plain.loglik(0)(logs, rows=plain.rows, index=tests)[:, 0]
    else:
        values = surface.value(points, tests)
    return logs[np.nan_to_num(values, nan=-np.inf).argmax()]


def _paired(batch: Batch) -> dict[str, np.ndarray] | None:
    """A prior on two points has no closed form to draw from, so PyMC picks among draws."""
    points = sorted(
        (own for own in batch.stated if own.point), key=lambda own: not own.is_second_point
    )
    if len(points) < 2 or not all(own.is_proper for own in batch.stated):
        return None
    logs = batch.draw_prior(_PAIRED_DRAWS, np.random.default_rng(0))
    values = [batch.region.values(batch.region.parameter(own.name), logs) for own in points]
    return {own.block.name: x[np.argsort(values[0])] for own, x in zip(points, values, strict=True)}
