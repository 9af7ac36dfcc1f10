"""The errors and warnings that lifetest raises."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import cast

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
_is_quiet = ContextVar("is_quiet", default=False)
# What must be done before a warning is shown, such as clearing a line of progress.
BEFORE_A_WARNING: list[Callable[[], None]] = []


class InputError(ValueError):
    """Bad input. The message names the value, its position and the fix.

    See Also
    --------
    NoEstimateError : For valid data that have no estimate.

    Examples
    --------
    >>> try:
    ...     lt.LifeData([1.5, -2.0])
    ... except lt.InputError as error:
    ...     print(str(error).partition(":")[0])
    times[1] is -2
    """


class NoEstimateError(ValueError):
    """The estimate that was asked for does not exist for these data.

    See Also
    --------
    InputError : For data or arguments that are not valid.

    Examples
    --------
    >>> no_failures = lt.LifeData([], lt.TypeI(units=10, end_time=500))
    >>> try:
    ...     lt.mle(lt.Model(lt.Weibull, no_failures))
    ... except lt.NoEstimateError:
    ...     print("no estimate")
    no estimate
    """


class WorkerError(RuntimeError):
    """A study's worker died, or could not load the study."""


class LifetestWarning(UserWarning):
    """A result was returned, but it should not be taken at face value.

    See Also
    --------
    InputError, NoEstimateError : Raised where there is no result.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=lt.LifetestWarning):
    ...     table = lt.nonparametric(lt.LifeData([2, 3, 5]))  # A warning would now be raised.
    """


def warn(message: str) -> None:
    """Issue a `LifetestWarning` that points at the caller's own line."""
    if (messages := _collector.get()) is not None:
        if message not in messages:
            messages.append(message)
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


class _WhileQuiet(type):
    """Makes a category that takes in all warnings but ours, and only within `quiet_libraries`."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _is_quiet.get() and not issubclass(category, LifetestWarning)


class _QuietedWarning(Warning, metaclass=_WhileQuiet):
    """The category that `quiet_libraries` ignores."""


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Ignore other libraries' warnings, in this thread alone.

    `warnings.catch_warnings` would silence every thread, and two that overlapped could leave its
    filter in place for good. This filter does stay, but matches nothing outside the block.
    """
    warnings.filterwarnings("ignore", category=_QuietedWarning)
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def no_lasting_silence() -> Iterator[None]:
    """Remove, at the end, any new filter that would ignore every `LifetestWarning`.

    pandas sets one for an instant, as it converts a column. Two threads that do so at once can
    restore each other's filters, and leave it in place.
    """
    silencers = [("ignore", None, category, None, 0) for category in (Warning, UserWarning)]
    absent = [silencer for silencer in silencers if silencer not in warnings.filters]
    try:
        yield
    finally:
        for silencer in absent:
            with suppress(ValueError):
                cast(list[object], warnings.filters).remove(silencer)
