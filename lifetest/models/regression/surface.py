"""The surface of a regression: whitened coefficients, then the family's own coordinates."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.errors import InputError
from lifetest.kernels.composite import Composite
from lifetest.kernels.kernel import Kernel, Sizes
from lifetest.likelihoods.predictors import RegressionLikelihood
from lifetest.models.objective.structure import Structure
from lifetest.models.objective.surface import Surface
from lifetest.models.priors.resolving import WHITENED, ResolvedPrior
from lifetest.models.regression.coefficient_priors import StatedCoefficient
from lifetest.models.regression.mapping import mapping

# A single column has been divided by its spread, and so is white already.
_ONE = np.ones((1, 1))


class RegressionSurface(Surface):
    """``inner`` is the family's surface under the clock `MeanRate`; only its maps are used."""

    def __init__(
        self,
        structure: Structure,
        inner: Surface,
        likelihood: RegressionLikelihood,
        samples: CensoredRows,
        fixed: Mapping[str, float],
        priors: Sequence[ResolvedPrior] = (),
    ) -> None:
        clock, self.inner, self.likelihood = likelihood.clock, inner, likelihood
        self.count = len(structure.family.parameters)
        self.free = [k for k, own in enumerate(clock.coefficients) if own.name not in fixed]
        self.centre = clock.centre(samples) * clock.moving("")
        self.held = np.array([fixed.get(c.name, 0.0) * c.range.spread for c in clock.coefficients])
        self.stated = {
            slot: StatedCoefficient(prior)
            for slot, prior in enumerate(priors)
            if prior.on != WHITENED
        }
        self.precisions = np.array(
            [p.numbers.precision * (p.on == WHITENED) for p in priors] or [0.0] * len(self.free),
            float,
        )
        self.white = [slot for slot in range(len(self.free)) if slot not in self.stated]
        self.columns = [self.free[slot] for slot in self.white]
        if len(self.held) == len(self.white) == 1:
            self.root = self._whitening = _ONE
        else:
            self.root = np.linalg.cholesky(clock.covariance[np.ix_(self.columns, self.columns)])
            self._whitening = np.zeros((len(self.held), len(self.free)))
            self._whitening[np.ix_(self.columns, self.white)] = np.linalg.inv(self.root).T
        constants = np.concatenate([inner.constants, self.centre], axis=1)
        super().__init__(structure, constants, inner.rows, inner.kinds)
        self._maps: dict[int, Kernel] = {}

    def map_kernel(self, order: int) -> Kernel:
        if order not in self._maps:
            inner, calls = self.inner, list[int | np.ndarray]([0] * 3 * len(self.free))
            for slot, own in self.stated.items():
                calls[3 * slot : 3 * slot + 3] = (
                    own.kernel().address,
                    own.constants,
                    self.free[slot],
                )
            job = [order, self.count, inner.size, len(self.held), len(self.free)]
            job += [inner.constants.shape[1], inner.map_kernel(order).address]
            arrays = self._whitening, self.held, self.precisions
            jets = (self.width + 1) * sum(self.size**k for k in range(order + 1)) if order else 1
            sizes = Sizes(self.size, self.constants.shape[1], 0, self.width + jets)
            self._maps[order] = Composite(sizes, mapping, [*job, *arrays, *calls])
        return self._maps[order]

    def loglik_kernel(self, order: int) -> Kernel:
        return self.likelihood.kernel(order)

    def prior_kernel(self, order: int) -> Kernel:
        raise InputError("This method has no form for a regression; use NUTS or Metropolis.")

    def with_rows(self, rows: np.ndarray, kinds: CensoringTypes) -> "RegressionSurface":
        other = copy.copy(self)
        other.likelihood = RegressionLikelihood(self.structure.family, self.likelihood.clock, kinds)
        other.rows, other.kinds = rows, kinds
        return other

    def start(self, guesses: np.ndarray, index: np.ndarray) -> np.ndarray:
        stop = 2 + len(self.free)
        own = np.concatenate([guesses[:, :2], np.zeros((len(guesses), 1)), guesses[:, stop:]], 1)
        return np.concatenate([guesses[:, 2:stop], self.inner.start(own, index)[:, 1:]], 1)

    def locate(self, log_params: np.ndarray, index: np.ndarray) -> np.ndarray:
        own = self.inner.locate(self._inner_logs(log_params, index), index)
        return np.hstack([self._coefficients(log_params)[2], own[:, 1:]])

    def state(self, log_params: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stated, terms = self.inner.state(self._inner_logs(log_params, index), index)
        own = self._coefficients(log_params)
        return np.hstack([stated[:, :-1], own[0]]), np.hstack([terms[:, :-1], own[1]])

    def unstate(self, stated: np.ndarray, index: np.ndarray) -> np.ndarray:
        family, own = np.hsplit(stated, [self.inner.size - 1])
        kept = np.tile(self.held, (len(stated), 1))
        kept[:, self.columns] = own[:, self.white] @ np.linalg.inv(self.root)
        for slot, prior in self.stated.items():
            kept[:, self.free[slot]] = prior.to_kept(own[:, slot])
        logs = self.inner.unstate(np.c_[family, self._log_rate(kept, index)], index)
        return np.hstack([logs[:, :-1], kept])

    def _log_rate(self, kept: np.ndarray, index: np.ndarray) -> np.ndarray:
        return -(self.centre[index, :-1] * kept).sum(axis=1) - self.centre[index, -1]

    def _inner_logs(self, log_params: np.ndarray, index: np.ndarray) -> np.ndarray:
        kept = log_params[:, self.count : self.width]
        return np.c_[log_params[:, : self.count], self._log_rate(kept, index)]

    def _coefficients(self, log_params: np.ndarray) -> np.ndarray:
        """The free ones' stated variables, their log densities and their coordinates."""
        kept, parts = log_params[:, self.count :], np.zeros((3, len(log_params), len(self.free)))
        parts[0][:, self.white] = parts[2][:, self.white] = kept[:, self.columns] @ self.root
        parts[1] = -self.precisions * parts[0] ** 2 / 2
        for slot, prior in self.stated.items():
            parts[:, :, slot] = prior.from_kept(kept[:, self.free[slot]]).T
        return parts
