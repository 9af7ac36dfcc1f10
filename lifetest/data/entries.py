"""Checks on the columns of life data."""

import numpy as np
from numpy.typing import ArrayLike

from lifetest.support.checks import numbers, refuse_first

MAX_UNITS = 10**12


def times(values: ArrayLike, name: str = "times") -> np.ndarray:
    """Positive, finite times."""
    array = numbers(values, name)
    refuse_first(np.isnan(array), array, name, "fill in the time or remove that unit.")
    refuse_first(
        np.isinf(array),
        array,
        name,
        "times must be finite. Enter a unit that never failed as censored when last seen.",
    )
    refuse_first(
        array <= 0,
        array,
        name,
        "times must be positive. Correct it, or remove a unit that was dead on arrival.",
    )
    return array


def counts(values: ArrayLike, name: str) -> np.ndarray:
    """Whole numbers of units."""
    array = numbers(values, name)
    bad = ~np.isfinite(array) | (array < 0) | (array != np.round(array))
    refuse_first(bad, array, name, "a number of units must be a whole number, 0 or more.")
    refuse_first(array > MAX_UNITS, array, name, f"the limit is {MAX_UNITS:,} units.")
    return array.astype(np.int64)


def events(values: ArrayLike, name: str = "event") -> np.ndarray:
    """Flags that are 1 for a failure and 0 for a censored unit."""
    array = numbers(values, name, flags=True)
    fix = "use 1 for a failure and 0 for a censored unit."
    if 2 in array and np.isin(array, (1, 2)).all():
        fix += " If the flags are coded 1/2 as in R, where 2 is a failure, subtract 1."
    refuse_first(~np.isin(array, (0, 1)), array, name, fix)
    return array == 1
