"""The censored likelihood and the priors as a PyMC model."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform

from lifetest.data.clocks import Stress, clock_of
from lifetest.data.life_data import LifeData, check_data, samples_of
from lifetest.kernels.graph import Tensor, as_double, scalars, substitute
from lifetest.likelihoods.loglik import row_term, unit_terms
from lifetest.models.batch import Batch
from lifetest.models.coordinates import Coordinates
from lifetest.models.family import Family, check_family, check_names
from lifetest.models.naming import OBSERVED, ROW
from lifetest.models.prior_draws import draw_prior


def likelihood(
    name: str,
    family: type[Family],
    params: Mapping[str, Any],
    data: LifeData,
    stress: Stress | None = None,
    dims: Any = None,
) -> Tensor:
    """Add the censored likelihood to the enclosing ``pm.Model``, as an observed variable.

    Its log-likelihood has one term for each row of the data, withdrawn units included.
    Its predictive draws are uncensored lives, one for each row.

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
        The name of the dimension of rows.

    Returns
    -------
    TensorVariable
    """
    clock = clock_of(stress, check_data(data).plan)
    names = check_family(family).parameters + clock.names()
    check_names(params, names, f"The parameters of {family}", complete=True)
    groups = samples_of(data).group
    group = None if groups is None else groups[0]
    failures, withdrawn = samples_of(data).failures[0], samples_of(data).withdrawn[0]

    def logp(value: Tensor, *values: Tensor) -> Tensor:
        terms = unit_terms(family, clock.form, values, clock.read(value, group))
        rows = row_term(terms, [*map(as_double, (failures, withdrawn))])
        return check_parameters(rows, *(v >= 0 for v in values), msg="parameters are positive")

    def lives(*values_and_size: Tensor) -> Tensor:
        *values, size = values_and_size
        age = family.dist(*values[: len(family.parameters)], size=size)
        return clock.time(age, group, values[len(family.parameters) :])

    values = [as_double(params[parameter]) for parameter in names]
    return pm.CustomDist(
        name, *values, logp=logp, dist=lives, observed=np.array(data.times), dims=dims
    )


class _WorkingCoordinates(Transform):
    name, ndim_supp = "working", 1

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, self.free = coordinates, coordinates.structure.free

    def all_logs(self, value: Tensor) -> dict[str, Tensor]:
        logs = self.coordinates.fixed | {name: value[k] for k, name in enumerate(self.free)}
        return {name: logs[name] for name in self.coordinates.structure.names}

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.stack(self.coordinates.locate(self.all_logs(value)))

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        logs = self.coordinates.log_params([value[k] for k in range(len(self.free))])
        return pt.stack([logs[name] for name in self.free])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        point = scalars(len(self.free))
        term = self.coordinates.log_jacobian(point, self.coordinates.log_params(point))
        return substitute([term], point, [value[k] for k in range(len(point))])[0]


def build_pymc_model(batch: Batch, data: LifeData) -> pm.Model:
    """One free vector of log parameters, sampled in the working coordinates."""
    surface, only = batch.posterior, np.zeros(1, np.int64)
    structure = surface.structure
    coordinates = Coordinates(structure, [as_double(value) for value in surface.constants[0]])
    transform = _WorkingCoordinates(coordinates)
    columns = [structure.names.index(name) for name in structure.free]
    guess = np.column_stack(
        [*batch.rough_weibull, [0.0], *([own.guess] for own in structure.timing)]
    )
    start = surface.log_params(surface.start(guess, only), only)[0, columns]

    def logp(value: Tensor, start: Tensor) -> Tensor:
        logs = transform.all_logs(value)
        total = coordinates.log_prior(logs)[0]
        for name, (_, _, lower, upper) in coordinates.bounds.items():
            outside = (logs[name] < lower - 1e-9) | (logs[name] > upper + 1e-9)
            total = pt.switch(outside, -np.inf, total)
        return total

    def random(start: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        shape = tuple(size or ())
        return draw_prior(batch, int(np.prod(shape)), rng)[:, columns].reshape(*shape, -1)

    with pm.Model(coords={"parameter": structure.free}, model=None) as model:
        model.add_coord(ROW, np.arange(len(data.times)))
        vector = pm.CustomDist(
            "log_parameters",
            start,
            logp=logp,
            random=random,
            support_point=lambda rv, size, start: start,
            signature="(p)->(p)",
            dims="parameter",
            default_transform=transform,
        )
        params = {name: pt.exp(value) for name, value in transform.all_logs(vector).items()}
        for name in structure.free:
            pm.Deterministic(name, params[name])
        likelihood(OBSERVED, batch.family, params, data, cast(Stress, batch.clock), dims=ROW)
    return model
