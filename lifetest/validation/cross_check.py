"""Do different samplers agree on a posterior?"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from lifetest.errors import InputError, warn
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.building import is_native
from lifetest.models.model import Model, batch_of, check_model
from lifetest.samplers.chains import Settings
from lifetest.samplers.datatree import fits_by_unit, log_draws
from lifetest.samplers.diagnostics import MIN_ESS, diagnose
from lifetest.samplers.record import model_of
from lifetest.samplers.run import make_settings, run_sampler
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Displayed, Section

AGREE, DISAGREE, TOO_FEW = "agree", "disagree", "too few effective draws"
# A few dozen comparisons are made, so chance alone passes 4 errors about once in 500 checks.
MAX_Z = 4.0
# Rows that lengthening a slow chain may cost: some ten seconds. Work, not time, so seeds repeat.
_WORK_LIMIT = 4e8
# Roughly what a sweep costs on PyTensor's own back end.
_SLOWER_ON_PYTENSOR = 10
_SHARES = {"5% point": 0.05, "median": 0.5, "95% point": 0.95}


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Displayed):
    """The result of `cross_check`.

    Attributes
    ----------
    verdict : {"agree", "disagree", "too few effective draws"}
    message : str
    table : DataFrame
        Each sampler's mean and quantiles, and ``z``: the largest difference between two
        samplers, in Monte Carlo errors.
    ess : dict
        Each sampler's smallest effective sample size.
    posteriors : dict
        Each sampler's DataTree.
    """

    verdict: str
    message: str
    table: pd.DataFrame
    ess: dict[str, float]
    posteriors: dict[str, xr.DataTree]

    def _section(self) -> Section:
        return Section(f"Sampler cross-check: {self.verdict}", [self.message], self.table)


def cross_check(
    model: Model,
    methods: Sequence[str | xr.DataTree] = ("nuts", "gibbs", "metropolis"),
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    thin: int | None = None,
) -> CrossCheck:
    """Run several samplers, and compare their means and quantiles in Monte Carlo errors.

    Parameters
    ----------
    model : Model
    methods : sequence
        Two or more of `sample`'s method names, or posteriors that you already have.
    draws, chains : int
    seed : int, optional
    thin : int, optional
        For "gibbs" and "metropolis". By default their chains are lengthened until they have
        enough effective draws, within a limit of some ten seconds' work.

    Returns
    -------
    CrossCheck
    """
    check_model(model)
    if isinstance(methods, str) or len(methods) < 2:
        raise InputError("A cross-check needs two or more samplers, such as ('nuts', 'gibbs').")
    plans = [make_settings(m, draws, chains) if isinstance(m, str) else None for m in methods]
    seed, posteriors = whole_seed(seed), {}
    for position, (method, settings) in enumerate(zip(methods, plans, strict=True)):
        idata: xr.DataTree = method
        if settings:
            idata = run_long_enough(model, method, settings, seed + position, thin)
        if model_of(idata).parameters != model.parameters:
            raise InputError(f"Posterior {position} does not have the parameters of this model.")
        name = idata.attrs["sampler"]
        posteriors[f"{name} {position + 1}" if name in posteriors else name] = idata
    if improper := next(iter(posteriors.values())).attrs["improper"]:
        warn(improper)
    return compare(model, posteriors)


def run_long_enough(
    model: Model, method: str, settings: Settings, seed: int, thin: int | None
) -> xr.DataTree:
    """Sample, thinning a cheap sampler more until its draws can be judged."""
    if "nuts" in method:
        return run_sampler(
            model,
            method,
            settings,
            seed,
            fits_by_unit(model, settings.draws * settings.chains),
            True,
        )
    cost = settings.draws * settings.chains * len(model.parameters) * (len(model.data.times) + 30)
    most = max(int(_WORK_LIMIT / cost / (1 if is_native() else _SLOWER_ON_PYTENSOR)), 1)
    settings = make_settings(method, settings.draws, settings.chains, thin=thin or min(20, most))
    while True:
        idata = run_sampler(
            model,
            method,
            settings,
            seed,
            fits_by_unit(model, settings.draws * settings.chains),
            True,
        )
        ess = _least_ess(logs_by_name(idata, model))
        enough = min(1.5 * MIN_ESS, settings.draws * settings.chains / 2)
        if thin or ess >= enough or 2 * settings.thin > most:
            return idata
        longer = min(math.ceil(settings.thin * min(2 * enough / max(ess, 1), 10)), most)
        settings = replace(settings, thin=longer, tune=max(settings.tune, 20 * longer))


def compare(model: Model, posteriors: Mapping[str, xr.DataTree]) -> CrossCheck:
    """The verdict on posteriors that have already been drawn."""
    logs = {name: logs_by_name(idata, model) for name, idata in posteriors.items()}
    ess = {name: _least_ess(draws) for name, draws in logs.items()}
    usable = [name for name in logs if ess[name] >= MIN_ESS]
    rows, worst, where = {}, 0.0, ""
    for parameter, statistic in itertools.product(model.parameters, ["mean", *_SHARES]):
        top = max(draws[parameter].max() for draws in logs.values())
        found = {name: _measure(draws[parameter] - top, statistic) for name, draws in logs.items()}
        scores = {}
        for pair in itertools.combinations(logs, 2):
            (first, first_error), (second, second_error) = (found[name] for name in pair)
            if statistic == "mean":
                # On its own scale, a mean that one huge draw carries has an error to match.
                first, second = (math.exp(x - max(first, second)) for x in (first, second))
                first_error *= max(first, 1e-300)
                second_error *= max(second, 1e-300)
            scores[pair] = abs(first - second) / max(math.hypot(first_error, second_error), 1e-300)
            if set(pair) <= set(usable) and scores[pair] > worst:
                worst, where = (
                    scores[pair],
                    f"{parameter}, {statistic}, {' against '.join(pair)}",
                )
        shown = [exp_of(top + value) for value, _ in found.values()]
        rows[parameter, statistic] = *map(float, shown), round(min(max(scores.values()), 999), 1)
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), [*logs, "z"])
    largest = f"the largest difference is {worst:.1f} Monte Carlo errors ({where})"
    counts = "Effective draws: " + ", ".join(f"{name} {value:.0f}" for name, value in ess.items())
    if worst > MAX_Z:
        verdict, message = (
            DISAGREE,
            f"The samplers disagree: {largest}. Trust none until you know why.",
        )
    elif len(usable) < len(logs):
        slow = " and ".join(name for name in logs if name not in usable)
        verdict = TOO_FEW
        message = f"Too few effective draws to tell: {slow} gave fewer than {MIN_ESS}."
        message += f" {_listed(usable)} agree with each other." if len(usable) > 1 else ""
    else:
        verdict, message = AGREE, f"{_listed(list(logs))} agree: {largest}."
    return CrossCheck(verdict, f"{message} {counts}.", table, ess, dict(posteriors))


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"


def logs_by_name(idata: xr.DataTree, model: Model) -> dict[str, np.ndarray]:
    """Each free parameter's log draws, of shape (chains, draws)."""
    logs, names = log_draws(idata, model_of(idata)), batch_of(model).structure.names
    return {name: logs[..., names.index(name)] for name in model.parameters}


def _least_ess(draws: Mapping[str, np.ndarray]) -> float:
    return float(np.nan_to_num(diagnose(draws)[["ess_bulk", "ess_tail"]].to_numpy()).min())


def _measure(logs: np.ndarray, statistic: str) -> tuple[float, float]:
    """A statistic's logarithm and its Monte Carlo error; logs are safe in any unit of time."""
    stuck = logs.shape[1] < 8 or logs.min() == logs.max()
    with np.errstate(divide="ignore", invalid="ignore"):
        if statistic == "mean":
            values = np.exp(logs - logs.max())
            error = np.inf if stuck else array_stats.mcse(values, method="mean") / values.mean()
            return float(logs.max() + np.log(values.mean())), float(error)
        share = _SHARES[statistic]
        error = np.inf if stuck else array_stats.mcse(logs, method="quantile", prob=share)
        return float(np.quantile(logs, share)), float(error)
