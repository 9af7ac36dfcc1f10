"""Whether failures happened at their rows' times, or were only found then."""

import numpy as np

from lifetest.datasets.column import Column, option
from lifetest.datasets.lives import Lives
from lifetest.datasets.options import EXACT, READOUTS, SINGLE_INSPECTIONS
from lifetest.datasets.record import Reading
from lifetest.errors import InputError
from lifetest.findings import Code

_MEANINGS = {
    EXACT: "happening just at the times in {}",
    READOUTS: "found at the readouts in {}, each since the one before",
    SINGLE_INSPECTIONS: "found at a single inspection, at the times in {}",
}
_CHOICES = (
    'If one set of units was checked at each time, use timing="readouts" (--timing); if each unit '
    'was inspected only once, timing="single-inspections"; if failures were seen as they '
    'happened, timing="exact".'
)


def time_column(reading: Reading) -> Column:
    """Return the column that ends each row's time."""
    return next(reading.chosen[role] for role in ("upper", "time", "end") if reading.has(role))


def has_one_time(reading: Reading, lives: Lives) -> bool:
    """Whether each row gives one time, so that the start of any interval is left to be inferred."""
    has_two = reading.has("lower") or (reading.has("upper") and reading.has("time"))
    return not has_two and bool((lives.lower == lives.time).all())


def apply_timing(
    reading: Reading, lives: Lives, usual: str, previous_times: np.ndarray | None = None
) -> None:
    """Set the lower ends, by the timing that the user gave or else the ``usual`` one.

    Without ``previous_times``, all rows share one schedule of readouts.
    """
    timing = reading.options.timing or usual
    if not has_one_time(reading, lives):
        if reading.options.timing not in (None, READOUTS):
            raise InputError(
                f'The rows give both ends of their intervals, so timing="{timing}" cannot apply.'
            )
        return
    if timing == EXACT and reading.has("upper"):
        raise InputError('upper= ends intervals; for timing="exact", name the column with time=.')
    if timing == READOUTS and reading.has("start"):
        raise InputError(
            'Ages worked out from two columns follow no schedule, so timing="readouts" cannot '
            "apply. Give the ages at the last good check and at the next, with lower= and upper=."
        )
    if timing == SINGLE_INSPECTIONS:
        lives.lower = np.zeros(len(lives.time))
    elif timing == READOUTS and previous_times is not None:
        lives.lower = previous_times
    elif timing == READOUTS:
        schedule = np.unique(np.r_[0, lives.time])
        lives.lower = schedule[np.maximum(np.searchsorted(schedule, lives.time) - 1, 0)]
    if reading.options.timing is None and not reading.options.resolution:
        reading.assume(Code.TIMING, _in_words(reading, timing))


def doubt_timing(reading: Reading, timing: str, details: str = "") -> None:
    """Put the timing that was assumed in doubt; ``details`` add to what was assumed."""
    time = time_column(reading)
    reading.findings = [finding for finding in reading.findings if finding.code is not Code.TIMING]
    sentences = [_in_words(reading, timing), details, _CHOICES]
    if "inspect" in time.key:
        sentences.append(
            f"Or name the column, as {option('upper', time)} or {option('time', time)}."
        )
    reading.doubt(Code.TIMING, time, " ".join(filter(None, sentences)))


def doubt_inspections(reading: Reading, lives: Lives) -> None:
    """Question exact times under a header that speaks of inspections."""
    time = reading.chosen.get("time")
    if time and "inspect" in time.key and is_open(reading, lives) and "time" not in reading.given:
        doubt_timing(reading, EXACT)


def is_open(reading: Reading, lives: Lives) -> bool:
    """Whether nothing in the table or the arguments settles the timing."""
    options = reading.options
    is_stated = options.timing or options.resolution or reading.has("upper", "start")
    return not is_stated and has_one_time(reading, lives)


def _in_words(reading: Reading, timing: str) -> str:
    time = time_column(reading)
    if not time.name or reading.has("start"):
        return "Failures are read as happening just at their times."
    return f"Failures are read as {_MEANINGS[timing].format(time.label)}."
