"""The checks that a verdict rests on, and the analysis of each mode of failure."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from lifetest.data.modes import masked_modes, named_causes
from lifetest.data.thinning import thinned
from lifetest.errors import InputError, NoEstimateError, collected_warnings
from lifetest.estimators.fit import Fit, life_runs_away
from lifetest.estimators.mle import quiet_mle
from lifetest.inference.results import joined, model_inference_of
from lifetest.models.families.catalogue import family_named
from lifetest.models.families.competing import competing
from lifetest.models.families.family import Family
from lifetest.models.model import (
    Model,
    additions_of,
    batch_of,
    is_pooled,
    unexplained_causes,
    with_family,
)
from lifetest.report.analysis import Analysis
from lifetest.report.model_analysis import ModelAnalysis, try_fit
from lifetest.support import checks
from lifetest.validation.goodness import refitted_test
from lifetest.validation.mixing import mixture_test
from lifetest.validation.stress_checks import stress_checks, why_no_stress_checks

# The test of fit takes this many reruns, of data that are thinned to this many rows.
_RERUNS, _MOST_ROWS = 399, 4000
# They stand for a rising or falling hazard, one that peaks, a bathtub, and a weak subpopulation.
_RIVALS = ("Weibull", "LogNormal", "LogLogistic", "ModifiedWeibull", "defective-Weibull")
_MOST_MODES, POOR_FIT = 8, 0.05


def examined(whole: ModelAnalysis, families: Mapping[str, type[Family]] | None = None) -> Analysis:
    """Run every check of a model, and analyse its modes; ``families`` are those that differ."""
    model = whole.model
    families = families or {}
    causes = named_causes(model.data.modes)
    for name in families:
        checks.choice(name, "The mode", model.data.modes + tuple(causes))
    analysis = Analysis((), whole.level, whole.seed, checked(whole))
    # What was added to model.pymc belongs to no one mode.
    is_plain = batch_of(model).has_likelihood and not additions_of(model).terms
    if not (is_pooled(model) and is_plain and len(causes) <= _MOST_MODES):
        return analysis
    joint = _jointly(whole, {name: families.get(name, model.family) for name in causes})
    if joint and masked_modes(model.data.modes):
        # A mode's own fit would take its masked failures for censoring.
        return replace(analysis, joint=checked(joint))
    if len(model.data.modes) > _MOST_MODES:
        return analysis
    modes = {
        name: _of_mode(whole, name, families.get(name, model.family)) for name in model.data.modes
    }
    results = {name: mode.fit if _can_predict(mode) else mode.idata for name, mode in modes.items()}
    if any(result is None for result in results.values()):
        return replace(analysis, modes=modes)
    system = joined(
        {name: model_inference_of(result) for name, result in results.items()}, whole.seed
    )
    is_regular = all(mode.fit and mode.fit.status == "interior" for mode in modes.values())
    return replace(analysis, modes=modes, system=system, joint=joint if is_regular else None)


def _jointly(analysis: ModelAnalysis, families: Mapping[str, type[Family]]) -> ModelAnalysis | None:
    """Under stress each mode has coefficients of its own, which competing causes would share."""
    pooled = analysis.model
    if batch_of(pooled).clock.parameters or pooled.fixed:
        return None
    with collected_warnings():  # The verdict repeats them.
        try:
            model = Model(competing(**families), pooled.data)
        except InputError:
            return None
        joint = ModelAnalysis(
            model, analysis.seed, analysis.level, *try_fit(model), method=analysis.method
        )
        if (
            joint.fit
            and joint.fit.status != "interior"
            and analysis.method not in ("calibrated", "profile")
        ):
            joint = replace(joint, method="profile")
        if analysis.idata is not None:
            from lifetest.samplers.run import sample

            joint = replace(joint, idata=sample(model, seed=analysis.seed, log_likelihood=False))
    return joint if joint.has_answer else None


def checked(analysis: ModelAnalysis) -> ModelAnalysis:
    """The analysis, with the checks of its fit."""
    with collected_warnings():
        return _with_checks(analysis, analysis.fit) if analysis.fit else analysis


def _with_checks(analysis: ModelAnalysis, fit: Fit) -> ModelAnalysis:
    model, data = fit.model, thinned(fit.model.data, _MOST_ROWS)
    try:
        small = (
            fit
            if data is model.data
            else quiet_mle(with_family(model, model.family, model.fixed, data))
        )
    except (InputError, NoEstimateError):
        return analysis
    rivals = {}
    for family in map(family_named, _RIVALS):
        if family is not model.family and (data.n > data.m or not family.may_never_fail):
            with suppress(InputError, NoEstimateError):
                rival = quiet_mle(with_family(small.model, family))
                rivals[rival.name] = (_aic_with_causes(small) - _aic_with_causes(rival), family)
    goodness = analysis.goodness or refitted_test(small, _RERUNS, analysis.seed)
    mixable = (
        goodness.p_value < POOR_FIT and len(model.family.parameters) < 3 and not is_pooled(model)
    )
    return replace(
        analysis,
        goodness=goodness,
        mixed=mixture_test(small, analysis.seed) if mixable else None,
        tested_units=data.n if not analysis.goodness else model.data.n,
        rivals=rivals,
        stress_checks=None if why_no_stress_checks(model) else stress_checks(fit),
    )


def _aic_with_causes(fit: Fit) -> float:
    """Return the AIC of the times and any recorded causes, whether or not the family has causes."""
    causes = unexplained_causes(fit.model)
    return fit.aic + (2 * causes.parameter_count - 2 * causes.loglik() if causes else 0)


def _can_predict(analysis: ModelAnalysis) -> bool:
    return analysis.fit is not None and not life_runs_away(analysis.fit)


def _of_mode(analysis: ModelAnalysis, name: str, family: type[Family]) -> ModelAnalysis:
    pooled = analysis.model
    with collected_warnings():  # The verdict repeats them.
        fixed = pooled.fixed if family is pooled.family else None
        model = with_family(pooled, family, fixed, pooled.data.for_mode(name))
        own = ModelAnalysis(
            model, analysis.seed, analysis.level, *try_fit(model), method=analysis.method
        )
        if not _can_predict(own) and analysis.idata is not None:
            from lifetest.samplers.run import sample

            own = replace(own, idata=sample(model, seed=analysis.seed))
        return checked(own)
