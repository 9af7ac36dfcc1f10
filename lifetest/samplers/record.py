"""A model as JSON and arrays, so that a posterior carries all that it came from.

This is the stored format: a change here needs a new `FORMAT_VERSION` and a migration.
"""

import json

import numpy as np
import xarray as xr

from lifetest.data.life_data import from_samples
from lifetest.data.samples import Samples
from lifetest.errors import InputError
from lifetest.models.catalogue import built_in
from lifetest.models.custom import DEFINED
from lifetest.models.encoding import decode_record, encode
from lifetest.models.model import Model
from lifetest.models.naming import OBSERVED

FORMAT_VERSION = 1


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


def model_of(idata: xr.DataTree) -> Model:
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
    family = ({family.key: family for family in built_in()} | DEFINED).get(stored["family"])
    if family is None:
        raise InputError(
            f"This posterior is of the family {stored['family'].rpartition('/')[0]!r}, which is "
            "not built in. A file holds no code, so run the same lt.define_family first."
        )
    data = from_samples(rows, decode_record(stored["plan"], rows), stored["source"])
    priors = {name: decode_record(prior, rows) for name, prior in stored["priors"].items()}
    return Model(family, data, priors, decode_record(stored["stress"], rows), stored["fixed"])
