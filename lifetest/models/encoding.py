"""Plans, stresses and priors as plain values, for JSON. Stored files depend on this form."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from lifetest.data import schemes
from lifetest.data.clocks import ConstantStress, StepStress
from lifetest.data.inspections import Inspections
from lifetest.data.levels import Levels
from lifetest.data.plans import AdaptiveProgressive, FirstFailure, Progressive, ProgressiveHybrid
from lifetest.data.regression import StressProfile
from lifetest.data.samples import Samples
from lifetest.data.timed_plans import ObservedCensoring, TypeI
from lifetest.data.two_groups import TwoGroups
from lifetest.errors import InputError
from lifetest.kernels.formulas import Formula
from lifetest.models.foreign_priors import MADE, Foreign
from lifetest.models.prior_laws import Between, Gamma, Jeffreys
from lifetest.models.priors import OnQuantile, Unitless

_PLANS = Progressive, AdaptiveProgressive, ProgressiveHybrid, FirstFailure, TypeI, TwoGroups
_OTHERS = Inspections, StepStress, ConstantStress
_PRIORS = Gamma, Jeffreys, Between, Unitless, OnQuantile, Foreign
_RECORDS = {kind.__name__: kind for kind in (*_PLANS, *_OTHERS, *_PRIORS)}


def encode(value: Any) -> object:
    """A plan, stress or prior as plain values."""
    if isinstance(value, ObservedCensoring):
        return {"type": "ObservedCensoring"}
    if isinstance(value, Inspections):
        return {"type": "Inspections", **vars(value)}
    if isinstance(value, StressProfile):
        return {"type": "StressProfile", **vars(value)}
    if isinstance(value, Levels):
        return {"type": "Levels", "plans": [*map(encode, value.plans)], "columns": value.columns}
    if isinstance(value, Foreign):
        density = value.density.listing() or value.density.name
        return {"type": "Foreign", **vars(value), "density": density}
    if type(value).__name__ not in _RECORDS:
        return schemes.shorthand(value) if isinstance(value, tuple) else value
    parts = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    return {"type": type(value).__name__, **parts}


def decode_record(value: Mapping[str, Any] | None, rows: Samples) -> Any:
    """The inverse of `encode`; a plan that the data themselves define is rebuilt from ``rows``."""
    if value is None:
        return None
    parts = dict(value)
    kind = parts.pop("type")
    if kind == "ObservedCensoring":
        return ObservedCensoring(replace(rows, group=None))
    if kind == "TwoGroups" and rows.group is not None:
        groups = {"use": rows[:, ~rows.group[0]], "accelerated": rows[:, rows.group[0]]}
        parts = {name: decode_record(parts[name], group) for name, group in groups.items()}
    if kind == "StressProfile":
        return StressProfile(parts["start"], **parts["columns"])
    if kind == "Levels":
        return Levels([decode_record(own, rows) for own in parts["plans"]], **parts["columns"])
    if kind == "OnQuantile":
        parts["law"] = decode_record(parts["law"], rows)
    if kind == "Foreign":
        parts |= {"arguments": tuple(parts["arguments"]), "density": _density(parts)}
    return _RECORDS[kind](**parts)


def _density(parts: Mapping[str, Any]) -> Formula:
    if not isinstance(parts["density"], str):
        return Formula.from_listing(parts["density"], 1)
    if parts["density"] not in MADE:
        raise InputError(
            f"This posterior has a {parts['name']} prior, which a file cannot hold without code. "
            "Build an lt.Model with the same prior first."
        )
    return MADE[parts["density"]].density
