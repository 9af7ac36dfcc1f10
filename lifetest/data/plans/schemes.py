"""Removal schemes: the papers' shorthand and their named patterns."""

import re
from collections.abc import Sequence
from itertools import groupby

from numpy.typing import ArrayLike

from lifetest.data import entries
from lifetest.errors import InputError
from lifetest.support import checks

PATTERNS = ("first", "middle", "last", "split", "spread")
_TERM = re.compile(r"(\d{1,18})(?:[*×∗](\d{1,18}))?")


def parse(removals: str | ArrayLike) -> tuple[int, ...]:
    """Return a checked scheme from a sequence, or from shorthand in which ``2*10`` is ten 2s."""
    if isinstance(removals, str):
        removals = _expand(removals)
    scheme = entries.counts(removals, "removals")
    if not len(scheme):
        raise InputError("The scheme is empty. Give one number of removals for each failure.")
    checks.refuse_above(scheme.sum(dtype=float), entries.MAX_UNITS, "removals")
    return tuple(scheme.tolist())


def _expand(text: str) -> list[int]:
    """Expand shorthand such as "1*3, 0" into the removals at each failure."""
    tight = re.sub(r"\s*([*×∗])\s*", r"\1", text.strip().strip("()[]").strip())
    terms = re.split(r"\s*[,;]\s*|\s+", tight) if tight else []
    runs = []
    for position, term in enumerate(terms, 1):
        match = _TERM.fullmatch(term)
        if not match or int(match[2] or 1) == 0:
            raise InputError(
                f"Term {position} of the scheme is {term!r}. Write whole numbers, 0 or more, "
                "alone or with a repeat count, as in '1*10, 0*5' (ten 1s, then five 0s)."
            )
        runs.append((int(match[1]), int(match[2] or 1)))
        checks.refuse_above(runs[-1][1], checks.MAX_ROWS, f"failures in term {position} ({term})")
    checks.refuse_above(sum(repeat for _, repeat in runs), checks.MAX_ROWS, "failures")
    return [value for value, repeat in runs for _ in range(repeat)]


def shorthand(scheme: Sequence[int]) -> str:
    """Write a scheme in shorthand, such as "1*10, 0*5", which `parse` reads back."""
    runs = [(value, sum(1 for _ in run)) for value, run in groupby(scheme)]
    return ", ".join(f"{value}*{repeat}" if repeat > 1 else f"{value}" for value, repeat in runs)


def pattern(name: str, n: int, m: int) -> tuple[int, ...]:
    """One of the papers' named ways to remove ``n - m`` units."""
    checks.choice(name, "The pattern", PATTERNS)
    m = checks.whole(m, "m", most=checks.MAX_ROWS)
    spare = checks.whole(n, "n", least=m) - m
    scheme = [0] * m
    if name == "split":
        scheme[max(m // 2 - 1, 0)] += spare // 2
        scheme[m // 2] += spare - spare // 2
    elif name == "spread":
        scheme[: min(spare, m - 1)] = [1] * min(spare, m - 1)
        scheme[-1] = spare - sum(scheme)
    else:
        scheme[{"first": 0, "middle": (m - 1) // 2, "last": m - 1}[name]] = spare
    return tuple(scheme)
