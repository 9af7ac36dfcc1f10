"""Maximum likelihood estimates of any quantity, for many fits at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifetest.data.clocks import ACCELERATION
from lifetest.models.evaluation import Region
from lifetest.models.limits import FAR
from lifetest.models.quantities import BaseQuantity, Parameter, Quantity


@dataclass(frozen=True, eq=False)
class Located:
    """The fits that lie in one region; each array has an entry for each of ``tests``."""

    region: Region
    tests: np.ndarray
    log_params: np.ndarray
    limiting: np.ndarray
    covariance: np.ndarray
    runs_away: np.ndarray
    unaccelerated: np.ndarray
    blind_to_mu: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimates:
    """``count`` fits. One with no maximum is in none of the parts, and gives NaN."""

    count: int
    parts: Sequence[Located]

    @classmethod
    def join(cls, pieces: Sequence["Estimates"]) -> "Estimates":
        count, parts = 0, []
        for piece in pieces:
            parts += [replace(part, tests=part.tests + count) for part in piece.parts]
            count += piece.count
        return cls(count, parts)

    def places(self) -> np.ndarray:
        """Where each supremum lies, in a few words."""
        places = np.full(self.count, "no maximum", object)
        for part in self.parts:
            limit = part.region.limit
            places[part.tests] = limit.family.title if limit else "interior"
            if not limit:
                places[part.tests[part.unaccelerated]] = "no acceleration"
            places[part.tests[part.runs_away]] = "unnamed limit"
            places[part.tests[part.blind_to_mu]] = "no unit at raised stress"
        return places

    def linked(self, quantity: BaseQuantity) -> np.ndarray:
        """The quantity on its link's scale; at a limit, its limiting value."""
        values = np.full(self.count, np.nan)
        # A curve settles while its parameters run away, so it is read at the far point.
        by_name = isinstance(quantity, Parameter | Quantity)
        for part in self.parts:
            logs = part.limiting if by_name else part.log_params
            values[part.tests] = part.region.linked(quantity, logs)[:, 0]
            if quantity == Parameter(ACCELERATION):
                values[part.tests[part.blind_to_mu]] = np.nan
        if isinstance(quantity, Parameter):
            values[np.abs(values) > FAR * 1e-6] *= np.inf
        return values

    def linked_se(self, quantity: BaseQuantity) -> np.ndarray:
        """The delta method's standard error of `linked`; at a regular limit, the limit's own."""
        errors = np.full(self.count, np.nan)
        for part in self.parts:
            jet = part.region.linked(quantity, part.log_params, 1)
            with np.errstate(invalid="ignore", over="ignore"):
                error = np.sqrt(quadratic_form(jet[:, 1:], part.covariance))
            settled = np.abs(jet[:, 0]) < (
                FAR * 1e-6 if isinstance(quantity, Parameter) else np.inf
            )
            errors[part.tests] = np.where(settled, error, np.nan)
            if quantity == Parameter(ACCELERATION):
                errors[part.tests[part.unaccelerated]] = np.nan
        return errors

    def values(self, quantity: BaseQuantity) -> np.ndarray:
        """The quantity on its own scale."""
        return quantity._link.restore(self.linked(quantity))

    def with_se(self, quantity: BaseQuantity) -> tuple[np.ndarray, np.ndarray]:
        """The quantity and its standard error, on its own scale."""
        linked, link = self.linked(quantity), quantity._link
        with np.errstate(invalid="ignore", over="ignore"):
            return link.restore(linked), link.slopes(linked)[0] * self.linked_se(quantity)


def quadratic_form(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """v' M v for each member of a batch."""
    return (np.einsum("nij,nj->ni", matrices, vectors) * vectors).sum(axis=1)


def support(quantity: BaseQuantity) -> tuple[float, float]:
    """The lowest and highest value that a quantity can take."""
    lowest = 1.0 if quantity == Parameter(ACCELERATION) else quantity._link.lowest
    return lowest, quantity._link.highest
