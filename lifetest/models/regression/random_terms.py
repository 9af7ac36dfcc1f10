"""The grouping factors of a regression's random terms, and the level that conditions name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifetest.errors import InputError

NEW_LOT = "new"
AVERAGE_LOT = "average"
# A column describes lots if it is constant within this share of those that have several units.
_SHARE_CONSTANT = 0.75


@dataclass(frozen=True, eq=False)
class GroupingFactor:
    """The combinations of some columns that occur in the data, such as each maker's lots.

    Attributes
    ----------
    combinations : list of tuple
        Each level's label in each of the columns.
    codes : ndarray
        The level of each row of the data.
    """

    columns: tuple[str, ...]
    combinations: list[tuple[str, ...]]
    codes: np.ndarray

    @classmethod
    def of(
        cls,
        columns: tuple[str, ...],
        data: Mapping[str, np.ndarray],
        levels: Mapping[str, Sequence[str]],
    ) -> "GroupingFactor":
        """Build a grouping factor from the codes of categorical columns, and their labels."""
        table = np.column_stack([data[name] for name in columns])
        distinct, codes = np.unique(table, axis=0, return_inverse=True)
        combinations = [
            tuple(levels[name][code] for name, code in zip(columns, row, strict=True))
            for row in distinct.tolist()
        ]
        factor = cls(columns, combinations, codes)
        if len(combinations) == 1:
            raise InputError(f"{factor.name} is constant, so lots cannot be compared.")
        return factor

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(combination) for combination in self.combinations)

    def known_level(self, conditions: Mapping[str, object]) -> int | None:
        """Return the level that conditions name, if they give a known label of its last column.

        The other columns may be left out where that label occurs in only one level.
        """
        innermost = conditions.get(self.columns[-1])
        matches = [
            level
            for level, combination in enumerate(self.combinations)
            if combination[-1] == innermost
        ]
        if not matches:
            return None
        for position, name in enumerate(self.columns[:-1]):
            if name in conditions:
                matches = [k for k in matches if self.combinations[k][position] == conditions[name]]
        if len(matches) == 1:
            return matches[0]
        outer = " and ".join(self.columns[:-1])
        problem = "occurs in more than one" if matches else "does not occur in that"
        raise InputError(
            f"{self.columns[-1]} = {innermost!r} {problem} {outer}. Name the {outer} that it "
            "belongs to."
        )

    def level_at(self, conditions: Mapping[str, object], is_new_by_default: bool) -> int | None:
        """Return a known level; the number of levels, for a new one; or None for the average."""
        known = self.known_level(conditions)
        if known is not None:
            return known
        named = conditions.get(self.columns[-1], NEW_LOT if is_new_by_default else AVERAGE_LOT)
        return len(self.combinations) if named == NEW_LOT else None

    def value_of_each_level(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        """Return each level's one value of a column, or NaN if it has several.

        Return None if the column describes units, as a treatment does that a few small lots happen
        to share throughout.
        """
        by_level = pd.Series(values, dtype=float).groupby(self.codes)
        is_constant = (by_level.min() == by_level.max()).to_numpy()
        has_several_units = np.bincount(self.codes, weights) > 1
        if is_constant[has_several_units].sum() < _SHARE_CONSTANT * has_several_units.sum():
            return None
        return np.where(is_constant, by_level.min(), np.nan)

    def is_within(self, codes: np.ndarray) -> bool:
        """Whether each of its levels has just one of some other codes of the rows."""
        return len(np.unique(np.c_[self.codes, codes], axis=0)) == len(self.combinations)
