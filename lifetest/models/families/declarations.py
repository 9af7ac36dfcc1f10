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

    ``route`` says in words how it is approached, such as "lam → 0".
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
    """The boundary of a family's parameter space: its limiting families and flat ridges.

    ``ridges`` is None if nothing is known of them.
    """

    limits: tuple[Limit, ...] = ()
    ridges: tuple[Ridge, ...] | None = ()


@dataclass(frozen=True)
class Shapes:
    """The maps between a family's parameters and its working coordinates.

    The coordinates are taken at a typical failure time: log H (the axis "height"), the log local
    shape ("slope") and, with three parameters, a tail coordinate that runs from one limiting family
    to the other ("bend").

    ``log_params`` takes that time and the coordinates to the logs of the parameters other than the
    level. ``slope`` and ``bend`` lead back from a time and the parameters; the slope is by default
    the log of d log H / d log t.
    """

    log_params: Callable[..., dict[str, Tensor]]
    slope: Callable[..., Tensor] | None = None
    bend: Callable[..., Tensor] | None = None
    # From 0 to 1: how much wider the default posterior is at low bends than at high ones.
    lean: float = 0.0


@dataclass(frozen=True)
class Search:
    """A family's advice to the optimiser on where to look for the maximum likelihood."""

    # Starting values of the tail coordinate, and the range outside which it has reached a limit.
    bends: tuple[float, ...] = (0.0,)
    bend_range: tuple[float, float] = (-25.0, 25.0)
    # Whether a local maximum often hides a higher one, so that every start must be tried.
    several_peaks: bool = False
    # Whether, with every cause known, its likelihood is a product of ones with a single peak.
    is_regular: bool = False
    # From a Weibull's log shape and log scale to the logs at which the family equals it.
    from_weibull: Callable[..., dict[str, ArrayLike]] | None = None


@dataclass(frozen=True)
class Moments:
    """How to compute a family's moments, and which of them exist.

    ``log_moment`` takes an order, then the parameters; without it, quadrature is used. ``bound``
    gives the order from which moments cease to exist. If it is None, the tail decides.
    """

    log_moment: Callable[..., Tensor] | None = None
    bound: Callable[..., Tensor] | None = lambda *params: np.inf
    # For a mixture: returns the log moment and whether it exists. It takes a function that does
    # so for one component (from its family and parameters), then the mixture's parameters.
    of_parts: Callable[..., tuple[Tensor, Tensor]] | None = None
    # The same for the log of the mean residual life; the age comes before the parameters.
    left_of_parts: Callable[..., Tensor] | None = None

    @property
    def is_closed_form(self) -> bool:
        """Whether its moments need no quadrature."""
        return self.log_moment is not None and self.bound is not None


class SearchEndpoints(NamedTuple):
    """The data sets in which optimisations ended, for `Family.has_collapsed`.

    ``failures`` and ``units`` are counts, with an entry for each optimum.
    """

    failures: np.ndarray
    units: np.ndarray
    # Returns their rows as ages at use conditions, or None if those are too many.
    ages: Callable[[], CensoredRows | None]
