"""Independent draws from the integrated posterior."""

import numpy as np

from lifetest.estimators.quadrature import accuracy_findings, integrate_posterior
from lifetest.models.objective.batch import Batch
from lifetest.samplers.chains import Chains, Settings


def quadrature(batch: Batch, settings: Settings, rng: np.random.Generator) -> Chains:
    """There is nothing to tune or thin."""
    count, logs, values = settings.chains * settings.draws, [], []
    for test in range(len(batch)):
        own = batch if len(batch) == 1 else batch.on(batch.censored_rows[test : test + 1])
        lattice, tests = integrate_posterior(own), np.zeros(count, int)
        points = lattice.draw(count, rng)
        logs.append(own.posterior.log_params(points, tests))
        values.append(own.posterior.value(points, tests))
    shape = len(batch), settings.chains, settings.draws
    note = (
        f"integrated on {len(lattice.places):,} points, to a relative error of {lattice.error:.1g}"
    )
    return Chains(
        np.reshape(logs, (*shape, -1)),
        {"lp": np.reshape(values, shape)},
        calls=(len(lattice.places) + 13 * count, 0),
        attrs={"quadrature_error": lattice.error, "note": note},
        findings=accuracy_findings(lattice),
    )
