"""The surface of a regression: whitened coefficients, then the family's own coordinates."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.errors import InputError
from lifetest.kernels.composite import Composite
from lifetest.kernels.jit import lean_jit
from lifetest.kernels.kernel import Kernel, Sizes, call_address
from lifetest.kernels.pointers import doubles_at, integers_at, stack_doubles
from lifetest.likelihoods.predictors import RegressionLikelihood
from lifetest.models.objective.structure import Structure
from lifetest.models.objective.surface import Surface
from lifetest.models.priors.resolving import WHITENED, ResolvedPrior
from lifetest.models.regression.coefficient_priors import StatedCoefficient

# A job is these integers: sizes, and addresses from the family's map on.
_ORDER, _OWN, _INNER, _KEPT, _FREE, _CONSTANTS = range(6)
_MAP, _WHITENING, _HELD, _PRECISIONS, _STATED = range(6, 11)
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
            self._maps[order] = Composite(sizes, _mapping, [*job, *arrays, *calls])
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


@lean_jit
def _map_member(job_at: int, point_at: int, constants_at: int, out_at: int) -> None:
    """`Surface.map_kernel` for one point, by the chain rule through the log of the mean rate."""
    point, out = doubles_at(point_at), doubles_at(out_at)
    job = integers_at(job_at)
    order, own, inner, kept, free = job[_ORDER], job[_OWN], job[_INNER], job[_KEPT], job[_FREE]
    whitening, calls = doubles_at(job[_WHITENING]), integers_at(job_at + 8 * _STATED)
    centre, precisions = (
        doubles_at(constants_at + 8 * job[_CONSTANTS]),
        doubles_at(job[_PRECISIONS]),
    )
    size, width = free + inner - 1, own + kept
    length = 1 + size + (order - 1) * size * size if order else 1
    inner_length = 1 + inner + (order - 1) * inner * inner if order else 1
    for k in range(width + (width + 1) * length if order else width + 1):
        out[k] = 0.0
    # Scratch: a zero index, a stated coefficient's jets, the rate's slopes and curvatures, and the
    # family's point and map.
    zero_at = stack_doubles(7 + 2 * free + inner + own + 1 + (own + 2) * inner_length)
    jets_at, given_at = zero_at + 8, zero_at + 8 * (7 + 2 * free)
    jets, slopes, bends = (
        doubles_at(jets_at),
        doubles_at(zero_at + 56),
        doubles_at(zero_at + 56 + 8 * free),
    )
    given, mapped = doubles_at(given_at), doubles_at(given_at + 8 * inner)
    integers_at(zero_at)[0] = 0
    for p in range(kept):
        out[own + p] = doubles_at(job[_HELD])[p]
    for c in range(free):
        slopes[c] = bends[c] = 0.0
        diagonal = 1 + size * (c + 1) + c
        if calls[3 * c]:
            call_address(
                calls[3 * c],
                (1, point_at + 8 * c, 0, zero_at, calls[3 * c + 1], 0, zero_at, 0, 0, jets_at),
            )
            p = calls[3 * c + 2]
            out[own + p], slopes[c], bends[c] = jets[0], -centre[p] * jets[1], -centre[p] * jets[2]
            if order:
                out[width + length * (own + p + 1) + 1 + c] = jets[1]
            if order == 2:
                out[width + length * (own + p + 1) + diagonal] = jets[2]
        else:
            jets[3], jets[4] = -precisions[c] * point[c] ** 2 / 2, -precisions[c] * point[c]
            jets[5] = -precisions[c]
            for p in range(kept):
                out[own + p] += whitening[p * free + c] * point[c]
                slopes[c] -= centre[p] * whitening[p * free + c]
                if order:
                    out[width + length * (own + p + 1) + 1 + c] = whitening[p * free + c]
        out[width] += jets[3]
        if order:
            out[width + 1 + c] = jets[4]
        if order == 2:
            out[width + diagonal] = jets[5]
    given[0] = -centre[kept]
    for p in range(kept):
        given[0] -= centre[p] * out[own + p]
        if order:
            out[width + length * (own + p + 1)] = out[own + p]
    for k in range(1, inner):
        given[k] = point[free + k - 1]
    call_address(
        job[_MAP],
        (1, given_at, 0, zero_at, constants_at, 0, zero_at, 0, 0, given_at + 8 * inner),
    )
    for k in range(own):
        out[k] = mapped[k]
    for jet in range(own + 1 if order else 1):
        source, target = own + 1 + jet * inner_length, width + jet * length
        out[target] += mapped[source]
        for i in range(size if order else 0):
            a, by_i = (0, slopes[i]) if i < free else (i - free + 1, 1.0)
            out[target + 1 + i] += mapped[source + 1 + a] * by_i
            for j in range(size if order == 2 else 0):
                b, by_j = (0, slopes[j]) if j < free else (j - free + 1, 1.0)
                term = mapped[source + 1 + inner * (a + 1) + b] * by_i * by_j
                term += mapped[source + 1] * bends[i] if i == j and i < free else 0.0
                out[target + 1 + size * (i + 1) + j] += term


def _mapping(
    members: int,
    points: int,
    stride: int,
    index: int,
    constants: int,
    constants_stride: int,
    rows: int,
    rows_stride: int,
    length: int,
    out: int,
    job_at: int,
) -> None:
    job = integers_at(job_at)
    order, size, width = job[_ORDER], job[_FREE] + job[_INNER] - 1, job[_OWN] + job[_KEPT]
    outputs = width + ((width + 1) * (1 + size + (order - 1) * size * size) if order else 1)
    for k in range(members):
        own = constants + 8 * constants_stride * integers_at(index)[k]
        _map_member(job_at, points + 8 * stride * k, own, out + 8 * outputs * k)
