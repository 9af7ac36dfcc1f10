"""The errors and warnings that lifetest raises."""

import os
import warnings


class InputError(ValueError):
    """Bad input. The message names the value, its position and the fix."""


class NoEstimateError(ValueError):
    """The estimate that was asked for does not exist for these data."""


class LifetestWarning(UserWarning):
    """A result was returned, but it should not be taken at face value."""


def warn(message: str) -> None:
    """Issue a `LifetestWarning` that points at the caller's own line."""
    package = os.path.dirname(__file__) + os.sep
    warnings.warn(message, LifetestWarning, stacklevel=2, skip_file_prefixes=(package,))
