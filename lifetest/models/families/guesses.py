"""Where the searches of a basic family start."""

import itertools
from collections.abc import Mapping, Sequence

from lifetest.models.families.blocks import (
    BlockScope,
)
from lifetest.models.families.curve_blocks import Basic, other_parameters

# From one limit's plateau to the other's, closest where peaks are narrowest.
_BENDS = (0.0, -3.0, -1.5, 1.0, 2.0, 3.5, 6.0)

_FAR_BENDS = (-4.5, -6.0, -8.0, -11.0, -15.0, 15.0, 60.0)


def basic_guesses(family: Basic, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
    """Starts along the bend or, without known roles, with each parameter at several sizes."""
    if family.shapes is None:
        others = other_parameters(family, view)
        timed = [view.name(own) for own in others if own in family.timed()]
        names = [*map(view.name, others)]
        return sized(names, thorough) + _far_out(names, timed) * (len(names) < 4)
    bends, full = family.search.bends, all(map(view.is_free, family.parameters))
    if len(family.parameters) == 3 and (thorough or not full):
        # A fixed value may lie far along the ridge, and only a start near it is finite.
        bends += tuple(x for x in _BENDS + _FAR_BENDS * (not full) if x not in bends)
    return [{view.name("bend"): bend} for bend in bends]


def sized(names: Sequence[str], thorough: bool) -> list[Mapping[str, float]]:
    """Starts for parameters whose roles are unknown: each may be a shape, or small, or large."""
    sizes = (0.0, -2.0, 1.5) if len(names) < (4 if thorough else 3) else (0.0,)
    return combined(*([*({n: x} for x in sizes), {f"{n} as slope": 1.0}] for n in names))


def combined(*options: Sequence[Mapping[str, float]]) -> list[Mapping[str, float]]:
    """Every way to take one guess from each list."""
    return [{n: x for part in own for n, x in part.items()} for own in itertools.product(*options)]


def _far_out(names: Sequence[str], timed: Sequence[str]) -> list[Mapping[str, float]]:
    """Starts toward limits: a shape is vast or tiny, and a time may lie at an end of the data."""
    shapes = [name for name in names if name not in timed]
    far = [{name: x} for name in shapes for x in (-4.0, 4.0)]
    far += [{a: -4.0, b: 4.0} for a, b in itertools.permutations(shapes, 2)]
    ends = [{f"{name} at {end}": 1.0} for name in timed for end in ("first", "last")]
    return combined(far, ends or [{}])
