"""A dozen posteriors from the bundled data, on which to compare samplers."""

from collections.abc import Sequence

import pandas as pd

from lifetest.datasets.bundled import CHANGE_TIMES, load
from lifetest.likelihoods.two_rates import StepStress
from lifetest.models.families.catalogue import family_named
from lifetest.models.model import Model
from lifetest.models.priors.distributions import Gamma, Jeffreys
from lifetest.models.priors.resolving import Prior
from lifetest.support import checks
from lifetest.support.checks import Seed
from lifetest.support.progress import shows_progress
from lifetest.validation.sampler_comparison import Samplers, compare_samplers

_FLAT = Gamma(1, 1)
_DIFFUSE = Gamma(0.2, 0.01)
# From easy to vicious: the family, the sample and the prior.
_POSTERIORS: dict[str, tuple[str, str, Prior]] = {
    "round": ("Weibull", "carbon_fibres", None),
    "small test": ("Weibull", "insulating_fluid", None),
    "long scale": ("LogNormal", "insulating_fluid", Jeffreys(1e-3, 1e6)),
    "ridge": ("ExponentiatedWeibull", "carbon_fibres_scheme3", _FLAT),
    "curved ridge": ("ExponentiatedWeibull", "insulating_fluid", None),
    "frailty": ("WeibullGamma", "weibull_gamma_example", Gamma(1, 2)),
    "boundary": ("ModifiedWeibull", "fibres_10mm_shifted", _FLAT),
    "plateau": ("WeibullGamma", "carbon_fibres", Jeffreys(1e-2, 1e6)),
    "threshold": ("shifted-Weibull", "fibres_10mm_shifted", None),
    "step stress": ("Weibull", "step_stress_example", None),
    "step stress, four parameters": ("WeibullExtension", "step_stress_example", Gamma(2, 1)),
    "two limits": ("WeibullExponential", "weibull_exponential_example", _DIFFUSE),
}
SUITE_SAMPLERS = ("nuts", "collapsed", "metropolis", "gibbs")


@shows_progress("comparing samplers")
def sampler_suite(
    methods: Samplers = SUITE_SAMPLERS,
    posteriors: Sequence[str] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    repeats: int = 3,
    coordinates: str = "working",
) -> pd.DataFrame:
    """Run `compare_samplers` on twelve named posteriors, from easy to vicious.

    Parameters
    ----------
    methods, draws, chains, seed, repeats, coordinates
        As for `compare_samplers`.
    posteriors : sequence of str, optional
        Some of the names, such as "ridge", "plateau", "boundary" and "step stress"; by default all.

    Returns
    -------
    DataFrame
        Indexed by posterior and sampler.

    See Also
    --------
    compare_samplers : The same comparison on a model of your own.

    Examples
    --------
    >>> table = lt.sampler_suite(["collapsed"], ["round"], seed=1, repeats=1)
    >>> list(table.index)
    [('round', 'collapsed')]
    """
    names = [posteriors] if isinstance(posteriors, str) else posteriors or list(_POSTERIORS)
    tables = {}
    for name in [checks.choice(given, "A posterior", _POSTERIORS) for given in names]:
        family, data_name, prior = _POSTERIORS[name]
        stress = StepStress(CHANGE_TIMES[data_name]) if data_name in CHANGE_TIMES else None
        model = Model(family_named(family), load(data_name), prior, stress)
        tables[name] = compare_samplers(
            model, methods, draws, chains, seed, repeats=repeats, coordinates=coordinates
        )
    verdict = " ".join(f"{name}: {table.attrs['verdict']}" for name, table in tables.items())
    combined = pd.concat(tables, names=["posterior", "sampler"])
    combined.attrs = {"verdict": verdict}
    return combined
