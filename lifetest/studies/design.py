"""What a study is."""

import json
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lifetest.data.clocks import Stress, check_plan, check_stress
from lifetest.data.plans import Plan
from lifetest.errors import InputError
from lifetest.estimators.amle import why_no_amle
from lifetest.estimators.bootstrap import MAX_RESAMPLES
from lifetest.estimators.losses import SQUARED_ERROR, check_loss
from lifetest.models.batch import Batch
from lifetest.models.evaluation import Region
from lifetest.models.family import Family, check_family
from lifetest.models.model import check_values, parameter_names
from lifetest.models.priors import Prior, resolve
from lifetest.models.quantities import BaseQuantity, with_parameters
from lifetest.models.simulation import log_values
from lifetest.samplers.record import encode
from lifetest.samplers.run import BATCHED
from lifetest.samplers.summaries import INTERVALS as CREDIBLE
from lifetest.studies.toml_file import read_study
from lifetest.support import checks

ESTIMATORS = (
    "mle",
    "amle",
    "sem",
    "bootstrap",
    "bootstrap-t",
    "lindley",
    "tierney-kadane",
    *BATCHED,
)
INTERVALS = ("wald", "log", "profile", "percentile", "t", *CREDIBLE)
MAX_REPLICATIONS = 10_000_000


@dataclass(frozen=True, eq=False)
class Study:
    """A Monte Carlo study: simulate each plan many times, and apply every method to each.

    Parameters
    ----------
    family : family
    params : dict
        The true values.
    plans : list or dict of plan
        One cell for each; a dict gives them labels.
    estimators : list of str
        From "mle", "amle", "sem", "bootstrap", "bootstrap-t", "lindley", "tierney-kadane",
        "gibbs", "metropolis" and "nuts".
    intervals : list of str
        From "wald", "log", "profile", "percentile" and "t"; and "hpd" and "equal-tailed",
        which apply to each sampler among the estimators.
    priors : list, optional
        Each entry is what `Model` takes as ``priors``; the Bayes methods run under each.
    losses : list of loss
    quantities : list, optional
    stress : StepStress or ConstantStress, optional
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
    params: Any
    plans: Any
    _: KW_ONLY
    estimators: Any = ("mle",)
    intervals: Any = ("wald",)
    priors: Any = None
    losses: Any = (SQUARED_ERROR,)
    quantities: Any = None
    stress: Stress | None = None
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
        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        store("plans", _labelled(self.plans))
        for plan in self.plans.values():
            check_stress(self.stress, plan)
        store("params", check_values(check_family(self.family), self.stress, self.params, True))
        store("fixed", check_values(self.family, self.stress, self.fixed))
        store("estimators", _words(self.estimators, "An estimator", ESTIMATORS))
        store("intervals", _words(self.intervals, "An interval", INTERVALS))
        store("losses", tuple(dict.fromkeys(map(check_loss, _listed(self.losses)))))
        store("priors", [resolve(priors, self._free) for priors in _listed(self.priors)])
        store("quantities", tuple(with_parameters(self._free, self.quantities)[len(self._free) :]))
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

    def _check_methods(self) -> None:
        if not (self.estimators or self.intervals) or not (
            self.losses and self.priors and self._free
        ):
            raise InputError(
                "The study is empty: it needs a method, a loss, a prior and a free parameter."
            )
        if set(self.intervals) & set(CREDIBLE) and not set(self.estimators) & set(BATCHED):
            raise InputError("A credible interval needs a sampler among the estimators.")
        if "amle" in self.estimators and (reason := why_no_amle(self._batch(None))):
            raise InputError(reason)
        for name, truth in self._truths().items():
            if not np.isfinite(truth):
                raise InputError(f"{name} does not exist at the true values; leave it out.")

    @property
    def _free(self) -> tuple[str, ...]:
        return tuple(n for n in parameter_names(self.family, self.stress) if n not in self.fixed)

    @property
    def _targets(self) -> list[BaseQuantity]:
        return with_parameters(self._free, self.quantities)

    @property
    def _chunk_size(self) -> int:
        """Replications run together. It bounds the memory, and never depends on the workers."""
        rows = max(plan.row_count for plan in self.plans.values())
        imputed = max(plan.n for plan in self.plans.values()) * self.imputations
        rows = max(rows, imputed if "sem" in self.estimators else 0)
        return max(
            min(
                64,
                2_000_000 // max(self.draws, self.tune),
                100_000 // rows,
                200_000 // self.resamples,
            ),
            1,
        )

    def _batch(self, samples: Any, priors: Mapping[str, Prior] | None = None) -> Batch:
        return Batch(self.family, samples, self.stress, self.fixed, priors or {})

    def _truths(self) -> dict[str, float]:
        region = Region(self.family, self.stress is not None)
        logs = log_values(self.family, self.params, self.stress)
        return {t.name: float(region.values(t, logs)[0]) for t in self._targets} | {
            name: self.params[name] for name in self._free
        }

    def _describe(self) -> dict[str, Any]:
        """All that decides the results, as stored beside them."""
        names = parameter_names(self.family, self.stress)
        plain = ("params", "fixed", "estimators", "intervals", "replications", "seed", "level")
        sizes = ("resamples", "draws", "tune", "imputations")
        description = {name: getattr(self, name) for name in (*plain, *sizes)} | {
            "family": self.family.key,
            "plans": [[label, encode(plan)] for label, plan in self.plans.items()],
            "priors": [{n: encode(prior) for n, prior in own.items()} for own in self.priors],
            "losses": [[loss._tilt, loss._in_logs, loss._weight] for loss in self.losses],
            "quantities": [[q.name, q._key(names), q._constant] for q in self.quantities],
            "stress": encode(self.stress),
            "chunk_size": self._chunk_size,
        }
        return json.loads(json.dumps(description, default=float))


def prior_label(priors: Mapping[str, Prior]) -> str:
    """A short name for one set of priors."""
    words = {name: "default" if prior is None else str(prior) for name, prior in priors.items()}
    distinct = set(words.values())
    return distinct.pop() if len(distinct) == 1 else "; ".join(words.values())


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _words(values: Any, what: str, options: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(checks.choice(value, what, options) for value in _listed(values)))


def _labelled(plans: Any) -> dict[str, Plan]:
    if isinstance(plans, Mapping):
        labelled = {str(label): check_plan(plan) for label, plan in plans.items()}
    else:
        labelled = {repr(check_plan(plan)): plan for plan in _listed(plans)}
        if len(labelled) < len(_listed(plans)):
            raise InputError("A plan appears twice; give each once, or label them in a dict.")
    if not labelled:
        raise InputError("plans is empty; give at least one plan.")
    return labelled
