"""The C functions that nutpie calls. It imports little, so that a helper can compile it."""

import math

from lifetest.kernels.kernel import call_address
from lifetest.kernels.pointers import Doubles, Integers, doubles_at, stack_doubles


def log_density(
    size: int,
    whitened: Doubles,
    gradient: Doubles,
    logp: Doubles,
    job: Integers,
) -> int:
    """Write the log posterior and its gradient at a whitened point, as nutpie asks.

    ``job`` holds the addresses and sizes that `nuts._density` lists. The map kernel gives the
    log parameters, then the jet of the log prior, then the jet of each log parameter. The chain
    rule carries the log-likelihood's gradient through those, and through the whitening. (A jet is
    a value followed by its gradient in the working coordinates.)
    """
    map_kernel = job[0]
    loglik_kernel = job[1]
    constants = job[2]
    rows = job[3]
    # The mode, followed by the whitening matrix. Addresses are in bytes, 8 to a double.
    centre = doubles_at(job[4])
    factor = doubles_at(job[4] + 8 * size)
    row_count = job[5]
    width = job[6]
    # One scratch block holds, in turn: a zero, as the index of the data set; the point (size); the
    # log parameters (width); width + 1 jets (each size + 1), the prior's first; and the
    # log-likelihood with its gradient by the log parameters (1 + width).
    loglik_start = 1 + size + width + (width + 1) * (size + 1)
    jets_start = 1 + size + width
    work_address = stack_doubles(loglik_start + 1 + width)
    work = doubles_at(work_address)
    # The index, and then the point in working coordinates: centre + factor @ whitened.
    work[0] = 0.0
    for k in range(size):
        work[1 + k] = centre[k]
        for j in range(size):
            work[1 + k] += factor[k * size + j] * whitened[j]
    mapped_address = work_address + 8 * (1 + size)
    # Each tuple is in the order of `emit.SIGNATURE`, for one point, so the strides are 0.
    call_address(
        map_kernel,
        (1, work_address + 8, 0, work_address, constants, 0, rows, 0, row_count, mapped_address),
    )
    call_address(
        loglik_kernel,
        (
            1,
            mapped_address,
            0,
            work_address,
            constants,
            0,
            rows,
            0,
            row_count,
            work_address + 8 * loglik_start,
        ),
    )
    # The total gathers the value and all derivatives, so that one test finds any NaN or infinity.
    logp[0] = total = work[jets_start] + work[loglik_start]
    for j in range(size):
        gradient[j] = 0.0
    for k in range(size):
        # The derivative by working coordinate k: the prior's, plus the likelihood's through each
        # log parameter p.
        derivative = work[jets_start + 1 + k]
        for p in range(width):
            derivative += (
                work[loglik_start + 1 + p] * work[jets_start + (p + 1) * (size + 1) + 1 + k]
            )
        total += derivative
        for j in range(size):
            gradient[j] += derivative * factor[k * size + j]
    # A positive code tells nutpie to treat the point as a divergence.
    return 0 if math.isfinite(total) else 3


def expand(size: int, expanded: int, whitened: Doubles, out: Doubles, job: Integers) -> int:
    """Write what nutpie stores of a draw, which is the whitened point itself."""
    for k in range(size):
        out[k] = whitened[k]
    return 0
