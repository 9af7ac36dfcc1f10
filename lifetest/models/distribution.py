"""Makes every family a PyMC distribution, from its three log-space expressions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import DistributionMeta
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from lifetest.kernels.graph import Tensor, as_double
from lifetest.likelihoods.logspace import at_least, at_most, log_complement


class FamilyType(DistributionMeta):
    """Gives a class that lists its ``parameters`` the methods that PyMC registers."""

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> Any:
        if "parameters" in namespace:
            namespace.setdefault("key", name)
            namespace |= _pymc_methods(name, namespace, lambda: family)
        family = super().__new__(cls, name, bases, namespace)
        return family

    def __repr__(cls) -> str:
        return cls.__name__


def _pymc_methods(name: str, namespace: dict[str, Any], family: Callable[[], Any]) -> dict:
    names, may_be_zero = namespace["parameters"], namespace.get("may_be_zero", ())
    rule = ", ".join(f"{n} {'>=' if n in may_be_zero else '>'} 0" for n in names)

    def valid(params: tuple[Tensor, ...]) -> list[Tensor]:
        return [p >= 0 if n in may_be_zero else p > 0 for n, p in zip(names, params, strict=True)]

    def on_support(
        method: str, value: Tensor, params: tuple[Tensor, ...], low: float, high: float
    ) -> Tensor:
        # The masked input keeps gradients finite where the value is outside the support.
        outside = (value <= 0) | pt.isinf(value)
        inside = getattr(family(), method)(pt.switch(outside, 1.0, as_double(value)), *params)
        result = pt.switch(outside, pt.switch(value <= 0, low, high), inside)
        return check_parameters(result, *valid(params), msg=rule)

    def logp(value: Tensor, *params: Tensor) -> Tensor:
        return on_support("log_density", value, params, -np.inf, -np.inf)

    def logccdf(value: Tensor, *params: Tensor) -> Tensor:
        return on_support("log_survival", value, params, 0.0, -np.inf)

    def logcdf(value: Tensor, *params: Tensor) -> Tensor:
        return log_complement(on_support("log_cumulative_hazard", value, params, -np.inf, np.inf))

    def icdf(value: Tensor, *params: Tensor) -> Tensor:
        hazard = -pt.log1p(-at_most(at_least(as_double(value), 1e-320), 1 - 2.0**-53))
        time = pt.exp(family().log_time_at(pt.log(hazard), *params))
        time = pt.switch(value <= 0, 0.0, pt.switch(value >= 1, np.inf, time))
        return check_icdf_parameters(check_icdf_value(time, value), *valid(params), msg=rule)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        median = pt.exp(family().log_time_at(as_double(np.log(np.log(2))), *params))
        return median if rv_size_is_none(size) else pt.full(size, median)

    class LifeRV(pm.SymbolicRandomVariable):
        extended_signature = f"[rng],[size],{','.join(['()'] * len(names))}->[rng],()"

        @classmethod
        def rv_op(cls, *params: Any, rng: Any = None, size: Any = None) -> Tensor:
            # Fresh names for repeated inputs: the inner graph needs distinct ones.
            given = [as_double(param) for param in params]
            inner = [param.type() for param in given]
            rng, size = normalize_rng_param(rng), normalize_size_param(size)
            if rv_size_is_none(size):
                size = implicit_size_from_params(*given, ndims_params=cls.ndims_params)
            next_rng, hazard = pt.random.exponential(size=size, rng=rng, return_next_rng=True)
            draws = pt.exp(family().log_time_at(pt.log(hazard), *inner))
            return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *given)

    LifeRV.name, LifeRV._print_name = name, (name, f"\\operatorname{{{name}}}")
    # Where pickle will look for the class.
    LifeRV.__module__ = namespace["__module__"]
    LifeRV.__qualname__ = namespace["__qualname__"] + ".rv_type"
    methods = logp, logccdf, logcdf, icdf, support_point
    return {"rv_type": LifeRV, "rv_op": LifeRV.rv_op} | {f.__name__: f for f in methods}
