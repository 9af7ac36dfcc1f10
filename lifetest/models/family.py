"""What a family of lifetime laws declares, and what follows from it."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous

from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import log
from lifetest.models import curves
from lifetest.models.distribution import FamilyType
from lifetest.models.limits import Limit, Ridge
from lifetest.support import checks


class Family(PositiveContinuous, metaclass=FamilyType):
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
    # Starts for the third working coordinate, and the range outside which it is at a limit.
    bends: ClassVar[tuple[float, ...]] = (0.0,)
    bend_range: ClassVar[tuple[float, float]] = (-25.0, 25.0)
    # From 0 to 1: how much wider the default posterior is at low bends than at high ones.
    lean: ClassVar[float] = 0.0
    # Whether one peak inside often hides a higher one, so that every start must be tried.
    several_peaks: ClassVar[bool] = False
    limits: ClassVar[tuple[Limit, ...]] = ()
    # None if nothing is known of the family's edges.
    ridges: ClassVar[tuple[Ridge, ...] | None] = ()
    # Whether the support ends at a parameter, which voids the usual standard errors.
    anchored: ClassVar[bool] = False

    # Each takes a time, or a log cumulative hazard, and then the parameters.
    log_survival: ClassVar[Callable[..., Tensor]]
    log_hazard: ClassVar[Callable[..., Tensor]]
    log_time_at: ClassVar[Callable[..., Tensor]]
    # Optional; see docs/contributing.md.
    log_shapes: ClassVar[Any] = None
    shape_coordinates: ClassVar[Any] = None
    log_moment: ClassVar[Any] = None
    from_weibull: ClassVar[Any] = None
    moment_bound: ClassVar[Any] = staticmethod(lambda *params: np.inf)
    time_powers: ClassVar[Any] = staticmethod(lambda *params: {})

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

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Tensor:
        return super().__new__(cls, name, *cls._in_order(args, kwargs), **kwargs)

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Tensor:
        """An unnamed random variable, as for any PyMC distribution."""
        return super().dist(cls._in_order(args, kwargs), **kwargs)

    @classmethod
    def _in_order(cls, args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[Any]:
        # Taken out here because PyMC has its own use for a keyword called shape.
        missing = [name for name in cls.parameters[len(args) :] if name not in kwargs]
        if missing or len(args) > len(cls.parameters):
            raise InputError(f"{cls} takes the parameters {', '.join(cls.parameters)}.")
        return [*args, *(kwargs.pop(name) for name in cls.parameters[len(args) :])]

    @classmethod
    def density(cls, t: Any, /, **params: Any) -> Any:
        """The density at times ``t``. Times and parameters broadcast as in NumPy."""
        return curves.evaluate(cls, "density", t, cls._logs(params))

    @classmethod
    def survival(cls, t: Any, /, **params: Any) -> Any:
        """The chance of outliving each time in ``t``."""
        return curves.evaluate(cls, "survival", t, cls._logs(params))

    @classmethod
    def hazard(cls, t: Any, /, **params: Any) -> Any:
        """The failure rate at times ``t``."""
        return curves.evaluate(cls, "hazard", t, cls._logs(params))

    @classmethod
    def quantile(cls, p: Any, /, **params: Any) -> Any:
        """The time by which a share ``p`` of units has failed."""
        return curves.evaluate(cls, "quantile", p, cls._logs(params))

    @classmethod
    def _logs(cls, params: Mapping[str, Any]) -> list[np.ndarray]:
        check_names(params, cls.parameters, "The parameters", complete=True)
        return [log_parameter(cls, name, params[name]) for name in cls.parameters]


def log_parameter(family: type[Family], name: str, value: Any) -> np.ndarray:
    """The checked logarithm of a parameter's value or values."""
    values = checks.numbers(np.ravel(value), name)
    allowed = (values > 0) | ((values == 0) & (name in family.may_be_zero))
    bad = ~(allowed & np.isfinite(values))
    if np.ndim(value) == 0 and bad.any():
        raise InputError(f"{name} is {value}; it must be positive and finite.")
    checks.refuse_first(bad, values, name, "it must be positive and finite.")
    return curves.log_of(values).reshape(np.shape(value))


def check_names(given: Any, names: tuple[str, ...], what: str, complete: bool = False) -> None:
    """Refuse a mapping with unknown names or, if ``complete``, with missing ones."""
    if not hasattr(given, "keys"):
        raise InputError(f"{what} must be a dict with keys from {', '.join(names)}.")
    keys = list(given.keys())
    unknown = [f"{name!r} is not one of them" for name in keys if name not in names]
    missing = [f"{name} is missing" for name in names if complete and name not in keys]
    if unknown or missing:
        raise InputError(f"{what} are named {', '.join(names)}; {', '.join(unknown + missing)}.")


def check_family(family: Any) -> type[Family]:
    """Refuse anything but a family."""
    if not isinstance(family, FamilyType):
        raise InputError(f"family is {repr(family)[:60]}; give a family such as lt.Weibull.")
    return family
