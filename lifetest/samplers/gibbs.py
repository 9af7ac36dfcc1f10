"""The papers' Metropolis within Gibbs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lifetest.estimators.mode import posterior_mode
from lifetest.estimators.search import search
from lifetest.estimators.suprema import Suprema
from lifetest.kernels.jit import inlined, jit
from lifetest.kernels.kernel import run
from lifetest.kernels.pointers import either, row_of
from lifetest.models.objective.batch import Batch
from lifetest.models.priors.distributions import Gamma, Jeffreys
from lifetest.samplers.chains import Chains, Settings, blocks

# A mode at which a log parameter has a larger standard error is on a diverging path.
_LARGEST_ERROR = 30.0


def gibbs(
    batch: Batch, settings: Settings, rng: np.random.Generator, found: Suprema | None = None
) -> Chains:
    """Draw the conjugate parameter exactly, then walk each other one on its own scale."""
    batch.require_log_prior("The papers' Gibbs sampler")
    surface, structure = batch.posterior, batch.structure
    free = np.array([structure.names.index(name) for name in structure.free])
    bounds = batch.bounds
    start, relative_step = _start(batch, bounds, found or search(batch, thorough=True))
    tests = np.repeat(np.arange(len(batch)), settings.chains)
    conjugate, shapes = conjugate_of(batch)
    kernels = surface.loglik_kernel(0).address, surface.prior_kernel(0).address
    target = (*kernels, surface.constants, surface.rows, tests)
    real = np.array([own.is_real for own in structure.ranges.values()])
    proposal = start[tests], relative_step[tests], free[free != conjugate], bounds, real
    state = conjugate, shapes[tests], start[tests], np.ones((len(tests), surface.width))
    room = [np.empty((len(tests), width)) for width in (2, 2, surface.width)]
    scratch = *room, np.empty((6, len(tests))), tests.copy(), tests.copy()
    given: tuple[Any, ...] = *target, *proposal, *state, *scratch, rng

    def sweep(count: int, thin: int) -> np.ndarray:
        out = np.empty((len(tests), count, surface.width + 2))
        cost = len(tests) * thin * len(free) * (surface.rows.shape[2] + 10)
        for block in blocks(count, cost):
            _sweep(thin, out, block.start, block.stop, *given)
            settings.advance((block.stop - block.start) * thin)
        return out

    sweep(settings.tune, 1)
    out = sweep(settings.draws, settings.thin).reshape(
        len(batch), settings.chains, settings.draws, -1
    )
    stats, reason = {"lp": out[..., -2], "acceptance_rate": out[..., -1]}, why_not_conjugate(batch)
    calls = len(tests) * settings.iterations * int((free != conjugate).sum()), 0
    return Chains(out[..., :-2], stats, calls=calls, attrs={"note": reason} if reason else {})


def _start(batch: Batch, bounds: np.ndarray, suprema: Suprema) -> tuple[np.ndarray, np.ndarray]:
    """Return each test's starting log parameters, and their standard errors.

    The papers start at the MLE. Without one inside the family, the posterior mode serves. An
    improper posterior may peak far along a diverging path, and then the default prior's mode does.
    """
    inside = suprema.candidates[0]
    start = inside.log_params.copy()
    variance = np.diagonal(inside.covariance(np.arange(len(batch))), axis1=1, axis2=2).copy()

    def is_allowed(log_params: np.ndarray, of: Batch) -> np.ndarray:
        log_prior = of.posterior.prior_kernel(0)(log_params, of.posterior.constants)[:, 0]
        within = (log_params > bounds[0]) & (log_params < bounds[1])
        return within.all(axis=1) & np.isfinite(log_prior)

    no_mle = ~(suprema.interior & is_allowed(start, batch) & np.isfinite(variance).all(axis=1))
    if no_mle.any():
        start[no_mle], variance[no_mle] = _mode_and_variance(batch.on(batch.censored_rows[no_mle]))
    diverged = np.flatnonzero(no_mle & (variance > _LARGEST_ERROR**2).any(axis=1))
    if len(diverged) and not all(prior.is_proper for prior in batch.stated):
        rest = batch.on(batch.censored_rows[diverged])
        mode, mode_variance = _mode_and_variance(replace(rest, priors=dict.fromkeys(rest.priors)))
        allowed = is_allowed(mode, rest)
        start[diverged[allowed]] = mode[allowed]
        variance[diverged[allowed]] = mode_variance[allowed]
    return start, np.sqrt(variance)


def _mode_and_variance(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Return each test's posterior mode in log parameters, and their approximate variances."""
    surface = batch.posterior
    mode = posterior_mode(batch)
    mapped = surface.rough_map(mode.point, np.arange(len(batch)))
    variance = ((surface.jacobian(mapped) @ mode.root) ** 2).sum(axis=2)
    return mapped[:, : surface.width], variance


def why_not_conjugate(batch: Batch) -> str | None:
    """Why the parameter that multiplies H has no gamma conditional here, if it has none."""
    for prior in batch.stated:
        if prior.name != batch.family.conjugate:
            continue
        if batch.censored_rows.kinds.intervals:
            return (
                f"{prior.name} is walked too: failures in intervals leave it no gamma conditional"
            )
        if prior.point or not isinstance(prior.distribution, Gamma | Jeffreys):
            return f"{prior.name} is walked too: its prior is not a gamma law"
    return None


def conjugate_of(batch: Batch) -> tuple[int, np.ndarray]:
    """The conjugate parameter's position, or -1, and the shape of its conditional in each test."""
    name, failures = batch.family.conjugate, batch.censored_rows.failure_count
    prior = next((prior for prior in batch.stated if prior.name == name), None)
    if name is None or prior is None or why_not_conjugate(batch):
        return -1, failures
    shapes = failures + prior.numbers.shape
    # With no failures and a 1/θ prior, the conditional is not a gamma law.
    return (batch.structure.names.index(name) if shapes.all() else -1), shapes


@jit
def _sweep(
    thin: int,
    out: np.ndarray,
    first: int,
    stop: int,
    loglik: int,
    prior: int,
    constants: np.ndarray,
    rows: np.ndarray,
    tests: np.ndarray,
    start: np.ndarray,
    relative_step: np.ndarray,
    walkers: np.ndarray,
    bounds: np.ndarray,
    real: np.ndarray,
    conjugate: int,
    shapes: np.ndarray,
    state: np.ndarray,
    ratio: np.ndarray,
    likelihood: np.ndarray,
    density: np.ndarray,
    fresh: np.ndarray,
    work: np.ndarray,
    owner: np.ndarray,
    chains: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Advance every chain. ``state`` holds logs; ``ratio`` is each value over its start.

    For a ``real`` parameter it is one more than the distance from there. Chance decides no branch
    here, since a wrong guess would cost the processor as much as the likelihood does. The
    arrays from ``likelihood`` on are scratch.
    """
    count, width = state.shape
    logp, linear, drawn = row_of(work, 0), row_of(work, 1), row_of(work, 2)
    accepted, centre, spread = row_of(work, 3), row_of(work, 4), row_of(work, 5)
    run(loglik, state, constants, rows, tests, likelihood)
    run(prior, state, constants, rows, tests, density)
    for chain in range(count):
        # The log posterior is shape * log θ - linear + the rest, where linear is proportional to θ.
        logp[chain] = likelihood[chain, 0] + density[chain, 0]
        linear[chain] = likelihood[chain, 1] + density[chain, 1]
        centre[chain], accepted[chain] = shapes[chain] - 1 / 3, 0.0
        spread[chain] = 1 / math.sqrt(9 * centre[chain])
    for draw in range(first, stop):
        for _ in range(thin):
            for chain in range(count if conjugate >= 0 else 0):
                drawn[chain] = _gamma(rng, shapes[chain], centre[chain], spread[chain])
            for chain in range(count if conjugate >= 0 else 0):
                change, own = math.log(drawn[chain] / linear[chain]), row_of(state, chain)
                if (
                    row_of(bounds, 0)[conjugate]
                    < own[conjugate] + change
                    < row_of(bounds, 1)[conjugate]
                ):
                    own[conjugate] += change
                    logp[chain] += shapes[chain] * change - drawn[chain] + linear[chain]
                    linear[chain] = drawn[chain]
            for walker in range(len(walkers)):
                column, tried = walkers[walker], 0
                is_real, lowest, highest = real[column], bounds[0, column], bounds[1, column]
                for chain in range(count):
                    step = row_of(relative_step, chain)[column] * rng.standard_normal()
                    drawn[chain] = row_of(ratio, chain)[column] + step
                # A proposal outside the support is rejected without touching the likelihood.
                for chain in range(count):
                    value, own, proposed = drawn[chain], row_of(state, chain), row_of(fresh, tried)
                    kept = row_of(start, chain)[column]
                    kept += value - 1 if is_real else math.log(abs(value))
                    for k in range(width):
                        proposed[k] = own[k]
                    proposed[column], owner[tried], chains[tried] = kept, tests[chain], chain
                    tried += (is_real | (value > 0)) & (lowest < kept) & (kept < highest)
                run(loglik, fresh, constants, rows, owner[:tried], likelihood)
                run(prior, fresh, constants, rows, owner[:tried], density)
                for slot in range(tried):
                    chain, found, stated = (
                        chains[slot],
                        row_of(likelihood, slot),
                        row_of(density, slot),
                    )
                    own, ratios, new = (
                        row_of(state, chain),
                        row_of(ratio, chain),
                        found[0] + stated[0],
                    )
                    here, there = own[column], row_of(fresh, slot)[column]
                    # The walk is symmetric in θ, whose density is that of log θ over θ.
                    gain = new - logp[chain] - (0.0 if is_real else there - here)
                    moves = (gain > -rng.standard_exponential()) & (new < np.inf)
                    own[column] = either(moves, there, here)
                    ratios[column] = either(moves, drawn[chain], ratios[column])
                    logp[chain] = either(moves, new, logp[chain])
                    linear[chain] = either(moves, found[1] + stated[1], linear[chain])
                    accepted[chain] += moves
        for chain in range(count):
            for k in range(width):
                out[chain, draw, k] = state[chain, k]
            share = accepted[chain] / (thin * len(walkers)) if len(walkers) else 1.0
            out[chain, draw, width], out[chain, draw, width + 1] = logp[chain], share
            accepted[chain] = 0.0


@inlined
def _gamma(rng: np.random.Generator, shape: float, centre: float, spread: float) -> float:
    """NumPy's own draw (Marsaglia and Tsang, 2000), with the constants of a shape given."""
    while shape > 1:
        normal = rng.standard_normal()
        base = 1 + spread * normal
        if base > 0:
            cube, square, uniform = base * base * base, normal * normal, rng.random()
            if uniform < 1 - 0.0331 * square * square or (
                math.log(uniform) < square / 2 + centre * (1 - cube + math.log(cube))
            ):
                return centre * cube
    return rng.standard_gamma(shape)
