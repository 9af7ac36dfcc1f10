"""What life data carry besides their times and counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifetest.findings import Finding


@dataclass(frozen=True, eq=False)
class Details:
    """``modes`` and ``covariates`` have an entry for each row; a row without failures has mode "".

    ``doubts`` are the doubtful assumptions made in reading the data, which the verdict repeats, and
    ``assumptions`` are the others. ``examples`` restate a few of the file's rows. In the data on
    one mode, ``mode`` is its name, and ``dead`` marks the rows whose withdrawn units failed in
    another.
    """

    source: str = ""
    modes: np.ndarray | None = None
    covariates: pd.DataFrame | None = None
    unit: str = ""
    roles: str = ""
    doubts: tuple[Finding, ...] = ()
    dead: np.ndarray | None = None
    mode: str = ""
    assumptions: tuple[Finding, ...] = ()
    examples: tuple[str, ...] = ()

    def of_rows(self, rows: np.ndarray) -> "Details":
        modes, dead = (None if own is None else own[rows] for own in (self.modes, self.dead))
        table = self.covariates
        table = None if table is None else table.iloc[rows].reset_index(drop=True)
        return replace(self, modes=modes, covariates=table, dead=dead)


def joined(parts: Sequence[Details], lengths: Sequence[int]) -> Details:
    """The details of several sets of rows, one after another."""
    pairs = list(zip(parts, lengths, strict=True))
    modes = table = dead = None
    if any(part.dead is not None for part in parts):
        dead = np.concatenate([np.zeros(n, bool) if p.dead is None else p.dead for p, n in pairs])
    if any(part.modes is not None for part in parts):
        modes = np.concatenate([np.full(n, "") if p.modes is None else p.modes for p, n in pairs])
    if any(part.covariates is not None for part in parts):
        own = [
            pd.DataFrame(index=range(n)) if p.covariates is None else p.covariates for p, n in pairs
        ]
        table = pd.concat(own, ignore_index=True)
    doubts = tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
    return Details("", modes, table, parts[0].unit, "", doubts, dead)


def to_arrays(details: Details) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    """Numeric arrays by row, and the rest as plain values. Stored files depend on this form."""
    arrays: dict[str, np.ndarray] = {}

    def store(key: str, values: pd.Series) -> list[str] | None:
        if values.dtype.kind in "biuf":
            arrays[key] = plain_numbers(values)
            return None
        ordered = isinstance(values.dtype, pd.CategoricalDtype)
        codes, levels = pd.factorize(values, sort=ordered)
        arrays[key] = codes.astype(np.int64)
        return [str(level) for level in levels]

    plain: dict[str, object] = {
        "unit": details.unit,
        "roles": details.roles,
        "doubts": [doubt.stored() for doubt in details.doubts],
        "assumptions": [assumption.stored() for assumption in details.assumptions],
        "examples": list(details.examples),
        "source": details.source,
        "mode": details.mode,
    }
    if details.modes is not None:
        plain["modes"] = store("row_mode", pd.Series(details.modes))
    if details.dead is not None:
        arrays["row_dead"] = details.dead.astype(np.int64)
    if details.covariates is not None:
        columns = enumerate(details.covariates.items())
        plain["covariates"] = [[name, store(f"covariate_{k}", own)] for k, (name, own) in columns]
        plain["categories"] = list(details.covariates.select_dtypes("category"))
    return arrays, plain


def from_arrays(arrays: Mapping[str, np.ndarray], plain: Mapping[str, Any]) -> Details:
    """The inverse of `to_arrays`."""

    def restore(key: str, levels: list[str] | None) -> np.ndarray:
        return arrays[key] if levels is None else np.array([*levels, None], object)[arrays[key]]

    modes = restore("row_mode", plain["modes"]).astype(str) if "modes" in plain else None
    listed = enumerate(plain.get("covariates", ()))
    columns = {name: restore(f"covariate_{k}", levels) for k, (name, levels) in listed}
    for name in plain.get("categories", ()):
        columns[name] = pd.Categorical(columns[name], dict(plain["covariates"])[name])
    table = pd.DataFrame(columns) if columns else None
    return Details(
        source=plain["source"],
        modes=modes,
        covariates=table,
        unit=plain.get("unit", ""),
        roles=plain.get("roles", ""),
        doubts=tuple(Finding.restored(doubt) for doubt in plain["doubts"]),
        dead=arrays["row_dead"] > 0 if "row_dead" in arrays else None,
        mode=plain["mode"],
        assumptions=tuple(map(Finding.restored, plain.get("assumptions", ()))),
        examples=tuple(plain.get("examples", ())),
    )


def plain_numbers(column: pd.Series) -> np.ndarray:
    """A copy of a column of numbers or flags, of any of pandas' types, in NumPy's own."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(copy=True)
    if column.isna().any():
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(getattr(column.dtype, "numpy_dtype", float), copy=True)
