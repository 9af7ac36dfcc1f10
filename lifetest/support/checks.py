"""Checks on users' numbers. Every refusal names the value, its position and the fix."""

import math
from numbers import Real
from typing import Any

import numpy as np

from lifetest.errors import InputError

MAX_ROWS = 5_000_000
MAX_UNITS = 10**12


class BadEntry(InputError):
    """A bad entry of a sequence; a file reader restates ``position`` as a row number."""

    def __init__(self, name: str, position: int, problem: str) -> None:
        super().__init__(f"{name}[{position}] {problem}")
        self.name, self.position, self.problem = name, position, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.position, self.problem)


def numbers(values: Any, name: str, flags: bool = False) -> np.ndarray:
    """A one-dimensional float copy. Missing entries become NaN, for the caller to refuse."""
    if isinstance(values, str | bytes | dict | set) or not hasattr(values, "__iter__"):
        raise InputError(
            f"{name} must be a sequence of numbers, not {type(values).__name__} "
            f"{repr(values)[:40]}. To read a file or pasted text, use lt.read."
        )
    if not hasattr(values, "__len__"):
        values = list(values)
    if np.ndim(values) if hasattr(values, "ndim") else 1:
        refuse_above(len(values), MAX_ROWS, f"entries in {name}")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; give a single column.")
    if array.dtype.kind in "mM":
        raise InputError(
            f"{name} holds dates or durations. Convert them to numbers in one unit, "
            "for example with durations / pd.Timedelta(hours=1)."
        )
    if array.dtype.kind in ("iufb" if flags else "iuf"):
        return array.astype(float)
    return np.array([_entry(value, name, k, flags) for k, value in enumerate(array.tolist())])


def _entry(value: Any, name: str, position: int, flags: bool) -> float:
    if type(value) is float:
        return value
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    is_flag = isinstance(value, bool | np.bool_)
    if (flags and is_flag) or (not is_flag and isinstance(value, Real)):
        return float(value)
    raise BadEntry(name, position, f"is {value!r}, which is not a number. Give plain numbers.")


def refuse_first(bad: np.ndarray, values: np.ndarray, name: str, problem: str) -> None:
    """Raise for the first entry that ``bad`` marks."""
    if bad.any():
        position, others = int(bad.argmax()), int(bad.sum()) - 1
        value = "missing (nan)" if np.isnan(values[position]) else f"{values[position]:.15g}"
        more = f" ({others} more like it)" if others else ""
        raise BadEntry(name, position, f"is {value}{more}: {problem}")


def refuse_above(count: float, limit: int, what: str) -> None:
    """Raise if a size is past its stated limit."""
    if count > limit:
        raise InputError(f"{int(count):,} {what} is more than the limit of {limit:,}.")


def times(values: Any, name: str = "times") -> np.ndarray:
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


def counts(values: Any, name: str) -> np.ndarray:
    """Whole numbers of units."""
    array = numbers(values, name)
    bad = ~np.isfinite(array) | (array < 0) | (array != np.round(array))
    refuse_first(bad, array, name, "a number of units must be a whole number, 0 or more.")
    refuse_first(array > MAX_UNITS, array, name, f"the limit is {MAX_UNITS:,} units.")
    return array.astype(np.int64)


def events(values: Any, name: str = "event") -> np.ndarray:
    """Flags that are 1 for a failure and 0 for a censored unit."""
    array = numbers(values, name, flags=True)
    fix = "use 1 for a failure and 0 for a censored unit."
    if 2 in array and np.isin(array, (1, 2)).all():
        fix += " If the flags are coded 1/2 as in R, where 2 is a failure, subtract 1."
    refuse_first(~np.isin(array, (0, 1)), array, name, fix)
    return array == 1


def same_length(**columns: np.ndarray) -> None:
    """Raise unless the columns are equally long."""
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"The lengths differ: {lengths}. Give one entry of each for every row.")


def number(value: Any, name: str) -> float:
    """One finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; it must be a finite number.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """One positive, finite number."""
    if number(value, name) <= 0:
        raise InputError(f"{name} is {value!r}; it must be positive.")
    return float(value)


def probability(value: Any, name: str) -> float:
    """One number strictly between 0 and 1."""
    if not 0 < number(value, name) < 1:
        raise InputError(f"{name} is {value!r}; it must lie between 0 and 1, such as 0.95.")
    return float(value)


def whole(value: Any, name: str, least: int = 1, most: int = MAX_UNITS) -> int:
    """One whole number within bounds."""
    if number(value, name) != int(value) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}.")
    return int(value)


def choice(value: Any, name: str, options: Any) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, options))}.")
    return value


def generator(seed: Any) -> np.random.Generator:
    """A random generator from a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}; give a whole number, 0 or more.") from None
