"""A family from a user's own cumulative hazard."""

import copyreg
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import vectorize_graph

from lifetest.errors import InputError
from lifetest.kernels.graph import Graph, Tensor, as_double, partials, scalars
from lifetest.kernels.kernel import compiled
from lifetest.kernels.program import Program
from lifetest.likelihoods.logspace import log
from lifetest.models.coordinates import substitute
from lifetest.models.distribution import FamilyType
from lifetest.models.family import Family

# Families defined in this process, by key, so that stored posteriors can find theirs.
DEFINED: dict[str, type[Family]] = {}
_MAX_PARAMETERS = 5
_RESERVED = ("mu", "chain", "draw", "time", "row", "name", "size", "dims", "observed", "rng")


def define_family(name: str, cumulative_hazard: Callable[..., Tensor]) -> type[Family]:
    """Make a family from its cumulative hazard H, where survival is exp(-H).

    The density and quantiles are derived. So are the conjugate parameter, if one multiplies H,
    and each parameter's unit of time, which the default prior needs.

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
    inputs = scalars(1 + len(names))
    try:
        height = log(cumulative_hazard(*map(pt.exp, inputs)))
    except (TypeError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"The cumulative hazard of {name} failed on PyTensor variables ({error}). Use "
            "pytensor.tensor's functions, and pt.switch in place of if."
        ) from error
    key = f"{name}/{Program(Graph([height], inputs)).fingerprint()[:16]}:{','.join(names)}"
    if key not in DEFINED:
        slope = partials(height, inputs[:1])[0]
        probe = compiled(("probe", key), lambda: Graph([height, slope], inputs)).broadcast
        _check_rises(name, probe, len(names))
        namespace = {
            "__module__": __name__,
            "__qualname__": f"_defined_{len(DEFINED)}",
            "__doc__": cumulative_hazard.__doc__,
            "key": key,
            "title": name,
            "parameters": names,
            "ridges": None,
            "several_peaks": True,
            "moment_bound": None,
            "_definition": staticmethod(cumulative_hazard),
            **_roles(names, probe),
            **_expressions(height, slope, inputs),
        }
        family: Any = _DefinedFamilyType(name, (Family,), namespace)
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


def _expressions(height: Tensor, slope: Tensor, inputs: Sequence[Tensor]) -> dict[str, Any]:
    def at(outputs: list[Tensor], log_time: Tensor, params: Sequence[Tensor]) -> list[Tensor]:
        values = [as_double(log_time), *map(log, params)]
        if any(value.ndim for value in values):
            return vectorize_graph(outputs, dict(zip(inputs, values, strict=True)))
        return substitute(outputs, inputs, values)

    def log_hazard(t: Tensor, *params: Tensor) -> Tensor:
        log_h, rise = at([height, slope], log(t), params)
        return log_h + pt.log(rise) - log(t)

    def log_time_at(target: Tensor, *params: Tensor) -> Tensor:
        # Bisection over all doubles, then Newton's method, which also carries the derivatives.
        log_time, width = as_double(0), 350.0
        for _ in range(28):
            early = at([height], log_time, params)[0] < target
            log_time, width = (
                log_time + pt.switch(early, *map(as_double, (width, -width))),
                width / 2,
            )
        log_time = disconnected_grad(log_time)
        for _ in range(2):
            log_h, rise = at([height, slope], log_time, params)
            step = (target - log_h) / rise
            log_time += pt.switch(pt.abs(step) < 1e-3, step, 0.0)
        return log_time

    return {
        "log_survival": staticmethod(lambda t, *params: -pt.exp(at([height], log(t), params)[0])),
        "log_hazard": staticmethod(log_hazard),
        "log_time_at": staticmethod(log_time_at),
    }


def _probe_points(count: int) -> np.ndarray:
    """A few unremarkable values of the log time and the log parameters."""
    return np.random.default_rng(0).uniform(-0.5, 0.5, (1 + count, 6))


def _check_rises(name: str, probe: Callable[..., list[np.ndarray]], count: int) -> None:
    points = _probe_points(count)
    height, slope = probe(*points)
    start = probe(-600.0, *points[1:])[0]
    if not (np.isfinite(height) & (slope > 0) & ~(start > height - 20)).all():
        raise InputError(
            f"The function given for {name} is not a cumulative hazard: for parameters near 1 it "
            "must be 0 at time 0, positive after, and rising. It is minus the log of survival."
        )


def _roles(names: tuple[str, ...], probe: Callable[..., list[np.ndarray]]) -> dict[str, Any]:
    """Find by trial which parameter multiplies H, and how each changes with the unit of time."""
    points, unit = _probe_points(len(names)), np.eye(1 + len(names))[:, :, None]
    height = probe(*points)[0]
    linear = [
        n for k, n in enumerate(names, 1) if np.allclose(probe(*points + unit[k])[0], height + 1)
    ]
    # A power is (factor, position of the parameter that it multiplies, or None).
    options: list[tuple[float, int | None]] = [(f, None) for f in (0, -1, 1, -2, 2, -3, 3)]
    options += [(sign, k) for k in range(len(names)) for sign in (-1, 1)]
    shifts = np.array(
        [f * (np.ones(6) if k is None else np.exp(points[1 + k])) for f, k in options]
    )
    choices = np.array(list(itertools.product(range(len(options)), repeat=len(names))))
    moved = points[1:, None, :2] + 0.3 * shifts[:, :2][choices.T]
    fits = np.isclose(probe(points[0, :2] + 0.3, *moved)[0], height[:2], 0, 1e-10).all(axis=1)
    powers = [options[k] for k in choices[fits.argmax()]]

    def time_powers(*params: Tensor) -> dict[str, Tensor]:
        named = zip(names, powers, strict=True)
        return {n: factor * (1 if k is None else params[k]) for n, (factor, k) in named if factor}

    conjugate = linear[0] if linear else None
    return {"conjugate": conjugate, "level": conjugate, "time_powers": staticmethod(time_powers)}


class _DefinedFamilyType(FamilyType):
    """Marks the families that pickle must rebuild, since no module holds them."""


def _rebuild(name: str, definition: bytes) -> type[Family]:
    return define_family(name, cloudpickle.loads(definition))


copyreg.pickle(
    _DefinedFamilyType,
    lambda family: (_rebuild, (family.title, cloudpickle.dumps(family._definition))),
)
