"""Units that are watched over several rows, as in a table of starts and stops."""

import re

import numpy as np
import pandas as pd

from lifetest.data.rows import CensoredRows

_NAMES_UNITS = re.compile(r"(?i)(^|[\W_])(id|serial|sn|unit|subject|patient|asset)($|[\W_])|id$")


def unit_labels(rows: CensoredRows, covariates: pd.DataFrame | None) -> np.ndarray | None:
    """A number for each row of one test, if a column shows that some rows are of one unit.

    Such a column never has two rows with one label at the same age. A row carries on the one before
    it unless that ended in a failure. Only a column that is named like a serial number may skip
    ages.
    """
    if rows.entry is None or covariates is None:
        return None
    entry, time, single = rows.entry[0], rows.time[0], rows.units[0] == 1
    for name in sorted(covariates, key=lambda name: not _NAMES_UNITS.search(name)):
        codes = pd.factorize(covariates[name])[0]
        order = np.lexsort((time, entry, codes))
        order = order[(codes[order] >= 0) & (rows.units[0, order] > 0)]
        same = np.flatnonzero(np.diff(codes[order]) == 0)
        earlier, later = order[same], order[same + 1]
        gap = (entry[later] - rows.alive_until[0, earlier]) / time[later]
        linked = rows.failures[0, earlier] == 0
        if not linked.any() or (gap < -1e-9).any() or not (single[earlier] & single[later]).all():
            continue
        if not _NAMES_UNITS.search(name) and (gap[linked] > 1e-9).any():
            continue
        fresh = np.ones(len(order), bool)
        fresh[same[linked] + 1] = False
        labels = len(order) + np.arange(len(time))
        labels[order] = np.cumsum(fresh) - 1
        return pd.factorize(labels)[0]
    return None


def seems_split(rows: CensoredRows) -> bool:
    """Whether most late entries of one test take up just where the row above left off."""
    if rows.entry is None or rows.unit is not None:
        return False
    late, single = rows.entry[0] > 0, (rows.withdrawn[0] == 1) & (rows.units[0] == 1)
    follows = single[:-1] & (rows.entry[0, 1:] == rows.time[0, :-1])
    return bool(follows.sum() > max(0.8 * late.sum(), 1))


def changes_within_units(rows: CensoredRows, values: np.ndarray) -> bool:
    """Whether some unit has different values in its rows."""
    earlier, later = rows.links
    return len(earlier) > 0 and bool((values[earlier] != values[later]).any())
