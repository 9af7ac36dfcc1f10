"""`Surface.map_kernel` for a regression, by the chain rule through the log of the mean rate.

Names that end in ``_at`` are addresses.
"""

from lifetest.kernels.jit import inlined
from lifetest.kernels.kernel import call_address
from lifetest.kernels.pointers import Doubles, doubles_at, integers_at, stack_doubles
from lifetest.kernels.vector_math import LANES

# A job is these integers: sizes, and addresses from the family's map on. Last come three for each
# free coefficient that has a prior of its own: a kernel, its constants, and the coefficient's
# place.
_ORDER, _OWN, _INNER, _KEPT, _FREE, _CONSTANTS = range(6)
_MAP, _WHITENING, _HELD, _PRECISIONS, _STATED = range(6, 11)


def mapping(
    members: int,
    points_at: int,
    stride: int,
    index_at: int,
    constants_at: int,
    constants_stride: int,
    rows_at: int,
    rows_stride: int,
    row_count: int,
    out_at: int,
    job_at: int,
) -> None:
    """The family's own map is called for as many members at once as it has lanes."""
    job = integers_at(job_at)
    order, own, inner, free = job[_ORDER], job[_OWN], job[_INNER], job[_FREE]
    size, width = free + inner - 1, own + job[_KEPT]
    length = 1 + size + (order - 1) * size * size if order else 1
    inner_length = 1 + inner + (order - 1) * inner * inner if order else 1
    outputs = width + ((width + 1) * length if order else 1)
    inner_outputs = own + 1 + ((own + 2) * inner_length if order else 1)
    # Scratch: a zero index and a stated coefficient's jets; then for each member the family's point
    # with the rate's slopes and curvatures; then the family's maps.
    each = inner + 2 * free
    zero_at = stack_doubles(7 + LANES * (each + inner_outputs))
    given_at, mapped_at = zero_at + 56, zero_at + 56 + 8 * LANES * each
    integers_at(zero_at)[0] = 0
    for first in range(0, members, LANES):
        count, tests_at = min(LANES, members - first), index_at + 8 * first
        for k in range(count):
            out = doubles_at(out_at + 8 * outputs * (first + k))
            for cell in range(outputs):
                out[cell] = 0.0
            centre_at = constants_at + 8 * constants_stride * integers_at(tests_at)[k]
            point_at, centre = points_at + 8 * stride * (first + k), centre_at + 8 * job[_CONSTANTS]
            _coefficients(
                job_at, length, point_at, doubles_at(centre), zero_at, given_at + 8 * each * k, out
            )
        call_address(
            job[_MAP],
            (
                count,
                given_at,
                each,
                tests_at,
                constants_at,
                constants_stride,
                zero_at,
                0,
                0,
                mapped_at,
            ),
        )
        for k in range(count):
            mapped = doubles_at(mapped_at + 8 * inner_outputs * k)
            out = doubles_at(out_at + 8 * outputs * (first + k))
            slopes, bends = (
                doubles_at(given_at + 8 * (each * k + inner)),
                doubles_at(given_at + 8 * (each * k + inner + free)),
            )
            for p in range(own):
                out[p] = mapped[p]
            for jet in range(own + 1 if order else 1):
                source, target = own + 1 + jet * inner_length, width + jet * length
                out[target] += mapped[source]
                for i in range(size if order else 0):
                    a, by_i = (0, slopes[i]) if i < free else (i - free + 1, 1.0)
                    out[target + 1 + i] += mapped[source + 1 + a] * by_i
                    if order < 2:
                        continue
                    row, inner_row = target + 1 + size * (i + 1), source + 1 + inner * (a + 1)
                    for j in range(free):
                        out[row + j] += mapped[inner_row] * by_i * slopes[j]
                    for j in range(1, inner):
                        out[row + free + j - 1] += mapped[inner_row + j] * by_i
                    out[row + i] += mapped[source + 1] * bends[i] if i < free else 0.0


@inlined
def _coefficients(
    job_at: int,
    length: int,
    point_at: int,
    centre: Doubles,
    zero_at: int,
    given_at: int,
    out: Doubles,
) -> None:
    """One member's coefficients with their jets and priors, and what the family's map is given."""
    job, calls, point = integers_at(job_at), integers_at(job_at + 8 * _STATED), doubles_at(point_at)
    order, own, inner, kept, free = job[_ORDER], job[_OWN], job[_INNER], job[_KEPT], job[_FREE]
    whitening, precisions = doubles_at(job[_WHITENING]), doubles_at(job[_PRECISIONS])
    size, width = free + inner - 1, own + kept
    jets, given = doubles_at(zero_at + 8), doubles_at(given_at)
    slopes, bends = doubles_at(given_at + 8 * inner), doubles_at(given_at + 8 * (inner + free))
    for p in range(kept):
        out[own + p] = doubles_at(job[_HELD])[p]
    for c in range(free):
        slopes[c] = bends[c] = 0.0
        diagonal = 1 + size * (c + 1) + c
        if calls[3 * c]:
            call_address(
                calls[3 * c],
                (1, point_at + 8 * c, 0, zero_at, calls[3 * c + 1], 0, zero_at, 0, 0, zero_at + 8),
            )
            p = calls[3 * c + 2]
            out[own + p], slopes[c], bends[c] = jets[0], -centre[p] * jets[1], -centre[p] * jets[2]
            if order:
                out[width + length * (own + p + 1) + 1 + c] = jets[1]
            if order == 2:
                out[width + length * (own + p + 1) + diagonal] = jets[2]
        else:
            jets[3], jets[4] = -precisions[c] * point[c] ** 2 / 2, -precisions[c] * point[c]
            jets[5] = -precisions[c]
            for p in range(kept):
                out[own + p] += whitening[p * free + c] * point[c]
                slopes[c] -= centre[p] * whitening[p * free + c]
                if order:
                    out[width + length * (own + p + 1) + 1 + c] = whitening[p * free + c]
        out[width] += jets[3]
        if order:
            out[width + 1 + c] = jets[4]
        if order == 2:
            out[width + diagonal] = jets[5]
    given[0] = -centre[kept]
    for p in range(kept):
        given[0] -= centre[p] * out[own + p]
        if order:
            out[width + length * (own + p + 1)] = out[own + p]
    for k in range(1, inner):
        given[k] = point[free + k - 1]
