"""Runs nutpie on a log density that is given as C functions."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import joblib
import numpy as np
from numba.core.ccallback import CFunc

from lifetest.errors import NoEstimateError
from lifetest.samplers.chains import NO_START, Chains, Settings

if TYPE_CHECKING:
    from nutpie import ChainProgress
    from nutpie.compile_pymc import CompiledPyMCModel
# Each statistic's name in PyMC, which ArviZ expects, and in nutpie.
STATS = {
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    **{name: name for name in ("diverging", "energy", "n_steps", "step_size")},
}

# The densities of runs that were cut short. Other chains may go on reading their memory.
_ABANDONED: list["CDensity"] = []


def thinned(logs: np.ndarray, stats: dict[str, np.ndarray], settings: Settings) -> Chains:
    kept = slice(settings.thin - 1, None, settings.thin)
    # A divergence between kept draws must not vanish.
    diverging = stats["diverging"].reshape(*logs.shape[:2], -1, settings.thin).any(axis=-1)
    thinned = {name: values[:, :, kept] for name, values in stats.items()}
    return Chains(logs[:, :, kept], thinned | {"diverging": diverging})


class CDensity(NamedTuple):
    """A log density as the C functions that nutpie calls, each with the address of ``job``.

    ``expand`` writes the ``kept_count`` numbers that are kept of a draw. ``owner`` keeps alive
    all whose address the job holds.
    """

    log_density: CFunc
    expand: CFunc
    job: np.ndarray
    starts: np.ndarray
    kept_count: int
    owner: object


class Run(NamedTuple):
    """What is kept of each draw, as (chains, draws, numbers); the statistics; and all steps."""

    draws: np.ndarray
    stats: dict[str, np.ndarray]
    steps: int


def run_nutpie(
    density: CDensity, settings: Settings, rng: np.random.Generator, **options: Any
) -> Run:
    """Sample a density, with any further options of ``nutpie.sample``."""
    # It inspects the stack, which from deep inside nutpie's own imports takes a tenth of a second.
    import arviz_base  # noqa: F401
    import nutpie
    import pyarrow

    shown, tune = 0, max(settings.tune, 1)

    def report(chains: "Sequence[ChainProgress]") -> None:
        nonlocal shown
        done = sum(chain.finished_draws for chain in chains) // settings.chains
        settings.advance(done - shown)
        shown = done

    sampler = nutpie.sample(
        _as_compiled_model(density),
        draws=settings.draws * settings.thin,
        tune=tune,
        chains=settings.chains,
        cores=min(settings.chains, joblib.cpu_count()),
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        progress_bar=False,
        progress_callback=report,
        return_raw_trace=True,
        blocking=False,
        **options,
    )
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        _ABANDONED.append(density)
        sampler.cancel()
        raise
    except RuntimeError as error:
        _ABANDONED.append(density)
        if "initialization points failed" in str(error):
            raise NoEstimateError(NO_START) from error
        raise

    def column(tables: Sequence[pyarrow.RecordBatch], name: str) -> np.ndarray:
        arrays = [pyarrow.array(table.column(name)).slice(tune) for table in tables]
        flat = [array.flatten() if name == "kept" else array for array in arrays]
        return np.array([array.to_numpy(zero_copy_only=False) for array in flat])

    steps = sum(int(np.nansum(pyarrow.array(t.column("n_steps")).to_numpy(False))) for t in stats)
    by_name = {name: column(stats, nutpie_name) for name, nutpie_name in STATS.items()}
    kept = column(draws, "kept").reshape(settings.chains, -1, density.kept_count)
    return Run(kept, by_name, steps)


def _as_compiled_model(density: CDensity) -> "CompiledPyMCModel":
    """Return the record that ``nutpie.compile_pymc_model`` would, around our functions."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    record = {
        "compiled_logp_func": density.log_density,
        "compiled_expand_func": density.expand,
        "initial_point_func": lambda seed: density.starts[seed % len(density.starts)].copy(),
        "shared_data": {},
        "user_data": density.job,
        "n_expanded": density.kept_count,
        "shape_info": (["kept"], None, [(density.kept_count,)]),
        "_n_dim": density.starts.shape[1],
        "_coords": {},
    }
    return CompiledPyMCModel(**(unused | record))
