"""The papers' Metropolis-within-Gibbs sampler, in the papers' own parameters."""

from dataclasses import replace

import numpy as np

from lifetest.estimators.mode import posterior_mode
from lifetest.estimators.search import search
from lifetest.estimators.suprema import Suprema
from lifetest.models.objective.batch import Batch
from lifetest.models.priors.distributions import Gamma, Jeffreys
from lifetest.samplers.chains import Chains, Settings, blocks
from lifetest.samplers.gibbs_sweeps import GibbsPosterior, Updates, initial_arrays, run_sweeps

# A mode at which a log parameter has a larger standard error is on a diverging path.
_LARGEST_ERROR = 30.0


def gibbs(
    batch: Batch, settings: Settings, rng: np.random.Generator, suprema: Suprema | None = None
) -> Chains:
    """Sample by Metropolis within Gibbs, from the MLE; ``suprema`` saves finding that again.

    Each sweep draws the conjugate parameter from its gamma conditional, and then gives each other
    parameter a normal random-walk step, of the size of its standard error.
    """
    batch.require_log_prior("The papers' Gibbs sampler")
    surface = batch.posterior
    structure = batch.structure
    free = np.array([structure.names.index(name) for name in structure.free])
    bounds = batch.bounds
    start, relative_step = _start(batch, bounds, suprema or search(batch, thorough=True))
    tests = np.repeat(np.arange(len(batch)), settings.chains)
    conjugate, shapes = conjugate_of(batch)
    kernels = surface.loglik_kernel(0).address, surface.prior_kernel(0).address
    posterior = GibbsPosterior(*kernels, surface.constants, surface.rows, tests)
    updates = Updates(
        conjugate=conjugate,
        gamma_shapes=shapes[tests],
        walked=free[free != conjugate],
        start=start[tests],
        relative_step=relative_step[tests],
        bounds=bounds,
        is_real=np.array([allowed.is_real for allowed in structure.ranges.values()]),
    )
    state, scratch = initial_arrays(start[tests], tests)

    def sweep(count: int, thin: int) -> np.ndarray:
        """Return the next ``count`` draws of every chain, laid out as `run_sweeps` says."""
        out = np.empty((len(tests), count, surface.width + 2))
        # A rough count of the work in one draw, by which the draws are split into calls.
        cost = len(tests) * thin * len(free) * (surface.rows.shape[2] + 10)
        for block in blocks(count, cost):
            run_sweeps(
                posterior, updates, state, scratch, rng, thin, out, (block.start, block.stop)
            )
            settings.advance((block.stop - block.start) * thin)
        return out

    sweep(settings.tune, 1)
    out = sweep(settings.draws, settings.thin)
    out = out.reshape(len(batch), settings.chains, settings.draws, -1)
    stats = {"lp": out[..., -2], "acceptance_rate": out[..., -1]}
    reason = why_not_conjugate(batch)
    calls = len(tests) * settings.iterations * int((free != conjugate).sum()), 0
    return Chains(out[..., :-2], stats, calls=calls, attrs={"note": reason} if reason else {})


def _start(batch: Batch, bounds: np.ndarray, suprema: Suprema) -> tuple[np.ndarray, np.ndarray]:
    """Return each test's starting log parameters, and their standard errors.

    The papers start at the MLE. Without one inside the family, the posterior mode serves. An
    improper posterior may peak far along a diverging path, and then the default prior's mode does.
    """
    interior = suprema.candidates[0]
    start = interior.log_params.copy()
    variance = np.diagonal(interior.covariance(np.arange(len(batch))), axis1=1, axis2=2).copy()

    def is_allowed(log_params: np.ndarray, model_batch: Batch) -> np.ndarray:
        """Return whether each test's point is inside the bounds, with a finite log prior."""
        log_prior = model_batch.posterior.prior_kernel(0)(
            log_params, model_batch.posterior.constants
        )[:, 0]
        within = (log_params > bounds[0]) & (log_params < bounds[1])
        return within.all(axis=1) & np.isfinite(log_prior)

    no_mle = ~(suprema.interior & is_allowed(start, batch) & np.isfinite(variance).all(axis=1))
    if no_mle.any():
        start[no_mle], variance[no_mle] = _mode_and_variance(batch.on(batch.censored_rows[no_mle]))
    diverged = np.flatnonzero(no_mle & (variance > _LARGEST_ERROR**2).any(axis=1))
    if len(diverged) and not all(prior.is_proper for prior in batch.resolved_priors):
        diverged_batch = batch.on(batch.censored_rows[diverged])
        mode, mode_variance = _mode_and_variance(
            replace(diverged_batch, priors=dict.fromkeys(diverged_batch.priors))
        )
        allowed = is_allowed(mode, diverged_batch)
        start[diverged[allowed]] = mode[allowed]
        variance[diverged[allowed]] = mode_variance[allowed]
    return start, np.sqrt(variance)


def _mode_and_variance(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Return each test's posterior mode in log parameters, and their approximate variances."""
    surface = batch.posterior
    mode = posterior_mode(batch)
    mapped = surface.rough_map(mode.point, np.arange(len(batch)))
    variance = ((surface.jacobian(mapped) @ mode.covariance_root) ** 2).sum(axis=2)
    return mapped[:, : surface.width], variance


def why_not_conjugate(batch: Batch) -> str | None:
    """Return why the parameter that multiplies H has no gamma conditional here, or None."""
    for prior in batch.resolved_priors:
        if prior.name != batch.family.conjugate:
            continue
        if batch.censored_rows.kinds.intervals:
            return (
                f"{prior.name} is walked too: failures in intervals leave it no gamma conditional"
            )
        if prior.point or not isinstance(prior.distribution, Gamma | Jeffreys):
            return f"{prior.name} is walked too: its prior is not a gamma"
    return None


def conjugate_of(batch: Batch) -> tuple[int, np.ndarray]:
    """Return the conjugate parameter's position, or -1, and its conditional's shape by test."""
    name = batch.family.conjugate
    failures = batch.censored_rows.failure_count
    prior = next((prior for prior in batch.resolved_priors if prior.name == name), None)
    if name is None or prior is None or why_not_conjugate(batch):
        return -1, failures
    shapes = failures + prior.numbers.shape
    # With no failures and a 1/θ prior, the conditional is not a gamma distribution.
    return (batch.structure.names.index(name) if shapes.all() else -1), shapes
