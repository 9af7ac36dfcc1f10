"""What mixtures and competing causes share: parts side by side, each under a label."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.roots import solve
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_least, at_most
from lifetest.models.families.blocks import BlockScope
from lifetest.models.families.curves import in_logs
from lifetest.models.families.declarations import Edges, Moments, Search
from lifetest.models.families.derived import Built
from lifetest.models.families.family import Family

# A log time past this stands for never.
_NEVER = 690.0
MEDIAN_HEIGHT = math.log(math.log(2))


class Compound(Built):
    """Its parameters are each part's, as in ``shape[label]``, and then any of its own."""

    @classmethod
    def declare(cls) -> None:
        for part in cls.parts:
            if (
                part.starts_late
                or part.has_edge
                or part.support != Family.support
                or not part.level
            ):
                raise InputError(
                    f"{part} cannot be part of lt.{cls.tag}: a part needs a scale, and a support "
                    "from 0 to infinity. Else the likelihood would have a spike at every failure."
                )
        pairs = [(part, label, own) for part, label in cls.labelled() for own in part.parameters]
        cls.ranges = {f"{own}[{label}]": part.range_of(own) for part, label, own in pairs}
        cls.parameters = tuple(cls.ranges)
        cls.search, cls.edges = Search(several_peaks=True), Edges(ridges=None)
        cls.moments = Moments(bound=None)

    @classmethod
    def labelled(cls) -> list[tuple[type[Family], str]]:
        return list(zip(cls.parts, cls.labels, strict=True))

    @classmethod
    def split[T](cls, params: Sequence[T]) -> list[tuple[type[Family], Sequence[T]]]:
        """Each part, with its own parameters."""
        stops = itertools.accumulate(len(part.parameters) for part in cls.parts)
        return [
            (p, params[k - len(p.parameters) : k]) for p, k in zip(cls.parts, stops, strict=True)
        ]

    @classmethod
    def names_of(cls, position: int) -> Sequence[str]:
        return cls.split(cls.parameters)[position][1]

    @classmethod
    def of_each(cls, method: str, t: Tensor, params: Sequence[Tensor]) -> list[Tensor]:
        return [getattr(part, method)(t, *own) for part, own in cls.split(params)]

    @classmethod
    def in_each(cls, method: str, log_x: ArrayLike, laws: Sequence[np.ndarray]) -> np.ndarray:
        """`of_each` for arrays, stacked along a first axis."""
        found = (in_logs(part, method, log_x, own) for part, own in cls.split(laws))
        return np.array(np.broadcast_arrays(*found))

    @classmethod
    def log_time_at(cls, height: Tensor, *params: Tensor) -> Tensor:
        return log_time_by_search(
            lambda time: cls.log_cumulative_hazard(time, *params),
            lambda time: cls.log_slope(time, *params),
            height,
            cls.of_each("log_time_at", as_double(-4), params)[0],
        )

    @classmethod
    def time_powers(cls, *params: Tensor) -> dict[str, Tensor]:
        return {
            f"{name}[{label}]": power
            for (part, own), label in zip(cls.split(params), cls.labels, strict=True)
            for name, power in part.time_powers(*own).items()
        }

    @classmethod
    def first_guess(cls, view: BlockScope) -> dict[str, float]:
        """Each part's own."""
        views = (replace(view, suffix=f"[{label}]") for label in cls.labels)
        firsts = (part.guesses(own, False)[0] for part, own in zip(cls.parts, views, strict=True))
        return {name: x for first in firsts for name, x in first.items()}


def log_time_by_search(
    log_cumulative_hazard: Callable[[Tensor], Tensor],
    log_slope: Callable[[Tensor], Tensor],
    wanted: Tensor,
    guess: Tensor,
) -> Tensor:
    """Return the log time at which log H is ``wanted``, or infinity if it never is.

    ``log_slope`` is the log of d log H / d log t, and ``guess`` a log time to search round.
    """
    root = solve(
        lambda log_time: log_cumulative_hazard(pt.exp(log_time)) - wanted,
        lambda log_time: pt.exp(log_slope(pt.exp(log_time))),
        at_most(at_least(guess, -100.0), 100.0),
    )
    return pt.switch(root > _NEVER - 100, np.inf, root)


def normalised(logs: np.ndarray) -> np.ndarray:
    """Shares that add up to 1 along the first axis, from their logs."""
    logs = np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
    shares = np.exp(logs - logs.max(axis=0))
    return shares / shares.sum(axis=0)
