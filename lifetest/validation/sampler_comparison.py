"""Each sampler's error against the exact posterior, and its cost."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifetest.errors import InputError
from lifetest.estimators.lindley import warn_improper
from lifetest.models.model import Model, additions_of, batch_of
from lifetest.models.objective.target import Target
from lifetest.samplers.chains import Chains, Settings
from lifetest.samplers.diagnostics import MIN_ESS, diagnose
from lifetest.samplers.run import draw_chains, make_settings
from lifetest.storage.groups import by_name
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.progress import shows_progress
from lifetest.validation import exact_reference as refereeing
from lifetest.validation.cross_check import AGREE, DISAGREE, LENGTHENED, compare
from lifetest.validation.exact_reference import RIGHT, TOO_FEW, WRONG, ExactReference, implied_ess

# Takes the target, the draws and chains, and a generator; gives an array (chain, draw, dim).
type Sampler = Callable[[Target, int, int, np.random.Generator], ArrayLike]
type Samplers = Sequence[str | Sampler] | Mapping[str, str | Sampler]
_SPREAD = ("seconds", "error_mean", "error_tails", "distance")


@shows_progress("comparing samplers")
def compare_samplers(
    model: Model,
    methods: Samplers = ("nuts", "gibbs", "metropolis", "pymc-nuts"),
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    *,
    repeats: int = 3,
    coordinates: str = "working",
) -> pd.DataFrame:
    """Run each sampler several times, and measure it against the exact posterior.

    Gibbs, Metropolis and "collapsed" are thinned until they have enough effective draws.

    Parameters
    ----------
    model : Model
    methods : sequence or dict
        `sample`'s method names, and your own functions ``f(target, draws, chains, rng)``, which
        return points of ``target`` in an array (chain, draw, dim). A dict gives them names.
    draws, chains : int
    seed : int, optional
    repeats : int
    coordinates : {"working", "logs"}
        Of the target that your functions get: ``model.target``, or its ``in_logs()``.

    Returns
    -------
    DataFrame
        A row for each sampler, of means over the repeats; docs/comparing-samplers.md explains the
        columns. ``attrs["verdict"]`` names any that is wrong, and ``attrs["runs"]`` lists each run.
    """
    named = _named(methods)
    plans = {
        n: make_settings(m if isinstance(m, str) else "nuts", draws, chains)
        for n, m in named.items()
    }
    repeats = checks.whole(repeats, "repeats", most=10_000)
    in_logs = checks.choice(coordinates, "coordinates", ("working", "logs")) == "logs"
    additions_of(model).refuse("A comparison of samplers")
    warn_improper(model)
    seed, rows, runs, faults = whole_seed(seed), {}, [], []
    referee, first = ExactReference.of(model, seed), np.zeros(0)
    for position, (name, method) in enumerate(named.items()):
        runner = (
            partial(_built_in, model, method)
            if isinstance(method, str)
            else partial(_own, model, name, method, in_logs)
        )
        seeds = [seed + position + len(named) * k for k in range(repeats)]
        setup = _warm_up(model, method, in_logs, seed)
        results = []
        for own_seed in seeds:
            started = time.perf_counter()
            results.append(runner(plans[name], own_seed))
            if method == "pymc-nuts":
                setup = max(
                    setup, time.perf_counter() - started - cast(float, results[-1][0].seconds)
                )
        errors = [referee.errors(own.log_params[0]) for own, _ in results] if referee else []
        own_runs = pd.DataFrame([_measured(model, *own) for own in results])
        for column, field_ in zip(_SPREAD[1:], ("mean", "tails", "distance"), strict=True):
            own_runs[column] = [getattr(own, field_) for own in errors] or np.nan
        runs += own_runs.assign(sampler=name).to_dict("records")
        row = own_runs.mean().to_dict() | {f"{c}_sd": own_runs[c].std() for c in _SPREAD}
        row |= {
            "setup_seconds": setup,
            "r_hat": own_runs.r_hat.max(),
            "divergences": int(own_runs.divergences.sum()),
        }
        row |= {f"{end}_per_second": row[f"ess_{end}"] / row["seconds"] for end in ("bulk", "tail")}
        z, where = referee.bias(errors) if referee else (np.nan, "")
        few = min(row["ess_bulk"], row["ess_tail"]) < min(MIN_ESS, draws * chains / 4)
        # A chain that has hardly moved does not know its own error.
        judged = min(row["ess_bulk"], row["ess_tail"]) >= MIN_ESS / 4
        verdict = WRONG if judged and z > refereeing.MAX_Z else TOO_FEW if few else RIGHT
        if referee:
            agreement = {WRONG: DISAGREE, RIGHT: AGREE if position else "reference"}.get(
                verdict, verdict
            )
        else:
            logs = results[0][0].log_params[0]
            agreement = (
                compare(model, {"first": first, name + " ": logs}, None).verdict
                if position
                else "reference"
            )
            first, verdict = first if position else logs, "no exact posterior"
        row |= {"ess_implied": implied_ess(errors) if referee else np.nan, "bias_z": z}
        rows[name] = row | {"agreement": agreement, "verdict": verdict}
        faults += [f"{name} is wrong: {where} is off by {z:.1f} Monte Carlo errors."] * (
            verdict == WRONG
        )
        faults += [f"{name} has too few effective draws to be judged."] * (verdict == TOO_FEW)
    table = pd.DataFrame.from_dict(rows, orient="index")[_COLUMNS]
    unjudged = "There is no exact posterior here, so the samplers are only held against the first."
    table.attrs["verdict"] = " ".join(faults) or (
        "All match the exact posterior." if referee else unjudged
    )
    table.attrs["runs"] = runs
    return table


_COLUMNS = ["seconds", "setup_seconds", "thin", "ess_bulk", "ess_tail", "bulk_per_second"]
_COLUMNS += [
    "tail_per_second",
    "r_hat",
    "divergences",
    "agreement",
    "verdict",
    "bias_z",
    "ess_implied",
]
_COLUMNS += [*(c + end for c in _SPREAD[1:] for end in ("", "_sd")), "seconds_sd", "density_calls"]
_COLUMNS += ["gradient_calls"]


def _named(methods: Samplers) -> dict[str, str | Sampler]:
    if isinstance(methods, Mapping):
        named = {str(name): method for name, method in methods.items()}
    else:
        named = {}
        for method in (
            [methods] if isinstance(methods, str) or callable(methods) else dict.fromkeys(methods)
        ):
            name = method if isinstance(method, str) else getattr(method, "__name__", "sampler")
            named[f"{name} {len(named) + 1}" if name in named else name] = method
    checks.whole(len(named), "The number of methods")
    if odd := [own for own in named.values() if not isinstance(own, str) and not callable(own)]:
        raise InputError(f"{odd[0]!r} is neither a sampler's name nor a function.")
    return named


def _warm_up(model: Model, method: str | Sampler, in_logs: bool, seed: int) -> float:
    """Compile what a sampler needs, and give the seconds that took."""
    started = time.perf_counter()
    if not isinstance(method, str):
        target = model.target.in_logs() if in_logs else model.target
        target.log_density(target.start), target.value_and_gradient(target.start)
    elif method != "pymc-nuts":
        draw_chains(model, method, make_settings(method, 10, 2, 30), seed, False, False)
    return time.perf_counter() - started


def _built_in(model: Model, method: str, settings: Settings, seed: int) -> tuple[Chains, Settings]:
    return draw_chains(model, method, settings, seed, True, method in LENGTHENED)


def _own(
    model: Model, name: str, method: Sampler, in_logs: bool, settings: Settings, seed: int
) -> tuple[Chains, Settings]:
    target = Target(batch_of(model))
    target = target.in_logs() if in_logs else target
    target.start  # noqa: B018  # Found here, so that it is not timed.
    started = time.perf_counter()
    points = np.asarray(
        method(target, settings.draws, settings.chains, np.random.default_rng(seed)), float
    )
    seconds = time.perf_counter() - started
    if points.ndim != 3 or points.shape[2] != target.dim or not points.size:
        raise InputError(
            f"{name} returned the shape {points.shape}; it must be (chain, draw, {target.dim})."
        )
    if not np.isfinite(points).all():
        raise InputError(f"{name} returned points that are missing or infinite.")
    return Chains(
        target.log_params(points)[None], seconds=seconds, calls=(target.calls[0], target.calls[1])
    ), settings


def _measured(model: Model, drawn: Chains, settings: Settings) -> dict[str, float]:
    table = diagnose(by_name(model, drawn.log_params[0]))
    return {
        "seconds": cast(float, drawn.seconds),
        "thin": settings.thin,
        "ess_bulk": table.ess_bulk.min(),
        "ess_tail": table.ess_tail.min(),
        "r_hat": table.r_hat.max(),
        "divergences": drawn.divergences,
        "density_calls": drawn.calls[0],
        "gradient_calls": drawn.calls[1],
    }
