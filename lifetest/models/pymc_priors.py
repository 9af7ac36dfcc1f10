"""Each parameter as a PyMC variable under its own name.

The variable's other inputs are the parameters that come before it, so its prior and its
transform stay right when ``pm.do`` replaces one of them.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from scipy.special import ndtr

from lifetest.kernels.graph import Tensor, as_double, scalars
from lifetest.likelihoods.logspace import log
from lifetest.models.coordinates import Coordinates
from lifetest.models.prior_density import Logs, log_steepness
from lifetest.models.prior_laws import UNBOUNDED
from lifetest.models.priors import HEIGHT, QUANTILE, UNITLESS, Stated, timed

# A draw is a normal one, carried to the prior's quantiles by interpolation on this grid.
_SCORES = np.linspace(-7, 7, 2801)
_LARGEST_LOG = 690.0


class NamedParameter(Transform):
    """One parameter's density, draws and transform, given its ``parents``."""

    ndim_supp = 0

    def __init__(
        self, coordinates: Coordinates, prior: Stated, parents: Sequence[str], start: Logs
    ) -> None:
        self.coordinates, self.prior, self.parents, self.start = coordinates, prior, parents, start
        self.graph = coordinates.priors[prior.name]
        level = prior.name == coordinates.family.level
        plain = not prior.form.bounded and prior.name not in timed(coordinates.family)
        plain &= prior.name not in coordinates.extras
        self.name = "height" if level else "log" if plain else "scaled"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        logs = self._logs(inputs) | {self.prior.name: log(value)}
        return self.coordinates.unplace(self.prior.name, logs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self.coordinates.place(self.prior.name, value, self._logs(inputs)))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        name = self.prior.name

        def placed(given: Logs) -> Tensor:
            return self.coordinates.place(name, given[name], given)

        at = self._logs(inputs) | {name: value}
        return placed(at) + log_steepness(placed, at, name)

    def logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        logs = self._logs(inputs) | {self.prior.name: log(value)}
        mass = self.prior.law.log_mass(self.prior.floor) if self.prior.is_proper else 0.0
        density = self.graph.of_log(logs) - log(value) - mass
        allowed = (value >= 0) & self.graph.allows(logs) if self.prior.form.bounded else value >= 0
        return pt.switch(allowed, density, -np.inf)

    def support_point(self, *inputs: Tensor) -> Tensor:
        return self.backward(self.coordinates.unplace(self.prior.name, self.start), *inputs)

    def draw(self, score: Tensor, *inputs: Tensor) -> Tensor:
        if not self.prior.is_proper:
            message = f"Nothing can be drawn from the improper prior of {self.prior.subject}."
            return CheckAndRaise(ValueError, message)(score, pt.isnan(score))
        table = as_double(self.prior.law.log_quantile(ndtr(_SCORES), self.prior.floor))
        place = pt.clip((score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 2)
        node = pt.floor(place).astype("int64")
        stated = table[node] + (place - node) * (table[node + 1] - table[node])
        return self.from_stated(stated, *inputs)

    def from_stated(self, stated: Tensor, *inputs: Tensor) -> Tensor:
        own = self.graph.unstate(stated, self._logs(inputs))
        return pt.exp(pt.clip(own, -_LARGEST_LOG, _LARGEST_LOG))

    def title(self, typical: float) -> str:
        """What PyMC prints before the prior's numbers."""
        prior, law = self.prior, self.prior.law.label()[0]
        law = "Truncated" * (prior.floor > -UNBOUNDED or getattr(prior.law, "cut", False)) + law
        if prior.on in (HEIGHT, QUANTILE):
            return (
                f"such that {f'H({typical:.4g})' if prior.on == HEIGHT else prior.subject} ~ {law}"
            )
        has_unit = prior.on == UNITLESS and prior.name in timed(self.coordinates.family)
        return f"in time units of {typical:.4g}: " * has_unit + law

    def _logs(self, inputs: Sequence[Tensor]) -> dict[str, Tensor]:
        """The first input is the generator."""
        return self.coordinates.fixed | dict(zip(self.parents, map(log, inputs[1:]), strict=True))


class PriorRV(pm.SymbolicRandomVariable):
    """Its inputs are a generator and the parents."""

    parameter: NamedParameter

    def dist_params(self, node: Apply) -> list[Tensor]:
        """What PyMC prints in brackets."""
        return [*map(as_double, self.parameter.prior.law.label()[1])]


@_logprob.register(PriorRV)
def _prior_logp(op: PriorRV, values: Sequence[Tensor], *inputs: Tensor, **_: object) -> Tensor:
    return op.parameter.logp(*values, *inputs)


@_support_point.register(PriorRV)
def _prior_support_point(op: PriorRV, variable: Tensor, *inputs: Tensor) -> Tensor:
    return op.parameter.support_point(*inputs)


def prior_variable(parameter: NamedParameter, parents: Sequence[Tensor], typical: float) -> Tensor:
    """An unnamed variable with the parameter's prior."""
    title = parameter.title(typical)
    namespace = {
        "parameter": parameter,
        "name": "prior",
        "extended_signature": ",".join(["[rng]", *["()"] * len(parents)]) + "->[rng],()",
        "_print_name": (title, "\\text{" + title.replace("~", "is") + "}"),
    }
    rng = pytensor.shared(np.random.default_rng())
    inputs = [rng.type(), *scalars(len(parents))]
    next_rng, score = pt.random.normal(0, 1, rng=inputs[0], return_next_rng=True, dtype="float64")
    kind = type("PriorRV", (PriorRV,), namespace)
    outputs = [next_rng, parameter.draw(score, *inputs)]
    return kind(inputs=inputs, outputs=outputs)(rng, *parents)
