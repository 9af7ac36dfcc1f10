"""Can this fit be trusted? The answer in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

from lifetest.estimators.fit import suprema_of
from lifetest.estimators.mle import close_limit
from lifetest.models.model import name_of
from lifetest.report.analysis import Analysis
from lifetest.samplers.chains import warnings_of
from lifetest.validation.cross_check import AGREE, DISAGREE

SOUND, CAUTION, UNSOUND = range(3)
_HEADLINES = (
    "This fit can be trusted.",
    "Use this fit with care.",
    "Do not rely on this fit as it stands.",
)


@dataclass(frozen=True)
class Verdict:
    """The worst grade, and every finding with its own grade, worst first."""

    grade: int
    findings: list[tuple[int, str]]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def judge(analysis: Analysis) -> Verdict:
    """Weigh all that the analysis found."""
    findings = sorted(
        [*_of_fit(analysis), *_of_posterior(analysis)], key=lambda finding: -finding[0]
    )
    return Verdict(findings[0][0], findings)


def _of_fit(analysis: Analysis) -> Iterator[tuple[int, str]]:
    fit, model, test = analysis.fit, analysis.model, analysis.goodness
    if fit is None:
        yield (
            CAUTION,
            f"{analysis.no_fit} The posterior rests mostly on the priors; choose them well.",
        )
    elif fit.status == "boundary":
        simpler = f"the simpler {fit.limit.name}" if fit.limit else "a simpler family"
        advice = f"Quote survival and B-lives rather than parameters, or fit {simpler}."
        if fit.limit and fit.limit.model.family.anchor:
            advice = (
                "That limit puts a hard edge on the life, so compare other families before you "
                "extrapolate."
            )
        yield CAUTION, f"{fit.message} {advice}"
    elif rival := close_limit(suprema_of(fit)):
        yield CAUTION, f"The MLE exists. {rival} Quote survival and B-lives rather than parameters."
    else:
        yield SOUND, "The likelihood has a maximum inside the parameter space."
    if fit and model.data.m < 4 * len(model.parameters):
        yield (
            CAUTION,
            (
                f"{model.data.m} failures are few for {len(model.parameters)} parameters. "
                "Prefer the profile and posterior intervals to standard errors, and expect the "
                "priors to matter."
            ),
        )
    if test and test.p_value < 0.05:
        yield (
            UNSOUND if test.p_value < 0.01 else CAUTION,
            (
                f"The {name_of(model)} does not describe these data well (Kolmogorov-Smirnov p = "
                f"{test.p_value:.3f}). Look at the fit plots, and compare families with "
                "--rank or lt.rank_models."
            ),
        )
    elif test:
        yield SOUND, f"There is no sign of a poor fit (Kolmogorov-Smirnov p = {test.p_value:.2f})."
    else:
        yield SOUND, "Goodness of fit was not tested."


def _of_posterior(analysis: Analysis) -> Iterator[tuple[int, str]]:
    idata, check = analysis.idata, analysis.check
    if idata is None:
        return
    from lifetest.samplers.diagnostics import UNSETTLED
    from lifetest.samplers.influence import CONFLICT
    from lifetest.samplers.run import LEFT_OUT

    problems = [problem for problem in warnings_of(idata) if problem != LEFT_OUT]
    for problem in problems:
        grave = problem == idata.attrs["improper"] or any(
            w in problem for w in (*UNSETTLED, CONFLICT)
        )
        yield UNSOUND if grave else CAUTION, problem
    if not problems:
        yield SOUND, "The posterior is proper, and its draws pass every convergence check."
    if check:
        # The papers' sampler is often too slow to judge; that is no fault of the posterior.
        others_agree = "agree with each other" in check.message
        grade = {AGREE: SOUND, DISAGREE: UNSOUND}.get(
            check.verdict, SOUND if others_agree else CAUTION
        )
        yield grade, check.message
