"""Convergence checks, in plain words.

ArviZ takes seconds to import, so a process that only draws never does.
"""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from lifetest.findings import Code, Finding, caution, unsound

MAX_R_HAT, MIN_ESS = 1.01, 400
_MOST_ENTRIES = 200


def diagnose(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """ArviZ's R-hat and effective sample sizes, for arrays of shape (chains, draws)."""
    rows = {name: _diagnose(values) for name, values in draws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["ess_bulk", "ess_tail", "r_hat"])
    table.attrs["chains"] = len(next(iter(draws.values())))
    return table


def scalar_draws(group: xr.Dataset) -> dict[str, np.ndarray]:
    """Up to some hundreds of the entries that vary in a group, each by chain and draw."""
    draws = {}
    for name, own in group.data_vars.items():
        values = own.transpose("chain", "draw", ...).values
        for index in itertools.islice(np.ndindex(values.shape[2:]), _MOST_ENTRIES):
            # A discrete variable may rightly never move.
            if values.dtype.kind == "f" and np.ptp(entry := values[:, :, *index]) > 0:
                dims = [dim for dim in own.dims if dim not in ("chain", "draw")]
                labels = ", ".join(
                    str(own[dim].values[k]) for dim, k in zip(dims, index, strict=True)
                )
                draws[f"{name}[{labels}]" if labels else str(name)] = entry
    return draws


def _diagnose(values: np.ndarray) -> tuple[float, float, float]:
    from arviz_stats.base import array_stats

    if values.shape[1] < 8 or values.min() == values.max():
        return 0.0, 0.0, np.inf  # Too short to judge, or never moved.
    halves = values[:, : values.shape[1] // 2 * 2].reshape(2, -1) if len(values) == 1 else values
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = array_stats.ess(values, method="bulk")
        tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
        return float(bulk), float(tail), float(np.nan_to_num(array_stats.rhat(halves), nan=np.inf))


def convergence_finding(
    table: pd.DataFrame, divergences: int, sampler: str, has_random_effects: bool = False
) -> Finding | None:
    """What is wrong with a run and what to do, or None."""
    faults, remedies = [], []
    not_converged = table.r_hat.max() > MAX_R_HAT
    if not_converged:
        compared = "chain's two halves" if table.attrs["chains"] == 1 else "chains"
        faults.append(
            f"the {compared} disagree (R-hat is {table.r_hat.max():.3f} for "
            f"{table.r_hat.idxmax()}; it should be at most {MAX_R_HAT})"
        )
    least = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if not least.min() >= MIN_ESS:
        faults.append(
            f"the effective sample size is only {least.min():.0f} for {least.idxmin()} "
            f"(it should be at least {MIN_ESS})"
        )
    if faults:
        remedies.append("run longer (raise draws or thin)")
        remedies += ['use method="collapsed" or "nuts", as the papers\' sampler mixes slowly'] * (
            sampler == "gibbs"
        )
    if divergences:
        faults.append(f"{divergences} divergences mean that part of the posterior may be missed")
        remedies.append("raise target_accept")
        if not has_random_effects:
            remedies.append('use method="collapsed" or "quadrature", which need no gradients')
        remedies.append(
            "give a poorly determined parameter a narrower prior with lt.Between, or fix it"
        )
    if not faults:
        return None
    advice = ", or ".join(remedies)
    message = f"Treat the {sampler} draws with care: {'; '.join(faults)}. You can {advice}."
    if not_converged:
        return unsound(Code.NOT_CONVERGED, message, divergences=divergences)
    return caution(Code.POOR_MIXING, message, divergences=divergences)


def quick_ess(draws: np.ndarray) -> np.ndarray:
    """Geyer's effective sample size for each row, from at most 1,000 evenly spaced draws a chain.

    A row is one chain, or several along a middle axis. A study needs millions of these, which ArviZ
    would compute one at a time.
    """
    kept = draws.reshape(len(draws), -1, draws.shape[-1])[..., :: -(-draws.shape[-1] // 1000)]
    length = kept.shape[2]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # About the mean of all, so that chains that disagree look like slow ones.
        spectrum = np.fft.rfft(kept - kept.mean(axis=(1, 2), keepdims=True), 2 * length)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
        covariance = np.fft.irfft(power)[:, : length // 2 * 2]
        pairs = (covariance[:, ::2] + covariance[:, 1::2]) / covariance[:, :1]
        time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
        size = np.nan_to_num(kept[0].size / np.maximum(time, 1))
        return np.where(np.ptp(kept, axis=(1, 2)) > 0, size, 0.0)


def mixing(draws: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """The least effective size, in the bulk or the tails, and the largest R-hat."""
    table = diagnose(draws)
    return float(np.nan_to_num(table[["ess_bulk", "ess_tail"]].to_numpy()).min()), table.r_hat.max()


def quick_mixing(draws: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """`mixing` by `quick_ess`, for a run that ArviZ will judge later, and by its size alone."""
    values = np.array([*draws.values()])
    flat = values.reshape(len(values), -1)
    ranks = np.array([np.searchsorted(np.sort(own), own) for own in flat]) / flat.shape[1]
    terms = np.vstack([ranks, ranks < 0.05, ranks < 0.95])
    return float(quick_ess(terms.reshape(-1, *values.shape[1:])).min()), 1.0
