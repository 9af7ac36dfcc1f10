"""Evaluates quantities, with derivatives, in a family or in one of its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import NO_STRESS, Clock, Factor
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, as_double, derivatives, scalars
from lifetest.kernels.kernel import Kernel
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
        timing, wrapped = self.timing(quantity), self.parent.extras
        cap = next((own.cap for own in wrapped if quantity == Parameter(own.name)), math.inf)
        return timing.floor if timing else quantity.link.lowest, min(cap, quantity.link.highest)

    def timing(self, quantity: BaseQuantity) -> Factor | None:
        """The clock's parameter that a quantity is, if it is one with a floor."""
        floored = (own for own in self.form.parameters if own.floor)
        return next((own for own in floored if quantity == Parameter(own.name)), None)

    def parameter(self, name: str) -> Parameter:
        """One of the model's parameters, as a quantity."""
        return Parameter(
            name, next((p.spread for p in self.form.parameters if p.name == name), None)
        )

    def __reduce__(self) -> tuple[object, ...]:
        # A limit holds functions, so it is pickled as its name.
        return _region, (type(self), self.parent, self.form, self.limit and self.limit.route)

    def linked(self, quantity: BaseQuantity, log_params: np.ndarray, order: int = 0) -> np.ndarray:
        """The quantity on its link's scale, with derivatives by the log parameters here."""
        if isinstance(quantity, Parameter) and self.limit is None:
            width, column = len(self.names), self.names.index(quantity.name)
            jet = np.zeros((len(log_params), sum(width**k for k in range(order + 1))))
            jet[:, 0] = log_params[:, column]
            jet[:, 1 + column : 2 + column] = 1
            return jet
        NO_STRESS.at(dict(quantity.at or ()))
        kernel = self._kernel(quantity, self.form.parameters, order, False)
        return kernel(log_params, np.array([[quantity.constant]]), NODES)

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        """The quantity at log parameters of any shape (..., parameters)."""
        flat = log_params.reshape(-1, log_params.shape[-1])
        if isinstance(quantity, Parameter) and self.limit is None:
            linked = flat[:, self.names.index(quantity.name)]
        else:
            linked = self.linked(quantity, flat)[:, 0]
        return quantity.link.restore(linked).reshape(log_params.shape[:-1])

    def _kernel(
        self, quantity: BaseQuantity, timing: Sequence[Factor], order: int, stretched: bool
    ) -> Kernel:
        """Of the logs here, then ``timing``, and if ``stretched`` the log of a factor on life."""
        names, count = (
            self.parent.parameters + tuple(p.name for p in timing),
            len(self.family.parameters),
        )

        def graph() -> Graph:
            logs, (constant, *nodes) = scalars(count + len(timing) + stretched), scalars(3)
            own, stretch = logs[:count], logs[-1] if stretched else as_double(0)
            if self.limit:
                values = self.limit.log_values(*own)
                own = [as_double(values[name]) for name in self.parent.parameters]
            params = [*map(pt.exp, own)]
            if quantity.at:
                powers = self.parent.time_powers(*params)
                params = [
                    pt.exp(x + powers.get(n, 0) * stretch) for n, x in zip(names, own, strict=False)
                ]
            for parameter, x in zip(timing, logs[count:], strict=False):
                params.append(pt.exp(x) if parameter.spread is None else x / parameter.spread)
            named = dict(zip(names, params, strict=True))
            inputs = Inputs(
                self.family, [*map(pt.exp, logs[:count])], named, constant, nodes, stretch
            )
            return Graph(derivatives(quantity.linked(inputs), logs, order), logs, [constant], nodes)

        route, spreads = self.limit and self.limit.route, tuple((p.name, p.spread) for p in timing)
        key = quantity.key(names), bool(quantity.at), self.parent.key, route, spreads
        return compiled((*key, stretched, order), graph)


def _region(
    kind: type[Region], parent: type[Family], form: type[Clock], route: str | None
) -> Region:
    return kind(parent, form, next((x for x in parent.edges.limits if x.route == route), None))
