"""The HTML report: one file that needs no network."""

import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from lifetest.data.life_data import brief
from lifetest.errors import InputError, collected_warnings
from lifetest.estimators.fit import Fit
from lifetest.models.model import Model, design_of, model_lines
from lifetest.models.quantities import BaseQuantity, Quantities, with_parameters
from lifetest.planning.series import Series, pooled_data
from lifetest.report import sketches
from lifetest.report.analysing import AnalysisResult, analyse, begun, completed, parts_of
from lifetest.report.analysis import Analysis
from lifetest.report.judging import judge_modes
from lifetest.report.opening import Opening, attempt, filled, opening_of
from lifetest.report.pictures import Picture, Sketch
from lifetest.report.plain_words import (
    priors_in_words,
)
from lifetest.report.system import cause_sections, mode_sections, system_section
from lifetest.report.verdict import Verdict, marked_findings
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Section, section_of
from lifetest.support.files import check_writable, write_atomically
from lifetest.support.parallel import together
from lifetest.support.progress import shows_progress

_PACKAGES = ("lifetest", "pymc", "pytensor", "arviz", "nutpie", "numpy", "scipy")
_DIAGNOSTICS = (
    "The Bayesian figures come from random draws. R-hat should be at most 1.01, which says that "
    "separate runs agree; and the draws should be worth at least 400 independent ones."
)


@dataclass(frozen=True)
class Chapter:
    """An entry of the contents."""

    title: str
    sections: Sequence[Section]
    sketches: Sequence[Sketch] = ()


@shows_progress("writing the report")
def write_report(
    source: Model | Fit | xr.DataTree | Series | AnalysisResult,
    path: str | os.PathLike[str],
    quantities: Quantities = None,
    level: float = 0.95,
    seed: Seed = None,
) -> Path:
    """Write a report that opens with a verdict and the lives.

    Parameters
    ----------
    source : AnalysisResult or Model or DataTree or Fit or Series
        A model, a posterior or a fit goes through `analyse`. A series gives a report on the system
        and each mode.
    path : str or path
    quantities, level, seed
        As for `analyse`, whose result has its own.

    Returns
    -------
    Path
    """
    check_writable(path)
    level = checks.probability(level, "level")
    if isinstance(source, Series):
        return _render_series(source, with_parameters((), quantities), level, seed, path)
    if not isinstance(source, AnalysisResult):
        source = analyse(source, quantities, level, seed)
    elif quantities or seed is not None or level not in (0.95, parts_of(source)[0].level):
        raise InputError("An analysis has its quantities, level and seed; give them to lt.analyse.")
    return render(*parts_of(source), path)


@shows_progress("writing the report")
def render(
    analysis: Analysis, quantities: Sequence[BaseQuantity], path: str | os.PathLike[str]
) -> Path:
    """Write the page for an analysis."""
    opening = opening_of(analysis, quantities)
    with collected_warnings() as remarks:
        chapters = [*_chapters(analysis, opening)]
    return _write(path, opening, chapters, _reproduction(analysis), remarks, analysis.pictures)


def _chapters(analysis: Analysis, opening: Opening) -> Iterator[Chapter]:
    model, idata, own = analysis.model, analysis.idata, section_of(analysis.model)
    pooled = ", all modes pooled" * bool(analysis.modes or analysis.joint)

    def others(found: Iterable[Sketch]) -> list[Sketch]:
        shown = opening.sketch and opening.sketch.caption
        return (
            [one for one in found if one.caption != shown or pooled] if analysis.has_answer else []
        )

    yield Chapter(
        "Data", [replace(section_of(model.data), title="")], [sketches.timeline(analysis)]
    )
    lines = model_lines(model, with_priors=idata is not None)
    lines = [*filter(None, [model.family.formula]), *lines, *priors_in_words(analysis)]
    yield Chapter("Model and priors", [Section(own.title + pooled, lines)])
    if pooled:
        yield Chapter(
            "Modes of failure", [*cause_sections(analysis)], [*_mode_sketches(analysis.modes)]
        )
    posterior = [] if idata is None else analysis.posterior_sections(analysis.posterior_table([]))
    estimates = attempt("Maximum likelihood", lambda: [analysis.fit_section()]) + posterior[:1]
    estimates += [] if idata is None else analysis.own_sections()
    yield Chapter("Estimates" + pooled, estimates, others(sketches.of_parameters(analysis)))
    if design_of(model):
        stress = attempt("Acceleration factors", analysis.stress_sections)
        yield Chapter("Life and stress", stress, others(sketches.of_stress(analysis)))
    goodness = [section_of(analysis.goodness)] if analysis.goodness else []
    yield Chapter(
        "Checks of fit", [_findings(opening.verdict), *goodness], others(sketches.of_fit(analysis))
    )
    if posterior:
        table = replace(posterior[1], title="", lines=[_DIAGNOSTICS, *posterior[1].lines])
        check = [section_of(analysis.check)] if analysis.check else []
        yield Chapter("Diagnostics", [table, *check], [*sketches.of_sampling(analysis)])
    if analysis.extras:
        yield Chapter("Further results", analysis.extras)


def _findings(verdict: Verdict) -> Section:
    return Section("All that was checked", marked_findings(verdict))


def _reproduction(analysis: Analysis) -> list[str]:
    """Words, and then what to type."""
    if analysis.command:
        return ["Run this where the data are.", analysis.command]
    source = "model" if analysis.idata is not None else "lt.mle(model)"
    call = f"lt.analyse({source}, quantities, level={analysis.level:g}, seed={analysis.seed})"
    words = "Build the model as above, and run this."
    if analysis.idata is not None:
        sampler, seed = (analysis.idata.attrs[name] for name in ("sampler", "seed"))
        if (sampler, seed) != ("nuts", analysis.seed):
            words = (
                f"Give the posterior that {sampler} drew, with seed {seed}, in place of the model."
            )
    return [words, f'lt.write_report({call}, "report.html")']


def _render_series(
    system: Series,
    quantities: Sequence[BaseQuantity],
    level: float,
    seed: Seed,
    path: str | os.PathLike[str],
) -> Path:
    seed, pooled = whole_seed(seed), pooled_data(system)
    modes = {
        name: completed(begun(own, level, seed), (), None) for name, own in system.modes.items()
    }
    with collected_warnings():  # The verdict repeats them.
        lead, sections = system_section(system, modes, quantities, level), [*mode_sections(modes)]
    title = "Life analysis" + (f" of {pooled.source}" if pooled and pooled.source else "")
    sketch, verdict = sketches.of_system(system, level, pooled is not None), judge_modes(modes)
    opening = Opening(
        title, f"A system with the modes {', '.join(modes)}.", verdict, [lead], sketch, level
    )
    chapters = [
        Chapter(
            "Data",
            [Section("", [f"{name}: {brief(own.model.data)}" for name, own in modes.items()])],
        ),
        Chapter("Modes of failure", sections, [*_mode_sketches(modes)]),
        Chapter("Checks of fit", [_findings(verdict)]),
    ]
    call = f'lt.write_report(system, "report.html", quantities, level={level:g}, seed={seed})'
    return _write(path, opening, chapters, ["Build the series again, and run this.", call], [], {})


def _mode_sketches(modes: Mapping[str, Analysis]) -> Iterator[Sketch]:
    for name, own in modes.items():
        if own.has_answer:
            sketch = sketches.probability(own)
            yield sketch._replace(caption=f"{sketch.caption} of mode {name}")


def _write(
    path: str | os.PathLike[str],
    opening: Opening,
    chapters: Sequence[Chapter],
    how: Sequence[str],
    remarks: Sequence[str],
    early: Mapping[str, Picture],
) -> Path:
    wanted = [
        *filter(None, [opening.sketch]),
        *(own for chapter in chapters for own in chapter.sketches),
    ]
    # ArviZ's plots come last and take longest, so they start first.
    with collected_warnings() as more:
        jobs = [partial(own.drawn, early.get(own.caption)) for own in wanted[::-1]]
        drawn = iter(together(jobs, "drawing")[::-1])
    picture = opening.sketch and next(drawn)
    shown = [(own.title, own.sections, [next(drawn) for _ in own.sketches]) for own in chapters]
    versions = {"Python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    page = filled(
        "page.html.jinja",
        opening,
        picture=picture,
        chapters=shown,
        how=how,
        versions=versions,
        remarks=[*remarks, *more],
    )
    with write_atomically(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")
    return Path(path)
