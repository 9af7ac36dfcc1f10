"""Study files; docs/studies.md gives the format."""

import difflib
import itertools
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lifetest.data.plans import schemes
from lifetest.data.plans.adaptive import AdaptiveProgressive
from lifetest.data.plans.first_failure import FirstFailure
from lifetest.data.plans.hybrid import Hybrid
from lifetest.data.plans.inspections import Inspections
from lifetest.data.plans.levels import Levels
from lifetest.data.plans.plan import Plan
from lifetest.data.plans.progressive import Progressive
from lifetest.data.plans.progressive_hybrid import ProgressiveHybrid
from lifetest.data.plans.two_groups import TwoGroups
from lifetest.data.plans.type_one import TypeI
from lifetest.datasets.decoding import decode, read_bytes
from lifetest.errors import InputError
from lifetest.estimators.losses import loss_named
from lifetest.likelihoods.stress_profile import StressProfile
from lifetest.likelihoods.two_rates import ConstantStress, StepStress
from lifetest.models.families.catalogue import family_named
from lifetest.models.priors.resolving import prior_named
from lifetest.models.quantities import quantity_named

PAPERS = Path(__file__).parent / "papers"
_AS_GIVEN = ["params", "fixed", "estimators", "intervals", "replications", "seed", "level"]
_AS_GIVEN += [
    "resamples",
    "draws",
    "tune",
    "imputations",
    "name",
    "life",
    "use",
    "varying",
    "hazard",
]
_PARSED = ("family", "plans", "priors", "losses", "quantities", "change_time", "constant_stress")
_VARIANTS: dict[str, tuple[Any, str]] = {
    "thresholds": (AdaptiveProgressive, "T"),
    "end_times": (ProgressiveHybrid, "end"),
    "group_sizes": (FirstFailure, "k"),
}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Study` from a file."""
    bundled = {file.stem: file for file in sorted(PAPERS.glob("*.toml"))}
    file = Path(path) if Path(path).is_file() else bundled.get(str(path).replace("-", "_"))
    if file is None:
        raise InputError(f"There is no file {path}. The papers' studies are {', '.join(bundled)}.")
    try:
        text = decode(read_bytes(file), None)
        content = tomllib.loads("\n".join(text.splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    _check_keys(content, (*_AS_GIVEN, *_PARSED, "profile"), "the study file")
    if missing := [key for key in ("family", "params", "plans") if key not in content]:
        raise InputError(f"The study file lacks {', '.join(missing)}.")
    study = {"name": file.stem} | {key: content[key] for key in _AS_GIVEN if key in content}
    study["family"] = family_named(content["family"])
    cells = [cell for grid in _many(content["plans"]) for cell in _cells(grid)]
    study["plans"] = dict(cells)
    if len(study["plans"]) < len(cells):
        raise InputError("The study file gives the same plan twice.")
    for key, parse in (("priors", _priors), ("losses", loss_named), ("quantities", quantity_named)):
        if key in content:
            study[key] = [parse(entry) for entry in _many(content[key])]
    if "change_time" in content:
        study["stress"] = StepStress(content["change_time"])
    if "profile" in content:
        if "stress" in study or "start" not in _table(content["profile"], "profile"):
            raise InputError("profile needs start and a stress, and cannot go with change_time.")
        study["stress"] = StressProfile(**content["profile"])
    if not isinstance(constant := content.get("constant_stress", False), bool):
        raise InputError(f"constant_stress is {constant!r}; write true or false, without quotes.")
    if constant:
        if "stress" in study:
            raise InputError("Give change_time or constant_stress, not both.")
        study["stress"] = ConstantStress()
        study["plans"] = {label: TwoGroups(plan, plan) for label, plan in cells}
    return study


def _priors(entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return {name: prior_named(text) for name, text in entry.items()}
    return prior_named(entry)


def _table(value: object, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or "plans" in value:
        raise InputError(f"{key} must be a table of conditions, such as {{ volts = [15, 20] }}.")
    return value


def _cells(grid: Any) -> Iterator[tuple[str, Plan]]:
    if isinstance(grid, Mapping) and "levels" in grid:
        levels = _table(grid["levels"], "levels")
        for label, plan in _cells({key: own for key, own in grid.items() if key != "levels"}):
            yield (
                f"{label} at {', '.join(f'{n}={v}' for n, v in levels.items())}",
                Levels(plan, **levels),
            )
        return
    if isinstance(grid, Mapping) and "hybrid" in grid:
        for rule in _many(grid["hybrid"]):
            _check_keys(rule, Hybrid.stored_as[1:], "hybrid")
            _check_keys(grid, ("sizes", "patterns", "removals", "hybrid"), "[[plans]] with hybrid")
            words = " ".join(f"{name}={value}" for name, value in rule.items())
            yield from ((f"{label} {words}", Hybrid(own, **rule)) for label, own in _schemes(grid))
        return
    _check_keys(
        grid, ("sizes", "patterns", "removals", "units", "inspections", *_VARIANTS), "[[plans]]"
    )
    if set(grid) - {"removals"} == {"units", "inspections"}:
        for units, times in itertools.product(_many(grid["units"]), _nested(grid["inspections"])):
            yield f"n={units} at {times}", Inspections(times, units, grid.get("removals"))
        return
    if set(grid) == {"units", "end_times"}:
        for units, end in itertools.product(_many(grid["units"]), _many(grid["end_times"])):
            yield f"n={units} end={end}", TypeI(units, end)
        return
    variants = [key for key in _VARIANTS if key in grid]
    if set(grid) - set(variants) not in ({"removals"}, {"sizes", "patterns"}) or len(variants) > 1:
        raise InputError(
            "[[plans]] takes removals, or sizes and patterns, with at most one of thresholds, "
            "end_times and group_sizes; or units with end_times (Type-I) or inspections."
        )
    for label, scheme in _schemes(grid):
        if not variants:
            yield label, Progressive(scheme)
        for key in variants:
            kind, symbol = _VARIANTS[key]
            yield from ((f"{label} {symbol}={v}", kind(scheme, v)) for v in _many(grid[key]))


def _schemes(grid: Mapping[str, Any]) -> Iterator[tuple[str, tuple[int, ...]]]:
    for removals in _nested(grid.get("removals", [])):
        plan = Progressive(removals)
        yield f"({plan.n}, {plan.m}) {schemes.shorthand(plan.removals)}", plan.removals
    for size, name in itertools.product(
        _nested(grid.get("sizes", [])), _many(grid.get("patterns"))
    ):
        if not isinstance(size, list) or len(size) != 2:
            raise InputError(f"sizes holds {size!r}; each size is a pair [n, m].")
        yield f"({size[0]}, {size[1]}) {name}", schemes.pattern(name, *size)


def _many(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _nested(value: Any) -> list[Any]:
    """A list of numbers is one entry, not many."""
    entries = _many(value)
    return [entries] if entries and isinstance(entries[0], int | float) else entries


def _check_keys(table: Any, known: Sequence[str], where: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table with keys from {', '.join(known)}.")
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"Its keys are {', '.join(known)}."
            raise InputError(f"Unknown key {key!r} in {where}. {hint}")
