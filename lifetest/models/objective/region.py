"""Evaluates quantities, with derivatives, in a family or in one of its limits."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, as_double, derivatives, scalars
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import NO_STRESS, ClockParameter, Form
from lifetest.likelihoods.predictors import (
    LIFE,
    Predictor,
    PredictorValues,
    Target,
    moved_parameters,
    parts_of,
)
from lifetest.models.families.declarations import Limit
from lifetest.models.families.family import Family
from lifetest.models.families.integration import integrate, nodes
from lifetest.models.families.summed import SummedHazards
from lifetest.models.objective.structure import ranges_of
from lifetest.models.quantities import BaseQuantity, Inputs, Parameter, Stretched


@dataclass(frozen=True, eq=False)
class Region:
    """Where a fit can lie: inside a family, or in one of its limits."""

    parent: type[Family]
    form: Form
    limit: Limit | None = None

    @property
    def family(self) -> type[Family]:
        """The family whose parameters describe a point here."""
        return self.limit.family if self.limit else self.parent

    @property
    def names(self) -> tuple[str, ...]:
        """The model's own parameters."""
        return self.form.aliased(self.parent.parameters) + self.form.names

    def column_of(self, name: str) -> int:
        """Return a parameter's place here. One that is by group stands for the group of use."""
        names = self.form.aliased(self.family.parameters) + self.form.names
        return names.index(self.form.aliased([name])[0])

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

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        """Those of a regression."""
        return ()

    def __getstate__(self) -> dict[str, object]:
        # A limit holds functions, so it is pickled as its name.
        state = {one.name: getattr(self, one.name) for one in fields(self)}
        return state | {"limit": self.limit and self.limit.route}

    def __setstate__(self, state: dict[str, Any]) -> None:
        limits = state["parent"].edges.limits
        vars(self).update(
            state, limit=next((one for one in limits if one.route == state["limit"]), None)
        )

    def linked(self, quantity: BaseQuantity, log_params: np.ndarray, order: int = 0) -> np.ndarray:
        """The quantity on its link's scale, with derivatives by the log parameters here."""
        if isinstance(quantity, Parameter) and self.limit is None:
            return jet_of_column(
                log_params[:, : len(self.names)], self.column_of(quantity.name), order
            )
        NO_STRESS.at(dict(quantity.at or ()))
        return self.evaluate(quantity, log_params, order, self.form.parameters)

    def values(self, quantity: BaseQuantity, log_params: np.ndarray) -> np.ndarray:
        """The quantity at log parameters of any shape (..., parameters)."""
        flat = log_params.reshape(-1, log_params.shape[-1])
        if isinstance(quantity, Parameter) and self.limit is None:
            linked = flat[:, self.column_of(quantity.name)]
        else:
            linked = self.linked(quantity, flat)[:, 0]
        return quantity.link.restore(linked).reshape(log_params.shape[:-1])

    def evaluate(
        self, quantity: BaseQuantity, inputs: np.ndarray, order: int, seen: Sequence[ClockParameter]
    ) -> np.ndarray:
        """Return a quantity's jets by its inputs.

        Those are the family's log parameters here, the ``seen`` ones of the clock, and the values
        of the `predictors`. These come again for conditions that the quantity compares with.
        """
        names = self.form.readable(self.parent.parameters, seen)
        spreads = tuple((parameter.name, parameter.range.spread) for parameter in seen)
        region = (
            self.parent.key,
            self.limit and self.limit.route,
            self.predictors,
            self.form.aliases,
        )
        key = quantity.key(names), bool(quantity.at), *region, spreads, order
        kernel = compiled(key, lambda: self._graph(quantity, order, seen))
        constants = np.array([[quantity.constant]])
        leaves_family = any(one.cause or one.target is Target.HAZARD for one in self.predictors)
        if quantity.is_integral(self.family) or (quantity.is_moment and leaves_family):
            return integrate(kernel, inputs, constants, quantity.name)
        return kernel(inputs, constants, nodes())

    def _graph(self, quantity: BaseQuantity, order: int, seen: Sequence[ClockParameter]) -> Graph:
        log_params = scalars(len(self.family.parameters))
        of_clock = scalars(len(seen))
        here = {predictor: pt.dscalar() for predictor in self.predictors}
        there = {predictor: pt.dscalar() for predictor in self.predictors if quantity.than}
        constant, *node = scalars(3)
        named = self._named_values(log_params, here, is_rescaled=bool(quantity.at))
        for parameter, kept in zip(seen, of_clock, strict=True):
            named[parameter.name] = parameter.range.value(kept)
        inputs = Inputs(
            self._distribution(log_params, here),
            named,
            constant,
            node,
            self._distribution(log_params, there) if there else None,
        )
        variables = [*log_params, *of_clock, *here.values(), *there.values()]
        return Graph(
            derivatives(quantity.linked(inputs), variables, order), variables, [constant], node
        )

    def _distribution(self, log_params: Sequence[Tensor], values: PredictorValues) -> Stretched:
        """Return the distribution of life where the predictors have some values."""
        others = {predictor: value for predictor, value in values.items() if predictor != LIFE}
        log_life = values.get(LIFE, as_double(0))
        parts = parts_of(self.family, log_params, others)
        if len(parts) == 1 and parts[0].log_hazard_ratio is None:
            return Stretched(self.family, self.family.values(parts[0].log_params), log_life)
        return Stretched(SummedHazards(self.family, parts), [], log_life)

    def _named_values(
        self, log_params: Sequence[Tensor], values: PredictorValues, is_rescaled: bool
    ) -> dict[str, Tensor]:
        """Return the model's parameters by name, if asked in the unit of time that life gives."""
        parent = self.parent
        logs = moved_parameters(self.family, log_params, values)
        if self.limit:
            by_name = self.limit.log_values(*logs)
            logs = [as_double(by_name[name]) for name in parent.parameters]
        if is_rescaled and LIFE in values:
            powers = parent.time_powers(*parent.values(logs))
            logs = [
                parent.range_of(name).rescale(kept, powers.get(name, 0) * values[LIFE])
                for name, kept in zip(parent.parameters, logs, strict=True)
            ]
        named = dict(zip(parent.parameters, parent.values(logs), strict=True))
        if not self.limit:
            at_use = dict(zip(parent.parameters, parent.values(log_params), strict=True))
            named |= {alias: at_use[name] for name, alias in self.form.aliases}
        return named


def jet_of_column(log_params: np.ndarray, column: int, order: int) -> np.ndarray:
    """Return the jets of one of the log parameters, by all of them."""
    width = log_params.shape[1]
    jet = np.zeros((len(log_params), sum(width**k for k in range(order + 1))))
    jet[:, 0] = log_params[:, column]
    jet[:, 1 + column : 2 + column] = 1
    return jet
