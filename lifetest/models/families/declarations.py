"""What a family declares besides its formulas, grouped by who uses it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data.rows import CensoredRows
from lifetest.kernels.graph import Tensor

# The logarithm of a parameter that has run to infinity. Finite, so that products keep a sign.
FAR = 1e12


@dataclass(frozen=True, eq=False)
class Limit:
    """A simpler family that this one approaches, where the likelihood may peak.

    ``log_values`` takes the logs of the simpler family's parameters to the logs of this one's.
    ``keeps`` names the parameters that carry over unchanged, and so may be fixed. ``frees`` are
    those that could have any value there.
    """

    # A family, whose class is declared with these records.
    family: Any
    route: str
    log_values: Callable[..., dict[str, Tensor]]
    keeps: Mapping[str, str] = field(default_factory=dict)
    frees: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Ridge:
    """A direction along which the likelihood levels off, so that only a prior can bound it.

    ``speeds`` is how fast each log parameter moves. ``exists`` takes the first failure time,
    the last time, and the (lowest, highest) value allowed to each parameter.
    """

    speeds: Mapping[str, float]
    exists: Callable[[float, float, Mapping[str, tuple[float, float]]], bool] = lambda *_: True


@dataclass(frozen=True)
class Edges:
    """The edges of the parameter space. ``ridges`` is None if nothing is known of them."""

    limits: tuple[Limit, ...] = ()
    ridges: tuple[Ridge, ...] | None = ()


@dataclass(frozen=True)
class Shapes:
    """The family's own working coordinates, for the optimisers and samplers.

    ``log_params`` takes the typical time, the height, the slope and any bend to the logs of the
    parameters other than the level. ``slope`` and ``bend`` lead back from a time and the
    parameters; the slope is by default the log of d log H / d log t.
    """

    log_params: Callable[..., dict[str, Tensor]]
    slope: Callable[..., Tensor] | None = None
    bend: Callable[..., Tensor] | None = None
    # From 0 to 1: how much wider the default posterior is at low bends than at high ones.
    lean: float = 0.0


@dataclass(frozen=True)
class Search:
    """How to look for the maximum."""

    # Starts for the bend, and the range outside which it is at a limit.
    bends: tuple[float, ...] = (0.0,)
    bend_range: tuple[float, float] = (-25.0, 25.0)
    # Whether one peak inside often hides a higher one, so that every start must be tried.
    several_peaks: bool = False
    # Whether, with every cause known, its likelihood is a product of ones with a single peak.
    is_regular: bool = False
    # From a Weibull's log shape and log scale to the logs at which the family equals it.
    from_weibull: Callable[..., dict[str, ArrayLike]] | None = None


@dataclass(frozen=True)
class Moments:
    """``log_moment`` takes an order, then the parameters; without it, quadrature is used.

    ``bound`` gives the order from which moments cease to exist. If it is None, the tail decides.
    """

    log_moment: Callable[..., Tensor] | None = None
    bound: Callable[..., Tensor] | None = lambda *params: np.inf
    # From a function of a family and its parameters, which gives the log moment and whether it
    # exists, and then this family's parameters, to the same for it.
    of_parts: Callable[..., tuple[Tensor, Tensor]] | None = None
    # The same for the log of the mean residual life; the age comes before the parameters.
    left_of_parts: Callable[..., Tensor] | None = None

    @property
    def is_closed_form(self) -> bool:
        """Whether its moments need no quadrature."""
        return self.log_moment is not None and self.bound is not None


class SearchEndpoints(NamedTuple):
    """The tests in which some climbs have ended."""

    failures: np.ndarray
    units: np.ndarray
    # Their rows at use conditions, unless those are too many.
    ages: Callable[[], CensoredRows | None]
