"""The conditions for which a report gives its figures."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from lifetest.models.model import Model, batch_of, design_of
from lifetest.models.regression.design import Design, in_words

_MOST_TESTED, _MOST_CATEGORIES = 8, 30


def where(model: Model, use: Mapping[str, object] | None = None, lot: str = "a new") -> str:
    """Name the conditions and the lot of a model's plain quantities, to follow a title.

    ``use`` stands in for the model's own use conditions.
    """
    design = design_of(model)
    conditions = use or (design.use if design else None)
    if conditions:
        words = f" at {in_words(conditions)}"
    else:
        words = " at use conditions" if batch_of(model).clock.parameters and not design else ""
    return f"{words} in {lot} {design.lot_words}" if design and design.lot_words else words


def tested_levels(model: Model) -> list[dict[str, object]]:
    """The conditions of a regression other than those of use, if they are few."""
    design = cast(Design, design_of(model))
    names = design.stepped or list(design.use)
    if not names:
        return []
    rows = np.unique(np.column_stack([design.data[n] for n in names]), axis=0)
    levels: list[dict[str, object]] = [
        {
            n: design.levels[n][int(v)] if n in design.levels else float(v)
            for n, v in zip(names, row, strict=True)
        }
        for row in (rows if len(rows) <= _MOST_TESTED else [])
    ]
    return [own for own in levels if any(value != design.use[name] for name, value in own.items())]


def unchosen_levels(model: Model) -> list[dict[str, object]]:
    """Every level of each category for which ``use`` names none, if they are few."""
    design = cast(Design, design_of(model))
    levels: list[dict[str, object]] = [
        {name: label} for name in design.assumed for label in design.levels.get(name, ())
    ]
    return levels if len(levels) <= _MOST_CATEGORIES else []
