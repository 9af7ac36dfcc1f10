"""One entry point for all samplers."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators.mle import why_unidentified
from lifetest.models.model import Model, batch_of, check_model
from lifetest.models.naming import MAX_LISTED_UNITS
from lifetest.models.propriety import impropriety
from lifetest.models.quantities import BaseQuantity, Quantities
from lifetest.samplers.chains import NO_START, TARGET_ACCEPT, Chains, Settings, warnings_of
from lifetest.samplers.datatree import fits_by_unit, log_draws, to_datatree
from lifetest.samplers.diagnostics import complaint, diagnose
from lifetest.samplers.gibbs import gibbs, why_not_conjugate
from lifetest.samplers.influence import prior_findings
from lifetest.samplers.metropolis import metropolis
from lifetest.samplers.nuts import nutpie_nuts, pymc_nuts
from lifetest.samplers.predictive import add_groups, check_quantities
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.progress import progress_bar

BATCHED: dict[str, Callable[..., Chains]] = {
    "nuts": nutpie_nuts,
    "gibbs": gibbs,
    "metropolis": metropolis,
}
# Each sampler's default (tune, thin).
DEFAULTS = {"nuts": (600, 1), "gibbs": (2000, 1), "metropolis": (2000, 10), "pymc-nuts": (1000, 1)}
MAX_DRAWS = 50_000_000


LEFT_OUT = (
    "The log_likelihood group, which az.loo needs, is left out because of its size. lt.loo works "
    "without it; pass log_likelihood=False to silence this."
)


def sample(
    model: Model,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float = TARGET_ACCEPT,
    log_likelihood: bool | None = None,
    progress: bool = True,
    predictive: bool = False,
    quantities: Quantities = None,
) -> xr.DataTree:
    """Draw from the posterior, check the draws, and warn of any problem.

    Parameters
    ----------
    model : Model
    method : {"nuts", "gibbs", "metropolis", "pymc-nuts"}
        NUTS by nutpie; the papers' Metropolis within Gibbs; a self-tuning block sampler;
        or PyMC's own NUTS.
    draws, chains : int
        Draws kept from each chain, and chains.
    seed : int, optional
        The same seed gives the same draws. Without one, a fresh seed is recorded in the result.
    tune : int, optional
        Iterations discarded first: 600 for "nuts", 1,000 for "pymc-nuts", otherwise 2,000.
    thin : int, optional
        Iterations for each kept draw: 10 for "metropolis", otherwise 1.
    target_accept : float
        For NUTS; higher means smaller steps and fewer divergences.
    log_likelihood : bool, optional
        Whether to store each unit's log-likelihood, which ``az.loo`` needs. By default it is
        stored up to 50 million numbers. `loo` works without it.
    progress : bool
        Whether a long run shows a bar on standard error.
    predictive : bool
        Whether to add the groups ``prior``, ``prior_predictive`` and ``posterior_predictive``.
    quantities : list, optional
        Added to the posterior and the prior under their names, such as "B10".

    Returns
    -------
    DataTree
        Ready for ArviZ. Its ``attrs`` hold ``sampler``, ``seed``, ``improper`` (the reason, or
        "") and ``warnings`` (a JSON list).
    """
    settings = make_settings(method, draws, chains, tune, thin, target_accept)
    extra = check_quantities(check_model(model), quantities)
    idata = run_sampler(model, method, settings, seed, log_likelihood, progress)
    add_groups(idata, model, predictive, extra)
    return announced(idata, model, extra)


def announced(idata: xr.DataTree, model: Model, quantities: Sequence[BaseQuantity]) -> xr.DataTree:
    """The posterior, with the priors' influence checked and every warning issued."""
    problems = warnings_of(idata)
    if not idata.attrs["improper"]:
        problems += prior_findings(model, log_draws(idata, model), quantities)
    idata.attrs["warnings"] = json.dumps(problems)
    for message in warnings_of(idata):
        warn(message)
    return idata


def make_settings(
    method: str,
    draws: int,
    chains: int,
    tune: int | None = None,
    thin: int | None = None,
    accept: float = TARGET_ACCEPT,
) -> Settings:
    """Checked settings, with the sampler's defaults filled in."""
    default_tune, default_thin = DEFAULTS[checks.choice(method, "method", DEFAULTS)]
    settings = Settings(
        checks.whole(draws, "draws"),
        checks.whole(chains, "chains", most=10_000),
        checks.whole(default_tune if tune is None else tune, "tune", 0),
        checks.whole(default_thin if thin is None else thin, "thin"),
        checks.probability(accept, "target_accept"),
    )
    stored = settings.draws * (settings.thin if "nuts" in method else 1)
    checks.refuse_above(max(stored, settings.tune) * settings.chains, MAX_DRAWS, "draws in all")
    return settings


def run_sampler(
    model: Model,
    method: str,
    settings: Settings,
    seed: Seed,
    pointwise: bool | None,
    progress: bool,
) -> xr.DataTree:
    """`sample`, with its warnings recorded in the result but not issued."""
    if model.family.anchor:
        raise InputError(f"The {model.family.title} is only a limit; sample the family itself.")
    seed = whole_seed(seed)
    if pointwise:
        checks.refuse_above(model.data.n, MAX_LISTED_UNITS, "units, listed one by one,")
    started = time.perf_counter()
    with progress_bar(settings.iterations, method, progress) as bar:
        drawn = _draw(model, method, replace(settings, advance=bar.update), seed)
    seconds = drawn.seconds or time.perf_counter() - started
    divergences = int(np.sum(drawn.stats.get("diverging", 0)))
    problems = [*problems_of(model, drawn.log_params[0], divergences, method)]
    attrs = {"sampler": method, "seed": seed, "tune": settings.tune, "thin": settings.thin}
    if method == "gibbs" and (reason := why_not_conjugate(batch_of(model))):
        attrs["note"] = reason
    return finish(model, drawn, attrs | {"sampling_time": seconds}, problems, pointwise)


def problems_of(model: Model, logs: np.ndarray, divergences: int, sampler: str) -> Iterator[str]:
    """What is wrong with a model's posterior, or with these draws of it."""
    if improper := impropriety(batch_of(model)):
        yield improper
    if one_sided := why_unidentified(model):
        yield f"{one_sided} What the posterior says of it comes largely from the prior."
    names = batch_of(model).structure.names
    table = diagnose({name: logs[:, :, names.index(name)] for name in model.parameters})
    if fault := complaint(table, divergences, sampler):
        yield fault


def finish(
    model: Model,
    drawn: Chains,
    attrs: Mapping[str, object],
    problems: list[str],
    pointwise: bool | None,
) -> xr.DataTree:
    """The DataTree of some chains, with their problems recorded."""
    if pointwise is None:
        pointwise = fits_by_unit(model, drawn.log_params[..., 0].size)
        problems = problems + [LEFT_OUT] * (not pointwise)
    own = {"improper": impropriety(batch_of(model)) or "", "warnings": json.dumps(problems)}
    return to_datatree(model, drawn, {**attrs, **own}, pointwise)


def _draw(model: Model, method: str, settings: Settings, seed: int) -> Chains:
    rng = np.random.default_rng(seed)
    if method == "pymc-nuts":
        return pymc_nuts(model, settings, rng)
    drawn = BATCHED[method](batch_of(model), settings, rng)
    if not np.isfinite(drawn.stats["lp"]).all():
        raise NoEstimateError(NO_START)
    return drawn
