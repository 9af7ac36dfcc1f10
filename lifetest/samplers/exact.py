"""Independent draws from the integrated posterior."""

import numpy as np

from lifetest.estimators.quadrature import accuracy_findings, integrate_posterior
from lifetest.models.objective.batch import Batch
from lifetest.samplers.chains import Chains, Settings


def quadrature(batch: Batch, settings: Settings, rng: np.random.Generator) -> Chains:
    """Integrate each test's posterior on a lattice, and draw from it with no tuning or thinning."""
    count = settings.chains * settings.draws
    log_params = []
    log_densities = []
    for test in range(len(batch)):
        single = batch if len(batch) == 1 else batch.on(batch.censored_rows[test : test + 1])
        lattice = integrate_posterior(single)
        tests = np.zeros(count, int)
        points = lattice.draw(count, rng)
        log_params.append(single.posterior.log_params(points, tests))
        log_densities.append(single.posterior.value(points, tests))
    shape = len(batch), settings.chains, settings.draws
    note = (
        f"integrated on {len(lattice.places):,} points, to a relative error of {lattice.error:.1g}"
    )
    return Chains(
        np.reshape(log_params, (*shape, -1)),
        {"lp": np.reshape(log_densities, shape)},
        calls=(len(lattice.places) + 13 * count, 0),
        attrs={"quadrature_error": lattice.error, "note": note},
        findings=accuracy_findings(lattice),
    )
