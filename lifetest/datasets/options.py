"""What a user says about a file, so that the reader need not guess it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lifetest.errors import InputError
from lifetest.support import checks

EXACT = "exact"
READOUTS = "readouts"
SINGLE_INSPECTIONS = "single-inspections"
TIMINGS = (EXACT, READOUTS, SINGLE_INSPECTIONS)


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them. ``columns`` has those that name a role."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    ignore: Sequence[str | int] = ()
    groups: Sequence[str | int] = ()
    failure: Sequence[object] = ()
    survivor: Sequence[object] = ()
    timing: str | None = None
    cumulative: bool | None = None
    warranty: float | None = None
    threshold: float | None = None
    resolution: float | None = None
    dayfirst: bool | None = None
    as_of: str | datetime.date | None = None
    skip_rows: Sequence[int] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layout: str | None = None
    # The command's --warranty also limits a forecast, and then need not describe the file.
    warranty_limits_forecast: bool = False

    def __post_init__(self) -> None:
        if self.resolution is not None:
            checks.positive(self.resolution, "resolution")
        if self.warranty is not None:
            checks.positive(self.warranty, "warranty")
        if self.timing is not None:
            checks.choice(self.timing, "timing", TIMINGS)
        if self.cumulative not in (None, True, False):
            raise InputError(f"cumulative is {self.cumulative!r}; give True or False.")
        if self.resolution is not None and self.timing not in (None, EXACT):
            raise InputError(
                "resolution= is for times that were rounded, and timing= says that these are "
                "inspections. Give only one."
            )

    @property
    def named_columns(self) -> list[str | int]:
        """The names and positions of all the columns that the user has mentioned."""
        return [*self.columns.values(), *self.ignore, *self.groups]

    @property
    def is_default(self) -> bool:
        """Whether the user has said nothing about the file."""
        return self.cumulative is None and not any(vars(self).values())

    @property
    def has_labels(self) -> bool:
        """Whether the user has said which labels mean a failure, or a survivor."""
        return bool(self.failure or self.survivor)
