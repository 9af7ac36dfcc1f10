"""What ``lifetest fit`` computes, prints and writes."""

import os
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, cast

import pandas as pd

import lifetest as lt
from lifetest.cli.loading import conditions, once
from lifetest.cli.output import print_json
from lifetest.data.life_data import details_of
from lifetest.errors import InputError, NoEstimateError, collected_warnings, warn
from lifetest.estimators.fit import Fit
from lifetest.estimators.losses import loss_named
from lifetest.models.families.catalogue import family_named, usual_families
from lifetest.models.model import (
    Model,
    is_pooled,
    model_lines,
    prior_lines,
    targets_for,
    with_family,
)
from lifetest.models.quantities import Mean, quantity_named
from lifetest.report.analysing import completed
from lifetest.report.analysis import (
    HEADLINES,
    Analysis,
    try_fit,
    usual_interval,
    with_headlines,
)
from lifetest.report.judging import judge
from lifetest.report.levels import where
from lifetest.report.system import answer, cause_sections, of_system
from lifetest.support.checks import whole_seed
from lifetest.support.display import Section, section_of
from lifetest.support.stored import encode

if TYPE_CHECKING:
    from lifetest.planning.series import Series


class FitResults:
    """Each result is added once, as a section for the terminal and an entry for JSON."""

    def __init__(self, model: Model, arguments: Namespace) -> None:
        self.model, self.arguments, self.seed = model, arguments, whole_seed(arguments.seed)
        at = conditions(arguments.at, "--at")
        named = [*map(quantity_named, arguments.quantity)] or [*HEADLINES] * bool(at)
        self.quantities = list({q.name: replace(cast(Mean, q), at=at) for q in named}.values())
        families = once(arguments.mode_family, "--mode-family")
        families = {name: family_named(text) for name, text in families.items()}
        targets_for(model, self.quantities)
        paths = arguments.file, arguments.report, arguments.save  # A report may be passed on.
        self.fleet: Section | None = None
        self.losses = [loss_named(text) for text in arguments.loss]
        own, data = section_of(model), model.data
        self.sampled = arguments.method not in ("mle", "mps")
        if arguments.seed is None and not (self.sampled or arguments.ks or arguments.compare):
            self.seed = 0  # So that a plain fit, whose verdict rests on reruns, repeats.
        lines = model_lines(model, with_priors=self.sampled)
        title = own.title + ", all modes pooled" * is_pooled(model)
        self.sections = [section_of(data), replace(own, title=title, lines=lines)]
        self.entries: dict[str, object] = {
            "data": {
                "units": data.plan.n,
                "failures": data.m,
                "withdrawn": data.plan.n - data.m,
                "plan": data.plan.kind,
                "unit": details_of(data).unit,
                "covariates": list(data.covariates),
            },
            "family": model.family.key,
            "stress": encode(model.stress),
            "fixed": model.fixed,
            "priors": dict(zip(model.parameters, prior_lines(model), strict=True)),
            "level": arguments.level,
            "formula": model.life,
            "use": model.use,
        }
        with collected_warnings() as self.warnings:
            analysis = completed(
                self._fit(),
                self.quantities,
                self._sampling(),
                not arguments.no_cross_check,
                families,
                bool(arguments.report),
            )
            self._add_fit(analysis)
            if self.sampled:
                self._add_posterior(analysis)
            analysis = self._extend(analysis)
            self.answers = [*self._answer_questions(analysis)]
            self.analysis = replace(
                analysis,
                extras=[*(own for own in self.answers if own is not self.fleet), *analysis.extras],
                fleet=self.fleet,
                command=shlex.join(
                    [
                        "lifetest",
                        *(
                            os.path.basename(word) if word in paths else word
                            for word in arguments.words
                        ),
                        *["--seed", str(self.seed)] * (arguments.seed is None),
                    ]
                ),
            )
            self._lead()
        if self.sampled or arguments.ks or arguments.compare:
            self.entries["seed"] = self.seed
            self.sections.append(Section(f"Seed {self.seed}"))

    def _fit(self) -> Analysis:
        given = self.arguments
        fit, no_fit = (
            try_fit(self.model) if self.sampled or given.bound else (lt.mle(self.model), "")
        )
        method = given.interval or usual_interval(fit)
        if fit and fit.status == "boundary" and method not in ("calibrated", "profile"):
            warn(f"There is no {method} interval at a boundary; the profile interval is shown.")
            method = "profile"
        test = lt.ks_test(fit, given.resamples, self.seed) if given.ks and fit else None
        return Analysis(
            self.model, self.seed, given.level, fit, no_fit, goodness=test, method=method
        )

    def _add_fit(self, analysis: Analysis) -> None:
        self.entries["mle"] = {"status": "none", "message": analysis.no_fit}
        if fit := analysis.fit:
            fit.summary(self.quantities)  # It warns of any that does not exist.
            table = analysis.fit_table(targets_for(self.model, self.quantities))
            self.entries["mle"] = _fit_entry(fit) | {"interval": analysis.method, "table": table}
        self.sections.append(analysis.fit_section())

    def _lead(self) -> None:
        """Put the verdict and the answers before all else."""
        analysis, verdict = self.analysis, judge(self.analysis)
        wanted, answered = with_headlines(self.quantities), analysis.has_answer
        levels, stress = [*analysis.level_sections()], [*analysis.stress_sections()]
        lead = [verdict.section(), *([answer(analysis, self.quantities)] if answered else [])]
        self.sections = [
            *lead,
            *levels,
            *self.answers,
            *cause_sections(analysis),
            *self.sections[:3],
            *stress,
            *self.sections[3:],
        ]
        findings = [{"grade": grade, "finding": words} for grade, words in verdict.findings]
        self.entries["verdict"] = {
            "grade": verdict.grade,
            "headline": verdict.headline,
            "findings": findings,
        }
        self.entries |= {"life": analysis.life_table(wanted)} if answered else {}
        self.entries |= {
            section.title.lower().replace(" ", "_"): section.table for section in stress
        }
        self.entries |= {"levels": levels[0].table} if levels else {}
        for name, own in analysis.modes.items():
            entry = _fit_entry(own.fit) if own.fit else {"status": "none", "message": own.no_fit}
            cast(dict[str, object], self.entries.setdefault("modes", {}))[name] = entry
        self.entries |= {"system": lead[1].table} if analysis.system or analysis.joint else {}
        if analysis.joint and analysis.joint.fit:
            self.entries["causes"] = _fit_entry(analysis.joint.fit)

    def _answer_questions(self, analysis: Analysis) -> Iterator[Section]:
        given, percent, system = self.arguments, f"{100 * self.arguments.level:g}%", analysis.system
        whose = ", from the modes" if system or analysis.joint else ", all modes pooled"
        whose *= is_pooled(self.model)
        if given.bound:
            model = analysis.joint.model if analysis.joint else self.model
            found = self._bounds(model, None if analysis.joint else system)
            bounds = self.entries["bounds"] = found.to_frame("at least")
            title = f"Lower bounds{where(self.model)}{whose}, with {percent} confidence"
            yield Section(title, table=bounds)
        if given.fleet:
            if not analysis.has_answer:
                raise NoEstimateError(analysis.no_fit)
            whole = analysis.joint or analysis
            source = system or (whole.fit if whole.idata is None else whole.idata)
            table = lt.predict_fleet(
                source, given.fleet, level=given.level, warranty=given.warranty
            )
            self.entries["fleet"] = table
            covered = f" up to age {given.warranty:g}" if given.warranty else ""
            title = (
                f"Further failures among the survivors{covered}{whose}, with {percent} intervals"
            )
            self.fleet = Section(title, table=table)
            yield self.fleet
        if given.evidence:
            evidence = lt.evidence(self.model)
            self.entries["evidence"] = asdict(evidence)
            yield section_of(evidence)

    def _bounds(self, model: Model, system: "Series | None") -> pd.Series:
        wanted, level = self.quantities or HEADLINES, self.arguments.level
        ends = {}
        if system and (usable := of_system(wanted)):
            table = system.summary(usable, abs(2 * level - 1) or 1e-9)
            ends = dict(table.lower if level > 0.5 else table.upper)
        for own in wanted:
            if own.name not in ends:
                name = own.name + " (all modes pooled)" * bool(system)
                ends[name] = lt.bound(model, own, level)
        return pd.Series(ends)

    def _sampling(self) -> dict[str, object] | None:
        """The arguments of `sample`."""
        names = ("method", "draws", "chains", "tune", "thin", "target_accept")
        given = {name: getattr(self.arguments, name) for name in names}
        kept = {
            "log_likelihood": None if self.arguments.save else False,
            "quantities": self.quantities,
        }
        return given | kept if self.sampled else None

    def _add_posterior(self, analysis: Analysis) -> None:
        given, idata = self.arguments, analysis.idata
        table = analysis.posterior_table(self.quantities)
        self.sections += analysis.posterior_sections(table)
        self.entries["posterior"] = {
            "sampler": given.method,
            "improper": idata.attrs["improper"] or None,
            "divergences": analysis.divergences,
            "table": table,
        }
        if check := analysis.check:
            self.sections.append(replace(section_of(check), table=None))
            names = ("verdict", "message", "ess", "table")
            self.entries["cross_check"] = {name: getattr(check, name) for name in names}

    def _extend(self, analysis: Analysis) -> Analysis:
        given, model, extras = self.arguments, self.model, []
        if self.losses and self.sampled:
            table = pd.DataFrame(
                {str(x): lt.estimate(analysis.idata, x, self.quantities) for x in self.losses}
            )
            extras.append(Section("Bayes estimates", table=table))
            self.entries["estimates"] = table
        if given.compare:
            with collected_warnings():  # They stand under the table as its notes.
                losses = self.losses or [lt.SquaredError()]
                table = lt.compare_methods(
                    model,
                    self.quantities,
                    losses,
                    given.level,
                    given.resamples,
                    self.seed,
                    idata=analysis.idata,
                    mcmc=self.sampled,
                )
            extras.append(Section("All methods", table=table, notes=table.attrs["notes"]))
            self.entries["comparison"] = {"table": table, "notes": table.attrs["notes"]}
        if given.rank:
            candidates = []
            for family in usual_families():
                with suppress(InputError):  # It has no such shape to vary.
                    candidates.append(with_family(model, family))
            candidates += [model] * bool(model.fixed or model.family not in usual_families())
            table = lt.rank_models(
                model.data, candidates, None, self.sampled, self.seed, evidence=given.evidence
            )
            notes = ["LOO uses each family's default priors."] * self.sampled + table.attrs["notes"]
            extras.append(Section("Families, best AIC first", table=table, notes=notes))
            self.entries["ranking"] = table
        if given.ks and (test := analysis.goodness):
            self.entries["ks"] = asdict(test)
            self.sections.append(section_of(test))
        elif given.ks:
            warn("There is no fit, so there is no Kolmogorov-Smirnov test.")
        self.sections += extras
        return replace(analysis, extras=extras)

    def print(self) -> None:
        for message in self.warnings:
            warn(message)
        if self.arguments.json:
            print_json(self.entries | {"warnings": self.warnings})
        else:
            print("\n\n".join(section.text() for section in self.sections), flush=True)

    def write(self) -> Iterator[str]:
        if self.arguments.save:
            lt.save(self.analysis.idata, self.arguments.save)
            yield self.arguments.save
        if self.arguments.report:
            from lifetest.report.page import render

            render(self.analysis, self.quantities, self.arguments.report)
            yield self.arguments.report


def _fit_entry(fit: Fit) -> dict[str, object]:
    plain = ("name", "status", "message", "loglik", "aic", "bic", "params", "se")
    nested = {"limit": fit.limit, "local": fit.local}
    return {name: getattr(fit, name) for name in plain} | {
        k: v and _fit_entry(v) for k, v in nested.items()
    }
