"""A family joined to data, priors and stress."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lifetest.data.clocks import Clock, Stress, clock_of
from lifetest.data.life_data import LifeData, brief, check_data, samples_of
from lifetest.errors import InputError
from lifetest.models.batch import Batch
from lifetest.models.family import Family, Values, check_family, check_names, log_parameter
from lifetest.models.priors import resolve
from lifetest.support import checks
from lifetest.support.display import Displayed, Section

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """A family, fitted to data by any estimator or sampler.

    Parameters
    ----------
    family : family
        Such as ``lt.ExponentiatedWeibull``.
    data : LifeData
    priors : prior or dict, optional
        One prior for all parameters, or a dict by name. A prior is a `Between`, a `Gamma`, a
        `Jeffreys`, or any continuous PyMC or PreliZ distribution. A key such as
        ``lt.Quantile(0.1)`` puts one on a quantile, in place of the parameter that sets the level
        of the hazard. A parameter without one gets the default, which is proper, weak and
        independent of the unit of time.
    stress : StepStress or ConstantStress, optional
        Adds the acceleration factor ``mu``.
    fixed : dict, optional
        Parameters held at given values, which makes a sub-model.

    Attributes
    ----------
    parameters : tuple of str
        The names of the free parameters.
    pymc : pymc.Model
    """

    family: type[Family]
    data: LifeData
    # Both are dicts once the model is built.
    priors: Any = None
    stress: Stress | None = None
    fixed: Any = None

    def __post_init__(self) -> None:
        check_family(self.family)
        clock = clock_of(self.stress, check_data(self.data).plan)
        object.__setattr__(self, "fixed", check_values(self.family, clock, self.fixed))
        if not self.parameters:
            raise InputError("Every parameter is fixed; leave at least one to estimate.")
        object.__setattr__(
            self, "priors", resolve(self.priors, self.parameters, self.family, clock)
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        names = parameter_names(self.family, clock_of(self.stress))
        return tuple(name for name in names if name not in self.fixed)

    @cached_property
    def pymc(self) -> "pm.Model":
        from lifetest.models.pymc_form import build_pymc_model

        return build_pymc_model(self._batch)

    @cached_property
    def _batch(self) -> Batch:
        clock = clock_of(self.stress)
        return Batch(self.family, samples_of(self.data), clock, self.fixed, self.priors)

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("pymc", "_batch")}

    def _section(self) -> Section:
        priors = [f"Prior: {line}" for line in prior_lines(self)]
        lines = [brief(self.data), *self._batch.clock.describe(), *priors]
        return Section(f"Model: {name_of(self)}", lines)


def batch_of(model: Model) -> Batch:
    """The model as a batch of one test."""
    return model._batch  # noqa: SLF001


def name_of(model: Model) -> str:
    """The family in words, with any fixed values."""
    fixed = ", ".join(f"{name} = {value:g}" for name, value in model.fixed.items())
    return model.family.title + (f" ({fixed})" if fixed else "")


def prior_lines(model: Model) -> list[str]:
    """Each free parameter's prior in words."""
    batch = batch_of(model)
    return [prior.describe(model.family, batch.samples.typical_time[0]) for prior in batch.stated]


def parameter_names(family: type[Family], clock: Clock) -> tuple[str, ...]:
    """The family's parameters, then the clock's."""
    return family.parameters + clock.names()


def check_values(
    family: type[Family], clock: Clock, values: Values | None, complete: bool = False
) -> dict[str, float]:
    """A user's parameter values by name, checked and in the family's order."""
    names = parameter_names(family, clock)
    given = {} if values is None else values
    check_names(given, names, f"The parameters of {family}", complete)
    checked = {name: checks.number(given[name], name) for name in names if name in given}
    for name, value in checked.items():
        log_parameter(family, name, value)
    for own in clock.parameters:
        if (value := checked.get(own.name, own.floor)) < own.floor:
            raise InputError(
                f"{own.name} is {value:g}; {own.reason} {own.name} of at least {own.floor:g}."
            )
    return checked


def check_model(model: object) -> Model:
    """Refuse anything but a `Model`."""
    if not isinstance(model, Model):
        raise InputError(f"Expected lt.Model(family, data), not a {type(model).__name__}.")
    return model
