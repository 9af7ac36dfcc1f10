"""What ``lifetest fit`` computes, prints and writes."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict, replace

import pandas as pd

import lifetest as lt
from lifetest.cli.output import print_json
from lifetest.errors import collected_warnings, warn
from lifetest.estimators.fit import Fit
from lifetest.estimators.losses import loss_named
from lifetest.models.catalogue import built_in
from lifetest.models.encoding import encode
from lifetest.models.model import Model, prior_lines, targets_for
from lifetest.models.quantities import quantity_named
from lifetest.report.analysis import Analysis, check_against_others, try_fit
from lifetest.support.checks import whole_seed
from lifetest.support.display import Section, section_of


class FitResults:
    """Each result is added once, as a section for the terminal and an entry for JSON."""

    def __init__(self, model: Model, arguments: Namespace) -> None:
        self.model, self.arguments, self.seed = model, arguments, whole_seed(arguments.seed)
        self.quantities = [quantity_named(text) for text in arguments.quantity]
        targets_for(model, self.quantities)
        self.losses = [loss_named(text) for text in arguments.loss]
        own, data = section_of(model), model.data
        self.sampled = arguments.method != "mle"
        lines = [line for line in own.lines[1:] if self.sampled or not line.startswith("Prior")]
        self.sections = [section_of(data), replace(own, lines=lines)]
        self.entries: dict[str, object] = {
            "data": {
                "units": data.n,
                "failures": data.m,
                "withdrawn": data.n - data.m,
                "plan": data.plan.kind,
            },
            "family": model.family.key,
            "stress": encode(model.stress),
            "fixed": model.fixed,
            "priors": dict(zip(model.parameters, prior_lines(model), strict=True)),
            "level": arguments.level,
        }
        with collected_warnings() as self.warnings:
            self.analysis = self._extend(self._sample(self._fit()))
        if self.sampled or arguments.ks or arguments.compare:
            self.entries["seed"] = self.seed
            self.sections.append(Section(f"Seed {self.seed}"))

    def _fit(self) -> Analysis:
        fit, no_fit = try_fit(self.model) if self.sampled else (lt.mle(self.model), "")
        analysis, table = Analysis(self.model, self.seed, self.arguments.level, fit, no_fit), None
        method = self.arguments.interval
        self.entries["mle"] = {"status": "none", "message": no_fit}
        if fit:
            if fit.status == "boundary" and method != "profile":
                warn(f"There is no {method} interval at a boundary; the profile interval is shown.")
                method = "profile"
            table = analysis.fit_table(self.quantities, method)
            self.entries["mle"] = _fit_entry(fit) | {"interval": method, "table": table}
        self.sections.append(analysis.fit_section(table, method))
        return analysis

    def _sample(self, analysis: Analysis) -> Analysis:
        if not self.sampled:
            return analysis
        given = self.arguments
        names = ("tune", "thin", "target_accept")
        options = {name: getattr(given, name) for name in names if getattr(given, name) is not None}
        keep = None if given.save else False
        idata = lt.sample(
            self.model,
            given.method,
            given.draws,
            given.chains,
            self.seed,
            log_likelihood=keep,
            quantities=self.quantities,
            **options,
        )
        analysis = replace(analysis, idata=idata)
        table = analysis.posterior_table(self.quantities)
        self.sections += analysis.posterior_sections(table)
        self.entries["posterior"] = {
            "sampler": given.method,
            "improper": idata.attrs["improper"] or None,
            "divergences": analysis.divergences,
            "table": table,
        }
        if given.no_cross_check:
            return analysis
        check = check_against_others(self.model, idata, self.seed)
        self.sections.append(replace(section_of(check), table=None))
        self.entries["cross_check"] = {
            name: getattr(check, name) for name in ("verdict", "message", "ess", "table")
        }
        return replace(analysis, check=check)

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
            candidates = [*built_in(), *([model] if model.fixed else [])]
            table = lt.rank_models(model.data, candidates, model.stress, self.sampled, self.seed)
            notes = ["LOO uses each family's default priors."] * self.sampled
            extras.append(Section("Families, best AIC first", table=table, notes=notes))
            self.entries["ranking"] = table
        if given.ks and analysis.fit:
            test = lt.ks_test(analysis.fit, given.resamples, self.seed)
            analysis, self.entries["ks"] = replace(analysis, goodness=test), asdict(test)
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
