"""NUTS, by nutpie or by PyMC's own sampler.

nutpie is given the log density of ``model.pymc`` from the kernels that every other method
uses. Compiling the PyMC model itself would cost seconds in each new process.
"""

import dataclasses

import numpy as np

from lifetest.estimators.mode import posterior_mode
from lifetest.kernels.jit import c_function
from lifetest.models.model import Model
from lifetest.models.objective.batch import Batch
from lifetest.samplers.chains import Chains, Settings
from lifetest.samplers.datatree import variables_by_group
from lifetest.samplers.metropolis import scattered_starts
from lifetest.samplers.nutpie_runs import STATS, CDensity, run_nutpie, thinned
from lifetest.samplers.nuts_density import expand, log_density
from lifetest.storage.groups import log_draws


def nutpie_nuts(batch: Batch, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample each test in turn with nutpie, in working coordinates whitened at its mode."""
    surface = batch.posterior
    mode = posterior_mode(batch)
    log_params = []
    runs = []
    for test in range(len(batch)):
        frame = np.ascontiguousarray(np.vstack([mode.point[test], mode.covariance_root[test]]))
        centre = frame[0]
        factor = frame[1:]
        starts = scattered_starts(batch, mode, np.full(64, test), rng)
        whitened_starts = np.linalg.solve(factor, (starts - centre).T).T
        density = _density(batch, test, frame, whitened_starts)
        # A scale learnt from draws alone, not gradients, reaches further into flat tails.
        run = run_nutpie(density, settings, rng, adaptation="draw_diag")
        points = centre + run.draws.reshape(-1, surface.size) @ factor.T
        flat = surface.log_params(points, np.full(len(points), test))
        log_params.append(flat.reshape(settings.chains, -1, surface.width))
        runs.append(run)
    stats = {name: np.array([run.stats[name] for run in runs]) for name in STATS}
    chains = thinned(np.array(log_params), stats, settings)
    return dataclasses.replace(chains, calls=(0, sum(run.steps for run in runs)))


def through_pymc(
    model: Model, settings: Settings, rng: np.random.Generator, nutpie: bool
) -> Chains:
    """Run ``pm.sample`` on ``model.pymc``, with nutpie or with PyMC's own NUTS."""
    import pymc as pm

    batch = model.batch
    options: dict[str, object] = {"nuts_sampler": "nutpie"}
    added = model.additions.variables
    if not nutpie or model.pymc.discrete_value_vars:
        options = {"nuts_sampler": "pymc", "init": "adapt_diag", "cores": 1}
        options["callback"] = lambda trace, draw: settings.advance(
            draw.draw_idx % settings.chains == 0
        )
    if batch.has_likelihood and not added:
        options["initvals"] = _initial_values(batch, settings.chains, rng)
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
    log_params = log_draws(trace, model)[None]
    sample_stats = trace.sample_stats
    if log_params.shape[1:3] != (settings.chains, settings.draws * settings.thin):
        raise KeyboardInterrupt  # PyMC swallows one, and returns what it has.
    stats = {
        name: sample_stats[name if name in sample_stats else nutpie_name].values[None]
        for name, nutpie_name in STATS.items()
    }
    # Tuning's steps are not kept, so they are taken to be like the others.
    calls = 0, int(stats["n_steps"].mean() * settings.iterations * settings.chains)
    seconds = trace.posterior.attrs["sampling_time"]
    thinned_trace = trace.isel(draw=slice(settings.thin - 1, None, settings.thin))
    chains = thinned(log_params, stats, settings)
    return dataclasses.replace(
        chains, seconds=seconds, calls=calls, added=variables_by_group(thinned_trace, added)
    )


def _initial_values(
    batch: Batch, chains: int, rng: np.random.Generator
) -> list[dict[str, np.ndarray]]:
    """Return each chain's starting parameters by name, scattered round the posterior mode."""
    tests = np.zeros(chains, int)
    points = scattered_starts(batch, posterior_mode(batch), tests, rng)
    return [
        {parameter.name: batch.region.values(parameter, start) for parameter in batch.free}
        for start in batch.posterior.log_params(points, tests)
    ]


def _density(batch: Batch, test: int, frame: np.ndarray, starts: np.ndarray) -> CDensity:
    """Return one test's log posterior. ``frame`` holds its mode, and then the whitening."""
    surface = batch.posterior
    arrays = {"constants": surface.constants[test], "rows": surface.rows[test], "frame": frame}
    kernels = surface.map_kernel(1).address, surface.loglik_kernel(1).address
    addresses = [array.ctypes.data for array in arrays.values()]
    numbers = np.array([*kernels, *addresses, surface.rows.shape[2], surface.width], np.int64)
    functions = c_function(log_density), c_function(expand)
    return CDensity(*functions, numbers, starts, surface.size, (surface, arrays))
