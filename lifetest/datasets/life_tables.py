"""The arithmetic of a table that follows one set of units from row to row."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd


class Remainder(Enum):
    """Whether a column counts the units on test before or after its row's failures."""

    BEFORE = auto()
    AFTER = auto()


class Series:
    """The order of a table's rows within each set of units, such as those at one temperature.

    ``previous`` has the row of the same units at the time before, or -1.
    """

    def __init__(self, previous: np.ndarray) -> None:
        self.previous = previous
        self.later = np.flatnonzero(previous >= 0)
        self.earlier = previous[self.later]

    @classmethod
    def in_order(cls, rows: int) -> "Series":
        """Return one set of units, whose rows stand in order."""
        return cls(np.arange(rows) - 1)

    @classmethod
    def of(cls, time: np.ndarray, labels: Sequence[np.ndarray]) -> "Series":
        """Tell the sets apart by the fewest labels that keep a time from recurring in any."""
        steps = np.diff(time)
        one_set = np.zeros(len(time), int)
        groupings = sorted(labels, key=np.max)
        groupings = [codes for codes in groupings if 0 < codes.max() < len(time) // 2]
        if len(groupings) > 1:
            groupings.append(np.unique(np.c_[*groupings], axis=0, return_inverse=True)[1])
        if (steps > 0).all() or (steps < 0).all():
            groupings = []
        for sets in [*groupings, one_set]:
            if not pd.DataFrame({"set": sets, "time": time}).duplicated().any():
                break
        else:
            # With nothing to name them, a new set starts wherever the time goes back.
            sets = np.r_[0, np.cumsum(steps < 0)]
        order = np.lexsort((time, sets))
        previous = np.full(len(time), -1)
        previous[order[1:]] = np.where(np.diff(sets[order]) == 0, order[:-1], -1)
        return cls(previous)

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
        shown = is_exact[failures[self.earlier] > 0]
        return bool(is_exact.mean() > 0.5 and shown.sum() >= max(least_rows, len(shown) / 2))

    def only_rise(self, counts: np.ndarray) -> bool:
        """Whether counts never fall, and rise too often for that to be put down to chance."""
        steps = self.steps(counts)
        return bool((steps >= 0).all() and (steps > 0).sum() >= 3)


def remainder_in(failures: np.ndarray, units: np.ndarray, least_rows: int) -> Remainder | None:
    """Return how a column counts the units left by some failures, if it does.

    The rows are taken in order, and the failures may be running totals.
    """
    series = Series.in_order(len(units))
    steps = np.diff(failures, prepend=0)
    # A total that falls has started again, for another set of units.
    for new_failures in (failures, np.where(steps < 0, failures, steps)):
        if series.accounts_for(new_failures, units, least_rows):
            return Remainder.BEFORE
        if series.accounts_for(new_failures, units + new_failures, least_rows):
            return Remainder.AFTER
    return None
