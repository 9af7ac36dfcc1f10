"""The table of roles, with every test of what one column looks like.

A column takes a role if its header names the role and its values are acceptable. No list of headers
is complete, so each role also has a test on the values alone. An unused column that passes it makes
the reading doubtful. The table, `ROLES`, stands at the end, after the tests that it names.
"""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from lifetest.datasets import headers
from lifetest.datasets.column import Column
from lifetest.datasets.lives import Lives
from lifetest.datasets.status import (
    CENSORED,
    FAILED,
    INTERVAL,
    LEFT,
    flag,
    meaning,
    mentions_survival,
    mode_labels,
)

# So few rows cannot rule out a role that their values could have.
_FEW_ROWS = 4
# From this many rows, the order of two columns is tested against chance, at this level.
_ROWS_FOR_TEST = 12
_BY_CHANCE = 0.01
_MOST_LABELS = 12


def _keys(text: str) -> frozenset[str]:
    return frozenset(name.replace(" ", "") for name in text.split(","))


# Headers


# These count units, where the other headers of their role stand over flags.
_FAILURE_COUNTS = _keys(
    "failures, events, deaths, n failed, number failed, num failed, no failed, qty failed,"
    "units failed, number of failures, no of failures, num failures, n failures, n event, n events,"
    "failure count, number failing, number of deaths, n fail, new failures,"
    "returns, claims, number returned, units returned, warranty returns, warranty claims"
)
_SURVIVOR_COUNTS = _keys(
    "suspensions, n suspended, number suspended, num suspended, number of suspensions, n censor,"
    "n censored, number censored, num censored, number of right censored, number of censored,"
    "qty suspended, units suspended, suspension count, no of suspensions, num right censored"
)
# These stand over flags or over counts.
_PARTICIPLES = _keys("failed, fail, dead, died, d, suspended, survived, survivors, not failed")
# Under these, the words decide whether a column is the status.
_RESULTS = _keys(
    "result, results, test result, pass fail, condition, disposition, fate, verdict, ergebnis,"
    "zustand, estado, resultado, resultat"
)
# Programs disagree on whether 1 is a failure under these.
TWO_WAY = _keys(
    "cens, censor, censoring, censor flag, censoring indicator, censor indicator, censura, censure,"
    "zensur, zensierung, censuur"
)
# These stand as readily for something else.
LOOSE = _keys("n, number, units, r, ri, t, x, l, u, lo, hi, low, high, left, right, from, to")

_TIMELIKE = re.compile(r"time|life|duration|follow|inspect|zeit|dauer|usage|odometer")
_IDENTIFIER = re.compile(
    r"\b(id|serial|sn|specimen|sample|unit|item|part|index|no|nr|row|obs|subject|patient|name)\b"
)
_CONDITION = re.compile(
    r"temp|celsius|kelvin|fahrenheit|volt|humid|stress|load|pressure|current|dose|treat|group|batch"
    r"|supplier|vendor|material|plant|speed|gender|litter|position|channel|station|operator|design"
    r"|\b(lot|rig|sex|kv|rh|site|line|arm|rx|trt|shift)\b"
)
_EARLIER = re.compile(r"entry|enter|start|begin|prev|prior|last|since|initial|trunc|install|lower")
_REMARKS = re.compile(r"note|remark|comment|bemerk")
# Reasons to take a unit out of service that are seldom failures.
_PLANNED = re.compile(
    r"(?i)prevent|pr[äa]vent|schedul|planned|routine|\bpm\b|end of|sold|retire|lost|transfer|upgrad"
)
_FRACTION = re.compile(r"\d+ ?(/|of) ?\d+")
_WEIGHTS = re.compile(r"(case|freq|sampl(e|ing)|ip)?(wt|wgt|weight)s?")
_COUNTING = re.compile(
    r"count(?!r)|qty|quantit|freq$|numberof|^num|howmany|multiplic|^wt$|^w$|(sample|group)size"
)


@lru_cache(4096)
def _role_of_text(header: str) -> str | None:
    key = headers.key_of(header)
    before, after = headers.words_of(header)
    role = next((name for name, entry in ROLES.items() if key in entry.headers), None)
    if role in ("event", "censored", "count") and headers.says_percent(header):
        return None
    if not role and len(before) > 1:
        if before[-1] in ("lower", "upper"):
            return before[-1] if is_timelike(" ".join(before[:-1])) else None
        is_total = headers.says_cumulative(before[0])
        return "event" if is_total and _role_of_text(" ".join(before[1:])) == "event" else None
    if key not in LOOSE or not (after or len(before) > 1):
        return role
    # R (ohm) counts no removals, T (K) is no time, and N (cycles) is one.
    unit = (after or before)[-1]
    if role in ("count", "removed"):
        if unit in ("units", "items", "pcs", "i") or _role_of_text(unit) == role:
            return role
        return "maybe time" if unit in headers.LIFE_UNITS else None
    return None if key == "t" and headers.temperature_scale(unit) else role


def role_of(header: object) -> str | None:
    """Return the role that a header names, if it is a known one."""
    return _role_of_text(str(header))


def familiarity(cell: object) -> float:
    """Return how strongly a cell suggests that its row is the header."""
    role = role_of(cell)
    return ROLES[role].familiarity if role else 0.0


def is_timelike(header: str) -> bool:
    """Whether an unknown header sounds like a measure of life."""
    words = "".join(headers.words_of(header)[0])
    return headers.has_life_unit(header) or bool(_TIMELIKE.search(words))


def is_identifier(header: str) -> bool:
    """Whether a header sounds like that of a serial number."""
    return header == "#" or bool(_IDENTIFIER.search(" ".join(headers.words_of(header)[0])))


def is_condition(header: str) -> bool:
    """Whether a header sounds like that of a test condition."""
    return "°" in header or bool(_CONDITION.search(" ".join(headers.words_of(header)[0])))


def _is_explained(column: Column) -> bool:
    """Whether the header says what else the column is, which outweighs a weak sign of a role."""
    is_measured = bool(column.unit) or column.key == "age"
    return is_identifier(column.name) or is_condition(column.name) or is_measured


def misspelt_role(column: Column, missing_roles: Sequence[str]) -> str | None:
    """Return the first of some roles whose header this one nearly is."""
    may_be_misspelt = not (
        is_identifier(column.name) or is_condition(column.name) or column.key == "country"
    )
    for role in missing_roles:
        if any(stem in column.key for stem in ROLES[role].stems):
            return role
        if may_be_misspelt and difflib.get_close_matches(column.key, ROLES[role].spelt, 1, 0.75):
            return role
    return None


# Headers and values together


def _is_any(_: Column) -> bool:
    return True


def _is_not_dates(column: Column) -> bool:
    return not column.is_dates


def _could_be_ages(column: Column) -> bool:
    return column.is_numbers and not column.is_dates


def _could_be_bounds(column: Column) -> bool:
    return _could_be_ages(column) or not column.distinct


def _could_count(column: Column) -> bool:
    """Whether a column may count units. Under a plain header a bad cell is then reported."""
    if column.is_dates:
        return False
    return column.key not in LOOSE or column.is_whole or not column.distinct


def _could_be_modes(column: Column) -> bool:
    return bool(column.distinct) and (column.is_whole or not column.is_numbers)


def could_be_status(column: Column) -> bool:
    """Whether every cell is a flag, or every cell is a word of status."""
    return column.is_binary or None not in column.meanings


def holds_counts(column: Column) -> bool:
    """Whether a column of failures or survivors counts units, and is not a code for each row."""
    if not column.is_whole:
        return False
    if column.key in _FAILURE_COUNTS | _SURVIVOR_COUNTS or headers.says_cumulative(column.name):
        return True
    return column.key in _PARTICIPLES and column.finite.max() > 1 and column.flags != {1, 2}


def may_count_failures(column: Column) -> bool:
    """Whether the header allows counts. Under one such as "status", numbers are codes."""
    is_flag_only = role_of(column.name) == "event" and column.key not in _PARTICIPLES
    return holds_counts(column) or not is_flag_only


def counts_suspensions(column: Column) -> bool:
    """Whether a header counts the units taken off test, and not all those that are left."""
    return role_of(column.name) == "censored" and bool(re.search("cens|susp", column.key))


def sounds_like_life(column: Column) -> bool:
    """Whether a column may be the time, if none has a plainer header."""
    role = role_of(column.name)
    sounds = role == "maybe time" or (not role and is_timelike(column.name))
    return sounds and column.is_times and not (len(column.cells) > 2 and column.is_binary)


def is_other_than_life(column: Column) -> bool:
    """Whether a column of numbers shows itself to be no time."""
    is_named = is_identifier(column.name) or is_condition(column.name)
    return is_named or (column.is_serial and column.finite.min() <= 1) or column.is_binary


def speaks_of_status(column: Column) -> bool:
    """Whether the words in a column leave no doubt that it is the status."""
    if None in column.meanings or role_of(column.name) == "mode" or not column.distinct:
        return False
    if column.key in _RESULTS or "cens" in column.key:
        return True
    firm_meanings = {meaning(cell, mild=False) for cell in column.distinct}
    if None in firm_meanings:
        return False
    is_spelt_out = any(mentions_survival(cell) for cell in column.distinct)
    has_failures = FAILED in firm_meanings and len(firm_meanings) > 1
    return is_spelt_out or has_failures or {INTERVAL, CENSORED} <= firm_meanings


def _words_for_survival(column: Column) -> list[object]:
    """Return the cells that can mean nothing but survival; an abbreviation might."""
    long_words = [cell for cell in column.distinct if len(str(cell)) > 5]
    return [cell for cell in long_words if meaning(cell, mild=False) == CENSORED]


def lists_modes(column: Column) -> bool:
    """Whether a column has a plain word for survival, and names for all other rows."""
    if column.missing.any() or FAILED in column.meanings or CENSORED not in column.meanings:
        return False
    has_names = any(meaning(cell) is None and flag(cell) is None for cell in column.distinct)
    return has_names and bool(_words_for_survival(column))


def is_planned(label: str) -> bool:
    """Whether a label sounds like a reason other than failure to take a unit out of service."""
    return bool(_PLANNED.search(label))


def labels_only_survivors(column: Column, failed: np.ndarray) -> bool:
    """Whether the rows read as survivors have what look like modes, and the failures have none."""
    labels = mode_labels(column.cells)
    of_failures = set(labels[failed])
    of_survivors = set(labels[~failed])
    if "" in of_survivors or of_failures & of_survivors or len(of_failures) > 1:
        return False
    [of_failure] = of_failures
    if meaning(of_failure) == FAILED or any(map(is_planned, of_survivors)):
        return False
    words = [cell for cell in column.cells[failed].unique() if len(str(cell)) > 1]
    if any(meaning(cell, mild=False) == CENSORED for cell in words):
        return True
    if role_of(column.name) == "mode":
        return not of_failure or len(of_survivors) > 1
    is_other = _is_explained(column) and "fail" not in column.key
    return (
        len(of_survivors) > 1 and failed.sum() > 1 and not (is_other or _REMARKS.search(column.key))
    )


def holds_fractions(column: Column) -> bool:
    """Whether cells such as 1/80 may give the failures among some units."""
    return bool(column.distinct) and all(_FRACTION.fullmatch(str(c)) for c in column.distinct)


# Values alone


@dataclass(frozen=True)
class Context:
    """What has been read, against which an unused column is judged.

    ``time_is_given`` says that an argument chose the time, and ``time_is_guessed`` that neither an
    argument nor a known header did.
    """

    lives: Lives
    chosen: Mapping[str, Column]
    unused: Sequence[Column]
    time_is_given: bool
    time_is_guessed: bool

    @property
    def lacks_status(self) -> bool:
        """Whether nothing in the file says what became of each unit."""
        has_column = bool({"event", "censored", "removed", "mode"} & set(self.chosen))
        return not has_column and not self.lives.withdrawn.any()

    @property
    def counts_failures(self) -> bool:
        """Whether the rows count their failures, beside survivors or a number of units."""
        lives = self.lives
        has_both = (lives.failed & (lives.withdrawn > 0)).any()
        return (
            "event" in self.chosen
            and bool(has_both or (lives.failures > 1).any())
            and (self.chosen["event"].finite.max(initial=0) > 1 or bool(has_both))
        )

    @property
    def last_time(self) -> Column | None:
        return self.chosen.get("time") or self.chosen.get("upper")

    @property
    def has_few_rows(self) -> bool:
        return len(self.lives.time) <= _FEW_ROWS

    def share_distinct(self, others: Sequence[Column] = ()) -> float:
        """Return the share of the rows that differ, in their lives or in some other columns."""
        lives = self.lives
        arrays = [lives.entry, lives.lower, lives.time, lives.failed]
        if lives.modes is not None:
            arrays.append(lives.modes)
        table = pd.DataFrame(dict(enumerate([*arrays, *(column.codes for column in others)])))
        return float(1 - table.duplicated().mean())


def _never(column: Column, context: Context) -> bool:  # noqa: ARG001
    return False


def _suggests_status(column: Column, context: Context) -> bool:
    if context.lacks_status and _repeats_some_times(column, context):
        return True
    if column.is_dates or role_of(column.name) in ("time", "maybe time"):
        return False
    if not context.lacks_status:
        return _contradicts_status(column, context) or _marks_left_censoring(column, context)
    return (
        _has_few_labels(column)
        or _hints_at_survivors(column)
        or holds_fractions(column)
        or _marks_the_last_time(column, context.lives.time)
        or _could_count_failures(column, context)
    )


def _repeats_some_times(column: Column, context: Context) -> bool:
    """Whether a column has the time in some rows, as if they failed, and nothing in the others."""
    filled = ~column.missing
    is_partial = filled.any() and not filled.all()
    return bool(is_partial and (column.values == context.lives.time)[filled].all())


def _has_few_labels(column: Column) -> bool:
    """Whether a column sorts the rows into a few kinds, of which one may be the survivors."""
    labels = column.label_count
    rows = len(column.cells)
    is_serial = column.is_serial or (labels == rows and is_identifier(column.name))
    if labels < 2 or is_serial:
        return False
    if column.is_numbers:
        are_codes = column.flags <= {-1, 0, 1, 2, 3}
        return labels <= 3 and (are_codes or (column.is_whole and not _is_explained(column)))
    return labels <= 3 or (labels <= min(_MOST_LABELS, 0.75 * rows) and not _is_explained(column))


def _hints_at_survivors(column: Column) -> bool:
    """Whether some word, or the header, speaks of a status among labels that are not known."""
    if column.is_numbers:
        return False
    if _words_for_survival(column) or any(map(mentions_survival, column.distinct)):
        return True
    if column.meanings == {CENSORED} and not (_is_explained(column) or _REMARKS.search(column.key)):
        return True
    mild = not _REMARKS.search(column.key)
    has_word = column.meanings != {None} and any(
        len(str(cell)) > 1 and meaning(cell, mild) is not None for cell in column.distinct
    )
    is_named = column.key in _RESULTS - {"condition"} or role_of(column.name) == "mode"
    if not column.distinct:
        return is_named
    return (has_word or is_named) and column.label_count > 1


def _marks_the_last_time(column: Column, time: np.ndarray) -> bool:
    """Whether one of a few labels marks just the units that share the last time."""
    is_last = time == time.max()
    if not 1 < is_last.sum() < len(time) or column.label_count > 6:
        return False
    labels = np.unique(column.codes[is_last])
    return len(labels) == 1 and labels[0] not in column.codes[~is_last]


def _could_count_failures(column: Column, context: Context) -> bool:
    """Whether whole numbers never pass each row's count of units."""
    count = context.chosen.get("count")
    if not (count and column.is_whole) or column.unit or is_condition(column.name):
        return False
    return column.share_below(count) == 1 and count.finite.max() > 1


def _contradicts_status(column: Column, context: Context) -> bool:
    """Whether words say that a unit survived which is read as failed."""
    if column.is_numbers or CENSORED not in column.meanings:
        return False
    lives = context.lives
    if column.meanings == {LEFT, CENSORED} and (lives.lower == lives.time).all():
        return "upper" in context.chosen
    status_words = [cell for cell in column.distinct if meaning(cell) is not None]
    if None in column.meanings and all(len(str(cell)) < 3 for cell in status_words):
        return False  # Among other labels, C and F are labels too.
    if is_condition(column.name) and all(len(str(cell)) == 1 for cell in column.distinct):
        return False
    if not (FAILED in column.meanings or any(map(mentions_survival, column.distinct))):
        return False
    survivals = [cell for cell in status_words if meaning(cell, mild=False) == CENSORED]
    return bool((column.cells.isin(survivals).to_numpy() & lives.failed).any())


def _marks_left_censoring(column: Column, context: Context) -> bool:
    """Whether a flag, beside one for right censoring, is set for failures alone."""
    status = context.chosen.get("censored")
    if not (status and "right" in status.key and column.flags == {0, 1}):
        return False
    return not _is_explained(column) and not column.values[~context.lives.failed].any()


def _suggests_modes(column: Column, context: Context) -> bool:
    """Whether the failures have labels, and the survivors none or one of their own."""
    failed = context.lives.failed
    if failed.all() or not failed.any() or len(column.distinct) > 20 or column.is_dates:
        return False
    labels = mode_labels(column.cells)
    of_failures = set(labels[failed])
    of_survivors = set(labels[~failed])
    if "" in of_failures or len(of_failures) < 2 or is_condition(column.name):
        return False
    repeat = len(of_failures) < failed.sum()
    if of_survivors == {""}:
        return repeat or (context.has_few_rows and not column.is_numbers)
    share_one_label = len(of_survivors) == 1 and not of_failures & of_survivors
    return repeat and share_one_label and not column.is_numbers


def _suggests_counts(column: Column, context: Context) -> bool:
    values = column.values
    if _WEIGHTS.fullmatch(column.key) and column.is_numbers and not column.is_whole:
        is_body_weight = column.key == "weight" and np.median(column.finite) >= 10
        return not is_body_weight and not column.unit
    if not column.is_whole or column.is_dates or np.isnan(values).any() or values.max() < 2:
        return False
    are_row_numbers = column.is_serial and (column.position == 0 or not context.has_few_rows)
    if are_row_numbers:
        return False
    if _COUNTING.search(column.key) or _survivors_crowd(values, context.lives.failed):
        return True
    if is_condition(column.name) or column.unit:
        return False
    # Rows that had been grouped would not repeat.
    factors = [
        other
        for other in context.unused
        if other is not column and other.label_count <= max(len(values) / 2, 3)
    ]
    if _is_on_one_schedule(context.lives):
        return context.share_distinct(factors) == 1
    if _is_explained(column) or values.min() < 1:
        return False
    if context.lacks_status or context.has_few_rows:
        return context.share_distinct(factors) >= 0.9
    return context.share_distinct() >= 0.9 and _are_tallies(values, context.lives)


def _survivors_crowd(values: np.ndarray, failed: np.ndarray) -> bool:
    """Whether most failures are single, while some row of survivors has more than any of them."""
    if failed.all() or not failed.any() or (values[failed] == 1).mean() < 0.5:
        return False
    # Codes 1, 2, 3 of a category would be no larger than their number.
    return values[~failed].max() > max(values[failed].max(), len(np.unique(values)) + 1)


def _is_on_one_schedule(lives: Lives) -> bool:
    """Whether failures lie in intervals whose ends the rows share, as at common inspections."""
    within = lives.failed & (lives.lower < lives.time)
    ends = np.unique(np.r_[lives.lower[within], lives.time])
    return bool(within.any()) and len(ends) <= len(lives.time) + 1


def _are_tallies(values: np.ndarray, lives: Lives) -> bool:
    """Whether whole numbers beside a status are distributed as counts of units would be."""
    failed = lives.failed
    ones = (values == 1).mean()
    if ones > (0.4 if len(np.unique(values)) > 2 else 0.65):
        return True
    if failed.all() or not failed.any():
        return False
    most_survivors = values[~failed].max()
    typical = np.median(values[failed])
    if most_survivors > values[failed].max() and most_survivors >= 3 * typical and typical <= 10:
        return True
    # One row of survivors, at the last failures' time, closes a table of grouped failures.
    closes = (~failed).sum() == 1 and lives.time[~failed][0] == lives.time[failed].max()
    return bool(closes)


def _suggests_removals(column: Column, context: Context) -> bool:
    """Whether whole numbers stand beside failure times in order, or beside counts of failures."""
    if context.counts_failures:
        return _are_more_counts(column, context)
    if "count" in context.chosen:
        return False
    if not (context.lacks_status and column.is_whole) or column.is_serial or column.missing.any():
        return False
    in_order = (np.diff(context.lives.time) >= 0).all()
    are_tallies = 0 in column.flags and not column.unit and context.share_distinct() == 1
    return bool(in_order) and (are_tallies or not _is_explained(column)) and not column.is_dates


def _are_more_counts(column: Column, context: Context) -> bool:
    """Whether small counts in a table of readouts do more than restate its other columns."""
    units = context.chosen.get("count") or context.chosen.get("at risk")
    if units is None or not column.is_whole or _is_explained(column) or not column.finite.any():
        return False
    failures = context.chosen["event"].values
    restatements = [units.values - failures, np.cumsum(failures), context.lives.failures]
    is_restatement = any((column.values == values).all() for values in restatements)
    is_share = headers.says_percent(column.name) or "rate" in column.key
    is_serial = column.is_serial and column.position == 0
    return column.share_below(units) == 1 and not (is_restatement or is_share or is_serial)


def _suggests_at_risk(column: Column, context: Context) -> bool:
    """Whether a column seldom rises, and has more units than the counts beside it account for."""
    if (
        not (context.counts_failures and column.is_whole)
        or is_condition(column.name)
        or column.unit
    ):
        return False
    units = context.lives.failures + context.lives.withdrawn
    rises = (np.diff(column.values) > 0).sum()
    is_large = (column.values >= units).all() and column.finite.max() * (rises + 1) > units.sum()
    return bool(is_large and 2 * rises < len(units) - 1)


def _is_comparable(column: Column, time: Column) -> bool:
    """Whether a column could hold ages on the scale of the times."""
    is_other = is_identifier(column.name) or is_condition(column.name)
    is_coded = column.is_serial or column.is_binary or column.is_dates
    has_numbers = len(column.finite) > 1 and len(time.finite) > 0
    return has_numbers and not (is_other or is_coded or column.is_multiple_of(time))


def _could_be_age(column: Column, context: Context) -> bool:
    """Whether too few rows are there to rule out that a column of numbers holds ages."""
    are_row_numbers = column.is_serial and column.position == 0
    if _is_explained(column) or role_of(column.name) or are_row_numbers:
        return False
    if context.time_is_given or context.counts_failures:
        return False
    return context.has_few_rows and _could_be_ages(column) and bool(column.finite.any())


def suggests_earlier_time(column: Column, time: Column | None) -> bool:
    """Whether a column holds ages that come before the times, such as entries."""
    if time is None or not _is_comparable(column, time):
        return False
    if column.finite.min() < 0 or column.share_below(time) < 0.98:
        return False
    is_a_factor = len(column.distinct) <= 2 and len(column.cells) >= _ROWS_FOR_TEST
    if role_of(column.name) in ("lower", "start") or (
        _EARLIER.search(column.key) and not is_a_factor
    ):
        return True
    has_other_unit = column.unit and not headers.has_life_unit(column.name)
    return not has_other_unit and len(column.distinct) > 2 and _keep_order(column, time)


def _suggests_entry(column: Column, context: Context) -> bool:
    time = context.last_time
    if role_of(column.name) == "entry" or suggests_earlier_time(column, time):
        return True
    if role_of(column.name) in ("lower", "start") and _could_be_ages(column):
        return context.time_is_guessed
    return time is not None and _could_be_age(column, context) and column.share_below(time) == 1


def _suggests_upper(column: Column, context: Context) -> bool:
    time = context.last_time
    if time is None or time.share_below(column) < 1:
        return False
    if _could_be_age(column, context) and column.missing.any():
        return True
    if not _is_comparable(column, time):
        return False
    is_near = column.finite.min() <= np.median(time.finite) and len(column.distinct) > 2
    return role_of(column.name) == "upper" or (is_near and _keep_order(time, column))


def _keep_order(earlier: Column, later: Column) -> bool:
    """Whether one column reaches into the range of another, yet never passes it in its row."""
    both = np.isfinite(earlier.values + later.values)
    first = earlier.values[both]
    last = later.values[both]
    if not len(first) or (first > last).any():
        return False
    if len(first) < _ROWS_FOR_TEST:
        return bool(first.max() >= max(0.8 * last.min(), 0.1 * last.mean()))
    # The share of all pairings of the rows that would keep the order.
    choices = np.searchsorted(np.sort(first), np.sort(last), "right") - np.arange(len(first))
    return bool(np.log(choices / np.arange(len(first), 0, -1)).sum() < np.log(_BY_CHANCE))


def _suggests_times(column: Column, context: Context) -> bool:
    """Whether a column is a second list of lives, such as the survivors' or another group's."""
    if context.time_is_given or not context.lacks_status or not column.is_times or column.is_serial:
        return False
    if _is_explained(column) and not (context.time_is_guessed or is_timelike(column.name)):
        return False
    time = context.last_time
    if column.has_marks or column.is_durations or time is None:
        return column.has_marks
    if not len(column.finite) or column.finite.min() <= 0 or column.is_multiple_of(time):
        return False
    varies = len(column.distinct) > 0.7 * len(column.finite)
    ratio = np.median(column.finite) / np.median(context.lives.time)
    return bool(varies and 0.1 < ratio < 10)


def _suggests_end(column: Column, context: Context) -> bool:
    """Whether only some units have a date, which may then be that of their failure."""
    is_gappy = column.is_dates and column.missing.any()
    return bool(is_gappy) and context.lacks_status and "start" in context.chosen


# The table


@dataclass(frozen=True)
class Role:
    """What a column can be to the reader.

    Attributes
    ----------
    headers : frozenset of str
        The headers that name it, as `headers.key_of` gives them.
    accepts : callable
        Whether the values let a column under such a header take the role.
    suggested_by : callable
        Whether the values of an unused column suggest the role.
    looks_like : str
        The role in words, for the doubt about such a column.
    needless_with : tuple of str
        Roles that leave nothing for this one to say.
    stems, spelt : tuple of str
        Parts of headers, and whole ones that may be misspelt, which are too near to pass over.
    familiarity : float
        How strongly its headers mark a row as the header. "Start" also opens lines of a title.
    """

    headers: frozenset[str]
    accepts: Callable[[Column], bool] = _is_any
    suggested_by: Callable[[Column, Context], bool] = _never
    looks_like: str = ""
    needless_with: tuple[str, ...] = ()
    stems: tuple[str, ...] = ()
    spelt: tuple[str, ...] = ()
    familiarity: float = 0.3


ROLES = {
    "time": Role(
        _keys(
            "time, times, life, lifetime, lifetimes, failure time, failure times, time to failure,"
            "ttf, fail time, survival time, event time, test time, operating time, run time,"
            "duration, hours, minutes, days, cycles, km, miles, mileage, strength, breaking stress,"
            "state end time, hours to failure, cycles to failure, elapsed time, zeit, temps, tiempo"
        ),
        accepts=_is_not_dates,
        suggested_by=_suggests_times,
        looks_like="a second list of times",
        familiarity=1.0,
    ),
    # Taken as the time only if no column has a plainer header.
    "maybe time": Role(
        _keys("t, x, xi, age, distance, exit, exit age, age at exit, exit time, surv"),
        familiarity=1.0,
    ),
    "event": Role(
        _FAILURE_COUNTS
        | _keys(
            "event, status, state, failed, failure, fail, is failure, observed, delta, dead, died,"
            "fs, f or s, state f or s, event observed, outcome, death, event indicator, is failed,"
            "fustat"
        ),
        accepts=_is_not_dates,
        suggested_by=_suggests_status,
        looks_like="a status",
        stems=("status", "event"),
        spelt=("event", "status", "failed", "failure", "observed", "outcome"),
        familiarity=1.0,
    ),
    "censored": Role(
        _SURVIVOR_COUNTS
        | TWO_WAY
        | _keys(
            "censored, is censored, right censored, suspended, suspension, censoring code,"
            "censor code, censoring type, censor type, survived, survivors, not failed, runout,"
            "cens type, censoring status, zensiert, censurado, censurada, censurato, gecensureerd"
        ),
        accepts=_is_not_dates,
        stems=("censor", "suspen"),
        spelt=("censored", "suspended"),
        familiarity=1.0,
    ),
    "left censored": Role(
        _keys("left censored, is left censored, left censoring, left cens, left censor"),
        accepts=lambda column: column.is_binary,
    ),
    "mode": Role(
        _keys(
            "mode, modes, failure mode, failure modes, fail mode, mode of failure, cause,"
            "subset id, failure cause, cause of failure, failure type, failure mechanism,"
            "mechanism, subset id 1, cause of death, reason, failure reason, event type,"
            "failure code"
        ),
        accepts=_could_be_modes,
        suggested_by=_suggests_modes,
        looks_like="a mode of failure",
        needless_with=("mode",),
    ),
    "count": Role(
        _keys(
            "count, counts, n, freq, frequency, frequencies, qty, quantity, number, units, n units,"
            "number of units, number in state, weights, number of events, number of items, pcs,"
            "no of units, anzahl, case weight, case weights, number in group, tested,"
            "number tested, number inspected, inspected, sample size"
        ),
        accepts=_could_count,
        suggested_by=_suggests_counts,
        looks_like="a count of units",
        needless_with=("count", "removed", "at risk"),
        spelt=("count", "frequency", "quantity", "number"),
        familiarity=1.0,
    ),
    "removed": Role(
        _keys(
            "removed, removal, removals, r, ri, withdrawn, withdrawal, withdrawals, n removed,"
            "units removed, number removed, num removed, n withdrawn, units withdrawn,"
            "number withdrawn"
        ),
        accepts=_could_count,
        suggested_by=_suggests_removals,
        looks_like="a count of units withdrawn, or of other failures",
        stems=("remov", "withdr"),
        spelt=("removed", "removals", "withdrawn"),
        familiarity=1.0,
    ),
    "at risk": Role(
        _keys("at risk, n risk, number at risk, n at risk, units at risk"),
        accepts=lambda column: column.is_whole,
        suggested_by=_suggests_at_risk,
        looks_like="the units on test",
        needless_with=("count", "at risk"),
    ),
    "entry": Role(
        _keys(
            "entry, entry time, entry age, age at entry, age entry, enter, left truncation, tl,"
            "truncation time, truncation, left truncated, delayed entry, start age, age at start,"
            "t start, entered"
        ),
        accepts=_could_be_ages,
        suggested_by=_suggests_entry,
        looks_like="an age at entry",
        needless_with=("entry",),
    ),
    "lower": Role(
        _keys(
            "lower, lower bound, lower time, time lower, left, l, lo, low, from, xl, lwr,"
            "last inspected, last inspection, last ok, last good, previous inspection, left time,"
            "last seen working, interval start, start of interval, lower endpoint, t lower,"
            "last inspection time"
        ),
        accepts=_could_be_bounds,
        suggested_by=_suggests_entry,
        looks_like="the start of an interval",
        needless_with=("lower", "entry"),
    ),
    "upper": Role(
        _keys(
            "upper, upper bound, upper time, time upper, right, u, hi, high, to, xr, found failed,"
            "first failed, interval end, end of interval, upper endpoint, failed by, t upper, upr,"
            "right time"
        ),
        accepts=_could_be_bounds,
        suggested_by=_suggests_upper,
        looks_like="the end of an interval",
        needless_with=("upper",),
    ),
    "start": Role(
        _keys(
            "start, start time, begin, started, installed, install date, installed on, start date,"
            "date installed, installation date, commissioned, in service, in service date, time 1"
        ),
    ),
    "end": Role(
        _keys(
            "end, end time, stop, stop time, t stop, ended, finish, end date, removed on,"
            "failed on, date removed, removal date, failure date, date failed, last seen, time 2"
        ),
        suggested_by=_suggests_end,
        looks_like="the date of a failure",
    ),
    "accelerated": Role(_keys("accelerated"), familiarity=1.0),
}
