"""A model as JSON and arrays, so that a posterior carries all that it came from.

This is the stored format: a change here needs a new `FORMAT_VERSION` and a migration.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from lifetest.data import schemes
from lifetest.data.clocks import ConstantStress, StepStress, TwoGroups
from lifetest.data.life_data import LifeData
from lifetest.data.plans import (
    AdaptiveProgressive,
    FirstFailure,
    Progressive,
    ProgressiveHybrid,
)
from lifetest.data.samples import Samples
from lifetest.data.timed_plans import ObservedCensoring, TypeI
from lifetest.errors import InputError
from lifetest.models.custom import DEFINED
from lifetest.models.families import BUILT_IN
from lifetest.models.model import Model
from lifetest.models.priors import Gamma, Jeffreys
from lifetest.models.pymc_form import OBSERVED

FORMAT_VERSION = 1
_PLANS = Progressive, AdaptiveProgressive, ProgressiveHybrid, FirstFailure, TypeI, TwoGroups
_RECORDS = {kind.__name__: kind for kind in (*_PLANS, StepStress, ConstantStress, Gamma, Jeffreys)}


def encode(value: Any) -> Any:
    """A plan, stress or prior as plain values."""
    if isinstance(value, ObservedCensoring):
        return {"type": "ObservedCensoring"}
    if type(value).__name__ not in _RECORDS:
        return schemes.shorthand(value) if isinstance(value, tuple) else value
    parts = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    return {"type": type(value).__name__, **parts}


def _decode(value: Any, rows: Samples) -> Any:
    if value is None:
        return None
    parts = dict(value)
    kind = parts.pop("type")
    if kind == "ObservedCensoring":
        return ObservedCensoring(Samples(rows.time, rows.failures, rows.withdrawn))
    if kind == "TwoGroups" and rows.accelerated is not None:
        raised = rows.accelerated[0]
        groups = {"use": rows[:, ~raised], "accelerated": rows[:, raised]}
        parts = {name: _decode(parts[name], group) for name, group in groups.items()}
    return _RECORDS[kind](**parts)


def describe(model: Model) -> str:
    """All of a model but its rows."""
    return json.dumps(
        {
            "family": model.family.key,
            "plan": encode(model.data.plan),
            "source": model.data.source,
            "stress": encode(model.stress),
            "fixed": model.fixed,
            "priors": {name: encode(prior) for name, prior in model.priors.items()},
        }
    )


def model_of(idata: Any) -> Model:
    """The model that a posterior was drawn from.

    Parameters
    ----------
    idata : DataTree
        From `sample` or `load`.

    Returns
    -------
    Model
    """
    if "lifetest_model" not in getattr(idata, "attrs", ()):
        raise InputError(
            f"Expected a posterior from lt.sample or lt.load, not this {type(idata).__name__}."
        )
    stored, constant = json.loads(idata.attrs["lifetest_model"]), idata["constant_data"]
    rows = Samples(
        idata["observed_data"][OBSERVED].values[None],
        constant["failures"].values[None].astype(float),
        constant["withdrawn"].values[None].astype(float),
        np.asarray(constant["accelerated"], bool)[None] if "accelerated" in constant else None,
    )
    family = ({family.key: family for family in BUILT_IN} | DEFINED).get(stored["family"])
    if family is None:
        raise InputError(
            f"This posterior is of the family {stored['family'].rpartition('/')[0]!r}, which is "
            "not built in. A file holds no code, so run the same lt.define_family first."
        )
    data = LifeData._of(rows, _decode(stored["plan"], rows), stored["source"])
    priors = {name: _decode(prior, rows) for name, prior in stored["priors"].items()}
    return Model(family, data, priors, _decode(stored["stress"], rows), stored["fixed"])
