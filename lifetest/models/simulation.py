"""Simulated life tests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, from_samples
from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.clocks import NO_STRESS, Clock, Group
from lifetest.likelihoods.life_stress import StressProfile
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.compound import Compound
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family, Values, check_family
from lifetest.models.model import check_values
from lifetest.models.objective.structure import ranges_of
from lifetest.models.regression.setting import planned_clock
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress

# Simulated times are kept within what a double holds with room to spare.
SHORTEST, LONGEST = 1e-300, 1e300
# A life beyond this stands for one that never ends.
NEVER = 1e200


@dataclass(frozen=True, eq=False)
class TimedLaw:
    """Time on test against cumulative hazard, for log parameters of shape (tests, parameters).

    Lives are conditional on outlasting `SHORTEST`, since a test records only positive times.
    That matters for the smallest extreme value limit alone.
    """

    family: type[Family]
    log_params: np.ndarray
    clock: Clock = NO_STRESS
    group: Group = None

    def __len__(self) -> int:
        return len(self.log_params)

    def in_group(self, group: Group) -> "TimedLaw":
        return replace(self, group=group)

    def time(self, hazard: np.ndarray) -> np.ndarray:
        height = log_of(hazard + self.at_start)
        age = exp_of(in_logs(self.family, "log_time_at", height, self._logs))
        return self.clock.times(np.clip(age, SHORTEST, LONGEST), self.group, self.log_params)

    def run(self, plan: Plan, rng: np.random.Generator) -> CensoredRows:
        """A test for each law. Units that would never fail leave long after the last that did."""
        rows = self.diagnosed(plan.run(self, rng), plan, rng)
        if not self.family.may_never_fail or not (never := rows.time > NEVER).any():
            return rows
        end = 10 * np.where(never, 0, rows.time).max(axis=1, keepdims=True)
        end = np.where(end > 0, end, 1.0)
        return replace(
            rows,
            time=np.where(never, end, rows.time),
            failures=rows.failures * ~never,
            withdrawn=rows.withdrawn + rows.failures * never,
            lower=None if rows.lower is None else np.where(never, end, rows.lower),
        )

    def diagnosed(self, rows: CensoredRows, plan: Plan, rng: np.random.Generator) -> CensoredRows:
        """The rows with the cause of each failure that was seen, if the family has causes."""
        if not self.family.has_causes:
            return rows
        ages = self.clock.ages(rows.time, rows.group, self.log_params)
        laws = self.clock.laws(self.family.parameters, rows.group, self.log_params)
        shares = np.cumsum(cast(type[Compound], self.family).shares(ages, laws), axis=0)
        causes = (rng.random(ages.shape) > shares[:-1]).sum(axis=0)
        seen = (rows.failures > 0) & (rows.start == rows.time)
        return replace(rows, cause=np.where(seen, plan.reported(causes, rng), 0))

    def hazard(self, time: np.ndarray | float) -> np.ndarray:
        age = self.clock.ages(np.asarray(time), self.group, self.log_params)
        return np.maximum(self._hazard_at_age(age) - self.at_start, 0)

    @cached_property
    def _logs(self) -> list[np.ndarray]:
        return self.clock.laws(self.family.parameters, self.group, self.log_params)

    @cached_property
    def at_start(self) -> np.ndarray:
        return self._hazard_at_age(np.asarray(SHORTEST))

    def _hazard_at_age(self, age: np.ndarray) -> np.ndarray:
        return -in_logs(self.family, "log_survival", log_of(age), self._logs)


def log_values(family: type[Family], params: Values, clock: Clock) -> np.ndarray:
    """A user's complete parameter values as log parameters of shape (1, parameters)."""
    values = check_values(check_family(family), clock, params, True)
    return np.array([[own.kept(n, values[n]) for n, own in ranges_of(family, clock).items()]])


@shows_progress("simulating")
def simulate(
    family: type[Family],
    params: Values,
    plan: Plan,
    stress: Stress | StressProfile | None = None,
    seed: Seed = None,
    *,
    life: str | None = None,
    use: Mapping[str, object] | None = None,
    varying: Mapping[str, str] | None = None,
) -> LifeData:
    """Simulate one life test.

    Parameters
    ----------
    family : family
    params : dict
        A value for every parameter, for ``mu`` under stress, and for every coefficient.
    plan : plan
        For a complete sample of 30, ``lt.Progressive("0*30")``.
    stress : StepStress or ConstantStress or StressProfile, optional
    seed : int, optional
    life, use, varying
        As for `Model`. The conditions come from a `Levels` plan, or from a profile.

    Returns
    -------
    LifeData
    """
    clock, grouped = planned_clock(check_family(family), plan, stress, life, use, varying)
    logs, rng = log_values(family, params, clock), checks.generator(seed)
    if clock.random:
        logs = clock.random.appended(logs, rng.standard_normal((1, clock.random.count)))
    law = TimedLaw(family, logs, clock)
    samples = law.diagnosed(grouped.run(law, rng), grouped, rng)
    if family.may_never_fail and samples.time.max() > NEVER:
        raise InputError(
            "This test waits for units that never fail, so it would never end. Use a plan that "
            "stops at a set time, such as lt.TypeI."
        )
    if law.at_start[0, 0] > 1e-9 or not samples.time.max() < NEVER:
        given = ", ".join(f"{name} = {float(value):g}" for name, value in dict(params).items())
        raise InputError(
            f"With {given}, {family} gives lives too short or too long for floating point. "
            "Check the parameter values."
        )
    return as_data(samples, plan, grouped, family)


def as_data(samples: CensoredRows, plan: Plan, grouped: Plan, family: type[Family]) -> LifeData:
    """One run of a plan as a user would have it. ``grouped`` is the plan in the clock's groups."""
    details = Details()
    if plan.conditions:
        details = Details(covariates=plan.conditions[0].iloc[grouped.condition_rows(samples)])
        samples = replace(samples, group=None)
    if samples.cause is not None:
        named = {1 << k: label for k, label in enumerate(family.labels)}
        modes = np.array([named.get(own, "unknown") for own in samples.cause[0].tolist()])
        details = replace(details, modes=np.where(samples.failures[0] > 0, modes, ""))
        samples = replace(samples, cause=None)
    kept = np.flatnonzero(samples.units[0] > 0)
    return from_samples(samples[:, kept], plan, details.of_rows(kept))
