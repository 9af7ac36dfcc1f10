"""Annotations that say which numba type an array has. Each is contiguous, in C's order."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core.typing import Signature

Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Matrices = Annotated[np.ndarray, types.float64[:, :, ::1]]
Indices = Annotated[np.ndarray, types.int64[::1]]
IndexMatrix = Annotated[np.ndarray, types.int64[:, ::1]]
Flags = Annotated[np.ndarray, types.boolean[::1]]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.void}


def numba_type(annotation: Any) -> types.Type:
    """Return the type of an array above, a number, a random generator, or any tuple of them."""
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([*map(numba_type, get_args(annotation))])
    if annotation is np.random.Generator:
        return numba.typeof(np.random.default_rng(0))
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    return types.BaseTuple.from_types(member_types(annotation), annotation)


def signature_of(function: Callable[..., object]) -> Signature:
    """Return the numba types of a function's arguments and result, from its annotations."""
    result = numba_type(get_type_hints(function)["return"])
    return result(*member_types(function))


def member_types(annotated: Any) -> list[types.Type]:
    """Return the numba type of each field of a named tuple, or of each argument of a function."""
    annotations = get_type_hints(annotated, include_extras=True)
    return [numba_type(annotation) for name, annotation in annotations.items() if name != "return"]
