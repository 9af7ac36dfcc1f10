"""Evaluates quantities, with derivatives, in a family or in one of its limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, as_double, derivatives, scalars
from lifetest.kernels.kernel import Kernel
from lifetest.likelihoods.clocks import NO_STRESS, Clock, ClockParameter
from lifetest.models.families.declarations import Limit
from lifetest.models.families.family import Family
from lifetest.models.families.integration import integrate, nodes
from lifetest.models.objective.structure import ranges_of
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
        if isinstance(quantity, Parameter):
            return quantity.range.lower, quantity.range.upper
        return quantity.link.lowest, quantity.link.highest

    def has_floor(self, quantity: BaseQuantity) -> bool:
        """Whether a quantity is a clock's parameter that can end at its floor."""
        floored = (own.name for own in self.form.parameters if own.has_floor)
        return isinstance(quantity, Parameter) and quantity.name in floored

    def parameter(self, name: str) -> Parameter:
        """One of the model's parameters, as a quantity."""
        return Parameter(name, ranges_of(self.parent, self.form)[name])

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
        return self._evaluate(kernel, quantity, log_params)

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        """The quantity at log parameters of any shape (..., parameters)."""
        flat = log_params.reshape(-1, log_params.shape[-1])
        if isinstance(quantity, Parameter) and self.limit is None:
            linked = flat[:, self.names.index(quantity.name)]
        else:
            linked = self.linked(quantity, flat)[:, 0]
        return quantity.link.restore(linked).reshape(log_params.shape[:-1])

    def _evaluate(self, kernel: Kernel, quantity: BaseQuantity, points: np.ndarray) -> np.ndarray:
        constants = np.array([[quantity.constant]])
        if quantity.is_integral(self.family):
            return integrate(kernel, points, constants, quantity.name)
        return kernel(points, constants, nodes())

    def _kernel(
        self, quantity: BaseQuantity, timing: Sequence[ClockParameter], order: int, stretched: bool
    ) -> Kernel:
        """Of the logs here, then ``timing``, and if ``stretched`` the log of a factor on life.

        The family's logs and that factor come again for conditions that it is compared with.
        """
        names, count = (
            self.parent.parameters + tuple(p.name for p in timing),
            len(self.family.parameters),
        )

        def graph() -> Graph:
            logs = scalars(count + len(timing) + stretched)
            constant, *node = scalars(3)
            other = scalars(count + 1) if quantity.than else []
            own, stretch = logs[:count], logs[-1] if stretched else as_double(0)
            if self.limit:
                values = self.limit.log_values(*own)
                own = [as_double(values[name]) for name in self.parent.parameters]
            if quantity.at:
                powers = self.parent.time_powers(*self.parent.values(own))
                own = [
                    self.parent.range_of(name).rescale(kept, powers.get(name, 0) * stretch)
                    for name, kept in zip(names, own, strict=False)
                ]
            params = self.parent.values(own)
            params += [p.range.value(kept) for p, kept in zip(timing, logs[count:], strict=False)]
            named = dict(zip(names, params, strict=True))
            inputs = Inputs(
                self.family,
                self.family.values(logs[:count]),
                named,
                constant,
                node,
                stretch,
                (self.family.values(other[:-1]), other[-1]) if other else None,
            )
            logs = [*logs, *other]
            return Graph(derivatives(quantity.linked(inputs), logs, order), logs, [constant], node)

        route, spreads = (
            self.limit and self.limit.route,
            tuple((p.name, p.range.spread) for p in timing),
        )
        key = quantity.key(names), bool(quantity.at), self.parent.key, route, spreads
        return compiled((*key, stretched, order), graph)


def _region(
    kind: type[Region], parent: type[Family], form: type[Clock], route: str | None
) -> Region:
    return kind(parent, form, next((x for x in parent.edges.limits if x.route == route), None))
