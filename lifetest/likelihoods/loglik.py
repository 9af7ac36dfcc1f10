"""The one log-likelihood.

A failure adds log f, or the log of its interval's chance. A survivor adds log S, and a unit that
entered late takes log S at its entry away. A kernel holds only the kinds of row that its data have.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, as_double, derivatives, row_sum, scalars
from lifetest.kernels.kernel import Kernel, pack_rows
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import Clock, Numbers, Reading
from lifetest.likelihoods.logspace import at_least, at_most, log, log_complement

# So many terms' inputs stay in the processor's cache, which saves a third of `by_row`.
_TERMS_AT_ONCE = 8000
# From this log H on, F is 1 to the last digit.
_CERTAIN = 7.0


class Formulas(Protocol):
    """What the likelihood needs of a family. Each formula takes a time, then the parameters."""

    key: str
    parameters: tuple[str, ...]
    has_edge: bool
    values: Callable[[Sequence[Tensor]], list[Tensor]]
    log_density: Callable[..., Tensor]
    log_density_among: Callable[..., Tensor]
    log_survival: Callable[..., Tensor]
    log_cumulative_hazard: Callable[..., Tensor]


class Columns(NamedTuple):
    """The rows as the likelihood reads them: times through the clock, and counts."""

    readings: dict[str, Reading]
    counts: dict[str, Numbers]

    @classmethod
    def symbols(cls, kinds: CensoringTypes, form: type[Clock]) -> "Columns":
        times = ["end", *["upper", "lower"] * kinds.intervals, *["entry"] * kinds.entry]
        counts = ["seen", "withdrawn", *["between", "opened", "widths"] * kinds.intervals]
        counts += ["entered"] * kinds.entry + ["cause"] * kinds.causes
        return cls({n: form.symbols() for n in times}, {n: pt.dscalar() for n in counts})

    @classmethod
    def of(cls, samples: CensoredRows, clock: Clock, time: Numbers | None = None) -> "Columns":
        """``time`` stands for the rows' times, if they are a PyTensor variable."""
        time = samples.time if time is None else time
        times, counts = {"end": time}, {"seen": samples.failures, "withdrawn": samples.withdrawn}
        if samples.kinds == CensoringTypes():
            return cls({"end": clock.read(time, samples.group)}, counts)
        # A time that a row does not use must be harmless, or its derivatives would be NaN.
        harmless = samples.time.min(axis=-1, keepdims=True)
        if samples.lower is not None:
            wide, width = samples.is_wide, samples.time - samples.lower
            seen, opened = samples.failures * ~wide, wide & (samples.lower > 0)
            narrow, idle = np.where(seen > 0, width, 0.0), wide & (samples.withdrawn == 0)
            times["end"] = (time - narrow / 2) * ~idle + harmless * idle
            times["upper"] = time * wide + harmless * ~wide
            times["lower"] = np.where(opened, samples.lower, harmless)
            counts |= {"seen": seen, "between": samples.failures * wide, "opened": opened * 1.0}
            counts["widths"] = seen * np.log(np.where(narrow > 0, narrow, 1.0))
        if samples.entry is not None:
            times["entry"] = np.where(samples.entry > 0, samples.entry, harmless)
            counts["entered"] = samples.units * (samples.entry > 0)
        if samples.cause is not None:
            counts["cause"] = samples.cause * 1.0
        return cls({name: clock.read(own, samples.group) for name, own in times.items()}, counts)

    def times(self) -> list[Numbers]:
        return [part for reading in self.readings.values() for part in reading]

    def flatten(self) -> list[Numbers]:
        return [*self.times(), *self.counts.values()]


def row_terms(
    family: Formulas,
    form: type[Clock],
    kinds: CensoringTypes,
    params: Sequence[Tensor],
    columns: Columns,
) -> tuple[Tensor, Tensor]:
    """A row's log-likelihood, and the cumulative hazard that its units have met."""
    own, timing = params[: len(family.parameters)], params[len(family.parameters) :]
    age = {name: as_double(form.age(read, timing)) for name, read in columns.readings.items()}
    count = {name: as_double(values) for name, values in columns.counts.items()}

    def counted(name: str, term: Tensor) -> Tensor:
        return pt.switch(count[name] > 0, count[name] * term, 0.0)

    log_survival = family.log_survival(age["end"], *own)
    total = counted("withdrawn", log_survival)
    exposure = -(count["seen"] + count["withdrawn"]) * log_survival
    if kinds.exact:
        log_rate = form.log_rate(columns.readings["end"], [*map(log, timing)])
        density = (
            partial(family.log_density_among, count["cause"])
            if kinds.causes
            else family.log_density
        )
        total += counted("seen", density(age["end"], *own) + log_rate)
    if kinds.intervals:
        chance = _log_chance(family, own, age, count["opened"] > 0, count["between"] > 0)
        total += counted("between", chance) + count["widths"]
    if kinds.entry:
        missed = counted("entered", family.log_survival(age["entry"], *own))
        total, exposure = total - missed, exposure + missed
    return total, exposure


def _log_chance(
    family: Formulas, own: Sequence[Tensor], age: Mapping[str, Tensor], opened: Tensor, used: Tensor
) -> Tensor:
    """The log of the chance to fail in an interval; one that is not ``opened`` starts at 0."""
    before = pt.switch(opened, family.log_survival(age["lower"], *own), 0.0)
    if family.has_edge:
        # Here H can be exactly 0 or infinite, so it has no logarithm.
        drop = pt.switch(used, family.log_survival(age["upper"], *own) - before, -1.0)
        return before + pt.log(-pt.expm1(at_least(drop, -700.0)))
    low, high = (family.log_cumulative_hazard(age[end], *own) for end in ("lower", "upper"))
    share = pt.switch(opened, pt.log(-pt.expm1(pt.switch(opened, low - high, -1.0))), 0.0)
    return before + log_complement(at_most(high + share, _CERTAIN))


def pack(samples: CensoredRows, clock: Clock) -> np.ndarray:
    """The rows as `loglik_kernel` reads them."""
    columns = Columns.of(samples, clock)
    return pack_rows(columns.times(), [*columns.counts.values()])


def loglik_kernel(family: Formulas, form: type[Clock], kinds: CensoringTypes, order: int) -> Kernel:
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
    family: Formulas, log_params: np.ndarray, samples: CensoredRows, clock: Clock
) -> np.ndarray:
    """The log-likelihood of one test's rows at many log parameters, of shape (points, rows)."""
    form, kinds = clock.form, samples.kinds

    def graph() -> Graph:
        logs, columns = scalars(_width(family, form)), Columns.symbols(kinds, form)
        term, _ = row_terms(family, form, kinds, family.values(logs), columns)
        return Graph([term], logs + columns.flatten())

    kernel, columns = compiled(("rows", family.key, form, kinds), graph), Columns.of(samples, clock)
    count = min(1 + len(log_params) * samples.time.size // _TERMS_AT_ONCE, len(log_params))
    pieces = np.array_split(log_params, count)
    return np.vstack(
        [kernel.broadcast(*own.T[:, :, None], *columns.flatten())[0] for own in pieces]
    )


def _width(family: Formulas, form: type[Clock]) -> int:
    return len(family.parameters) + len(form.parameters)
