"""The exact posterior, and how far a sampler's draws lie from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from lifetest.errors import NoEstimateError
from lifetest.estimators.quadrature import TOLERANCE, integrate_posterior, why_no_quadrature
from lifetest.models.model import Model, batch_of
from lifetest.storage.groups import by_name

# Some tens of statistics are tested, so chance alone passes this about once in 3,000 verdicts.
MAX_Z = 4.5
RIGHT, WRONG, TOO_FEW = "right", "wrong", "too few effective draws"
_DRAWS, _STEPS, _MOST_ROWS = 60_000, 6, 2000
_SHARES = (0.05, 0.5, 0.95)


class Errors(NamedTuple):
    """One run's errors. ``gaps`` and their ``variances`` are of shape (measures, statistics)."""

    # For the worst parameter: in posterior standard deviations, and Kolmogorov's distance.
    mean: float
    tails: float
    distance: float
    gaps: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class ExactReference:
    """Many exact draws of each parameter, and of the log-likelihood, which sees them jointly."""

    model: Model
    ordered: np.ndarray

    STATISTICS: ClassVar = ("mean", "spread", "5% point", "median", "95% point")

    @classmethod
    def of(cls, model: Model, seed: int) -> "ExactReference | None":
        """None where the posterior cannot be integrated, or only slowly."""
        batch = batch_of(model)
        if why_no_quadrature(batch) or batch.impropriety or len(model.data.times) > _MOST_ROWS:
            return None
        try:
            lattice = integrate_posterior(batch)
        except NoEstimateError:
            return None
        if lattice.error > 5 * TOLERANCE:
            return None
        points = lattice.draw(_DRAWS, np.random.default_rng([seed, 2]), _STEPS)
        logs = batch.posterior.log_params(points, np.zeros(_DRAWS, int))
        return cls(model, np.sort(_measures(model, logs), axis=-1))

    @property
    def names(self) -> list[str]:
        return [*self.model.parameters, "log-likelihood"]

    def errors(self, logs: np.ndarray) -> Errors:
        """Of log parameters (chains, draws, parameters)."""
        from scipy import special

        values, exact = _measures(self.model, logs), self.ordered
        shares = np.array([np.searchsorted(e, v) for e, v in zip(exact, values, strict=True)])
        shares = (shares + 0.5) / (_DRAWS + 1)
        scores = special.ndtri(shares)
        terms = np.stack(
            [scores, (scores**2 - 1) / 2, *((shares < p) - p for p in _SHARES)], axis=1
        )
        # The exact variance of each term, over the effective number of them.
        spreads = np.array([1, 0.5, *(p * (1 - p) for p in _SHARES)])
        sizes = np.array([[_ess(own) for own in measure] for measure in terms])
        sizes = np.minimum(sizes, np.where(np.ptp(terms, axis=(2, 3)) > 0, np.inf, sizes[:, :1]))
        own, flat = exact[:-1], values[:-1].reshape(len(exact) - 1, -1)
        tails = np.quantile(flat, _SHARES[::2], axis=1) - np.quantile(own, _SHARES[::2], axis=1)
        even = (np.arange(flat.shape[1]) + 0.5) / flat.shape[1]
        return Errors(
            float(np.max(np.abs(flat.mean(axis=1) - own.mean(axis=1)) / own.std(axis=1))),
            float(np.max(np.abs(tails) / own.std(axis=1))),
            float(np.abs(np.sort(shares[:-1].reshape(flat.shape)) - even).max()),
            terms.mean(axis=(2, 3)),
            np.maximum(spreads, terms.var(axis=(2, 3))) / np.maximum(sizes, 1),
        )

    def bias(self, runs: Sequence[Errors]) -> tuple[float, str]:
        """The largest error of some runs together, in Monte Carlo errors, and where it lies."""
        gaps, count = np.array([own.gaps for own in runs]), len(runs)
        variance = np.mean([own.variances for own in runs], axis=0)
        if count > 1:
            variance = np.maximum(variance, gaps.var(axis=0, ddof=1))
        own = np.array([1, 0.5, *(p * (1 - p) for p in _SHARES)]) / _DRAWS
        z = np.abs(gaps.mean(axis=0)) / np.sqrt(variance / count + own)
        measure, statistic = np.unravel_index(z.argmax(), z.shape)
        return float(z.max()), f"the {self.STATISTICS[statistic]} of {self.names[measure]}"


def implied_ess(runs: Sequence[Errors]) -> float:
    """The independent draws that would miss the parameters' centres by as much as these runs do."""
    squares = np.mean([own.gaps[:-1, 0] ** 2 for own in runs])
    return float(1 / max(squares - 1 / _DRAWS, squares / 2))


def _measures(model: Model, logs: np.ndarray) -> np.ndarray:
    batch, flat = batch_of(model), logs.reshape(-1, logs.shape[-1])
    loglik = batch.loglik(0)(flat, rows=batch.rows, index=np.zeros(len(flat), int))[:, 0]
    return np.array([*by_name(model, logs).values(), loglik.reshape(logs.shape[:-1])])


def _ess(values: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    if values.shape[1] < 8 or not np.ptp(values):
        return float(values.size if np.ptp(values) or abs(values.flat[0]) < 0.06 else 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nan_to_num(array_stats.ess(values, method="mean"), nan=1))
