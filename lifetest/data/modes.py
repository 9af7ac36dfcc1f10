"""One mode of failure among several."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lifetest.data.rows import CensoredRows
from lifetest.findings import Code, Finding, caution

# Censoring at the start of an interval raises a hazard by about half the share so censored.
_MOST_SHARE = 0.1
_UNKNOWN = re.compile(r"(?i)|\?+|unknown|unk\.?|masked|undetermined|unidentified|not known")


def censor_others(
    rows: CensoredRows, own: np.ndarray, name: str
) -> tuple[CensoredRows, np.ndarray, np.ndarray, tuple[Finding, ...]]:
    """The rows with only ``own`` failures, where each came from, which are dead, and any doubts."""
    cases, source = rows.by_case()
    other = (cases.failures > 0) & ~own[source]
    time, moved = np.where(other, cases.start, cases.time), cases.failures * other
    seen = time > (0 if cases.entry is None else cases.entry * other)
    seen[0, cases.links[1]] = True  # It shows that the unit's earlier rows led to a failure.
    doubts = []
    if lost := moved[~seen].sum():
        message = (
            f"{lost:.0f} units had failed in another mode by their first inspection. They say "
            f"nothing of {name}, and are left out of its data."
        )
        doubts.append(caution(Code.OTHER_MODES_CENSORED, message, units=int(lost)))
    if (hidden := moved * (cases.start < cases.time)).any():
        starts, which = np.unique(cases.start[0], return_inverse=True)
        at_risk = np.cumsum(np.bincount(which, cases.units[0])[::-1])[::-1]
        shares = np.bincount(which, hidden[0]) / at_risk
        share = np.average(shares, weights=np.bincount(which, (cases.failures * ~other)[0]))
        if share > _MOST_SHARE:
            message = (
                f"Between two inspections, other modes take about {share:.0%} of the units. Those "
                f"count as censored at the earlier one, which overstates the hazard of {name} by "
                f"about {share / 2:.0%}."
            )
            doubts.append(caution(Code.OTHER_MODES_CENSORED, message, share=float(share)))
    lower = None if cases.lower is None else np.minimum(cases.lower, time)
    changed = replace(
        cases,
        time=time,
        failures=cases.failures - moved,
        withdrawn=cases.withdrawn + moved,
        lower=lower,
    )[:, seen[0]]
    if not (changed.start < changed.time).any():
        changed = replace(changed, lower=None)
    return changed, source[seen[0]], other[seen], tuple(doubts)


def candidates(label: str) -> list[str] | None:
    """The causes that a mode such as "Seal|Pin" names; None if it says that they are unknown."""
    return None if _UNKNOWN.fullmatch(label) else [own.strip() for own in label.split("|")]


def named_causes(modes: Iterable[str]) -> list[str]:
    """Every cause that some modes name."""
    return sorted({cause for label in modes for cause in candidates(label) or ()})


def masked_modes(modes: Iterable[str]) -> list[str]:
    """Those that are not one known cause."""
    return [label for label in modes if len(candidates(label) or ()) != 1]
