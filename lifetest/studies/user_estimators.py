"""An estimator that the user writes as a function, applied to one test at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lifetest.errors import InputError, collected_warnings
from lifetest.models.model import Model

type Estimator = Callable[[Model, np.random.Generator], Any]


def name_of_estimator(function: Estimator, taken: Sequence[str]) -> str:
    """Return the name by which a user's estimator appears in the table, if it is usable."""
    name = getattr(function, "__name__", "<none>")
    if name.startswith("<") or name in taken:
        raise InputError(f"An estimator goes by its __name__, and {name} cannot serve. Rename it.")
    return name


def apply(
    function: Estimator, models: Sequence[Model], names: Sequence[str], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, str]:
    """Apply a user's estimator to each model.

    Returns its estimates, lower limits and upper limits as (names, 3, models); a mask of those
    that it gave; and the first error that it raised, or "".
    """
    values = np.full((len(names), 3, len(models)), np.nan)
    given = np.zeros(values.shape, bool)
    first_error = ""
    for test, (model, test_rng) in enumerate(zip(models, rng.spawn(len(models)), strict=True)):
        try:
            with collected_warnings():
                answer = _checked_answer(function(model, test_rng), names)
        except Exception as raised:  # It is the user's code, and is counted as no answer.
            first_error = first_error or f"{type(raised).__name__}: {raised}"
            continue
        for name, numbers in answer.items():
            index = names.index(name), slice(len(numbers)), test
            values[index] = numbers
            given[index] = True
    return values, given, first_error


def _checked_answer(answer: Mapping[str, object], names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return what a user's estimator gave as one or three numbers by name, or raise InputError."""
    numbers = {}
    if hasattr(answer, "items"):
        numbers = {name: np.ravel(np.asarray(value, float)) for name, value in answer.items()}
    has_wrong_length = any(len(values) not in (1, 3) for values in numbers.values())
    if not numbers or not set(numbers) <= set(names) or has_wrong_length:
        raise InputError(
            f"It returned {repr(answer)[:80]}, but must give a dict from {', '.join(names)} to an "
            "estimate, or to (estimate, lower, upper)."
        )
    return numbers
