"""An earlier posterior as a prior: each parameter, given those before it, is a skewed normal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Numbers, library_of
from lifetest.models.families.blocks import CoordinateContext, Logs, Single
from lifetest.models.priors.distributions import LogNormalPrior, PriorNumbers
from lifetest.support.stored import Stored

CARRIED = "carried"
# Beyond so many standard deviations there are no draws, so the curved terms level off.
_REACH = 4.0


@dataclass(frozen=True)
class EarlierPosterior(LogNormalPrior):
    """One parameter's part. Its stated variable is a standard normal score.

    ``names`` are those before it and then its own. Each is taken in the form that has no unit, with
    time in units of ``time``, less its centre and over its spread. ``weights`` are for `_shape`.
    """

    tag, stored_as = "Carried", ("names", "time", "centres", "spreads", "weights")
    names: tuple[str, ...]
    time: float
    centres: tuple[float, ...]
    spreads: tuple[float, ...]
    weights: tuple[float, ...]

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "Earlier", ()

    def numbers(self) -> PriorNumbers:
        return PriorNumbers(precision=1.0)

    def state(self, blocks: Mapping[str, Single], logs: Logs) -> Tensor:
        *before, own = self._standard(blocks, logs, self.names)
        return score(own, before, [*map(as_double, self.weights)])[0]

    def unstate(self, stated: Tensor, blocks: Mapping[str, Single], logs: Logs) -> Tensor:
        before = self._standard(blocks, logs, self.names[:-1])
        middle, log_width, skew, log_tails = _shape(before, [*map(as_double, self.weights)])
        own = middle + pt.exp(log_width) * pt.sinh((pt.arcsinh(stated) + skew) / pt.exp(log_tails))
        standard = self.centres[-1] + self.spreads[-1] * own
        return blocks[self.names[-1]].unstandardise(standard, logs, context_at(self.time))

    def _standard(
        self, blocks: Mapping[str, Single], logs: Logs, names: Sequence[str]
    ) -> list[Tensor]:
        return [
            (blocks[name].standardise(logs, context_at(self.time)) - centre) / spread
            for name, centre, spread in zip(names, self.centres, self.spreads, strict=False)
        ]

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: object) -> Stored:
        own = (parts[key] for key in cls.stored_as)
        return cls(*(tuple(x) if isinstance(x, list) else x for x in own))  # type: ignore[arg-type]

    def __str__(self) -> str:
        return "the earlier test's posterior"


@dataclass(frozen=True)
class _AtTime:
    time: Tensor

    def prior_age(self, logs: Logs) -> Tensor:
        return as_double(self.time)


def context_at(time: Tensor) -> CoordinateContext:
    """Enough of a scene for a basic family's standard forms."""
    return cast(CoordinateContext, _AtTime(time))


def weight_count(before: int) -> int:
    return 4 + 2 * before + before * (before + 1) // 2


def _shape(before: Sequence[Numbers], weights: Sequence[Numbers]) -> tuple[Numbers, ...]:
    """The middle, log width, skew and log tail weight of Jones and Pewsey's sinh-arcsinh law."""
    (middle, log_width, skew, log_tails), rest = weights[:4], iter(weights[4:])
    near = [_REACH * library_of(x).tanh(x / _REACH) for x in before]
    for k, x in enumerate(before):
        middle = middle + next(rest) * x + sum(next(rest) * near[k] * y for y in near[: k + 1])
        log_width = log_width + next(rest) * near[k]
    return middle, log_width, skew, log_tails


def score(
    own: Numbers, before: Sequence[Numbers], weights: Sequence[Numbers]
) -> tuple[Numbers, Numbers]:
    """The normal score of a value, and its log density up to a constant."""
    xp, (middle, log_width, skew, log_tails) = library_of(own), _shape(before, weights)
    z = (own - middle) * xp.exp(-log_width)
    found = xp.sinh(xp.exp(log_tails) * xp.arcsinh(z) - skew)
    return found, log_tails - log_width + (xp.log1p(found**2) - xp.log1p(z * z) - found**2) / 2
