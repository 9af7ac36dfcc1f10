"""Runs one chunk of a study: simulates its tests and applies every method to them."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifetest.data.plans.spacings import Spaced
from lifetest.estimators import amle, sem
from lifetest.estimators.bootstrap import Resampled, reruns
from lifetest.estimators.calibrated import calibrated_limits
from lifetest.estimators.estimates import Estimates
from lifetest.estimators.intervals import likelihood_intervals
from lifetest.estimators.lindley import Expansion
from lifetest.estimators.losses import Loss, balance
from lifetest.estimators.mle import settled_values
from lifetest.estimators.mode import posterior_mode
from lifetest.estimators.search import search
from lifetest.estimators.simulated_tests import SimulatedTests
from lifetest.estimators.suprema import Suprema
from lifetest.estimators.tierney_kadane import laplace_ratio
from lifetest.models.objective.batch import Batch
from lifetest.models.priors.jeffreys_rule import JeffreysRule, under_rule
from lifetest.models.priors.resolving import Priors
from lifetest.models.quantities import BaseQuantity
from lifetest.models.simulation import OnTestDistribution, as_data, log_values
from lifetest.samplers.chains import Settings
from lifetest.samplers.diagnostics import quick_ess
from lifetest.samplers.gibbs import gibbs
from lifetest.samplers.run import BATCHED
from lifetest.samplers.summaries import INTERVALS as CREDIBLE
from lifetest.samplers.summaries import from_finite_draws, interval_limits
from lifetest.studies.design import (
    Study,
    batch_on,
    cells_of,
    chunk_size,
    free_parameters,
    model_on,
    prior_label,
    setting_of,
    targets_of,
)
from lifetest.studies.user_estimators import apply
from lifetest.support.checks import whole_seed

# A replication's standing. A FLAGGED one counts as no answer, but its value is still averaged.
# A row that is ABSENT from all was never offered by a user's estimator.
ANSWERED, FLAGGED, EXCLUDED, ABSENT = range(4)
# One chain with fewer effective draws than this, for any parameter, has not converged.
LEAST_ESS = 100
_SEM_ITERATIONS, _SEM_BURN_IN = 150, 50


class Key(NamedTuple):
    """What a row of the table is about."""

    kind: str
    quantity: str
    method: str
    prior: str = ""
    loss: str = ""


@dataclass(frozen=True, eq=False)
class Chunk:
    """``values[row, :, replication]`` is the estimate twice, or both ends; then the standing."""

    keys: list[Key]
    values: np.ndarray
    improper: list[str]
    # The first of each of the user's estimators.
    errors: dict[str, str]


type Row = tuple[Key, np.ndarray]


def run_chunk(study: Study, cell: int, chunk: int) -> Chunk:
    """The same whichever process runs it, and whenever."""
    work = _Work(study, cell, chunk)
    rows, improper = [*work.frequentist()], []
    for priors in study.priors:
        own = priors
        if isinstance(priors, JeffreysRule):
            own = under_rule(study.family, work.plan, work.batch.clock, free_parameters(study))
        batch = replace(work.batch, priors=own)
        rows += work.bayesian(batch, prior_label(priors))
        rows += work.own(own, prior_label(priors) * (len(study.priors) > 1))
        if batch.is_improper:
            improper.append(prior_label(priors))
    return Chunk(
        [key for key, _ in rows], np.array([values for _, values in rows]), improper, work.errors
    )


def _row(key: Key, values: np.ndarray, doubt: np.ndarray | int = ANSWERED) -> Row:
    ends = np.broadcast_to(values, (2, values.shape[-1]))
    missing = np.isnan(ends) if key.kind == "interval" else ~np.isfinite(ends)
    return key, np.vstack([ends, np.where(missing.any(axis=0), EXCLUDED, doubt)])


class _Work:
    def __init__(self, study: Study, cell: int, chunk: int) -> None:
        self.study, self.place, self.targets = study, (cell, chunk), targets_of(study, cell)
        (clock, self.plan), (params, label) = setting_of(study, cell), cells_of(study)[cell]
        self.stated_plan, self.errors = study.plans[label], dict[str, str]()
        count = min(chunk_size(study), study.replications - chunk * chunk_size(study))

        truth = np.repeat(log_values(study.family, params, clock), count, axis=0)
        distribution = OnTestDistribution(study.family, truth, clock)
        self.batch = batch_on(study, distribution.run(self.plan, self.stream("data")), cell)
        self.region = self.batch.region

    def stream(self, purpose: str) -> np.random.Generator:
        # Its own stream for each method, so that adding one changes no other's results.
        key = (*self.place, zlib.crc32(purpose.encode()))
        return np.random.default_rng(np.random.SeedSequence(self.study.seed, spawn_key=key))

    @cached_property
    def found(self) -> Suprema:
        return self._searched(self.batch)

    def _searched(self, batch: Batch) -> Suprema:
        found = search(batch, thorough=True)
        if batch.structure.timing:
            # As lt.mle refuses these.
            found.winner[batch.clock.is_unidentified(batch.censored_rows)] = -1
        return found

    def _maxima(self, found: Suprema, method: str) -> Iterator[Row]:
        for target in self.targets:
            at_limit = np.where(found.interior, ANSWERED, FLAGGED)
            doubt = np.where(np.isnan(settled_values(found, target)), EXCLUDED, at_limit)
            yield _row(Key("estimate", target.name, method), found.estimates.values(target), doubt)

    def _intervals(self, found: Suprema, prefix: str = "") -> Iterator[Row]:
        for method in ("wald", "log", "profile"):
            if method in self.study.intervals:
                ends = likelihood_intervals(found, self.targets, method, self.study.level)
                for target, own in zip(self.targets, ends, strict=True):
                    yield _row(Key("interval", target.name, prefix + method), own)

    def own(self, priors: Priors, label: str) -> Iterator[Row]:
        """The user's estimators, which get a model under these priors."""
        study, rows, names = (
            self.study,
            self.batch.censored_rows,
            [own.name for own in self.targets],
        )
        if not (functions := [*filter(callable, study.estimators)]):
            return
        tests = (
            as_data(rows[k : k + 1], self.stated_plan, self.plan, study.family)
            for k in range(len(rows))
        )
        models = [model_on(study, data, priors) for data in tests]
        for function in functions:
            method = function.__name__
            values, given, error = apply(function, models, names, self.stream(method + label))
            self.errors = {method: error} | self.errors if error else self.errors
            for name, own, offered in zip(names, values, given, strict=True):
                for kind, part in (("estimate", slice(1)), ("interval", slice(1, 3))):
                    key, row = _row(Key(kind, name, method, label), own[part])
                    row[2, ~offered[int(kind == "interval")]] = ABSENT
                    yield key, row

    def frequentist(self) -> Iterator[Row]:
        study = self.study
        if "mle" in study.estimators:
            yield from self._maxima(self.found, "mle")
        if "mps" in study.estimators:
            spaced = self._searched(self.batch.on(Spaced(self.plan).gaps(self.batch.censored_rows)))
            yield from (*self._maxima(spaced, "mps"), *self._intervals(spaced, "mps "))
        if "amle" in study.estimators:
            yield from self._at("amle", amle.approximate(self.batch))
        if "sem" in study.estimators:
            yield from self._at("sem", self._stochastic_em())
        if {"wald", "log", "profile"} & {*study.intervals}:
            yield from self._intervals(self.found)
        if "calibrated" in study.intervals:
            yield from self._calibrated()
        if {"bootstrap", "bootstrap-t", "percentile", "t"} & {*study.estimators, *study.intervals}:
            yield from self._bootstrap()

    def _calibrated(self) -> Iterator[Row]:
        ends, rng = (
            np.full((len(self.targets), 2, len(self.batch)), np.nan),
            self.stream("calibrated"),
        )
        for test in np.flatnonzero(self.found.winner >= 0):
            found = search(self.batch.on(self.batch.censored_rows[test : test + 1]), thorough=True)
            tails = [(1 - self.study.level) / 2] * 2
            ends[..., test] = calibrated_limits(
                SimulatedTests(found, self.plan, whole_seed(rng)), self.targets, tails
            )
        for target, own in zip(self.targets, ends, strict=True):
            yield _row(Key("interval", target.name, "calibrated"), own)

    def _at(self, method: str, logs: np.ndarray) -> Iterator[Row]:
        for target in self.targets:
            values = np.where(np.isnan(logs).any(axis=1), np.nan, self.region.values(target, logs))
            yield _row(Key("estimate", target.name, method), values)

    def _stochastic_em(self) -> np.ndarray:
        logs = np.full((len(self.batch), len(self.region.names)), np.nan)
        # As in lt.sem, there is no estimate unless an interior maximum exists to be found.
        tests = np.flatnonzero(self.found.interior)
        if len(tests):
            batch = self.batch.on(self.batch.censored_rows[tests])
            run = sem.iterate(batch, _SEM_ITERATIONS, self.study.imputations, self.stream("sem"))
            centre, drift = (part[:, _SEM_BURN_IN:].mean(axis=1) for part in run)
            average = batch.likelihood.log_params(centre, np.arange(len(tests)))
            logs[tests] = np.where(drift[:, None] > sem.DRIFT, np.nan, average)
        return logs

    def _bootstrap(self) -> Iterator[Row]:
        study, found, rng = self.study, self.found, self.stream("bootstrap")
        groups = [tests for _, tests in found.groups()]
        fitted = np.concatenate([np.zeros(0, int), *groups])
        refits = Estimates.join(
            [
                piece.estimates
                for tests in groups
                for piece in reruns(found, np.repeat(tests, study.resamples), self.plan, rng)
            ]
        )
        for target in self.targets:
            results = np.full((6, len(self.batch)), np.nan)
            if len(fitted):
                view = Resampled.of(target, found, refits, fitted)
                ends = [view.interval(method, study.level) for method in ("percentile", "t")]
                results[:, fitted] = np.vstack([view.mean(), view.t_estimate(), *ends])
            # A mean over the resamples that stayed finite says nothing of a fit that ran away.
            results[0, np.isnan(settled_values(found, target))] = np.nan
            for method, values in (("bootstrap", results[0]), ("bootstrap-t", results[1])):
                if method in study.estimators:
                    at_limit = np.where(found.interior, ANSWERED, FLAGGED)
                    yield _row(Key("estimate", target.name, method), values, at_limit)
            for method, values in (("percentile", results[2:4]), ("t", results[4:])):
                if method in study.intervals:
                    yield _row(Key("interval", target.name, method), values)

    def bayesian(self, batch: Batch, prior: str) -> Iterator[Row]:
        study = self.study
        if "lindley" in study.estimators:
            expansion = Expansion(batch, self.found)
            for loss in study.losses:
                values, broken = expansion.estimates(self.targets, loss)
                broken |= broken[: len(free_parameters(study))].any(axis=0)
                for target, own, bad in zip(self.targets, values, broken, strict=True):
                    yield _row(
                        Key("estimate", target.name, "lindley", prior, str(loss)),
                        own,
                        bad * EXCLUDED,
                    )
        if "tierney-kadane" in study.estimators:
            mode = posterior_mode(batch)
            for target in self.targets:
                for loss in study.losses:
                    values = self._balanced(loss, laplace_ratio(batch, mode, target, loss), target)
                    yield _row(
                        Key("estimate", target.name, "tierney-kadane", prior, str(loss)), values
                    )
        for method in study.estimators:
            if method in BATCHED:
                yield from self._sampled(batch, method, prior)

    def _sampled(self, batch: Batch, method: str, prior: str) -> Iterator[Row]:
        study, rng = self.study, self.stream(method + prior)
        settings = Settings(study.draws, 1, study.tune)
        # Gibbs starts at the MLE, which has been found already.
        extra = (self.found,) if BATCHED[method] is gibbs else ()
        chains = BATCHED[method](batch, settings, rng, *extra)
        logs = np.ascontiguousarray(chains.log_params[:, 0])
        free = [batch.structure.names.index(name) for name in free_parameters(study)]
        converged = np.min([quick_ess(logs[:, :, k]) for k in free], axis=0) >= LEAST_ESS
        started = np.isfinite(chains.stats["lp"][:, 0]).all(axis=1)
        doubt = np.where(started, np.where(converged, ANSWERED, FLAGGED), EXCLUDED)
        for target in self.targets:
            draws, plain = self.region.values(target, logs), {}
            for loss in study.losses:
                form = loss.tilt, loss.in_logs
                if form not in plain:
                    plain[form] = from_finite_draws(loss, draws)
                values = self._balanced(loss, plain[form], target)
                yield _row(Key("estimate", target.name, method, prior, str(loss)), values, doubt)
            for kind in study.intervals:
                if kind in CREDIBLE:
                    ends = interval_limits(draws, kind, study.level)
                    yield _row(Key("interval", target.name, f"{method} {kind}", prior), ends, doubt)

    def _balanced(self, loss: Loss, bayes: np.ndarray, target: BaseQuantity) -> np.ndarray:
        return (
            balance(loss, bayes, settled_values(self.found, target)) if loss.mle_weight else bayes
        )
