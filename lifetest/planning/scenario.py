"""The law that a future test is planned for: parameter values, or posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError, warn
from lifetest.estimators.fit import Fit
from lifetest.inference.results import model_inference_of
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, derivatives, scalars, unpack
from lifetest.likelihoods.clocks import Clock, FixedClock, clock_of
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.family import Family, Values, check_family
from lifetest.models.model import Model, batch_of, design_of, specification_of
from lifetest.models.objective.structure import parameter_names, ranges_of
from lifetest.models.regression.batch import make_batch
from lifetest.models.regression.construction import planned_clock
from lifetest.models.regression.design import in_words
from lifetest.models.regression.specification import Specification
from lifetest.models.simulation import OnTestDistribution, log_values
from lifetest.support.checks import is_result

# A posterior is represented by this many evenly spaced draws.
DRAWS = 100
type Planned = Values | Fit | xr.DataTree


@dataclass(frozen=True, eq=False)
class Scenario:
    """``logs`` has a row for each draw; ``free`` lists the columns that the test will estimate."""

    family: type[Family]
    logs: np.ndarray
    free: list[int]
    clock: Clock

    @classmethod
    def of(cls, family: type[Family], params: Planned, stress: Stress | None) -> "Scenario":
        clock = clock_of(stress)
        names = parameter_names(check_family(family), clock)
        if (model := _model_of(family, params)) is None:
            return cls(
                family,
                log_values(family, cast(Values, params), clock),
                list(range(len(names))),
                clock,
            )
        if stress and (not model.stress or design_of(model)):
            lacking = ", ".join(clock.names())
            raise InputError(f"params comes from a model without stress, so it lacks {lacking}.")
        logs = model_inference_of(params).planning_values(DRAWS)
        if (design := design_of(model)) and design.lot_columns:
            warn(
                f"This plans a test of the average {design.lot_words}. A test of a new one "
                "varies more, and lasts longer on average."
            )
        in_model = batch_of(model).clock.form.aliased(names)
        free = [k for k, name in enumerate(in_model) if name not in model.fixed]
        return cls(family, logs[:, : len(names)], free, clock)

    @classmethod
    def under(
        cls,
        family: type[Family],
        params: Planned,
        plan: Plan,
        stress: Stress | StressProfile | None,
        specification: Specification,
    ) -> "tuple[Scenario, Plan]":
        """For any plan, which comes back in the clock's groups. A fit brings its own formulas."""
        if not (
            check_plan(plan).conditions or isinstance(stress, StressProfile) or any(specification)
        ):
            clock_of(stress, plan)
            return cls.of(family, params, stress), plan
        model = _model_of(family, params)
        if model and not any(specification):
            specification = specification_of(model)
        if not specification.texts:
            raise InputError(
                'A plan at several levels needs a relationship, such as life="log(volts)".'
            )
        use = specification.use or (model.use if model else None)
        clock, grouped = planned_clock(
            check_family(family), plan, stress, specification._replace(use=use)
        )
        if clock.random:
            raise InputError(
                "Random batches have no information in closed form; leave that term out."
            )
        values = planning_values(family, params, use)
        logs = np.vstack([log_values(family, own, clock) for own in values])
        names = parameter_names(family, clock)
        free = [k for k, name in enumerate(names) if not model or name not in model.fixed]
        return cls(family, logs, free, clock), grouped

    @property
    def names(self) -> list[str]:
        return [parameter_names(self.family, self.clock)[k] for k in self.free]

    @property
    def slopes(self) -> np.ndarray:
        """Each free parameter's derivative by its log parameter; (draws, free)."""
        slopes = self._by_link("slopes")
        return np.column_stack([slopes[k][0] for k in self.free])

    def _by_link(self, method: str) -> list[np.ndarray]:
        ranges = ranges_of(self.family, self.clock.form).values()
        return [
            getattr(own.link, method)(logs) for own, logs in zip(ranges, self.logs.T, strict=True)
        ]

    @cached_property
    def tail_index(self) -> float:
        """Below this order, a life's moments exist under every draw."""
        bound = self.family.moments.bound or (lambda *params: np.inf)
        return float(np.min(bound(*self._by_link("restore")[: len(self.family.parameters)])))

    def distribution(self, repeats: int = 1) -> OnTestDistribution:
        return OnTestDistribution(self.family, np.repeat(self.logs, repeats, axis=0), self.clock)

    def observed_information(self, logs: np.ndarray, runs: CensoredRows) -> np.ndarray:
        """Minus the Hessian by the free log parameters, averaged over each draw's runs."""
        batch, width = make_batch(self.family, runs, self.clock), logs.shape[1]
        hessians = unpack(batch.loglik(2)(logs, rows=batch.rows), width)[2]
        by_draw = -hessians.reshape(len(self.logs), -1, width, width).mean(axis=1)
        return by_draw[:, self.free][:, :, self.free]

    def scores(
        self, logs: np.ndarray, time: np.ndarray, groups: np.ndarray | None = None
    ) -> np.ndarray:
        """The gradient of the log hazard by the free log parameters; (tests, rows, free).

        A test's expected information is the expected sum of its outer product over the failures.
        """
        form, count = self.clock.form, len(self.family.parameters)

        def graph() -> Graph:
            inputs, reading = scalars(count + len(form.parameters)), form.symbols()
            params = self.family.values(inputs)
            log_hazard = self.family.log_hazard(form.age(reading, params[count:]), *params[:count])
            log_hazard += form.log_rate(reading, inputs[count:])
            return Graph(derivatives(log_hazard, inputs, 1)[1:], [*inputs, *reading])

        kernel, stages = (
            compiled(("scores", self.family.key, form), graph),
            cast(FixedClock, self.clock).read(time, groups),
        )
        return np.stack(kernel.broadcast(*logs.T[:, :, None], *stages), axis=-1)[..., self.free]


def planning_values(
    family: type[Family], params: Planned, use: Mapping[str, object] | None = None
) -> list[Values]:
    """Values by name: those given, a fit's, or some draws of a posterior."""
    if (model := _model_of(family, params)) is None:
        return [cast(Values, params)]
    if use and model.use and any(model.use.get(name) != value for name, value in use.items()):
        raise InputError(
            f"params are at {in_words(model.use)}, which is not this use. Fit the model with this "
            "use=."
        )
    logs = model_inference_of(params).planning_values(DRAWS)
    ranges = batch_of(model).structure.ranges
    return [
        {
            name: float(own.link.restore(x))
            for (name, own), x in zip(ranges.items(), draw, strict=False)
        }
        for draw in logs
    ]


def _model_of(family: type[Family], params: Planned) -> Model | None:
    if not is_result(params):
        return None
    inference = model_inference_of(params)
    inference.warn_if_improper()
    model = inference.model
    if batch_of(model).structure.ties:
        raise InputError(
            "A plan is judged as if every parameter were estimated apart, and this model ties "
            "some. Give its values as a dict, or judge the plan by a study."
        )
    if model.family is not family:
        raise InputError(f"family is {family}, but params comes from a {model.family} model.")
    return model
