"""The one list of an analysis's entries, which is rendered as text, as JSON and as a page.

An entry's key is stable. No key, here or in the JSON, comes from a title or a message.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import pandas as pd

from lifetest.data.life_data import describe_data, details_of
from lifetest.estimators.calibrated import is_large_sample
from lifetest.estimators.fit import Fit, suprema_of
from lifetest.models.model import (
    is_pooled,
    model_lines,
    name_of,
    prior_lines,
    reported_for,
)
from lifetest.report import model_sections
from lifetest.report.analysis import Analysis, Entry
from lifetest.report.answer import answer_of, lives_of_whole
from lifetest.report.comparisons import group_entries, part_entries
from lifetest.report.model_analysis import HEADLINES, ModelAnalysis, with_headlines
from lifetest.report.model_sections import POOLED, Lives, fit_section, lives_of
from lifetest.report.verdict import Verdict, records_of
from lifetest.report.verdict_findings import judge
from lifetest.support.display import Section, section_of
from lifetest.support.stored import encode

# The entries that the command prints, in order. `questions` has those that it is asked for.
PRINTED = (
    "verdict",
    "answer",
    "levels",
    "groups",
    "bounds",
    "probabilities",
    "fleet",
    "replacement",
    "parts",
    "evidence",
    "modes",
    "data",
    "model",
    "mle",
    "stress",
    "posterior",
    "diagnostics",
    "cross_check",
    "ks",
    "estimates",
    "comparison",
    "ranking",
    "seed",
)


class Account:
    """The output of an analysis, as entries by key, each made when it is first asked for.

    An entry is a section for people to read, with the same facts for JSON.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._entries_by_key: dict[str, list[Entry]] = {}

    def entries(self, key: str) -> list[Entry]:
        """Return the entries under a key; there are none if it does not apply."""
        if key not in self._entries_by_key:
            self._entries_by_key[key] = list(self._make(key))
        return self._entries_by_key[key]

    def sections(self, *keys: str) -> list[Section]:
        """Return the sections under some keys."""
        return [entry.section for key in keys for entry in self.entries(key) if entry.section]

    def text(self) -> str:
        """Return the account for a terminal."""
        return "\n\n".join(section.text() for section in self.sections(*PRINTED))

    def facts(self) -> dict[str, object]:
        """Return the account for JSON."""
        facts: dict[str, object] = {}
        for key in PRINTED:
            for entry in self.entries(key):
                facts |= entry.facts
        return facts

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the fit can be trusted, and why."""
        return judge(self.analysis)

    @cached_property
    def answer(self) -> Lives:
        """The headline lives, and those that were asked for."""
        return answer_of(self.analysis)

    @cached_property
    def posterior_summary(self) -> pd.DataFrame:
        """The table of `lifetest.summary` for the user's model."""
        from lifetest.inference.summaries import summary

        primary = self.analysis.primary
        assert primary is not None
        return summary(primary.idata, primary.level, self.analysis.primary_quantities).rename_axis(
            columns=None
        )

    def _make(self, key: str) -> Iterator[Entry]:
        """Yield the entries under a key, if the analysis has what they need."""
        primary = self.analysis.primary
        if key in _ENTRIES_OF_ANY_ANALYSIS:
            yield from _ENTRIES_OF_ANY_ANALYSIS[key](self)
        elif key in self.analysis.answers:
            yield self.analysis.answers[key]
        elif primary and key in _ENTRIES_OF_A_MODEL:
            yield from _ENTRIES_OF_A_MODEL[key](self, primary)
        elif primary and primary.idata is not None and key in _ENTRIES_OF_A_POSTERIOR:
            yield from _ENTRIES_OF_A_POSTERIOR[key](self, primary)


def _verdict(account: Account) -> Iterator[Entry]:
    """Yield the verdict, with its grade and findings."""
    verdict = account.verdict
    facts = {"grade": verdict.grade, "headline": verdict.headline, "findings": records_of(verdict)}
    yield Entry(verdict.section(), {"verdict": facts})


def _answer(account: Account) -> Iterator[Entry]:
    """Yield the headline lives: those of the model, of the system of modes, or of both."""
    analysis = account.analysis
    primary = analysis.primary
    facts: dict[str, object] = {}
    if analysis.average:
        facts["life"] = account.answer.plain_table()
    elif primary and primary.has_answer:
        facts["life"] = primary.life_table(with_headlines(analysis.quantities))
    if analysis.joint or analysis.system:
        facts["system"] = account.answer.plain_table()
    if facts:
        yield Entry(account.answer.section(), facts)


def _modes(account: Account) -> Iterator[Entry]:
    """Yield each mode's estimates or, where some are masked, those of all causes together."""
    modes = account.analysis.modes
    joint = account.analysis.joint
    for name, mode in modes.items():
        title = f"Mode {name}: {name_of(mode.model)}"
        if mode.fit and mode.idata is None:
            line = f"{mode.model.data.m} failures. {mode.fit.message}"
            yield Entry(
                Section(title, [line], mode.fit_table(reported_for(mode.model, HEADLINES[:2])))
            )
        else:
            yield Entry(replace(lives_of(mode, HEADLINES[:2], "").section(), title=title))
    if modes:
        yield Entry(None, {"modes": {name: _mle_facts(mode) for name, mode in modes.items()}})
    if joint and not modes:
        yield Entry(replace(fit_section(joint), title=f"The {name_of(joint.model)}"))
    if joint and joint.fit:
        yield Entry(None, {"causes": _fit_facts(joint.fit)})


def _data(account: Account) -> Iterator[Entry]:
    """Yield a description of the data, with what was assumed in reading them."""
    primary = account.analysis.primary
    if primary is None:
        modes = account.analysis.modes
        lines = [f"{name}: {describe_data(mode.model.data)}" for name, mode in modes.items()]
        yield Entry(Section("Life data", lines))
        return
    data = primary.model.data
    facts = {
        "units": data.plan.n,
        "failures": data.m,
        "withdrawn": data.plan.n - data.m,
        "plan": data.plan.kind,
        "unit": details_of(data).unit,
        "covariates": list(data.covariates),
        "rows_as_read": list(details_of(data).examples),
        "assumptions": [
            {"code": finding.code.value, "grade": int(finding.grade), "finding": finding.message}
            for finding in (*details_of(data).doubts, *details_of(data).assumptions)
        ],
    }
    yield Entry(section_of(data), {"data": facts})


def _levels(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the lives at each level of a factor for which no use level was chosen."""
    if primary.has_answer and primary.level_lives:
        lives = lives_of_whole(account.analysis, primary.level_lives, "Life at each level")
        yield Entry(lives.section(), {"levels": lives.plain_table()})


def _model(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the model's family, stress, formulas and priors."""
    model = primary.model
    title = section_of(model).title + (POOLED if is_pooled(model) else "")
    priors = prior_lines(model)
    if model.additions.is_foreign:
        # One line speaks for all the parameters.
        priors *= len(model.parameters)
    facts = {
        "family": model.family.key,
        "stress": encode(model.stress),
        "fixed": model.fixed,
        "priors": dict(zip(model.parameters, priors, strict=True)),
        "level": primary.level,
        "formula": model.life,
        **({"hazard_formula": model.hazard} if model.hazard else {}),
        **({"varying": model.varying} if model.varying else {}),
        "use": model.use,
    }
    yield Entry(Section(title, model_lines(model, with_priors=primary.idata is not None)), facts)


def _mle(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the maximum likelihood estimates, with their confidence intervals."""
    facts = _mle_facts(primary)
    if primary.fit:
        targets = reported_for(primary.model, account.analysis.quantities)
        facts |= {
            "interval": primary.method,
            "table": primary.fit_table(targets),
        }
        if primary.method == "calibrated":
            suprema = suprema_of(primary.fit)
            shown = [*targets, *with_headlines(account.analysis.primary_quantities)]
            skipped = [target.name for target in shown if is_large_sample(suprema, target)]
            facts["calibration_skipped"] = list(dict.fromkeys(skipped))
    yield Entry(fit_section(primary), {"mle": facts})


def _stress(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the acceleration factors, and the tests of the life-stress relationship."""
    if section := model_sections.acceleration_section(primary):
        yield Entry(section, {"acceleration_factors": section.table})
    if section := model_sections.stress_checks_section(primary):
        yield Entry(section, {"checks_of_the_relationship": section.table})


def _goodness(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the goodness-of-fit test, if one was run."""
    if primary.goodness:
        yield Entry(section_of(primary.goodness))


def _posterior(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the posterior's summary table."""
    facts = {
        "sampler": primary.idata.attrs["sampler"],
        "improper": primary.idata.attrs["improper"] or None,
        "divergences": primary.divergences,
        "table": account.posterior_summary,
    }
    section = model_sections.posterior_section(primary, account.posterior_summary)
    yield Entry(section, {"posterior": facts})


def _diagnostics(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the sampler's convergence diagnostics."""
    yield Entry(model_sections.diagnostics_section(primary, account.posterior_summary))


def _added_variables(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield a summary of any variables that the user added to the PyMC model."""
    yield Entry(model_sections.added_variables_section(primary))


def _cross_check(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the conclusion of the cross-check of samplers; only the JSON has its table."""
    if check := primary.check:
        facts = {name: getattr(check, name) for name in ("verdict", "message", "ess", "table")}
        yield Entry(replace(section_of(check), table=None), {"cross_check": facts})


def _cross_check_table(account: Account, primary: ModelAnalysis) -> Iterator[Entry]:
    """Yield the cross-check of samplers with its table, for the page."""
    if primary.check:
        yield Entry(section_of(primary.check))


def _mle_facts(analysis: ModelAnalysis) -> dict[str, object]:
    """Describe the MLE for JSON, or say why there is none."""
    if analysis.fit is None:
        return {"status": "none", "message": analysis.why_no_fit}
    return _fit_facts(analysis.fit)


def _fit_facts(fit: Fit) -> dict[str, object]:
    """Describe a fit for JSON, with its limiting family and lower local maximum, if any."""
    names = ("name", "status", "message", "loglik", "aic", "bic", "params", "se")
    facts = {name: getattr(fit, name) for name in names}
    facts["objective"] = fit.model.data.plan.objective
    facts["limit"] = _fit_facts(fit.limit) if fit.limit else None
    facts["local"] = _fit_facts(fit.local) if fit.local else None
    return facts


type _ModelEntries = Callable[[Account, ModelAnalysis], Iterator[Entry]]

_ENTRIES_OF_ANY_ANALYSIS: dict[str, Callable[[Account], Iterator[Entry]]] = {
    "verdict": _verdict,
    "answer": _answer,
    "parts": lambda account: part_entries(account.analysis),
    "modes": _modes,
    "data": _data,
}
_ENTRIES_OF_A_MODEL: dict[str, _ModelEntries] = {
    "levels": _levels,
    "groups": lambda account, primary: group_entries(account.analysis, primary),
    "model": _model,
    "mle": _mle,
    "stress": _stress,
    "goodness": _goodness,
}
_ENTRIES_OF_A_POSTERIOR: dict[str, _ModelEntries] = {
    "posterior": _posterior,
    "diagnostics": _diagnostics,
    "added_variables": _added_variables,
    "cross_check": _cross_check,
    "cross_check_table": _cross_check_table,
}
