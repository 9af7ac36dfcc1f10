"""One entry point for all samplers."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from lifetest.errors import InputError, NoEstimateError, warn
from lifetest.estimators.mle import why_unidentified
from lifetest.estimators.simulated_tests import is_regular
from lifetest.estimators.specification_checks import specification_findings
from lifetest.findings import Code, Finding, caution, sound, warn_of
from lifetest.kernels.building import is_native
from lifetest.models.model import Model, additions_of, batch_of, check_model
from lifetest.models.planned_data import has_no_data
from lifetest.models.quantities import BaseQuantity, Quantities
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
from lifetest.storage.groups import by_name, fits_by_unit, log_draws
from lifetest.storage.record import finding_attrs, findings_of
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.progress import Bar, shows_progress

BATCHED: dict[str, Callable[..., Chains]] = {
    "nuts": nutpie_nuts,
    "gibbs": gibbs,
    "metropolis": metropolis,
    "collapsed": collapsed,
    "quadrature": quadrature,
}
# Each sampler's default (tune, thin).
DEFAULTS = {"nuts": (600, 1), "gibbs": (2000, 1), "metropolis": (2000, 10), "pymc-nuts": (1000, 1)}
DEFAULTS |= {"collapsed": (600, 4), "quadrature": (0, 1)}
# With so many failures a parameter, a regular posterior is round, and NUTS can take long steps.
_NORMAL_FAILURES, _NORMAL_TUNE, _NORMAL_ACCEPT = 200, 150, 0.8
_THIN_FOR_FEW_LOTS = 5
MAX_DRAWS = 50_000_000
# Rows that the longest run of a slow chain may evaluate. Work, not time, so that seeds repeat.
_WORK_LIMIT = 1e9
# Roughly what a sweep costs on PyTensor's own back end.
_SLOWER_ON_PYTENSOR = 25

_LEFT_OUT = sound(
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
    """
    extra = check_quantities(check_model(model), quantities)
    persist = {"gibbs": thin is None, "nuts": target_accept is None}.get(method, False)
    if method == "nuts" and target_accept is None and _is_nearly_normal(model):
        tune, target_accept = _NORMAL_TUNE if tune is None else tune, _NORMAL_ACCEPT
    settings = make_settings(method, draws, chains, tune, thin, target_accept)
    idata = run_sampler(model, method, settings, seed, log_likelihood, progress, persist)
    add_groups(idata, model, predictive, extra)
    return announced(idata, model, extra)


def announced(idata: xr.DataTree, model: Model, quantities: Sequence[BaseQuantity]) -> xr.DataTree:
    """The posterior, with the priors' influence checked and every warning issued."""
    problems = findings_of(idata)
    # The checks know only the model without added terms.
    if not (additions_of(model).terms or has_no_data(model.data)):
        if not idata.attrs["improper"] and batch_of(model).has_likelihood:
            problems += prior_findings(model, log_draws(idata, model), quantities)
        problems += specification_findings(model)
    idata.attrs.update(finding_attrs(problems))
    warn_of(problems)
    return idata


def make_settings(
    method: str,
    draws: int,
    chains: int,
    tune: int | None = None,
    thin: int | None = None,
    accept: float | None = None,
) -> Settings:
    """Checked settings, with the sampler's defaults filled in."""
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
    """`sample`, with its warnings recorded in the result but not issued.

    With ``persist``, a run that falls short is repeated: NUTS with smaller steps, others longer.
    """
    if model.family.is_only_a_limit:
        raise InputError(f"The {model.family.title} is only a limit; sample the family itself.")
    seed = whole_seed(seed)
    if pointwise:
        checks.refuse_above(model.data.n, MAX_LISTED_UNITS, "units, listed one by one,")
    lengthen = persist and method != "nuts"
    drawn, settings = draw_chains(model, method, settings, seed, progress, lengthen)
    # Through PyMC, a second run would compile again and take many seconds.
    if persist and method == "nuts" and not _needs_pymc(model):
        better, note = _for_second_run(model, drawn, settings)
        if note:
            drawn, settings = draw_chains(model, method, better, seed, progress, False)
            drawn = replace(drawn, attrs=drawn.attrs | {"note": note})
    problems = [
        *problems_of(model, drawn.log_params[0], drawn.divergences, method, drawn.added),
        *drawn.findings,
    ]
    attrs = {"sampler": method, "seed": seed, "tune": settings.tune, "thin": settings.thin}
    return finish(
        model, drawn, attrs | drawn.attrs | {"sampling_time": drawn.seconds}, problems, pointwise
    )


def _for_second_run(model: Model, drawn: Chains, settings: Settings) -> tuple[Settings, str]:
    """Return the settings that should cure a run of NUTS, and why; "" if it needs no cure.

    Divergences call for smaller steps. With few lots, their spread may mix too slowly for the usual
    number of draws, and the run is then thinned.
    """
    faults = []
    changes = []
    if drawn.divergences:
        faults.append(
            f"{drawn.divergences} divergences at target_accept = {settings.target_accept}"
        )
        changes.append(f"at {CAREFUL_ACCEPT}")
        settings = replace(settings, target_accept=CAREFUL_ACCEPT)
    is_usual_length = settings.thin == 1 and settings.draws * settings.chains >= 5 * MIN_ESS
    if batch_of(model).clock.random and is_usual_length and not has_no_data(model.data):
        ess, r_hat = mixing(by_name(model, drawn.log_params[0]))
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
    """Timed chains and the settings that made them; if asked, thinned until they can be judged.

    A ``hurried`` run needs only enough effective draws for a verdict, and does not import ArviZ.
    """
    judge = quick_mixing if hurried else mixing
    cost = settings.draws * settings.chains * len(model.parameters) * (len(model.data.times) + 30)
    most = max(int(_WORK_LIMIT / cost / (1 if is_native() else _SLOWER_ON_PYTENSOR)), 1)
    enough, spent, first_tune = (
        min(1.5 * MIN_ESS, settings.draws * settings.chains / 2),
        0.0,
        settings.tune,
    )
    lengthen = lengthen and settings.draws >= 8  # Fewer cannot be judged.
    if lengthen and (settings.thin == 1 or not hurried):
        settings = replace(settings, thin=max(settings.thin, min(10, most)))
    while True:
        started = time.perf_counter()
        with Bar(method, settings.iterations, progress) as bar:
            drawn = _draw(model, method, replace(settings, advance=bar.update), seed)
        drawn = replace(drawn, seconds=drawn.seconds or time.perf_counter() - started)
        if not lengthen:
            return drawn, settings
        ess, r_hat = judge(by_name(model, drawn.log_params[0]))
        spent += cast(float, drawn.seconds)
        settled = ess >= enough and (r_hat <= MAX_R_HAT or enough < 1.5 * MIN_ESS)
        # Effective draws grow about as the run does, so a hopeless one is given up early.
        hopeless = ess * most / settings.thin < min(MIN_ESS, enough) / 2
        if settled or hopeless or 1.5 * settings.thin > most:
            break
        longer = min(math.ceil(settings.thin * np.clip(2.5 * enough / max(ess, 1), 2, 30)), most)
        settings = replace(settings, thin=longer, tune=max(first_tune, 20 * longer))
    outcome = "to converge" if settled else "and cannot converge within its budget"
    took = (
        f"{method} took {settings.iterations:,} sweeps a chain (thin = {settings.thin}) {outcome}"
    )
    note = "; ".join(filter(None, [took, str(drawn.attrs.get("note", ""))]))
    return replace(drawn, attrs={"note": note, "seconds_in_all": spent}), settings


def problems_of(
    model: Model, logs: np.ndarray, divergences: int, sampler: str, added: Mapping[str, xr.Dataset]
) -> Iterator[Finding]:
    """What is wrong with a model's posterior, or with these draws of it and of added variables."""
    if improper := _impropriety(model):
        yield improper
    if not additions_of(model).terms and (one_sided := why_unidentified(model)):
        message = f"{one_sided} What the posterior says of it comes largely from the prior."
        yield caution(Code.UNIDENTIFIED, message)
    draws = by_name(model, logs) | scalar_draws(added.get("posterior", xr.Dataset()))
    has_random_effects = batch_of(model).clock.random is not None
    if fault := convergence_finding(diagnose(draws), divergences, sampler, has_random_effects):
        yield fault


def finish(
    model: Model,
    drawn: Chains,
    attrs: Mapping[str, object],
    problems: list[Finding],
    pointwise: bool | None,
) -> xr.DataTree:
    """The DataTree of some chains, with their problems recorded."""
    if pointwise is None:
        pointwise = fits_by_unit(model, drawn.log_params[..., 0].size)
        if not pointwise:
            problems = [*problems, _LEFT_OUT]
    improper = _impropriety(model)
    attrs = {**attrs, "improper": improper.message if improper else "", **finding_attrs(problems)}
    return to_datatree(model, drawn, attrs, pointwise)


def _impropriety(model: Model) -> Finding | None:
    return None if additions_of(model).terms else batch_of(model).impropriety


def _is_nearly_normal(model: Model) -> bool:
    many = model.data.m >= _NORMAL_FAILURES * len(model.parameters)
    is_plain = batch_of(model).has_likelihood and not _needs_pymc(model)
    return many and is_plain and is_regular(batch_of(model))


def _needs_pymc(model: Model) -> bool:
    return bool(additions_of(model).variables)


def _draw(model: Model, method: str, settings: Settings, seed: int) -> Chains:
    rng, added = np.random.default_rng(seed), additions_of(model)
    added.require_present()
    if has_no_data(model.data) and not added.variables:
        logs = batch_of(model).draw_prior(settings.chains * settings.draws, rng)
        note = "There are no data, so these are independent draws from the prior"
        return Chains(logs.reshape(1, settings.chains, settings.draws, -1), attrs={"note": note})
    if method == "pymc-nuts" or (method == "nuts" and _needs_pymc(model)):
        return through_pymc(model, settings, rng, nutpie=method == "nuts")
    added.refuse(f'The sampler "{method}"')
    batch = batch_of(model)
    if method == "nuts" and isinstance(batch, RegressionBatch) and batch.clock.random:
        from lifetest.samplers.hierarchical.sampler import hierarchical_nuts

        drawn = hierarchical_nuts(batch, settings, rng)
    else:
        drawn = BATCHED[method](batch, settings, rng)
    if added.variables:
        warn(f"Only NUTS draws what was added to model.pymc: {', '.join(added.variables)}.")
    if not np.isfinite(drawn.stats["lp"]).all():
        raise NoEstimateError(NO_START)
    return drawn
