"""The report's pictures of a posterior, which ArviZ draws, and what each one shows."""

import copy
import math
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifetest.errors import InputError, collected_warnings, quiet_libraries
from lifetest.models.base_quantity import BaseQuantity
from lifetest.models.quantities import Quantile
from lifetest.models.variable_names import MAX_LISTED_UNITS
from lifetest.report.figures import FigureSpec, arviz_figure, as_tree
from lifetest.report.model_analysis import MOST_PARAMETERS, ModelAnalysis
from lifetest.report.plots import style
from lifetest.support.digits import format_number

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

_B10 = Quantile(0.1)
_PRIOR_DRAWS = 8000
# A positive variable is shown as its logarithm if its 99.5% point is this multiple of its median.
_LONGEST_TAIL = 12
_MOST_PAIRED = 4
_MOST_POINTS = 1000
# Leaving each out in turn takes about a millisecond for each distinct observation.
_MOST_CASES_FOR_LOO = 3000
# Betancourt's (2016) rule of thumb for the Bayesian fraction of missing information.
_LOW_BFMI = 0.3
# Each prior's density is raised to these powers. The first pair is shown, and the second measured.
_POWERS = {"halved": 0.5, "doubled": 2.0}
_SMALL_POWERS = (0.99, 1.01)
# Kallioinen and others (2024) call a power-scaling sensitivity notable from here.
_NOTABLE_SENSITIVITY = 0.05
_MOST_PRIORS = 6


def posterior_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the densities over their priors, the pair plot, and the sensitivity to each prior."""
    densities = _Densities(analysis)
    yield FigureSpec(
        "Posterior densities, over their priors",
        densities.draw,
        f"The bar is the shortest {100 * analysis.level:g}% interval (HPD) on the scale shown, and "
        "the dashed line is the prior.",
        densities.describe,
    )
    if len(analysis.model.parameters) > 1:
        pairs = _Pairs(analysis)
        look_for = "A narrow ridge means that the data fix only a combination of two parameters."
        yield FigureSpec("Pairs of parameters", pairs.draw, look_for, pairs.describe)
    sensitivity = _Sensitivity(analysis)
    yield FigureSpec(
        "Sensitivity of B10 to each prior",
        sensitivity.draw,
        "Each prior is given half and twice its weight; the intervals should hardly move.",
        sensitivity.describe,
    )


def energy_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the energy plot, if the sampler was Hamiltonian."""
    stats = analysis.idata.children.get("sample_stats")
    if stats is None or "energy" not in stats:
        return
    energy = stats["energy"].transpose("chain", "draw").values

    def draw(ax: Axes) -> Figure:
        tree = as_tree({"energy": energy}, energy=energy)
        return arviz_figure(
            "plot_energy", tree, 3.0, {"right": 0.72, "left": 0.06}, show_bfmi=False
        )

    def shows() -> str:
        from lifetest.samplers.arviz_statistics import array_stats

        least = float(np.min(array_stats.bfmi(energy)))
        outcome = "which is enough" if least >= _LOW_BFMI else "so the tails may be poorly explored"
        return f"The lowest chain's overlap (BFMI) is {least:.2f}, {outcome}."

    look_for = f"The two curves should be about as wide, with an overlap above {_LOW_BFMI}."
    yield FigureSpec("Energy", draw, look_for, shows)


def loo_figures(analysis: ModelAnalysis) -> Iterator[FigureSpec]:
    """Specify the plot of each unit's Pareto k in leave-one-out cross-validation."""
    if analysis.idata is not None:
        loo = _LeaveOneOut(analysis)
        look_for = "A high point is a unit on which the posterior leans."
        yield FigureSpec("Leaving out each unit (LOO)", loo.draw, look_for, loo.describe)


class _Panel(NamedTuple):
    """One variable's posterior draws, and any draws from its prior, on the scale that is shown."""

    title: str
    posterior: np.ndarray
    prior: np.ndarray | None


class _Densities:
    """The posterior densities of B10 and the first few parameters, each over its prior."""

    def __init__(self, analysis: ModelAnalysis) -> None:
        self.analysis = analysis
        self.batch = analysis.model.batch
        self.targets: list[BaseQuantity] = [_B10, *self.batch.free[: MOST_PARAMETERS - 1]]

    @cached_property
    def prior_draws(self) -> np.ndarray | None:
        """Log parameters from the prior, unless it is improper or only PyMC knows all of it."""
        try:
            self.analysis.model.additions.refuse("A draw from the prior")
            return self.batch.draw_prior(_PRIOR_DRAWS, np.random.default_rng(0))
        except InputError:
            return None

    def draw(self, ax: Axes) -> Figure:
        """Draw a panel for each variable, in a new figure; ``ax`` is not used."""
        panels = [panel for panel in map(self._panel, self.targets) if panel]
        if not panels:
            raise ValueError("no variable has finite draws that vary.")
        row_count = math.ceil(len(panels) / 2)
        figure = arviz_figure(
            "plot_dist",
            as_tree({panel.title: panel.posterior[None] for panel in panels}),
            0.4 + 1.55 * row_count,
            {"left": 0.04, "hspace": 0.6, "wspace": 0.12},
            col_wrap=2,
            ci_kind="hdi",
            ci_prob=self.analysis.level,
            point_estimate="median",
            visuals={"point_estimate_text": False, "dist": {"color": style.FIT}},
        )
        for axes, panel in zip(figure.axes, panels, strict=False):
            axes.locator_params(axis="x", nbins=4)
            if panel.prior is not None:
                _draw_prior(axes, panel)
        return figure

    def _panel(self, target: BaseQuantity) -> _Panel | None:
        """Return a variable's draws, in logs if its tail is long; None if it has no density."""
        region = self.batch.region
        with collected_warnings():
            posterior = region.values(target, self.analysis.inference.log_params)
            prior = None if self.prior_draws is None else region.values(target, self.prior_draws)
        if not (np.isfinite(posterior).all() and np.ptp(posterior)):
            return None
        median, far = np.quantile(posterior, [0.5, 0.995])
        if posterior.min() <= 0 or far < _LONGEST_TAIL * median:
            return _Panel(target.name, posterior, prior)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_prior = None if prior is None else np.log10(prior)
        return _Panel(f"log10 {target.name}", np.log10(posterior), log_prior)

    def describe(self) -> str:
        """Name the parameter whose interval the data have narrowed least."""
        if self.prior_draws is None:
            return "No prior is shown, since it is improper or has terms that you added."
        shares = {}
        for parameter in self.targets[1:]:
            before, after = (
                np.diff(np.quantile(self.batch.region.linked(parameter, draws), [0.025, 0.975]))[0]
                for draws in (self.prior_draws, self.analysis.inference.log_params)
            )
            shares[parameter.name] = after / before
        least = max(shares, key=shares.__getitem__)
        return (
            f"The data have narrowed {least} least: its interval is "
            f"{format_number(100 * shares[least], 2)}% as wide as its prior's."
        )


def _draw_prior(ax: Axes, panel: _Panel) -> None:
    """Draw the prior's density over the posterior's range, from the share of its draws there."""
    assert panel.prior is not None
    low = panel.posterior.min()
    high = panel.posterior.max()
    inside = panel.prior[(panel.prior > low) & (panel.prior < high)]
    # A vague prior leaves few draws here, and is then nearly flat, so fewer bins serve.
    counts, edges = np.histogram(inside, np.clip(len(inside) // 250, 1, 20), (low, high))
    density = counts / len(panel.prior) / np.diff(edges)
    points = np.r_[low, (edges[1:] + edges[:-1]) / 2, high]
    ax.plot(points, np.pad(density, 1, "edge"), "--", color=style.ACCENT, lw=1.2)


class _Pairs:
    """The draws of the first few unconstrained parameters, in pairs, with any divergences."""

    def __init__(self, analysis: ModelAnalysis) -> None:
        self.analysis = analysis
        group = analysis.idata["unconstrained_posterior"].dataset
        names = list(group)[:_MOST_PAIRED]
        self.draws = {str(name): group[name].values.ravel() for name in names}
        self.is_divergent = np.zeros(group[names[0]].size, bool)
        if analysis.divergences:
            self.is_divergent = analysis.idata["sample_stats"]["diverging"].values.ravel() > 0

    def draw(self, ax: Axes) -> Figure:
        """Draw evenly spaced draws and all divergent ones, in a new figure; ``ax`` is not used."""
        is_shown = self.is_divergent.copy()
        is_shown[:: math.ceil(len(is_shown) / _MOST_POINTS)] = True
        tree = as_tree(
            {name: values[None, is_shown] for name, values in self.draws.items()},
            diverging=self.is_divergent[None, is_shown],
        )
        visuals = {
            "scatter": {"color": style.FIT, "size": 5, "alpha": 0.4, "width": 0},
            "divergence": {"color": style.ACCENT, "size": 16}
            if self.analysis.divergences
            else False,
        }
        margins = {"top": 0.98, "hspace": 0.08, "wspace": 0.08}
        return arviz_figure("plot_pair", tree, 4.0, margins, marginal=False, visuals=visuals)

    def describe(self) -> str:
        """Name the most correlated pair, and count the divergences."""
        names = list(self.draws)
        with np.errstate(divide="ignore", invalid="ignore"):
            correlations = np.triu(np.nan_to_num(np.corrcoef(list(self.draws.values()))), 1)
        first, second = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        sentence = (
            f"The strongest correlation is {correlations[first, second]:.2f}, of {names[first]} "
            f"with {names[second]}."
        )
        if count := self.analysis.divergences:
            return f"{sentence} The {count:,} divergences, in orange, are where the sampler failed."
        return sentence if count is None else f"{sentence} No step of the sampler diverged."


class _Sensitivity:
    """B10 when each prior in turn is raised to a power, by Pareto-smoothed importance weights."""

    def __init__(self, analysis: ModelAnalysis) -> None:
        self.analysis = analysis

    @cached_property
    def log_b10(self) -> np.ndarray:
        log_params = self.analysis.inference.log_params
        draws = self.analysis.model.batch.region.linked(_B10, log_params)[:, 0]
        if not np.isfinite(draws).all():
            raise ValueError("B10 is infinite in some of the draws.")
        return draws

    @cached_property
    def log_priors(self) -> dict[str, np.ndarray]:
        """Each prior's log density at the draws, by its subject; a flat one cannot be weighed."""
        model = self.analysis.model
        if model.additions.is_foreign:
            raise ValueError("the priors of your own PyMC model are not known.")
        terms = model.batch.log_priors(self.analysis.inference.log_params)
        varying = {
            prior.subject: terms[prior.name]
            for prior in model.batch.resolved_priors
            if np.ptp(terms[prior.name]) > 1e-9
        }
        if not varying:
            raise ValueError("every prior is flat, so its weight changes nothing.")
        return varying

    def _weights(self, subject: str, power: float) -> np.ndarray:
        from lifetest.samplers.arviz_statistics import array_stats

        with quiet_libraries():  # ArviZ's notice of a short tail to fit.
            log_weights = array_stats.power_scale_lw(self.log_priors[subject], alpha=power)
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()

    @cached_property
    def sensitivities(self) -> dict[str, float]:
        """ArviZ's power-scaling sensitivity of B10 to each prior, highest first."""
        from lifetest.samplers.arviz_statistics import array_stats

        measures = {}
        for subject in self.log_priors:
            lower, upper = (self._weights(subject, power)[None] for power in _SMALL_POWERS)
            measures[subject] = float(
                array_stats.power_scale_sense(self.log_b10[None], lower, upper, *_SMALL_POWERS)
            )
        return dict(sorted(measures.items(), key=lambda pair: -pair[1]))

    def _reweighted(self, weights: np.ndarray | None) -> np.ndarray:
        """Return evenly spaced quantiles of B10 under some weights, to stand for its draws."""
        shares = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
        return np.exp(np.quantile(self.log_b10, shares, weights=weights, method="inverted_cdf"))

    def draw(self, ax: Axes) -> Figure:
        """Draw a forest plot of B10's intervals, in a new figure; ``ax`` is not used."""
        rows = {"as given": self._reweighted(np.ones(len(self.log_b10)))}
        for subject in list(self.sensitivities)[:_MOST_PRIORS]:
            for word, power in _POWERS.items():
                label = f"{textwrap.shorten(subject, 22, placeholder='…')}, {word}"
                rows[style.literal(label)] = self._reweighted(self._weights(subject, power))
        draws = np.array(list(rows.values())).T[None]
        posterior = xr.Dataset({"B10": (("chain", "draw", "prior"), draws)}, {"prior": list(rows)})
        figure = arviz_figure(
            "plot_forest",
            xr.DataTree.from_dict({"posterior": posterior}),
            1.0 + 0.3 * len(rows),
            {"left": 0.02},
            width_ratios=[2, 3],
            combined=True,
            labels=["prior"],
            point_estimate="median",
            ci_kind="eti",
            ci_probs=sorted([0.5, self.analysis.level]),
        )
        figure.axes[0].set_xticks([])
        figure.axes[0].spines["bottom"].set_visible(False)
        figure.axes[-1].set_xlabel("B10")
        figure.axes[-1].locator_params(axis="x", nbins=5)
        return figure

    def describe(self) -> str:
        """Name the prior to which B10 is most sensitive, and say whether that is notable."""
        subject, measure = next(iter(self.sensitivities.items()))
        median = np.median(self._reweighted(np.ones(len(self.log_b10))))
        change = (
            np.median(self._reweighted(self._weights(subject, _POWERS["doubled"]))) / median - 1
        )
        outcome = "notable" if measure > _NOTABLE_SENSITIVITY else "slight"
        return (
            f"The prior of {subject} matters most: doubling it moves B10 by {change:+.1%}. Its "
            f"power-scaling sensitivity, {measure:.2g}, is {outcome}."
        )


class _LeaveOneOut:
    """Pareto-smoothed leave-one-out cross-validation, with the Pareto k of each unit."""

    def __init__(self, analysis: ModelAnalysis) -> None:
        self.analysis = analysis

    @cached_property
    def score(self) -> "tuple[ELPDData, int]":
        """The score, and the number of units for which it is unreliable."""
        from lifetest.validation.loo import leave_one_unit_out

        model = self.analysis.model
        if model.batch.cases.time.size > _MOST_CASES_FOR_LOO or model.data.n > MAX_LISTED_UNITS:
            raise ValueError("it takes long for so many units. Use lt.loo.")
        return leave_one_unit_out(self.analysis.idata)

    def draw(self, ax: Axes) -> Figure:
        """Draw k for each run of equal units, in a new figure; ``ax`` is not used."""
        shown = copy.copy(self.score[0])
        pareto_k = shown.pareto_k.values.ravel()
        distinct = pareto_k[np.r_[True, pareto_k[1:] != pareto_k[:-1]]]
        shown.pareto_k = xr.DataArray(distinct, {"unit": np.arange(len(distinct))}, name="k")
        figure = arviz_figure(
            "plot_khat", shown, 3.0, {}, color=style.FIT, visuals={"title": False}
        )
        panel = figure.axes[0]
        panel.axhline(shown.good_k, color=style.ACCENT, ls="--", lw=1)
        panel.set(xlabel="distinct units, in the data's order", ylabel="Pareto k")
        return figure

    def describe(self) -> str:
        """Give the score, and say whether it can be relied on."""
        score, unreliable_count = self.score
        sentence = (
            f"The score (elpd) is {score.elpd:,.1f} ± {score.se:,.1f}, with {score.p:.1f} "
            "effective parameters."
        )
        if unreliable_count:
            return f"{sentence} It is unreliable: {unreliable_count:,} lie above the dashed line."
        return f"{sentence} No k is above the dashed line, so it is reliable."
