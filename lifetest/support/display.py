"""One description of a result, shown as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Section:
    """A title, some sentences, a table and notes on it.

    ``legend`` explains the table's terse heads and names. The report needs none, since it spells
    the heads out and names each row by its entry in ``meanings``.
    """

    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    legend: Sequence[str] = ()
    meanings: Mapping[Any, str] = field(default_factory=dict)

    def text(self) -> str:
        """Return the section as plain text, for a terminal."""
        body = [_wrap(line) for line in self.lines]
        if self.table is not None:
            body.append(self.table.to_string(float_format=figure, na_rep="-"))
        body += [_wrap(note) for note in [*self.legend, *self.notes]]
        return "\n".join([self.title, *(textwrap.indent(part, "  ") for part in body)])

    def html(self) -> str:
        """Return the section, without its title, as HTML in which all text is escaped."""
        parts = [f"<p>{html.escape(line)}</p>" for line in self.lines]
        if self.table is not None:
            table = self.table.to_html(float_format=figure, na_rep="–", border=0, escape=True)
            parts.append(f'<div style="overflow-x:auto">{table}</div>')
        parts += [
            f"<p><small>{html.escape(note)}</small></p>" for note in [*self.legend, *self.notes]
        ]
        return "".join(parts)


class Displayed:
    """A base class that displays a result as text and as HTML, from its ``_section``."""

    def _section(self) -> Section:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._section().text()

    def _repr_html_(self) -> str:
        section = self._section()
        return f"<div><strong>{html.escape(section.title)}</strong>{section.html()}</div>"


class WholeText(pd.DataFrame):
    """A table whose sentences are shown in full; pandas would cut them at 50 characters."""

    @property
    def _constructor(self) -> type["WholeText"]:
        return WholeText

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_colwidth", None):
            return super()._repr_html_()


def section_of(record: Displayed) -> Section:
    """Return the section that a result displays."""
    return record._section()  # noqa: SLF001


def figure(value: float) -> str:
    """A number to five significant digits, in full up to a million."""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e6 else f"{value:.5g}"


def _wrap(sentence: str) -> str:
    return textwrap.fill(
        sentence, 98, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
