"""The first screen of a report, which Jupyter shows too."""

from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from lifetest.data.life_data import LifeData, describe_data, rows_as_read
from lifetest.errors import collected_warnings
from lifetest.models.model import name_of
from lifetest.report import figure_specs
from lifetest.report.account import Account
from lifetest.report.analysis import Analysis
from lifetest.report.figures import CANNOT_BE_MADE, FigureSpec, render_all
from lifetest.report.plain_words import for_reading, with_meanings
from lifetest.report.prior_effect import what_the_prior_did
from lifetest.report.verdict import Verdict
from lifetest.support.digits import in_sentence
from lifetest.support.display import Section


@dataclass(frozen=True)
class Opening:
    """The content of a report's first screen.

    ``subject`` says what was analysed, ``prior`` what the prior did to the answer, and
    ``rows_as_read`` how some rows of the file were understood.
    """

    title: str
    subject: str
    verdict: Verdict
    answers: Sequence[Section]
    figure: FigureSpec | None
    level: float
    prior: str = ""
    rows_as_read: str = ""


def first_screen(account: Account) -> str:
    """Return the first screen as a fragment, for Jupyter."""
    opening = opening_of(account)
    picture = render_all([opening.figure])[0] if opening.figure else None
    return render_template("opening.html.jinja", opening, picture=picture)


def opening_of(account: Account) -> Opening:
    """Gather the verdict, the answers and the picture that best shows them."""
    analysis = account.analysis
    with collected_warnings():  # The verdict and the notes repeat them.
        answers = [*account.sections("fleet", "replacement", "probabilities")]
        answers.append(account.answer.section())
        answers += sections_or_reason(account, "levels", "Life at each level")
        prior = what_the_prior_did(analysis.source_of_lives) if analysis.source_of_lives else ""
    data, subject = _subject(analysis)
    title = f"Life analysis of {data.source}" if data and data.source else "Life analysis"
    figure = figure_specs.opening_figure(analysis)
    rows = rows_as_read(data) if data else ""
    return Opening(title, subject, account.verdict, answers, figure, analysis.level, prior, rows)


def _subject(analysis: Analysis) -> tuple[LifeData | None, str]:
    """Return the data, if there is one set, and a sentence on what was analysed."""
    if analysis.primary is None:
        pooled = analysis.system.pooled_data() if analysis.system else None
        return pooled, f"A system with the modes {', '.join(map(str, analysis.modes))}."
    data = analysis.primary.model.data
    model = (analysis.joint or analysis.primary).model
    fitted = "one distribution for each mode" if analysis.modes else f"the {name_of(model)}"
    if analysis.average:
        weights = analysis.average.weights.items()
        fitted = "an average of " + ", ".join(f"{name} ({weight:.0%})" for name, weight in weights)
    return data, f"{describe_data(data)}. Fitted with {fitted}."


def sections_or_reason(account: Account, key: str, title: str) -> list[Section]:
    """Return the sections under a key or, if they cannot be made, one that says why."""
    try:
        return account.sections(key)
    except CANNOT_BE_MADE as error:
        return [Section(title, [f"Left out: {error}"])]


def render_template(template: str, opening: Opening, **parts: object) -> str:
    """Fill one of the report's Jinja templates with the opening and any other ``parts``."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lifetest.report", "templates"), autoescape=True
    )
    environment.filters |= {
        "in_sentence": in_sentence,
        "with_meanings": with_meanings,
        "for_reading": lambda section: for_reading(section, opening.level),
    }
    return environment.get_template(template).render(opening=opening, **parts)
