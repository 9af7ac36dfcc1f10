"""One rule for the generalized, improved adaptive and unified hybrid plans."""

from dataclasses import dataclass, fields

import numpy as np

from lifetest.data.plans import schemes
from lifetest.data.plans.plan import refuse_after
from lifetest.data.plans.progressive import SchemePlan
from lifetest.data.rows import CensoredRows, LifeDistribution
from lifetest.errors import InputError
from lifetest.support import checks


@dataclass(frozen=True, repr=False)
class Hybrid(SchemePlan):
    """A progressive test that stops at max(X_k, min(max(X_m, min_time), max_time)).

    X_m is the last planned failure, and k is ``min_failures``. All survivors leave then, so there
    can be more than m failures. docs/data-and-plans.md lists the published schemes that this gives.

    Parameters
    ----------
    removals : sequence of int or str
        Units withdrawn at each of the first m - 1 failures, and those left for the end.
    min_failures : int
        The test waits for so many, even past ``max_time``.
    min_time, max_time : float
    threshold : float
        After this time no unit is withdrawn until the end.

    Examples
    --------
    >>> lt.Hybrid("2, 0*6, 7", min_failures=5, max_time=0.5).n
    17
    """

    kind, tag = "hybrid", "Hybrid"
    stored_as = ("removals", "min_failures", "min_time", "max_time", "threshold")
    min_failures: int = 0
    min_time: float = 0.0
    max_time: float = np.inf
    threshold: float = np.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        least = checks.whole(self.min_failures, "min_failures", 0, self.m)
        object.__setattr__(self, "min_failures", least)
        for name, idle in (("min_time", 0.0), ("max_time", np.inf), ("threshold", np.inf)):
            value = getattr(self, name)
            object.__setattr__(
                self, name, idle if value in (idle, None) else checks.positive(value, name)
            )
        if self.min_time > self.max_time:
            raise InputError(
                f"min_time is {self.min_time:g}; it must not pass max_time, {self.max_time:g}."
            )

    @property
    def row_count(self) -> int:
        return 1 + (self.n if self.min_time else self.m)

    @property
    def fewest_waiting(self) -> float:
        last = self.min_failures if self.max_time < np.inf else self.m
        return self.n - last + 1 - sum(self.removals[: last - 1]) if last else np.inf

    def ends_at_failure(self, failures: int) -> bool:
        return not self.min_time and failures == self.m

    def stored(self) -> dict[str, object]:
        return {key: None if own == np.inf else own for key, own in super().stored().items()}

    def run(self, distribution: LifeDistribution, rng: np.random.Generator) -> CensoredRows:
        spacings = rng.standard_exponential((len(distribution), self.row_count - 1))
        early = np.ones(spacings.shape, bool)
        if self.threshold < np.inf:
            # The planned and the adapted test agree up to the first failure past the threshold.
            early = self._hazards(spacings, early) <= distribution.hazard(self.threshold)
        hazards = self._hazards(spacings, early)
        possible = np.isfinite(hazards)
        return self._rows(
            np.where(possible, distribution.time(np.where(possible, hazards, 1.0)), np.inf), early
        )

    def apply(self, lives: np.ndarray, rng: np.random.Generator) -> CensoredRows:
        left, times = [*rng.permutation(lives)], []
        for removals in self.removals[:-1]:
            times.append(left.pop(int(np.argmin(left))))
            left = left[removals * (times[-1] <= self.threshold) :]
        every = np.r_[times, np.sort(left)]
        return self.record(every[every <= self._end(every[None])[0, 0]])

    def record(self, times: np.ndarray) -> CensoredRows:
        self._check_order(times)
        padded = np.r_[np.sort(times), np.full(max(self.m - len(times), 0), np.inf)][None]
        if np.isinf(end := self._end(padded)[0, 0]):
            needed = self.min_failures if self.max_time < np.inf else self.m
            raise InputError(
                f"There are {len(times)} failure times, but this test waits for {needed}."
            )
        refuse_after(times, end)
        rows = self._rows(padded)
        if (survivors := rows.withdrawn[0, -1]) < 0:
            raise InputError(
                f"There are {len(times)} failure times, more than the units left on test."
            )
        if len(times) and (times.max() == end or not survivors):
            rows.withdrawn[0, len(times) - 1] += survivors
            return rows[:, : len(times)]
        return rows[:, np.r_[: len(times), -1]]

    def _removed(self, early: np.ndarray) -> np.ndarray:
        return early * np.r_[self.removals[:-1], np.zeros(early.shape[1] - self.m + 1)]

    def _hazards(self, spacings: np.ndarray, early: np.ndarray) -> np.ndarray:
        """Infinite once no unit is left."""
        leaving = 1 + self._removed(early)
        with np.errstate(divide="ignore"):
            return np.cumsum(spacings / np.maximum(self.n - np.cumsum(leaving, 1) + leaving, 0), 1)

    def _end(self, times: np.ndarray) -> np.ndarray:
        least = times[:, self.min_failures - 1] if self.min_failures else 0.0
        return np.maximum(least, np.clip(times[:, self.m - 1], self.min_time, self.max_time))[
            :, None
        ]

    def _rows(self, times: np.ndarray, early: np.ndarray | None = None) -> CensoredRows:
        """From the failures of a test that never stops; the last row has the survivors."""
        end = self._end(times)
        seen = times <= end
        removed = self._removed(seen & (times <= self.threshold if early is None else early))
        survivors = self.n - (seen + removed).sum(axis=1, keepdims=True)
        # With no unit left, the test is over.
        end = np.where(survivors > 0, end, np.where(seen, times, 0).max(axis=1, keepdims=True))
        return CensoredRows(
            np.c_[np.minimum(times, end), end], np.c_[seen, 0 * end], np.c_[removed, survivors]
        )

    def __repr__(self) -> str:
        given = [f for f in fields(self)[1:] if getattr(self, f.name) != f.default]
        rules = "".join(f", {own.name}={getattr(self, own.name)!r}" for own in given)
        return f"Hybrid({schemes.shorthand(self.removals)!r}{rules})"
