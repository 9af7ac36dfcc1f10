"""Each parameter as a PyMC variable under its own name.

The variable's other inputs are the parameters that come before it, so its prior and its
transform stay right when ``pm.do`` replaces one of them.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from scipy.special import ndtr

from lifetest.kernels.graph import Tensor, as_double, scalars
from lifetest.models.families.blocks import HEIGHT, UNITLESS, Logs
from lifetest.models.objective.coordinates import Coordinates
from lifetest.models.priors.curve_points import POINTS
from lifetest.models.priors.density import log_steepness
from lifetest.models.priors.resolving import ResolvedPrior

# A draw is a normal one, carried to the prior's quantiles by interpolation on this grid.
_SCORES = np.linspace(-7, 7, 2801)
_LARGEST_LOG = 690.0


class NamedParameter(Transform):
    """One parameter's density, draws and transform, given its ``parents``."""

    ndim_supp, paired = 0, cast(Logs | None, None)

    def __init__(
        self,
        coordinates: Coordinates,
        prior: ResolvedPrior,
        start: Logs,
        paired: Logs | None = None,
    ) -> None:
        """``paired`` holds draws of a prior on two points, in order of the first parameter."""
        self.paired = paired
        self.coordinates, self.prior, self.start = coordinates, prior, start
        self.graph, self.block = (
            coordinates.priors[prior.name],
            coordinates.structure.singles[prior.name],
        )
        bounded = prior.form.bounded and self.block.transform == "log"
        self.name = "scaled" if bounded else self.block.transform
        # The parameters that its transform or its prior reads.
        logs = coordinates.with_ties(dict(zip(start, scalars(len(start)), strict=True)))
        own = logs[prior.name]
        graphs = self.block.place(own, logs, coordinates), self.graph.unstate(own, logs)
        read = set(ancestors([*graphs, self.graph.of_log(logs)]))
        self.parents = [n for n in coordinates.priors if logs[n] in read and n != prior.name]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        logs = self._logs(inputs) | {self.prior.name: self.block.range.log_param(value)}
        return self.block.unplace(logs, self.coordinates)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.block.range.value(self.block.place(value, self._logs(inputs), self.coordinates))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        name = self.prior.name

        def placed(given: Logs) -> Tensor:
            return self.block.place(given[name], given, self.coordinates)

        at = self._logs(inputs) | {name: value}
        return self._log_slope(placed(at)) + log_steepness(placed, at, name)

    def logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        logs = self._logs(inputs) | {self.prior.name: self.block.range.log_param(value)}
        mass = self.prior.distribution.log_mass() if self.prior.is_proper else 0.0
        density = self.graph.of_log(logs) - self._log_slope(logs[self.prior.name]) - mass
        allowed = (value >= self.block.range.lower - 1e-9 * self.block.range.is_bounded) & (
            value <= self.block.range.upper + 1e-9
        )
        allowed = allowed & self.graph.allows(logs) if self.prior.form.bounded else allowed
        return pt.switch(allowed, density, -np.inf)

    def support_point(self, *inputs: Tensor) -> Tensor:
        return self.backward(self.block.unplace(self.start, self.coordinates), *inputs)

    def draw(self, score: Tensor, *inputs: Tensor) -> Tensor:
        if not self.prior.is_proper:
            message = f"Nothing can be drawn from the improper prior of {self.prior.subject}."
            return CheckAndRaise(ValueError, message)(score, pt.isnan(score))
        if self.paired and self.prior.point:
            first, own = (
                as_double(next(iter(self.paired.values()))),
                as_double(self.paired[self.prior.name]),
            )
            if self.prior.is_second_point:
                return own[(pt.erfc(score / np.sqrt(2)) / 2 * (own.shape[0] - 1)).astype("int64")]
            given = inputs[1 + self.parents.index(next(iter(self.paired)))]
            return own[pt.minimum(pt.searchsorted(first, given), own.shape[0] - 1)]
        table = as_double(self.prior.distribution.log_quantile(ndtr(_SCORES)))
        place = pt.clip((score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 2)
        node = pt.floor(place).astype("int64")
        stated = table[node] + (place - node) * (table[node + 1] - table[node])
        return self.from_stated(stated, *inputs)

    def from_stated(self, stated: Tensor, *inputs: Tensor) -> Tensor:
        own = self.graph.unstate(stated, self._logs(inputs))
        return (
            own if self.block.range.is_real else pt.exp(pt.clip(own, -_LARGEST_LOG, _LARGEST_LOG))
        )

    def title(self, typical: float) -> str:
        """What PyMC prints before the prior's numbers."""
        prior, distribution = self.prior, self.prior.given.label()[0]
        distribution = "Truncated" * getattr(prior.distribution, "cut", False) + distribution
        if prior.on in (HEIGHT, *POINTS):
            subject = self.block.describe(typical) if prior.on == HEIGHT else prior.subject
            return f"such that {subject} ~ {distribution}"
        if prior.on == UNITLESS and not self.block.is_stated_as_log:
            on_log_scale = distribution.replace("LogNormal", "Normal")
            return f"such that {self.block.describe(typical)} ~ {on_log_scale}"
        if prior.on == UNITLESS and self.block.is_timed:
            return f"in time units of {typical:.4g}: {distribution}"
        return distribution

    def _log_slope(self, kept: Tensor) -> Tensor:
        """Of the value by the kept value."""
        return pt.zeros_like(kept) if self.block.range.is_real else kept

    def _logs(self, inputs: Sequence[Tensor]) -> dict[str, Tensor]:
        """The first input is the generator."""
        ranges, given = (
            self.coordinates.structure.ranges,
            zip(self.parents, inputs[1:], strict=True),
        )
        logs = {name: ranges[name].log_param(value) for name, value in given}
        return self.coordinates.with_ties({**self.start, **logs})


class PriorRV(pm.SymbolicRandomVariable):
    """Its inputs are a generator and the parents."""

    parameter: NamedParameter

    def dist_params(self, node: Apply) -> list[Tensor]:
        """What PyMC prints in brackets."""
        return [*map(as_double, self.parameter.prior.given.label()[1])]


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
