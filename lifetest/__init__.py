"""Inference from censored life tests, on PyMC, PyTensor and ArviZ.

The public names are listed in ``__init__.pyi``. They load on first use, so that the
command line can answer without importing PyMC.
"""

from typing import Any as _Any

import lazy_loader

from lifetest.support.caches import provide_cache_folder as _provide_cache_folder
from lifetest.support.hooks import HOOKS as _HOOKS


def _priors_from_result(*arguments: _Any) -> dict[str, _Any]:
    """Import the samplers only when a model is given an earlier result as its prior."""
    from lifetest.inference.posterior_as_prior import priors_from_result

    return priors_from_result(*arguments)


_provide_cache_folder()
_HOOKS.priors_from_result = _priors_from_result
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
