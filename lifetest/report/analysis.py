"""A model's standard analysis, as sections that the terminal, JSON and the report all show."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from lifetest.data.life_data import details_of
from lifetest.errors import NoEstimateError, collected_warnings, warn
from lifetest.estimators.calibrated import is_regular
from lifetest.estimators.fit import Fit, estimate_of, intervals_of, suprema_of, winner_of
from lifetest.estimators.mle import mle
from lifetest.kernels.arrays import exp_of
from lifetest.kernels.building import is_native
from lifetest.models.curves import in_logs
from lifetest.models.design import Design, in_words
from lifetest.models.family import Family
from lifetest.models.model import Model, batch_of, design_of, name_of, targets_for
from lifetest.models.quantities import Acceleration, BaseQuantity, Mean, Quantile, Survival
from lifetest.samplers.chains import warnings_of
from lifetest.support.display import Section, figure, section_of
from lifetest.validation.goodness import at_use_conditions

# The samplers are imported where they are used: a fit alone should not wait for ArviZ.
if TYPE_CHECKING:
    import xarray as xr

    from lifetest.planning.series import Series
    from lifetest.validation.cross_check import CrossCheck
    from lifetest.validation.goodness import KSTest


HEADLINES = (Quantile(0.1), Quantile(0.5), Mean())
# A time this many times the last one seen, or this share of the first failure, is far from the
# data.
_FAR_AFTER, _FAR_BEFORE = 2.0, 0.1
EXTRAPOLATED = "extrapolated"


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
    # Each interval is worked out once.
    _ends: dict[str, pd.Series] = field(default_factory=dict)

    def fit_table(self, targets: Sequence[BaseQuantity]) -> pd.DataFrame:
        """Estimates, standard errors and intervals."""
        assert self.fit is not None
        if fresh := [own for own in targets if own.name not in self._ends]:
            self._ends.update(intervals_of(self.fit, fresh, self.method, self.level).iterrows())
        rows = {
            t.name: [*estimate_of(suprema_of(self.fit), t), *self._ends[t.name]] for t in targets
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
        return Section("Maximum likelihood", own.lines[:1], table, notes)

    def posterior_table(self, quantities: Sequence[BaseQuantity]) -> pd.DataFrame:
        from lifetest.samplers.summaries import summary

        return summary(self.idata, self.level, quantities)

    def posterior_sections(self, table: pd.DataFrame) -> list[Section]:
        sizes, diagnostics = self.idata["posterior"].sizes, ["ess_bulk", "ess_tail", "r_hat"]
        run = f"{self.idata.attrs['sampler']}, {sizes['chain']} chains of {sizes['draw']} draws"
        note = f"hpd: {100 * self.level:g}% highest posterior density interval."
        findings = warnings_of(self.idata) or ["R-hat and the effective sample sizes are sound."]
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
        far = [self._is_far(own, table.iloc[k, 0]) for k, own in enumerate(quantities)]
        return table.assign(**{EXTRAPOLATED: far})

    def _is_far(self, quantity: BaseQuantity, value: float) -> bool:
        """Whether it rests on a part of the law that no unit has shown."""
        batch = batch_of(self.model)
        if self.fit:
            family, logs = winner_of(self.fit).region.family, winner_of(self.fit).log_params
        else:
            from lifetest.samplers.datatree import log_draws

            family, logs = (
                batch.family,
                np.median(log_draws(self.idata, self.model), axis=(0, 1))[None],
            )
        rows = at_use_conditions(family, batch.samples, batch.clock, logs)
        time = value if isinstance(quantity, Quantile | Mean) else getattr(quantity, "time", None)
        if time is None or not np.isfinite(time):
            return False
        age = batch.clock.at(dict(quantity.at or ())).ages(np.array([[time]]), None, logs)[0, 0]
        if isinstance(quantity, Mean):
            # Most of a mean comes from the lives beyond the median.
            height = np.log(np.log(10))
            age = max(age, float(exp_of(in_logs(family, "log_time_at", height, list(logs[0])))))
        early = _FAR_BEFORE * rows.first_failure[0] if self.model.data.m else 0
        return bool(age > _FAR_AFTER * rows.last_time[0] or age < early)

    def life_section(self, quantities: Sequence[BaseQuantity], title: str = "Life") -> Section:
        if self.fit is None and self.idata is None:
            return Section(title, [self.no_fit])
        table, percent = self.life_table(quantities), f"{100 * self.level:g}%"
        notes = [
            f"estimate, lower, upper: the MLE with its {percent} {self.method} interval."
        ] * bool(self.fit)
        notes += [f"posterior, from, to: its median and {percent} credible interval."] * (
            self.idata is not None
        )
        notes.append("B10 is the time by which 10% have failed; S(t) is the chance of outliving t.")
        if (far := table.pop(EXTRAPOLATED)).any():
            table = table.rename(index=lambda name: name + " †" * bool(far[name]))
            notes.append(
                f"†: {EXTRAPOLATED} far beyond the data, so it rests on the choice of family."
            )
        if np.isinf(table.iloc[:, 0]).any():
            notes.append(
                "inf: under the fitted law that share never fails, or that mean does not exist."
            )
        return Section(title + self._where(), table=table, notes=notes)

    def _where(self) -> str:
        unit, design = details_of(self.model.data).unit, design_of(self.model)
        at = f" at {in_words(design.use)}" if design and design.use else " at use conditions"
        return at * bool(batch_of(self.model).clock.parameters) + f" ({unit})" * bool(unit)

    def answer(self, quantities: Sequence[BaseQuantity]) -> Section:
        """The figures that a reader came for: the system's if there are modes, else the model's."""
        wanted = list({own.name: own for own in [*HEADLINES, *quantities]}.values())
        if self.system is None:
            return self.life_section(wanted)
        usable = [own for own in wanted if isinstance(own, Survival | Quantile) and not own.at]
        shares = self.system.shares(level=self.level).rename(lambda mode: f"share of {mode}")
        table, pooled = self.system.summary(usable, self.level), self.life_table(usable)
        table = table.rename(index=lambda name: name + " †" * bool(pooled[EXTRAPOLATED][name]))
        notes = [f"lower, upper: {100 * self.level:g}% interval, taking the modes as independent."]
        notes += [f"†: {EXTRAPOLATED} far beyond the data."] * bool(pooled[EXTRAPOLATED].any())
        return Section(
            f"Life of the system{self._where()}", table=pd.concat([table, shares]), notes=notes
        )

    def mode_sections(self) -> Iterator[Section]:
        for name, own in self.modes.items():
            title, line = f"Mode {name}: {name_of(own.model)}", f"{own.model.data.m} failures."
            if own.fit:
                table = own.fit_table(targets_for(own.model, HEADLINES[:2]))
                yield Section(title, [f"{line} {own.fit.message}"], table)
            else:
                yield replace(own.life_section(HEADLINES[:2]), title=title)

    def stress_sections(self) -> Iterator[Section]:
        """Acceleration factors, and the checks of the relationship."""
        design = design_of(self.model)
        if (
            design
            and (self.fit or self.idata is not None)
            and (levels := tested_levels(self.model))
        ):
            table = self.life_table([Acceleration(own) for own in levels]).drop(
                columns=EXTRAPOLATED
            )
            table = table.rename(index=lambda name: name.removeprefix("acceleration at "))
            yield Section(
                "Acceleration factors", ["How many times faster units age than at use."], table
            )
        if (found := self.stress_checks) is not None:
            notes = [f"{name}: {note}" for name, note in found.note.items() if note]
            yield Section(
                "Checks of the relationship", table=found.drop(columns="note"), notes=notes
            )


def tested_levels(model: Model) -> list[dict[str, object]]:
    """The conditions of a regression other than those of use, if they are few."""
    design = cast(Design, design_of(model))
    names = design.stepped or [name for name in design.data if name != design.batch]
    if not names:
        return []
    rows = np.unique(np.column_stack([design.data[n] for n in names]), axis=0)
    levels: list[dict[str, object]] = [
        {
            n: design.levels[n][int(v)] if n in design.levels else float(v)
            for n, v in zip(names, row, strict=True)
        }
        for row in (rows if len(rows) <= 8 else [])
    ]
    return [own for own in levels if any(value != design.use[name] for name, value in own.items())]


def try_fit(model: Model) -> tuple[Fit | None, str]:
    """The fit, or why there is none."""
    if batch_of(model).is_hierarchical:
        return None, "With random batches there is only a posterior."
    try:
        return mle(model), ""
    except NoEstimateError as error:
        return None, str(error)


def check_against_others(model: Model, idata: "xr.DataTree", seed: int) -> "CrossCheck | None":
    """Cross-check a posterior against the quick samplers, less the one that drew it."""
    from lifetest.validation.cross_check import cross_check, usual_samplers

    others = [name for name in usual_samplers(model) if name != idata.attrs["sampler"]]
    return (
        None if batch_of(model).is_hierarchical else cross_check(model, [idata, *others], seed=seed)
    )


def _values(fit: Fit) -> str:
    return ", ".join(
        f"{name} = {value:.5g}"
        + (f" (se {fit.se[name]:.3g})" if np.isfinite(fit.se.get(name, np.nan)) else "")
        for name, value in fit.params.items()
    )
