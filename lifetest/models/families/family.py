"""What a family of lifetime laws declares, and what follows from it."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data.life_data import LifeData, censored_rows_of, details_of
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import is_tensor, pt
from lifetest.likelihoods.logspace import log
from lifetest.likelihoods.ranges import ABOVE_ZERO, Range
from lifetest.models.families.blocks import Block, BlockScope, Logs
from lifetest.models.families.curve_blocks import Level, basic_blocks
from lifetest.models.families.curves import by_dimension, evaluate, on_tensors
from lifetest.models.families.declarations import Edges, Moments, Search, SearchEndpoints, Shapes
from lifetest.models.families.guesses import basic_guesses

type Values = Mapping[str, float]
# Those declared or defined in this process, by key, so that stored posteriors can find theirs.
FAMILIES: "dict[str, type[Family]]" = {}
# What PyMC looks up on a distribution's class.
_OF_PYMC = ("rv_op", "rv_type", "logp", "logcdf", "logccdf", "icdf", "support_point")


class FamilyType(type):
    """Lets a family stand in for its PyMC distribution, which is made when first needed."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, object]) -> None:
        super().__init__(name, bases, namespace)
        if "parameters" in namespace and "key" not in namespace:
            cls.key = name
        if "parameters" in namespace:
            FAMILIES.setdefault(cls.key, cast("type[Family]", cls))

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
    from lifetest.models.families.pymc_distribution import distribution_of

    return distribution_of(family)


class Family(metaclass=FamilyType):
    """A lifetime law; docs/contributing.md explains each declaration.

    Of the methods, `density`, `survival`, `hazard`, `quantile` and ``dist`` are public.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    # A parameter without one is positive.
    ranges: ClassVar[Mapping[str, Range]] = {}
    # The parameter that multiplies H, and the one that sets H at the typical time.
    conjugate: ClassVar[str | None] = None
    level: ClassVar[str | None] = None
    shapes: ClassVar[Shapes | None] = None
    search: ClassVar[Search] = Search()
    edges: ClassVar[Edges] = Edges()
    moments: ClassVar[Moments] = Moments()
    # Whether H stays 0 for a while, and whether it can level off for good.
    starts_late: ClassVar[bool] = False
    may_never_fail: ClassVar[bool] = False
    # Whether its support ends at a parameter, where the maximum may lie; that voids standard
    # errors.
    has_edge: ClassVar[bool] = False
    is_only_a_limit: ClassVar[bool] = False
    # Whether the level multiplies H, and the parameter, if any, that only stretches time.
    is_proportional: ClassVar[bool] = False
    stretch: ClassVar[str | None] = None
    # Whether log life has just a location and a scale.
    is_log_location_scale: ClassVar[bool] = False
    # The ages between which it can fail, where those are numbers.
    support: ClassVar[tuple[float, float]] = (0.0, np.inf)
    # The labels of its parts or causes, if a unit belongs to one; and whether failures name theirs.
    labels: ClassVar[tuple[str, ...]] = ()
    has_causes: ClassVar[bool] = False
    # The numbers that `landmarks_of` gives.
    landmarks: ClassVar[tuple[str, ...]] = ()
    # Whether a search must pass over degenerate maxima, and the sentence that tells the user so.
    can_collapse: ClassVar[bool] = False
    caveat: ClassVar[str] = ""
    level_block: ClassVar[type[Level]] = Level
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
    def range_of(cls, name: str) -> Range:
        return cls.ranges.get(name, ABOVE_ZERO)

    @classmethod
    def values(cls, logs: Sequence[Tensor]) -> list[Tensor]:
        """Parameters from their kept values. Any further ones are a clock's, which are positive."""
        pairs = itertools.zip_longest(cls.parameters, logs)
        return [cls.range_of(name).value(kept) for name, kept in pairs]

    @classmethod
    def split[T](cls, params: Sequence[T]) -> "list[tuple[type[Family], Sequence[T]]]":
        """Each of its labelled parts, with that part's own parameters."""
        return []

    @classmethod
    def timed(cls) -> set[str]:
        """The parameters that have a unit of time."""
        return set(cls.time_powers(*[1.0] * len(cls.parameters)))

    @classmethod
    def has_restricted_support(cls) -> bool:
        """Whether lives have a least or greatest value, so that time cannot be stretched."""
        return cls.has_edge or cls.support != Family.support

    @classmethod
    def has_flat_hazard(cls) -> bool:
        """Whether H can stay level for a while, so that some ages cannot be reached from others."""
        return cls.starts_late or cls.may_never_fail

    @classmethod
    def takes_quantile_prior(cls) -> bool:
        """Whether `log_level` can put any quantile anywhere."""
        return True

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        """The working coordinates of its free parameters."""
        free = cls.level and view.is_free(cls.level)
        level = cast(Level, (view.make_level or cls.level_block)(cls, view)) if free else None
        return basic_blocks(cls, view, level)

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        """Where searches start, as its blocks read it. A quick search may stop at the first."""
        return basic_guesses(cls, view, thorough)

    @classmethod
    def arranged(cls, point: Logs, logs: Logs, view: BlockScope) -> Logs:
        """Of the log parameters that give one law, those that a search reports."""
        return logs

    @classmethod
    def has_collapsed(cls, logs: np.ndarray, ended: SearchEndpoints) -> np.ndarray:
        """Which ends of climbs are no estimates. It is asked only if `can_collapse`."""
        return np.zeros(len(logs), bool)

    @classmethod
    def landmarks_of(cls, rows: CensoredRows) -> list[np.ndarray]:
        """Each of its `landmarks`, for each test."""
        return []

    @classmethod
    def rows_for(cls, rows: CensoredRows, modes: np.ndarray | None) -> CensoredRows:
        """One test's rows as it reads them. Those that it could not have given are refused."""
        if cls.support == Family.support:
            return rows
        (lower, upper), time, failed = cls.support, rows.time[0], rows.failures[0] > 0
        outside = (failed & (time <= lower)) | (
            (rows.units[0] > 0) & (rows.alive_until[0] >= upper)
        )
        if outside.any():
            raise InputError(
                f"Row {outside.argmax() + 1} of the data, at time {time[outside.argmax()]:g}, is "
                f"outside the support of {cls}, from {lower:g} to {upper:g}. Rescale the times, or "
                "choose another family."
            )
        return rows

    @classmethod
    def log_density_among(cls, causes: Tensor, *time_and_params: Tensor) -> Tensor:
        """The log density of failing by one of some causes, as `CensoredRows` has them."""
        return cls.log_density(*time_and_params)

    @classmethod
    def check_together(cls, values: Mapping[str, ArrayLike]) -> None:
        """Refuse values that are each in range, but cannot hold together."""

    @classmethod
    def stored(cls) -> object:
        """What a file holds for it."""
        return cls.key

    @classmethod
    def dist(cls, *args: Tensor, **kwargs: Tensor) -> Tensor:
        """An unnamed random variable, as for any PyMC distribution."""
        return _distribution(cls).dist(*args, **kwargs)

    @classmethod
    def density(cls, t: ArrayLike, /, **params: ArrayLike) -> np.ndarray:
        """The density at times ``t``. Arguments may be arrays, tensors or DataArrays."""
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
        check_names(params, cls.parameters, "The parameters", complete=True)
        given = [points, *(params[name] for name in cls.parameters)]
        if any(map(is_tensor, given)):
            return on_tensors(cls, curve, *map(as_double, given))
        if any(hasattr(own, "dims") for own in given):
            return by_dimension(
                curve,
                given,
                lambda x, *own: cls._curve(curve, x, dict(zip(cls.parameters, own, strict=True))),
            )
        logs = [cls.range_of(name).checked_log_param(name, params[name]) for name in cls.parameters]
        cls.check_together(params)
        return evaluate(cls, curve, points, logs)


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


def rows_under(family: type[Family], data: LifeData) -> CensoredRows:
    """The data's rows as a family reads them."""
    return family.rows_for(censored_rows_of(data), details_of(data).modes)
