"""Sums a regression's log-likelihood and its derivatives, over blocks of rows held as columns.

Names that end in ``_at`` are addresses. A *link* is a column of the derivative of one predictor by
one parameter; for a log rate it has the wrong sign, which is put right in the sum.
"""

from llvmlite import ir

from lifetest.kernels.columns import columnwise, copy, divide, dot, multiply_add
from lifetest.kernels.jit import inlined
from lifetest.kernels.kernel import call_address
from lifetest.kernels.pointers import doubles_at, integers_at, stack_doubles
from lifetest.kernels.vector_math import VectorMath

# A job is these integers; then for each coefficient, the family's parameter that it moves; and then
# the place of that parameter among those that are moved.
_ORDER, _KERNEL, _OWN, _MOVED, _COEFFICIENTS, _STEPS, _READINGS, _COUNTS, _GROUPS = range(9)
_TABLE, _STARTS, _SLOTS = range(9, 12)
# For a coefficient that moves log life, or nothing in this family.
LIFE, IDLE = -1, -2
# Doubles of scratch for a block of rows, which keeps it in the processor's cache and on the stack.
_SCRATCH = 5000


def _wear(
    math: VectorMath, time: ir.Value, start: ir.Value, end: ir.Value, rate: ir.Value
) -> ir.Value:
    spent = math.sub(math.switch(math.compare("<", time, end), time, end), start)
    return math.switch(math.compare(">", time, start), math.mul(spent, rate), math.number(0))


def _within(
    math: VectorMath, time: ir.Value, start: ir.Value, end: ir.Value, count: ir.Value
) -> ir.Value:
    return math.mul(math.mul(math.compare(">", time, start), math.compare("<=", time, end)), count)


_age_gained, _count_within = columnwise(_wear), columnwise(_within)
_rate_of = columnwise(lambda math, log_life: math.exp(math.neg(log_life)))
_misses = columnwise(lambda math, x, y, rise: math.abs(math.sub(math.sub(y, x), rise)), summed=True)


def loglik(
    members: int,
    params_at: int,
    stride: int,
    index_at: int,
    constants_at: int,
    constants_stride: int,
    rows_at: int,
    rows_stride: int,
    length: int,
    out_at: int,
    job_at: int,
) -> None:
    """Each member's value and derivatives; at order 0, its value and exposure."""
    job, slots = integers_at(job_at), integers_at(job_at + 8 * _SLOTS)
    order, own, count, steps = job[_ORDER], job[_OWN], job[_COEFFICIENTS], job[_STEPS]
    moved, readings, starts = job[_MOVED], job[_READINGS], doubles_at(job[_STARTS])
    rates = readings if steps > 1 else 1
    size, width, inputs = own + rates, own + count, moved + rates + readings + job[_COUNTS]
    found = 2 if order == 0 else 1 + size + (order - 1) * size * (size + 1) // 2
    outputs = 2 if order == 0 else 1 + width + (order - 1) * width * width
    each = inputs + found + 3 + count + 1 + rates * (count + steps) * (steps > 1)
    block = min(max(_SCRATCH // each // 8, 1) * 8, 256, length)
    zero_at = stack_doubles(1 + size + 8 + block * each)
    integers_at(zero_at)[0], variables = 0, doubles_at(zero_at + 8)
    for member in range(members):
        params, out = (
            doubles_at(params_at + 8 * stride * member),
            doubles_at(out_at + 8 * outputs * member),
        )
        for k in range(outputs):
            out[k] = 0.0
        for k in range(size):
            variables[k] = params[k] if k < own else 0.0
        for first in range(0, length, block):
            used, row_at = min(block, length - first), rows_at + 8 * first
            row_at += 8 * rows_stride * integers_at(index_at)[member]
            gap, given_at = 8 * used, (zero_at + 8 * (size + 8)) // 64 * 64
            aged_at, found_at = given_at + gap * moved, given_at + gap * inputs
            ones_at = found_at + gap * found
            life_at, spare_at, design_at = ones_at + gap, ones_at + 2 * gap, ones_at + 3 * gap
            # Under steps: the links of life's coefficients, and each step's share of an age.
            links_at = design_at + gap * (count + 1)
            shares_at = links_at + gap * count * rates
            seen_at = row_at + 16 * readings * length
            groups_at = seen_at + 8 * job[_COUNTS] * length
            rise = _rise(groups_at, used)

            copy(used, (ones_at, 1.0))
            copy(used * (moved + rates), (given_at, 0.0))
            copy(used * count * rates * (steps > 1), (links_at, 0.0))
            for k in range(readings + job[_COUNTS]):
                source_at = row_at + 8 * length * (k + min(k, readings))
                copy(used, (aged_at + gap * (rates + k), source_at))
            for s in range(steps):
                _read_table(job_at, s, groups_at, rise, used, design_at)
                sum_at = life_at if steps > 1 else aged_at
                copy(used, (sum_at, design_at + gap * count))
                for p in range(count):
                    if slots[p] == LIFE or (slots[p] >= 0 and s == 0):
                        to_at = sum_at if slots[p] == LIFE else given_at + gap * slots[count + p]
                        multiply_add(used, (to_at, design_at + gap * p, params[own + p], to_at))
                if steps == 1:
                    break
                # A failure adds the log of the rate in its own step.
                span = starts[s], starts[s + 1]
                _count_within(used, (spare_at, row_at + 8 * length, *span, seen_at))
                out[0] -= dot(used, (spare_at, life_at, 1.0))
                for p in range(count if order else 0):
                    if slots[p] == LIFE:
                        out[1 + own + p] -= dot(used, (spare_at, design_at + gap * p, 1.0))
                _rate_of(8 if rise == 0 else used, (life_at, life_at))
                if rise == 0:
                    copy(used, (life_at, doubles_at(life_at)[0]))
                for j in range(rates):
                    share_at, age_at = shares_at + gap * (j * steps + s), aged_at + gap * j
                    _age_gained(used, (share_at, row_at + 8 * length * (2 * j + 1), *span, life_at))
                    multiply_add(used, (age_at, share_at, 1.0, age_at))
            for j in range(rates if steps > 1 and order else 0):
                divide(used, (spare_at, 1.0, aged_at + gap * j))
                for s in range(steps):
                    share_at = shares_at + gap * (j * steps + s)
                    multiply_add(used, (share_at, share_at, spare_at, 0.0))

            call_address(
                job[_KERNEL], (1, zero_at + 8, 0, zero_at, job_at, 0, given_at, 0, used, found_at)
            )

            for k in range(2 if order == 0 else 1):
                out[k] += dot(used, (found_at + gap * k, 1.0, 1.0))
            # Under steps the log of the mean rate is curved: its Hessian is the steps' covariance.
            for s in range(steps if steps > 1 and order else 0):
                _read_table(job_at, s, groups_at, rise, used, design_at)
                copy(used, (spare_at, 0.0))
                for j in range(rates):
                    share_at = shares_at + gap * (j * steps + s)
                    multiply_add(
                        used, (spare_at, share_at, found_at + gap * (1 + own + j), spare_at)
                    )
                    for p in range(count):
                        link_at = links_at + gap * (p * rates + j)
                        multiply_add(used, (link_at, share_at, design_at + gap * p, link_at))
                for p in range(count if order == 2 else 0):
                    for q in range(count if slots[p] == LIFE else 0):
                        if slots[q] == LIFE:
                            term = dot(used, (spare_at, design_at + gap * p, design_at + gap * q))
                            out[1 + width * (own + p + 1) + own + q] += term
            for j in range(rates if steps > 1 and order == 2 else 0):
                bend_at = found_at + gap * _cell(own + j, own + j, size)
                multiply_add(used, (bend_at, found_at + gap * (1 + own + j), -1.0, bend_at))

            places = own, rates, gap, ones_at, design_at, links_at if steps > 1 else design_at
            for p in range(width if order else 0):
                slot, parts, link_at, sign = _link(job_at, p, *places)
                for j in range(parts):
                    slope_at = found_at + gap * (1 + slot + j)
                    out[1 + p] += sign * dot(used, (slope_at, link_at + gap * j, 1.0))
                    for q in range(p + 1 if order == 2 else 0):
                        other, other_parts, other_at, other_sign = _link(job_at, q, *places)
                        for k in range(other_parts):
                            bend_at = found_at + gap * _cell(slot + j, other + k, size)
                            term = dot(used, (bend_at, link_at + gap * j, other_at + gap * k))
                            out[1 + width * (p + 1) + q] += sign * other_sign * term
        for p in range(width if order == 2 else 0):
            for q in range(p):
                out[1 + width * (q + 1) + p] = out[1 + width * (p + 1) + q]


@inlined
def _link(
    job_at: int, p: int, own: int, rates: int, gap: int, ones_at: int, design_at: int, links_at: int
) -> tuple[int, int, int, float]:
    """The first predictor that a parameter moves, how many it moves, their links and their sign."""
    if p < own:
        return p, 1, ones_at, 1.0
    slot = integers_at(job_at)[_SLOTS + p - own]
    if slot == LIFE:
        return own, rates, links_at + gap * (p - own) * rates, -1.0
    return slot, int(slot != IDLE), design_at + gap * (p - own), 1.0


@inlined
def _cell(i: int, j: int, size: int) -> int:
    """Where the kernel puts a second derivative."""
    low = min(i, j)
    return 1 + size + low * (2 * size - low - 1) // 2 + max(i, j)


@inlined
def _rise(groups_at: int, used: int) -> int:
    """0 if the rows share a group, 1 if theirs follow one another, and otherwise -1."""
    groups = doubles_at(groups_at)
    rise = groups[1] - groups[0]
    misses = _misses(used - 8, (groups_at, groups_at + 8, rise))
    misses += _misses(8 * (used > 8), (groups_at + 8 * used - 72, groups_at + 8 * used - 64, rise))
    return int(rise) if used > 8 and misses == 0 and 0 <= rise <= 1 else -1


@inlined
def _read_table(
    job_at: int, step: int, groups_at: int, rise: int, used: int, design_at: int
) -> None:
    """Each row's columns of the design in one step, and last its offset."""
    job, groups = integers_at(job_at), doubles_at(groups_at)
    for p in range(job[_COEFFICIENTS] + 1):
        column_at = job[_TABLE] + 8 * job[_GROUPS] * (step * (job[_COEFFICIENTS] + 1) + p)
        column, target_at = doubles_at(column_at), design_at + 8 * used * p
        if rise == 0:
            copy(used, (target_at, column[int(groups[0])]))
        elif rise == 1:
            copy(used, (target_at, column_at + 8 * int(groups[0])))
        else:
            for i in range(used):
                doubles_at(target_at)[i] = column[int(groups[i])]
