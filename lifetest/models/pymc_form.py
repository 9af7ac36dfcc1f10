"""A model as an analyst would write it in PyMC."""

import itertools

import numpy as np
import pymc as pm

from lifetest.kernels.graph import as_double, in_doubles
from lifetest.models.batch import Batch
from lifetest.models.coordinates import Coordinates
from lifetest.models.naming import MAX_LISTED_UNITS, OBSERVED, UNIT
from lifetest.models.priors import timed
from lifetest.models.pymc_likelihood import log_terms, observe
from lifetest.models.pymc_priors import NamedParameter, prior_variable

# Where a chain may start in the bend; the one with the highest density is taken.
_BENDS = (0.0, -2.0, -5.0, -10.0, -20.0)
# The same for parameters whose roles are unknown.
_UNKNOWN = (0.0, -2.0, 1.5)


def build_pymc_model(batch: Batch) -> pm.Model:
    """A free variable for each parameter, and an observed one with an entry for each unit."""
    structure, rows = batch.posterior.structure, batch.samples
    coordinates = Coordinates(structure, [*map(as_double, batch.posterior.constants[0])])
    start = dict(zip(structure.names, map(as_double, _start(batch)), strict=True))
    priors, with_unit = {prior.name: prior for prior in batch.stated}, timed(batch.family)
    values = {name: as_double(value) for name, value in batch.fixed.items()}
    with pm.Model(model=None) as model, in_doubles():
        for position, name in enumerate(structure.in_order):
            parents = structure.in_order[:position]
            if name != batch.family.level:
                parents = [n for n in parents if name in with_unit and n in structure.own]
            parameter = NamedParameter(coordinates, priors[name], parents, start)
            variable = prior_variable(parameter, [values[n] for n in parents], rows.typical_time[0])
            values[name] = model.register_rv(variable, name, default_transform=parameter)
        params = [values[name] for name in structure.names]
        if (units := int(rows.units.sum())) <= MAX_LISTED_UNITS:
            model.add_coord(UNIT, np.arange(units))
            observe(OBSERVED, batch.family, params, rows.by_unit()[0], batch.clock, UNIT)
        else:
            terms = log_terms(batch.family, params, rows, batch.clock, as_double(rows.time[0]))
            pm.Potential(OBSERVED, terms.sum())
    return model


def _start(batch: Batch) -> np.ndarray:
    """Log parameters at which the density is finite."""
    surface, timing = batch.posterior, [own.guess for own in batch.structure.timing]
    guesses = np.array([[*np.ravel(batch.rough_weibull), bend, *timing] for bend in _BENDS])
    points = surface.start(guesses, np.zeros(len(guesses), int))
    if batch.family.shapes is None and (count := len(batch.structure.others)):
        grid = np.array(list(itertools.product(_UNKNOWN, repeat=count)))
        points = np.hstack([np.tile(points[0, :-count], (len(grid), 1)), grid])
    tests = np.zeros(len(points), int)
    best = np.nan_to_num(surface.value(points, tests), nan=-np.inf).argmax()
    return surface.log_params(points, tests)[best]
