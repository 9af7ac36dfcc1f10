"""Independent causes of failure, of which the first to strike ends the life."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from lifetest.data.modes import candidates, named_causes
from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.loglik import log_hazard_among
from lifetest.likelihoods.logspace import log, log_sum
from lifetest.models.families.blocks import (
    Block,
    BlockScope,
    CoordinateContext,
    Guess,
    Logs,
    typical_name,
)
from lifetest.models.families.compound import Compound
from lifetest.models.families.declarations import Edges, Search, SearchEndpoints
from lifetest.models.families.family import Family

_MOST_CAUSES = 6
# A cause whose deciles lie closer than this in log time has narrowed onto one failure.
_POINT = 2e-3
_DECILES = np.log(-np.log([0.9, 0.1]))


def competing(**causes: type[Family]) -> type[Family]:
    """The family of a system with independent causes of failure: H(t) = Σ H(t) of each.

    A failure's mode may name one cause, several as in "Seal|Pin", or be "unknown". Which is
    recorded must not depend on the true cause, among those named.

    Parameters
    ----------
    **causes : family
        Two to six, under the names that the data's modes have.

    Returns
    -------
    family
        With parameters such as ``shape[Seal]``.

    Examples
    --------
    >>> lt.competing(Seal=lt.Weibull, Pin=lt.LogNormal).parameters
    ('shape[Seal]', 'scale[Seal]', 'shape[Pin]', 'scale[Pin]')
    """
    if not 2 <= len(causes) <= _MOST_CAUSES:
        raise InputError(f"competing takes 2 to {_MOST_CAUSES} causes, not {len(causes)}.")
    if unfit := [name for name in causes if candidates(name) != [name] or "/" in name]:
        raise InputError(f"A cause cannot be named {unfit[0]!r}; rename that mode.")
    return Competing.of(*causes.values(), labels=tuple(causes))


class Competing(Compound):
    tag, has_causes = "competing", True
    can_collapse = True
    caveat = "Maxima at which a cause has narrowed onto one failure are passed over."

    @classmethod
    def declare(cls) -> None:
        super().declare()
        listing = ", ".join(f"{label}: {part.title}" for part, label in cls.labelled())
        cls.title, cls.formula = (
            f"competing causes ({listing})",
            "S(t) = the product of each cause's S(t)",
        )
        cls.may_never_fail = all(part.may_never_fail for part in cls.parts)
        cls.landmarks = tuple(
            f"{what}[{label}]" for label in cls.labels for what in ("lag", "share")
        )
        simple = all(len(part.parameters) < 3 and part.edges == Edges() for part in cls.parts)
        cls.search = Search(several_peaks=not simple, is_regular=simple)

    @classmethod
    def log_survival(cls, t: Tensor, *params: Tensor) -> Tensor:
        return sum(cls.of_each("log_survival", t, params))

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        t, *params = time_and_params
        return reduce(log_sum, cls.of_each("log_cumulative_hazard", t, params))

    @classmethod
    def log_hazard(cls, t: Tensor, *params: Tensor) -> Tensor:
        return reduce(log_sum, cls.of_each("log_hazard", t, params))

    @classmethod
    def log_density_among(cls, causes: Tensor, *time_and_params: Tensor) -> Tensor:
        t, *params = time_and_params
        log_hazards = cls.of_each("log_hazard", t, params)
        return log_hazard_among(causes, log_hazards) + cls.log_survival(t, *params)

    @classmethod
    def rows_for(cls, rows: CensoredRows, modes: np.ndarray | None) -> CensoredRows:
        labels, places = np.unique(
            [""] * rows.time.shape[1] if modes is None else modes, return_inverse=True
        )
        if strange := [own for own in named_causes(labels.tolist()) if own not in cls.labels]:
            raise InputError(
                f"The data have the mode {strange[0]!r}, but the causes are "
                f"{', '.join(cls.labels)}. "
                'Give it a family too or, if its cause is not known, write "unknown".'
            )
        bits = [
            sum({1 << cls.labels.index(own) for own in candidates(label) or ()})
            for label in labels.tolist()
        ]
        cause = np.array(bits, np.int64)[places][None]
        if (wide := rows.is_wide & (cause > 0) & (cause < 2 ** len(cls.labels) - 1)).any():
            raise InputError(
                f"Row {wide.argmax() + 1} of the data has a cause, but failed in an interval, "
                "which lt.competing cannot take. Fit each mode with data.for_mode, and join them "
                "with lt.series."
            )
        return replace(rows, cause=cause)

    @classmethod
    def landmarks_of(cls, rows: CensoredRows) -> list[np.ndarray]:
        """The logs of each cause's typical time over the whole's, and of its share of failures."""
        named = cls.candidates_of(rows)
        weights = rows.failures * named / named.sum(axis=0)
        counts, lags = weights.sum(axis=2), rows.log_middle - np.log(rows.typical_time)[:, None]
        lags = (weights * lags).sum(axis=2) / np.maximum(counts, 1e-9)
        shares = np.log(np.maximum(counts, 0.5) / np.maximum(rows.failure_count, 1))
        return [own for pair in zip(lags, shares, strict=True) for own in pair]

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        def of_cause(label: str) -> BlockScope:
            def retime(age: Tensor, logs: Logs, context: CoordinateContext) -> Tensor:
                log_rate = logs.get(typical_name("rate", label), 0.0)
                return pt.exp(log(age) + context.landmarks[f"lag[{label}]"] + log_rate)

            def lift(guess: Guess, context: CoordinateContext) -> Tensor:
                lag, share = (context.landmarks[f"{what}[{label}]"] for what in ("lag", "share"))
                return share + lag * pt.exp(guess["slope"])

            remark = ", moved to this cause's typical failure,"
            return replace(view, suffix=f"[{label}]", retime=retime, lift=lift, remark=remark)

        return [block for part, label in cls.labelled() for block in part.blocks(of_cause(label))]

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        # Causes that the data seldom tell apart need starts at which they differ.
        first, slopes = cls.first_guess(view), [f"slope[{label}]" for label in cls.labels]
        steep = [dict.fromkeys(slopes, -0.4) | {own: 0.9} for own in reversed(slopes)]
        views = [replace(view, suffix=f"[{label}]") for label in cls.labels]
        varied = [
            own
            for part, inner in zip(cls.parts, views, strict=True)
            for own in part.guesses(inner, thorough)[1:]
        ]
        return [first, *(first | dict(own) for own in (*steep, *varied))]

    @classmethod
    def has_collapsed(cls, logs: np.ndarray, ended: SearchEndpoints) -> np.ndarray:
        deciles = cls.in_each("log_time_at", _DECILES[None], list(logs.T[:, :, None]))
        with np.errstate(invalid="ignore"):
            return (deciles[..., 1] - deciles[..., 0] < _POINT).any(axis=0)

    @classmethod
    def candidates_of(cls, rows: CensoredRows) -> np.ndarray:
        """Whether each cause is among each row's, along a first axis."""
        cause = np.zeros(rows.time.shape, np.int64) if rows.cause is None else rows.cause
        return ((cause >> np.arange(len(cls.parts))[:, None, None]) & 1 > 0) | (cause == 0)
