"""Conditions that a regression may take otherwise than its user means."""

from collections.abc import Iterator

import numpy as np

from lifetest.data.histories import changes_within_units, shared_steps
from lifetest.data.rows import CensoredRows
from lifetest.datasets.headers import temperature_scale
from lifetest.errors import InputError
from lifetest.findings import Code, Finding, caution, unsound
from lifetest.models.regression.design import Design

# Tests are seldom run wholly above this many degrees Celsius, or below this many kelvin.
_COLDEST_KELVIN = 270


def check_batches(design: Design, rows: CensoredRows) -> None:
    """Refuse a unit that moves between random batches."""
    if design.batch and changes_within_units(rows, design.data[design.batch]):
        raise InputError(
            f"{design.batch} changes within a unit, so it cannot name the batch that the unit came "
            f"from. Give it as a fixed term, C({design.batch})."
        )


def doubts_of(design: Design | None, rows: CensoredRows) -> list[Finding]:
    """A finding for each covariate that may be misread, naming the argument that fixes it."""
    if design is None:
        return []
    return [*design.doubts, *_temperature_scales(design), *_forgotten_histories(design, rows)]


def _temperature_scales(design: Design) -> Iterator[Finding]:
    """Question each temperature that is taken as Celsius, against its header or its values."""
    pieces = [piece for parsed in design.parsed.values() for term in parsed.terms for piece in term]
    for written in dict.fromkeys(name for piece in pieces for name in piece.temperatures()):
        column = design.spelling[written]
        scale = temperature_scale(column)
        values = design.data[column]
        quoted = column if column.isidentifier() else f"`{column}`"
        if scale in ("kelvin", "fahrenheit"):
            message = (
                f"{column} is taken as degrees Celsius, though its name says {scale}. In the "
                f"formula, write {scale}({quoted}) for it, or celsius({quoted}) to confirm."
            )
            yield unsound(Code.TEMPERATURE_SCALE, message, column=column)
        elif not scale and (values.min() > _COLDEST_KELVIN or _are_round_in_celsius(values)):
            message = (
                f"{column} is taken as degrees Celsius, though its values suggest another scale. "
                f"In the formula, write celsius({quoted}), kelvin({quoted}) or "
                f"fahrenheit({quoted}) for it."
            )
            yield caution(Code.TEMPERATURE_SCALE, message, column=column)


def _are_round_in_celsius(values: np.ndarray) -> bool:
    """Whether levels that are not round would be if they were Fahrenheit, as 185 and 257 would."""
    return bool(((values - 32) % 9 == 0).all() and (values % 5).any())


def _forgotten_histories(design: Design, rows: CensoredRows) -> Iterator[Finding]:
    for name, values in design.data.items():
        if name in design.stepped or not changes_within_units(rows, values):
            continue
        remedy = "Cumulative exposure needs one lt.StressProfile that all units share."
        if not design.profile and (steps := shared_steps(rows, values)):
            starts, levels = steps[0].tolist(), design.shown(name, steps[1])
            flag = ",".join(map(str, [f"start={starts[0]}", *starts[1:]]))
            flag += f",{name}=" + ",".join(map(str, levels))
            keyword = f"{name}={levels}" if name.isidentifier() else f"**{{{name!r}: {levels}}}"
            remedy = (
                f"For cumulative exposure, give stress=lt.StressProfile({starts}, {keyword}) "
                f"(--profile {flag})."
            )
        message = (
            f"{name!r} changes within a unit. In each row, a unit fails as if it had always run at "
            f"that row's {name}, so it forgets the wear of its history. {remedy}"
        )
        yield caution(Code.FORGOTTEN_HISTORY, message, column=name)
