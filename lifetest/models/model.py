"""A family joined to data, priors and stress."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lifetest.data.clocks import ACCELERATION, StepStress, Stress, check_stress
from lifetest.data.life_data import LifeData, check_data
from lifetest.errors import InputError
from lifetest.models import priors as prior_rules
from lifetest.models.batch import Batch
from lifetest.models.family import Family, check_family, check_names, log_parameter
from lifetest.models.pymc_form import build_pymc_model
from lifetest.support import checks
from lifetest.support.display import Displayed, Section


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """A family, fitted to data by any estimator or sampler.

    Parameters
    ----------
    family : family
        Such as ``lt.ExponentiatedWeibull``.
    data : LifeData
    priors : Gamma or Jeffreys or dict, optional
        One prior for all parameters, or a dict by name. A parameter without one gets the
        default, which is proper, weak and independent of the unit of time.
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
    priors: Any = None
    stress: Stress | None = None
    fixed: Any = None

    def __post_init__(self) -> None:
        check_family(self.family)
        check_stress(self.stress, check_data(self.data).plan)
        object.__setattr__(self, "fixed", check_values(self.family, self.stress, self.fixed))
        if not self.parameters:
            raise InputError("Every parameter is fixed; leave at least one to estimate.")
        object.__setattr__(self, "priors", prior_rules.resolve(self.priors, self.parameters))

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(n for n in parameter_names(self.family, self.stress) if n not in self.fixed)

    @cached_property
    def pymc(self) -> Any:
        return build_pymc_model(self._batch, self.data)

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self.family, self.data._samples, self.stress, self.fixed, self.priors)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("pymc", "_batch")}

    def _name(self) -> str:
        fixed = ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items())
        return self.family.title + (f" ({fixed})" if fixed else "")

    def _prior_lines(self) -> list[str]:
        typical = self.data._samples.typical_time[0]
        return [prior_rules.describe(self.family, n, p, typical) for n, p in self.priors.items()]

    def _section(self) -> Section:
        lines = [self.data._brief()]
        if isinstance(self.stress, StepStress):
            lines.append(f"From time {self.stress.change_time:g}, units age mu times faster.")
        elif self.stress:
            lines.append("The accelerated group ages mu times faster.")
        return Section(
            f"Model: {self._name()}", lines + [f"Prior: {p}" for p in self._prior_lines()]
        )


def parameter_names(family: type[Family], stress: Stress | None) -> tuple[str, ...]:
    """The family's parameters, then mu under stress."""
    return family.parameters + (ACCELERATION,) * (stress is not None)


def check_values(
    family: type[Family], stress: Stress | None, values: Any, complete: bool = False
) -> dict[str, float]:
    """A user's parameter values by name, checked and in the family's order."""
    names = parameter_names(family, stress)
    given: Mapping[str, Any] = {} if values is None else values
    check_names(given, names, f"The parameters of {family}", complete)
    checked = {name: checks.number(given[name], name) for name in names if name in given}
    for name, value in checked.items():
        log_parameter(family, name, value)
    if checked.get(ACCELERATION, 1) < 1:
        raise InputError(f"mu is {checked[ACCELERATION]:g}; raised stress means mu of at least 1.")
    return checked


def check_model(model: object) -> Model:
    """Refuse anything but a `Model`."""
    if not isinstance(model, Model):
        raise InputError(f"Expected lt.Model(family, data), not a {type(model).__name__}.")
    return model
