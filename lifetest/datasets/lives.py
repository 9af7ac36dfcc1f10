"""The rows of a file as ages and counts, which the reader fills in step by step."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Lives:
    """The ages, counts and modes of a table, as arrays with an entry for each row.

    Attributes
    ----------
    entry : ndarray
        The age from which the row's units were watched.
    lower, time : ndarray
        Its failures came after ``lower`` and by ``time``, or at ``time`` if the two are equal.
    running : ndarray
        Marks the rows whose times alone show survival, as 12+ or a missing upper end does.
    failures, withdrawn : ndarray
        The units that failed, and those that were last seen working at ``time``.
    modes : ndarray, optional
        The mode of each row's failures, or "".
    past_records : ndarray, optional
        Marks the rows that ended after the date of the records, and whose times stop at that date.
    superseded : ndarray, optional
        Marks the rows whose unit has a later one.
    """

    entry: np.ndarray
    lower: np.ndarray
    time: np.ndarray
    running: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    unit: str = ""
    modes: np.ndarray | None = None
    past_records: np.ndarray | None = None
    superseded: np.ndarray | None = None

    @classmethod
    def of_times(cls, time: np.ndarray, running: np.ndarray | None = None) -> "Lives":
        """Return one unit a row, watched from new, which failed at its time unless running."""
        if running is None:
            running = np.zeros(len(time), bool)
        return cls(np.zeros(len(time)), time, time, running, 1.0 * ~running, 1.0 * running)

    @property
    def failed(self) -> np.ndarray:
        return self.failures > 0
