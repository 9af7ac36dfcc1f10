"""A batch of life tests as arrays: the form that every plan reduces to."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays of shape (tests, rows). Rows need no order, and may hold no units at all.

    ``group`` says which of a clock's conditions each row ran under.
    """

    time: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    group: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: slice | np.ndarray | tuple[slice | np.ndarray, ...]) -> "Samples":
        return self.map(lambda column: column[index])

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Samples":
        """The same function applied to every column that is there."""
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        return Samples(**{name: function(own) for name, own in columns.items() if own is not None})

    @cached_property
    def units(self) -> np.ndarray:
        """Units that leave the test at each row."""
        return self.failures + self.withdrawn

    @cached_property
    def log_time(self) -> np.ndarray:
        """The logarithm of each row's time."""
        return np.log(self.time)

    @cached_property
    def failure_count(self) -> np.ndarray:
        """Failures in each test."""
        return self.failures.sum(axis=1)

    @cached_property
    def typical_time(self) -> np.ndarray:
        """The geometric mean of the failure times, or of all times if nothing failed."""
        weights = np.where(self.failure_count[:, None] > 0, self.failures, self.units)
        return np.exp((weights * self.log_time).sum(axis=1) / weights.sum(axis=1))

    @cached_property
    def first_failure(self) -> np.ndarray:
        """The earliest failure time; infinite if there is none."""
        return np.where(self.failures > 0, self.time, np.inf).min(axis=1)

    @cached_property
    def last_time(self) -> np.ndarray:
        """When the last unit left the test."""
        return np.where(self.units > 0, self.time, 0.0).max(axis=1)


class Law(Protocol):
    """Converts between time on test and cumulative hazard, for each test of a batch."""

    def __len__(self) -> int: ...

    def time(self, hazard: np.ndarray) -> np.ndarray: ...

    def hazard(self, time: np.ndarray | float) -> np.ndarray: ...

    def in_group(self, group: np.ndarray | bool | None) -> "Law": ...
