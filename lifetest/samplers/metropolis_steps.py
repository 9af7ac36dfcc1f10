"""The compiled steps of adaptive Metropolis. It imports little, so that a helper can compile it."""

import math
from typing import NamedTuple

import numpy as np

from lifetest.kernels.array_types import Indices, Matrices, Matrix, Vector
from lifetest.kernels.jit import inlined, jit
from lifetest.kernels.kernel import run

_WALK_ACCEPTANCE = 0.3
_T_DEGREES_OF_FREEDOM = 4


class MetropolisPosterior(NamedTuple):
    """The compiled log posterior, by its kernels' addresses, with what they read."""

    map_kernel: int
    loglik_kernel: int
    constants: Matrix
    rows: Matrices
    # The data set of each chain, and the number of log parameters.
    tests: Indices
    width: int


class Proposal(NamedTuple):
    """Each chain's proposals: their centre, a square root of their covariance, the walk's step."""

    centre: Matrix
    factor: Matrices
    step_size: Vector


class Scratch(NamedTuple):
    """Working arrays with a row for each chain. Allocating them in numba is slow to compile."""

    # The trial: whitened, in working coordinates, and as the two kernels' outputs.
    trial: Matrix
    point: Matrix
    mapped: Matrix
    loglik_out: Matrix
    # What is stored of the last accepted point, and its log posterior.
    current: Matrix
    logp: Vector


def new_scratch(whitened: np.ndarray, width: int) -> Scratch:
    """Return the scratch for one call of `walk`, by chains at ``whitened``."""
    chain_count, size = whitened.shape
    return Scratch(
        trial=whitened.copy(),
        point=np.empty((chain_count, size)),
        mapped=np.empty((chain_count, width + 1)),
        loglik_out=np.empty((chain_count, 2)),
        current=np.empty((chain_count, max(size, width))),
        logp=np.full(chain_count, -np.inf),
    )


@jit  # A random generator needs numba's reference counts.
def walk(
    posterior: MetropolisPosterior,
    proposal: Proposal,
    whitened: Matrix,
    scratch: Scratch,
    rng: np.random.Generator,
    tuning: bool,
    thin: int,
    out: Matrices,
    draw_range: tuple[int, int],
) -> None:
    """Advance every chain, and write the ``draw_range`` of ``out``, which starts as zeros.

    A point is ``centre + factor @ whitened``, where ``factor`` is a square root of the proposals'
    covariance. A draw is the point while ``tuning``, and otherwise its log parameters; then the log
    posterior and the acceptance rate.
    """
    first, stop = draw_range
    map_kernel, loglik_kernel, constants, rows, tests, width = posterior
    centre, factor, step_size = proposal
    chain_count, size = whitened.shape
    stored_count = out.shape[2] - 2
    trial, point, mapped, loglik_out, current, logp = scratch
    # The first pass only evaluates the current state.
    for iteration in range(first * thin - 1, stop * thin):
        moving = iteration >= first * thin
        is_independent = iteration % 2 == 1
        draw = iteration // thin
        for chain in range(chain_count):
            if moving and is_independent:
                _draw_student_t(trial, chain, rng)
            elif moving:
                _draw_step(trial, whitened, chain, step_size[chain], rng)
            for k in range(size):
                total = centre[chain, k]
                for j in range(size):
                    total += factor[chain, k, j] * trial[chain, j]
                point[chain, k] = total
        run(map_kernel, point, constants, rows, tests, mapped)
        run(loglik_kernel, mapped, constants, rows, tests, loglik_out)
        for chain in range(chain_count):
            trial_logp = mapped[chain, width] + loglik_out[chain, 0]
            log_acceptance = trial_logp - logp[chain]
            if is_independent:
                log_acceptance += _log_hastings_ratio(trial, whitened, chain)
            accepted = not moving or (log_acceptance > _log_uniform(rng) and trial_logp < np.inf)
            if accepted:
                logp[chain] = trial_logp
                for k in range(size):
                    whitened[chain, k] = trial[chain, k]
                for k in range(stored_count):
                    current[chain, k] = point[chain, k] if tuning else mapped[chain, k]
            if moving:
                if tuning and not is_independent:
                    # Robbins-Monro: ever smaller changes, toward the target acceptance rate.
                    step_size[chain] *= 1 + (accepted - _WALK_ACCEPTANCE) / math.sqrt(10 + draw)
                for k in range(stored_count):
                    out[chain, draw, k] = current[chain, k]
                out[chain, draw, stored_count] = logp[chain]
                out[chain, draw, stored_count + 1] += accepted / thin


@inlined
def _draw_step(
    trial: np.ndarray, current: np.ndarray, chain: int, step_size: float, rng: np.random.Generator
) -> None:
    """Fill a chain's row of ``trial`` with a normal random-walk step from its current point."""
    for k in range(trial.shape[1]):
        trial[chain, k] = current[chain, k] + step_size * rng.standard_normal()


@inlined
def _log_uniform(rng: np.random.Generator) -> float:
    """Draw the log of a uniform variate. In a helper, numba compiles its generator only once."""
    return -rng.standard_exponential()


@inlined
def _draw_student_t(trial: np.ndarray, chain: int, rng: np.random.Generator) -> None:
    """Fill a chain's row of ``trial`` with a standard multivariate t on 4 degrees of freedom."""
    # The sum of two exponentials is half a chi-square on 4 degrees of freedom.
    scale = math.sqrt(2 / (rng.standard_exponential() + rng.standard_exponential()))
    for k in range(trial.shape[1]):
        trial[chain, k] = scale * rng.standard_normal()


@inlined
def _log_hastings_ratio(trial: np.ndarray, current: np.ndarray, chain: int) -> float:
    """Return the log of the t proposal's density at a chain's current point over its trial's."""
    size = trial.shape[1]
    trial_term = float(_T_DEGREES_OF_FREEDOM)
    current_term = float(_T_DEGREES_OF_FREEDOM)
    for k in range(size):  # numba would compile a whole function for the power.
        trial_term += trial[chain, k] * trial[chain, k]
        current_term += current[chain, k] * current[chain, k]
    return (_T_DEGREES_OF_FREEDOM + size) / 2 * math.log(trial_term / current_term)
