"""Turns any sampler's arrays into one kind of DataTree, and reads draws back from it."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version

import numpy as np
import xarray as xr

from lifetest.data.life_data import samples_of
from lifetest.data.samples import Kinds
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.loglik import by_row
from lifetest.models.model import Model, batch_of
from lifetest.models.naming import MAX_LISTED_UNITS, OBSERVED, ROW, UNIT
from lifetest.samplers import record
from lifetest.samplers.chains import Chains

# The most numbers in a group that has an entry for each draw and unit.
MAX_POINTWISE = 50_000_000
_DRAWN = ("chain", "draw")


def to_datatree(
    model: Model, chains: Chains, attrs: dict[str, object], pointwise: bool
) -> xr.DataTree:
    """The first test's chains, with the data and the model's description."""
    logs, batch = chains.log_params[0], batch_of(model)
    free = {name: logs[..., batch.structure.names.index(name)] for name in model.parameters}
    groups = {
        "posterior": drawn({name: exp_of(values) for name, values in free.items()}),
        # Some units of time put a parameter beyond floating point; its logarithm is kept too.
        "unconstrained_posterior": drawn({f"log_{n}": values.copy() for n, values in free.items()}),
        "log_prior": log_prior_group(model, logs),
        **data_groups(model),
    }
    if chains.stats:
        groups["sample_stats"] = drawn({n: values[0].copy() for n, values in chains.stats.items()})
    if pointwise:
        groups["log_likelihood"] = log_likelihood_group(model, logs)
    own = {"lifetest_format": record.FORMAT_VERSION, "lifetest_model": record.describe(model)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=_library() | own | attrs), **groups})


@cache
def _library() -> dict[str, object]:
    return {"inference_library": "lifetest", "inference_library_version": version("lifetest")}


def drawn(variables: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A group of arrays by chain and draw, and perhaps by unit."""
    dims = (*_DRAWN, UNIT)
    return _dataset({name: (dims[: values.ndim], values) for name, values in variables.items()})


def _dataset(variables: Mapping[str, tuple[Sequence[str], np.ndarray]]) -> xr.Dataset:
    sizes = {
        d: n for dims, values in variables.values() for d, n in zip(dims, values.shape, strict=True)
    }
    return xr.Dataset(
        variables, {dim: np.arange(size) for dim, size in sizes.items()}, dict(_library())
    )


def data_groups(model: Model) -> dict[str, xr.Dataset]:
    """The rows and, where that cannot mislead ArviZ, each unit's time and status."""
    constant = {name: ([ROW], values) for name, values in record.row_arrays(model.data).items()}
    rows, groups = samples_of(model.data), {}
    # ArviZ knows of no censoring but that of survivors.
    if model.data.n <= MAX_LISTED_UNITS and rows.kinds == Kinds():
        units = rows.by_unit()[0]
        groups["observed_data"] = _dataset({OBSERVED: ([UNIT], units.time[0])})
        constant[OBSERVED] = ([UNIT], units.failures[0].astype(np.int64))
    return groups | {"constant_data": _dataset(constant)}


def fits_by_unit(model: Model, draws: int) -> bool:
    """Whether a number for each unit and draw is worth keeping."""
    return model.data.n <= MAX_LISTED_UNITS and draws * model.data.n <= MAX_POINTWISE


def log_likelihood_group(model: Model, logs: np.ndarray) -> xr.Dataset:
    """Each unit's log-likelihood, at log parameters of shape (chains, draws, parameters)."""
    cases, flat = samples_of(model.data).by_case()[0], logs.reshape(-1, logs.shape[-1])
    terms = by_row(model.family, flat, cases.singly(), batch_of(model).clock)
    by_unit = np.repeat(terms, cases.units[0].astype(np.int64), axis=1)
    return drawn({OBSERVED: by_unit.reshape(*logs.shape[:2], -1)})


def log_prior_group(model: Model, logs: np.ndarray) -> xr.Dataset:
    """The log density of what each prior is stated on, up to a constant.

    A default prior counts as stated on a logarithm that has no unit, so that powers of it, which
    ``az.psense`` takes, mean the same in any unit of time.
    """
    batch, flat = batch_of(model), logs.reshape(-1, logs.shape[-1])
    stated, terms = batch.posterior.state(flat, np.zeros(len(flat), int))
    total = terms.sum(axis=1) - stated @ [float(not p.form.is_default) for p in batch.stated]
    return drawn({"parameters": total.reshape(logs.shape[:2])})


def log_draws(idata: xr.DataTree, model: Model) -> np.ndarray:
    """All log parameters, fixed ones too, of shape (chains, draws, parameters)."""
    posterior = idata["posterior"]
    if not set(_DRAWN) <= set(posterior.dims):
        raise InputError("The posterior needs chain and draw dimensions; select with a list.")
    columns = []
    for name in batch_of(model).structure.names:
        if name in model.fixed:
            columns.append(log_of(model.fixed[name]))
            continue
        values = posterior[name].transpose(*_DRAWN)
        if ((values.values > 1e-300) & (values.values < 1e300)).all():
            columns.append(np.log(values.values))
        else:
            stored = idata["unconstrained_posterior"][f"log_{name}"]
            columns.append(stored.sel(chain=values.chain, draw=values.draw).values)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
