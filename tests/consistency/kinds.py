"""Each kind of model, with its survival function written out in NumPy, and each kind of result.

A new kind of model needs one entry in `KINDS`, and a new kind of result one in `RESULTS`.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import lifetest as lt

UNITS, END_OF_TEST, STEP = 300, 150.0, 70.0
LOT_SCORES = np.linspace(-7, 7, 141)


def weibull(t, shape, scale):
    with np.errstate(over="ignore"):
        return np.exp(-((np.maximum(t, 0) / scale) ** shape))


def stretched(t, p, x):
    return weibull(t, p["shape"], p["scale"] * np.exp(p["x"] * x))


@dataclass(frozen=True)
class Kind:
    """``survival(t, p, x)`` is that at a constant ``x``; in a lot, ``p`` holds its ``effect``."""

    family: object
    truth: dict
    survival: Callable
    # From the unit of time to the model's further arguments.
    options: Callable = lambda unit: {}
    # Survival on test, where the stress is stepped.
    on_test: Callable | None = None
    # The survival under each cause alone.
    causes: dict = field(default_factory=dict)
    has_x: bool = False
    has_lots: bool = False
    is_series: bool = False
    has_mean: bool = True
    # The x that is asked for besides that of use.
    other_x: float = 0.7
    # The standard deviation of a new lot's whole effect, from the parameters and x.
    lot_spread: Callable = lambda p, x: p["sd(lot)"]
    # Each unit's effect in its own lot, from the posterior and the table of units.
    known_effect: Callable = lambda posterior, units: _effect(posterior, "lot_effect", units.lot)
    # Each unit's x goes from 0 to 1 at an age of its own, which gives it two rows.
    has_histories: bool = False
    is_quick: bool = True


def _effect(posterior, name, levels):
    effects = posterior[name]
    return effects.sel({effects.dims[-1]: levels.to_numpy()}).values.reshape(-1, len(levels))


def _lognormal_hazards(t, p, log_ratio):
    with np.errstate(divide="ignore"):
        score = np.log(np.maximum(t, 0) / p["scale"]) / p["shape"]
    return np.exp(special.log_ndtr(-score) * np.exp(log_ratio))


def _in_a_lot(t, p, x):
    return stretched(t * np.exp(-p["effect"]), p, x)


def _tied_causes(t, p, x):
    return _tied_cause(t, p, x, "Seal") * _tied_cause(t, p, x, "Pin")


def _tied_cause(t, p, x, cause):
    return weibull(t, p["shape[Seal]"], p[f"scale[{cause}]"] * np.exp(p[f"life[{cause}]~x"] * x))


def _seal(t, p, x):
    return weibull(t, p["shape[Seal]"], p["scale[Seal]"] * np.exp(p.get("x[Seal]", 0) * x))


def _pin(t, p, x):
    return weibull(t, p["shape[Pin]"], p["scale[Pin]"] * np.exp(p.get("x[Pin]", 0) * x))


def _by_x(unit):
    return {"life": "x", "use": {"x": 0}}


_WEIBULL = {"shape": 2.0, "scale": 120.0}
_TWO_MODES = {"shape[Seal]": 1.0, "scale[Seal]": 300.0, "shape[Pin]": 4.0, "scale[Pin]": 140.0}
KINDS = {
    "plain": Kind(lt.Weibull, _WEIBULL, lambda t, p, x: weibull(t, p["shape"], p["scale"])),
    "three-parameter": Kind(
        lt.ExponentiatedWeibull,
        {"alpha": 2.0, "beta": 0.004, "lam": 1.2},
        lambda t, p, x: 1 - (-np.expm1(-p["beta"] * t ** p["lam"])) ** p["alpha"],
    ),
    "shifted": Kind(
        lt.shifted(lt.Weibull),
        {"shape": 2.5, "scale": 90.0, "shift": 25.0},
        lambda t, p, x: weibull(t - p["shift"], p["shape"], p["scale"]),
    ),
    "defective": Kind(
        lt.defective(lt.Weibull),
        {"shape": 2.5, "scale": 75.0, "fraction": 0.85},
        lambda t, p, x: 1 - p["fraction"] * (1 - weibull(t, p["shape"], p["scale"])),
        has_mean=False,
    ),
    "mixture": Kind(
        lt.mixture(lt.Weibull, lt.Weibull),
        {"shape[1]": 3.0, "scale[1]": 25.0, "shape[2]": 5.0, "scale[2]": 130.0, "weight[1]": 0.3},
        lambda t, p, x: (
            p["weight[1]"] * weibull(t, p["shape[1]"], p["scale[1]"])
            + (1 - p["weight[1]"]) * weibull(t, p["shape[2]"], p["scale[2]"])
        ),
    ),
    "competing": Kind(
        lt.competing(Seal=lt.Weibull, Pin=lt.Weibull),
        _TWO_MODES,
        lambda t, p, x: _seal(t, p, x) * _pin(t, p, x),
        causes={"Seal": _seal, "Pin": _pin},
    ),
    "typed-in": Kind(
        lt.define_family("Fisk", survival=lambda t, a, b: 1 / (1 + (t / a) ** b)),
        {"a": 100.0, "b": 4.0},
        lambda t, p, x: stats.fisk.sf(t, p["b"], scale=p["a"]),
    ),
    "edge of support": Kind(
        lt.define_family("Pareto", survival=lambda t, k, a: (k / t) ** a, support=("k", np.inf)),
        {"k": 55.0, "a": 2.2},
        lambda t, p, x: stats.pareto.sf(t, p["a"], scale=p["k"]),
    ),
    "step stress": Kind(
        lt.Weibull,
        {"shape": 2.0, "scale": 150.0, "mu": 1.8},
        lambda t, p, x: weibull(t, p["shape"], p["scale"]),
        lambda unit: {"stress": lt.StepStress(STEP * unit)},
        lambda t, p: weibull(t + (p["mu"] - 1) * np.maximum(t - STEP, 0), p["shape"], p["scale"]),
    ),
    "regression": Kind(lt.Weibull, _WEIBULL | {"x": -0.4}, stretched, _by_x, has_x=True),
    "profile": Kind(
        lt.Weibull,
        {"shape": 2.0, "scale": 150.0, "x": -0.6},
        stretched,
        lambda unit: _by_x(unit) | {"stress": lt.StressProfile([0, STEP * unit], x=[0, 1])},
        lambda t, p: stretched(t + np.expm1(-p["x"]) * np.maximum(t - STEP, 0), p, 0),
        has_x=True,
    ),
    "random lots": Kind(
        lt.Weibull,
        {"shape": 3.0, "scale": 120.0, "x": -0.4, "sd(lot)": 0.4},
        _in_a_lot,
        lambda unit: {"life": "x + (1 | lot)", "use": {"x": 0}},
        has_x=True,
        has_lots=True,
    ),
    "series": Kind(
        lt.Weibull,
        _TWO_MODES | {"x[Seal]": -0.8, "x[Pin]": -0.2},
        lambda t, p, x: _seal(t, p, x) * _pin(t, p, x),
        _by_x,
        causes={"Seal": _seal, "Pin": _pin},
        has_x=True,
        is_series=True,
    ),
    "proportional hazards": Kind(
        lt.LogNormal,
        {"shape": 0.5, "scale": 110.0, "hazard~x": 0.7},
        lambda t, p, x: _lognormal_hazards(t, p, p["hazard~x"] * x),
        lambda unit: {"hazard": "x", "use": {"x": 0}},
        has_x=True,
    ),
    "by group": Kind(
        lt.Weibull,
        {"shape": 2.0, "scale[0]": 130.0, "scale[1]": 90.0, "shape~x[1]": 0.3},
        lambda t, p, x: weibull(
            t, p["shape"] * np.exp(p["shape~x[1]"] * x), np.where(x, p["scale[1]"], p["scale[0]"])
        ),
        lambda unit: {"varying": {"scale": "0 + C(x)", "shape": "C(x)"}, "use": {"x": 0}},
        has_x=True,
        other_x=1.0,
        is_quick=False,
    ),
    "tied causes with formulas": Kind(
        lt.competing(Seal=lt.Weibull, Pin=lt.Weibull),
        {"shape[Seal]": 2.0, "scale[Seal]": 220.0, "scale[Pin]": 150.0}
        | {"life[Seal]~x": -0.8, "life[Pin]~x": -0.1},
        _tied_causes,
        lambda unit: {
            "life": {"Seal": "x", "Pin": "x"},
            "fixed": {"shape[Pin]": "shape[Seal]"},
            "use": {"x": 0},
        },
        causes={cause: partial(_tied_cause, cause=cause) for cause in ("Seal", "Pin")},
        has_x=True,
        is_quick=False,
    ),
    "histories": Kind(
        lt.Weibull,
        {"shape": 2.0, "scale": 170.0, "x": -0.6},
        stretched,
        _by_x,
        has_x=True,
        has_histories=True,
    ),
    "frailty": Kind(
        lt.LogNormal,
        {"shape": 0.5, "scale": 110.0, "hazard~x": 0.7, "sd(hazard~lot)": 0.5},
        lambda t, p, x: _lognormal_hazards(t, p, p["hazard~x"] * x + p["effect"]),
        lambda unit: {"hazard": "x + (1 | lot)", "use": {"x": 0}},
        has_x=True,
        has_lots=True,
        lot_spread=lambda p, x: p["sd(hazard~lot)"],
        known_effect=lambda posterior, units: _effect(posterior, "hazard~lot_effect", units.lot),
        is_quick=False,
    ),
    "random slopes": Kind(
        lt.Weibull,
        {"shape": 3.0, "scale": 120.0, "x": -0.4}
        | {"sd(lot)": 0.3, "sd(x|lot)": 0.3, "cor(x|lot)": 0.5},
        _in_a_lot,
        lambda unit: {"life": "x + (1 + x | lot)", "use": {"x": 0}},
        has_x=True,
        has_lots=True,
        lot_spread=lambda p, x: np.sqrt(
            p["sd(lot)"] ** 2
            + 2 * x * p["cor(x|lot)"] * p["sd(lot)"] * p["sd(x|lot)"]
            + (x * p["sd(x|lot)"]) ** 2
        ),
        known_effect=lambda posterior, units: (
            _effect(posterior, "lot_effect", units.lot)
            + _effect(posterior, "x|lot_effect", units.lot) * units.x.to_numpy()
        ),
        is_quick=False,
    ),
    "nested lots": Kind(
        lt.Weibull,
        {"shape": 3.0, "scale": 120.0, "x": -0.4, "sd(maker)": 0.2, "sd(maker:lot)": 0.3},
        _in_a_lot,
        lambda unit: {"life": "x + (1 | maker/lot)", "use": {"x": 0}},
        has_x=True,
        has_lots=True,
        lot_spread=lambda p, x: np.hypot(p["sd(maker)"], p["sd(maker:lot)"]),
        known_effect=lambda posterior, units: (
            _effect(posterior, "maker_effect", units.maker)
            + _effect(posterior, "maker:lot_effect", units.maker + ":" + units.lot)
        ),
        is_quick=False,
    ),
}


def inverted(survival, chances):
    """The times at which a survival function falls to some chances; infinite if it never does."""
    log_time, step = np.zeros(np.shape(chances)), 15.0
    for _ in range(42):
        log_time = log_time + np.where(survival(np.exp(log_time)) > chances, step, -step)
        step /= 2
    return np.where(log_time > 29, np.inf, np.exp(log_time))


@cache
def units_of(name):
    """A row for each unit of a test that stopped at a fixed time, simulated without lifetest."""
    kind, rng = KINDS[name], np.random.default_rng(1)
    x = np.tile([0.0, 1.0], UNITS // 2) if kind.has_x and not kind.on_test else np.zeros(UNITS)
    lot = np.repeat(np.arange(20), UNITS // 20)
    spread = kind.lot_spread(kind.truth, x) if kind.has_lots else 0
    truth = kind.truth | {"effect": spread * rng.normal(size=20)[lot]}
    if kind.has_histories:
        return _histories(kind.truth, rng)
    on_test = (lambda t, p, x: kind.on_test(t, p)) if kind.on_test else kind.survival
    lives = {
        cause: inverted(lambda t, survival=survival: survival(t, truth, x), rng.random(UNITS))
        for cause, survival in (kind.causes or {"": on_test}).items()
    }
    lives = pd.DataFrame(lives)
    failed = lives.min(axis=1) < END_OF_TEST
    columns = {"time": lives.min(axis=1).clip(upper=END_OF_TEST), "failed": failed.astype(int)}
    if kind.causes:
        columns["mode"] = lives.idxmin(axis=1).where(failed, "")
    if kind.has_x and not kind.on_test:
        columns["x"] = x
    if kind.has_lots:
        columns["lot"] = [f"L{number}" for number in lot]
    if "sd(maker)" in kind.truth:
        columns["maker"] = [f"M{number // 2}" for number in lot]
    return pd.DataFrame(columns)


def _histories(truth, rng):
    change = rng.uniform(20, 120, UNITS)
    life = truth["scale"] * rng.weibull(truth["shape"], UNITS)
    life = np.where(life > change, change + (life - change) * np.exp(truth["x"]), life)
    before = {"entry": 0.0, "time": np.minimum(life, change), "failed": life <= change, "x": 0.0}
    after = {"entry": change, "time": np.minimum(life, END_OF_TEST), "failed": life < END_OF_TEST}
    rows = pd.concat([pd.DataFrame(before), pd.DataFrame(after | {"x": 1.0})[life > change]])
    return rows.astype({"failed": int}).reset_index(names="id")


def data_of(table):
    covariates = table[[column for column in ("x", "lot", "maker", "id") if column in table]]
    return lt.LifeData.right_censored(
        table.time,
        table.failed,
        table.get("count"),
        entry=table.get("entry"),
        mode=table.get("mode"),
        covariates=covariates if covariates.size else None,
    )


def _reloaded(model):
    with tempfile.TemporaryDirectory() as folder:
        lt.save(_posterior(model), Path(folder) / "posterior.nc")
        return lt.load(Path(folder) / "posterior.nc")


def _adopted(model):
    draws = _posterior(model)["posterior"].to_dataset().drop_attrs()
    return lt.adopt(xr.DataTree.from_dict({"posterior": draws}), model)


def _posterior(model):
    return lt.sample(model, seed=len(model.parameters) + model.data.m)


RESULTS = {"fit": lt.mle, "posterior": _posterior, "reloaded": _reloaded, "adopted": _adopted}
# The cells in which there is no result to question, with the reason that is given.
NO_RESULT = {(name, "fit"): "random" for name, kind in KINDS.items() if kind.has_lots}


def result_from(name, way, data, unit=1.0):
    kind, make = KINDS[name], RESULTS[way]
    if not kind.is_series:
        return make(lt.Model(kind.family, data, **kind.options(unit)))
    models = {
        mode: lt.Model(kind.family, data.for_mode(mode), **kind.options(unit))
        for mode in kind.causes
    }
    return lt.series({mode: make(model) for mode, model in models.items()})


@dataclass(frozen=True)
class Case:
    """A result, and what its own parameters imply by direct calculation."""

    name: str
    way: str
    result: object

    @property
    def kind(self):
        return KINDS[self.name]

    @property
    def is_fit(self):
        return self.way == "fit"

    @property
    def params(self):
        """Each parameter as a column: of the MLE, or of every draw."""
        modes = self.result.modes if self.kind.is_series else {"": self.result}
        params = {}
        for mode, result in modes.items():
            model = result.model if self.is_fit else lt.model_of(result)
            for name in model.parameters:
                values = result.params[name] if self.is_fit else result["posterior"][name].values
                params[f"{name}[{mode}]" if mode else name] = np.reshape(values, (-1, 1))
        return params

    @property
    def average_lot(self):
        """The conditions at which every random effect is zero."""
        if not self.kind.has_lots:
            return {}
        return {name: "average" for name in ("maker", "lot") if name in units_of(self.name)}

    def survival(self, t, x=0.0, effect=0.0):
        """Of shape (draws, times), in a lot with a known effect."""
        return self.kind.survival(np.atleast_2d(t), self.params | {"effect": effect}, x)

    def chance_of_failing(self, age, time, x=0.0):
        """For each draw, that of a unit from a new lot that has reached ``age``."""
        effects, weights = 0.0, np.ones(1)
        if self.kind.has_lots:
            effects = self.kind.lot_spread(self.params, x) * LOT_SCORES
            weights = stats.norm.pdf(LOT_SCORES)
        return 1 - (self.survival(time, x, effects) @ weights) / (
            self.survival(age, x, effects) @ weights
        )

    def remaining_lives(self, age, x, rng, count=40_000):
        """Simulated: under a draw, units from new lots are tried until one reaches ``age``."""
        params = self.params
        pending = np.arange(count)
        draw = pending % len(next(iter(params.values())))
        lives = np.empty(count)
        while len(pending):
            p = {name: values[draw[pending], 0] for name, values in params.items()}
            spread = self.kind.lot_spread(p, x) if self.kind.has_lots else 0
            p["effect"] = spread * rng.normal(size=len(pending))
            lives[pending] = inverted(
                lambda t, p=p: self.kind.survival(t, p, x), rng.random(len(pending))
            )
            pending = pending[lives[pending] <= age]
        return lives - age


@cache
def case_of(name, way):
    return Case(name, way, result_from(name, way, data_of(units_of(name))))


def table_of(case, quantities, level=0.9):
    """Columns ``estimate``, ``lower`` and ``upper``, by the public calls of the case's result."""
    names = [quantity.name for quantity in quantities]
    if case.kind.is_series:
        return case.result.summary(quantities, level)
    if case.is_fit:
        estimates = case.result.summary(quantities).estimate
        limits = case.result.interval("profile", level, quantities)
    else:
        estimates = lt.summary(case.result, quantities=quantities)["median"]
        limits = lt.credible_interval(case.result, "equal-tailed", level, quantities)
    return limits.assign(estimate=estimates).loc[names]
