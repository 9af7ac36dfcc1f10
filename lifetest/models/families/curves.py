"""A family's expressions, evaluated on plain arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, in_doubles, scalars
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.formulas import Formulas
from lifetest.support import checks


def in_logs(
    family: Formulas,
    method: str,
    log_x: ArrayLike,
    log_params: Sequence[ArrayLike] | np.ndarray,
) -> np.ndarray:
    """Evaluate a family's named formula, such as "log_survival", with a compiled kernel.

    ``log_x`` is a log time or, for "log_time_at", a log cumulative hazard. It broadcasts with the
    arrays in ``log_params``, which has one for each parameter.
    """

    def graph() -> Graph:
        x, *log_inputs = scalars(1 + len(family.parameters))
        first_argument = x if method == "log_time_at" else pt.exp(x)
        return Graph(
            [getattr(family, method)(first_argument, *family.values(log_inputs))], [x, *log_inputs]
        )

    kernel = compiled(("curve", family.key, method), graph)
    return kernel.broadcast(log_x, *log_params[: len(family.parameters)])[0]


def evaluate(
    family: Formulas,
    curve: str,
    points: ArrayLike,
    log_params: Sequence[ArrayLike] | np.ndarray,
) -> np.ndarray:
    """Return the density, survival, hazard or quantile at a user's points, after checking them."""
    name = "p" if curve == "quantile" else "t"
    flat = checks.numbers(np.ravel(points), name)
    checks.refuse_first(np.isnan(flat), flat, name, "give a number.")
    x = flat.reshape(np.shape(points))
    if curve == "quantile":
        checks.refuse_first((flat < 0) | (flat > 1), flat, name, "give a share from 0 to 1.")
        log_cum_hazard = log_of(-np.log1p(-np.where((x > 0) & (x < 1), x, 0.5)))
        time = exp_of(in_logs(family, "log_time_at", log_cum_hazard, log_params))
        return np.where(x == 0, 0.0, np.where(x == 1, np.inf, time))[()]
    log_time = log_of(np.minimum(x, np.finfo(float).max))
    values = exp_of(in_logs(family, "log_" + curve, log_time, log_params))
    if curve != "hazard":
        # Where H overflows, the formulas can meet inf - inf.
        all_failed = in_logs(family, "log_cumulative_hazard", log_time, log_params) > 700
        values = np.where(all_failed | (x == np.inf), 0.0, values)
    return np.where(x < 0, float(curve == "survival"), values)[()]


def on_tensors(family: Formulas, curve: str, x: Tensor, *params: Tensor) -> Tensor:
    """Return the density, survival, hazard or quantile at ``x`` as a PyTensor graph."""
    with in_doubles():
        if curve == "quantile":
            inside = (x > 0) & (x < 1)
            log_cum_hazard = pt.log(-pt.log1p(-pt.switch(inside, x, 0.5)))
            at_ends = pt.switch(pt.eq(x, 0), 0.0, pt.switch(pt.eq(x, 1), np.inf, np.nan))
            return pt.switch(inside, pt.exp(family.log_time_at(log_cum_hazard, *params)), at_ends)
        values = pt.exp(getattr(family, f"log_{curve}")(pt.switch(x < 0, 1.0, x), *params))
        return pt.switch(x < 0, float(curve == "survival"), values)


def on_data_arrays(
    curve: str, arguments: Sequence[Any], function: Callable[..., np.ndarray]
) -> Any:
    """Evaluate a curve on points and parameters that include DataArrays, aligned by dimension.

    A plain list of points becomes a dimension, "time" or "p".
    """
    import xarray as xr

    points, *params = arguments
    if np.ndim(points) == 1 and not hasattr(points, "dims"):
        dimension = "p" if curve == "quantile" else "time"
        points = xr.DataArray(np.asarray(points), {dimension: points})
    if any(np.ndim(array) and not hasattr(array, "dims") for array in (points, *params)):
        raise InputError("Beside a DataArray, give each parameter as a number or a DataArray.")
    # The points go last, so that their dimension does too.
    values = xr.apply_ufunc(
        lambda *arrays: function(arrays[-1], *arrays[:-1]), *params, points, keep_attrs=False
    )
    return values.rename(curve)
