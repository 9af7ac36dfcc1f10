"""Services that an upper layer of the package provides to a lower one."""

from collections.abc import Callable
from typing import Any


class Hooks:
    """Functions that ``lifetest/__init__.py`` fills in, so that no layer imports one above it.

    Attributes
    ----------
    priors_from_result : callable
        Turns an earlier fit or posterior into priors by parameter. That needs the samplers, which
        need models. It takes the result, and the new model's family, clock and fixed values.
    """

    priors_from_result: Callable[..., dict[str, Any]]


HOOKS = Hooks()
