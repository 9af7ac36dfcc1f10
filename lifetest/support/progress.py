"""Progress on standard error."""

import sys

from tqdm import tqdm


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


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
        disable=not (shown and _is_watched()),
    )
