"""The one path from a model to its whole analysis, for the command, the notebook and the report."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from lifetest.errors import collected_warnings
from lifetest.estimators.fit import Fit
from lifetest.findings import Code
from lifetest.inference.average import Average, inference_of_average
from lifetest.inference.of_average import NEGLIGIBLE_WEIGHT
from lifetest.inference.of_model import ModelInference
from lifetest.inference.of_series import SeriesInference
from lifetest.inference.results import Result, model_inference_of, system_of
from lifetest.kernels.ahead import is_compiling
from lifetest.models.base_quantity import BaseQuantity, Quantities
from lifetest.models.families.family import Family
from lifetest.models.model import Model, targets_for
from lifetest.models.planned_data import require_data
from lifetest.models.quantities import with_parameters
from lifetest.report.account import Account
from lifetest.report.analysis import Analysis
from lifetest.report.first_run import prepare_for_analysis
from lifetest.report.model_analysis import ModelAnalysis, default_interval_method, try_fit
from lifetest.report.model_checks import check_fit, run_checks
from lifetest.report.prior_effect import can_sample_reference, reference_draws
from lifetest.report.verdict import Verdict
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.parallel import run_in_parallel
from lifetest.support.progress import shows_progress

if TYPE_CHECKING:
    import xarray as xr


# The key of the exact posterior among the jobs of a cross-check; no sampler has it.
_EXACT = ""
# The key of the job in a group that has only one.
_ONLY_JOB = ""

# Jobs and their results, by group and then by a key within it, such as a sampler or a quantity.
type _JobGroups = dict[str, Mapping[Any, Callable[[], Any]]]
type _ResultGroups = dict[str, dict[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisResult:
    """The result of `analyse`. In Jupyter it shows the report's first screen.

    Attributes
    ----------
    model : Model or None
        None for a series or an average, as are ``fit`` and ``posterior``.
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

    _account: Account

    @property
    def _primary(self) -> ModelAnalysis | None:
        analysis = self._account.analysis
        return None if analysis.average else analysis.primary

    @property
    def model(self) -> Model | None:
        primary = self._primary
        return primary.model if primary else None

    @property
    def verdict(self) -> Verdict:
        return self._account.verdict

    @property
    def life(self) -> pd.DataFrame:
        table = self._account.answer.unmarked.table
        return pd.DataFrame() if table is None else table.copy()

    @property
    def fit(self) -> Fit | None:
        primary = self._primary
        return primary.fit if primary else None

    @property
    def posterior(self) -> "xr.DataTree | None":
        primary = self._primary
        return primary.idata if primary else None

    def __repr__(self) -> str:
        return f"{self.verdict!r}\n\n{self._account.answer.section().text()}"

    def _repr_html_(self) -> str:
        from lifetest.report.opening import first_screen

        return first_screen(self._account)


def account_of(result: AnalysisResult) -> Account:
    """Return the entries that a result shows."""
    return result._account  # noqa: SLF001


@shows_progress("analysing")
def analyse(
    source: "Model | Result",
    quantities: Quantities = None,
    level: float = 0.95,
    seed: Seed = None,
) -> AnalysisResult:
    """Fit, sample and check a model, as ``lifetest fit`` does.

    Parameters
    ----------
    source : Model or Fit or DataTree or Series or Average
        A posterior is used as it is, and cross-checked. A fit gives maximum likelihood alone. A
        series has each of its modes checked, and an average its heaviest part.
    quantities : list, optional
        They follow B10, the median and the mean. By default, those that a posterior holds.
    level : float
    seed : int, optional
        By default a posterior's own.

    Returns
    -------
    AnalysisResult
        For `write_report` too.

    See Also
    --------
    write_report : The same analysis as an HTML page.
    mle, sample : The fit and the posterior alone, without the checks.

    Examples
    --------
    >>> model = lt.Model(lt.Weibull, lt.datasets.load("carbon_fibres_scheme3"))
    >>> lt.analyse(model, seed=1).verdict.headline
    'This fit can be trusted.'
    """
    level = checks.probability(level, "level")
    prepare_for_analysis(has_posterior=not isinstance(source, Fit))
    if isinstance(source, Model):
        analysis = _analyse_model(source, quantities, level, seed)
    elif system := system_of(source):
        analysis = _analyse_series(system, quantities, level, seed)
    elif isinstance(source, Average):
        analysis = analyse_average(source, quantities, level, seed)
    else:
        analysis = _analyse_result(model_inference_of(source), quantities, level, seed)
    return AnalysisResult(Account(analysis))


def _analyse_model(model: Model, quantities: Quantities, level: float, seed: Seed) -> Analysis:
    """Fit a model, sample it, and run every check."""
    fitted = _begin_analysis(model, level, seed)
    targets = _besides_parameters(model, quantities)
    # Neither a PyMC variable nor a netCDF one may have a slash in its name.
    sampling = {"quantities": [quantity for quantity in targets if "/" not in quantity.name]}
    return run_analysis(fitted, targets, sampling)


def _analyse_result(
    inference: ModelInference, quantities: Quantities, level: float, seed: Seed
) -> Analysis:
    """Check a given fit or posterior, without sampling it again."""
    stored_names: list[str] = []
    if quantities is None and inference.idata is not None:
        from lifetest.storage.quantities import held_quantities

        quantities, stored_names = held_quantities(inference.idata)
    fitted = _begin_analysis(inference.model, level, seed, inference.fit, inference.idata)
    analysis = run_analysis(fitted, _besides_parameters(inference.model, quantities), None)
    return replace(analysis, stored_names=stored_names)


def _analyse_series(
    system: SeriesInference, quantities: Quantities, level: float, seed: Seed
) -> Analysis:
    """Check each mode of a series system by itself."""
    seed = whole_seed(seed)
    targets = with_parameters((), quantities)
    modes = {}
    for name, mode in system.modes.items():
        fitted = _begin_analysis(mode.model, level, seed, mode.fit, mode.idata)
        modes[name] = cast(ModelAnalysis, run_analysis(fitted, (), None).primary)
    return Analysis(targets, level, seed, None, modes, system)


def analyse_average(
    average: Average, quantities: Quantities, level: float, seed: Seed, cross_check: bool = True
) -> Analysis:
    """Check an average's heaviest part in full, and the fit of every other that has weight."""
    from lifetest.inference.summaries import averaged_quantities

    inference = inference_of_average(average)
    targets = averaged_quantities(inference, quantities)
    inference.estimates(targets)  # Any fault in them is reported before the work starts.
    heaviest = inference.posteriors[inference.heaviest]
    fitted = _begin_analysis(heaviest.model, level, seed, None, heaviest.idata)
    analysis = run_analysis(fitted, (), None, cross_check, splits_modes=False)
    parts = {}
    for name, part in inference.posteriors.items():
        if name == inference.heaviest:
            parts[name] = cast(ModelAnalysis, analysis.primary)
        elif inference.weights[name] >= NEGLIGIBLE_WEIGHT:
            with collected_warnings():  # The verdict repeats them.
                parts[name] = check_fit(
                    _begin_analysis(part.model, level, fitted.seed, None, part.idata)
                )
    return replace(analysis, quantities=targets, average=average, parts=parts)


def _besides_parameters(model: Model, quantities: Quantities) -> list[BaseQuantity]:
    """Resolve the quantities that were asked for, leaving out the model's parameters."""
    return targets_for(model, quantities)[len(model.parameters) :]


def _begin_analysis(
    model: Model, level: float, seed: Seed, fit: Fit | None = None, idata: "xr.DataTree" = None
) -> ModelAnalysis:
    """Begin an analysis with the fit, and with any posterior that was given."""
    require_data(model.data, "An analysis")
    seed = whole_seed(idata.attrs["seed"] if seed is None and idata is not None else seed)
    why_no_fit = ""
    if not fit:
        fit, why_no_fit = try_fit(model)
    return ModelAnalysis(
        model, seed, level, fit, why_no_fit, idata, method=default_interval_method(fit)
    )


def run_analysis(
    fitted: ModelAnalysis,
    quantities: Sequence[BaseQuantity],
    sampling: Mapping[str, Any] | None,
    cross_check: bool = True,
    families: Mapping[str, type[Family]] | None = None,
    for_report: bool = False,
    splits_modes: bool = True,
) -> Analysis:
    """Complete the analysis of a fitted model with its intervals, checks and any posterior.

    The posterior is sampled only if there are ``sampling`` options. ``cross_check`` compares it
    with other samplers' draws. ``families`` gives the modes of failure that have a family of their
    own. ``for_report`` also prepares what only the report needs: draws under the default prior,
    and profile curves. Without ``splits_modes``, modes of failure stay pooled. These jobs are
    independent, so they share the cores.
    """
    model = fitted.model
    has_posterior = sampling is not None or fitted.idata is not None

    # Only the first job needs ArviZ, and the others fill the time that it takes to import.
    jobs: _JobGroups = {
        "analysis": {
            _ONLY_JOB: partial(_sample_and_check, fitted, sampling, families, splits_modes)
        }
    }
    intervals = fitted.interval_jobs(quantities)
    if is_compiling():
        # The other samplers are not ready yet, so begin with what needs only the optimiser.
        jobs["first intervals"] = {key: intervals.pop(key) for key in list(intervals)[:1]}
    if cross_check and has_posterior:
        sampler = (sampling or {}).get("method", "nuts")
        jobs["cross-check"] = _cross_check_jobs(fitted, sampler)
    if for_report:
        # These are mostly Python, so they overlap best with the samplers, which release the GIL.
        jobs["profiles"] = fitted.profile_jobs()
    if for_report and has_posterior and can_sample_reference(model):
        jobs["default prior"] = {_ONLY_JOB: partial(reference_draws, model, fitted.seed)}
    jobs["intervals"] = intervals
    results = _run_together(jobs, model)

    analysis = results["analysis"][_ONLY_JOB]
    primary = _with_job_results(analysis.primary, results)
    if cross_check:
        analysis = _cross_check_competing_causes(analysis)
    return replace(analysis, quantities=quantities, primary=primary)


def _sample_and_check(
    fitted: ModelAnalysis,
    sampling: Mapping[str, Any] | None,
    families: Mapping[str, type[Family]] | None,
    splits_modes: bool,
) -> Analysis:
    """Sample the posterior if there are ``sampling`` options, and then run the model's checks."""
    if sampling is None:
        return run_checks(fitted, families, None, splits_modes)
    from lifetest.samplers.run import sample

    sampled = replace(fitted, idata=sample(fitted.model, seed=fitted.seed, **sampling))
    return run_checks(sampled, families, sampling, splits_modes)


def _with_job_results(analysis: ModelAnalysis, results: _ResultGroups) -> ModelAnalysis:
    """Add the confidence limits, any cross-check, and what was prepared for a report."""
    analysis = replace(
        analysis,
        reference_draws=results["default prior"].get(_ONLY_JOB),
        profile_curves=results["profiles"],
    )
    analysis.known_limits.update(results["first intervals"] | results["intervals"])
    if results["cross-check"]:
        return _cross_checked(analysis, results["cross-check"])
    return analysis


def _cross_check_competing_causes(analysis: Analysis) -> Analysis:
    """Compare the posterior of the competing-causes model, if any, with other samplers' draws.

    That model is built during the checks, so this needs a second round of jobs.
    """
    joint = analysis.joint
    if not joint or joint.idata is None:
        return analysis
    results = _run_together({"joint": _cross_check_jobs(joint, "")}, joint.model)["joint"]
    if not results:
        return analysis
    return replace(analysis, joint=_cross_checked(joint, results))


def _run_together(jobs: _JobGroups, model: Model) -> _ResultGroups:
    """Run a model's jobs on all the cores, and return their results under the same keys.

    A group that had no jobs reads as empty.
    """
    keys = [(group, key) for group in jobs for key in jobs[group]]
    listed = [jobs[group][key] for group, key in keys]
    outputs = run_in_parallel(listed, "analysing", model.data.plan.runs_users_code)
    results: _ResultGroups = defaultdict(dict)
    for (group, key), output in zip(keys, outputs, strict=True):
        results[group][key] = output
    return results


def _cross_check_jobs(analysis: ModelAnalysis, sampler: str) -> dict[str, Callable[[], Any]]:
    """Return the jobs of a cross-check: draws by other samplers, and the exact posterior.

    ``sampler`` is left out, being the one under check; a posterior that is there already names its
    own. There are no jobs if only PyMC can evaluate the model, or the draws are of another one.
    """
    from lifetest.storage.record import findings_of
    from lifetest.validation.cross_check import cross_check_sampler, usual_samplers
    from lifetest.validation.exact_reference import ExactReference

    model = analysis.model
    if not model.has_compiled_likelihood:
        return {}
    if analysis.idata is not None:
        sampler = analysis.idata.attrs["sampler"]
        codes = [finding.code for finding in findings_of(analysis.idata)]
        if Code.DRAWS_OF_ANOTHER_MODEL in codes:
            return {}
    methods = [method for method in usual_samplers(model) if method != sampler]
    jobs: dict[str, Callable[[], Any]] = {
        method: partial(cross_check_sampler, model, method, analysis.seed + offset)
        for offset, method in enumerate(methods, 1)
    }
    return jobs | {_EXACT: partial(ExactReference.of, model, analysis.seed)}


def _cross_checked(analysis: ModelAnalysis, results: dict[str, Any]) -> ModelAnalysis:
    """Compare the posterior with the results of `_cross_check_jobs`."""
    from lifetest.storage.groups import log_draws
    from lifetest.validation.cross_check import compare

    exact = results.pop(_EXACT)
    draws = {analysis.idata.attrs["sampler"]: log_draws(analysis.idata, analysis.model), **results}
    return replace(analysis, check=compare(analysis.model, draws, exact))
