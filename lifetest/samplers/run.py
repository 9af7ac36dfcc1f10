"""One entry point for all samplers."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators.mle import why_unidentified
from lifetest.estimators.simulated_tests import is_regular
from lifetest.estimators.specification_checks import specification_findings
from lifetest.findings import Code, Finding, caution, sound, warn_of
from lifetest.kernels.building import is_native
from lifetest.models.base_quantity import BaseQuantity, Quantities
from lifetest.models.model import Model, check_model
from lifetest.models.planned_data import has_no_data
from lifetest.models.regression.batch import RegressionBatch
from lifetest.models.variable_names import MAX_LISTED_UNITS
from lifetest.samplers.chains import (
    CAREFUL_ACCEPT,
    NO_START,
    TARGET_ACCEPT,
    Chains,
    Settings,
)
from lifetest.samplers.collapsed import collapsed
from lifetest.samplers.datatree import to_datatree
from lifetest.samplers.diagnostics import (
    MAX_R_HAT,
    MIN_ESS,
    convergence_finding,
    diagnose,
    mixing,
    quick_mixing,
    scalar_draws,
)
from lifetest.samplers.exact import quadrature
from lifetest.samplers.gibbs import gibbs
from lifetest.samplers.metropolis import metropolis
from lifetest.samplers.nuts import nutpie_nuts, through_pymc
from lifetest.samplers.predictive import add_groups, check_quantities
from lifetest.samplers.prior_sensitivity import prior_findings
from lifetest.storage.groups import by_name, can_store_pointwise, log_draws
from lifetest.storage.record import finding_attrs, findings_of
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.progress import Bar, shows_progress

# The samplers that take a batch of data sets, each called as (batch, settings, rng).
BATCHED: dict[str, Callable[..., Chains]] = {
    "nuts": nutpie_nuts,
    "gibbs": gibbs,
    "metropolis": metropolis,
    "collapsed": collapsed,
    "quadrature": quadrature,
}
# Each sampler's default (tune, thin).
DEFAULTS = {
    "nuts": (600, 1),
    "gibbs": (2000, 1),
    "metropolis": (2000, 10),
    "pymc-nuts": (1000, 1),
    "collapsed": (600, 4),
    "quadrature": (0, 1),
}
# With so many failures a parameter, a regular posterior is round, and NUTS can take long steps.
_NORMAL_FAILURES = 200
_NORMAL_TUNE = 150
_NORMAL_ACCEPT = 0.8
_THIN_FOR_FEW_LOTS = 5
# A run is lengthened until it has this many effective draws: a margin over what is warned of.
_AMPLE_ESS = 1.5 * MIN_ESS
MAX_DRAWS = 50_000_000
# Rows that the longest run of a slow chain may evaluate. Work, not time, so that seeds repeat.
_WORK_LIMIT = 1e9
# Roughly what a sweep costs on PyTensor's own back end.
_SLOWER_ON_PYTENSOR = 25

_LOG_LIKELIHOOD_LEFT_OUT = sound(
    Code.LOG_LIKELIHOOD_LEFT_OUT,
    "The log_likelihood group, which az.loo needs, is left out because of its size. lt.loo works "
    "without it; pass log_likelihood=False to silence this.",
)


@shows_progress("sampling")
def sample(
    model: Model,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    tune: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    log_likelihood: bool | None = None,
    progress: bool = True,
    predictive: bool = False,
    quantities: Quantities = None,
) -> xr.DataTree:
    """Draw from the posterior, check the draws, and warn of any problem.

    Parameters
    ----------
    model : Model
        If you have added to ``model.pymc``, NUTS samples all of it, and keeps your variables.
    method : {"nuts", "quadrature", "collapsed", "metropolis", "gibbs", "pymc-nuts"}
        NUTS by nutpie; independent draws from the integrated posterior, for up to four parameters;
        slice steps with the conjugate parameter integrated out; a self-tuning block sampler; the
        papers' Metropolis within Gibbs; or PyMC's own NUTS.
    draws, chains : int
        Draws kept from each chain, and chains.
    seed : int, optional
        The same seed gives the same draws. Without one, a fresh seed is recorded in the result.
    tune : int, optional
        Iterations discarded first: 600 for "nuts" and "collapsed", 1,000 for "pymc-nuts", otherwise
        2,000.
    thin : int, optional
        Iterations for each kept draw: 10 for "metropolis", 4 for "collapsed", 1 for NUTS. "gibbs"
        lengthens its own run until it converges, within a fixed budget of work.
    target_accept : float, optional
        For NUTS; higher means smaller steps and fewer divergences. By default 0.97, and "nuts"
        runs once more at 0.995 if that diverges, or thinned if random effects mix slowly.
        From 200 failures a parameter, a regular model takes 0.8, and tunes for 150.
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
        ""), ``warnings`` (a JSON list), and for some samplers a ``note`` on what the run took.

    See Also
    --------
    summary : Tabulates the posterior, with convergence diagnostics.
    cross_check : Checks samplers against each other and the exact posterior.
    adopt : Takes in draws that another sampler made.

    References
    ----------
    Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in
    Hamiltonian Monte Carlo. *Journal of Machine Learning Research* 15, 1593-1623.

    Neal, R. M. (2003). Slice sampling. *Annals of Statistics* 31, 705-767.

    Examples
    --------
    >>> model = lt.Model(lt.Weibull, lt.datasets.load("carbon_fibres"))
    >>> idata = lt.sample(model, seed=1)
    >>> idata["posterior"]["shape"].shape
    (4, 1000)
    """
    extra_quantities = check_quantities(check_model(model), quantities)
    # Unless the user has chosen the setting concerned, a run that falls short is repeated.
    persist = {"gibbs": thin is None, "nuts": target_accept is None}.get(method, False)
    if method == "nuts" and target_accept is None and _is_nearly_normal(model):
        tune = _NORMAL_TUNE if tune is None else tune
        target_accept = _NORMAL_ACCEPT
    settings = make_settings(method, draws, chains, tune, thin, target_accept)
    idata = run_sampler(model, method, settings, seed, log_likelihood, progress, persist)
    add_groups(idata, model, predictive, extra_quantities)
    return check_and_warn(idata, model, extra_quantities)


def check_and_warn(
    idata: xr.DataTree, model: Model, quantities: Sequence[BaseQuantity]
) -> xr.DataTree:
    """Add the checks of the priors and the model to a posterior, issue its warnings, return it."""
    findings = findings_of(idata)
    # The checks know only the model without added terms.
    if not (model.additions.terms or has_no_data(model.data)):
        if not idata.attrs["improper"] and model.batch.has_likelihood:
            findings += prior_findings(model, log_draws(idata, model), quantities)
        findings += specification_findings(model)
    idata.attrs.update(finding_attrs(findings))
    warn_of(findings)
    return idata


def make_settings(
    method: str,
    draws: int,
    chains: int,
    tune: int | None = None,
    thin: int | None = None,
    accept: float | None = None,
) -> Settings:
    """Return checked settings, with the sampler's defaults filled in."""
    default_tune, default_thin = DEFAULTS[checks.choice(method, "method", DEFAULTS)]
    settings = Settings(
        checks.whole(draws, "draws"),
        checks.whole(chains, "chains", most=10_000),
        checks.whole(default_tune if tune is None else tune, "tune", 0),
        checks.whole(default_thin if thin is None else thin, "thin"),
        checks.probability(TARGET_ACCEPT if accept is None else accept, "target_accept"),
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
    persist: bool = False,
) -> xr.DataTree:
    """Return a posterior as `sample` does, with its warnings recorded but not issued.

    ``pointwise`` says whether to store each unit's log-likelihood; None decides by its size. With
    ``persist``, a run that falls short is repeated: NUTS with smaller steps, others longer.
    """
    if model.family.is_only_a_limit:
        raise InputError(f"The {model.family.title} is only a limit; sample the family itself.")
    seed = whole_seed(seed)
    if pointwise:
        checks.refuse_above(model.data.n, MAX_LISTED_UNITS, "units, listed one by one,")
    lengthen = persist and method != "nuts"
    chains, settings = draw_chains(model, method, settings, seed, progress, lengthen)
    # Through PyMC, a second run would compile again and take many seconds.
    if persist and method == "nuts" and not _needs_pymc(model):
        second_settings, note = _second_run_settings(model, chains, settings)
        if note:
            chains, settings = draw_chains(model, method, second_settings, seed, progress, False)
            chains = replace(chains, attrs=chains.attrs | {"note": note})
    findings = [
        *posterior_findings(model, chains.log_params[0], chains.divergences, method, chains.added),
        *chains.findings,
    ]
    attrs = {"sampler": method, "seed": seed, "tune": settings.tune, "thin": settings.thin}
    all_attrs = attrs | chains.attrs | {"sampling_time": chains.seconds}
    return finished_posterior(model, chains, all_attrs, findings, pointwise)


def _second_run_settings(model: Model, chains: Chains, settings: Settings) -> tuple[Settings, str]:
    """Return the settings that should cure a run of NUTS, and why; "" if it needs no cure.

    Divergences call for smaller steps. With few lots, the random effects' standard deviation may
    mix too slowly for the usual number of draws, and the run is then thinned.
    """
    faults = []
    changes = []
    if chains.divergences:
        faults.append(
            f"{chains.divergences} divergences at target_accept = {settings.target_accept}"
        )
        changes.append(f"at {CAREFUL_ACCEPT}")
        settings = replace(settings, target_accept=CAREFUL_ACCEPT)
    is_usual_length = settings.thin == 1 and settings.draws * settings.chains >= 5 * MIN_ESS
    if model.batch.clock.random and is_usual_length and not has_no_data(model.data):
        ess, r_hat = mixing(by_name(model, chains.log_params[0]))
        if ess < 1.2 * MIN_ESS or r_hat > MAX_R_HAT:
            faults.append(f"{ess:.0f} effective draws")
            changes.append(f"with thin = {_THIN_FOR_FEW_LOTS}")
            settings = replace(settings, thin=_THIN_FOR_FEW_LOTS)
    note = f"{' and '.join(faults)}, so these draws are from a second run {' '.join(changes)}"
    return settings, note if faults else ""


def draw_chains(
    model: Model,
    method: str,
    settings: Settings,
    seed: int,
    progress: bool,
    lengthen: bool,
    hurried: bool = False,
) -> tuple[Chains, Settings]:
    """Run a sampler, and return its timed chains and the settings that made them.

    With ``lengthen``, it is run again with more thinning until it converges or its budget of work
    is spent. A ``hurried`` run needs only enough effective draws for a verdict, and does not import
    ArviZ.
    """
    if not lengthen or settings.draws < 8:  # Fewer cannot be judged.
        return _timed_run(model, method, settings, seed, progress), settings
    return _run_until_converged(model, method, settings, seed, progress, hurried)


def _run_until_converged(
    model: Model, method: str, settings: Settings, seed: int, progress: bool, hurried: bool
) -> tuple[Chains, Settings]:
    """Repeat a run with ever more thinning, until it converges or its budget of work is spent.

    Return the last run, with a note on the outcome, and its settings.
    """
    measure_mixing = quick_mixing if hurried else mixing
    max_thin = _largest_affordable_thin(model, settings)
    target_ess = min(_AMPLE_ESS, settings.draws * settings.chains / 2)
    first_tune = settings.tune
    total_seconds = 0.0
    if settings.thin == 1 or not hurried:
        settings = replace(settings, thin=max(settings.thin, min(10, max_thin)))
    while True:
        chains = _timed_run(model, method, settings, seed, progress)
        ess, r_hat = measure_mixing(by_name(model, chains.log_params[0]))
        assert chains.seconds is not None
        total_seconds += chains.seconds
        converged = ess >= target_ess and (r_hat <= MAX_R_HAT or target_ess < _AMPLE_ESS)
        # Effective draws grow about as the run does, so a hopeless one is given up early.
        hopeless = ess * max_thin / settings.thin < min(MIN_ESS, target_ess) / 2
        if converged or hopeless or 1.5 * settings.thin > max_thin:
            break
        # Aim well past the target, with a run from 2 to 30 times as long as the last.
        growth = np.clip(2.5 * target_ess / max(ess, 1), 2, 30)
        thin = min(math.ceil(settings.thin * growth), max_thin)
        settings = replace(settings, thin=thin, tune=max(first_tune, 20 * thin))
    outcome = "to converge" if converged else "and cannot converge within its budget"
    note = (
        f"{method} took {settings.iterations:,} sweeps a chain (thin = {settings.thin}) {outcome}"
    )
    note = "; ".join(filter(None, [note, str(chains.attrs.get("note", ""))]))
    return replace(chains, attrs={"note": note, "seconds_in_all": total_seconds}), settings


def posterior_findings(
    model: Model,
    log_params: np.ndarray,
    divergences: int,
    sampler: str,
    added: Mapping[str, xr.Dataset],
) -> Iterator[Finding]:
    """Yield the faults of a posterior and of its draws: impropriety, identification, mixing."""
    if improper := _impropriety(model):
        yield improper
    if not model.additions.terms and (reason := why_unidentified(model)):
        message = f"{reason} What the posterior says of it comes largely from the prior."
        yield caution(Code.UNIDENTIFIED, message)
    draws = by_name(model, log_params) | scalar_draws(added.get("posterior", xr.Dataset()))
    has_random_effects = model.batch.clock.random is not None
    if fault := convergence_finding(diagnose(draws), divergences, sampler, has_random_effects):
        yield fault


def finished_posterior(
    model: Model,
    chains: Chains,
    attrs: Mapping[str, object],
    findings: list[Finding],
    pointwise: bool | None,
) -> xr.DataTree:
    """Return the DataTree of some chains, with their findings recorded in its attributes."""
    if pointwise is None:
        pointwise = can_store_pointwise(model, chains.log_params[..., 0].size)
        if not pointwise:
            findings = [*findings, _LOG_LIKELIHOOD_LEFT_OUT]
    improper = _impropriety(model)
    attrs = {**attrs, "improper": improper.message if improper else "", **finding_attrs(findings)}
    return to_datatree(model, chains, attrs, pointwise)


def _largest_affordable_thin(model: Model, settings: Settings) -> int:
    """Return the most thinning that keeps a run within the budget of work."""
    # Each sweep evaluates every row once for each parameter, with an overhead of about 30 rows.
    cost = settings.draws * settings.chains * len(model.parameters) * (len(model.data.times) + 30)
    slowdown = 1 if is_native() else _SLOWER_ON_PYTENSOR
    return max(int(_WORK_LIMIT / cost / slowdown), 1)


def _timed_run(model: Model, method: str, settings: Settings, seed: int, progress: bool) -> Chains:
    """Run a sampler once under a progress bar, and time it unless it has timed itself."""
    started = time.perf_counter()
    with Bar(method, settings.iterations, progress) as bar:
        chains = _draw(model, method, replace(settings, advance=bar.update), seed)
    return replace(chains, seconds=chains.seconds or time.perf_counter() - started)


def _impropriety(model: Model) -> Finding | None:
    """Return the finding that a posterior is improper. With added terms, that is not known."""
    return None if model.additions.terms else model.batch.impropriety


def _is_nearly_normal(model: Model) -> bool:
    """Return whether a model is regular, with failures enough for a nearly normal posterior."""
    has_many_failures = model.data.m >= _NORMAL_FAILURES * len(model.parameters)
    is_plain = model.batch.has_likelihood and not _needs_pymc(model)
    return has_many_failures and is_plain and is_regular(model.batch)


def _needs_pymc(model: Model) -> bool:
    """Return whether the user has added variables, which exist only in ``model.pymc``."""
    return bool(model.additions.variables)


def _draw(model: Model, method: str, settings: Settings, seed: int) -> Chains:
    """Choose the implementation of a method that suits the model, and run it once."""
    rng = np.random.default_rng(seed)
    additions = model.additions
    additions.require_present()
    if has_no_data(model.data) and not additions.variables:
        log_params = model.batch.draw_prior(settings.chains * settings.draws, rng)
        note = "There are no data, so these are independent draws from the prior"
        return Chains(
            log_params.reshape(1, settings.chains, settings.draws, -1), attrs={"note": note}
        )
    if method == "pymc-nuts" or (method == "nuts" and _needs_pymc(model)):
        return through_pymc(model, settings, rng, nutpie=method == "nuts")
    additions.refuse(f'The sampler "{method}"')
    batch = model.batch
    if method == "nuts" and isinstance(batch, RegressionBatch) and batch.clock.random:
        from lifetest.samplers.hierarchical.sampler import hierarchical_nuts

        chains = hierarchical_nuts(batch, settings, rng)
    else:
        chains = BATCHED[method](batch, settings, rng)
    if additions.variables:
        warn(f"Only NUTS draws what was added to model.pymc: {', '.join(additions.variables)}.")
    if not np.isfinite(chains.stats["lp"]).all():
        raise NoEstimateError(NO_START)
    return chains
