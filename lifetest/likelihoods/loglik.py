"""The one log-likelihood.

A failure adds log f, or the log of its interval's chance. A survivor adds log S, and a unit that
entered late takes log S at its entry away. A kernel holds only the kinds of row that its data have.
"""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, as_double, derivatives, row_sum, scalars
from lifetest.kernels.kernel import Kernel, pack_rows
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import FixedClock, Form, Reading
from lifetest.likelihoods.formulas import Formulas
from lifetest.likelihoods.logspace import at_least, at_most, log, log_complement, log_sum
from lifetest.likelihoods.predictors import Numbers

# So many terms' inputs stay in the processor's cache, which saves a third of `by_row`.
_TERMS_AT_ONCE = 8000
# From this log H on, F is 1 to the last digit.
_CERTAIN = 7.0


def time_names(kinds: CensoringTypes) -> list[str]:
    """Return the names of the times that the likelihood reads in each row."""
    names = ["end"]
    if kinds.intervals:
        names += ["upper", "lower"]
    if kinds.entry:
        names.append("entry")
    return names


def count_names(kinds: CensoringTypes) -> list[str]:
    """Return the names of each row's other columns, most of which count units."""
    names = ["seen", "withdrawn"]
    if kinds.intervals:
        names += ["between", "opened", "widths"]
    if kinds.entry:
        names.append("entered")
    if kinds.causes:
        names.append("cause")
    return names


class Columns(NamedTuple):
    """The rows as the likelihood reads them: times through the clock, and counts."""

    readings: dict[str, Reading]
    counts: dict[str, Numbers]

    @classmethod
    def symbols(cls, kinds: CensoringTypes, form: Form) -> "Columns":
        readings: dict[str, Reading] = {name: form.symbols() for name in time_names(kinds)}
        return cls(readings, {name: pt.dscalar() for name in count_names(kinds)})

    @classmethod
    def of(
        cls, censored_rows: CensoredRows, clock: FixedClock, time: Numbers | None = None
    ) -> "Columns":
        """``time`` stands for the rows' times, if they are a PyTensor variable."""
        time = censored_rows.time if time is None else time
        times, counts = (
            {"end": time},
            {"seen": censored_rows.failures, "withdrawn": censored_rows.withdrawn},
        )
        if censored_rows.kinds == CensoringTypes():
            return cls({"end": clock.read(time, censored_rows.group)}, counts)
        # A time that a row does not use must be harmless, or its derivatives would be NaN.
        harmless = censored_rows.time.min(axis=-1, keepdims=True)
        if censored_rows.lower is not None:
            wide, width = censored_rows.is_wide, censored_rows.time - censored_rows.lower
            seen, opened = censored_rows.failures * ~wide, wide & (censored_rows.lower > 0)
            narrow, idle = np.where(seen > 0, width, 0.0), wide & (censored_rows.withdrawn == 0)
            times["end"] = (time - narrow / 2) * ~idle + harmless * idle
            times["upper"] = time * wide + harmless * ~wide
            times["lower"] = np.where(opened, censored_rows.lower, harmless)
            counts |= {
                "seen": seen,
                "between": censored_rows.failures * wide,
                "opened": opened * 1.0,
            }
            counts["widths"] = seen * np.log(np.where(narrow > 0, narrow, 1.0))
        if censored_rows.entry is not None:
            times["entry"] = np.where(censored_rows.entry > 0, censored_rows.entry, harmless)
            counts["entered"] = censored_rows.units * (censored_rows.entry > 0)
        if censored_rows.cause is not None:
            counts["cause"] = censored_rows.cause * 1.0
        return cls(
            {name: clock.read(own, censored_rows.group) for name, own in times.items()}, counts
        )

    def times(self) -> list[Numbers]:
        return [part for reading in self.readings.values() for part in reading]

    def flatten(self) -> list[Numbers]:
        return [*self.times(), *self.counts.values()]


class AgedPart(NamedTuple):
    """One of the hazards that add up to a unit's, with its age at each of the row's times.

    ``log_rate`` is that of the age at the row's end. ``log_hazard_ratio`` multiplies the hazard.
    """

    family: Formulas
    params: Sequence[Tensor]
    ages: Mapping[str, Tensor]
    log_rate: Tensor
    log_hazard_ratio: Tensor | None = None

    def log_survival(self, time: str) -> Tensor:
        baseline = self.family.log_survival(self.ages[time], *self.params)
        return (
            baseline if self.log_hazard_ratio is None else pt.exp(self.log_hazard_ratio) * baseline
        )

    def log_cumulative_hazard(self, time: str) -> Tensor:
        return self._times_ratio(self.family.log_cumulative_hazard(self.ages[time], *self.params))

    def log_hazard(self) -> Tensor:
        """Return the log hazard at the row's end, for each unit of time on test."""
        return self._times_ratio(
            self.family.log_hazard(self.ages["end"], *self.params) + self.log_rate
        )

    def _times_ratio(self, log_value: Tensor) -> Tensor:
        return log_value if self.log_hazard_ratio is None else log_value + self.log_hazard_ratio


def row_terms(
    family: Formulas, form: Form, kinds: CensoringTypes, params: Sequence[Tensor], columns: Columns
) -> tuple[Tensor, Tensor]:
    """Return `summed_terms` under a fixed clock, whose parameters follow the family's."""
    factors = params[len(family.parameters) :]
    ages = {
        name: as_double(form.age(reading, factors)) for name, reading in columns.readings.items()
    }
    log_rate = form.log_rate(columns.readings["end"], [*map(log, factors)])
    part = AgedPart(family, params[: len(family.parameters)], ages, log_rate)
    return summed_terms([part], kinds, columns.counts)


def summed_terms(
    parts: Sequence[AgedPart], kinds: CensoringTypes, counts: Mapping[str, Numbers]
) -> tuple[Tensor, Tensor]:
    """Return a row's log-likelihood, and the cumulative hazard that its units have met.

    Several parts are competing causes, in the order of their bits in the row's cause.
    """
    count = {name: as_double(values) for name, values in counts.items()}

    def counted(name: str, term: Tensor) -> Tensor:
        return pt.switch(count[name] > 0, count[name] * term, 0.0)

    log_survival = _log_survival(parts, "end")
    total = counted("withdrawn", log_survival)
    exposure = -(count["seen"] + count["withdrawn"]) * log_survival
    if kinds.exact:
        total += counted("seen", _log_density(parts, count.get("cause")))
    if kinds.intervals:
        chance = _log_chance(parts, count["opened"] > 0, count["between"] > 0)
        total += counted("between", chance) + count["widths"]
    if kinds.entry:
        before_entry = counted("entered", _log_survival(parts, "entry"))
        total -= before_entry
        exposure += before_entry
    return total, exposure


def log_hazard_among(causes: Tensor, log_hazards: Sequence[Tensor]) -> Tensor:
    """Return the log of the summed hazards of some causes, as `CensoredRows` codes them."""
    terms = []
    for bit, log_hazard in enumerate(log_hazards):
        is_named = pt.floor(causes / 2.0**bit) - 2 * pt.floor(causes / 2.0 ** (bit + 1)) > 0.5
        terms.append(pt.switch(is_named | (causes < 0.5), log_hazard, as_double(-1e300)))
    return reduce(log_sum, terms)


def _log_survival(parts: Sequence[AgedPart], time: str) -> Tensor:
    return reduce(operator.add, (part.log_survival(time) for part in parts))


def _log_density(parts: Sequence[AgedPart], causes: Tensor | None) -> Tensor:
    """Return the log density of a failure at the row's end, by one of some causes if given."""
    first = parts[0]
    if len(parts) == 1 and first.log_hazard_ratio is None:
        arguments = first.ages["end"], *first.params
        if causes is None:
            return first.family.log_density(*arguments) + first.log_rate
        return first.family.log_density_among(causes, *arguments) + first.log_rate
    log_hazards = [part.log_hazard() for part in parts]
    log_hazard = (
        reduce(log_sum, log_hazards) if causes is None else log_hazard_among(causes, log_hazards)
    )
    return log_hazard + _log_survival(parts, "end")


def _log_chance(parts: Sequence[AgedPart], opened: Tensor, used: Tensor) -> Tensor:
    """Return the log chance to fail in an interval; one that is not ``opened`` starts at 0."""
    before = pt.switch(opened, _log_survival(parts, "lower"), 0.0)
    if parts[0].family.has_edge:
        # Here H can be exactly 0 or infinite, so it has no logarithm.
        drop = pt.switch(used, _log_survival(parts, "upper") - before, -1.0)
        return before + pt.log(-pt.expm1(at_least(drop, -700.0)))
    low, high = (
        reduce(log_sum, [part.log_cumulative_hazard(end) for part in parts])
        for end in ("lower", "upper")
    )
    share = pt.switch(opened, pt.log(-pt.expm1(pt.switch(opened, low - high, -1.0))), 0.0)
    return before + log_complement(at_most(high + share, _CERTAIN))


def pack(censored_rows: CensoredRows, clock: FixedClock) -> np.ndarray:
    """The rows as `loglik_kernel` reads them."""
    columns = Columns.of(censored_rows, clock)
    return pack_rows(columns.times(), [*columns.counts.values()])


def loglik_kernel(family: Formulas, form: Form, kinds: CensoringTypes, order: int) -> Kernel:
    """Log parameters to the log-likelihood and its derivatives up to ``order``.

    At order 0 a second output is the units' total cumulative hazard, which a conjugate draw needs.
    """

    def graph() -> Graph:
        logs, columns = scalars(_width(family, form)), Columns.symbols(kinds, form)
        term, exposure = row_terms(family, form, kinds, family.values(logs), columns)
        outputs: list[Tensor] = [*derivatives(row_sum(term), logs, order)]
        return Graph(outputs + [row_sum(exposure)] * (order == 0), logs, (), columns.flatten())

    return compiled(("loglik", family.key, form, kinds, order), graph)


def by_row(
    family: Formulas, log_params: np.ndarray, censored_rows: CensoredRows, clock: FixedClock
) -> np.ndarray:
    """The log-likelihood of one test's rows at many log parameters, of shape (points, rows)."""
    form, kinds = clock.form, censored_rows.kinds

    def graph() -> Graph:
        logs, columns = scalars(_width(family, form)), Columns.symbols(kinds, form)
        term, _ = row_terms(family, form, kinds, family.values(logs), columns)
        return Graph([term], logs + columns.flatten())

    kernel, columns = (
        compiled(("rows", family.key, form, kinds), graph),
        Columns.of(censored_rows, clock),
    )
    count = min(1 + len(log_params) * censored_rows.time.size // _TERMS_AT_ONCE, len(log_params))
    pieces = np.array_split(log_params, count)
    return np.vstack(
        [kernel.broadcast(*own.T[:, :, None], *columns.flatten())[0] for own in pieces]
    )


def _width(family: Formulas, form: Form) -> int:
    return len(family.parameters) + len(form.parameters)
