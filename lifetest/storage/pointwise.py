"""Each unit's log-likelihood in each draw, worked out only when it is read."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from lifetest.models.model import Model, batch_of, cause_terms
from lifetest.models.objective.batch import Batch

_TERMS_AT_ONCE = 500_000


class _Pointwise(BackendArray):
    def __init__(self, batch: Batch, logs: np.ndarray, offsets: np.ndarray) -> None:
        self.batch, self.logs = batch, logs.copy()
        self.offsets = offsets
        self.shape, self.dtype = (*logs.shape[:2], batch.samples.unit_count), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._part
        )

    def _part(self, key: tuple[int | slice, ...]) -> np.ndarray:
        logs, counts = self.logs[key[:2]], self.batch.cases.units[0].astype(np.int64)
        flat, cases = (
            logs.reshape(-1, logs.shape[-1]),
            np.repeat(np.arange(len(counts)), counts)[key[2]],
        )
        terms, step = np.empty((len(flat), *cases.shape)), max(_TERMS_AT_ONCE // len(counts), 1)
        for start in range(0, len(flat), step):
            by_case = self.batch.by_case(flat[start : start + step]) + self.offsets
            terms[start : start + step] = by_case[:, cases]
        return terms.reshape((*logs.shape[:-1], *cases.shape))


def pointwise(model: Model, logs: np.ndarray, dims: tuple[str, ...]) -> xr.Variable:
    """As xarray holds a variable of a file that it has not read yet."""
    lazy = indexing.LazilyIndexedArray(_Pointwise(batch_of(model), logs, cause_terms(model)))
    return xr.Variable(dims, indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)))
