"""Plans, stresses and priors as plain values, for JSON. Stored files depend on this form."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from lifetest.data import schemes
from lifetest.data.clocks import ConstantStress, StepStress
from lifetest.data.plans import AdaptiveProgressive, FirstFailure, Progressive, ProgressiveHybrid
from lifetest.data.samples import Samples
from lifetest.data.timed_plans import ObservedCensoring, TypeI
from lifetest.data.two_groups import TwoGroups
from lifetest.models.priors import Gamma, Jeffreys

_PLANS = Progressive, AdaptiveProgressive, ProgressiveHybrid, FirstFailure, TypeI, TwoGroups
_RECORDS = {kind.__name__: kind for kind in (*_PLANS, StepStress, ConstantStress, Gamma, Jeffreys)}


def encode(value: Any) -> object:
    """A plan, stress or prior as plain values."""
    if isinstance(value, ObservedCensoring):
        return {"type": "ObservedCensoring"}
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
    return _RECORDS[kind](**parts)
