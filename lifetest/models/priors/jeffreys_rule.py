"""Jeffreys' rule: the root of the determinant of a plan's expected information."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifetest.data.plans.plan import Plan
from lifetest.data.plans.type_one import TypeI
from lifetest.errors import InputError
from lifetest.kernels.formulas import partials
from lifetest.kernels.graph import Tensor, as_double, scalars, substitute
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Clock
from lifetest.likelihoods.logspace import at_least, log_complement
from lifetest.models.families.blocks import Logs
from lifetest.models.families.family import Family
from lifetest.models.priors.distributions import PriorDistribution, PriorNumbers
from lifetest.support.stored import Stored

RULE = "rule"
_NODES = 12


@dataclass(frozen=True)
class JeffreysRule:
    """Jeffreys' prior for all free parameters together: √det of the expected information.

    It depends on the plan, which must stop at a failure with fixed removals, or be a `TypeI`. For a
    Weibull under `Progressive` it is 1/scale, and not the 1/(shape × scale) of `Jeffreys`.
    """


@dataclass(frozen=True)
class Information(PriorDistribution):
    """The rule under one plan: the expected sum over failures of the hazard's squared score.

    ``nodes`` are values of log H or, if the test stops at a time ``end``, logs of shares of F
    there.
    """

    tag, stored_as = "Information", ("nodes", "weights", "end")
    nodes: tuple[float, ...]
    weights: tuple[float, ...]
    end: float | None

    @classmethod
    def under(cls, plan: Plan) -> "Information":
        from scipy import special

        # The integrands are smoothest in the normal score of F.
        if isinstance(plan, TypeI):
            scores, weights = special.roots_hermitenorm(_NODES)
            return cls(
                tuple(special.log_ndtr(scores).tolist()), tuple(weights.tolist()), plan.end_time
            )
        if plan.scheme is None:
            raise InputError(
                f"Jeffreys' rule needs the expected information in closed form, which {plan!r} "
                "does not have. It takes a Progressive or TypeI plan; else give lt.Jeffreys()."
            )
        heights, masses = _failures_by_height(np.array(plan.scheme))
        scores, weights = _gauss(-special.ndtri_exp(-np.exp(heights)), masses)
        return cls(
            tuple(np.log(-special.log_ndtr(-scores)).tolist()), tuple(weights.tolist()), None
        )

    def log_density(self, family: type[Family], logs: Logs, free: Sequence[str]) -> Tensor:
        """Of the free log parameters."""
        time, *kept = inputs = scalars(1 + len(family.parameters))
        wanted = [kept[family.parameters.index(name)] for name in free]
        score = partials(family.log_hazard(time, *family.values(kept)), wanted)
        given = [logs[name] for name in family.parameters]
        params, heights, log_mass = family.values(given), [*map(as_double, self.nodes)], 0.0
        if self.end:
            log_mass = log_complement(family.log_cumulative_hazard(as_double(self.end), *params))
            heights = [pt.log(-pt.log1p(-at_least(pt.exp(x + log_mass), 1e-300))) for x in heights]
        rows = [
            substitute(score, inputs, [pt.exp(family.log_time_at(x, *params)), *given])
            for x in heights
        ]
        return len(free) * log_mass / 2 + _log_volume([*zip(*rows, strict=True)], self.weights)

    def label(self) -> tuple[str, tuple[float, ...]]:
        return "JeffreysRule", ()

    def numbers(self) -> PriorNumbers:
        return PriorNumbers()

    def stops(self, direction: float) -> bool:
        return False

    def log_mass(self) -> float:
        return np.inf

    @classmethod
    def restored(cls, parts: Mapping[str, Any], rows: object) -> Stored:
        return cls(tuple(parts["nodes"]), tuple(parts["weights"]), parts["end"])

    def __str__(self) -> str:
        return "Jeffreys' rule, jointly"


def _log_volume(columns: list[Sequence[Tensor]], weights: Sequence[float]) -> Tensor:
    """Half the log determinant of their Gram matrix, by Gram and Schmidt to keep its digits."""

    def dot(a: Sequence[Tensor], b: Sequence[Tensor]) -> Tensor:
        return sum(as_double(w) * x * y for w, x, y in zip(weights, a, b, strict=True))

    if not columns:
        return as_double(0)
    first, *others = columns
    square = dot(first, first)
    rest: list[Sequence[Tensor]] = []
    for other in others:
        share = dot(first, other) / square
        rest.append([y - share * x for x, y in zip(first, other, strict=True)])
    return pt.log(square) / 2 + _log_volume(rest, weights)


def _failures_by_height(scheme: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid of log H, and the share of a progressive test's failures at each."""
    from scipy import linalg

    at_risk = np.cumsum((scheme + 1)[::-1])[::-1].astype(float)
    grid = np.linspace(-np.log(at_risk[0]) - 22, 3.6, 3000)
    chances, shares = np.r_[1.0, np.zeros(len(scheme) - 1)], []
    # Each failure passes the test to its next stage. The trapezoid rule follows that in H.
    for step in np.diff(np.exp(grid), prepend=0):
        half = step * at_risk / 2
        moved = chances * (1 - half) + np.r_[0, (chances * half)[:-1]]
        chances = linalg.solve_banded((1, 0), np.array([1 + half, -half]), moved)
        shares.append(max(at_risk @ chances, 0))
    masses = np.array(shares) * np.exp(grid)
    return grid, masses / masses.sum()


def _gauss(points: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule for a measure, by Lanczos's method."""
    basis = [np.sqrt(masses)]
    for _ in range(_NODES - 1):
        later = points * basis[-1]
        for _ in range(2):
            later -= np.array(basis).T @ (np.array(basis) @ later)
        basis.append(later / np.linalg.norm(later))
    nodes, vectors = np.linalg.eigh(np.array(basis) * points @ np.array(basis).T)
    return nodes, vectors[0] ** 2


def under_rule(
    family: type[Family], plan: Plan, clock: Clock, free: Sequence[str]
) -> dict[str, Information]:
    """The rule as each free parameter's prior."""
    irregular = family.has_edge or family.has_flat_hazard() or family.labels
    if clock.parameters or irregular:
        raise InputError(
            "Jeffreys' rule needs a test without stress, and a family with regular information: no "
            "shift, fraction, parts or moving support. Give lt.Jeffreys(), or proper priors."
        )
    return dict.fromkeys(free, Information.under(plan))
