"""Conditions that a regression may take otherwise than its user means."""

from collections.abc import Iterator

from lifetest.data.histories import changes_within_units, shared_steps
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.findings import Code, Finding, caution
from lifetest.models.regression.design import Design


def check_batches(design: Design, rows: CensoredRows) -> None:
    """Refuse a unit that moves between random batches."""
    if design.batch and changes_within_units(rows, design.data[design.batch]):
        raise InputError(
            f"{design.batch} changes within a unit, so it cannot name the batch that the unit came "
            f"from. Give it as a fixed term, C({design.batch})."
        )


def doubts_of(design: Design | None, rows: CensoredRows) -> list[Finding]:
    """A finding for each covariate that may be misread, naming the argument that fixes it."""
    return [*design.doubts, *_forgotten_histories(design, rows)] if design else []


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
