"""Reduces a study's replications to a tidy table."""

import tempfile
from typing import Any

import numpy as np
import pandas as pd

from lifetest.studies.design import Study, chunk_size, true_values
from lifetest.studies.replicate import ANSWERED, EXCLUDED, Key
from lifetest.studies.store import Store

_COLUMNS = ["plan", "n", "kind", "quantity", "method", "prior", "loss", "truth"]
_COLUMNS += [name + end for name in ("average", "bias", "mse") for end in ("", "_mcse")]
_COLUMNS += ["median", "median_abs_error"]
_COLUMNS += [name + end for name in ("length", "coverage") for end in ("", "_mcse")]
_COLUMNS += [
    "median_length",
    "unbounded",
    "no_answer",
    "no_answer_mcse",
    "averaged",
    "over",
    "improper",
]

_NOT_RUN_AWAY = "fits where it is finite and has not run away"
_OVER = {
    "mle": _NOT_RUN_AWAY,
    "bootstrap": _NOT_RUN_AWAY,
    "amle": "progressive samples",
    "sem": "runs that did not drift to a limit",
    "lindley": "expansions that did not break down",
    "tierney-kadane": "approximations that exist",
    **dict.fromkeys(["wald", "log", "t", "bootstrap-t"], "interior fits with a standard error"),
    **dict.fromkeys(
        ["profile", "calibrated", "percentile"], "fits with a supremum, limits included"
    ),
}


def tabulate(study: Study, store: Store, chunks: int) -> pd.DataFrame:
    """One row for each cell, quantity and method."""
    truths, rows = true_values(study), []
    for cell, (label, plan) in enumerate(study.plans.items()):
        keys, improper = store.read(cell, 0).keys, set()
        # On disk, so that memory need hold only one row's replications.
        with tempfile.TemporaryFile() as scratch:
            values = np.memmap(scratch, float, "w+", shape=(len(keys), 3, study.replications))
            for chunk in range(chunks):
                result, start = store.read(cell, chunk), chunk * chunk_size(study)
                values[:, :, start : start + chunk_size(study)] = result.values
                improper.update(result.improper)
            for key, own in zip(keys, values, strict=True):
                row = {
                    "plan": label,
                    "n": plan.n,
                    **key._asdict(),
                    "improper": key.prior in improper,
                }
                rows.append(row | _summarise(key, np.array(own), truths[key.quantity]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _summarise(key: Key, values: np.ndarray, truth: float) -> dict[str, Any]:
    lower, upper, standing = values
    used = standing != EXCLUDED
    over = _OVER.get(key.method, "chains with a value, unconverged ones included")
    row = {"truth": truth, "averaged": int(used.sum()), "over": over}
    row |= _mean("no_answer", standing != ANSWERED)
    with np.errstate(over="ignore", invalid="ignore"):
        if key.kind == "estimate":
            error = lower[used] - truth
            row |= _mean("average", lower[used]) | _mean("bias", error) | _mean("mse", error**2)
            # Medians can afford the runaway and broken-down values that the means leave out.
            return row | {
                "median": _median(lower),
                "median_abs_error": _median(np.abs(lower - truth)),
            }
        length = np.where(lower == upper, 0.0, upper - lower)[used]
    bounded = np.isfinite(length)
    if not bounded.all():
        row["over"] = f"{over}; length over the bounded intervals"
    row |= _mean("coverage", ((lower <= truth) & (truth <= upper))[used])
    row |= _mean("length", length[bounded])
    return row | {
        "median_length": _median(length),
        "unbounded": 1 - bounded.mean() if len(length) else np.nan,
    }


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    count = len(values)
    with np.errstate(over="ignore", invalid="ignore"):
        error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        mean = values.mean() if count else np.nan
    return {name: mean, f"{name}_mcse": np.inf if np.isinf(mean) else error}


def _median(values: np.ndarray) -> float:
    defined = values[~np.isnan(values)]
    return float(np.median(defined)) if len(defined) else np.nan
