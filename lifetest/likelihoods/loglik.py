"""The one log-likelihood: each row adds failures * log f + withdrawn * log S."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from lifetest.data.clocks import Stress, split
from lifetest.data.samples import Samples
from lifetest.kernels.derivatives import derivatives
from lifetest.kernels.graph import Graph, Tensor, row_sum, scalars
from lifetest.kernels.kernel import Kernel, compiled, pack_rows
from lifetest.likelihoods.logspace import log


def unit_terms(family: Any, params: Sequence[Tensor], time: Sequence[Tensor]) -> list[Tensor]:
    """log f and log S of one unit, in time on test.

    Under stress, ``time`` is (base, excess) and the last parameter is mu.
    """
    if len(time) == 1:
        return [family.log_density(*time, *params), family.log_survival(*time, *params)]
    (base, excess), (*own, mu) = time, params
    log_density, log_survival = unit_terms(family, own, [base + mu * excess])
    return [log_density + pt.switch(excess > 0, log(mu), 0.0), log_survival]


def row_term(terms: Sequence[Tensor], failures: Tensor, withdrawn: Tensor) -> Tensor:
    """A row's log-likelihood from its `unit_terms`; a term with no units cannot spoil it."""
    log_density, log_survival = terms
    return pt.switch(failures > 0, failures * log_density, 0.0) + pt.switch(
        withdrawn > 0, withdrawn * log_survival, 0.0
    )


def pack(samples: Samples, stress: Stress | None) -> np.ndarray:
    """The rows as `loglik_kernel` reads them."""
    time = (
        split(stress, samples.time, samples.accelerated)
        if stress
        else (samples.log_time, samples.time)
    )
    return pack_rows(time, [samples.failures, samples.withdrawn])


def loglik_kernel(family: Any, stressed: bool, order: int) -> Kernel:
    """Log parameters to the log-likelihood and its derivatives up to ``order``.

    At order 0 a second output is the units' total cumulative hazard, which a conjugate draw needs.
    """

    def graph() -> Graph:
        log_params, time, columns = _inputs(family, stressed)
        failures, withdrawn = scalars(2)
        terms = unit_terms(family, [pt.exp(value) for value in log_params], time)
        outputs = derivatives(row_sum(row_term(terms, failures, withdrawn)), log_params, order)
        if order == 0:
            outputs.append(row_sum(-(failures + withdrawn) * terms[1]))
        return Graph(outputs, log_params, columns=[*columns, failures, withdrawn])

    return compiled(("loglik", family.key, stressed, order), graph)


def evaluate_units(
    family: Any, log_params: np.ndarray, samples: Samples, stress: Stress | None
) -> list[np.ndarray]:
    """`unit_terms` of one test's rows at many log parameters; each of shape (points, rows)."""

    def graph() -> Graph:
        logs, time, columns = _inputs(family, stress is not None)
        return Graph(unit_terms(family, [pt.exp(value) for value in logs], time), logs + columns)

    kernel = compiled(("units", family.key, stress is not None), graph)
    columns = pack(samples, stress)[0, :2, : samples.time.shape[1]]
    return kernel.broadcast(*log_params.T[:, :, None], *columns)


def _inputs(family: Any, stressed: bool) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
    log_params, columns = scalars(len(family.parameters) + stressed), scalars(2)
    if stressed:
        return log_params, columns, columns
    # Both log t and t are columns, so neither is ever computed from the other.
    time = pt.exp(columns[0])
    return log_params, [time], [columns[0], time]
