"""Evaluates quantities, with derivatives, in a family or in one of its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import ACCELERATION
from lifetest.kernels.derivatives import derivatives
from lifetest.kernels.graph import Graph, as_double, scalars
from lifetest.kernels.kernel import compiled
from lifetest.models.limits import Limit
from lifetest.models.moments import NODES
from lifetest.models.quantities import BaseQuantity, Inputs, Parameter


@dataclass(frozen=True, eq=False)
class Region:
    """Where a fit can lie: inside a family, or in one of its limits."""

    parent: Any
    stressed: bool
    limit: Limit | None = None

    @property
    def family(self) -> Any:
        """The family whose parameters describe a point here."""
        return self.limit.family if self.limit else self.parent

    @property
    def names(self) -> tuple[str, ...]:
        """The model's own parameters."""
        return self.parent.parameters + (ACCELERATION,) * self.stressed

    def __reduce__(self) -> tuple[Any, ...]:
        # A limit holds functions, so it is pickled as its name.
        return _region, (self.parent, self.stressed, self.limit and self.limit.route)

    def linked(self, quantity: BaseQuantity, log_params: np.ndarray, order: int = 0) -> np.ndarray:
        """The quantity on its link's scale, with derivatives by the log parameters here."""
        if isinstance(quantity, Parameter) and self.limit is None:
            width, column = len(self.names), self.names.index(quantity.name)
            jet = np.zeros((len(log_params), sum(width**k for k in range(order + 1))))
            jet[:, 0] = log_params[:, column]
            jet[:, 1 + column : 2 + column] = 1
            return jet
        route = self.limit and self.limit.route
        key = quantity._key(self.names), self.parent.key, route, self.stressed, order
        kernel = compiled(key, lambda: self._graph(quantity, order))
        return kernel(log_params, np.array([[quantity._constant]]), NODES)

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        """The quantity at log parameters of any shape (..., parameters)."""
        flat = log_params.reshape(-1, log_params.shape[-1])
        if isinstance(quantity, Parameter) and self.limit is None:
            linked = flat[:, self.names.index(quantity.name)]
        else:
            linked = self.linked(quantity, flat)[:, 0]
        return quantity._link.restore(linked).reshape(log_params.shape[:-1])

    def _graph(self, quantity: BaseQuantity, order: int) -> Graph:
        count = len(self.family.parameters)
        logs, (constant, *nodes) = scalars(count + self.stressed), scalars(3)
        own = logs[:count]
        if self.limit:
            values = self.limit.log_values(*own)
            own = [as_double(values[name]) for name in self.parent.parameters]
        named = dict(zip(self.names, map(pt.exp, own + logs[count:]), strict=True))
        inputs = Inputs(self.family, [*map(pt.exp, logs[:count])], named, constant, nodes)
        return Graph(derivatives(quantity._linked(inputs), logs, order), logs, [constant], nodes)


def _region(parent: Any, stressed: bool, route: str | None) -> Region:
    return Region(parent, stressed, next((x for x in parent.limits if x.route == route), None))
