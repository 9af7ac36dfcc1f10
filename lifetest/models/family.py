"""What a family of lifetime laws declares, and what follows from it."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, cast

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.arrays import log_of
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import log
from lifetest.models.declarations import Anchor, Edges, Extra, Moments, Search, Shapes
from lifetest.support import checks

type Values = Mapping[str, float]
# What PyMC looks up on a distribution's class.
_OF_PYMC = ("rv_op", "rv_type", "logp", "logcdf", "logccdf", "icdf", "support_point")


class FamilyType(type):
    """Lets a family stand in for its PyMC distribution, which is made when first needed."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, object]) -> None:
        super().__init__(name, bases, namespace)
        if "parameters" in namespace and "key" not in namespace:
            cls.key = name
        if "core" not in namespace:
            cls.core = cls

    def __call__(cls, name: str, *args: Tensor, **kwargs: Tensor) -> Tensor:
        return _distribution(cls)(name, *args, **kwargs)

    def __getattr__(cls, name: str) -> Any:
        if name not in _OF_PYMC or not hasattr(cls, "parameters"):
            raise AttributeError(f"The family {cls.__name__} has no attribute {name!r}.")
        return getattr(_distribution(cls), name)

    def __instancecheck__(cls, op: object) -> bool:
        return hasattr(cls, "parameters") and isinstance(op, cls.rv_type)

    def __repr__(cls) -> str:
        return cls.__name__


def _distribution(family: FamilyType) -> Any:
    from lifetest.models.distribution import distribution_of

    return distribution_of(family)


class Family(metaclass=FamilyType):
    """A lifetime law with positive parameters; docs/contributing.md explains each declaration.

    Of the methods, `density`, `survival`, `hazard`, `quantile` and ``dist`` are public.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    # The parameter that multiplies H, and the one that sets H at the typical time.
    conjugate: ClassVar[str | None] = None
    level: ClassVar[str | None] = None
    shapes: ClassVar[Shapes | None] = None
    anchor: ClassVar[Anchor | None] = None
    search: ClassVar[Search] = Search()
    edges: ClassVar[Edges] = Edges()
    moments: ClassVar[Moments] = Moments()
    # The family inside any wrappers, whose coordinates and default prior serve, and what they add.
    core: ClassVar["type[Family]"]
    extras: ClassVar[tuple[Extra, ...]] = ()
    # H or S as text, for the report.
    formula: ClassVar[str] = ""

    # Each takes a time, or a log cumulative hazard, and then the parameters.
    log_survival: ClassVar[Callable[..., Tensor]]
    log_hazard: ClassVar[Callable[..., Tensor]]
    log_time_at: ClassVar[Callable[..., Tensor]]
    # The power of time in the unit of each parameter that has one.
    time_powers: ClassVar[Callable[..., dict[str, Tensor]]] = staticmethod(lambda *params: {})

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        return cls.log_hazard(*time_and_params) + cls.log_survival(*time_and_params)

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return log(-cls.log_survival(*time_and_params))

    @classmethod
    def log_slope(cls, t: Tensor, *params: Tensor) -> Tensor:
        """The log of d log H / d log t, which is a Weibull's shape."""
        return cls.log_hazard(t, *params) + log(t) - cls.log_cumulative_hazard(t, *params)

    @classmethod
    def log_level(cls, t: Tensor, height: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        """The log of the ``level`` parameter at which log H(t) is ``height``."""
        params = [others.get(name, pt.exp(as_double(0))) for name in cls.parameters]
        return height - cls.log_cumulative_hazard(t, *params)

    @classmethod
    def core_time(cls, t: Tensor, logs: Mapping[str, Tensor]) -> Tensor:
        """A positive time at which the `core` family stands for this one at ``t``."""
        return t

    @classmethod
    def dist(cls, *args: Tensor, **kwargs: Tensor) -> Tensor:
        """An unnamed random variable, as for any PyMC distribution."""
        return _distribution(cls).dist(*args, **kwargs)

    @classmethod
    def density(cls, t: ArrayLike, /, **params: ArrayLike) -> np.ndarray:
        """The density at times ``t``. Times and parameters broadcast as in NumPy."""
        return cls._curve("density", t, params)

    @classmethod
    def survival(cls, t: ArrayLike, /, **params: ArrayLike) -> np.ndarray:
        """The chance of outliving each time in ``t``."""
        return cls._curve("survival", t, params)

    @classmethod
    def hazard(cls, t: ArrayLike, /, **params: ArrayLike) -> np.ndarray:
        """The failure rate at times ``t``."""
        return cls._curve("hazard", t, params)

    @classmethod
    def quantile(cls, p: ArrayLike, /, **params: ArrayLike) -> np.ndarray:
        """The time by which a share ``p`` of units has failed."""
        return cls._curve("quantile", p, params)

    @classmethod
    def _curve(cls, curve: str, points: ArrayLike, params: Mapping[str, ArrayLike]) -> np.ndarray:
        from lifetest.models.curves import evaluate

        check_names(params, cls.parameters, "The parameters", complete=True)
        logs = [log_parameter(cls, name, params[name]) for name in cls.parameters]
        return evaluate(cls, curve, points, logs)


def log_parameter(family: type[Family], name: str, value: ArrayLike) -> np.ndarray:
    """The checked logarithm of a parameter's value or values."""
    values = checks.numbers(np.ravel(value), name)
    allowed = (values > 0) | ((values == 0) & (name in family.may_be_zero))
    bad = ~(allowed & np.isfinite(values))
    if np.ndim(value) == 0 and bad.any():
        raise InputError(f"{name} is {values[0]:g}; it must be positive and finite.")
    checks.refuse_first(bad, values, name, "it must be positive and finite.")
    cap = next((own.cap for own in family.extras if own.name == name), np.inf)
    if (values > cap).any():
        raise InputError(f"{name} is {values.max():g}; it must be at most {cap:g}.")
    return log_of(values).reshape(np.shape(value))


def check_names(given: object, names: tuple[str, ...], what: str, complete: bool = False) -> None:
    """Refuse a mapping with unknown names or, if ``complete``, with missing ones."""
    if not hasattr(given, "keys"):
        raise InputError(f"{what} must be a dict with keys from {', '.join(names)}.")
    keys = list(given.keys())
    unknown = [f"{name!r} is not one of them" for name in keys if name not in names]
    missing = [f"{name} is missing" for name in names if complete and name not in keys]
    if unknown or missing:
        raise InputError(f"{what} are named {', '.join(names)}; {', '.join(unknown + missing)}.")


def check_family(family: object) -> type[Family]:
    """Refuse anything but a family."""
    if not isinstance(family, FamilyType):
        raise InputError(f"family is {repr(family)[:60]}; give a family such as lt.Weibull.")
    return cast(type[Family], family)
