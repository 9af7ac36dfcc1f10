"""The arithmetic of a table that follows one set of units from row to row."""

from enum import Enum, auto

import numpy as np


class Units(Enum):
    """What a count table's column of units holds."""

    # Each row's own units, or its own survivors
    OF_THE_ROW = auto()
    # One set that is followed: those on test before the row's failures, or after, or at the start
    AT_RISK = auto()
    LEFT_AFTER = auto()
    AT_THE_START = auto()


class Series:
    """The order of a table's rows within each set of units.

    Attributes
    ----------
    sets : ndarray
        A label for each row's set; by default, all rows are of one.
    previous : ndarray
        The row of the same set that comes before, or -1.
    earlier, later : ndarray
        The pairs of rows that follow one another.
    """

    def __init__(self, time: np.ndarray, sets: np.ndarray | None = None) -> None:
        if sets is None:
            sets = np.zeros(len(time), int)
        self.time = time
        self.sets = sets
        order = np.lexsort((time, sets))
        self.previous = np.full(len(time), -1)
        self.previous[order[1:]] = np.where(np.diff(sets[order]) == 0, order[:-1], -1)
        self.later = np.flatnonzero(self.previous >= 0)
        self.earlier = self.previous[self.later]

    @property
    def count(self) -> int:
        """The number of sets."""
        return len(self.time) - len(self.later)

    @property
    def has_later_row(self) -> np.ndarray:
        """Marks the rows that are not the last of their set."""
        return np.isin(np.arange(len(self.time)), self.earlier)

    @property
    def has_ties(self) -> bool:
        """Whether some set has two rows at one time."""
        return bool((self.steps(self.time) == 0).any())

    @property
    def previous_times(self) -> np.ndarray:
        """The latest earlier time in each row's set, or 0."""
        pairs, positions = np.unique(np.c_[self.sets, self.time], axis=0, return_inverse=True)
        is_same_set = np.r_[False, np.diff(pairs[:, 0]) == 0]
        return np.where(is_same_set, np.roll(pairs[:, 1], 1), 0.0)[positions]

    def before(self, values: np.ndarray) -> np.ndarray:
        """Return each row's value at the time before, and 0 in the first row of a set."""
        return np.where(self.previous >= 0, values[self.previous], 0.0)

    def after(self, values: np.ndarray) -> np.ndarray:
        """Return each row's value at the next time, and 0 in the last row of a set."""
        following = np.zeros(len(values))
        following[self.earlier] = values[self.later]
        return following

    def steps(self, values: np.ndarray) -> np.ndarray:
        """Return the changes from each row to the next of its set."""
        return values[self.later] - values[self.earlier]

    def total_before(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over the earlier rows of each row's set."""
        totals = self.before(values)
        # Each round doubles the number of rows that are summed.
        reached = self.previous
        while (reached >= 0).any():
            totals = totals + np.where(reached >= 0, totals[reached], 0.0)
            reached = np.where(reached >= 0, reached[reached], -1)
        return totals

    def accounts_for(self, failures: np.ndarray, at_risk: np.ndarray, least_rows: int = 1) -> bool:
        """Whether, in most rows, the units at risk fall by just the failures.

        At least ``least_rows`` of those rows must have failures.
        """
        if not len(self.earlier) or not ((failures >= 0) & (failures <= at_risk)).all():
            return False
        is_exact = self.steps(at_risk) == -failures[self.earlier]
        is_exact_with_failures = is_exact[failures[self.earlier] > 0]
        return bool(
            is_exact.mean() > 0.5
            and is_exact_with_failures.sum() >= max(least_rows, len(is_exact_with_failures) / 2)
        )


def remainder_in(failures: np.ndarray, units: np.ndarray, least_rows: int) -> Units | None:
    """Return how a column counts the units left by some failures, if it does.

    The rows are taken in order, and the failures may be running totals.
    """
    series = Series(np.arange(len(units)))
    steps = np.diff(failures, prepend=0)
    # A total that falls has started again, for another set of units.
    for new_failures in (failures, np.where(steps < 0, failures, steps)):
        if series.accounts_for(new_failures, units, least_rows):
            return Units.AT_RISK
        if series.accounts_for(new_failures, units + new_failures, least_rows):
            return Units.LEFT_AFTER
    return None
