"""Decides whether each test's likelihood is highest inside its family, or in a limiting family."""

from typing import NamedTuple

import numpy as np

from lifetest.estimators.newton import FAILED, PEAK
from lifetest.kernels.array_types import Flags, Indices, Matrix
from lifetest.kernels.jit import brief_jit

# Log-likelihoods closer than these are the same supremum, reached exactly or by a diverging run.
TIE = 1e-7
_DIVERGING_TIE = 5e-4


class Winners(NamedTuple):
    """Where each test's likelihood is highest."""

    # 0 for the family's interior, k for its k-th limiting family, and -1 if there is no maximum.
    candidate: Indices
    # Whether the supremum is at an edge for which the family names no limiting family.
    diverges: Flags
    # Whether the interior has a local maximum that is below the supremum.
    has_lower_maximum: Flags


@brief_jit
def choose_winners(
    limit_logliks: Matrix,
    best_jets: Matrix,
    best_outcome: Indices,
    peak_jets: Matrix,
    peak_outcome: Indices,
    may_be_unbounded: bool,
    winners: Winners,
) -> None:
    """Fill in ``winners``, by comparing three log-likelihoods for each test.

    They are those of the best limiting family, of the highest local maximum inside the family
    (``peak``), and of the highest point that any run inside reached (``best``). If the last clearly
    beats both others, the fit diverges. Column 0 of a jet is its log-likelihood, and
    ``limit_logliks`` is (1 + limiting families, tests), with -inf in row 0.
    """
    winner, diverges, has_lower_maximum = winners
    for test in range(len(winner)):
        best_limit = 0
        is_peak = peak_outcome[test] == PEAK
        for k in range(1, len(limit_logliks)):
            if limit_logliks[k, test] > limit_logliks[best_limit, test]:
                best_limit = k
            # A "maximum" with a limiting family's log-likelihood has only walked out to it.
            equals_limit = abs(limit_logliks[k, test] - peak_jets[test, 0]) < TIE
            is_peak &= not equals_limit
        limit_loglik = limit_logliks[best_limit, test]
        peak_loglik = peak_jets[test, 0] if is_peak else -np.inf
        highest_reached = best_jets[test, 0]

        diverges[test] = highest_reached > max(limit_loglik, peak_loglik) + _DIVERGING_TIE
        family_wins = diverges[test] or peak_loglik > limit_loglik
        winner[test] = 0 if family_wins else best_limit
        # If every run left for the unbounded edge, not even a shift of 0 is a local maximum.
        all_runs_failed = best_outcome[test] == FAILED
        if all_runs_failed and (may_be_unbounded or limit_loglik == -np.inf):
            winner[test] = -1
        has_lower_maximum[test] = is_peak and (diverges[test] or winner[test] > 0)
