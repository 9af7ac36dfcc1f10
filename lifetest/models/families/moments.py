"""Moments of a family, in closed form if it has one and by quadrature otherwise."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lifetest.kernels.graph import Tensor, as_double, row_sum
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_most
from lifetest.models.families.family import Family

# Beyond this log H, a power tail's times overflow, where survival is too small to count.
_HIGHEST_FOR_ANY_TAIL = 6.5
# A moment that still gains from beyond this log H does not converge.
_FAR_TAIL = 5.7
# Past this H, further hazard is lost in rounding, and the life that is left is exponential.
_MOST_SPENT = 1e8


def log_mean(family: type[Family], params: Sequence[Tensor], nodes: Sequence[Tensor]) -> Tensor:
    """The log of the mean life, infinite where there is none."""
    value, exists = _log_moment(1, family, params, nodes)
    return pt.switch(exists, value, np.inf)


def log_mean_left(
    family: type[Family], params: Sequence[Tensor], nodes: Sequence[Tensor], log_age: Tensor
) -> Tensor:
    """The log of the mean residual life. The hazard that a survivor still meets is exponential."""
    if family.moments.left_of_parts:
        of_part = partial(log_mean_left, nodes=nodes, log_age=log_age)
        return family.moments.left_of_parts(of_part, pt.exp(log_age), *params)
    height, log_weight = nodes
    hazard_so_far = pt.exp(family.log_cumulative_hazard(pt.exp(log_age), *params))
    spent = at_most(hazard_so_far, _MOST_SPENT)
    at_failure = pt.log(spent + pt.exp(pt.minimum(height, _HIGHEST_FOR_ANY_TAIL)))
    log_ratio = family.log_time_at(at_failure, *params) - log_age
    # This is the weight times (time / age - 1), in a form that a power tail cannot overflow.
    terms = pt.exp(log_ratio + log_weight) * -pt.expm1(-log_ratio)
    value = pt.switch(
        hazard_so_far < _MOST_SPENT,
        log_age + pt.log(row_sum(terms)),
        -family.log_hazard(pt.exp(log_age), *params),
    )
    if family.has_edge or family.support[1] < np.inf:
        # Past the end of the support there is no survivor to have a mean.
        value = pt.switch(hazard_so_far > 1e300, np.nan, value)
    return pt.switch(_log_moment(1, family, params, nodes)[1], value, np.inf)


def log_cv(family: type[Family], params: Sequence[Tensor], nodes: Sequence[Tensor]) -> Tensor:
    """The log of the coefficient of variation, infinite where there is no variance."""
    first, _ = _log_moment(1, family, params, nodes)
    second, exists = _log_moment(2, family, params, nodes)
    excess = second - 2 * first
    return pt.switch(exists, (excess + pt.log(-pt.expm1(-excess))) / 2, np.inf)


def _within_range(family: type[Family], nodes: Sequence[Tensor]) -> Sequence[Tensor]:
    """Cap the nodes' log H for a family with no rule for its moments, whose tail may be any."""
    height, log_weight = nodes
    if family.moments.bound is None:
        height = pt.minimum(height, _HIGHEST_FOR_ANY_TAIL)
    return height, log_weight


def _log_moment(
    power: int, family: type[Family], params: Sequence[Tensor], nodes: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    if family.moments.of_parts:
        return family.moments.of_parts(partial(_log_moment, power, nodes=nodes), *params)
    if family.moments.log_moment and family.moments.bound:
        return family.moments.log_moment(power, *params), as_double(
            family.moments.bound(*params)
        ) > power
    height, log_weight = _within_range(family, nodes)
    centre = family.log_time_at(as_double(1), *params)
    stretch = family.log_time_at(height, *params) - centre
    term = pt.exp(power * stretch + log_weight)
    total = row_sum(term)
    if family.moments.bound is None:
        # With no rule declared, a moment is absent if the far tail still carries it.
        far = row_sum(pt.switch(height > _FAR_TAIL, term, 0.0))
        return power * centre + pt.log(total), far < 1e-3 * total
    return power * centre + pt.log(total), as_double(family.moments.bound(*params)) > power
