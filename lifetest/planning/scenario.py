"""The law that a future test is planned for: parameter values, or posterior draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from lifetest.data.clocks import ACCELERATION, Stress, check_stress, split
from lifetest.errors import InputError, NoEstimateError
from lifetest.estimators.fit import Fit
from lifetest.kernels.derivatives import derivatives
from lifetest.kernels.graph import Graph, scalars
from lifetest.kernels.kernel import compiled
from lifetest.models.curves import exp_of
from lifetest.models.family import Family, check_family
from lifetest.models.model import parameter_names
from lifetest.models.simulation import LifeClock, log_values
from lifetest.samplers.datatree import log_draws
from lifetest.samplers.record import model_of

# A posterior is represented by this many evenly spaced draws.
DRAWS = 100


@dataclass(frozen=True, eq=False)
class Scenario:
    """``logs`` has a row for each draw; ``free`` lists the columns that the test will estimate."""

    family: type[Family]
    logs: np.ndarray
    free: list[int]
    stress: Stress | None

    @classmethod
    def of(cls, family: type[Family], params: Any, stress: Stress | None) -> "Scenario":
        check_stress(stress, None)
        names = parameter_names(check_family(family), stress)
        if not isinstance(params, Fit | xr.DataTree):
            return cls(family, log_values(family, params, stress), list(range(len(names))), stress)
        model = params.model if isinstance(params, Fit) else model_of(params)
        if model.family is not family:
            raise InputError(f"family is {family}, but params comes from a {model.family} model.")
        if stress and not model.stress:
            raise InputError("params comes from a model without stress, so it lacks mu.")
        if isinstance(params, Fit):
            if params.status != "interior":
                raise NoEstimateError(
                    f"{params.message} Plan from that limit, or from a posterior."
                )
            logs = params._winner.log_params
        else:
            logs = log_draws(params, model).reshape(-1, len(model._batch.structure.names))
            logs = logs[np.linspace(0, len(logs) - 1, min(DRAWS, len(logs))).astype(int)]
        free = [k for k, name in enumerate(names) if name not in model.fixed]
        return cls(family, logs[:, : len(names)], free, stress)

    @property
    def names(self) -> list[str]:
        return [(*self.family.parameters, ACCELERATION)[k] for k in self.free]

    @cached_property
    def tail_index(self) -> float:
        """Below this order, a life's moments exist under every draw."""
        bound = self.family.moment_bound or (lambda *params: np.inf)
        return float(np.min(bound(*exp_of(self.logs.T[: len(self.family.parameters)]))))

    def clock(self, repeats: int = 1) -> LifeClock:
        return LifeClock(self.family, np.repeat(self.logs, repeats, axis=0), self.stress)

    def scores(
        self, logs: np.ndarray, time: np.ndarray, groups: np.ndarray | None = None
    ) -> np.ndarray:
        """The gradient of the log hazard by the free log parameters; (tests, rows, free).

        A test's expected information is the expected sum of its outer product over the failures.
        """
        stressed, count = self.stress is not None, len(self.family.parameters)

        def graph() -> Graph:
            inputs, (base, excess) = scalars(count + stressed), scalars(2)
            log_mu = inputs[-1] if stressed else 0.0
            own = [pt.exp(value) for value in inputs[:count]]
            log_hazard = self.family.log_hazard(base + pt.exp(log_mu) * excess, *own)
            log_hazard += pt.switch(excess > 0, log_mu, 0.0)
            return Graph(derivatives(log_hazard, inputs, 1)[1:], [*inputs, base, excess])

        kernel = compiled(("scores", self.family.key, stressed), graph)
        stages = split(self.stress, time, groups) if self.stress else (time, 0.0)
        return np.stack(kernel.broadcast(*logs.T[:, :, None], *stages), axis=-1)[..., self.free]
