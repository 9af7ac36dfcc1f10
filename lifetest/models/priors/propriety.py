"""Whether the chosen priors leave the posterior improper."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.findings import Code, Finding, unsound
from lifetest.kernels.arrays import exp_of
from lifetest.likelihoods.clocks import Clock, Role
from lifetest.models.families.family import Family
from lifetest.models.priors.jeffreys_rule import RULE
from lifetest.models.priors.resolving import ResolvedPrior


def impropriety(
    family: type[Family],
    clock: Clock,
    censored_rows: CensoredRows,
    priors: Sequence[ResolvedPrior],
    fixed: Mapping[str, float | str],
) -> Finding | None:
    """Why the posterior of one test is improper, and the remedy; else None."""
    given = {prior.name: prior for prior in priors if not prior.form.is_default}
    improper = [name for name, prior in given.items() if not prior.is_proper]
    if not improper:
        return None
    if any(prior.on == RULE for prior in given.values()):
        return _under_rule(family, censored_rows, len(given))
    is_by_group = {
        *dict(clock.form.aliases).values(),
        *(one.name for one in clock.parameters if one.role is Role.GROUP_VALUE),
    }
    if by_group := [name for name in improper if name in is_by_group]:
        return _of_groups(family, censored_rows, by_group)
    first, last = censored_rows.first_failure[0], censored_rows.last_time[0]
    allowed = dict.fromkeys(family.parameters + clock.names(), (0.0, math.inf))
    allowed |= {name: (value, value) for name, value in fixed.items() if not isinstance(value, str)}
    allowed |= {name: tuple(exp_of(p.bounds)) for name, p in given.items()}
    for ridge in family.edges.ridges or ():
        if _has_infinite_mass(ridge.speeds, given) and ridge.exists(first, last, allowed):
            route = ", ".join(f"{n} → {'∞' if v > 0 else '0'}" for n, v in ridge.speeds.items())
            cause = f"the likelihood levels off as {route}, where the prior has infinite mass"
            return _finding(
                Code.IMPROPER, cause, [name for name in improper if name in ridge.speeds]
            )
    for name in (name for name in improper if name in clock.names()):
        if found := clock.why_improper(censored_rows, _has_infinite_mass({name: 1}, given)):
            return _finding(*found, [name])
    own = [name for name in improper if name in family.parameters]
    distinct = len(np.unique(censored_rows.time[censored_rows.failures > 0]))
    if own and distinct < min(2, len({*family.parameters} - {*fixed})):
        cause = f"{distinct} distinct failure times cannot bound the parameters"
        return _finding(Code.MAY_BE_IMPROPER if distinct else Code.IMPROPER, cause, own)
    if own and (edge := _other_edge(censored_rows, any(p.point for p in given.values()))):
        return _finding(Code.MAY_BE_IMPROPER, edge, own)
    if own and family.edges.ridges is None:
        return _finding(Code.MAY_BE_IMPROPER, "nothing is known of this family's limits", own)
    return None


def _of_groups(
    family: type[Family], censored_rows: CensoredRows, names: list[str]
) -> Finding | None:
    """Judge improper priors on the values that a parameter has in each group.

    They are known to be safe for a family with no limits, if every group has two failure times.
    """
    assert censored_rows.group is not None
    failed = censored_rows.failures[0] > 0
    pairs = np.unique(np.c_[censored_rows.group[0], censored_rows.time[0]][failed], axis=0)
    times_by_group = np.bincount(pairs[:, 0].astype(int), minlength=censored_rows.group.max() + 1)
    is_regular = family.is_log_location_scale or len(family.parameters) == 1
    if is_regular and times_by_group.min() >= 2 and censored_rows.kinds == CensoringTypes():
        return None
    return _finding(
        Code.MAY_BE_IMPROPER, "it is not known that each group's data bound its parameters", names
    )


def _under_rule(family: type[Family], censored_rows: CensoredRows, free: int) -> Finding | None:
    distinct = len(np.unique(censored_rows.time[censored_rows.failures > 0]))
    if distinct < free:
        cause = f"{distinct} distinct failure times cannot bound the parameters"
    elif family.is_log_location_scale or (free == 1 and family.level and not family.has_edge):
        return None
    else:
        cause = f"Jeffreys' rule is not known to have finite mass toward the limits of {family}"
    return _finding(Code.MAY_BE_IMPROPER if distinct else Code.IMPROPER, cause, ["each parameter"])


def _other_edge(censored_rows: CensoredRows, on_quantile: bool) -> str | None:
    """What gives the posterior edges other than those that a family declares."""
    if on_quantile:
        return "a prior on a quantile does not bound the other parameters"
    if censored_rows.first_failure[0] >= censored_rows.last_alive[0]:
        return "one moment could explain every failure"
    if censored_rows.entry is not None and (censored_rows.entry > 0).all():
        return "no unit was watched from new, so the likelihood levels off as early life changes"
    if (censored_rows.start[censored_rows.failures > 0] == 0).all():
        return "every failure may have come at the very start, where the likelihood levels off"
    return None


def _has_infinite_mass(speeds: Mapping[str, float], given: Mapping[str, ResolvedPrior]) -> bool:
    for name, speed in speeds.items():
        prior = given.get(name)
        if prior is None or prior.point or prior.distribution.stops(speed):
            return False
    return sum(given[name].numbers.shape * speed for name, speed in speeds.items()) >= 0


def _finding(code: Code, cause: str, names: list[str]) -> Finding:
    verb = "is" if code is Code.IMPROPER else "may be"
    message = (
        f"The posterior {verb} improper: {cause}. Draws can look settled and still describe no "
        f"distribution. Give {', '.join(names)} a proper prior: lt.Gamma with a positive shape "
        "and rate, lt.Jeffreys(lower, upper), or the default."
    )
    return unsound(code, message, parameters=names)
