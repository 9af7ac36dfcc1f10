"""What every sampler is asked for, and what it returns."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm


@dataclass(frozen=True)
class Settings:
    """``draws`` are kept from each chain: every ``thin``-th iteration after ``tune``."""

    draws: int
    chains: int
    tune: int
    thin: int = 1
    target_accept: float = 0.95
    advance: Callable[[int], object] = lambda iterations: None

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True, eq=False)
class Chains:
    """Log parameters (tests, chains, draws, parameters), and statistics (tests, chains, draws)."""

    log_params: np.ndarray
    stats: dict[str, np.ndarray] = field(default_factory=dict)


def blocks(count: int, cost: float) -> Iterator[slice]:
    """Split work into pieces of about a tenth of a second, for progress and for Ctrl-C."""
    step = max(int(5e6 / cost), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def progress_bar(total: int, label: str, shown: bool, unit: str = "it") -> tqdm:
    """A bar on standard error that appears only once a run has proved to be long."""
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        delay=2,
        mininterval=0.5,
        smoothing=0,
        leave=False,
        file=sys.stderr,
        disable=not shown,
    )
