"""The one path from a model to its whole analysis, for the command, the notebook and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from lifetest.errors import collected_warnings
from lifetest.estimators.fit import Fit
from lifetest.findings import Code
from lifetest.models.families.family import Family
from lifetest.models.model import Model, additions_of, batch_of, targets_for
from lifetest.models.quantities import BaseQuantity, Quantities
from lifetest.models.unrun import refuse_unrun
from lifetest.report.analysis import (
    Analysis,
    try_fit,
    usual_interval,
)
from lifetest.report.examination import examined
from lifetest.report.judging import judge
from lifetest.report.system import answer
from lifetest.report.verdict import Verdict
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Section
from lifetest.support.parallel import together
from lifetest.support.progress import shows_progress

if TYPE_CHECKING:
    import xarray as xr

    from lifetest.report.pictures import Picture

# The most that are drawn while the posterior is awaited.
_EARLY_PICTURES = 8


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisResult:
    """The result of `analyse`. In Jupyter it shows the report's first screen.

    Attributes
    ----------
    model : Model
    verdict : Verdict
        Its ``headline``; its ``grade``, 0 if the fit can be trusted, 1 for care and 2 if it is not
        to be relied on; and its ``findings``, each a grade and a sentence.
    life : DataFrame
        For B10, the median, the mean and your quantities: the MLE as ``estimate``, ``lower`` and
        ``upper``, and the posterior's median and interval as ``posterior``, ``from`` and ``to``.
        With modes of failure, these are the system's.
    fit : Fit or None
    posterior : DataTree or None
    """

    _analysis: Analysis
    _quantities: Sequence[BaseQuantity]

    @property
    def model(self) -> Model:
        return self._analysis.model

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self._analysis)

    @property
    def life(self) -> pd.DataFrame:
        table = self._answer.table
        return (
            pd.DataFrame()
            if table is None
            else table.rename(index=lambda name: name.removesuffix(" †"))
        )

    @property
    def fit(self) -> Fit | None:
        return self._analysis.fit

    @property
    def posterior(self) -> "xr.DataTree | None":
        return self._analysis.idata

    @cached_property
    def _answer(self) -> Section:
        return answer(self._analysis, self._quantities)

    def __repr__(self) -> str:
        return f"{self.verdict!r}\n\n{self._answer.text()}"

    def _repr_html_(self) -> str:
        from lifetest.report.opening import first_screen

        return first_screen(self._analysis, self._quantities)


def parts_of(result: AnalysisResult) -> tuple[Analysis, Sequence[BaseQuantity]]:
    return result._analysis, result._quantities  # noqa: SLF001


@shows_progress("analysing")
def analyse(
    source: "Model | Fit | xr.DataTree",
    quantities: Quantities = None,
    level: float = 0.95,
    seed: Seed = None,
) -> AnalysisResult:
    """Fit, sample and check a model, as ``lifetest fit`` does.

    Parameters
    ----------
    source : Model or Fit or DataTree
        A posterior is used as it is, and cross-checked. A fit gives maximum likelihood alone.
    quantities : list, optional
        They follow B10, the median and the mean.
    level : float
    seed : int, optional
        By default a posterior's own.

    Returns
    -------
    AnalysisResult
        For `write_report` too.

    Examples
    --------
    >>> model = lt.Model(lt.Weibull, lt.datasets.load("insulating_fluid"))
    >>> lt.analyse(model, seed=1).verdict.headline
    """
    first = begun(source, checks.probability(level, "level"), seed)
    extra = targets_for(first.model, quantities)[len(first.model.parameters) :]
    sampling = (
        {"quantities": [own for own in extra if "/" not in own.name]}
        if isinstance(source, Model)
        else None
    )
    return AnalysisResult(completed(first, extra, sampling), extra)


def begun(source: "Model | Fit | xr.DataTree", level: float, seed: Seed) -> Analysis:
    """With the fit, and any posterior that was given."""
    from lifetest.planning.uncertainty import model_behind

    model = source if isinstance(source, Model) else model_behind(source)
    refuse_unrun(model.data, "An analysis")
    idata = None if isinstance(source, Model | Fit) else source
    seed = whole_seed(idata.attrs["seed"] if seed is None and idata is not None else seed)
    fit, no_fit = (source, "") if isinstance(source, Fit) else try_fit(model)
    return Analysis(model, seed, level, fit, no_fit, idata, method=usual_interval(fit))


def completed(
    analysis: Analysis,
    quantities: Sequence[BaseQuantity],
    sampling: Mapping[str, Any] | None,
    cross_check: bool = True,
    families: Mapping[str, type[Family]] | None = None,
    for_report: bool = False,
) -> Analysis:
    """With the posterior, if there are ``sampling`` options, and every interval and check.

    These are independent, so they are shared between the cores.
    """
    model, seed = analysis.model, analysis.seed

    def examine() -> Analysis:
        if sampling is None:
            return examined(analysis, families)
        from lifetest.samplers.run import sample

        return examined(replace(analysis, idata=sample(model, seed=seed, **sampling)), families)

    sampled = cross_check and (sampling is not None or analysis.idata is not None)
    others = _second_opinions(analysis, (sampling or {}).get("method", "nuts")) if sampled else {}
    targets = analysis.usual_targets(quantities)
    # Only the first needs ArviZ, and the others fill the time that it takes to import.
    jobs = [examine, *others.values(), *analysis.interval_jobs(targets)]
    early = _EARLY_PICTURES * (for_report and sampling is not None)
    jobs += [partial(_early_picture, analysis, k) for k in range(early)]
    whole, *found = together(cast(list[Callable[[], Any]], jobs), "analysing")
    whole.known_ends.update(zip(targets, found[len(others) :], strict=False))
    drawn = filter(None, found[len(found) - early :])
    whole = replace(whole, pictures={own.caption: own for own in drawn})
    if not others:
        return whole
    from lifetest.storage.groups import log_draws
    from lifetest.validation.cross_check import compare

    opinions = dict(zip(others, found, strict=False))
    referee, own = opinions.pop(""), log_draws(whole.idata, model)
    draws = {whole.idata.attrs["sampler"]: own, **opinions}
    return replace(whole, check=compare(model, draws, referee))


def _early_picture(analysis: Analysis, position: int) -> "Picture | None":
    """Only the process that takes such a job waits for matplotlib."""
    from lifetest.report.sketches import of_the_fit_alone

    with collected_warnings() as remarks:
        drawn = [own.drawn() for own in of_the_fit_alone(analysis)[position : position + 1]]
    # One that warns is drawn again, where the report can take its remark.
    return drawn[0] if drawn and not remarks else None


def _second_opinions(analysis: Analysis, sampler: str) -> dict[str, Callable[[], Any]]:
    """Jobs that give each other quick sampler's draws and, under "", the exact posterior."""
    from lifetest.storage.record import findings_of
    from lifetest.validation.cross_check import second_opinion, usual_samplers
    from lifetest.validation.referee import Referee

    model, idata, seed = analysis.model, analysis.idata, analysis.seed
    # The quick samplers would draw another posterior, or none.
    strange = idata is not None and any(
        one.code is Code.DRAWS_OF_ANOTHER_MODEL for one in findings_of(idata)
    )
    if not batch_of(model).has_likelihood or additions_of(model).terms or strange:
        return {}
    used = sampler if idata is None else idata.attrs["sampler"]
    methods = enumerate((own for own in usual_samplers(model) if own != used), 1)
    jobs: dict[str, Callable[[], Any]] = {
        own: partial(second_opinion, model, own, seed + k) for k, own in methods
    }
    return jobs | {"": partial(Referee.of, model, seed)}
