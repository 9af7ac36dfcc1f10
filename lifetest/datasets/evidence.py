"""What a column's values look like, whatever it is called."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lifetest.datasets.cells import (
    decimal_mark,
    is_endless,
    is_missing,
    is_numeric,
    is_spoilt,
    lenient_numbers,
)
from lifetest.datasets.headers import key_of, role_of
from lifetest.datasets.spans import is_date, is_duration, is_marked, is_packed_date
from lifetest.datasets.status import flag, meaning
from lifetest.errors import InputError

# A column with more different values than this holds no codes.
_MOST_CODES = 50
# The cells from which the kind of a column is judged.
_SAMPLE = 2000


@dataclass(eq=False)
class Column:
    """A column's cells, under its name; ``position`` counts from 0."""

    position: int
    name: str
    cells: pd.Series

    @property
    def label(self) -> str:
        """How an argument refers to it."""
        return repr(self.name) if self.name else str(self.position + 1)

    @cached_property
    def key(self) -> str:
        return key_of(self.name)

    @cached_property
    def role(self) -> str | None:
        """What the name alone suggests."""
        return role_of(self.name)

    @cached_property
    def distinct(self) -> list[object]:
        """Different values that are not missing; of a long column, the first ones."""
        return [cell for cell in self.cells.unique()[:_SAMPLE].tolist() if not is_missing(cell)]

    @cached_property
    def missing(self) -> np.ndarray:
        positions, distinct = pd.factorize(self.cells.to_numpy())
        return np.array([is_missing(cell) for cell in distinct.tolist()], bool)[positions]

    @cached_property
    def is_numbers(self) -> bool:
        """Whether most values are numbers; a stray cell is reported when the column is read."""
        return self._mostly(lambda cell: is_numeric(cell) or is_endless(cell))

    @cached_property
    def is_dates(self) -> bool:
        packed = self.role in ("start", "end") or "date" in self.key
        return self._mostly(lambda cell: is_date(cell) or (packed and is_packed_date(cell)))

    @cached_property
    def is_durations(self) -> bool:
        return self._mostly(is_duration)

    @cached_property
    def is_times(self) -> bool:
        """Whether it could hold lives."""
        plain = self._mostly(lambda c: is_numeric(c) or is_marked(c) or is_spoilt(c))
        return (plain and not self.is_dates) or self.is_durations

    @cached_property
    def values(self) -> np.ndarray:
        """Its numbers under the likelier decimal mark, and NaN; only for weighing evidence."""
        if not self.is_numbers:
            return np.full(len(self.cells), np.nan)
        try:
            mark = decimal_mark([self.cells.head(_SAMPLE)], None, False)
        except InputError:
            mark = "."
        return lenient_numbers(self.cells, mark)

    @cached_property
    def known(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def is_whole(self) -> bool:
        return bool(len(self.known) and ((self.known % 1 == 0) & (self.known >= 0)).all())

    @cached_property
    def is_serial(self) -> bool:
        """Whether it counts the rows, perhaps in another order."""
        steps = np.diff(np.sort(self.known))
        return self.is_whole and len(self.known) == len(self.cells) > 2 and bool((steps == 1).all())

    @cached_property
    def flags(self) -> set[float | None]:
        """Its values as plain answers; None stands for any other."""
        return {flag(cell) for cell in self.distinct}

    @cached_property
    def meanings(self) -> set[int | None]:
        """What its values say as words of status; None stands for any other."""
        few = len(self.distinct) <= _MOST_CODES
        return {meaning(cell) for cell in self.distinct} if few else {None}

    def is_below(self, other: "Column") -> float:
        """The share of the rows with both numbers in which this is not the larger."""
        both = ~np.isnan(self.values + other.values)
        return float((self.values <= other.values)[both].mean()) if both.any() else 1.0

    def _mostly(self, test: Callable[[object], bool]) -> bool:
        return 2 * sum(map(test, self.distinct)) > len(self.distinct)


def option(role: str, column: Column) -> str:
    """The argument and flag that give a column a role."""
    value = f"[{column.label}]" if role == "ignore" else column.label
    return f"{role}={value} (--{role})"


def listed(columns: Sequence[Column]) -> str:
    """Columns' names, for a message."""
    shown = [own.label + " (unnamed)" * (not own.name) for own in columns[:20]]
    return ", ".join(shown) + (", ..." if len(columns) > 20 else "")
