"""A log-likelihood or log posterior in working coordinates, for a batch of tests."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from lifetest.data.rows import CensoringTypes
from lifetest.kernels.building import compiled
from lifetest.kernels.chain_rule import Chained, chain
from lifetest.kernels.graph import Graph, Tensor, derivatives, scalars
from lifetest.kernels.kernel import Kernel
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.loglik import loglik_kernel
from lifetest.models.objective.coordinates import Coordinates
from lifetest.models.objective.structure import Structure
from lifetest.models.priors.curve_points import POINTS

# For central differences in working coordinates, which are of order 1.
_STEP = 1e-5


class Surface(ABC):
    """Points are arrays (members, size); ``index`` says which test each member belongs to.

    A *jet* is one row holding a value, its gradient and its flattened Hessian.
    """

    def __init__(
        self, structure: Structure, constants: np.ndarray, rows: np.ndarray, kinds: CensoringTypes
    ) -> None:
        self.structure, self.constants, self.rows, self.kinds = structure, constants, rows, kinds
        self.size, self.width = len(structure.free), len(structure.names)

    @abstractmethod
    def map_kernel(self, order: int) -> Kernel:
        """Point to log parameters, then the jets of the prior's term and of each log parameter."""

    @abstractmethod
    def loglik_kernel(self, order: int) -> Kernel:
        """Log parameters to the jet of the log-likelihood of the `rows`."""

    @abstractmethod
    def prior_kernel(self, order: int) -> Kernel:
        """Log parameters to their log prior's jet, then its term linear in the conjugate."""

    @abstractmethod
    def with_rows(self, rows: np.ndarray, kinds: CensoringTypes) -> "Surface":
        """Return the same coordinates, over other rows."""

    @abstractmethod
    def start(self, guesses: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return points from rows of guesses, whose columns are the structure's ``guess_names``."""

    @abstractmethod
    def locate(self, log_params: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return points from log parameters, under priors."""

    @abstractmethod
    def state(self, log_params: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variables that priors are stated on, and their unnormalised log densities."""

    @abstractmethod
    def unstate(self, stated: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return log parameters from the variables that their priors are stated on."""

    def map(self, point: np.ndarray, index: np.ndarray, order: int = 2) -> np.ndarray:
        return self.map_kernel(order)(point, self.constants, index=index)

    def rough_map(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        """`map` with differenced second derivatives, which under priors are slow to compile."""
        size, width, count = self.size, self.width, len(point)
        moved = point[:, None] + _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        mapped = self.map(moved.reshape(-1, size), np.repeat(index, 2 * size + 1), 1)
        jets = mapped[:, width:].reshape(count, 2 * size + 1, width + 1, size + 1)
        with np.errstate(invalid="ignore", over="ignore"):
            second = (jets[:, 1 : size + 1, :, 1:] - jets[:, size + 1 :, :, 1:]).swapaxes(1, 2)
            second = (second + second.mT).reshape(count, width + 1, -1) / (4 * _STEP)
        whole = np.concatenate([jets[:, 0], second], axis=2).reshape(count, -1)
        return np.hstack([mapped[:: 2 * size + 1, :width], whole])

    def log_params(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return self.map(point, index, 0)[:, : self.width]

    def value(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        mapped = self.map(point, index, 0)
        return mapped[:, -1] + self.loglik_kernel(0)(mapped, rows=self.rows, index=index)[:, 0]

    def jet(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return self.jet_at(self.map(point, index), index)

    def jets_of(self, owner: np.ndarray) -> Chained:
        """`jet` for the runs of a climb, each of which belongs to a test."""
        return Chained(self.map_kernel(2), self.loglik_kernel(2), self.constants, self.rows, owner)

    def jet_at(self, mapped: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The surface's jet, from the output of `map`."""
        inner = self.loglik_kernel(2)(mapped, rows=self.rows, index=index)
        return self.pull_back(mapped, inner, with_prior=True)

    def pull_back(
        self, mapped: np.ndarray, inner: np.ndarray, with_prior: bool = False
    ) -> np.ndarray:
        """A jet in the log parameters as a jet in the coordinates."""
        out = np.empty((len(mapped), 1 + self.size * (1 + self.size)))
        chain(mapped, np.ascontiguousarray(inner), self.width, self.size, with_prior, out)
        return out

    def jacobian(self, mapped: np.ndarray) -> np.ndarray:
        """Derivatives (members, parameters, coordinates), from the output of `map`."""
        jets = mapped[:, self.width :].reshape(
            len(mapped), self.width + 1, 1 + self.size * (1 + self.size)
        )
        return jets[:, 1:, 1 : 1 + self.size]


class FamilySurface(Surface):
    """The surface of a family under a fixed clock, all of whose maps are compiled graphs."""

    def map_kernel(self, order: int) -> Kernel:
        def outputs(coordinates: Coordinates, point: Sequence[Tensor]) -> list[Tensor]:
            logs, prior = coordinates.log_params(point), 0.0
            if not coordinates.searching:
                prior = coordinates.log_prior(logs) + coordinates.log_jacobian(point, logs)
            terms = [prior, *logs.values()] if order else [prior]
            return [*logs.values(), *(d for t in terms for d in derivatives(t, point, order))]

        return self._kernel(("map", order), self.size, outputs)

    def prior_kernel(self, order: int) -> Kernel:
        def outputs(coordinates: Coordinates, logs: Sequence[Tensor]) -> list[Tensor]:
            named = dict(zip(self.structure.names, logs, strict=True))
            total, linear = coordinates.log_prior(named) + coordinates.ties(named), 0.0
            for name, prior in coordinates.priors.items():
                if prior.form.on in POINTS and prior.form.bounded:
                    total += pt.switch(prior.allows(named), 0.0, -np.inf)
                if name == self.structure.family.conjugate:
                    linear = prior.linear(prior.state(named))
            return [*derivatives(total, logs, order), linear]

        return self._kernel(("prior", order), self.width, outputs)

    def loglik_kernel(self, order: int) -> Kernel:
        return loglik_kernel(self.structure.family, self.structure.form, self.kinds, order)

    def with_rows(self, rows: np.ndarray, kinds: CensoringTypes) -> "FamilySurface":
        return FamilySurface(self.structure, self.constants, rows, kinds)

    def start(self, guesses: np.ndarray, index: np.ndarray) -> np.ndarray:
        kernel = self._kernel(
            "start", guesses.shape[1], lambda coordinates, guess: coordinates.start(guess)
        )
        return kernel(guesses, self.constants, index=index)

    def locate(self, log_params: np.ndarray, index: np.ndarray) -> np.ndarray:
        def outputs(coordinates: Coordinates, logs: Sequence[Tensor]) -> list[Tensor]:
            return coordinates.locate(dict(zip(self.structure.names, logs, strict=True)))

        return self._kernel("locate", self.width, outputs)(log_params, self.constants, index=index)

    def state(self, log_params: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def outputs(coordinates: Coordinates, logs: Sequence[Tensor]) -> list[Tensor]:
            named, priors = dict(zip(self.structure.names, logs, strict=True)), coordinates.priors
            stated = [prior.state(named) for prior in priors.values()]
            return [*stated, *(prior.of_stated(named) for prior in priors.values())]

        both = self._kernel("state", self.width, outputs)(log_params, self.constants, index=index)
        return both[:, : self.size], both[:, self.size :]

    def unstate(self, stated: np.ndarray, index: np.ndarray) -> np.ndarray:
        def outputs(coordinates: Coordinates, values: Sequence[Tensor]) -> list[Tensor]:
            logs, given = (
                dict(coordinates.fixed),
                dict(zip(coordinates.priors, values, strict=True)),
            )
            for name in self.structure.singles:
                logs[name] = coordinates.priors[name].unstate(given[name], logs)
                logs = coordinates.with_ties(logs)
            return [logs[name] for name in self.structure.names]

        return self._kernel("unstate", self.size, outputs)(stated, self.constants, index=index)

    def allows(self, log_params: np.ndarray) -> np.ndarray:
        """Whether the family's log parameters keep the conditions that tie them together."""
        names, tests = self.structure.family.parameters, np.zeros(len(log_params), int)

        def outputs(coordinates: Coordinates, logs: Sequence[Tensor]) -> list[Tensor]:
            return [coordinates.ties(dict(zip(names, logs, strict=True)))]

        return (
            self._kernel("ties", len(names), outputs)(log_params, self.constants, index=tests)[:, 0]
            == 0
        )

    def _kernel(self, name: object, count: int, outputs: Callable[..., list[Tensor]]) -> Kernel:
        def graph() -> Graph:
            variables, constants = scalars(count), scalars(self.structure.constant_count)
            results = outputs(Coordinates(self.structure, constants), variables)
            return Graph(results, variables, constants)

        return compiled((name, self.structure.key), graph)
