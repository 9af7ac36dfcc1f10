"""What every sampler is asked for, and what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lifetest.findings import Finding
from lifetest.support.parallel import stop_if_asked

if TYPE_CHECKING:
    import xarray as xr

# High, because a gamma prior is a steep wall in the working coordinates.
TARGET_ACCEPT = 0.97
# For a second run after divergences. It cures those of a Burr XII on a few failures.
CAREFUL_ACCEPT = 0.995
# The rows that can be evaluated in about a tenth of a second.
_ROWS_PER_BLOCK = 5e6
NO_START = (
    "The sampler found no point with a finite posterior density. Check that the priors and "
    "fixed values suit the unit of time, or use the default priors."
)


@dataclass(frozen=True)
class Settings:
    """The length of a run. Each chain keeps ``draws``: every ``thin``-th iteration after ``tune``.

    A sampler reports its progress by calling ``advance`` with the iterations just done.
    """

    draws: int
    chains: int
    tune: int
    thin: int = 1
    target_accept: float = TARGET_ACCEPT
    advance: Callable[[int], object] = lambda iterations: None

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True, eq=False)
class Chains:
    """A sampler's output.

    ``log_params`` has the shape (tests, chains, draws, parameters), and each of ``stats`` the
    shape (tests, chains, draws).
    """

    log_params: np.ndarray
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    # Set by a sampler that compiles anew on every call, to time the sampling alone.
    seconds: float | None = None
    # Evaluations of the density alone, and with its gradient.
    calls: tuple[int, int] = (0, 0)
    # Attributes for the DataTree, such as a note on the run.
    attrs: dict[str, object] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    # By group, the variables that a user has added to the PyMC model.
    added: dict[str, "xr.Dataset"] = field(default_factory=dict)

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))


def blocks(count: int, cost: float) -> Iterator[slice]:
    """Split ``count`` items into slices of about a tenth of a second, for progress and Ctrl-C.

    ``cost`` is the work for one item, roughly in evaluations of one row's likelihood.
    """
    step = max(int(_ROWS_PER_BLOCK / cost), 1)
    for start in range(0, count, step):
        stop_if_asked()
        yield slice(start, min(start + step, count))
