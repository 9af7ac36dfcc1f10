"""How a family declares the edges of its parameter space."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from lifetest.kernels.graph import Tensor

# The logarithm of a parameter that has run to infinity. Finite, so that products keep a sign.
FAR = 1e12


@dataclass(frozen=True, eq=False)
class Limit:
    """A simpler family that this one approaches, where the likelihood may peak.

    ``log_values`` takes the logs of the simpler family's parameters to the logs of this one's.
    ``keeps`` names the parameters that carry over unchanged, and so may be fixed.
    """

    family: Any
    route: str
    log_values: Callable[..., dict[str, Tensor]]
    keeps: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Ridge:
    """A direction along which the likelihood levels off, so that only a prior can bound it.

    ``speeds`` is how fast each log parameter moves. ``exists`` takes the first failure time,
    the last time, and the (lowest, highest) value allowed to each parameter.
    """

    speeds: Mapping[str, float]
    exists: Callable[[float, float, Mapping[str, tuple[float, float]]], bool] = lambda *_: True
