"""Evaluates quantities, with derivatives, in a family or in one of its limits."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import Clock, Factor
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, as_double, derivatives, scalars
from lifetest.models.declarations import Limit
from lifetest.models.family import Family
from lifetest.models.moments import NODES
from lifetest.models.quantities import BaseQuantity, Inputs, Parameter


@dataclass(frozen=True, eq=False)
class Region:
    """Where a fit can lie: inside a family, or in one of its limits."""

    parent: type[Family]
    form: type[Clock]
    limit: Limit | None = None

    @property
    def family(self) -> type[Family]:
        """The family whose parameters describe a point here."""
        return self.limit.family if self.limit else self.parent

    @property
    def names(self) -> tuple[str, ...]:
        """The model's own parameters."""
        return self.parent.parameters + self.form.names()

    def support(self, quantity: BaseQuantity) -> tuple[float, float]:
        """The lowest and highest value that a quantity can take."""
        timing = self.timing(quantity)
        return timing.floor if timing else quantity.link.lowest, quantity.link.highest

    def timing(self, quantity: BaseQuantity) -> Factor | None:
        """The clock's parameter that a quantity is, if it is one."""
        return next((own for own in self.form.parameters if quantity == Parameter(own.name)), None)

    def __reduce__(self) -> tuple[object, ...]:
        # A limit holds functions, so it is pickled as its name.
        return _region, (self.parent, self.form, self.limit and self.limit.route)

    def linked(self, quantity: BaseQuantity, log_params: np.ndarray, order: int = 0) -> np.ndarray:
        """The quantity on its link's scale, with derivatives by the log parameters here."""
        if isinstance(quantity, Parameter) and self.limit is None:
            width, column = len(self.names), self.names.index(quantity.name)
            jet = np.zeros((len(log_params), sum(width**k for k in range(order + 1))))
            jet[:, 0] = log_params[:, column]
            jet[:, 1 + column : 2 + column] = 1
            return jet
        route = self.limit and self.limit.route
        key = quantity.key(self.names), self.parent.key, route, self.form, order
        kernel = compiled(key, lambda: self._graph(quantity, order))
        return kernel(log_params, np.array([[quantity.constant]]), NODES)

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        """The quantity at log parameters of any shape (..., parameters)."""
        flat = log_params.reshape(-1, log_params.shape[-1])
        if isinstance(quantity, Parameter) and self.limit is None:
            linked = flat[:, self.names.index(quantity.name)]
        else:
            linked = self.linked(quantity, flat)[:, 0]
        return quantity.link.restore(linked).reshape(log_params.shape[:-1])

    def _graph(self, quantity: BaseQuantity, order: int) -> Graph:
        count = len(self.family.parameters)
        logs, (constant, *nodes) = scalars(count + len(self.form.parameters)), scalars(3)
        own = logs[:count]
        if self.limit:
            values = self.limit.log_values(*own)
            own = [as_double(values[name]) for name in self.parent.parameters]
        named = dict(zip(self.names, map(pt.exp, own + logs[count:]), strict=True))
        inputs = Inputs(self.family, [*map(pt.exp, logs[:count])], named, constant, nodes)
        return Graph(derivatives(quantity.linked(inputs), logs, order), logs, [constant], nodes)


def _region(parent: type[Family], form: type[Clock], route: str | None) -> Region:
    return Region(parent, form, next((x for x in parent.edges.limits if x.route == route), None))
