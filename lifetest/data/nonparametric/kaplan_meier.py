"""The Kaplan-Meier estimate for a batch of tests, with counts and entries, which SciPy's lacks."""

import numpy as np

from lifetest.data.rows import CensoredRows


def kaplan_meier(censored_rows: CensoredRows) -> tuple[CensoredRows, np.ndarray, np.ndarray]:
    """Return the rows in time order, and the Kaplan-Meier estimate just before and after each."""
    # Among tied rows, failures come before withdrawals.
    order = np.lexsort((censored_rows.failures == 0, censored_rows.time), axis=1)
    time, failures, withdrawn = (
        np.take_along_axis(column, order, axis=1)
        for column in (censored_rows.time, censored_rows.failures, censored_rows.withdrawn)
    )
    rows = CensoredRows(time, failures, withdrawn)
    at_risk = np.cumsum(rows.units[:, ::-1], axis=1)[:, ::-1]
    # Units withdrawn in an earlier row with the same time are still at risk.
    withdrawn_before = np.cumsum(withdrawn, axis=1) - withdrawn
    new_time = np.diff(time, axis=1, prepend=0) > 0
    at_risk = (
        at_risk
        + withdrawn_before
        - np.maximum.accumulate(np.where(new_time, withdrawn_before, 0), axis=1)
    )
    if censored_rows.entry is not None:
        # A unit that enters at the very time of a failure was not at risk of it.
        merged_order = np.argsort(np.hstack([time, censored_rows.entry]), axis=1, kind="stable")
        arrivals = np.take_along_axis(
            np.hstack([0 * time, censored_rows.units]), merged_order, axis=1
        )
        yet_to_enter = np.cumsum(arrivals[:, ::-1], axis=1)[:, ::-1]
        at_risk = at_risk - yet_to_enter[merged_order < time.shape[1]].reshape(time.shape)
    after = np.cumprod(1 - failures / np.maximum(at_risk, 1), axis=1)
    return rows, np.hstack([np.ones((len(rows), 1)), after[:, :-1]]), after
