"""The groups of a posterior's DataTree, and the draws read back from it."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from xarray.backends import BackendArray
from xarray.core import indexing

from lifetest.data.life_data import censored_rows_of
from lifetest.data.rows import CensoringTypes
from lifetest.errors import InputError
from lifetest.models.model import Model, batch_of, cause_terms
from lifetest.models.objective.batch import Batch
from lifetest.models.variable_names import MAX_LISTED_UNITS, OBSERVED, ROW, UNIT
from lifetest.storage import record

# The most numbers in a group that has an entry for each draw and unit.
MAX_POINTWISE = 50_000_000
# The attribute of a posterior whose stored quantities are not those of a new batch.
STORED_BATCH = "quantities_batch"
DRAWN, TOTAL_PRIOR = ("chain", "draw"), "parameters"


def by_name(model: Model, logs: np.ndarray) -> dict[str, np.ndarray]:
    """Each free parameter's part of some log parameters."""
    names = batch_of(model).structure.names
    return {name: logs[..., names.index(name)] for name in model.parameters}


def posterior_group(batch: Batch, logs: np.ndarray) -> xr.Dataset:
    """The free parameters, and any random effects."""
    group = drawn({own.name: batch.region.values(own, logs) for own in batch.free})
    if (random := batch.clock.random) is None:
        return group
    variables = {
        name: ((*DRAWN, *dims), values) for name, (dims, values) in random.variables(logs).items()
    }
    return group.assign(variables).assign_coords(
        {term.dim: list(term.labels) for term in random.terms}
    )


@cache
def library_attrs() -> dict[str, object]:
    return {"inference_library": "lifetest", "inference_library_version": version("lifetest")}


def drawn(variables: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A group of arrays by chain and draw, and perhaps by unit."""
    dims = (*DRAWN, UNIT)
    return _dataset({name: (dims[: values.ndim], values) for name, values in variables.items()})


def _dataset(variables: Mapping[str, tuple[Sequence[str], np.ndarray]]) -> xr.Dataset:
    sizes = {
        d: n for dims, values in variables.values() for d, n in zip(dims, values.shape, strict=True)
    }
    return xr.Dataset(
        variables, {dim: np.arange(size) for dim, size in sizes.items()}, dict(library_attrs())
    )


def data_groups(model: Model) -> dict[str, xr.Dataset]:
    """The rows and, where that cannot mislead ArviZ, each unit's time and status."""
    constant = {name: ([ROW], values) for name, values in record.row_arrays(model.data).items()}
    rows, groups = censored_rows_of(model.data), {}
    # ArviZ knows of no censoring but that of survivors.
    if model.data.n <= MAX_LISTED_UNITS and rows.kinds == CensoringTypes():
        units = rows.by_unit()[0]
        groups["observed_data"] = _dataset({OBSERVED: ([UNIT], units.time[0])})
        constant[OBSERVED] = ([UNIT], units.failures[0].astype(np.int64))
    return groups | {"constant_data": _dataset(constant)}


def fits_by_unit(model: Model, draws: int) -> bool:
    """Whether a number for each unit and draw is worth keeping."""
    return model.data.n <= MAX_LISTED_UNITS and draws * model.data.n <= MAX_POINTWISE


def log_likelihood_group(model: Model, logs: np.ndarray) -> xr.Dataset:
    """Each unit's log-likelihood, at log parameters of shape (chains, draws, parameters).

    If the data record causes of failure, it includes the cause, whether or not the family does.
    """
    terms = pointwise(model, logs, (*DRAWN, UNIT))
    labels = {dim: np.arange(size) for dim, size in terms.sizes.items()}
    return xr.Dataset({OBSERVED: terms}, labels, dict(library_attrs()))


def log_prior_group(model: Model, logs: np.ndarray) -> xr.Dataset:
    """Each parameter's term."""
    named = batch_of(model).log_priors(logs.reshape(-1, logs.shape[-1]))
    group = drawn({name: own.reshape(logs.shape[:2]).copy() for name, own in named.items()})
    # As a coordinate, the total is there to be read, and ArviZ does not add it in again.
    return group.assign_coords({TOTAL_PRIOR: (DRAWN, sum(own.values for own in group.values()))})


def log_draws(idata: xr.DataTree, model: Model) -> np.ndarray:
    """All log parameters, fixed ones too, of shape (chains, draws, parameters)."""
    posterior = idata["posterior"]
    if not set(DRAWN) <= set(posterior.dims):
        raise InputError("The posterior needs chain and draw dimensions; select with a list.")
    batch, columns = batch_of(model), list[ArrayLike]()
    for name, allowed in batch.structure.ranges.items():
        if name in model.fixed:
            columns.append(batch.fixed_log_params.get(name, 0.0))
            continue
        values = posterior[name].transpose(*DRAWN)
        usual = allowed.is_real or ((values.values > 1e-300) & (values.values < 1e300)).all()
        if usual or "unconstrained_posterior" not in idata:
            columns.append(allowed.link.apply(values.values))
        else:
            stored = idata["unconstrained_posterior"][f"log_{name}"]
            columns.append(stored.sel(chain=values.chain, draw=values.draw).values)
    logs = np.stack(np.broadcast_arrays(*columns), axis=-1)
    batch.structure.copy_ties(logs)
    if (random := batch.clock.random) is None:
        return logs
    # Each component's last is for a batch that has not been seen.
    rng, scores = np.random.default_rng(0), []
    for component in random.components:
        scores += [
            posterior[component.score_name].transpose(*DRAWN, ...).values,
            rng.standard_normal((*logs.shape[:2], 1)),
        ]
    return random.appended(logs, np.concatenate(scores, axis=-1))


def added_variables(posterior: xr.Dataset, model: Model) -> xr.Dataset:
    """The analyst's variables among some draws."""
    random = batch_of(model).clock.random
    ours = {*model.parameters, *json.loads(posterior.attrs.get("quantities", "[]"))}
    for component in random.components if random else ():
        ours |= {component.score_name, component.effect_name}
    return posterior[
        [n for n, own in posterior.items() if n not in ours and {*DRAWN} <= {*own.dims}]
    ]


_TERMS_AT_ONCE = 500_000


class _Pointwise(BackendArray):
    def __init__(self, batch: Batch, logs: np.ndarray, offsets: np.ndarray) -> None:
        self.batch, self.logs = batch, logs.copy()
        self.offsets = offsets
        self.shape, self.dtype = (*logs.shape[:2], batch.censored_rows.unit_count), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._part
        )

    def _part(self, key: tuple[int | slice, ...]) -> np.ndarray:
        logs, counts = self.logs[key[:2]], self.batch.cases.units[0].astype(np.int64)
        flat, cases = (
            logs.reshape(-1, logs.shape[-1]),
            np.repeat(np.arange(len(counts)), counts)[key[2]],
        )
        terms, step = np.empty((len(flat), *cases.shape)), max(_TERMS_AT_ONCE // len(counts), 1)
        for start in range(0, len(flat), step):
            by_case = self.batch.by_case(flat[start : start + step]) + self.offsets
            terms[start : start + step] = by_case[:, cases]
        return terms.reshape((*logs.shape[:-1], *cases.shape))


def pointwise(model: Model, logs: np.ndarray, dims: tuple[str, ...]) -> xr.Variable:
    """As xarray holds a variable of a file that it has not read yet."""
    lazy = indexing.LazilyIndexedArray(_Pointwise(batch_of(model), logs, cause_terms(model)))
    return xr.Variable(dims, indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)))
