"""NUTS, by nutpie or by PyMC's own sampler.

nutpie is given the log density of ``model.pymc`` from the kernels that every other method
uses. Compiling the PyMC model itself would cost seconds in each new process.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import joblib
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from lifetest.errors import NoEstimateError
from lifetest.estimators.mode import posterior_mode
from lifetest.kernels.jit import callback
from lifetest.kernels.kernel import call_address
from lifetest.kernels.pointers import doubles_at, stack_doubles
from lifetest.models.model import Model, additions_of, batch_of
from lifetest.models.objective.batch import Batch
from lifetest.samplers.chains import NO_START, Chains, Settings
from lifetest.samplers.datatree import only
from lifetest.samplers.metropolis import scatter
from lifetest.storage.groups import log_draws

if TYPE_CHECKING:
    from nutpie import ChainProgress
    from nutpie.compile_pymc import CompiledPyMCModel

# Each statistic's name in PyMC, which ArviZ expects, and in nutpie.
_STATS = {
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    **{name: name for name in ("diverging", "energy", "n_steps", "step_size")},
}
_DOUBLES, _INTEGERS = types.CPointer(types.double), types.CPointer(types.int64)


def nutpie_nuts(batch: Batch, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample each test in turn, in coordinates whitened at its mode."""
    # It inspects the stack, which from deep inside nutpie's own imports takes a tenth of a second.
    import arviz_base  # noqa: F401

    surface, mode = batch.posterior, posterior_mode(batch)
    logs, stats, steps = [], [], 0
    for test in range(len(batch)):
        frame = np.ascontiguousarray(np.vstack([mode.point[test], mode.root[test]]))
        own = np.full(64, test)
        starts = np.linalg.solve(frame[1:], (scatter(batch, mode, own, rng) - frame[0]).T).T
        white, found, taken = _run_nutpie(_density(batch, test, frame, starts), settings, rng)
        steps += taken
        points = frame[0] + white.reshape(-1, surface.size) @ frame[1:].T
        flat = surface.log_params(points, np.full(len(points), test))
        logs.append(flat.reshape(settings.chains, -1, surface.width))
        stats.append(found)
    chains = _thinned(
        np.array(logs), {k: np.array([s[k] for s in stats]) for k in _STATS}, settings
    )
    return dataclasses.replace(chains, calls=(0, steps))


def through_pymc(
    model: Model, settings: Settings, rng: np.random.Generator, nutpie: bool
) -> Chains:
    """Run ``pm.sample`` on ``model.pymc``, with nutpie or with PyMC's own NUTS."""
    import pymc as pm

    batch, options = batch_of(model), dict[str, object](nuts_sampler="nutpie")
    added = additions_of(model).variables
    if not nutpie or model.pymc.discrete_value_vars:
        options = {"nuts_sampler": "pymc", "init": "adapt_diag", "cores": 1}
        options["callback"] = lambda trace, draw: settings.advance(
            draw.draw_idx % settings.chains == 0
        )
    if batch.has_likelihood and not added:
        tests = np.zeros(settings.chains, int)
        starts = batch.posterior.log_params(
            scatter(batch, posterior_mode(batch), tests, rng), tests
        )
        options["initvals"] = [
            {p.name: batch.region.values(p, own) for p in batch.free} for own in starts
        ]
    trace = pm.sample(
        settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        model=model.pymc,
        target_accept=settings.target_accept,
        random_seed=rng,
        quiet=True,
        compute_convergence_checks=False,
        **options,
    )
    logs, found = log_draws(trace, model)[None], trace.sample_stats
    if logs.shape[1:3] != (settings.chains, settings.draws * settings.thin):
        raise KeyboardInterrupt  # PyMC swallows one, and returns what it has.
    stats = {
        name: found[name if name in found else own].values[None] for name, own in _STATS.items()
    }
    # Tuning's steps are not kept, so they are taken to be like the others.
    calls = 0, int(stats["n_steps"].mean() * settings.iterations * settings.chains)
    seconds = trace.posterior.attrs["sampling_time"]
    kept = trace.isel(draw=slice(settings.thin - 1, None, settings.thin))
    chains = _thinned(logs, stats, settings)
    return dataclasses.replace(chains, seconds=seconds, calls=calls, added=only(kept, added))


def _thinned(logs: np.ndarray, stats: dict[str, np.ndarray], settings: Settings) -> Chains:
    kept = slice(settings.thin - 1, None, settings.thin)
    # A divergence between kept draws must not vanish.
    diverging = stats["diverging"].reshape(*logs.shape[:2], -1, settings.thin).any(axis=-1)
    thinned = {name: values[:, :, kept] for name, values in stats.items()}
    return Chains(logs[:, :, kept], thinned | {"diverging": diverging})


def _run_nutpie(
    density: "CompiledPyMCModel", settings: Settings, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
    import nutpie
    import pyarrow

    shown, tune = 0, max(settings.tune, 1)

    def report(chains: "Sequence[ChainProgress]") -> None:
        nonlocal shown
        done = sum(chain.finished_draws for chain in chains) // settings.chains
        settings.advance(done - shown)
        shown = done

    sampler = nutpie.sample(
        density,
        draws=settings.draws * settings.thin,
        tune=tune,
        chains=settings.chains,
        cores=min(settings.chains, joblib.cpu_count()),
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        # A scale learnt from draws alone, not gradients, reaches further into flat tails.
        adaptation="draw_diag",
        progress_bar=False,
        progress_callback=report,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        if "initialization points failed" in str(error):
            raise NoEstimateError(NO_START) from error
        raise

    def column(tables: Sequence[pyarrow.RecordBatch], name: str) -> np.ndarray:
        arrays = [pyarrow.array(table.column(name)).slice(tune) for table in tables]
        flat = [array.flatten() if name == "white" else array for array in arrays]
        return np.array([array.to_numpy(zero_copy_only=False) for array in flat])

    steps = sum(int(np.nansum(pyarrow.array(t.column("n_steps")).to_numpy(False))) for t in stats)
    return column(draws, "white"), {name: column(stats, own) for name, own in _STATS.items()}, steps


def _density(batch: Batch, test: int, frame: np.ndarray, starts: np.ndarray) -> "CompiledPyMCModel":
    """The record that ``nutpie.compile_pymc_model`` would return, around our kernels."""
    from nutpie.compile_pymc import CompiledPyMCModel

    surface = batch.posterior
    arrays = {"constants": surface.constants[test], "rows": surface.rows[test], "frame": frame}
    kernels = surface.map_kernel(1).address, surface.loglik_kernel(1).address
    addresses = [array.ctypes.data for array in arrays.values()]
    numbers = np.array([*kernels, *addresses, surface.rows.shape[2], surface.width], np.int64)
    logp, expand = _callbacks()
    unused = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    record = {
        "compiled_logp_func": logp,
        "compiled_expand_func": expand,
        "initial_point_func": lambda seed: starts[seed % len(starts)].copy(),
        "shared_data": arrays,  # Keeps the addresses alive.
        "user_data": numbers,
        "n_expanded": surface.size,
        "shape_info": (["white"], None, [(surface.size,)]),
        "_n_dim": surface.size,
        "_coords": {},
    }
    return CompiledPyMCModel(**(unused | record))


@cache
def _callbacks() -> tuple[CFunc, CFunc]:
    logp = types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS)
    expand = types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _INTEGERS)
    return callback(logp, _logp), callback(expand, _expand)


def _logp(
    size: int,
    white: types.CPointer,
    gradient: types.CPointer,
    logp: types.CPointer,
    job: types.CPointer,
) -> int:
    mapping, loglik, constants, rows = job[0], job[1], job[2], job[3]
    centre, root, row_count, width = (
        doubles_at(job[4]),
        doubles_at(job[4] + 8 * size),
        job[5],
        job[6],
    )
    # One block: a zero for the index, then the point and both kernels' outputs.
    inner, jets = 1 + size + width + (width + 1) * (size + 1), 1 + size + width
    base = stack_doubles(inner + 1 + width)
    work = doubles_at(base)
    work[0] = 0.0
    for k in range(size):
        work[1 + k] = centre[k]
        for j in range(size):
            work[1 + k] += root[k * size + j] * white[j]
    mapped = base + 8 * (1 + size)
    call_address(mapping, (1, base + 8, 0, base, constants, 0, rows, 0, row_count, mapped))
    call_address(loglik, (1, mapped, 0, base, constants, 0, rows, 0, row_count, base + 8 * inner))
    logp[0] = total = work[jets] + work[inner]
    for j in range(size):
        gradient[j] = 0.0
    for k in range(size):
        slope = work[jets + 1 + k]
        for p in range(width):
            slope += work[inner + 1 + p] * work[jets + (p + 1) * (size + 1) + 1 + k]
        total += slope
        for j in range(size):
            gradient[j] += slope * root[k * size + j]
    # A positive code tells nutpie to treat the point as a divergence.
    return 0 if math.isfinite(total) else 3


def _expand(
    size: int, expanded: int, white: types.CPointer, out: types.CPointer, job: types.CPointer
) -> int:
    for k in range(size):
        out[k] = white[k]
    return 0
