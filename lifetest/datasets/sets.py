"""Which rows of a table follow the same set of units, such as the sample at one temperature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifetest.datasets.column import Column, listed, option
from lifetest.datasets.life_tables import Series
from lifetest.datasets.record import Reading
from lifetest.datasets.roles.vocabulary import is_condition, role_of
from lifetest.findings import Code


class Sets:
    """The sets of units in a table, as its columns of labels tell them apart.

    A group or a test condition always does. Another column does if times would otherwise recur.

    Parameters
    ----------
    time : ndarray
        What orders the rows of a set.
    rows : ndarray, optional
        The rows of the table that ``time`` is for; by default, all.
    is_one_chain : bool
        Whether the counts show one set, whose conditions then change in steps.

    Attributes
    ----------
    series : Series
    columns : list of Column
        Those that tell the sets apart.
    """

    def __init__(
        self,
        reading: Reading,
        time: np.ndarray,
        rows: np.ndarray | None = None,
        is_one_chain: bool = False,
    ) -> None:
        self.reading = reading
        self.time = time
        self.rows = np.arange(len(time)) if rows is None else rows
        labelled = [reading.chosen[role] for role in ("accelerated", "mode") if reading.has(role)]
        usable = [
            column
            for column in reading.unused
            if column in reading.groups or not reading.is_dismissed(column)
        ]
        labelled += [column for column in usable if self._label_count(column) > 1]
        conditions = [column for column in labelled if self._is_condition(column)]
        self.columns = [] if is_one_chain else conditions
        self.others = [
            column
            for column in labelled
            if column not in conditions and self._label_count(column) <= len(time) / 2
        ]
        if self._times_recur(self.columns):
            self.columns += self._fewest_labels()
        sets = self._codes(self.columns)
        if self._times_recur(self.columns) and not self.columns:
            # With nothing to name them, a new set starts wherever the time goes back.
            sets = np.r_[0, np.cumsum(np.diff(time) < 0)]
        self.series = Series(time, sets)
        self.is_one_chain = is_one_chain

    def _is_condition(self, column: Column) -> bool:
        is_accelerated = column is self.reading.chosen.get("accelerated")
        is_stated = column in self.reading.groups or is_accelerated
        return is_stated or (is_condition(column.name) and not column.is_dates)

    def _label_count(self, column: Column) -> int:
        return len(pd.unique(column.codes[self.rows]))

    def _codes(self, columns: Sequence[Column]) -> np.ndarray:
        """Number each row by its combination of labels in some columns."""
        if not columns:
            return np.zeros(len(self.time), int)
        labels = np.column_stack([column.codes[self.rows] for column in columns])
        return np.unique(labels, axis=0, return_inverse=True)[1]

    def _times_recur(self, columns: Sequence[Column]) -> bool:
        """Whether two rows have the same time, and the same labels in these columns."""
        table = pd.DataFrame({"set": self._codes(columns), "time": self.time})
        return bool(table.duplicated().any())

    def _fewest_labels(self) -> list[Column]:
        """Return one further column that keeps times from recurring, or else all, or none."""
        singly = [[column] for column in sorted(self.others, key=self._label_count)]
        for columns in [*singly, self.others]:
            if not self._times_recur([*self.columns, *columns]):
                return columns
        return []

    @property
    def are_modes(self) -> bool:
        """Whether the rows of one time differ by their mode, and so are of the same units."""
        mode = self.reading.chosen.get("mode")
        return any(column is mode or role_of(column.name) == "mode" for column in self.columns)

    def record(self) -> None:
        """Record how the sets were told apart, and question any column that may part them too."""
        reading = self.reading
        guessed = [column for column in self.columns if column in reading.free]
        if guessed and (np.diff(self.time) > 0).all():
            reading.doubt(
                Code.SETS_OF_UNITS,
                guessed[0],
                f"Rows that differ in {guessed[0].label} are read as of different units. If so, "
                f"use {option('group', guessed[0])}; if not, {option('ignore', guessed[0])}.",
            )
        elif self.columns:
            message = f"Rows that differ in {listed(self.columns)} are read as of different units."
            reading.assume(Code.SETS_OF_UNITS, message)
        if self.columns or self.is_one_chain or self.series.count > 1:
            return
        for column in self.others:
            if column in reading.free and not role_of(column.name):
                reading.doubt(
                    Code.SETS_OF_UNITS,
                    column,
                    f"All rows are read as one set of units. If {column.label} tells several "
                    f"apart, use {option('group', column)}; if not, {option('ignore', column)}.",
                )
