"""Families made from another: one that starts late, and one in which only some units can fail."""

import copyreg
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pytensor.tensor as pt

from lifetest.errors import InputError
from lifetest.kernels.arrays import LOG_ZERO
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import at_least, at_most, log, log_complement, other_tail
from lifetest.models.declarations import FAR, Edges, Extra, Limit, Moments
from lifetest.models.family import Family, FamilyType, check_family

# The log of a cumulative hazard that is 0. Finite, so that differences of it stay defined.
_NO_HAZARD = -1e4
_MADE: dict[tuple[str, str], type[Family]] = {}


class _WrappedFamilyType(FamilyType):
    """Marks the families that pickle must rebuild."""


copyreg.pickle(_WrappedFamilyType, lambda family: family.definition)


def shifted(family: type[Family]) -> type[Family]:
    """The family with a failure-free time: S(t) = S₀(t − ``shift``).

    The likelihood often grows without bound as the shift nears the first failure, so `mle` gives
    the local maximum, and says so if there is none.

    Parameters
    ----------
    family : family
        ``lt.shifted(lt.Weibull)`` is the three-parameter Weibull.

    Returns
    -------
    family
        With the further parameter ``shift``, which is 0 or more.
    """

    def later(method: str, before: float) -> Callable[..., Tensor]:
        def formula(t: Tensor, *params: Tensor) -> Tensor:
            begun = t > params[-1]
            age = pt.switch(begun, as_double(t) - params[-1], as_double(t))
            return pt.switch(begun, getattr(family, method)(age, *params[:-1]), before)

        return formula

    def log_time_at(height: Tensor, *params: Tensor) -> Tensor:
        own, shift = family.log_time_at(height, *params[:-1]), at_least(log(params[-1]), LOG_ZERO)
        return pt.switch(
            own > shift, own + pt.softplus(shift - own), shift + pt.softplus(own - shift)
        )

    def core_time(t: Tensor, logs: Mapping[str, Tensor]) -> Tensor:
        # A prior may put the shift past t, so the difference is bent to stay positive.
        left = 1 - pt.exp(logs["shift"] - log(t))
        root = pt.sqrt(left * left + 1e-6)
        share = pt.switch(left > 0, (root + left) / 2, 5e-7 / (root - at_most(left, 0.0)))
        return family.core_time(pt.exp(log(t) + pt.log(share)), logs)

    def start(
        guess: Tensor, height: Tensor, slope: Tensor, room: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        return guess, height, slope + pt.log1p(-pt.sigmoid(guess) * at_most(room, 1.0))

    formulas: dict[str, Callable[..., object]] = {
        "log_survival": later("log_survival", 0.0),
        "log_hazard": later("log_hazard", -np.inf),
        "log_density": later("log_density", -np.inf),
        "log_cumulative_hazard": later("log_cumulative_hazard", _NO_HAZARD),
        "log_time_at": log_time_at,
        "core_time": core_time,
        "time_powers": lambda *params: family.time_powers(*params[:-1]) | {"shift": 1},
    }
    bound = check_family(family).moments.bound
    declared = {
        "conjugate": family.conjugate,
        "may_be_zero": (*family.may_be_zero, "shift"),
        "moments": Moments(bound=bound and (lambda *params: bound(*params[:-1]))),
        "formula": f"{family.formula}, with t − shift for t" * bool(family.formula),
    }
    extra = Extra("shift", "the first failure", math.inf, start, (0.0, -5.0, 2.0, 4.0))
    return _wrapped(shifted, family, extra, ("shift → 0", -FAR), formulas, declared)


def defective(family: type[Family]) -> type[Family]:
    """The family in which only a fraction of units can ever fail: S(t) = 1 − ``fraction`` × F₀(t).

    Its mean, and its quantiles beyond the fraction, are infinite.

    Parameters
    ----------
    family : family

    Returns
    -------
    family
        With the further parameter ``fraction``, which is above 0 and at most 1.
    """

    def log_failed(t: Tensor, *params: Tensor) -> Tensor:
        height = family.log_cumulative_hazard(t, *params[:-1])
        return log(params[-1]) + log_complement(at_most(height, 7.0))

    def log_survival(t: Tensor, *params: Tensor) -> Tensor:
        failed, sound = log_failed(t, *params), -pt.expm1(log(params[-1]))
        alive = log(params[-1]) + family.log_survival(t, *params[:-1])
        late = pt.switch(sound > 0, pt.log(at_least(sound + pt.exp(alive), 1e-300)), alive)
        return pt.switch(failed < -1, pt.log1p(-pt.exp(at_most(failed, -1.0))), late)

    def log_cumulative_hazard(t: Tensor, *params: Tensor) -> Tensor:
        failed = log_failed(t, *params)
        hazard = pt.switch(failed < -40, 1.0, -log_survival(t, *params))
        return pt.switch(failed < -40, failed, pt.log(hazard))

    def log_density(t: Tensor, *params: Tensor) -> Tensor:
        return log(params[-1]) + family.log_density(t, *params[:-1])

    def log_time_at(height: Tensor, *params: Tensor) -> Tensor:
        share = log_complement(height) - log(params[-1])
        reached = share < 0
        own = pt.switch(params[-1] < 1, other_tail(pt.log(pt.switch(reached, -share, 1.0))), height)
        return pt.switch(reached | (params[-1] >= 1), family.log_time_at(own, *params[:-1]), np.inf)

    def moment_bound(*params: Tensor) -> Tensor:
        own = cast(Callable[..., Tensor], family.moments.bound)(*params[:-1])
        return (params[-1] >= 1) * (1e300 if own is np.inf else own)

    def start(
        guess: Tensor, height: Tensor, slope: Tensor, room: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        # The guess is the height among the units that can fail.
        failed = log_complement(height)
        share = at_most(failed - log_complement(guess), -0.1)
        return share - pt.log(-pt.expm1(share)), pt.switch(share < -0.1, guess, height + 0.1), slope

    formulas: dict[str, Callable[..., object]] = {
        "log_survival": log_survival,
        "log_hazard": lambda *given: log_density(*given) - log_survival(*given),
        "log_density": log_density,
        "log_cumulative_hazard": log_cumulative_hazard,
        "log_time_at": log_time_at,
        "core_time": check_family(family).core_time,
        "time_powers": lambda *params: family.time_powers(*params[:-1]),
    }
    declared = {
        "may_be_zero": family.may_be_zero,
        "moments": Moments(bound=family.moments.bound and moment_bound),
        "formula": f"1 − fraction × (1 − S(t)), where {family.formula}" * bool(family.formula),
    }
    extra = Extra("fraction", "1", 1.0, start, (-0.5, -2.0, -30.0))
    return _wrapped(defective, family, extra, ("fraction → 1", 0.0), formulas, declared)


def _wrapped(
    wrap: Callable[[type[Family]], type[Family]],
    base: type[Family],
    extra: Extra,
    undone: tuple[str, float],
    formulas: Mapping[str, Callable[..., object]],
    declared: Mapping[str, object],
) -> type[Family]:
    """``undone`` is the route, and the extra parameter's log, at which it is ``base`` again."""
    word = wrap.__name__
    if extra.name in base.parameters or base.anchor:
        raise InputError(
            f"{base} cannot be {word}: it has a {extra.name} already, or is only a limit."
        )
    if (word, base.key) not in _MADE:
        namespace = {
            "__module__": __name__,
            "__qualname__": f"_wrapped_{word}_{re.sub(r'\W', '_', base.key)}",
            "__doc__": f"The {word} {base.title} law; see `{word}`.",
            "key": f"{word}({base.key})",
            "title": f"{word} {base.title}",
            "parameters": (*base.parameters, extra.name),
            "core": base.core,
            "extras": (*base.extras, extra),
            "level": base.level,
            "shapes": base.shapes,
            "search": replace(base.search, several_peaks=True, from_weibull=None),
            "edges": Edges(tuple(_limits(wrap, base, extra.name, *undone)), None, cramped=True),
            "definition": (wrap, (base,)),
            **{name: staticmethod(formula) for name, formula in formulas.items()},
            **declared,
        }
        family = cast(type[Family], _WrappedFamilyType(f"{word}({base})", (Family,), namespace))
        _MADE[word, base.key] = globals()[family.__qualname__] = family
    return _MADE[word, base.key]


def _limits(
    wrap: Callable[[type[Family]], type[Family]],
    base: type[Family],
    name: str,
    route: str,
    value: float,
) -> Iterator[Limit]:
    def same(*logs: Tensor) -> dict[str, Tensor]:
        return dict(zip(base.parameters, logs, strict=True))

    for limit in (Limit(base, "", same, {own: own for own in base.parameters}), *base.edges.limits):
        yield Limit(
            limit.family,
            ", ".join(filter(None, [route, limit.route])),
            lambda *logs, own=limit: own.log_values(*logs) | {name: value},  # type: ignore[misc]
            limit.keeps,
        )
        if limit.route and not limit.family.anchor:
            yield Limit(
                wrap(limit.family),
                limit.route,
                lambda *logs, own=limit: own.log_values(*logs[:-1]) | {name: logs[-1]},  # type: ignore[misc]
                {**limit.keeps, name: name},
            )
