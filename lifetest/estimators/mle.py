"""Maximum likelihood for one model."""

import numpy as np

from lifetest.data.rounding import tie_hint
from lifetest.errors import NoEstimateError, warn
from lifetest.estimators.fit import Fit, at_local_peak, winner_of
from lifetest.estimators.newton import STALLED
from lifetest.estimators.search import has_no_maximum, search
from lifetest.estimators.specification_checks import specification_findings
from lifetest.estimators.suprema import Candidate, Suprema
from lifetest.estimators.thresholds import is_at_threshold, threshold_slot
from lifetest.findings import warn_of
from lifetest.kernels.arrays import LOG_ZERO
from lifetest.models.families.blocks import AT_END, Axis
from lifetest.models.model import (
    Model,
    additions_of,
    batch_of,
    check_model,
    levels_without_failures,
    with_family,
    with_fixed,
)
from lifetest.models.quantities import BaseQuantity, Parameter
from lifetest.support.progress import shows_progress

# Past this, a maximum may lie at a bend that the search takes for a limit.
_WIDEST = 1e9
# The drop in log-likelihood at the end of a 95% profile interval.
_CLOSE = 1.92


@shows_progress("fitting")
def mle(model: Model) -> Fit:
    """Find the supremum of the likelihood, inside the parameter space or at a limit.

    Parameters
    ----------
    model : Model
        Its priors play no part.

    Returns
    -------
    Fit

    Raises
    ------
    NoEstimateError
        If the likelihood has no finite supremum, or a stress level has no failure.
    """
    fit = quiet_mle(model)
    additions_of(model).warn_ignored("The MLE")
    warn_of(specification_findings(model))
    return fit


def quiet_mle(model: Model) -> Fit:
    """`mle`, without looking at the columns that the model leaves out."""
    if reason := why_no_mle(check_model(model)):
        raise NoEstimateError(f"{reason} Sampling under proper priors still works: lt.sample.")
    found = search(batch_of(model), thorough=True)
    if found.winner[0] < 0 and (spike := _spike(model)):
        raise NoEstimateError(
            "The likelihood has no local maximum: it keeps rising as the "
            f"{spike.name} nears {spike.ends[1]}. Fix the {spike.name}, drop it, or sample under "
            "proper priors: lt.sample."
        )
    if found.winner[0] < 0 and (model.family.can_collapse or model.family.has_edge):
        raise NoEstimateError(
            "The likelihood has no maximum but where it grows without bound, as a density narrows "
            "onto a failure. Fix a shape, or sample under proper priors: lt.sample."
        )
    if found.winner[0] < 0:
        raise NoEstimateError(
            "The likelihood is zero or undefined at every starting point. Check the fixed "
            "values against the unit of time, and the cumulative hazard of a family of your own."
        )
    fit = _describe(model, found)
    logs = winner_of(fit).log_params[0].tolist()
    if winner_of(fit).diverges[0] and winner_of(fit).optimum.outcome[0] == STALLED:
        warn("The search stopped while still climbing, so loglik is only a lower bound.")
    censored_rows = batch_of(model).censored_rows
    if (
        len(model.family.parameters) > 2
        and censored_rows.last_time > _WIDEST * censored_rows.typical_time
    ):
        warn(
            f"The last time is over {_WIDEST:g} times a typical failure time, which is beyond the "
            "search's range, so loglik is only a lower bound. Check that all times share one unit."
        )
    if fit.status == "interior" and any(abs(own) > 700 and own != LOG_ZERO for own in logs):
        values = ", ".join(f"log {n} = {v:.6g}" for n, v in zip(fit.params, logs, strict=True))
        warn(
            f"An estimate is beyond floating point and shows as 0 or inf ({values}). Survival "
            "and quantiles are unaffected. Times in a unit near a typical life may avoid this."
        )
    return fit


def why_no_mle(model: Model) -> str | None:
    """What in the data rules out a maximum likelihood estimate, if anything."""
    data, batch = model.data, batch_of(model)
    batch.require_likelihood()
    if data.m == 0:
        return (
            "There are no failures, so the MLE does not exist: the likelihood keeps rising as "
            "lives get longer. With a known shape, lt.bound still gives a lower bound on life, and "
            "lt.demonstration_plan says what test would show a reliability."
        )
    if not has_no_maximum(batch)[0]:
        return why_unidentified(model)
    if batch.censored_rows.lower is not None:
        first, last = batch.censored_rows.first_failure[0], batch.censored_rows.last_alive[0]
        if first < last or len(batch.structure.of_family) == 1:
            first, last = data.times.min(), 0
        return (
            f"Every failure could have come at one moment from {last:g} to {first:g}, and no unit "
            "was seen to outlive that, so the MLE does not exist: the data cannot show how widely "
            "lives spread."
        )
    which = "The only failure is" if data.m == 1 else f"All {data.m} failures are tied"
    return (
        f"{which} at the largest time, {data.times.max():g}, so the MLE does not exist: the "
        "likelihood grows without bound as the law narrows to a spike there."
    )


def why_unidentified(model: Model) -> str | None:
    """Why the failures cannot fix the clock's parameters, if they cannot."""
    batch = batch_of(model)
    return (
        batch.clock.why_unidentified(batch.censored_rows)
        if batch.structure.timing and model.data.m
        else None
    )


def _spike(model: Model) -> Axis | None:
    structure = batch_of(model).structure
    slot = threshold_slot(structure)
    return None if slot is None else structure.axes[slot]


def _describe(model: Model, found: Suprema, is_local: bool = False) -> Fit:
    values = with_fixed(model, _parameter_estimates(found))
    params = {name: values[name] for name in batch_of(model).structure.names}
    interior = bool(found.interior[0])
    limit, message = None, "The maximum is inside the parameter space."
    if not interior:
        limit, message = _boundary(model, found.candidates[found.winner[0]], params)
    elif is_local:
        message = "This is a local maximum, below the supremum."
    elif model.family.has_edge:
        message = "The support ends at a parameter, so there are no standard errors."
    elif rival := close_limit(found):
        message += f" {rival}"
    local = None
    if found.has_lower_peak[0] and not found.local.at_floor[0]:
        local = _describe(model, at_local_peak(found), is_local=True)
        message += f" A lower local maximum inside has log-likelihood {local.loglik:.4f}."
    # The chances of intervals cannot pass 1, so only a density can grow without bound.
    has_exact_times = bool(model.data.failures @ (model.data.lower == model.data.times))
    if interior and has_exact_times and (spike := _spike(model)):
        message += (
            " It is a local one, as the likelihood may grow without bound when the "
            f"{spike.name} nears {spike.ends[1]}; standard errors are then rough."
        )
    message += f" {model.family.caveat}" * bool(model.family.caveat)
    if hint := tie_hint(batch_of(model).censored_rows):
        message += f" {hint}"
    status = "interior" if interior else "boundary"
    fit = Fit(model, params, float(found.loglik[0]), status, limit, local, message, is_local)
    vars(fit)["_suprema"] = found
    return fit


def _parameter_estimates(found: Suprema) -> dict[str, float]:
    batch = found.batch
    if not found.interior[0]:
        return {own.name: float(found.estimates.values(own)[0]) for own in batch.free}
    logs = dict(zip(batch.structure.names, found.candidates[0].log_params[0], strict=True))
    return {own.name: float(own.link.restore(logs[own.name])) for own in batch.free}


def close_limit(found: Suprema) -> str:
    """Words on a limit that the data cannot tell from an interior maximum, or ""."""
    best = max(found.candidates[1:], key=lambda limit: limit.optimum.value[0], default=None)
    if best is None or not (gap := found.loglik[0] - best.optimum.value[0]) < _CLOSE:
        return ""
    return (
        f"The {best.region.family.title} limit is only {gap:.2g} lower in log-likelihood, so "
        "the parameters are poorly determined."
    )


def _boundary(model: Model, winner: Candidate, params: dict[str, float]) -> tuple[Fit | None, str]:
    limit = winner.region.limit
    simpler = batch_of(model).under(limit.family, limit.keeps) if limit else batch_of(model)
    fixed, routes = dict(simpler.fixed), [limit.route] if limit else []
    for own in simpler.structure.timing if winner.at_floor[0] else ():
        fixed[own.name] = own.range.lower
        routes.append(f"{own.name} → {own.range.lower:g} ({own.parameter.at_floor})")
    if winner.diverges[0]:
        ends = {own.name: (own.link.lowest, np.inf) for own in batch_of(model).free}
        away = [name for name in model.parameters if params[name] in ends[name]]
        routes = [f"{name} → {params[name]:g}".replace("inf", "∞") for name in away]
        for axis, x in zip(winner.surface.structure.axes, winner.optimum.point[0], strict=True):
            if abs(x) > AT_END and (end := axis.ends[int(x > 0)]):
                [name] = batch_of(model).clock.form.aliased([axis.name])
                routes.append(f"{name} → {end}")
    opening = "The MLE does not exist: the likelihood is highest"
    route = f"as {', '.join(routes)}" if routes else "along a flat ridge"
    if (limit is None and winner.diverges[0]) or len(fixed) == len(simpler.structure.names):
        if empty := levels_without_failures(model):
            return (
                None,
                f"{opening} {route}, since no unit failed at {empty}. Life there has a lower "
                "bound, but no finite estimate.",
            )
        if is_at_threshold(winner)[0] and len(routes) == 1:
            return (
                None,
                "The MLE has the shift at the first failure, so there are no standard errors.",
            )
        return None, f"{opening} {route}. Survival and quantiles come from far along that path."
    inner = with_family(model, simpler.family, fixed)
    fit = _describe(inner, search(batch_of(inner), thorough=True))
    if not limit:
        opening = "The maximum is on the boundary: the likelihood is highest"
    idle = [name for name in model.parameters if np.isnan(params[name])]
    idle_words = f" The data then say nothing of {', '.join(idle)}." * bool(idle)
    return fit, f"{opening} {route}, where the model becomes the {fit.name}.{idle_words}"


def settled_values(found: Suprema, target: BaseQuantity) -> np.ndarray:
    """Each test's MLE of a quantity; NaN where it has run away or does not exist."""
    linked = found.estimates.linked(target)
    runaway = np.isinf(linked) & (
        isinstance(target, Parameter) | (target.link.highest > 1) & (linked > 0)
    )
    for candidate, tests in found.groups():
        runaway[tests] |= bool(
            candidate.region.limit and target.name in candidate.region.limit.frees
        )
    return np.where(runaway, np.nan, target.link.restore(linked))
