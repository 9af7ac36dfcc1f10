"""Maximum likelihood estimates of any quantity, for many fits at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifetest.models.families.declarations import FAR
from lifetest.models.objective.region import Region
from lifetest.models.quantities import BaseQuantity, Parameter, Quantity

# A short step along a runaway's path, and the speed there of what has not settled.
NUDGE, MOVING = 1e-3, 0.02


@dataclass(frozen=True, eq=False)
class RegionEstimates:
    """The fits that lie in one region; each array has an entry for each of ``tests``."""

    region: Region
    tests: np.ndarray
    log_params: np.ndarray
    heading: np.ndarray
    covariance: np.ndarray
    diverges: np.ndarray
    at_floor: np.ndarray
    # Whether the likelihood does not depend on the clock's parameters.
    blind: np.ndarray

    def linked(self, quantity: BaseQuantity) -> np.ndarray:
        """The quantity's limit along each fit's way out, on its link's scale."""
        logs, moving = self.log_params, np.abs(self.heading) > MOVING
        if isinstance(quantity, Parameter | Quantity):
            limiting = np.where(moving, FAR * np.sign(self.heading), logs)
            return self.region.linked(quantity, limiting)[:, 0]
        # A curve settles while the family's parameters run away, so it is read at the far point.
        # Life at some conditions does not, if it is the clock's that run.
        values = self.region.linked(quantity, logs)[:, 0]
        if (away := moving[:, len(self.region.family.parameters) :].any(axis=1)).any():
            further = self.region.linked(quantity, (logs + NUDGE * self.heading)[away])[:, 0]
            with np.errstate(invalid="ignore"):
                speed = (further - values[away]) / NUDGE
            values[away] = np.where(abs(speed) > MOVING, np.copysign(np.inf, speed), values[away])
        return values


@dataclass(frozen=True, eq=False)
class Estimates:
    """``count`` fits. One with no maximum is in none of the parts, and gives NaN."""

    count: int
    parts: Sequence[RegionEstimates]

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
            places[part.tests[part.diverges]] = "unnamed limit"
            for own in (own for own in part.region.form.parameters if own.has_floor):
                places[part.tests[part.at_floor & ~part.diverges & (not limit)]] = own.at_floor
                places[part.tests[part.blind]] = own.unseen
        return places

    def linked(self, quantity: BaseQuantity) -> np.ndarray:
        """The quantity on its link's scale; at a limit, its limiting value."""
        values = np.full(self.count, np.nan)
        for part in self.parts:
            values[part.tests] = part.linked(quantity)
            if part.region.has_floor(quantity):
                values[part.tests[part.blind]] = np.nan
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
            if part.region.has_floor(quantity):
                errors[part.tests[part.at_floor]] = np.nan
        return errors

    def values(self, quantity: BaseQuantity) -> np.ndarray:
        """The quantity on its own scale."""
        return quantity.link.restore(self.linked(quantity))

    def with_se(self, quantity: BaseQuantity) -> tuple[np.ndarray, np.ndarray]:
        """The quantity and its standard error, on its own scale."""
        linked, link = self.linked(quantity), quantity.link
        with np.errstate(invalid="ignore", over="ignore"):
            return link.restore(linked), link.slopes(linked)[0] * self.linked_se(quantity)


def quadratic_form(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """v' M v for each member of a batch."""
    return np.einsum("ni,ni->n", np.einsum("nij,nj->ni", matrices, vectors), vectors)
