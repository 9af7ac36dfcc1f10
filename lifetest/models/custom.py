"""A family from a user's own cumulative hazard."""

import copyreg
import inspect
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import CLOCK_NAMES
from lifetest.errors import InputError
from lifetest.kernels.building import compiled
from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Graph, Tensor, scalars
from lifetest.kernels.roots import solve
from lifetest.likelihoods.logspace import log
from lifetest.likelihoods.stabilising import stable_log
from lifetest.models.declarations import Edges, Moments, Search
from lifetest.models.family import Family, FamilyType
from lifetest.models.naming import OBSERVED, ROW
from lifetest.models.roles import Roles, check_rises, find_roles

# Families defined in this process, by key, so that stored posteriors can find theirs.
DEFINED: dict[str, type[Family]] = {}
_MAX_PARAMETERS = 5
_NEVER = 690.0
_RESERVED = (
    *CLOCK_NAMES,
    "chain",
    "draw",
    OBSERVED,
    ROW,
    "name",
    "size",
    "dims",
    "observed",
    "rng",
)


def define_family(name: str, cumulative_hazard: Callable[..., Tensor]) -> type[Family]:
    """Make a family from its cumulative hazard H, where survival is exp(-H).

    The density and quantiles are derived. So are the parameter that sets the level of H and
    each parameter's unit of time, which the default prior and the samplers need. Any Python
    value that the function reads is frozen now.

    Parameters
    ----------
    name : str
    cumulative_hazard : callable
        Takes the time and then up to five positive parameters, as scalar PyTensor variables.
        It must rise from 0 to infinity. The parameters are named after its arguments.

    Returns
    -------
    family
        Usable wherever a built-in family is.

    Examples
    --------
    >>> Gompertz = define_family("Gompertz", lambda t, a, b: a * pt.expm1(b * t))
    """
    names = _parameter_names(name, cumulative_hazard)

    def hazard(*logs: Tensor) -> Tensor:
        return cumulative_hazard(*map(pt.exp, logs))

    try:
        plain = Formula.trace(hazard, 1 + len(names))
        # Stored posteriors hold this name.
        digest = Formula.trace(lambda *logs: log(hazard(*logs)), plain.arity).name[:16]
    except (TypeError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"The cumulative hazard of {name} failed on PyTensor variables ({error}). Use "
            "pytensor.tensor's functions, and pt.switch in place of if."
        ) from error
    return _family(
        name, f"{name}/{digest}:{','.join(names)}", names, plain, cumulative_hazard.__doc__
    )


def _family(
    name: str, key: str, names: tuple[str, ...], hazard: Formula, doc: str | None
) -> type[Family]:
    if key not in DEFINED:
        height = Formula.trace(lambda *logs: stable_log(hazard, logs), hazard.arity)

        def graph() -> Graph:
            inputs = scalars(height.arity)
            return Graph([height(*inputs), height.slope(0)(*inputs)], inputs)

        probe = compiled(("probe", key), graph).broadcast
        check_rises(name, probe, len(names))
        roles = find_roles(probe, len(names))
        namespace: dict[str, object] = {
            "__module__": __name__,
            "__qualname__": f"_defined_{len(DEFINED)}",
            "__doc__": doc,
            "key": key,
            "title": name,
            "parameters": names,
            "conjugate": None if roles.conjugate is None else names[roles.conjugate],
            "level": None if roles.level is None else names[roles.level],
            "edges": Edges(ridges=None),
            "search": Search(several_peaks=True),
            "moments": Moments(bound=None),
            "definition": (name, key, names, hazard, doc),
            "roles": roles,
            **{f.__name__: staticmethod(f) for f in _formulas(names, height, roles)},
        }
        family = cast(type[Family], _DefinedFamilyType(name, (Family,), namespace))
        # cloudpickle copies a class that it cannot look up, and a copy is unknown to PyMC.
        DEFINED[key] = globals()[family.__qualname__] = family
    return DEFINED[key]


def _parameter_names(name: str, function: Callable[..., Tensor]) -> tuple[str, ...]:
    if not isinstance(name, str) or not callable(function):
        raise InputError("define_family takes a name, then the cumulative hazard as a function.")
    names = tuple(inspect.signature(function).parameters)[1:]
    if not 1 <= len(names) <= _MAX_PARAMETERS:
        raise InputError(
            f"The cumulative hazard must take the time and 1 to {_MAX_PARAMETERS} parameters; "
            f"this one has {len(names)}."
        )
    if taken := [parameter for parameter in names if parameter in _RESERVED]:
        raise InputError(f"The name {taken[0]!r} has another use here; rename that parameter.")
    return names


def _formulas(names: tuple[str, ...], height: Formula, roles: Roles) -> list[Callable[..., object]]:
    """The methods of a family, from log H as a formula of the log time and log parameters."""
    slope = height.slope(0)

    def log_cumulative_hazard(*time_and_params: Tensor) -> Tensor:
        return height(*map(log, time_and_params))

    def log_survival(*time_and_params: Tensor) -> Tensor:
        return -pt.exp(log_cumulative_hazard(*time_and_params))

    def log_hazard(*time_and_params: Tensor) -> Tensor:
        logs = [*map(log, time_and_params)]
        return height(*logs) + pt.log(slope(*logs)) - logs[0]

    def log_time_at(target: Tensor, *params: Tensor) -> Tensor:
        logs = [*map(log, params)]
        root = solve(lambda x: height(x, *logs) - target, lambda x: slope(x, *logs))
        # If H levels off below the target, the search runs to its end.
        return pt.switch(root > _NEVER, np.inf, root)

    def time_powers(*params: Tensor) -> dict[str, Tensor]:
        named = zip(names, roles.powers, strict=True)
        return {n: factor * (1 if k is None else params[k]) for n, (factor, k) in named if factor}

    def log_level(t: Tensor, target: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        slot, sign = roles.level or 0, roles.direction
        rise = height.slope(1 + slot)

        def at(x: Tensor) -> list[Tensor]:
            return [log(t), *(x if k == slot else log(others[n]) for k, n in enumerate(names))]

        power = time_powers(*(others.get(name, 1.0) for name in names)).get(names[slot], 0)
        return solve(
            lambda x: sign * (height(*at(x)) - target),
            lambda x: sign * rise(*at(x)),
            power * log(t),
        )

    always = [log_cumulative_hazard, log_survival, log_hazard, log_time_at, time_powers]
    return [*always, *([log_level] if roles.level != roles.conjugate else [])]


class _DefinedFamilyType(FamilyType):
    """Marks the families that pickle must rebuild, since no module holds them."""


def _reduce(family: FamilyType) -> tuple[Callable[..., Any], tuple[object, ...]]:
    return _family, family.definition


copyreg.pickle(_DefinedFamilyType, _reduce)
