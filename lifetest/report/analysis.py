"""A model's standard analysis, as sections that the terminal, JSON and the report all show."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from lifetest.data.life_data import details_of
from lifetest.errors import NoEstimateError, collected_warnings, warn
from lifetest.estimators.fit import (
    Fit,
    estimate_of,
    intervals_of,
    life_runs_away,
    reruns_of,
    suprema_of,
    winner_of,
)
from lifetest.estimators.mle import mle
from lifetest.estimators.reruns import is_regular
from lifetest.kernels.building import is_native
from lifetest.models.families.family import Family
from lifetest.models.model import Model, additions_of, batch_of, design_of, is_pooled, targets_for
from lifetest.models.quantities import Acceleration, BaseQuantity, Mean, Quantile
from lifetest.report.extrapolation import EXTRAPOLATED, Reach
from lifetest.report.levels import tested_levels, unchosen_levels, where
from lifetest.support.display import Section, figure, section_of

# The samplers are imported where they are used: a fit alone should not wait for ArviZ.
if TYPE_CHECKING:
    import xarray as xr

    from lifetest.planning.series import Series
    from lifetest.report.pictures import Picture
    from lifetest.validation.cross_check import CrossCheck
    from lifetest.validation.goodness import KSTest


HEADLINES = (Quantile(0.1), Quantile(0.5), Mean())


def usual_interval(fit: Fit | None) -> str:
    """The calibrated interval, unless that would take many minutes on PyTensor's own back end."""
    if fit is None or is_native() or is_regular(batch_of(fit.model)):
        return "calibrated"
    warn(
        "Without lifetest's machine code, calibrating this model's intervals is very slow, so the "
        "plain profile intervals are shown. They are too short in small tests. To wait for the "
        'others, use --interval calibrated or fit.interval("calibrated").'
    )
    return "profile"


@dataclass(frozen=True, eq=False)
class Analysis:
    """Whatever has been computed for a model; ``no_fit`` says why there is no ``fit``."""

    model: Model
    seed: int
    level: float
    fit: Fit | None
    no_fit: str = ""
    idata: "xr.DataTree" = None
    check: "CrossCheck | None" = None
    goodness: "KSTest | None" = None
    extras: Sequence[Section] = field(default_factory=list)

    method: str = "calibrated"
    # The units in the test of fit, and by how much each other family's AIC is lower.
    tested_units: int = 0
    rivals: Mapping[str, tuple[float, type[Family]]] = field(default_factory=dict)
    stress_checks: pd.DataFrame | None = None
    modes: Mapping[str, "Analysis"] = field(default_factory=dict)
    system: "Series | None" = None
    # The modes as competing causes in one model, where that can be fitted.
    joint: "Analysis | None" = None
    # After a poor fit: a mixture of two, and the p-value of the single family against it.
    mixed: tuple[Fit, float] | None = None
    # Each interval is worked out once.
    known_ends: dict[BaseQuantity, np.ndarray] = field(default_factory=dict)
    # By caption, the report's pictures that were drawn meanwhile.
    pictures: "Mapping[str, Picture]" = field(default_factory=dict)
    # The command's forecast, and the line that asked for all this.
    fleet: Section | None = None
    command: str = ""

    def interval_jobs(self, targets: Sequence[BaseQuantity]) -> list[Callable[[], np.ndarray]]:
        """For each target, a job that gives its ends."""
        if (fit := self.fit) is None:
            return []
        reruns = reruns_of(fit) if self.method == "calibrated" else None

        def ends(target: BaseQuantity) -> np.ndarray:
            return intervals_of(fit, [target], self.method, self.level, 0, reruns).to_numpy()[0]

        return [partial(ends, target) for target in targets]

    def usual_targets(self, quantities: Sequence[BaseQuantity]) -> list[BaseQuantity]:
        """Those whose intervals every account of the fit shows."""
        if self.fit is None:
            return []
        lives = [*with_headlines(quantities), *self._level_lives(), *self._accelerations()]
        return [*dict.fromkeys([*targets_for(self.model, None), *lives])]

    def _level_lives(self) -> list[BaseQuantity]:
        levels = unchosen_levels(self.model) if design_of(self.model) else []
        return [
            Quantile(share, own) for share in (0.1, 0.5)[: 1 + (len(levels) <= 4)] for own in levels
        ]

    def _accelerations(self) -> list[BaseQuantity]:
        return [*map(Acceleration, tested_levels(self.model))] if design_of(self.model) else []

    def fit_table(self, targets: Sequence[BaseQuantity]) -> pd.DataFrame:
        """Estimates, standard errors and intervals."""
        assert self.fit is not None
        if fresh := [own for own in targets if own not in self.known_ends]:
            ends = intervals_of(self.fit, fresh, self.method, self.level)
            self.known_ends.update(zip(fresh, ends.to_numpy(), strict=True))
        rows = {
            t.name: [*estimate_of(suprema_of(self.fit), t), *self.known_ends[t]] for t in targets
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "se", "lower", "upper"])

    def fit_section(self, quantities: Sequence[BaseQuantity] = ()) -> Section:
        if self.fit is None:
            return Section("Maximum likelihood", [self.no_fit])
        table, own = self.fit_table(targets_for(self.model, quantities)), section_of(self.fit)
        notes = [f"lower, upper: {100 * self.level:g}% {self.method} interval."]
        if self.fit.status == "boundary":
            table = table.rename(columns={"estimate": "at the limit"}).drop(columns="se")
            notes.append("A parameter shown as 0 or inf runs away; that is not an estimate.")
            for label, other in (
                ("The limit", self.fit.limit),
                ("The lower local maximum", self.fit.local),
            ):
                notes += [f"{label} ({other.name}): {_values(other)}."] if other else []
        notes += [
            f"The coefficient of {name} is the activation energy in eV."
            for name in self.model.parameters
            if re.fullmatch(r"(arrhenius|eyring)\([^:]*\)", name)
        ]
        return Section(self.model.data.plan.objective, own.lines[:1], table, notes)

    def posterior_table(self, quantities: Sequence[BaseQuantity]) -> pd.DataFrame:
        from lifetest.samplers.summaries import summary

        return summary(self.idata, self.level, quantities).rename_axis(columns=None)

    def own_sections(self) -> Iterator[Section]:
        """The variables that the analyst added."""
        from lifetest.samplers.diagnostics import diagnose, scalar_draws
        from lifetest.storage.groups import own_variables

        if draws := scalar_draws(own_variables(self.idata["posterior"].to_dataset(), self.model)):
            shares = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
            rows = [np.quantile(own, shares) for own in draws.values()]
            table = pd.DataFrame(rows, [*draws], ["median", "lower", "upper"])
            yield Section("Your own variables", table=table.join(diagnose(draws)))

    def posterior_sections(self, table: pd.DataFrame) -> list[Section]:
        sizes, diagnostics = self.idata["posterior"].sizes, ["ess_bulk", "ess_tail", "r_hat"]
        run = f"{self.idata.attrs['sampler']}, {sizes['chain']} chains of {sizes['draw']} draws"
        note = f"hpd: {100 * self.level:g}% highest posterior density interval."
        from lifetest.storage.record import findings_of

        findings = [one.message for one in findings_of(self.idata)] or [
            "R-hat and the effective sample sizes are sound."
        ]
        if self.divergences is not None:
            findings = [f"{self.divergences} divergences.", *findings]
        checks = table[diagnostics].round(0).assign(r_hat=table.r_hat.map("{:.3f}".format))
        shown, notes = table.drop(columns=[*diagnostics, "unstable_mean"]), [note]
        if (marked := table.unstable_mean > 0).any():
            shown["mean"] = table["mean"].map(figure) + marked.map({True: "*", False: ""})
            notes.append("*: infinite, or carried by a few draws; quote the median.")
        if remark := self.idata.attrs.get("note"):
            notes.append(f"{remark}.")
        return [
            Section(f"Posterior ({run})", table=shown, notes=notes),
            Section("Diagnostics", findings, checks),
        ]

    @property
    def divergences(self) -> int | None:
        stats = self.idata["sample_stats"]
        return int(stats["diverging"].sum()) if "diverging" in stats else None

    def life_table(self, quantities: Sequence[BaseQuantity]) -> pd.DataFrame:
        """Each quantity from both methods, side by side, and whether it lies far from the data."""
        parts, names = [], [quantity.name for quantity in quantities]
        with collected_warnings():  # An infinite figure is explained under the table.
            if self.fit:
                parts.append(self.fit_table(quantities).drop(columns="se"))
            if self.idata is not None:
                from lifetest.samplers.summaries import credible_interval

                middle = credible_interval(self.idata, "equal-tailed", 1e-9, quantities).lower
                ends = credible_interval(self.idata, "equal-tailed", self.level, quantities)
                parts += [middle.rename("posterior"), ends.set_axis(["from", "to"], axis=1)]
        table = pd.concat(parts, axis=1).loc[names]
        far = [bool(self.reach.side(own, table.iloc[k, 0])) for k, own in enumerate(quantities)]
        return table.assign(**{EXTRAPOLATED: far})

    @cached_property
    def reach(self) -> Reach:
        if self.fit:
            winner = winner_of(self.fit)
            return Reach(self.model, winner.region.family, winner.log_params)
        from lifetest.storage.groups import log_draws

        middle = np.median(log_draws(self.idata, self.model), axis=(0, 1))
        return Reach(self.model, self.model.family, middle[None])

    @property
    def has_answer(self) -> bool:
        return self.fit is not None or self.idata is not None

    def life_section(self, quantities: Sequence[BaseQuantity], title: str = "Life") -> Section:
        if not self.has_answer:
            return Section(title, [self.no_fit])
        table, percent = self.life_table(quantities), f"{100 * self.level:g}%"
        best = "MLE" if self.model.data.plan.is_likelihood else "estimate by spacings"
        notes = [
            f"estimate, lower, upper: the {best} with its {percent} {self.method} interval."
        ] * bool(self.fit)
        notes += [f"posterior, from, to: its median and {percent} credible interval."] * (
            self.idata is not None
        )
        notes.append("B10 is the time by which 10% have failed; S(t) is the chance of outliving t.")
        lines = [*self._bounds_in_words(quantities, table)]
        if np.isinf(table.iloc[:, 0]).any() and not lines:
            notes.append(
                "inf: under the fitted law that share never fails, or that mean does not exist."
            )
        table, marks = marked_if_far(table, table.pop(EXTRAPOLATED))
        unit, pooled = details_of(self.model.data).unit, is_pooled(self.model)
        title += where(self.model) * any(not own.at for own in quantities)
        title += ", all modes pooled" * pooled + f" ({unit})" * bool(unit)
        return Section(title, lines, table, notes + marks)

    def _bounds_in_words(
        self, quantities: Sequence[BaseQuantity], table: pd.DataFrame
    ) -> Iterator[str]:
        """Where nothing failed, the lower end is all that the likelihood has to say."""
        for own in quantities if self.fit else ():
            if isinstance(own, Quantile) and life_runs_away(cast(Fit, self.fit), own.at) > 0:
                yield (
                    f"{own.name} is at least {figure(table.lower[own.name])}, with "
                    f"{50 + 50 * self.level:g}% confidence. Its estimate is infinite."
                )

    def level_sections(self) -> Iterator[Section]:
        """Life at every level, where the headline is for one that nobody chose."""
        if self.has_answer and (lives := self._level_lives()):
            yield self.life_section(lives, "Life at each level")

    def stress_sections(self) -> Iterator[Section]:
        """Acceleration factors, and the checks of the relationship."""
        if self.has_answer and (factors := self._accelerations()):
            table = self.life_table(factors)
            table = table.drop(columns=EXTRAPOLATED)
            table = table.rename(index=lambda name: name.removeprefix("acceleration at "))
            yield Section(
                "Acceleration factors", ["How many times faster units age than at use."], table
            )
        if (found := self.stress_checks) is not None:
            notes = [f"{name}: {note}" for name, note in found.note.items() if note]
            yield Section(
                "Checks of the relationship", table=found.drop(columns="note"), notes=notes
            )


def with_headlines(quantities: Sequence[BaseQuantity]) -> list[BaseQuantity]:
    """The usual figures, then the others."""
    return list({own.name: own for own in [*HEADLINES, *quantities]}.values())


def marked_if_far(table: pd.DataFrame, far: Mapping[str, bool]) -> tuple[pd.DataFrame, list[str]]:
    """The table with a mark on each extrapolation, and any note on that."""
    note = f"†: {EXTRAPOLATED} beyond the ages or conditions tested, so the model decides it."
    marked = table.rename(index=lambda name: name + " †" * bool(far[name]))
    return marked, [note] * any(far[name] for name in table.index)


def try_fit(model: Model) -> tuple[Fit | None, str]:
    """The fit, or why there is none."""
    if not batch_of(model).has_likelihood:
        return None, "With random batches there is only a posterior."
    if (added := additions_of(model)).terms:
        return None, f"The MLE cannot take in {added.in_words}, so there is only a posterior."
    try:
        return mle(model), ""
    except NoEstimateError as error:
        return None, str(error)


def _values(fit: Fit) -> str:
    return ", ".join(
        f"{name} = {value:.5g}"
        + (f" (se {fit.se[name]:.3g})" if np.isfinite(fit.se.get(name, np.nan)) else "")
        for name, value in fit.params.items()
    )
