"""Starts the helpers that an analysis will need. It imports little, so that it can come first."""

from lifetest.kernels.ahead import compile_ahead
from lifetest.support import raster

# In the order in which they are first needed.
_FOR_FITS = [
    "lifetest.kernels.kernel._run_checked",
    "lifetest.kernels.kernel._run_briefly",
    "lifetest.estimators.newton._step_pool",
    "lifetest.estimators.winners.choose_winners",
    # The mean life and its derivatives call these three.
    "lifetest.kernels.special.gammaln",
    "lifetest.kernels.special.psi",
    "lifetest.kernels.special.trigamma",
    "lifetest.estimators.jets._barrier",
    "lifetest.estimators.jets.penalise",
]
_FOR_POSTERIORS = [
    "lifetest.samplers.nuts_density.log_density",
    "lifetest.samplers.nuts_density.expand",
    "lifetest.samplers.gibbs_sweeps.run_sweeps",
    "lifetest.samplers.metropolis_steps.walk",
]


def prepare_for_analysis(has_posterior: bool, has_report: bool = False) -> None:
    """Give a second core work while this one imports: compiling, or getting ready to draw.

    On first use, this process imports the samplers meanwhile. Both cores are then busy until the
    analysis ends, so the helper that draws is left to be started after it.
    """
    is_compiling = compile_ahead(_FOR_FITS + _FOR_POSTERIORS if has_posterior else _FOR_FITS)
    if has_report and not is_compiling:
        raster.start_early()
    if has_posterior:
        # It looks through every module that is loaded, so it is quickest to import now.
        import arviz_base  # noqa: F401
    if has_posterior and is_compiling:
        import nutpie  # noqa: F401

        import lifetest.validation.cross_check  # noqa: F401
