"""The first screen of a report, which Jupyter shows too."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import jinja2

from lifetest.data.life_data import brief
from lifetest.errors import collected_warnings
from lifetest.models.model import name_of
from lifetest.models.quantities import BaseQuantity
from lifetest.report import sketches
from lifetest.report.analysis import Analysis
from lifetest.report.judging import judge
from lifetest.report.pictures import CANNOT_BE_MADE, Sketch
from lifetest.report.plain_words import for_reading, what_the_prior_did, with_meanings
from lifetest.report.system import answer
from lifetest.report.verdict import Verdict
from lifetest.support.digits import in_sentence
from lifetest.support.display import Section


@dataclass(frozen=True)
class Opening:
    """The first screen."""

    title: str
    subject: str
    verdict: Verdict
    answers: Sequence[Section]
    sketch: Sketch | None
    level: float
    prior: str = ""


def first_screen(analysis: Analysis, quantities: Sequence[BaseQuantity]) -> str:
    """As a fragment, for Jupyter."""
    opening = opening_of(analysis, quantities)
    return filled("opening.html.jinja", opening, picture=opening.sketch and opening.sketch.drawn())


def opening_of(analysis: Analysis, quantities: Sequence[BaseQuantity]) -> Opening:
    model, whole = analysis.model, analysis.joint or analysis
    with collected_warnings():  # The verdict and the notes repeat them.
        answers = [*filter(None, [analysis.fleet]), answer(analysis, quantities)]
        answers += attempt("Life at each level", analysis.level_sections)
        prior = "" if analysis.system and not analysis.joint else what_the_prior_did(whole)
    title = "Life analysis" + f" of {model.data.source}" * bool(model.data.source)
    law = "one law for each mode" if analysis.modes else f"the {name_of(whole.model)}"
    sketch = sketches.leading(analysis) if analysis.has_answer else None
    subject = f"{brief(model.data)}. Fitted with {law}."
    return Opening(title, subject, judge(analysis), answers, sketch, analysis.level, prior)


def attempt(title: str, make: Callable[[], Iterable[Section]]) -> list[Section]:
    try:
        return list(make())
    except CANNOT_BE_MADE as error:
        return [Section(title, [f"Left out: {error}"])]


def filled(template: str, opening: Opening, **parts: object) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("lifetest.report", "templates"), autoescape=True
    )
    pages.filters |= {
        "in_sentence": in_sentence,
        "with_meanings": with_meanings,
        "for_reading": lambda section: for_reading(section, opening.level),
    }
    return pages.get_template(template).render(opening=opening, **parts)
