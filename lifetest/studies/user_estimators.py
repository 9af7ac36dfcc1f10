"""An estimator that the user writes as a function, applied to one test at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lifetest.errors import InputError, collected_warnings
from lifetest.models.model import Model

type Estimator = Callable[[Model, np.random.Generator], Any]


def name_of_estimator(function: Estimator, taken: Sequence[str]) -> str:
    name = getattr(function, "__name__", "<none>")
    if name.startswith("<") or name in taken:
        raise InputError(f"An estimator goes by its __name__, and {name} cannot serve. Rename it.")
    return name


def apply(
    function: Estimator, models: Sequence[Model], names: Sequence[str], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, str]:
    """Estimates and ends (names, 3, tests), which of them it gave, and its first error."""
    values, error = np.full((len(names), 3, len(models)), np.nan), ""
    given = np.zeros(values.shape, bool)
    for test, (model, own) in enumerate(zip(models, rng.spawn(len(models)), strict=True)):
        try:
            with collected_warnings():
                found = _checked(function(model, own), names)
        except Exception as raised:  # It is the user's code, and is counted as no answer.
            error = error or f"{type(raised).__name__}: {raised}"
            continue
        for name, numbers in found.items():
            place = names.index(name), slice(len(numbers)), test
            values[place], given[place] = numbers, True
    return values, given, error


def _checked(found: Mapping[str, object], names: Sequence[str]) -> dict[str, np.ndarray]:
    numbers = (
        {n: np.ravel(np.asarray(own, float)) for n, own in found.items()}
        if hasattr(found, "items")
        else {}
    )
    if (
        not numbers
        or not {*numbers} <= {*names}
        or any(len(own) not in (1, 3) for own in numbers.values())
    ):
        raise InputError(
            f"It returned {repr(found)[:80]}, but must give a dict from {', '.join(names)} to an "
            "estimate, or to (estimate, lower, upper)."
        )
    return numbers
