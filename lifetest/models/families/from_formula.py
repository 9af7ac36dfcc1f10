"""The families that a user's formula gives: plain, with ends to its support, or from a base."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np

from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.roots import solve
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most, log
from lifetest.likelihoods.ranges import Range
from lifetest.likelihoods.stabilising import stable_value
from lifetest.models.families.blocks import Block, BlockScope
from lifetest.models.families.curve_blocks import OfFamily
from lifetest.models.families.curves import in_logs
from lifetest.models.families.declarations import Edges, Moments, Search, SearchEndpoints
from lifetest.models.families.definition import CDF, HAZARD, Definition
from lifetest.models.families.family import Family
from lifetest.models.families.guesses import combined
from lifetest.models.families.parameter_roles import Roles, find_roles
from lifetest.models.families.shifted import NO_HAZARD

# A log time past this stands for never.
_NEVER = 690.0
# Minus the log of the least relative distance from an end of the support.
_NEAREST_TO_END = 28.0
_CAVEAT = "Maxima at which the density is a spike on a few failures are passed over."
# A spike holds at most so many rows. It falls by this log factor, on both sides, within this share
# of the spread of the failures' log times.
_IN_SPIKE, _FALL, _NEARBY = 3, 1.5, 0.05


class Defined(Family):
    """Its support is from 0 to infinity."""

    edges, search, moments = Edges(ridges=None), Search(several_peaks=True), Moments(bound=None)
    definition: ClassVar[Definition]
    roles: ClassVar[Roles]

    @classmethod
    def declarations(cls, own: Definition) -> dict[str, Any]:
        roles, edged = (
            find_roles(own.probe, own.ranges, own.support),
            any(r.edge for r in own.ranges),
        )
        ranges = (replace(r, logarithmic=k in roles.logarithmic) for k, r in enumerate(own.ranges))
        return {
            "parameters": own.names,
            "ranges": dict(zip(own.names, ranges, strict=True)),
            "roles": roles,
            "conjugate": None if roles.conjugate is None else own.names[roles.conjugate],
            "level": None if roles.level is None else own.names[roles.level],
            "may_never_fail": own.levels_off,
            "has_edge": edged,
            "can_collapse": len(own.names) > 3 and not own.has_ends,
            "caveat": _CAVEAT if len(own.names) > 3 and not own.has_ends else "",
        }

    @classmethod
    def checked_log_param(cls, params: Sequence[Tensor]) -> list[Tensor]:
        """Of the formula's own parameters, which come last."""
        own = params[len(params) - len(cls.definition.names) :]
        return [*map(Range.log_param, cls.definition.ranges, own)]

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return cls.definition.height(
            log(time_and_params[0]), *cls.checked_log_param(time_and_params)
        )

    @classmethod
    def log_survival(cls, *time_and_params: Tensor) -> Tensor:
        return -pt.exp(cls.log_cumulative_hazard(*time_and_params))

    @classmethod
    def log_hazard(cls, t: Tensor, *params: Tensor) -> Tensor:
        height, given = cls.definition.height, [log(t), *cls.checked_log_param(params)]
        return height(*given) + pt.log(height.slope(0)(*given)) - given[0]

    @classmethod
    def log_time_at(cls, target: Tensor, *params: Tensor) -> Tensor:
        own, logs = cls.definition, cls.checked_log_param(params)
        if inverse := own.solved_for(0):
            return inverse(target, *logs)
        placed = Formula.trace(lambda x, *y: own.height(own.log_time(x, y), *y), own.formula.arity)
        slope = placed.slope(0)
        # Nearer to an end of the support, a time rounds to that end and its derivatives are NaN.
        for end, side in zip(own.log_ends(logs), (-1, 1), strict=True):
            if end is not None:
                furthest = placed(as_double(side * _NEAREST_TO_END), *logs)
                target = pt.switch(side * (target - furthest) > 0, furthest, target)
        root = solve(lambda x: placed(x, *logs) - target, lambda x: slope(x, *logs))
        # If H levels off below the target, the search runs to its end.
        found = own.log_time(root, logs)
        return pt.switch(found > _NEVER, np.inf, found)

    @classmethod
    def time_powers(cls, *params: Tensor) -> dict[str, Tensor]:
        named = zip(cls.parameters, cls.roles.powers, strict=True)
        return {n: factor * (1 if k is None else params[k]) for n, (factor, k) in named if factor}

    @classmethod
    def has_collapsed(cls, logs: np.ndarray, ended: SearchEndpoints) -> np.ndarray:
        """From four parameters, a formula can hold a spike beside a law for the other failures."""
        if (rows := ended.ages()) is None:
            return np.zeros(len(logs), bool)
        laws, step = list(logs.T[:, :, None]), _NEARBY * rows.log_time.std(axis=1, keepdims=True)
        before, here, after = (
            in_logs(cls, "log_density", rows.log_time + k * step, laws) for k in (-1, 0, 1)
        )
        with np.errstate(invalid="ignore"):
            count = ((here - np.maximum(before, after) > _FALL) & (rows.failures > 0)).sum(axis=1)
        return (count > 0) & (count <= _IN_SPIKE)

    @classmethod
    def log_level(cls, t: Tensor, height: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        if cls.level == cls.conjugate:
            return super().log_level(t, height, others)
        slot, sign, formula = cls.roles.level or 0, cls.roles.direction, cls.definition.height
        params, allowed = (
            [others.get(name, 1.0) for name in cls.parameters],
            cls.range_of(cls.parameters[slot]),
        )
        logs, rise = cls.checked_log_param(params), formula.slope(1 + slot)
        if inverse := cls.definition.solved_for(1 + slot):
            return inverse(log(t), *logs[:slot], height, *logs[slot + 1 :])
        power = as_double(cls.time_powers(*params).get(cls.parameters[slot], 0))
        shift, size = power * log(t), pt.sqrt(1 + power * power)
        # The search is in units of t, where the level is of order 1.
        stretch = allowed.rescale(size, shift) - allowed.rescale(as_double(0), shift)

        def at(x: Tensor) -> list[Tensor]:
            return [log(t), *logs[:slot], allowed.rescale(size * x, shift), *logs[slot + 1 :]]

        root = solve(
            lambda x: sign * (formula(*at(x)) - height), lambda x: sign * stretch * rise(*at(x))
        )
        return allowed.rescale(size * root, shift)


class Bounded(Defined):
    """Its support has an end, which may be a parameter."""

    @classmethod
    def declarations(cls, own: Definition) -> dict[str, Any]:
        lower, upper = own.support
        numbers = (
            0.0 if isinstance(lower, str) else lower,
            np.inf if isinstance(upper, str) else upper,
        )
        return super().declarations(own) | {"support": numbers, "starts_late": lower != 0}

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return cls._inside(cls.definition.height, NO_HAZARD, 700.0, *time_and_params)

    @classmethod
    def log_survival(cls, *time_and_params: Tensor) -> Tensor:
        # At an edge that a fit may reach, log H is too steep to keep its derivatives' digits.
        if not cls.has_edge:
            return super().log_survival(*time_and_params)
        hazard = cls.definition.hazard
        return -cls._inside(lambda *x: stable_value(hazard, x), 0.0, np.inf, *time_and_params)

    @classmethod
    def log_hazard(cls, t: Tensor, *params: Tensor) -> Tensor:
        own = cls.definition
        if cls.has_edge:
            slope = Formula.trace(lambda *x: stable_value(own.hazard, x), own.formula.arity).slope(
                0
            )
            return cls._inside(lambda x, *y: pt.log(slope(x, *y)) - x, -np.inf, np.inf, t, *params)
        slope = own.height.slope(0)
        return cls._inside(
            lambda x, *y: own.height(x, *y) + pt.log(slope(x, *y)) - x, -np.inf, np.inf, t, *params
        )

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        own = cls.definition
        if cls.has_edge and own.form != HAZARD:
            slope, sign = own.formula.slope(0), 1 if own.form == CDF else -1
            return cls._inside(
                lambda x, *y: pt.log(sign * slope(x, *y)) - x, -np.inf, -np.inf, *time_and_params
            )
        hazard = cls.log_hazard(*time_and_params)
        return pt.switch(hazard < np.inf, hazard + cls.log_survival(*time_and_params), -np.inf)

    @classmethod
    def _inside(
        cls, formula: Callable[..., Tensor], before: float, after: float, t: Tensor, *params: Tensor
    ) -> Tensor:
        x, logs = log(t), cls.checked_log_param(params)
        lower, upper = cls.definition.log_ends(logs)
        early, late = (
            x <= (-np.inf if lower is None else lower),
            x >= (np.inf if upper is None else upper),
        )
        value = formula(
            pt.switch(early | late, cls.definition.log_time(as_double(0), logs), x), *logs
        )
        return pt.switch(early, before, pt.switch(late, after, value))


class Generated(Defined):
    """Its log H is a function of a base's, whose coordinates and default prior it keeps."""

    base: ClassVar[type[Family]]
    # The base's log H between which the formula keeps its digits. Beyond, it is extrapolated.
    accurate_range: ClassVar[tuple[float, float]]

    @classmethod
    def declarations(cls, own: Definition) -> dict[str, Any]:
        base = cast(type[Family], own.base)
        inherited = ("level", "support", "starts_late", "has_edge")
        return {name: getattr(base, name) for name in inherited} | {
            "base": base,
            "parameters": base.parameters + own.names,
            "ranges": {**base.ranges, **dict(zip(own.names, own.ranges, strict=True))},
            "may_never_fail": base.may_never_fail or own.levels_off,
            "accurate_range": own.accurate_range(),
            "search": replace(base.search, several_peaks=True, from_weibull=None),
        }

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        inner = cls.base.log_cumulative_hazard(*time_and_params[: 1 + len(cls.base.parameters)])
        return cls._generated(inner, cls.checked_log_param(time_and_params))[0]

    @classmethod
    def log_hazard(cls, t: Tensor, *params: Tensor) -> Tensor:
        given = t, *params[: len(cls.base.parameters)]
        inner = cls.base.log_cumulative_hazard(*given)
        height, slope = cls._generated(inner, cls.checked_log_param(params))
        return height + pt.log(slope) + (cls.base.log_hazard(*given) - inner)

    @classmethod
    def log_time_at(cls, target: Tensor, *params: Tensor) -> Tensor:
        logs = cls.checked_log_param(params)
        root = solve(
            lambda x: cls._generated(x, logs)[0] - target, lambda x: cls._generated(x, logs)[1]
        )
        inner = cls.base.log_time_at(at_most(root, 600.0), *params[: len(cls.base.parameters)])
        return pt.switch(root > _NEVER, np.inf, inner)

    @classmethod
    def time_powers(cls, *params: Tensor) -> dict[str, Tensor]:
        return cls.base.time_powers(*params[: len(cls.base.parameters)])

    @classmethod
    def takes_quantile_prior(cls) -> bool:
        return False

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        own = [OfFamily(cls, name, view) for name in cls.definition.names if view.is_free(name)]
        return [*own, *cls.base.blocks(replace(view, remark=f" of the {cls.base.title}"))]

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        names = [view.name(name) for name in cls.definition.names if view.is_free(name)]
        sizes = (0.0, -2.0, 2.0) if len(names) < 3 or thorough else (0.0,)
        own = combined(*([{name: x} for x in sizes] for name in names))
        return combined(cls.base.guesses(view, thorough and len(own) < 10), own)

    @classmethod
    def _generated(cls, inner: Tensor, logs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """log H from the base's, and the slope of that."""
        formula = cls.definition.height
        lowest, highest = cls.accurate_range
        clipped = at_least(inner, lowest) if lowest > -np.inf else inner
        clipped = at_most(clipped, highest) if highest < np.inf else clipped
        height = formula(clipped, *logs)
        slope = formula.slope(0)(clipped, *logs)
        if lowest > -np.inf:  # There H is a power of the base's.
            height += slope * at_most(inner - lowest, 0.0)
        if highest < np.inf:  # There H grows in step with the base's.
            beyond = at_most(at_least(inner - highest, 0.0), 300.0)
            growth = 1 + slope * pt.expm1(beyond)
            height += pt.log(growth)
            slope = slope * pt.exp(beyond) / growth
        return height, slope
