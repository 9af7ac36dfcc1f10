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
from lifetest.findings import Code, Finding, Grade, sound, unsound
from lifetest.models.model import Model, additions_of, batch_of, check_model
from lifetest.samplers.diagnostics import MIN_ESS, mixing
from lifetest.samplers.run import draw_chains, make_settings, run_sampler
from lifetest.samplers.summaries import has_unstable_mean
from lifetest.storage.groups import by_name, fits_by_unit, log_draws
from lifetest.storage.record import model_of
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Displayed, Section
from lifetest.support.progress import shows_progress
from lifetest.validation import exact_reference as refereeing
from lifetest.validation.exact_reference import TOO_FEW, ExactReference

AGREE, DISAGREE = "agree", "disagree"
# Among a few dozen comparisons, chance alone passes 4 errors about once in 500 checks. With more
# comparisons, the limit is raised to keep that chance.
MAX_Z, _FALSE_ALARM = 4.0, 0.002
# The samplers that are cheap enough to be run until they can be judged.
LENGTHENED = ("gibbs", "metropolis", "collapsed")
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
        largest difference between two samplers, in Monte Carlo errors. A mean that is infinite,
        or that a few draws carry, is NaN and is not compared.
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
    _code: Code
    # The samplers whose draws the exact posterior, or else another sampler, bears out.
    _confirmed: tuple[str, ...]

    def _section(self) -> Section:
        return Section(f"Sampler cross-check: {self.verdict}", [self.message], self.table)


def finding_on(check: CrossCheck, sampler: str) -> Finding:
    """What a cross-check says of one sampler's draws. Another's faults do not count against it."""
    code = check._code  # noqa: SLF001
    confirmed = sampler in check._confirmed  # noqa: SLF001
    if check.verdict != DISAGREE:
        return Finding(code, Grade.SOUND if confirmed else Grade.CAUTION, check.message)
    if confirmed:
        return sound(code, f"The figures here come from {sampler}, and stand. {check.message}")
    return unsound(code, check.message)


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
    referee = ExactReference.of(model, seed) if same and not added.terms else None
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


def cross_check_sampler(model: Model, method: str, seed: int) -> np.ndarray:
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


def compare(
    model: Model, whole: Mapping[str, np.ndarray], referee: ExactReference | None
) -> CrossCheck:
    """The verdict on each sampler's log parameters, of shape (chains, draws, parameters)."""
    logs = {name: by_name(model, draws) for name, draws in whole.items()}
    ess = {name: mixing(draws)[0] for name, draws in logs.items()}
    usable = [name for name in logs if ess[name] >= MIN_ESS]
    table, worst, where = _statistics(model, logs, usable, referee)
    largest = f"the largest difference is {worst:.1f} Monte Carlo errors ({where})"
    biases = {n: referee.bias([referee.errors(whole[n])]) for n in usable} if referee else {}
    wrong = {name: bias for name, bias in biases.items() if bias[0] > refereeing.MAX_Z}
    confirmed = [name for name in usable if name not in wrong]
    if not referee and len(usable) < 2:
        confirmed = []

    if wrong:
        verdict, code = DISAGREE, Code.DIFFERS_FROM_EXACT
        faults = [
            f"{n} is wrong, by {z:.1f} Monte Carlo errors in {at}" for n, (z, at) in wrong.items()
        ]
        sentences = [f"Against the exact posterior, {'; '.join(faults)}."]
    elif worst > _limit(len(table) * math.comb(len(usable), 2)) and not referee:
        verdict, code = DISAGREE, Code.SAMPLERS_DISAGREE
        confirmed = []
        sentences = [f"The samplers disagree: {largest}. Trust none until you know why."]
    elif len(usable) < len(logs):
        verdict, code = TOO_FEW, Code.CROSS_CHECK_TOO_SLOW
        slow = " and ".join(name for name in logs if name not in usable)
        sentences = [f"Too few effective draws to tell: {slow} gave fewer than {MIN_ESS}."]
        if len(usable) > 1:
            sentences.append(f"{_listed(usable)} agree with each other.")
    else:
        verdict, code = AGREE, Code.SAMPLERS_AGREE
        against = " with the exact posterior; between them," if referee else ":"
        sentences = [f"{_listed(list(logs))} agree{against} {largest}."]

    if verdict != AGREE and referee and confirmed:
        sentences.append(f"Matching the exact posterior: {', '.join(confirmed)}.")
    if unstable := [name for name, _ in table.index[table.z.isna()]]:
        sentences.append(
            f"The mean of {', '.join(unstable)} is infinite or carried by a few draws, so it is "
            "left out."
        )
    sizes = ", ".join(f"{name} {size:.0f}" for name, size in ess.items())
    sentences.append(f"Effective draws: {sizes}.")
    return CrossCheck(verdict, " ".join(sentences), table, ess, {}, code, tuple(confirmed))


def _statistics(
    model: Model,
    logs: Mapping[str, Mapping[str, np.ndarray]],
    usable: Sequence[str],
    referee: ExactReference | None,
) -> tuple[pd.DataFrame, float, str]:
    """Each sampler's means and quantiles; the largest z between usable ones, and where it lies."""
    columns = [*logs, "exact", "z"] if referee else [*logs, "z"]
    rows: dict[tuple[str, str], list[float]] = {}
    worst = 0.0
    where = ""
    for position, parameter in enumerate(batch_of(model).free):
        in_logs = not parameter.range.is_real
        # Measured from their maximum, the values cannot overflow in any unit of time.
        top = max(by_parameter[parameter.name].max() for by_parameter in logs.values())
        draws = {sampler: logs[sampler][parameter.name] - top for sampler in logs}
        exact = [referee.ordered[position][None] - top] if referee else []
        best_draws = np.concatenate([values.ravel() for values in exact or draws.values()])
        for statistic in ("mean", *_SHARES):
            is_mean_of_positive = statistic == "mean" and in_logs
            if is_mean_of_positive and has_unstable_mean(np.exp(best_draws - best_draws.max())):
                rows[parameter.name, statistic] = [np.nan] * len(columns)
                continue
            measured = {
                name: _measure(values, statistic, in_logs) for name, values in draws.items()
            }
            largest = 0.0
            for first, second in itertools.combinations(logs, 2):
                z = _z_score(measured[first], measured[second], is_mean_of_positive)
                largest = max(largest, z)
                if first in usable and second in usable and z > worst:
                    worst = z
                    where = f"{parameter.name}, {statistic}, {first} against {second}"
            linked = [value for value, _ in measured.values()]
            linked += [_measure(values, statistic, in_logs, chained=False)[0] for values in exact]
            shown = parameter.link.restore(top + np.array(linked)).tolist()
            rows[parameter.name, statistic] = [*shown, round(min(largest, 999), 1)]
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), columns), worst, where


def _z_score(first: tuple[float, float], second: tuple[float, float], unlog: bool) -> float:
    """The difference of two values, each with its Monte Carlo error, in units of that error."""
    values = np.array([first[0], second[0]])
    errors = np.array([first[1], second[1]])
    if unlog:
        # On its own scale, a mean that one huge draw carries has an error to match.
        values = np.exp(values - values.max())
        errors *= np.maximum(values, 1e-300)
    return float(abs(values[0] - values[1]) / max(math.hypot(*errors), 1e-300))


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
