"""The one log-likelihood: each row adds failures * log f + withdrawn * log S."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import Clock, Reading
from lifetest.data.samples import Samples
from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, derivatives, row_sum, scalars
from lifetest.kernels.kernel import Kernel, pack_rows
from lifetest.likelihoods.logspace import log


class Formulas(Protocol):
    """What the likelihood needs of a family. Each formula takes a time, then the parameters."""

    key: str
    parameters: tuple[str, ...]
    log_density: Callable[..., Tensor]
    log_survival: Callable[..., Tensor]
    log_cumulative_hazard: Callable[..., Tensor]


def unit_terms(
    family: Formulas, form: type[Clock], params: Sequence[Tensor], reading: Reading
) -> list[Tensor]:
    """log f and log S of one unit, in time on test. The clock's parameters come last."""
    own, timing = params[: len(family.parameters)], params[len(family.parameters) :]
    age, log_rate = form.age(reading, timing), form.log_rate(reading, [*map(log, timing)])
    return [family.log_density(age, *own) + log_rate, family.log_survival(age, *own)]


def row_term(terms: Sequence[Tensor], counts: Sequence[Tensor]) -> Tensor:
    """A row's log-likelihood from its `unit_terms`; a term with no units cannot spoil it."""
    pairs = zip(terms, counts, strict=True)
    return pt.add(*(pt.switch(count > 0, count * term, 0.0) for term, count in pairs))


def pack(samples: Samples, clock: Clock) -> np.ndarray:
    """The rows as `loglik_kernel` reads them."""
    return pack_rows(clock.read(samples.time, samples.group), [samples.failures, samples.withdrawn])


def loglik_kernel(family: Formulas, form: type[Clock], order: int) -> Kernel:
    """Log parameters to the log-likelihood and its derivatives up to ``order``.

    At order 0 a second output is the units' total cumulative hazard, which a conjugate draw needs.
    """

    def graph() -> Graph:
        logs, reading = scalars(len(family.parameters) + len(form.parameters)), form.symbols()
        counts, terms = scalars(2), unit_terms(family, form, [*map(pt.exp, logs)], reading)
        outputs: list[Tensor] = [*derivatives(row_sum(row_term(terms, counts)), logs, order)]
        if order == 0:
            outputs.append(row_sum(-pt.add(*counts) * terms[1]))
        return Graph(outputs, logs, columns=[*reading, *counts])

    return compiled(("loglik", family.key, form, order), graph)


def evaluate_units(
    family: Formulas, log_params: np.ndarray, samples: Samples, clock: Clock
) -> list[np.ndarray]:
    """`unit_terms` of one test's rows at many log parameters; each of shape (points, rows)."""

    def graph() -> Graph:
        logs, reading = scalars(log_params.shape[1]), clock.symbols()
        return Graph(unit_terms(family, clock.form, [*map(pt.exp, logs)], reading), logs + reading)

    kernel = compiled(("units", family.key, clock.form), graph)
    return kernel.broadcast(*log_params.T[:, :, None], *clock.read(samples.time, samples.group))
