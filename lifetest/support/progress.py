"""Progress on standard error."""

import sys

from tqdm import tqdm


def progress_bar(total: int, label: str, shown: bool, unit: str = "it") -> tqdm:
    """A bar on standard error that appears only once a run has proved to be long."""
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        delay=2,
        mininterval=0.5,
        smoothing=0,
        leave=False,
        file=sys.stderr,
        disable=not shown,
    )
