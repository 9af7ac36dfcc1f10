"""Runs NUTS on a model with random effects, after short pilot runs that shape its coordinates."""

from dataclasses import replace

import numpy as np

from lifetest.estimators.mode import posterior_mode
from lifetest.kernels.jit import c_function
from lifetest.kernels.on_arrays import StoredJob
from lifetest.models.regression.batch import RegressionBatch
from lifetest.samplers.chains import Chains, Settings
from lifetest.samplers.hierarchical.approximation import Anchor, Hierarchy
from lifetest.samplers.hierarchical.density import DensityJob, expand, log_density
from lifetest.samplers.nutpie_runs import CDensity, Run, run_nutpie, thinned

_PILOT = Settings(draws=30, chains=2, tune=50, target_accept=0.8)
_PILOT_TREE_DEPTH = 6
_MOST_PILOTS = 6
# The pilot runs end when one moves no coordinate of the anchor by this many standard deviations.
_SMALL_MOVE = 3.0
# A pilot is discarded if its log density is below the last by so much for each coordinate.
_LARGEST_FALL = 20.0
_START_COUNT = 64


def hierarchical_nuts(
    batch: RegressionBatch, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample one test with random effects by NUTS, in coordinates that pilot runs have shaped.

    The effects are standardised by a normal approximation round a point, the anchor. Each short
    pilot run moves the anchor to the mean of its draws, until it hardly moves.
    """
    hierarchy = Hierarchy(batch)
    anchor = hierarchy.first_anchor(posterior_mode(batch.without_random_effects).point[0])
    leading = len(anchor.state)
    job = hierarchy.job(anchor, np.ones(len(batch.hyperpriors)))
    last_good_job = job
    last_logp = -np.inf
    steps = 0
    for pilot_count in range(1, _MOST_PILOTS + 1):
        pilot = _run(hierarchy, job, _PILOT, rng, maxdepth=_PILOT_TREE_DEPTH)
        steps += pilot.steps
        median_logps = np.median(pilot.stats["lp"], axis=1)
        if median_logps.max() < last_logp - _LARGEST_FALL * hierarchy.size:
            job = last_good_job
            break
        last_good_job = job
        last_logp = median_logps.max()
        # In the posterior's bulk, the log density varies by √(size / 2). A chain that is five
        # times that below the best has not reached the bulk.
        have_arrived = median_logps >= last_logp - 5 * np.sqrt(hierarchy.size / 2)
        draws = np.concatenate(pilot.draws[have_arrived])
        anchor = Anchor(*np.split(draws.mean(axis=0), [leading]))
        hyper_scales = np.clip(draws[:, hierarchy.surface.size : leading].std(axis=0), 0.01, 1.0)
        job = hierarchy.job(anchor, hyper_scales)
        moved = np.linalg.solve(job.scale, anchor.state - last_good_job.centre)
        if pilot_count > 1 and np.abs(moved).max() < _SMALL_MOVE:
            break
    run = _run(hierarchy, job, settings, rng)
    stats = {name: values[None] for name, values in run.stats.items()}
    chains = thinned(run.draws[None, :, :, leading:], stats, settings)
    return replace(chains, calls=(0, steps + run.steps))


def _run(
    hierarchy: Hierarchy,
    job: DensityJob,
    settings: Settings,
    rng: np.random.Generator,
    **options: object,
) -> Run:
    """Run nutpie on a density, from starts scattered around its anchor."""
    stored = StoredJob(job)
    # Some starts are close to the anchor, in case the density is not finite further out.
    starts = rng.standard_normal((_START_COUNT, hierarchy.size)) * rng.random((_START_COUNT, 1))
    density = CDensity(
        c_function(log_density),
        c_function(expand),
        stored.numbers,
        starts,
        len(job.centre) + hierarchy.width,
        (hierarchy, stored),
    )
    return run_nutpie(density, settings, rng, **options)
