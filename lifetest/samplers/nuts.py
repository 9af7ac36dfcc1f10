"""NUTS, by nutpie or by PyMC's own sampler.

nutpie is given the log density of ``model.pymc`` from the kernels that every other method
uses. Compiling the PyMC model itself would cost seconds in each new process.
"""

import dataclasses
import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from lifetest.estimators.mode import posterior_mode
from lifetest.kernels.jit import callback
from lifetest.kernels.kernel import call_address
from lifetest.kernels.pointers import doubles_at, stack_doubles
from lifetest.models.model import Model, additions_of, batch_of
from lifetest.models.objective.batch import Batch
from lifetest.samplers.chains import Chains, Settings
from lifetest.samplers.datatree import only
from lifetest.samplers.metropolis import scatter
from lifetest.samplers.nutpie_runs import STATS, CDensity, run_nutpie, thinned
from lifetest.storage.groups import log_draws

if TYPE_CHECKING:
    pass

_DOUBLES, _INTEGERS = types.CPointer(types.double), types.CPointer(types.int64)


def nutpie_nuts(batch: Batch, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample each test in turn, in coordinates whitened at its mode."""
    surface, mode = batch.posterior, posterior_mode(batch)
    logs, stats, steps = [], [], 0
    for test in range(len(batch)):
        frame = np.ascontiguousarray(np.vstack([mode.point[test], mode.root[test]]))
        own = np.full(64, test)
        starts = np.linalg.solve(frame[1:], (scatter(batch, mode, own, rng) - frame[0]).T).T
        # A scale learnt from draws alone, not gradients, reaches further into flat tails.
        white, found, taken = run_nutpie(
            _density(batch, test, frame, starts), settings, rng, adaptation="draw_diag"
        )
        steps += taken
        points = frame[0] + white.reshape(-1, surface.size) @ frame[1:].T
        flat = surface.log_params(points, np.full(len(points), test))
        logs.append(flat.reshape(settings.chains, -1, surface.width))
        stats.append(found)
    chains = thinned(np.array(logs), {k: np.array([s[k] for s in stats]) for k in STATS}, settings)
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
        name: found[name if name in found else own].values[None] for name, own in STATS.items()
    }
    # Tuning's steps are not kept, so they are taken to be like the others.
    calls = 0, int(stats["n_steps"].mean() * settings.iterations * settings.chains)
    seconds = trace.posterior.attrs["sampling_time"]
    kept = trace.isel(draw=slice(settings.thin - 1, None, settings.thin))
    chains = thinned(logs, stats, settings)
    return dataclasses.replace(chains, seconds=seconds, calls=calls, added=only(kept, added))


def _density(batch: Batch, test: int, frame: np.ndarray, starts: np.ndarray) -> CDensity:
    """Return one test's log posterior. ``frame`` holds its mode, and then the whitening."""
    surface = batch.posterior
    arrays = {"constants": surface.constants[test], "rows": surface.rows[test], "frame": frame}
    kernels = surface.map_kernel(1).address, surface.loglik_kernel(1).address
    addresses = [array.ctypes.data for array in arrays.values()]
    numbers = np.array([*kernels, *addresses, surface.rows.shape[2], surface.width], np.int64)
    return CDensity(*_callbacks(), numbers, starts, surface.size, (surface, arrays))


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
