"""A model's standard analysis, as sections that the terminal, JSON and the report all show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lifetest.errors import NoEstimateError
from lifetest.estimators.fit import Fit
from lifetest.estimators.mle import mle
from lifetest.models.model import Model
from lifetest.models.quantities import BaseQuantity
from lifetest.samplers.chains import warnings_of
from lifetest.support.display import Section, figure, section_of

# The samplers are imported where they are used: a fit alone should not wait for ArviZ.
if TYPE_CHECKING:
    import xarray as xr

    from lifetest.validation.cross_check import CrossCheck
    from lifetest.validation.goodness import KSTest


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

    def fit_table(
        self, quantities: Sequence[BaseQuantity], method: str = "profile"
    ) -> pd.DataFrame:
        assert self.fit is not None
        return self.fit.summary(quantities).join(self.fit.interval(method, self.level, quantities))

    def fit_section(self, table: pd.DataFrame | None, method: str = "profile") -> Section:
        if self.fit is None or table is None:
            return Section("Maximum likelihood", [self.no_fit])
        own, notes = (
            section_of(self.fit),
            [f"lower, upper: {100 * self.level:g}% {method} interval."],
        )
        if self.fit.status == "boundary":
            table = table.rename(columns={"estimate": "at the limit"}).drop(columns="se")
            notes.append("A parameter shown as 0 or inf runs away; that is not an estimate.")
            for label, other in (
                ("The limit", self.fit.limit),
                ("The lower local maximum", self.fit.local),
            ):
                notes += [f"{label} ({other.name}): {_values(other)}."] if other else []
        return Section("Maximum likelihood", own.lines, table, notes)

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

    def life_section(self, quantities: Sequence[BaseQuantity]) -> Section:
        """Survival and B-lives from both methods, side by side."""
        parts, names = {}, [quantity.name for quantity in quantities]
        if self.fit:
            parts["MLE"] = self.fit_table(quantities).drop(columns="se")
        if self.idata is not None:
            from lifetest.samplers.summaries import credible_interval

            ends = credible_interval(self.idata, "hpd", self.level, quantities)
            parts["posterior"] = self.posterior_table(quantities)[["median"]].join(ends)
        conditions = ", at use conditions" * bool(self.model.stress)
        note = (
            f"{100 * self.level:g}% profile and HPD intervals. B10 is the time by which 10% have "
            f"failed; S(t) is the chance of outliving t{conditions}."
        )
        return Section(
            "Survival and B-lives", table=pd.concat(parts, axis=1).loc[names], notes=[note]
        )


def try_fit(model: Model) -> tuple[Fit | None, str]:
    """The fit, or why there is none."""
    try:
        return mle(model), ""
    except NoEstimateError as error:
        return None, str(error)


def check_against_others(model: Model, idata: "xr.DataTree", seed: int) -> "CrossCheck":
    """Cross-check a posterior against NUTS, Gibbs and Metropolis, less the one that drew it."""
    from lifetest.validation.cross_check import cross_check

    others = [name for name in ("nuts", "gibbs", "metropolis") if name != idata.attrs["sampler"]]
    return cross_check(model, [idata, *others], seed=seed)


def _values(fit: Fit) -> str:
    return ", ".join(
        f"{name} = {value:.5g}"
        + (f" (se {fit.se[name]:.3g})" if np.isfinite(fit.se.get(name, np.nan)) else "")
        for name, value in fit.params.items()
    )
