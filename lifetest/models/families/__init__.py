"""The built-in families, a file each."""

import re
from typing import Any

from lifetest.errors import InputError
from lifetest.models.families.exponentiated_weibull import ExponentiatedWeibull
from lifetest.models.families.inverse_weibull import InverseWeibull
from lifetest.models.families.log_logistic import LogLogistic
from lifetest.models.families.log_normal import LogNormal
from lifetest.models.families.modified_weibull import ModifiedWeibull
from lifetest.models.families.weibull import Weibull
from lifetest.models.families.weibull_exponential import WeibullExponential
from lifetest.models.families.weibull_extension import WeibullExtension
from lifetest.models.families.weibull_gamma import WeibullGamma
from lifetest.models.family import Family

BUILT_IN: tuple[type[Family], ...] = (
    ModifiedWeibull,
    WeibullGamma,
    WeibullExponential,
    WeibullExtension,
    ExponentiatedWeibull,
    Weibull,
    InverseWeibull,
    LogNormal,
    LogLogistic,
)


def family_named(name: Any) -> type[Family]:
    """A built-in family by name, whatever its case and hyphens."""
    for family in BUILT_IN:
        if re.sub(r"[-_ ]", "", str(name)).lower() == family.key.lower():
            return family
    raise InputError(f"There is no family {name!r}; choose from {', '.join(map(str, BUILT_IN))}.")
