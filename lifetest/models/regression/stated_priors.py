"""A regression's parameter under a prior that is stated on that parameter alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifetest.kernels.arrays import exp_of
from lifetest.kernels.building import compiled
from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Graph, Tensor, derivatives, scalars
from lifetest.kernels.kernel import Kernel
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import constrain, log, unconstrain
from lifetest.models.priors.density import stated_density
from lifetest.models.priors.distributions import PriorNumbers
from lifetest.models.priors.resolving import ResolvedPrior

# The numbers of the prior, then the spread of the column, and the origin and unit of the law.
CONSTANT_COUNT = len(PriorNumbers._fields) + 3


@dataclass(frozen=True, eq=False)
class StatedCoefficient:
    """Maps between a coordinate, the variable that the prior is stated on, and the log parameter.

    The stated variable is the coefficient's log under a positive law; under a real one, its
    distance from the law's ``origin`` in the law's ``unit``.
    """

    prior: ResolvedPrior

    @cached_property
    def constants(self) -> np.ndarray:
        numbers = self.prior.numbers
        return np.array([[*numbers, self.prior.block.range.spread, numbers.origin, numbers.unit]])

    @property
    def is_real(self) -> bool:
        return self.prior.form.real

    def value(self, stated: Tensor, constants: Sequence[Tensor]) -> Tensor:
        """The coefficient as the user has it."""
        *_, origin, unit = constants
        return origin + unit * stated if self.is_real else pt.exp(stated)

    def state(self, value: Tensor, constants: Sequence[Tensor]) -> Tensor:
        *_, origin, unit = constants
        return (value - origin) / unit if self.is_real else log(value)

    def place(self, coordinate: Tensor, constants: Sequence[Tensor]) -> Tensor:
        """The stated variable."""
        numbers, spread = PriorNumbers(*constants[:-3]), constants[-3]
        raw = (
            self.state(coordinate / spread, constants)
            if self.is_real
            else coordinate - pt.log(spread)
        )
        return constrain(raw, numbers.lower, numbers.upper) if self.prior.form.bounded else raw

    def unplace(self, stated: Tensor, constants: Sequence[Tensor]) -> Tensor:
        numbers, spread = PriorNumbers(*constants[:-3]), constants[-3]
        raw = (
            unconstrain(stated, numbers.lower, numbers.upper) if self.prior.form.bounded else stated
        )
        return spread * self.value(raw, constants) if self.is_real else raw + pt.log(spread)

    def density(self, stated: Tensor, constants: Sequence[Tensor]) -> Tensor:
        """Of the stated variable, up to a constant."""
        return stated_density(self.prior.form, PriorNumbers(*constants[:-3]), stated)

    def at_coordinate(
        self, coordinate: Tensor, constants: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Return the stated variable, and the log prior density of the coordinate."""
        stated = self.place(coordinate, constants)
        return stated, self.density(stated, constants) + pt.log(partials(stated, [coordinate])[0])

    def kernel(self) -> Kernel:
        """A coordinate to the jets of the log parameter and of the coordinate's log prior."""

        is_linear = self.prior.block.range.is_real

        def outputs(u: Tensor, constants: Sequence[Tensor]) -> list[Tensor]:
            stated, prior = self.at_coordinate(u, constants)
            kept = constants[-3] * self.value(stated, constants) if is_linear else stated
            return [*derivatives(kept, [u], 2), *derivatives(prior, [u], 2)]

        return self._compiled("map", outputs)

    def from_log_param(self, kept: np.ndarray) -> np.ndarray:
        """Columns of the stated variable, its log density and the coordinate."""

        is_linear = self.prior.block.range.is_real

        def outputs(kept: Tensor, constants: Sequence[Tensor]) -> list[Tensor]:
            stated = self.state(kept / constants[-3], constants) if is_linear else kept
            return [stated, self.density(stated, constants), self.unplace(stated, constants)]

        return self._compiled("state", outputs)(kept[:, None], self.constants)

    def to_log_param(self, stated: np.ndarray) -> np.ndarray:
        """Return the log parameter, from the stated variable."""
        if not self.prior.block.range.is_real:
            return stated
        *_, spread, origin, unit = self.constants[0]
        return spread * (origin + unit * stated if self.is_real else exp_of(stated))

    def _compiled(self, name: str, outputs: Callable[..., list[Tensor]]) -> Kernel:
        def graph() -> Graph:
            [variable], constants = scalars(1), scalars(self.constants.shape[1])
            return Graph(outputs(variable, constants), [variable], constants)

        return compiled(
            ("coefficient", name, self.prior.form, self.prior.block.range.is_real), graph
        )
