"""Tables in which a row counts failures, beside its survivors, its units or the units at risk."""

import numpy as np

from lifetest.data import entries
from lifetest.datasets import cells, headers, timing
from lifetest.datasets.column import Column, option
from lifetest.datasets.life_tables import Series, remainder_in
from lifetest.datasets.lives import Lives
from lifetest.datasets.options import EXACT, READOUTS, SINGLE_INSPECTIONS
from lifetest.datasets.record import Evidence, Reading
from lifetest.datasets.roles import holds_counts, role_of
from lifetest.errors import InputError
from lifetest.findings import Code
from lifetest.support import checks

# Rows with this many units, and nearly the same number each, look like samples on test.
_SAMPLE_SIZE = 10


def counts_in(reading: Reading, role: str, missing: float | None = None) -> np.ndarray:
    """Return the numbers of units in a role's column."""
    numbers = cells.numbers(reading.chosen[role].cells, reading.decimal, missing)
    return entries.counts(numbers, role).astype(float)


def is_count_table(reading: Reading) -> bool:
    """Whether the rows count their failures, and do not have a status."""
    if reading.options.has_labels:
        return False
    event = reading.chosen.get("event")
    if reading.has("removed", "at risk"):
        return not event or event.is_numbers
    columns = [reading.chosen[role] for role in ("event", "censored") if reading.has(role)]
    counted = list(filter(holds_counts, columns))
    if len(counted) == 2 or any(column.finite.max() > 1 for column in counted):
        return True
    if not event or not event.is_whole or not event.finite.any():
        return False
    options = reading.options
    is_inspected = options.timing in (READOUTS, SINGLE_INSPECTIONS) or options.cumulative
    units = reading.chosen.get("count") or reading.chosen.get("censored")
    if event.finite.max() <= 1:
        if not flags_may_count(reading):
            return len(columns) == 2 and reading.evidence("event") is Evidence.VALUES
        assert units is not None
        is_proven = remainder_in(event.values, units.values, least_rows=1) is not None
        return bool(is_inspected or counted or (is_proven and "event" not in reading.given))
    if units and remainder_in(event.values, units.values, least_rows=1):
        return True
    # Under a header such as "status", or as R codes intervals, 2 and 3 are codes.
    if role_of(event.name) == "event" and event.key not in ("failed", "fail"):
        return False
    fits_within = units is not None and (not reading.has("count") or event.share_below(units) == 1)
    return bool(fits_within or is_inspected) and not (reading.has("lower") and 3 in event.flags)


def flags_may_count(reading: Reading) -> bool:
    """Whether a status of 0 or 1 stands beside counts that look like the size of one sample."""
    event = reading.chosen.get("event")
    count = reading.chosen.get("count")
    if not (event and count and event.is_numbers and event.is_binary and count.is_whole):
        return False
    sizes = count.finite
    is_one_size = len(sizes) > 1 and sizes.min() >= max(_SAMPLE_SIZE, 0.7 * sizes.max())
    return bool(is_one_size and event.finite.any())


def series_of(reading: Reading, time: np.ndarray, rows: np.ndarray | None = None) -> Series:
    """Return the sets of units among some rows, or all, as the unused columns tell them apart."""
    chosen = slice(None) if rows is None else rows
    return Series.of(time[chosen], [column.codes[chosen] for column in reading.unused])


def new_failures(totals: np.ndarray, series: Series, role: str) -> np.ndarray:
    """Return each row's own failures from running totals."""
    failures = totals - series.before(totals)
    problem = "a running total cannot fall. If these are no totals, use cumulative=False."
    checks.refuse_first(failures < 0, totals, role, problem)
    return failures


def read_counts(reading: Reading, lives: Lives) -> None:
    """Fill in each row's failures and survivors, and the intervals in which the failures lie."""
    _drop_restated_removals(reading)
    if reading.has("event"):
        _CountTable(reading, lives).read()
    else:
        _read_survivors_alone(reading, lives)
    # A row without an upper end holds survivors, in whichever column they are counted.
    lives.withdrawn = lives.withdrawn + lives.failures * lives.running
    lives.failures = lives.failures * ~lives.running


def _drop_restated_removals(reading: Reading) -> None:
    """Use the units at risk if they fall by the failures and removals; they hold the last too."""
    chosen = reading.chosen
    removals = chosen.get("removed") or chosen.get("censored")
    named = reading.named("at risk")
    units = chosen.get("at risk") or chosen.get("count") or (named[0] if named else None)
    if not (removals and units and reading.has("event")):
        return
    leaving = np.nan_to_num(chosen["event"].values) + np.nan_to_num(removals.values)
    if Series.in_order(len(leaving)).accounts_for(leaving, units.values):
        for role in ("removed", "censored", "count"):
            chosen.pop(role, None)
        chosen["at risk"] = units
        reading.settled.add(removals)
    elif units in named and units.finite.max() > leaving.sum():
        reading.doubt(
            Code.COLUMN_ROLE,
            units,
            f"Column {units.label} has more units than the failures and survivors add up to, and "
            f"is not used. To go by it, use {option('at risk', units)} and "
            f"{option('ignore', removals)}; otherwise {option('ignore', units)}.",
        )


def refuse_two_layouts(reading: Reading) -> None:
    """Refuse a column of removals beside another that counts the survivors."""
    clashes = [role for role in ("count", "censored") if reading.has(role)]
    if reading.has("removed") and clashes:
        raise InputError(
            f"Column {reading.chosen['removed'].label} of removals and column "
            f"{reading.chosen[clashes[0]].label} belong to different layouts. Skip one with "
            "ignore= (--ignore)."
        )


def _read_survivors_alone(reading: Reading, lives: Lives) -> None:
    """Read a table with no column of failures: each row has one, or the rest of its count."""
    refuse_two_layouts(reading)
    if reading.has("at risk") or reading.options.cumulative:
        argument = "at_risk=" if reading.has("at risk") else "cumulative="
        raise InputError(f"{argument} needs a column that counts failures; name it with event=.")
    lives.withdrawn = counts_in(reading, "removed" if reading.has("removed") else "censored")
    if reading.has("count"):
        units = counts_in(reading, "count")
        lives.failures = units - lives.withdrawn
        _refuse_other_total(lives, units)
    else:
        reading.assume(Code.ONE_UNIT_A_ROW, "Each row is read as one failure.")
    usual = EXACT
    if reading.has("upper"):
        usual = READOUTS if reading.has("removed") else SINGLE_INSPECTIONS
    is_doubtful = reading.has("count") and timing.is_open(reading, lives) and _is_grouped(lives)
    timing.apply_timing(reading, lives, usual)
    if is_doubtful and "time" not in reading.given:
        timing.doubt_timing(reading, usual)
    else:
        timing.doubt_inspections(reading, lives)


def _refuse_other_total(lives: Lives, units: np.ndarray) -> None:
    is_wrong = lives.failures + lives.withdrawn != units
    is_wrong |= (lives.failures < 0) | (lives.withdrawn < 0)
    problem = "that is not the row's failures and survivors together. Use ignore= (--ignore)."
    checks.refuse_first(is_wrong, units, "count", problem)


def _is_grouped(lives: Lives) -> bool:
    """Whether the times look like a schedule: most failures are tied, or nothing happens at one."""
    tied = lives.failures[lives.failed] > 1
    is_empty = (lives.failures + lives.withdrawn == 0) & (lives.time > 0)
    return bool(2 * tied.sum() > len(tied) or is_empty.any())


class _CountTable:
    """Reads a table with a column of failures.

    Its rows may be of different units, or follow one set. ``units`` has the numbers in the column
    that could show the latter, and ``at_risk`` the units that reached each row's time, if known.
    """

    def __init__(self, reading: Reading, lives: Lives) -> None:
        refuse_two_layouts(reading)
        self.reading = reading
        self.lives = lives
        self.options = reading.options
        self.event = reading.chosen["event"]
        has_survivors = reading.has("removed", "censored")
        self.blank = 0.0 if has_survivors else None
        self.stated_failures = counts_in(reading, "event", self.blank)
        self.units_role = next(filter(reading.has, ("at risk", "count", "censored")), None)
        self.units = counts_in(reading, self.units_role, self.blank) if self.units_role else None
        self.series = series_of(reading, lives.time)
        # With the time and both counts given, the user has said that each row stands alone.
        self.is_all_given = {"event", self.units_role} <= reading.given and bool(
            {"time", "upper"} & reading.given
        )
        self.may_follow = self.options.timing != SINGLE_INSPECTIONS and not self.is_all_given

    def read(self) -> None:
        lives = self.lives
        is_cumulative = self._is_cumulative()
        lives.failures = self.stated_failures
        if is_cumulative:
            lives.failures = new_failures(self.stated_failures, self.series, "event")
        is_told_to_follow = is_cumulative or self.options.timing == READOUTS
        shown_at_risk = self._shown_at_risk(is_told_to_follow)
        at_risk = shown_at_risk
        if at_risk is None:
            at_risk = self._stated_at_risk(is_told_to_follow)
        lives.withdrawn = self._survivors() if at_risk is None else self._losses(at_risk)

        is_inferred = shown_at_risk is not None and not self._is_named_at_risk()
        is_event_guessed = self.reading.evidence("event") is Evidence.VALUES
        is_guessed = is_inferred or (is_event_guessed and not self._is_named_at_risk())
        is_open = timing.is_open(self.reading, lives)
        usual = self._usual_timing(at_risk is not None, is_inferred or is_cumulative)
        previous_times = None if at_risk is None else self.series.before(lives.time)
        is_doubtful = is_open and self._is_timing_doubtful(usual, is_guessed)
        timing.apply_timing(self.reading, lives, usual, previous_times)
        assumed = self._assumptions(at_risk is not None, is_cumulative)
        may_be_totals = self._may_be_totals(is_cumulative, shown_at_risk is not None)
        if is_doubtful:
            if may_be_totals:
                assumed += " If those are running totals, use cumulative=True (--cumulative)."
            timing.doubt_timing(self.reading, usual, assumed)
        else:
            self._doubt_counts(assumed, is_inferred, at_risk is not None, may_be_totals)

    def _is_cumulative(self) -> bool:
        if self.options.cumulative and self.options.timing == SINGLE_INSPECTIONS:
            raise InputError("Units that were each inspected once have no running total.")
        if self.options.cumulative is not None:
            return self.options.cumulative
        if not self.may_follow and not self.is_all_given:
            return False
        if headers.says_cumulative(self.event.name):
            return True
        if self.units is None or self.units_role == "censored" or self.is_all_given:
            return False
        totals = self.stated_failures
        if self.series.accounts_for(totals, self.units):
            return False
        return self.series.accounts_for(totals - self.series.before(totals), self.units)

    def _shown_at_risk(self, is_told_to_follow: bool) -> np.ndarray | None:
        """Return the units at risk, if a column falls by the failures from row to row."""
        if self.units is None or not (self.may_follow or is_told_to_follow):
            return None
        least_rows = 1
        if self.units_role == "censored" and self.reading.evidence("censored") != Evidence.VALUES:
            # Small numbers of suspensions can fall in step with the failures by chance.
            if self.units.min() < 5 and not is_told_to_follow:
                return None
            least_rows = 1 if is_told_to_follow else 2
        failures = self.lives.failures
        # Unless it is named as the units at risk, it may count those left after the failures.
        forms = [self.units] if self._is_named_at_risk() else [self.units, self.units + failures]
        for at_risk in forms:
            is_possible = (at_risk - failures >= self.series.after(at_risk)).all()
            if is_possible and self.series.accounts_for(failures, at_risk, least_rows):
                return at_risk
        return None

    def _stated_at_risk(self, is_told_to_follow: bool) -> np.ndarray | None:
        """Return the units at risk, if a header or an argument says that a column holds them."""
        if self.units_role == "at risk":
            if self.options.timing == SINGLE_INSPECTIONS:
                raise InputError("Units that were each inspected once are given with count=.")
            return self.units
        if self.units is None or self.units_role != "count" or not is_told_to_follow:
            return None
        if self.series.steps(self.units).any():
            return self.units
        # A count that never changes is the size of the sample at the start.
        return self.units - self.series.total_before(self.lives.failures)

    def _losses(self, at_risk: np.ndarray) -> np.ndarray:
        """Return the units that leave each row unfailed."""
        losses = at_risk - self.lives.failures - self.series.after(at_risk)
        problem = "fewer units are at risk than fail there and remain after."
        checks.refuse_first(losses < 0, at_risk, self.units_role or "event", problem)
        return losses

    def _survivors(self) -> np.ndarray:
        """Return the survivors of rows that stand alone."""
        reading = self.reading
        lives = self.lives
        lives.withdrawn = np.zeros(len(lives.time))
        if role := next(filter(reading.has, ("removed", "censored")), None):
            lives.withdrawn = counts_in(reading, role, self.blank)
        if self.units is not None and self.units_role == "count":
            if role is None:
                lives.withdrawn = self.units - lives.failures
            _refuse_other_total(lives, self.units)
        elif role is None and not lives.running.any() and "event" not in reading.given:
            reading.doubt(
                Code.ALL_FAILED,
                self.event,
                f"Column {self.event.label} counts failures, and no column counts survivors, so "
                f"every unit is read as failed. If so, use {option('event', self.event)}. If not, "
                "name the survivors with censored=, or the units on test with at_risk=.",
            )
        return lives.withdrawn

    def _is_named_at_risk(self) -> bool:
        is_at_risk = self.units_role == "at risk"
        return is_at_risk and self.reading.evidence("at risk") is not Evidence.VALUES

    def _speaks_of_inspections(self) -> bool:
        return "inspect" in timing.time_column(self.reading).key

    def _usual_timing(self, has_at_risk: bool, seems_followed: bool) -> str:
        reading = self.reading
        is_followed = has_at_risk or seems_followed or not reading.has("count", "censored")
        if reading.has("upper"):
            return READOUTS if is_followed else SINGLE_INSPECTIONS
        if "time" in reading.given or not timing.is_open(reading, self.lives):
            return EXACT
        if self._speaks_of_inspections() and (has_at_risk or reading.has("removed")):
            return READOUTS
        time = self.lives.time
        is_round = ((time % 10 == 0) | (time % 12 == 0)).all()
        # Ages of 1, 2, 3 are whole periods, at which an actuarial table puts its failures.
        are_periods = (self.series.steps(time) == 1).all()
        is_scheduled = (is_round or _is_grouped(self.lives)) and not are_periods
        return READOUTS if seems_followed and is_scheduled else EXACT

    def _is_timing_doubtful(self, usual: str, is_inferred: bool) -> bool:
        has_samples = self.units is not None and np.median(self.units) >= _SAMPLE_SIZE / 2
        has_samples = has_samples and self.units_role != "at risk"
        if "time" in self.reading.given:
            return (is_inferred or (has_samples and self.units_role == "count")) and self.may_follow
        if self._speaks_of_inspections():
            return usual == EXACT
        are_totals_equal = has_samples and np.ptp(self.lives.failures + self.lives.withdrawn) == 0
        is_sampled = has_samples and (self.units_role == "count" or are_totals_equal)
        return bool(is_inferred or usual != EXACT or is_sampled or _is_grouped(self.lives))

    def _may_be_totals(self, is_cumulative: bool, is_shown: bool) -> bool:
        """Whether the failures were taken as each row's own, although they never fall."""
        options = self.options
        if is_cumulative or options.cumulative is False or not self.may_follow:
            return False
        steps = self.series.steps(self.stated_failures)
        if is_shown and len(steps) > 1:
            return False
        if self.units_role == "count":
            return bool((steps >= 0).all() and steps.any())
        return self.series.only_rise(self.stated_failures)

    def _assumptions(self, has_at_risk: bool, is_cumulative: bool) -> str:
        kind = "the failures so far" if is_cumulative else "each row's own failures"
        sentence = f"Column {self.event.label} is read as {kind}"
        if self.units_role is None:
            return f"{sentence}."
        units = self.reading.chosen[self.units_role]
        if has_at_risk:
            return f"{sentence}, and {units.label} as one set of units, followed from row to row."
        return f"{sentence}, and {units.label} as other units in each row."

    def _doubt_counts(
        self, assumed: str, is_inferred: bool, has_at_risk: bool, may_be_totals: bool
    ) -> None:
        """Record what was assumed of the counts, where the timing is not in doubt."""
        reading = self.reading
        is_stated = self.options.timing is not None or self.is_all_given
        is_alone = not has_at_risk and self.units_role == "count" and reading.has("upper")
        units: Column | None = reading.chosen.get(self.units_role or "")
        if units and not is_stated and is_alone and self._could_be_at_risk():
            message = (
                f"{assumed} If it counts those still on test, use {option('at risk', units)}; if "
                'each unit was inspected once, timing="single-inspections" (--timing).'
            )
            reading.doubt(Code.COLUMN_ROLE, units, message)
        elif units and not is_stated and is_inferred and reading.has("lower"):
            message = (
                f'{assumed} If so, use timing="readouts" (--timing); if not, give '
                f"{option(self.units_role or '', units)} with event= and upper=."
            )
            reading.doubt(Code.COLUMN_ROLE, units, message)
        elif may_be_totals and not (is_alone and not reading.has("lower")):
            message = (
                f"{assumed} The failures never fall; if they are running totals, use "
                "cumulative=True (--cumulative), and if not, cumulative=False (--no-cumulative)."
            )
            reading.doubt(Code.CUMULATIVE_COUNTS, self.event, message)
        elif self.options.cumulative is None:
            reading.assume(Code.CUMULATIVE_COUNTS, assumed)

    def _could_be_at_risk(self) -> bool:
        """Whether the count falls in every row, by at least the failures."""
        assert self.units is not None
        falls = -self.series.steps(self.units)
        losses = falls - self.lives.failures[self.series.earlier]
        return bool(len(falls) and (losses >= 0).all() and falls.any())
