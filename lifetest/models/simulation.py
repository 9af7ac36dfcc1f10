"""Simulated life tests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from lifetest.data.details import Details
from lifetest.data.life_data import LifeData, from_samples
from lifetest.data.plans.plan import Plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.likelihoods.clocks import NO_STRESS, Clock, Group
from lifetest.likelihoods.predictors import Part
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.compound import Compound, normalised
from lifetest.models.families.curves import in_logs
from lifetest.models.families.family import Family, Values, check_family
from lifetest.models.fixed_values import check_values
from lifetest.models.hazards import age_at, time_to_meet
from lifetest.models.objective.structure import ranges_of
from lifetest.models.regression.construction import planned_clock
from lifetest.models.regression.specification import FormulaByCause, Specification
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress

# Simulated times are kept within what a double holds with room to spare.
SHORTEST, LONGEST = 1e-300, 1e300
# A life beyond this stands for one that never ends.
NEVER = 1e200


@dataclass(frozen=True, eq=False)
class OnTestDistribution:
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

    def in_group(self, group: Group) -> "OnTestDistribution":
        return replace(self, group=group)

    def time(self, hazard: np.ndarray) -> np.ndarray:
        inverses = [partial(self._time_by_part, k) for k in range(len(self._parts))]
        return time_to_meet(hazard, self.hazard, inverses)

    def _time_by_part(self, position: int, hazard: np.ndarray) -> np.ndarray:
        part = self._parts[position]
        age = age_at(part, log_of(hazard + self._at_start[position]))
        return self.clock.times(
            np.clip(age, SHORTEST, LONGEST), self.group, self.log_params, part.cause
        )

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
        shares = np.cumsum(normalised(self.in_group(rows.group).log_hazards(rows.time)), axis=0)
        causes = (rng.random(shares.shape[1:]) > shares[:-1]).sum(axis=0)
        seen = (rows.failures > 0) & (rows.start == rows.time)
        return replace(rows, cause=np.where(seen, plan.reported(causes, rng), 0))

    def hazard(self, time: np.ndarray | float) -> np.ndarray:
        by_part = []
        for part, at_start in zip(self._parts, self._at_start, strict=True):
            age = self.clock.ages(np.asarray(time), self.group, self.log_params, part.cause)
            by_part.append(np.maximum(_cumulative_hazard(part, age) - at_start, 0))
        return reduce(np.add, by_part)

    def log_hazards(self, time: np.ndarray) -> np.ndarray:
        """Return each competing cause's log hazard along a first axis, up to a shared term."""
        parts = self.clock.parts(self.family, self.group, self.log_params, time)
        log_hazards = []
        for part in parts:
            log_age = log_of(self.clock.ages(time, self.group, self.log_params, part.cause))
            if len(parts) == 1:
                return cast(type[Compound], self.family).in_each(
                    "log_hazard", log_age, part.log_params
                )
            log_hazard = in_logs(part.family, "log_hazard", log_age, part.log_params)
            if part.log_life is not None:
                log_hazard = log_hazard - part.log_life
            if part.log_hazard_ratio is not None:
                log_hazard = log_hazard + part.log_hazard_ratio
            log_hazards.append(log_hazard)
        return np.array(np.broadcast_arrays(*log_hazards))

    @cached_property
    def _parts(self) -> list[Part]:
        return self.clock.parts(self.family, self.group, self.log_params)

    @cached_property
    def _at_start(self) -> list[np.ndarray]:
        return [_cumulative_hazard(part, np.asarray(SHORTEST)) for part in self._parts]

    @property
    def at_start(self) -> np.ndarray:
        """The cumulative hazard at `SHORTEST`."""
        return reduce(np.add, self._at_start)


def _cumulative_hazard(part: Part, age: np.ndarray) -> np.ndarray:
    baseline = -in_logs(part.family, "log_survival", log_of(age), part.log_params)
    return baseline if part.log_hazard_ratio is None else baseline * exp_of(part.log_hazard_ratio)


def log_values(family: type[Family], params: Values, clock: Clock) -> np.ndarray:
    """A user's complete parameter values as log parameters of shape (1, parameters)."""
    values = check_values(check_family(family), clock, params, True)
    return np.array(
        [
            [
                own.checked_log_param(n, float(values[n]))
                for n, own in ranges_of(family, clock.form).items()
            ]
        ]
    )


@shows_progress("simulating")
def simulate(
    family: type[Family],
    params: Values,
    plan: Plan,
    stress: Stress | StressProfile | None = None,
    seed: Seed = None,
    *,
    life: FormulaByCause = None,
    use: Mapping[str, object] | None = None,
    varying: Mapping[str, str] | None = None,
    hazard: FormulaByCause = None,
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
    life, use, varying, hazard
        As for `Model`. The conditions come from a `Levels` plan, or from a profile.

    Returns
    -------
    LifeData
    """
    clock, grouped = planned_clock(
        check_family(family), plan, stress, Specification(life, use, varying, hazard)
    )
    logs, rng = log_values(family, params, clock), checks.generator(seed)
    if clock.random:
        logs = clock.random.appended(logs, rng.standard_normal((1, clock.random.count)))
    distribution = OnTestDistribution(family, logs, clock)
    censored_rows = distribution.diagnosed(grouped.run(distribution, rng), grouped, rng)
    if family.may_never_fail and censored_rows.time.max() > NEVER:
        raise InputError(
            "This test waits for units that never fail, so it would never end. Use a plan that "
            "stops at a set time, such as lt.TypeI."
        )
    if distribution.at_start[0, 0] > 1e-9 or not censored_rows.time.max() < NEVER:
        given = ", ".join(f"{name} = {float(value):g}" for name, value in dict(params).items())
        raise InputError(
            f"With {given}, {family} gives lives too short or too long for floating point. "
            "Check the parameter values."
        )
    return as_data(censored_rows, plan, grouped, family)


def as_data(
    censored_rows: CensoredRows, plan: Plan, grouped: Plan, family: type[Family]
) -> LifeData:
    """One run of a plan as a user would have it. ``grouped`` is the plan in the clock's groups."""
    details = Details()
    if plan.conditions:
        details = Details(covariates=plan.conditions[0].iloc[grouped.condition_rows(censored_rows)])
        censored_rows = replace(censored_rows, group=None)
    if censored_rows.cause is not None:
        named = {1 << k: label for k, label in enumerate(family.labels)}
        modes = np.array([named.get(own, "unknown") for own in censored_rows.cause[0].tolist()])
        details = replace(details, modes=np.where(censored_rows.failures[0] > 0, modes, ""))
        censored_rows = replace(censored_rows, cause=None)
    kept = np.flatnonzero(censored_rows.units[0] > 0)
    return from_samples(censored_rows[:, kept], plan, details.of_rows(kept))
