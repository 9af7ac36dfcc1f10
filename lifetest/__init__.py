"""Inference from censored life tests, on PyMC, PyTensor and ArviZ.

The public names are listed in ``__init__.pyi``. They load on first use, so that the
command line can answer without importing PyMC.
"""

import lazy_loader

from lifetest.support.caches import provide_cache_folder as _provide_cache_folder

_provide_cache_folder()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
