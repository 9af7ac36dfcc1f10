"""The errors and warnings that lifetest raises."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
# What must be done first, such as clearing a line of progress.
BEFORE_A_WARNING: list[Callable[[], None]] = []


class InputError(ValueError):
    """Bad input. The message names the value, its position and the fix."""


class NoEstimateError(ValueError):
    """The estimate that was asked for does not exist for these data."""


class LifetestWarning(UserWarning):
    """A result was returned, but it should not be taken at face value."""


def warn(message: str) -> None:
    """Issue a `LifetestWarning` that points at the caller's own line."""
    if (messages := _collector.get()) is not None:
        messages += [message] * (message not in messages)
        return
    for prepare in BEFORE_A_WARNING:
        prepare()
    package = os.path.dirname(__file__) + os.sep
    warnings.warn(message, LifetestWarning, stacklevel=2, skip_file_prefixes=(package,))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in a list, for a caller that shows them in its own way."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
