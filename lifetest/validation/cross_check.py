"""Do different samplers agree on a posterior, and with the exact one?"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from lifetest.errors import InputError, warn
from lifetest.models.model import Model, additions_of, batch_of, check_model
from lifetest.samplers.diagnostics import MIN_ESS, mixing
from lifetest.samplers.run import draw_chains, make_settings, run_sampler
from lifetest.storage.groups import by_name, fits_by_unit, log_draws
from lifetest.storage.record import model_of
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress
from lifetest.validation import referee as refereeing
from lifetest.validation.referee import TOO_FEW, Referee

AGREE, DISAGREE = "agree", "disagree"
# Among a few dozen comparisons, chance alone passes 4 errors about once in 500 checks. With more
# comparisons, the limit is raised to keep that chance.
MAX_Z, _FALSE_ALARM = 4.0, 0.002
# The samplers that are cheap enough to be run until they can be judged.
LENGTHENED = ("gibbs", "metropolis", "collapsed")
MATCHED = "Matching the exact posterior"
_SHARES = {"5% point": 0.05, "median": 0.5, "95% point": 0.95}


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Displayed):
    """The result of `cross_check`.

    Attributes
    ----------
    verdict : {"agree", "disagree", "too few effective draws"}
    message : str
    table : DataFrame
        Each sampler's mean and quantiles, the ``exact`` ones if there are any, and ``z``: the
        largest difference between two samplers, in Monte Carlo errors.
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


@shows_progress("cross-checking")
def cross_check(
    model: Model,
    methods: Sequence[str | xr.DataTree] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    thin: int | None = None,
) -> CrossCheck:
    """Run several samplers, and compare their means and quantiles in Monte Carlo errors.

    Where the posterior can be integrated, that is the referee, and a wrong sampler is named.

    Parameters
    ----------
    model : Model
    methods : sequence, optional
        Two or more of `sample`'s method names, or posteriors that you already have. By default
        "nuts", "gibbs" and "metropolis"; for a regression, "collapsed" stands in for "gibbs".
    draws, chains : int
    seed : int, optional
    thin : int, optional
        For "gibbs" and "metropolis". By default their chains are lengthened until they have
        enough effective draws, within a fixed budget of work.

    Returns
    -------
    CrossCheck
    """
    methods = usual_samplers(check_model(model)) if methods is None else methods
    if isinstance(methods, str) or len(methods) < 2:
        raise InputError("A cross-check needs two or more samplers, such as ('nuts', 'gibbs').")
    for method in methods:
        if isinstance(method, str):
            make_settings(method, draws, chains)  # A bad name is refused before any work.
    seed, posteriors, added = whole_seed(seed), {}, additions_of(model)
    for position, method in enumerate(methods):
        idata: xr.DataTree = method
        if isinstance(method, str):
            idata = _drawn(model, method, seed + position, draws, chains, thin)
        if model_of(idata).parameters != model.parameters:
            raise InputError(f"Posterior {position} does not have the parameters of this model.")
        if (own := additions_of(model_of(idata))).terms != added.terms:
            raise InputError(
                f"Posterior {position} and this model differ in "
                f"{(own if own.terms else added).in_words}, so neither can check the other."
            )
        name = idata.attrs["sampler"]
        posteriors[f"{name} {position + 1}" if name in posteriors else name] = idata
    if improper := next(iter(posteriors.values())).attrs["improper"]:
        warn(improper)
    # Posteriors under other priors are not this one's to judge.
    same = all(model_of(own).priors == model.priors for own in posteriors.values())
    if added.terms:
        warn(f"Only NUTS takes in {added.in_words}, so no exact posterior judges these draws.")
    referee = Referee.of(model, seed) if same and not added.terms else None
    whole = {name: log_draws(own, model_of(own)) for name, own in posteriors.items()}
    return replace(compare(model, whole, referee), posteriors=posteriors)


def _drawn(
    model: Model, method: str, seed: int, draws: int, chains: int, thin: int | None
) -> xr.DataTree:
    """One sampler's posterior, lengthened until it can be judged if that is cheap."""
    cheap = method in LENGTHENED
    settings = make_settings(method, draws, chains, thin=thin if cheap else None)
    pointwise = fits_by_unit(model, draws * chains)
    return run_sampler(model, method, settings, seed, pointwise, True, cheap and not thin)


def second_opinion(model: Model, method: str, seed: int) -> np.ndarray:
    """A quick sampler's log parameters, from a run that is just long enough for a verdict."""
    settings = make_settings(method, 1000, 4)
    if method not in LENGTHENED:
        return log_draws(run_sampler(model, method, settings, seed, False, True), model)
    return draw_chains(model, method, settings, seed, True, True, hurried=True)[0].log_params[0]


def usual_samplers(model: Model) -> tuple[str, ...]:
    """The quick samplers that can run a model."""
    if not batch_of(model).has_likelihood or additions_of(model).terms:
        return "nuts", "pymc-nuts"
    return "nuts", "gibbs" if batch_of(model).has_log_prior else "collapsed", "metropolis"


def compare(model: Model, whole: Mapping[str, np.ndarray], referee: Referee | None) -> CrossCheck:
    """The verdict on each sampler's log parameters, of shape (chains, draws, parameters)."""
    logs = {name: by_name(model, draws) for name, draws in whole.items()}
    ess = {name: mixing(draws)[0] for name, draws in logs.items()}
    usable = [name for name in logs if ess[name] >= MIN_ESS]
    rows, worst, where = {}, 0.0, ""
    for (k, own), statistic in itertools.product(
        enumerate(batch_of(model).free), ["mean", *_SHARES]
    ):
        parameter, in_logs = own.name, not own.range.is_real
        top = max(draws[parameter].max() for draws in logs.values())
        found = {
            n: _measure(draws[parameter] - top, statistic, in_logs) for n, draws in logs.items()
        }
        scores = {}
        for pair in itertools.combinations(logs, 2):
            (first, first_error), (second, second_error) = (found[name] for name in pair)
            if statistic == "mean" and in_logs:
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
        values = [value for value, _ in found.values()]
        values += (
            [_measure(referee.ordered[k][None] - top, statistic, in_logs, False)[0]]
            if referee
            else []
        )
        shown = own.link.restore(top + np.array(values))
        rows[parameter, statistic] = *map(float, shown), round(min(max(scores.values()), 999), 1)
    table = pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(rows),
        [*logs, *["exact"] * bool(referee), "z"],
    )
    largest = f"the largest difference is {worst:.1f} Monte Carlo errors ({where})"
    counts = "Effective draws: " + ", ".join(f"{name} {value:.0f}" for name, value in ess.items())
    biases = {n: referee.bias([referee.errors(whole[n])]) for n in usable} if referee else {}
    if wrong := {name: own for name, own in biases.items() if own[0] > refereeing.MAX_Z}:
        faults = [
            f"{n} is wrong, by {z:.1f} Monte Carlo errors in {at}" for n, (z, at) in wrong.items()
        ]
        sound = [name for name in usable if name not in wrong]
        verdict, message = DISAGREE, f"Against the exact posterior, {'; '.join(faults)}."
        message += f" {MATCHED}: {', '.join(sound)}." * bool(sound)
    elif worst > _limit(len(rows) * math.comb(len(usable), 2)) and not referee:
        verdict, message = (
            DISAGREE,
            f"The samplers disagree: {largest}. Trust none until you know why.",
        )
    elif len(usable) < len(logs):
        slow = " and ".join(name for name in logs if name not in usable)
        verdict = TOO_FEW
        message = f"Too few effective draws to tell: {slow} gave fewer than {MIN_ESS}."
        message += f" {_listed(usable)} agree with each other." if len(usable) > 1 else ""
        message += f" {MATCHED}: {', '.join(usable)}." * bool(referee and usable)
    else:
        against = " with the exact posterior; between them," if referee else ":"
        verdict, message = AGREE, f"{_listed(list(logs))} agree{against} {largest}."
    return CrossCheck(verdict, f"{message} {counts}.", table, ess, {})


def _limit(comparisons: int) -> float:
    return max(MAX_Z, -NormalDist().inv_cdf(_FALSE_ALARM / 2 / max(comparisons, 1)))


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _measure(
    logs: np.ndarray, statistic: str, in_logs: bool, chained: bool = True
) -> tuple[float, float]:
    """A statistic's logarithm and its Monte Carlo error; logs are safe in any unit of time."""
    from arviz_stats.base import array_stats

    stuck = logs.shape[1] < 8 or logs.min() == logs.max() or not chained
    with np.errstate(divide="ignore", invalid="ignore"):
        if statistic == "mean" and not in_logs:
            return float(logs.mean()), np.inf if stuck else float(
                array_stats.mcse(logs, method="mean")
            )
        if statistic == "mean":
            values = np.exp(logs - logs.max())
            error = np.inf if stuck else array_stats.mcse(values, method="mean") / values.mean()
            return float(logs.max() + np.log(values.mean())), float(error)
        share = _SHARES[statistic]
        error = np.inf if stuck else array_stats.mcse(logs, method="quantile", prob=share)
        return float(np.quantile(logs, share)), float(error)
