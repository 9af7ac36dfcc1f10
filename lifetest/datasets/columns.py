"""Decides what each column of a table holds."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lifetest.datasets.cells import STATUS_WORDS, is_numeric, is_spoilt, word
from lifetest.errors import InputError

_UNITS = "h hr hrs hour hours min mins minutes s sec secs seconds ms d day days weeks months y yr"
_UNITS += " years cycles km mi miles gpa mpa revs units items"
UNITS = set(_UNITS.split())


def _names(text: str) -> set[str]:
    return {name.replace(" ", "") for name in text.split(",")}


NAMES = {
    "time": _names(
        "time, times, life, lifetime, lifetimes, failure time, failure times, time to failure, ttf,"
        "fail time, survival time, event time, test time, operating time, run time, duration,"
        "hours, minutes, days, cycles, km, miles, mileage, strength, breaking stress,"
        "state end time, hours to failure, cycles to failure, elapsed time, zeit, temps, tiempo"
    ),
    "removed": _names(
        "removed, removal, removals, r, ri, withdrawn, withdrawal, withdrawals, n removed,"
        "units removed, number removed, num removed, n withdrawn, units withdrawn, number withdrawn"
    ),
    "event": _names(
        "event, events, status, state, failed, failure, failures, fail, is failure, observed,"
        "delta, dead, died, fs, f or s, state f or s, event observed, outcome, n failed,"
        "number failed"
    ),
    "censored": _names(
        "censored, censor, cens, is censored, right censored, suspended, suspension, suspensions"
    ),
    "count": _names(
        "count, counts, n, freq, frequency, qty, quantity, number, units, n units, number of units,"
        "number in state"
    ),
    "accelerated": _names("accelerated"),
}
# Taken as the time only if no column has a plainer name.
_MAYBE_TIME = _names("t, x, xi, age, distance")
_STEMS = {
    "removed": ("remov", "withdr"),
    "event": ("status", "event"),
    "censored": ("censor", "suspen"),
}


def _key(name: object) -> str:
    """A column's name without case, accents, punctuation or a unit after it."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).lower()
    text = re.sub(r"(?<=.)(\(.*|\[.*)", "", text.encode("ascii", "ignore").decode())
    words = re.findall(r"[a-z0-9]+", text)
    whole = "".join(words)
    if (
        len(words) > 1
        and words[-1] in UNITS
        and not any(whole in known for known in NAMES.values())
    ):
        return "".join(words[: -2 if len(words) > 2 and words[-2] == "in" else -1])
    return whole


def role_of(name: object) -> str | None:
    """What a column of this name holds, if the name is a known one."""
    key = _key(name)
    known = (role for role, names in NAMES.items() if key in names)
    return next(known, "maybe time" if key in _MAYBE_TIME else None)


def assign(
    header: Sequence[str], body: pd.DataFrame, given: Mapping[str, Any], ignore: Sequence[Any]
) -> dict[str, int]:
    """The position of each role's column. Anything doubtful is an error, never a guess."""
    chosen = {role: _find(header, name, role) for role, name in given.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("One column is given for two roles; give each its own.")
    taken = {*chosen.values(), *(_find(header, name, "ignore") for name in ignore)}
    rest = [
        k for k in range(len(header)) if k not in taken and (header[k] or (body[k] != "").any())
    ]
    roles = {k: role_of(header[k]) for k in rest}
    settled = set(chosen) | (
        {"event", "censored"} if {"event", "censored"} & set(chosen) else set()
    )
    for role in (role for role in NAMES if role not in settled):
        found = [k for k in rest if roles[k] == role]
        if role == "time" and not found:
            found = [k for k in rest if roles[k] == "maybe time"] or [
                k for k in rest if not roles[k]
            ]
            if len(found) != 1:
                raise InputError(
                    f"Cannot tell which column holds the times; the columns are {_listed(header)}. "
                    "Name it with time= (--time)."
                )
        if len(found) > 1:
            raise InputError(
                f"Two or more columns could be the {role}: {_listed([header[k] for k in found])}. "
                f"Choose one with {role}= (--{role})."
            )
        if found:
            chosen[role] = found[0]
    for k in rest:
        if k not in chosen.values() and not roles[k]:
            _check_ignorable(header[k], k, body[k], chosen)
    if "count" in chosen and "count" not in given:
        _check_not_serial(header[chosen["count"]], body[chosen["count"]])
    return chosen


def _find(header: Sequence[str], name: Any, option: str) -> int:
    for same in (lambda own: own == str(name), lambda own: word(own) == word(name).strip()):
        matches = [k for k, own in enumerate(header) if same(own)]
        if len(matches) > 1:
            raise InputError(
                f"Several columns are named {name!r}; give {option}= a position, from 1."
            )
        if matches:
            return matches[0]
    if str(name).isdigit() and 1 <= int(name) <= len(header):
        return int(name) - 1
    raise InputError(f"{option} is {name!r}, but the columns are {_listed(header)}.")


def _check_ignorable(
    name: str, position: int, column: pd.Series, chosen: Mapping[str, int]
) -> None:
    """Refuse to skip a column that looks as if it says which units were censored, or how many."""
    key, uncensored = _key(name), not {"removed", "event", "censored"} & set(chosen)
    missing = list(_STEMS) if uncensored else []
    missing += ["count"] * ("count" not in chosen and "removed" not in chosen)
    likely = [
        role
        for role in missing
        if difflib.get_close_matches(
            key, [known for known in NAMES[role] if len(known) > 3], 1, 0.75
        )
        and key not in ("unit", "country", "date")
        or any(stem in key for stem in _STEMS.get(role, ()))
    ]
    if uncensored and not likely:
        values = {word(cell) for cell in column.unique()} - {""}
        whole = all(re.fullmatch(r"\d+([.,]0*)?", value) for value in values)
        has_zero = whole and any(float(value.replace(",", ".")) == 0 for value in values)
        if has_zero and not _is_serial(column) or len(values) > 1 and values <= STATUS_WORDS:
            likely = ["removed" if has_zero else "event"]
    if likely:
        label = repr(name) if name else str(position + 1)
        raise InputError(
            f"Column {label} is not recognised, but may be the {likely[0]} column, and skipping it "
            f"would change the result. Use {likely[0]}={label} (--{likely[0]}), another of "
            f"removed=, event= and censored=, or ignore=[{label}] (--ignore)."
        )


def _is_serial(column: pd.Series) -> bool:
    cells = [str(cell) for cell in column.tolist()]
    return len(cells) > 2 and any(
        cells == [str(k) for k in range(start, start + len(cells))] for start in (0, 1)
    )


def _check_not_serial(name: str, column: pd.Series) -> None:
    if _is_serial(column) and _key(name) in ("n", "number", "units"):
        raise InputError(
            f"Column {name!r} could be a count of units or a serial number. Use count={name!r} "
            f"(--count) or ignore=[{name!r}] (--ignore)."
        )


def find_header(grid: pd.DataFrame, wanted: Sequence[Any]) -> int | None:
    """The position of the header row, below any title; None if the table has none."""
    names, best, most = {word(name).strip() for name in wanted}, None, 0
    above, numeric_rows = None, 0
    for position, row in enumerate(grid.head(200).to_numpy().tolist()):
        cells = [cell for cell in row if cell != ""]
        spoilt = all(map(is_spoilt, cells))
        if spoilt or any(map(is_numeric, cells)):
            numeric_rows += spoilt or is_numeric(cells[0])
            if numeric_rows > 1 or (numeric_rows and best is not None):
                break
            continue
        known = sum(bool(role_of(cell)) or word(cell) in names for cell in cells)
        if known > most:
            best, most = position, known
        above = above if numeric_rows else position
    return above if best is None else best


def _listed(names: Sequence[str]) -> str:
    shown = [repr(name) if name else f"{k + 1} (unnamed)" for k, name in enumerate(names[:20])]
    return ", ".join(shown) + (", ..." if len(names) > 20 else "")
