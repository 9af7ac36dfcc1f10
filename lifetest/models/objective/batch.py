"""A model on a batch of tests: what every estimator and sampler works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.findings import Code, Finding
from lifetest.kernels.kernel import Kernel
from lifetest.likelihoods import loglik
from lifetest.likelihoods.clocks import NO_STRESS, Clock, FixedClock
from lifetest.likelihoods.ranges import UNBOUNDED
from lifetest.models.families.declarations import Limit
from lifetest.models.families.family import Family
from lifetest.models.objective.prior_draws import unstated
from lifetest.models.objective.region import Region
from lifetest.models.objective.structure import Fixed, Structure, resolved
from lifetest.models.objective.surface import FamilySurface
from lifetest.models.priors.propriety import impropriety
from lifetest.models.priors.resolving import Prior, PriorForm, ResolvedPrior
from lifetest.models.quantities import Parameter

# How far a chain may lower the bend, to start where the density is finite.
_BENDS = np.array([0.0, -2.0, -5.0, -10.0, -20.0])


_MOST_TRIES = 1000


@dataclass(frozen=True, eq=False)
class Batch:
    """One family, stress and set of priors, on many tests. One fit is a batch of one."""

    family: type[Family]
    censored_rows: CensoredRows
    clock: Clock = NO_STRESS
    fixed: Fixed = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # What depends only on the samples and stress, for other families on them to reuse.
    shared: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.censored_rows)

    def __getstate__(self) -> dict[str, object]:
        # What has been worked out holds machine code, so another process works it out again.
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def on(self, censored_rows: CensoredRows) -> "Batch":
        """The same model on other tests."""
        return replace(self, censored_rows=censored_rows, shared={})

    def under(self, family: type[Family], keeps: Mapping[str, str]) -> "Batch":
        """Another family on the same tests, with the fixed values that carry over."""
        names = {name: name for name in self.clock.names()} | dict(keeps)
        fixed = {
            names[name]: value
            for name, value in self.fixed.items()
            if name in names
            and (not isinstance(value, str) or value in names or family is self.family)
        }
        if family is self.family and fixed == self.fixed:
            return self
        return type(self)(family, self.censored_rows, self.clock, fixed, {}, self.shared)

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The family's limits that the fixed values leave within reach."""
        if self.structure.view(True).ties:
            return ()
        return tuple(
            limit
            for limit in self.family.edges.limits
            if all(
                n in self.clock.names() or (n in limit.keeps and v) for n, v in self.fixed.items()
            )
            # With nothing left to fit, a limit is only the end of a parameter's range.
            and len(self.fixed) < len(limit.family.parameters) + len(self.clock.names())
        )

    @cached_property
    def structure(self) -> Structure:
        return self._structure(None)

    def _structure(self, priors: tuple[PriorForm, ...] | None) -> Structure:
        return Structure.of(self.family, self.clock.form, self.fixed, priors)

    @property
    def rows(self) -> np.ndarray:
        if "rows" not in self.shared:
            self.shared["rows"] = self.pack(self.censored_rows)
        return self.shared["rows"]

    @property
    def has_likelihood(self) -> bool:
        """Whether kernels give its likelihood. Random effects are not integrated out."""
        return self.clock.random is None

    def require_likelihood(self) -> None:
        if not self.has_likelihood:
            raise InputError(
                "A model with random batches has no likelihood of its own to maximise or expand. "
                "Use lt.sample with NUTS, or give the batch as a fixed term, C(column)."
            )

    @property
    def has_log_prior(self) -> bool:
        """Whether one kernel gives the prior of log parameters that can each move alone."""
        return self.clock.design is None and not self.structure.ties

    def require_log_prior(self, what: str) -> None:
        self.require_likelihood()
        if not self.has_log_prior:
            kind = "a regression" if self.clock.design else "tied parameters"
            raise InputError(f"{what} has no form for {kind}. Use lt.mle, or NUTS.")

    @property
    def prior_time(self) -> float:
        """The typical time of the first test, at which default priors are stated."""
        return float(self.censored_rows.typical_time[0])

    @property
    def _fixed_clock(self) -> FixedClock:
        assert isinstance(self.clock, FixedClock)
        return self.clock

    @property
    def without_conditions(self) -> "Batch":
        """The batch whose coordinates and priors the family's parameters have."""
        return self

    def pack(self, censored_rows: CensoredRows) -> np.ndarray:
        """Rows as the kernels read them."""
        return loglik.pack(censored_rows, self._fixed_clock)

    def by_row(self, log_params: np.ndarray, censored_rows: CensoredRows) -> np.ndarray:
        """The log-likelihood of some rows of one test, of shape (points, rows)."""
        return loglik.by_row(self.family, log_params, censored_rows, self._fixed_clock)

    @cached_property
    def cases(self) -> CensoredRows:
        """One test's units, with a row for those that are alike, as they are last seen."""
        cases = self.censored_rows.by_case()[0]
        return cases[:, cases.is_last]

    def by_case(self, log_params: np.ndarray, block: slice = slice(None)) -> np.ndarray:
        """The log-likelihood of one unit of each of some `cases`, of shape (points, cases)."""
        terms = self.by_row(log_params, cases := self.cases[:, block].singly())
        earlier, last = self.censored_rows.earlier_spells(cases)
        if len(earlier):
            np.add.at(terms.T, last, self.by_row(log_params, self.censored_rows[:, earlier]).T)
        return terms

    @cached_property
    def free(self) -> list[Parameter]:
        """The free parameters, as quantities."""
        return self.structure.quantities

    @cached_property
    def stated(self) -> list[ResolvedPrior]:
        """Each free parameter's prior."""
        return resolved(self.priors, self.structure)

    @cached_property
    def fixed_log_params(self) -> dict[str, float]:
        """The fixed values as log parameters."""
        ranges = self.structure.ranges
        return {
            n: float(ranges[n].checked_log_param(n, float(self.fixed[n])))
            for n in self.structure.fixed
        }

    def log_priors(self, log_params: np.ndarray) -> dict[str, np.ndarray]:
        """By name, the log density of the variable that each prior is stated on, up to a constant.

        For a positive parameter that variable is its logarithm, whichever way the prior was given.
        So a power of the density, as ``az.psense`` takes, is the same in any unit of time.
        """
        _, terms = self.posterior.state(log_params, np.zeros(len(log_params), int))
        return dict(zip(self.structure.free, terms.T, strict=True))

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Log parameters (count, all parameters) from the priors of the first test."""
        tied, kept = any(prior.block.is_tied for prior in self.stated), []
        for _ in range(_MOST_TRIES):
            stated = np.column_stack([prior.draw(count, rng) for prior in self.stated])
            logs = unstated(self.posterior, self.stated, stated, np.zeros(count, int))
            logs = logs[~np.isnan(logs).all(axis=1)]
            kept.append(logs[self.without_conditions.posterior.allows(logs)] if tied else logs)
            if sum(map(len, kept)) >= count:
                return np.vstack(kept)[:count]
        raise InputError(
            "These priors almost never give a law of the family. Parts must be in order of median "
            "life, with weights that add up to less than 1, and two points must lie on one curve."
        )

    @cached_property
    def impropriety(self) -> Finding | None:
        """Why the posterior of the first test is improper, and the remedy; else None."""
        return impropriety(self.family, self.clock, self.censored_rows[:1], self.stated, self.fixed)

    @property
    def is_improper(self) -> bool:
        """Whether the posterior of the first test is known to be improper."""
        return self.impropriety is not None and self.impropriety.code is Code.IMPROPER

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and highest log parameters that the priors allow."""
        own = {prior.name: prior.bounds for prior in self.stated}
        return np.array(
            [own.get(n, (-UNBOUNDED, UNBOUNDED)) for n in self.structure.names]
        ).T.copy()

    @cached_property
    def likelihood(self) -> FamilySurface:
        """The log-likelihood, in the coordinates of a search."""
        return self._surface(self.structure, [])

    @cached_property
    def posterior(self) -> FamilySurface:
        """The log posterior density of the working coordinates."""
        forms = tuple(prior.form for prior in self.stated)
        numbers = [number for prior in self.stated for number in prior.numbers]
        return self._surface(self._structure(forms), numbers)

    def loglik(self, order: int) -> Kernel:
        """The kernel from log parameters, with `rows`."""
        return loglik.loglik_kernel(self.family, self.clock.form, self.censored_rows.kinds, order)

    @property
    def region(self) -> Region:
        """The inside of the family."""
        return Region(self.family, self.clock.form)

    @property
    def rough_weibull(self) -> np.ndarray:
        """Each test's height and slope from moments, finite even where no MLE exists."""
        if "rough" not in self.shared:
            self.shared["rough"] = self._from_moments()
        return self.shared["rough"]

    def rough_points(self) -> np.ndarray:
        """Points of the first test's `posterior`, at some of which the density is finite."""
        structure, first = self.structure, self.rough_weibull[0].tolist()
        guesses = structure.offsets[False].copy()
        if "bend" in structure.guess_names:
            guesses = np.repeat(guesses[:1], len(_BENDS), axis=0)
            guesses[:, structure.guess_names.index("bend")] = _BENDS
        guesses[:, : 2 + len(structure.timing)] = first + [own.guess for own in structure.timing]
        return self.posterior.start(guesses, np.zeros(len(guesses), int))

    def _from_moments(self) -> np.ndarray:
        censored_rows, rough = self.censored_rows, np.empty((len(self), 2))
        count, typical = (
            np.maximum(censored_rows.failure_count, 0.5),
            np.log(censored_rows.typical_time),
        )
        centred = censored_rows.log_middle - typical[:, None]
        reach = np.log(censored_rows.last_time) - typical
        width = np.sqrt(np.vecdot(censored_rows.failures * centred, centred) / (1.44 * count))
        width = np.maximum(width, reach / 3)
        width[~(width > 1e-9)] = 1.0
        np.minimum(centred, reach[:, None], out=centred)
        centred /= width[:, None]
        rough[:, 0] = count / np.vecdot(censored_rows.units, np.exp(centred, out=centred))
        rough[:, 1] = 1 / width
        return np.log(rough, out=rough)

    def _surface(self, structure: Structure, numbers: list[float]) -> FamilySurface:
        if "frame" not in self.shared:
            self.shared["frame"] = np.array(
                self._fixed_clock.frame(self.censored_rows).flatten()
            ).T.copy()
        constants, numbers = self.shared["frame"], [*self.fixed_log_params.values(), *numbers]
        if self.family.landmarks:
            constants = np.column_stack([constants, *self.family.landmarks_of(self.censored_rows)])
        if numbers:
            constants = np.hstack([constants, np.full((len(self), len(numbers)), numbers)])
        return FamilySurface(structure, constants, self.rows, self.censored_rows.kinds)
