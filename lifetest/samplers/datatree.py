"""Turns any sampler's arrays into one kind of DataTree, and reads draws back from it."""

from importlib.metadata import version

import numpy as np
import xarray as xr

from lifetest.data.life_data import samples_of
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.loglik import evaluate_units
from lifetest.models.model import Model, batch_of
from lifetest.models.naming import OBSERVED, ROW
from lifetest.samplers import record
from lifetest.samplers.chains import Chains, blocks


def to_datatree(
    model: Model, chains: Chains, attrs: dict[str, object], pointwise: bool
) -> xr.DataTree:
    """The first test's chains, with the data and the model's description."""
    logs, batch, data = chains.log_params[0], batch_of(model), model.data
    flat = logs.reshape(-1, logs.shape[-1])
    free = {name: logs[..., batch.structure.names.index(name)] for name in model.parameters}
    log_prior = batch.posterior.prior_kernel(0)(flat, batch.posterior.constants)[:, 0]
    rows = data.to_frame()
    groups = {
        "posterior": {name: exp_of(values) for name, values in free.items()},
        # Some units of time put a parameter beyond floating point; its logarithm is kept too.
        "unconstrained_posterior": {f"log_{name}": values.copy() for name, values in free.items()},
        "sample_stats": {name: values[0].copy() for name, values in chains.stats.items()},
        "log_prior": {"parameters": log_prior.reshape(logs.shape[:2]) - sum(free.values())},
        "observed_data": {OBSERVED: rows.pop("time").to_numpy()},
        "constant_data": {name: rows[name].to_numpy(np.int64) for name in rows},
    }
    if pointwise:
        groups["log_likelihood"] = {OBSERVED: _by_row(model, flat).reshape(*logs.shape[:2], -1)}
    library = {"inference_library": "lifetest", "inference_library_version": version("lifetest")}
    own = {"lifetest_format": record.FORMAT_VERSION, "lifetest_model": record.describe(model)}
    datasets = {name: _dataset(variables, library) for name, variables in groups.items()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=library | own | attrs), **datasets})


def _dataset(variables: dict[str, np.ndarray], attrs: dict[str, str]) -> xr.Dataset:
    shape = next(iter(variables.values())).shape
    dims = {1: [ROW], 2: ["chain", "draw"], 3: ["chain", "draw", ROW]}[len(shape)]
    coords = {dim: np.arange(length) for dim, length in zip(dims, shape, strict=True)}
    return xr.Dataset({name: (dims, values) for name, values in variables.items()}, coords, attrs)


def _by_row(model: Model, logs: np.ndarray) -> np.ndarray:
    samples = samples_of(model.data)
    total = np.zeros((len(logs), samples.time.shape[1]))
    for block in blocks(len(logs), 5 * total.shape[1]):
        terms = evaluate_units(model.family, logs[block], samples, batch_of(model).clock)
        for term, counts in zip(terms, (samples.failures, samples.withdrawn), strict=True):
            total[block] += counts * np.where(counts > 0, term, 0.0)
    return total


def log_draws(idata: xr.DataTree, model: Model) -> np.ndarray:
    """All log parameters, fixed ones too, of shape (chains, draws, parameters)."""
    posterior = idata["posterior"]
    if not {"chain", "draw"} <= set(posterior.dims):
        raise InputError("The posterior needs chain and draw dimensions; select with a list.")
    columns = []
    for name in batch_of(model).structure.names:
        if name in model.fixed:
            columns.append(log_of(model.fixed[name]))
            continue
        values = posterior[name].transpose("chain", "draw")
        if ((values.values > 1e-300) & (values.values < 1e300)).all():
            columns.append(np.log(values.values))
        else:
            stored = idata["unconstrained_posterior"][f"log_{name}"]
            columns.append(stored.sel(chain=values.chain, draw=values.draw).values)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
