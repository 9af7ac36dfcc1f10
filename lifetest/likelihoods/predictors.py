"""The log-likelihood of a regression.

A kernel gives each row's derivatives by its predictors: the family's log parameters, and the log of
the mean rate at which it aged. `coefficient_loop` carries those over to the coefficients, so no
graph depends on how many there are.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import cast

import numpy as np

from lifetest.data.rows import CensoredRows, CensoringTypes
from lifetest.kernels.arrays import log_of
from lifetest.kernels.building import compiled
from lifetest.kernels.composite import Composite
from lifetest.kernels.graph import Derivative, Graph, Tensor, scalars
from lifetest.kernels.kernel import Kernel, Sizes, pack_rows
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.clocks import NO_STRESS, Clock, Reading
from lifetest.likelihoods.coefficient_loop import IDLE, LIFE, loglik
from lifetest.likelihoods.life_stress import Regression
from lifetest.likelihoods.loglik import Columns, Formulas, row_terms


class RegressionLikelihood:
    """Gives the kernels that `loglik_kernel` gives for other clocks."""

    def __init__(self, family: Formulas, clock: Regression, kinds: CensoringTypes) -> None:
        self.family, self.clock, self.kinds = family, clock, kinds
        self._kernels: dict[int, Kernel] = {}

    def kernel(self, order: int) -> Kernel:
        if order not in self._kernels:
            self._kernels[order] = self._composite(order)
        return self._kernels[order]

    def _composite(self, order: int) -> Kernel:
        clock, kinds, own = self.clock, self.kinds, self.family.parameters
        targets = [coefficient.moves for coefficient in clock.coefficients]
        moved = tuple(k for k, name in enumerate(own) if name in targets)
        slots = [own.index(name) if name in own else IDLE if name else LIFE for name in targets]
        inputs = [moved.index(slot) if slot >= 0 else slot for slot in slots]
        readings = 1 + 2 * kinds.intervals + kinds.entry
        counts = 2 + 3 * kinds.intervals + kinds.entry + kinds.causes
        table, starts = clock.by_column, np.array([*clock.starts, np.inf])
        row_kernel = _row_kernel(self.family, kinds, moved, len(clock.starts) > 1, order)
        sizes = (
            len(own),
            len(moved),
            len(slots),
            len(clock.starts),
            readings,
            counts,
            table.shape[2],
        )
        job = [order, row_kernel.address, *sizes, table, starts, *slots, *inputs]
        width = len(own) + len(slots)
        outputs = max(sum(width**k for k in range(order + 1)), 2)
        return Composite(Sizes(width, 0, 2 * readings + counts + 1, outputs), loglik, job)


def pack_with_groups(samples: CensoredRows) -> np.ndarray:
    """The rows as a regression's kernels read them."""
    columns = Columns.of(samples, NO_STRESS)
    group = 0 * samples.time if samples.group is None else samples.group
    rows = pack_rows(columns.times(), [*columns.counts.values(), group])
    rows[:, -1, group.shape[1] :] = group[:, -1:]
    return rows


def _terms(
    family: Formulas, kinds: CensoringTypes, logs: Sequence[Tensor], ages: Sequence[Tensor]
) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
    """A row's log-likelihood and exposure at these log ages, and the counts that they read."""
    plain = Columns.symbols(kinds, Clock)
    readings = {n: (age, pt.exp(age)) for n, age in zip(plain.readings, ages, strict=False)}
    columns = Columns(cast(dict[str, Reading], readings), plain.counts)
    terms = row_terms(family, Clock, kinds, family.values(logs), columns)
    return *terms, cast(dict[str, Tensor], plain.counts)


def _row_kernel(
    family: Formulas, kinds: CensoringTypes, moved: tuple[int, ...], stepped: bool, order: int
) -> Kernel:
    """Columns of the value, the gradient, and the Hessian's upper triangle or else the exposure.

    A predictor is a variable, plus a column if it differs by row. For a rate, that variable is 0,
    and the column is log life or, under steps, the age.
    """

    def graph() -> Graph:
        times = scalars(1 + 2 * kinds.intervals + kinds.entry)
        logs, rates = scalars(len(family.parameters)), scalars(len(times) if stepped else 1)
        shifts, given = {k: pt.dscalar() for k in moved}, scalars(len(rates))
        if stepped:
            ages = [pt.log(age) + rate for age, rate in zip(given, rates, strict=True)]
        else:
            ages = [time + (rates[0] - given[0]) for time in times]
        shifted = [log + shifts[k] if k in shifts else log for k, log in enumerate(logs)]
        term, exposure, counts = _terms(family, kinds, shifted, ages)
        term = term if stepped else term + counts["seen"] * (rates[0] - given[0])
        slots = range(len(logs + rates))
        by = [own for n in range(order + 1) for own in combinations_with_replacement(slots, n)]
        outputs = [*(Derivative(term, logs + rates, own) for own in by), *[exposure] * (order == 0)]
        columns = [*shifts.values(), *given, *times, *counts.values()]
        return Graph(outputs, logs + rates, (), columns, by_row=True)

    return compiled(("predictors", family.key, kinds, moved, stepped, order), graph)


def by_row_of_regression(
    family: Formulas, log_params: np.ndarray, samples: CensoredRows, clock: Regression
) -> np.ndarray:
    """`by_row` for a regression."""

    def graph() -> Graph:
        logs, ages = scalars(len(family.parameters)), scalars(len(columns.readings))
        term, _, counts = _terms(family, samples.kinds, logs, ages)
        return Graph([term], [*logs, *ages, *counts.values()])

    columns = Columns.of(samples, NO_STRESS)
    kernel = compiled(("aged rows", family.key, samples.kinds), graph)
    step, parts = clock.step_of(columns.readings["end"][1]), []
    for logs in np.array_split(log_params, 1 + len(log_params) * samples.time.size // 300_000):
        ages = [log_of(clock.ages(t, samples.group, logs)) for _, t in columns.readings.values()]
        laws = clock.laws(family.parameters, samples.group, logs)
        terms = kernel.broadcast(*laws, *ages, *columns.counts.values())[0]
        lives = clock.predictor("", samples.group, logs)
        current = np.take_along_axis(lives, step[..., None], axis=2)[..., 0]
        parts.append(terms - columns.counts["seen"] * current)
    return np.vstack(parts)
