"""Speed and soundness of each sampler on one model."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifetest.estimators.lindley import warn_improper
from lifetest.models.model import Model, check_model
from lifetest.samplers.diagnostics import diagnose
from lifetest.samplers.run import DEFAULTS, make_settings, run_sampler
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.validation.cross_check import compare, logs_by_name, run_long_enough


def compare_samplers(
    model: Model,
    methods: Sequence[str] = tuple(DEFAULTS),
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
) -> pd.DataFrame:
    """Time each sampler on a model, and check it against the first.

    Gibbs and Metropolis are thinned until they have enough effective draws, as in `cross_check`.

    Parameters
    ----------
    model : Model
    methods : sequence of str
        By default "nuts" (nutpie), "gibbs", "metropolis" and "pymc-nuts".
    draws, chains : int
    seed : int, optional

    Returns
    -------
    DataFrame
        A row for each sampler. ``seconds`` covers tuning and drawing; ``setup_seconds`` is the
        rest, mostly compiling. Effective sizes and R-hat are those of the worst parameter.
    """
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    checks.whole(len(methods), "The number of methods")
    plans = {method: make_settings(method, draws, chains) for method in methods}
    warn_improper(check_model(model))
    seed, posteriors, rows = whole_seed(seed), {}, {}
    for position, (method, settings) in enumerate(plans.items()):
        started = time.perf_counter()
        if method != "pymc-nuts":
            run_sampler(model, method, make_settings(method, 10, chains, 30), seed, False, False)
        warmed = time.perf_counter()
        idata = posteriors[method] = run_long_enough(model, method, settings, seed + position, None)
        seconds = idata.attrs["sampling_time"]
        table, stats = diagnose(logs_by_name(idata, model)), idata["sample_stats"]
        pair = {name: posteriors[name] for name in (methods[0], method)}
        setup = time.perf_counter() - seconds if method == "pymc-nuts" else warmed
        rows[method] = {
            "seconds": seconds,
            "setup_seconds": setup - started,
            "thin": idata.attrs["thin"],
            "ess_bulk": table.ess_bulk.min(),
            "ess_tail": table.ess_tail.min(),
            "bulk_per_second": table.ess_bulk.min() / seconds,
            "tail_per_second": table.ess_tail.min() / seconds,
            "r_hat": table.r_hat.max(),
            "divergences": int(np.sum(stats["diverging"].values)) if "diverging" in stats else 0,
            "agreement": compare(model, pair).verdict if position else "reference",
        }
    return pd.DataFrame.from_dict(rows, orient="index")
