"""A posterior as a plain function, for samplers from outside."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.kernels.building import compiled
from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Graph, derivatives, scalars
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import constrain, unconstrain
from lifetest.models.objective.batch import Batch


class Target:
    """A model's log posterior density, up to a constant, in unconstrained coordinates.

    Each method takes one point of length ``dim``, or an array whose last axis is such points.

    Attributes
    ----------
    dim : int
    names : tuple of str
        The free parameters.
    start : ndarray
        A peak of the density.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, self._surface = batch, batch.posterior
        self.names, self.dim = batch.structure.free, batch.posterior.size
        # Points at which the density alone, and its gradient, have been asked for.
        self.calls = [0, 0]

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._batch,)

    @cached_property
    def start(self) -> np.ndarray:
        from scipy.optimize import minimize

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            jet = self._jet(x[None], 1)[0]
            return (-jet[0], -jet[1:]) if np.isfinite(jet).all() else (1e300, 0 * x)

        points = self._batch.rough_points()
        return minimize(loss, points[_finite(self._jet(points, 0)[:, 0]).argmax()], jac=True).x

    def log_density(self, x: ArrayLike) -> np.ndarray:
        """The log density; minus infinity where it cannot be computed."""
        points = self._flat(x)
        self.calls[0] += len(points)
        return self._shaped(x, _finite(self._jet(points, 0)[:, 0]))

    def value_and_gradient(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The log density, and its gradient; that is 0 where the density cannot be computed."""
        points = self._flat(x)
        self.calls[1] += len(points)
        jet = self._jet(points, 1)
        usable = np.isfinite(jet).all(axis=1)
        value, gradient = (
            np.where(usable, jet[:, 0], -np.inf),
            np.where(usable[:, None], jet[:, 1:], 0),
        )
        return self._shaped(x, value), gradient.reshape(np.shape(x))

    def params(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """The free parameters by name."""
        logs, region = self.log_params(x), self._batch.region
        return {own.name: region.values(own, logs)[()] for own in self._batch.free}

    def log_params(self, x: ArrayLike) -> np.ndarray:
        """All parameters as lifetest keeps them: the logs of the positive ones."""
        return self._logs(self._flat(x)).reshape(*np.shape(x)[:-1], -1)

    def in_logs(self) -> "Target":
        """The same posterior in the plain logs of the parameters, where ridges are long and curved.

        Only near a bound, such as ``mu`` = 1, is a log bent to leave the coordinate unconstrained.
        """
        self._batch.require_log_prior("The density in plain logs")
        return _InLogs(self._batch)

    def _logs(self, points: np.ndarray) -> np.ndarray:
        return self._surface.log_params(points, np.zeros(len(points), int))

    def _jet(self, points: np.ndarray, order: int) -> np.ndarray:
        surface, tests = self._surface, np.zeros(len(points), int)
        mapped = surface.map(points, tests, order)
        inner = surface.loglik_kernel(order)(mapped, rows=surface.rows, index=tests)
        with np.errstate(invalid="ignore", over="ignore"):
            if not order:
                return mapped[:, -1:] + inner[:, :1]
            jets = mapped[:, surface.width :].reshape(len(points), surface.width + 1, -1)
            slopes = (inner[:, None, 1:] @ jets[:, 1:, 1:])[:, 0]
            return jets[:, 0] + np.hstack([inner[:, :1], slopes])

    def _flat(self, x: ArrayLike) -> np.ndarray:
        if np.shape(x)[-1:] != (self.dim,):
            raise InputError(
                f"x has shape {np.shape(x)}; its last axis must have length {self.dim}."
            )
        return np.asarray(x, float).reshape(-1, self.dim)

    @staticmethod
    def _shaped(x: ArrayLike, values: np.ndarray) -> np.ndarray:
        return values.reshape(np.shape(x)[:-1])[()]


class _InLogs(Target):
    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._free = [batch.structure.names.index(name) for name in self.names]
        self._bounds = batch.bounds[:, self._free]

    @cached_property
    def start(self) -> np.ndarray:
        working = Target(self._batch)
        return self._bent(working.log_params(working.start)[None, self._free])[0, :, -1]

    def in_logs(self) -> Target:
        return self

    def _bent(self, points: np.ndarray) -> np.ndarray:
        """On a new axis: the jets of each log and of the log of its slope, then the inverse."""

        def graph() -> Graph:
            x, lower, upper = scalars(3)
            value = constrain(x, lower, upper)
            steepness = pt.log(partials(value, [x])[0])
            outputs = [*derivatives(value, [x], 1), *derivatives(steepness, [x], 1)]
            return Graph([*outputs, unconstrain(x, lower, upper)], [x, lower, upper])

        return np.stack(compiled("constrain", graph).broadcast(points, *self._bounds), axis=-1)

    def _logs(self, points: np.ndarray) -> np.ndarray:
        held = [self._batch.fixed_log_params.get(name, 0.0) for name in self._batch.structure.names]
        logs = np.tile(held, (len(points), 1))
        logs[:, self._free] = self._bent(points)[..., 0]
        return logs

    def _jet(self, points: np.ndarray, order: int) -> np.ndarray:
        surface, tests, logs = self._surface, np.zeros(len(points), int), self._logs(points)
        bent, length = self._bent(points), 1 + order * surface.width
        with np.errstate(invalid="ignore", over="ignore"):
            jet = surface.prior_kernel(order)(logs, surface.constants, index=tests)[:, :length]
            jet = (
                jet + surface.loglik_kernel(order)(logs, rows=surface.rows, index=tests)[:, :length]
            )
            value = jet[:, :1] + bent[..., 2].sum(axis=1, keepdims=True)
            if not order:
                return value
            return np.hstack([value, jet[:, 1:][:, self._free] * bent[..., 1] + bent[..., 3]])


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -np.inf)
