"""The HTML report: one file that needs no network."""

import base64
import io
import os
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import cast

import jinja2
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifetest.errors import collected_warnings
from lifetest.estimators.fit import Fit
from lifetest.models.design import Design
from lifetest.models.model import Model, design_of, name_of, targets_for
from lifetest.models.quantities import BaseQuantity, Quantile, Quantities, Survival
from lifetest.report import plots
from lifetest.report.analysis import (
    HEADLINES,
    Analysis,
    check_against_others,
    try_fit,
    usual_interval,
)
from lifetest.report.examination import examined
from lifetest.report.plots import style
from lifetest.report.plots.fitted_law import FittedLaw
from lifetest.report.plots.stress import has_few_levels
from lifetest.report.plots.style import SIZE
from lifetest.report.verdict import judge
from lifetest.samplers.record import model_of
from lifetest.samplers.run import sample
from lifetest.support import checks
from lifetest.support.checks import Seed, whole_seed
from lifetest.support.display import Section, section_of
from lifetest.support.files import check_writable, write_atomically

# Beyond this many rows, or parameters, the fits behind the profile plots would take minutes.
_MOST_ROWS_TO_PROFILE, _MOST_PROFILES = 20_000, 8
_PACKAGES = ("lifetest", "pymc", "pytensor", "arviz", "nutpie", "numpy", "scipy")


def write_report(
    source: Model | Fit | xr.DataTree,
    path: str | os.PathLike[str],
    quantities: Quantities = None,
    level: float = 0.95,
    seed: Seed = None,
) -> Path:
    """Write a report that opens with a verdict on the fit.

    Parameters
    ----------
    source : Model or DataTree or Fit
        A model is fitted and sampled. A posterior is used as it is, and cross-checked. A fit
        gives a report on maximum likelihood alone.
    path : str or path
    quantities : list, optional
        Added to the table of survival and B-lives.
    level : float
    seed : int, optional
        By default a posterior's own.

    Returns
    -------
    Path
    """
    check_writable(path)
    level = checks.probability(level, "level")
    model = (
        source
        if isinstance(source, Model)
        else source.model
        if isinstance(source, Fit)
        else model_of(source)
    )
    extra = targets_for(model, quantities)[len(model.parameters) :]
    idata = None if isinstance(source, Model | Fit) else source
    seed = whole_seed(idata.attrs["seed"] if seed is None and idata is not None else seed)
    fit, no_fit = (source, "") if isinstance(source, Fit) else try_fit(model)
    if isinstance(source, Model):
        idata = sample(model, seed=seed)
    with collected_warnings():  # The verdict repeats them.
        check = None if idata is None else check_against_others(model, idata, seed)
    analysis = Analysis(model, seed, level, fit, no_fit, idata, check, method=usual_interval(fit))
    return render(examined(analysis), extra, path)


def render(
    analysis: Analysis, quantities: Sequence[BaseQuantity], path: str | os.PathLike[str]
) -> Path:
    """Write the page for an analysis."""
    model, idata = analysis.model, analysis.idata
    with collected_warnings() as remarks:
        estimates, answer = [analysis.fit_section()], analysis.answer(quantities)
        stress, modes = [*analysis.stress_sections()], [*analysis.mode_sections()]
        posterior = (
            [] if idata is None else analysis.posterior_sections(analysis.posterior_table([]))
        )
        lives = analysis.life_section(
            _life_quantities(analysis, quantities), "Survival and B-lives"
        )
    own = section_of(model)
    title = own.title + ", all modes pooled" * bool(modes)
    own = replace(own, lines=[title, *filter(None, [model.family.formula]), *own.lines[1:]])
    blocks: list[tuple[Section, list[tuple[str, str]]]] = [
        (
            replace(section_of(model.data), title="Data"),
            [_picture("The course of the test", partial(plots.timeline, model))],
        ),
        *(
            (
                section,
                [_picture("Weibull probability plot", partial(plots.weibull_paper, mode.fit))]
                if mode.fit
                else [],
            )
            for section, mode in zip(modes, analysis.modes.values(), strict=True)
        ),
        (replace(own, title="Model and priors"), []),
        *((section, []) for section in [*estimates, *posterior[:1]]),
        (replace(lives, notes=[*lives.notes, *remarks]), []),
        *(
            [(Section("Life and stress"), [*_stress_pictures(analysis)])]
            if design_of(model)
            else []
        ),
        *((section, []) for section in stress),
        (
            Section("Fit", section_of(analysis.goodness).lines if analysis.goodness else ()),
            [*_fit_pictures(analysis)],
        ),
        *((section, [*_arviz_pictures(idata)]) for section in posterior[1:]),
        *((section_of(result), []) for result in [analysis.check] if result),
        *((section, []) for section in analysis.extras),
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lifetest.report", "."), autoescape=True
    )
    page = environment.get_template("page.html.jinja").render(
        name=name_of(model),
        source=model.data.source,
        verdict=judge(analysis),
        answer=answer,
        blocks=blocks,
        versions={"Python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
        seed=analysis.seed,
        sampler_seed=None if idata is None else idata.attrs["seed"],
    )
    with write_atomically(path) as partial_file:
        partial_file.write_text(page, encoding="utf-8")
    return Path(path)


def _life_quantities(analysis: Analysis, extra: Sequence[BaseQuantity]) -> list[BaseQuantity]:
    ages = FittedLaw(analysis.fit or analysis.idata).rows.time
    times = [float(f"{time:.2g}") for time in np.quantile(ages, [0.1, 0.5, 0.9])]
    usual = [Quantile(0.01), *HEADLINES, *map(Survival, times)]
    return list({quantity.name: quantity for quantity in [*usual, *extra]}.values())


def _fit_pictures(analysis: Analysis) -> Iterator[tuple[str, str]]:
    fit, idata, level = analysis.fit, analysis.idata, analysis.level
    source = fit if idata is None else idata
    yield _picture("Survival", partial(plots.fitted, source, "survival", level))
    yield _picture("Hazard", partial(plots.fitted, source, "hazard", level))
    if analysis.model.data.m:
        yield _picture("Weibull probability plot", partial(plots.weibull_paper, source))
        yield _picture("P-P plot", partial(plots.pp, source))
    if idata is not None:
        yield _picture(
            "Posterior predictive check", partial(plots.predictive, idata, seed=analysis.seed)
        )
    if fit and len(fit.model.data.times) <= _MOST_ROWS_TO_PROFILE:
        for name in fit.model.parameters[:_MOST_PROFILES]:
            yield _picture(
                f"Profile likelihood of {name}", partial(plots.profile, fit, name, level)
            )


def _stress_pictures(analysis: Analysis) -> Iterator[tuple[str, str]]:
    source, level = analysis.fit or analysis.idata, analysis.level
    design = cast(Design, design_of(analysis.model))
    for name in [name for name in design.data if name != design.batch][:4]:
        yield _picture(f"Life against {name}", partial(plots.life_stress, source, name, level))
    if has_few_levels(analysis.model):
        yield _picture("Probability plot by level", partial(plots.by_level, source, level))
    yield _picture("Residuals", partial(plots.residuals, source))


def _arviz_pictures(idata: xr.DataTree) -> Iterator[tuple[str, str]]:
    import arviz as az
    import matplotlib.pyplot as plt

    logs = idata["unconstrained_posterior"].dataset
    logs = logs[list(logs)[:_MOST_PROFILES]]
    logs = logs.isel(draw=slice(None, None, -(-logs.sizes["draw"] // 2000)))
    if logs.sizes["draw"] < 8:
        return
    size = {"figsize": (6, 0.6 + 1.3 * len(logs)), "layout": "constrained"}
    tree = az.from_dict(
        {"posterior": {style.literal(name): own.values for name, own in logs.items()}}
    )
    for caption, plot in (
        ("Traces of the log parameters", az.plot_trace),
        ("Ranks by chain", az.plot_rank),
    ):
        with warnings.catch_warnings(), plt.ioff():
            warnings.simplefilter("ignore")  # ArviZ's notices about xarray and stuck chains.
            figure = (
                plot(tree, backend="matplotlib", col_wrap=1, figure_kwargs=size)
                .viz["figure"]
                .item()
            )
            yield caption, _encoded(figure)
        plt.close(figure)


def _picture(caption: str, draw: Callable[..., Axes]) -> tuple[str, str]:
    figure = Figure(figsize=SIZE, layout="constrained")
    draw(ax=figure.subplots())
    return caption, _encoded(figure)


def _encoded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return base64.b64encode(buffer.getvalue()).decode()
