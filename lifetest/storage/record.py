"""A model as JSON and arrays, so that a posterior carries all that it came from.

This is the stored format: a change here needs a new `FORMAT_VERSION` and a migration.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr

from lifetest.data import details as data_details
from lifetest.data.life_data import LifeData, censored_rows_of, details_of, from_samples
from lifetest.data.plans.plan import check_plan
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.findings import Finding
from lifetest.models.families.catalogue import family_named
from lifetest.models.families.derived import BUILDERS, Built
from lifetest.models.families.family import FAMILIES, Family
from lifetest.models.model import Model, additions_of, design_of, specification_of, with_lost_terms
from lifetest.models.priors.distributions import Between
from lifetest.models.priors.resolving import LOG_SPREAD, Prior, Unitless
from lifetest.models.regression.formulas import without_idle_powers
from lifetest.models.regression.specification import RowwiseFormula
from lifetest.models.variable_names import OBSERVED
from lifetest.storage import migration
from lifetest.support import checks
from lifetest.support.listing import import_all
from lifetest.support.stored import decode, encode

FORMAT_VERSION = 4


def row_arrays(data: LifeData) -> dict[str, np.ndarray]:
    """The rows, under their names in the group ``constant_data``."""
    rows = censored_rows_of(data)
    arrays = {"row_time": rows.time, "row_lower": rows.lower, "row_entry": rows.entry}
    counts = {"failures": rows.failures, "withdrawn": rows.withdrawn, "accelerated": rows.group}
    return (
        {name: np.array(own[0]) for name, own in arrays.items() if own is not None}
        | {name: own[0].astype(np.int64) for name, own in counts.items() if own is not None}
        | data_details.to_arrays(details_of(data))[0]
    )


def describe(model: Model) -> str:
    """All of a model but its rows."""
    design = design_of(model)
    formulas: dict[str, object] = {}
    if design:
        use = {name: value for name, value in design.use.items() if name not in design.assumed}
        specification = specification_of(model)._replace(use=use, varying=model.varying or None)
        formulas = {
            name: dict(value) if isinstance(value, Mapping) else value
            for name, value in specification._asdict().items()
        }
        if isinstance(model.life, RowwiseFormula):
            formulas["life_is_rowwise"] = True
    return json.dumps(
        {
            "formulas": formulas,
            "family": model.family.stored(),
            "plan": encode(model.data.plan),
            "details": data_details.to_arrays(details_of(model.data))[1],
            "stress": encode(model.stress),
            "fixed": model.fixed,
            "added": additions_of(model).terms,
            "priors": {name: encode(prior) for name, prior in model.priors.items()},
        }
    )


def finding_attrs(findings: Sequence[Finding]) -> dict[str, str]:
    """The attributes that record a posterior's findings. ``warnings`` lists their messages."""
    return {
        "findings": json.dumps([finding.stored() for finding in findings]),
        "warnings": json.dumps([finding.message for finding in findings]),
    }


def findings_of(idata: xr.DataTree) -> list[Finding]:
    """The findings that were recorded with a posterior."""
    if idata.attrs["lifetest_format"] < 4:
        return [
            migration.finding_from_warning(text) for text in json.loads(idata.attrs["warnings"])
        ]
    return [Finding.restored(stored) for stored in json.loads(idata.attrs["findings"])]


def model_of(idata: xr.DataTree) -> Model:
    """The model that a posterior was drawn from.

    Parameters
    ----------
    idata : DataTree
        From `sample`, `adopt` or `load`.

    Returns
    -------
    Model
    """
    if "lifetest_model" not in getattr(idata, "attrs", ()):
        remedies = {
            "Fit": "A fit has no draws; lt.sample(fit.model) makes them.",
            "Model": "lt.sample(model) draws its posterior.",
            "Series": "Give the posterior of one mode, as series.modes[name], or fit lt.competing.",
            "DataTree": "For draws from pm.sample, use lt.adopt(draws, model).",
        }
        raise checks.wrong_kind("a posterior from lt.sample or lt.load", idata, remedies)
    try:
        return _decoded(idata)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            "The description of this posterior's model is damaged. Restore the file, or sample and "
            "save again."
        ) from error


def _decoded(idata: xr.DataTree) -> Model:
    import_all("data.plans", "likelihoods", "models.priors")
    stored, version = json.loads(idata.attrs["lifetest_model"]), idata.attrs["lifetest_format"]
    arrays = {str(name): own.values for name, own in idata["constant_data"].data_vars.items()}
    if version == 1:
        arrays["row_time"] = idata["observed_data"][OBSERVED].values
    kinds = {"row_time": float, "failures": float, "withdrawn": float, "accelerated": bool}
    kinds |= {"row_lower": float, "row_entry": float}
    time, failures, withdrawn, *rest = (
        arrays[name][None].astype(kind) if k < 3 or name in arrays else None
        for k, (name, kind) in enumerate(kinds.items())
    )
    rows = CensoredRows(*cast(list[np.ndarray], [time, failures, withdrawn, *rest]))
    family = _family(stored["family"])
    if version < 4:
        stored["details"] = migration.typed_details(stored.get("details", {}), stored["source"])
    details = data_details.from_arrays(arrays, stored["details"])
    data = from_samples(rows, check_plan(decode(stored["plan"], rows)), details)
    priors = {name: decode(prior, rows) for name, prior in stored["priors"].items()}
    if version == 1:
        priors = {name: prior or _first_default(family, name) for name, prior in priors.items()}
    stress = decode(stored["stress"], rows)
    formulas = stored.get("formulas", {})
    if version == 2 and formulas:
        varying = {n: without_idle_powers(own) for n, own in (formulas["varying"] or {}).items()}
        life = formulas["life"] and without_idle_powers(formulas["life"])
        formulas |= {"life": life, "varying": varying or None}
    if formulas.pop("life_is_rowwise", version < 4) and formulas.get("life"):
        has_spells = not censored_rows_of(data).is_last.all()
        formulas["life"] = RowwiseFormula(formulas["life"]) if has_spells else formulas["life"]
    model = Model(family, data, priors, stress, stored["fixed"], **formulas)
    return with_lost_terms(model, stored["added"]) if stored.get("added") else model


def _family(stored: str | Mapping[str, Any]) -> type[Family]:
    if not isinstance(stored, str):
        parts = [*map(_family, stored["parts"])]
        return _builder(stored["type"]).of(*parts, labels=tuple(stored["labels"]))
    if stored in FAMILIES:
        return FAMILIES[stored]
    if built := re.fullmatch(r"(shifted|defective)\((.*)\)", stored):  # Up to version 2.
        return _builder(built[1]).of(_family(built[2]))
    if "/" not in stored:
        return family_named(stored)
    raise InputError(
        f"This posterior is of the family {stored.rpartition('/')[0]!r}, which is not built in. A "
        "file holds no code, so run the same lt.define_family first."
    )


def _builder(tag: str) -> type[Built]:
    import_all("models.families")
    return BUILDERS[tag]


def _first_default(family: type[Family], name: str) -> Prior:
    """What the default meant in version 1 for a user's family, if that differs from today's."""
    from lifetest.models.families.from_formula import Defined

    if not issubclass(family, Defined):
        return None
    if name == family.conjugate or (name != family.level and name not in family.timed()):
        return None
    if not family.roles.exact:
        return Between.around(0, LOG_SPREAD)
    return Unitless() if name == family.level else None
