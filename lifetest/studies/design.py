"""What a study is."""

import itertools
import json
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lifetest.data.life_data import LifeData
from lifetest.data.plans.levels import Strata
from lifetest.data.plans.plan import Plan, check_plan
from lifetest.data.plans.user_defined import UserPlan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.estimators.amle import why_no_amle
from lifetest.estimators.bootstrap import MAX_RESAMPLES
from lifetest.estimators.losses import SQUARED_ERROR, check_loss
from lifetest.estimators.spacings import spaced
from lifetest.likelihoods.clocks import Clock
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.likelihoods.two_rates import Stress
from lifetest.models.families.family import Family, check_family
from lifetest.models.fixed_values import check_fixed, check_joint_prior, check_values
from lifetest.models.model import Model
from lifetest.models.objective.batch import Batch
from lifetest.models.objective.structure import priors_for, ranges_of
from lifetest.models.priors.jeffreys_rule import JeffreysRule, under_rule
from lifetest.models.priors.resolving import Prior, Priors
from lifetest.models.quantities import BaseQuantity, Quantity, with_parameters
from lifetest.models.regression.batch import make_batch
from lifetest.models.regression.construction import planned_clock
from lifetest.models.regression.specification import FormulaByCause, Specification
from lifetest.models.simulation import log_values, simulate
from lifetest.samplers.run import BATCHED
from lifetest.samplers.summaries import INTERVALS as CREDIBLE
from lifetest.studies.toml_file import read_study
from lifetest.studies.user_estimators import Estimator, name_of_estimator
from lifetest.support import checks
from lifetest.support.checks import is_result
from lifetest.support.fingerprint import fingerprint
from lifetest.support.stored import encode
from lifetest.support.values_read import digest_of_values_read

ESTIMATORS = (
    "mle",
    "mps",
    "amle",
    "sem",
    "bootstrap",
    "bootstrap-t",
    "lindley",
    "tierney-kadane",
    *BATCHED,
)
INTERVALS = ("wald", "log", "profile", "calibrated", "percentile", "t", *CREDIBLE)
MAX_REPLICATIONS = 10_000_000

# The key of a manifest for what the user's functions read. Older folders lack it.
VALUES_READ = "values that your functions read"


@dataclass(frozen=True, eq=False)
class Study:
    """A Monte Carlo study: simulate each plan many times, and apply every method to each.

    Parameters
    ----------
    family : family
    params : dict or list of dict
        The true values; with several, every plan is run at each.
    plans : list or dict of plan
        One cell for each; a dict gives them labels.
    estimators : list of str or callable
        Your own takes a `Model` and a NumPy generator, and returns ``{name: estimate}`` or
        ``{name: (estimate, lower, upper)}``. Ours are "mle", "mps", "amle",
        "sem", "bootstrap", "bootstrap-t", "lindley", "tierney-kadane",
        "gibbs", "metropolis", "collapsed", "quadrature" and "nuts".
    intervals : list of str
        From "wald", "log", "profile", "calibrated", "percentile" and "t"; and "hpd" and
        "equal-tailed", which apply to each sampler among the estimators.
    priors : list, optional
        Each entry is what `Model` takes as ``priors``; the Bayes methods run under each.
    losses : list of loss
    quantities : list, optional
    stress : StepStress or ConstantStress or StressProfile, optional
    life, use, varying, hazard : optional
        As for `Model`, with `Levels` for plans or a profile for stress.
    fixed : dict, optional
        Parameters that the fitted model holds fixed.
    replications, seed : int
    level : float
    resamples : int
        For the bootstrap.
    draws, tune : int
        Kept and discarded iterations of each replication's one chain.
    imputations : int
        For stochastic EM, which runs 150 iterations and discards 50.
    name : str
    """

    family: type[Family]
    # Each Any is given in one of several forms, and kept in one.
    params: Any
    plans: Any
    _: KW_ONLY
    estimators: Any = ("mle",)
    intervals: Any = ("wald",)
    priors: Any = None
    losses: Any = (SQUARED_ERROR,)
    quantities: Any = None
    stress: Stress | StressProfile | None = None
    life: FormulaByCause = None
    use: Mapping[str, object] | None = None
    varying: Mapping[str, str] | None = None
    hazard: FormulaByCause = None
    fixed: Any = None
    replications: int = 1000
    seed: int = 0
    level: float = 0.95
    resamples: int = 200
    draws: int = 2000
    tune: int = 1000
    imputations: int = 1
    name: str = ""

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a TOML study file, or one of the five papers' by name; see docs/studies.md."""
        return cls(**read_study(path))

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        store("plans", _labelled(self.plans))
        check_family(self.family)
        for cell in reversed(range(len(self.plans))):
            clock = setting_of(self, cell)[0]
            if clock.random or (clock.design and clock.design.assumed):
                raise InputError(
                    "A study needs use= for every column, and takes no random batches."
                )
            truths = [check_values(self.family, clock, own, True) for own in _listed(self.params)]
            if len({tuple(own.values()) for own in truths}) != len(truths) or not truths:
                raise InputError("params is empty, or has the same truth twice.")
            store("params", truths if len(truths) > 1 else truths[0])
        store("fixed", check_fixed(self.family, clock, self.fixed))
        free = free_parameters(self)
        names = _readable_names(self)
        ours = _words(
            [own for own in _listed(self.estimators) if not callable(own)],
            "An estimator",
            ESTIMATORS,
        )
        own_named: dict[str, Estimator] = {}
        for function in filter(callable, _listed(self.estimators)):
            own_named[name_of_estimator(function, [*ESTIMATORS, *INTERVALS, *own_named])] = function
        store("estimators", (*ours, *own_named.values()))
        store("intervals", _words(self.intervals, "An interval", INTERVALS))
        store("losses", tuple(dict.fromkeys(map(check_loss, _listed(self.losses)))))
        store(
            "priors",
            [self._checked_priors(priors, clock) for priors in _listed(self.priors)],
        )
        extra, plain = (
            targets_of(self)[len(free) :],
            not any(own.is_real for own in ranges_of(self.family, clock.form).values()),
        )
        store(
            "quantities",
            tuple(q.frozen(names) if isinstance(q, Quantity) and plain else q for q in extra),
        )
        store("level", checks.probability(self.level, "level"))
        store("name", str(self.name))
        for name, least, most in (
            ("replications", 2, MAX_REPLICATIONS),
            ("seed", 0, 2**53),
            ("resamples", 1, MAX_RESAMPLES),
            ("draws", 20, 2_000_000),
            ("tune", 0, 2_000_000),
            ("imputations", 1, 1000),
        ):
            store(name, checks.whole(getattr(self, name), name, least, most))
        self._check_methods()

    def _checked_priors(self, priors: Priors, clock: Clock) -> dict[str, Prior] | JeffreysRule:
        """Jeffreys' rule differs by plan, so it is kept as it is."""
        check_joint_prior(priors, clock, self.fixed)
        if is_result(priors):
            from lifetest.inference.posterior_as_prior import priors_from_result

            priors = priors_from_result(priors, self.family, clock, self.fixed)
        if not isinstance(priors, JeffreysRule):
            return priors_for(priors, self.family, clock, self.fixed)
        for plan in self.plans.values():
            under_rule(self.family, plan, clock, free_parameters(self))
        return priors

    def _check_methods(self) -> None:
        if not (self.estimators or self.intervals) or not (
            self.losses and self.priors and free_parameters(self)
        ):
            raise InputError(
                "The study is empty: it needs a method, a loss, a prior and a free parameter."
            )
        if set(self.intervals) & set(CREDIBLE) and not set(self.estimators) & set(BATCHED):
            raise InputError("A credible interval needs a sampler among the estimators.")
        batch = batch_on(self, CensoredRows(*np.ones((3, 1, 1))))
        if "amle" in self.estimators and (reason := why_no_amle(batch)):
            raise InputError(reason)
        for method in {"gibbs", "lindley"} & {*self.estimators}:
            batch.require_log_prior(method)
        if "mps" in self.estimators:
            for plan in self.plans.values():
                formulas = _specification_of(self)._asdict()
                data = simulate(self.family, truths_of(self)[0], plan, self.stress, 0, **formulas)
                spaced(model_on(self, data, None))
        for cell in range(0, len(cells_of(self)), len(self.plans)):
            for name, truth in true_values(self, cell).items():
                if not np.isfinite(truth):
                    raise InputError(f"{name} does not exist at the true values; leave it out.")


def free_parameters(study: Study) -> tuple[str, ...]:
    """The parameters that a study estimates."""
    return tuple(name for name in truths_of(study)[0] if name not in study.fixed)


def truths_of(study: Study) -> list[dict[str, float]]:
    return _listed(study.params)


def cells_of(study: Study) -> list[tuple[dict[str, float], str]]:
    """Each cell's truth, and the label of its plan."""
    return [*itertools.product(truths_of(study), study.plans)]


def _specification_of(study: Study) -> Specification:
    return Specification(study.life, study.use, study.varying, study.hazard)


def model_on(study: Study, data: LifeData, priors: Priors) -> Model:
    """What the study fits to one test."""
    return Model(study.family, data, priors, study.stress, study.fixed, *_specification_of(study))


def setting_of(study: Study, cell: int) -> tuple[Clock, Plan]:
    """A cell's clock, and its plan in that clock's groups."""
    plan = list(study.plans.values())[cell % len(study.plans)]
    return planned_clock(study.family, plan, study.stress, _specification_of(study))


def targets_of(study: Study, cell: int = 0) -> list[BaseQuantity]:
    """All that a study estimates."""
    return with_parameters(
        batch_on(study, CensoredRows(*np.ones((3, 1, 1))), cell).free, study.quantities
    )


def chunk_size(study: Study) -> int:
    """Replications run together. It bounds the memory, and never depends on the workers."""
    rows = max(plan.row_count for plan in study.plans.values())
    imputed = max(plan.n for plan in study.plans.values()) * study.imputations
    rows = max(rows, imputed if "sem" in study.estimators else 0)
    longest = max(study.draws, study.tune)
    return max(min(64, 2_000_000 // longest, 100_000 // rows, 200_000 // study.resamples), 1)


def batch_on(study: Study, censored_rows: CensoredRows, cell: int = 0) -> Batch:
    """The fitted model, without priors, on some tests."""
    return make_batch(study.family, censored_rows, setting_of(study, cell)[0], study.fixed)


def true_values(study: Study, cell: int = 0) -> dict[str, float]:
    """The truth of each target."""
    batch = batch_on(study, CensoredRows(*np.ones((3, 1, 1))))
    truth = cells_of(study)[cell][0]
    region, logs = batch.region, log_values(study.family, truth, batch.clock)
    values = {t.name: float(region.values(t, logs)[0]) for t in targets_of(study)}
    return values | {name: truth[name] for name in free_parameters(study)}


def _users_plans(study: Study) -> list[UserPlan]:
    plans: list[Plan] = []
    for plan in study.plans.values():
        plans += plan.plans if isinstance(plan, Strata) else [plan]
    return [plan for plan in plans if isinstance(plan, UserPlan)]


def _readable_names(study: Study) -> tuple[str, ...]:
    clock = setting_of(study, 0)[0]
    return clock.form.readable(study.family.parameters, clock.parameters)


def manifest_of(study: Study) -> dict[str, object]:
    """All that decides the results, as stored beside them."""
    plain = ("params", "fixed", "intervals", "replications", "seed", "level")
    sizes = ("resamples", "draws", "tune", "imputations")
    description = {name: getattr(study, name) for name in (*plain, *sizes)} | {
        "estimators": [
            [own.__name__, fingerprint(own)] if callable(own) else own for own in study.estimators
        ],
        "family": study.family.key,
        "plans": [[label, encode(plan)] for label, plan in study.plans.items()],
        "priors": [
            {n: encode(prior) for n, prior in own.items()} if isinstance(own, dict) else "rule"
            for own in study.priors
        ],
        "losses": [[loss.tilt, loss.in_logs, loss.mle_weight] for loss in study.losses],
        "quantities": [
            [q.name, q.key(_readable_names(study)), q.constant] for q in study.quantities
        ],
        "stress": encode(study.stress),
        "chunk_size": chunk_size(study),
    }
    if study.hazard:
        description["hazard"] = study.hazard
    if study.life or study.varying or study.hazard:
        description["formulas"] = [study.life, dict(study.use or {}), dict(study.varying or {})]
    functions = [estimator for estimator in study.estimators if callable(estimator)]
    functions += [plan.censor for plan in _users_plans(study)]
    if functions:
        description[VALUES_READ] = [digest_of_values_read(function) for function in functions]
    return json.loads(json.dumps(description, default=float))


def prior_label(priors: Mapping[str, Prior] | JeffreysRule) -> str:
    """A short name for one set of priors."""
    if isinstance(priors, JeffreysRule):
        return "Jeffreys' rule"
    words = {name: "default" if prior is None else str(prior) for name, prior in priors.items()}
    distinct = set(words.values())
    return distinct.pop() if len(distinct) == 1 else "; ".join(words.values())


def _listed[T](value: T | list[T] | tuple[T, ...]) -> list[T]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _words(values: str | list[str], what: str, options: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(checks.choice(value, what, options) for value in _listed(values)))


def _labelled(plans: Plan | list[Plan] | Mapping[str, Plan]) -> dict[str, Plan]:
    if isinstance(plans, Mapping):
        labelled = {str(label): check_plan(plan) for label, plan in plans.items()}
    else:
        labelled = {repr(check_plan(plan)): plan for plan in _listed(plans)}
        if len(labelled) < len(_listed(plans)):
            raise InputError("A plan appears twice; give each once, or label them in a dict.")
    if not labelled:
        raise InputError("plans is empty; give at least one plan.")
    return labelled
