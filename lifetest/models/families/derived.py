"""Families that are built from others."""

import copyreg
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, cast

from lifetest.errors import InputError
from lifetest.kernels.graph import Tensor
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import Block, BlockScope, Single
from lifetest.models.families.curve_blocks import OfFamily
from lifetest.models.families.declarations import Edges, Limit, Moments
from lifetest.models.families.family import Family, FamilyType, check_family
from lifetest.models.families.guesses import combined

# Each way to build one, by its tag, and all that this process has made, by key.
BUILDERS: dict[str, "type[Built]"] = {}
_MADE: dict[str, type[Family]] = {}


class MadeType(FamilyType):
    """Marks the families that pickle must make again, since no module holds them."""


copyreg.pickle(MadeType, lambda family: family.recipe)


def make_family(base: type[Family], name: str, namespace: Mapping[str, object]) -> type[Family]:
    """A subclass under its ``key``. Its ``recipe`` is the function and arguments that make it."""
    place = "_" + hashlib.sha256(str(namespace["key"]).encode()).hexdigest()[:16]
    whole = {**namespace, "__module__": __name__, "__qualname__": place}
    # cloudpickle copies a class that it cannot look up, and a copy is unknown to PyMC.
    family = globals()[place] = cast(type[Family], MadeType(name, (base,), whole))
    return family


def check_buildable(family: type[Family]) -> type[Family]:
    """Refuse a family that cannot be part of another."""
    if check_family(family).is_only_a_limit:
        raise InputError(f"The {family.title} is only a limit; nothing can be built on it.")
    if family.labels:
        raise InputError(
            f"Nothing can be built on {family}, which has parts already. Build on those, as in "
            "lt.mixture(lt.defective(lt.Weibull), lt.Weibull)."
        )
    return family


class Built(Family):
    """A way to build a family. A subclass has a ``tag``, `declare`, the formulas and `blocks`."""

    tag: ClassVar[str]
    parts: ClassVar[tuple[type[Family], ...]]
    # The labels that the user gave.
    named: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        if "tag" in vars(cls):
            BUILDERS[cls.tag] = cls

    @classmethod
    def of(cls, *parts: type[Family], labels: tuple[str, ...] = ()) -> type[Family]:
        """The family, which is made once in a process."""

        def called(names: Iterable[str]) -> str:
            given = [f"{a}={b}" for a, b in zip(labels, names, strict=True)] if labels else names
            return f"{cls.tag}({', '.join(given)})"

        if (key := called(check_family(part).key for part in parts)) not in _MADE:
            for part in parts:
                check_buildable(part)
            known = {"key": key, "parts": parts, "labels": labels, "named": labels}
            family = cast(type[Built], make_family(cls, called(map(str, parts)), known))
            family.declare()
            family.recipe = partial(cls.of, labels=labels), parts  # type: ignore[attr-defined]
            family.__doc__, _MADE[key] = f"The {family.title} law; see `{cls.tag}`.", family
        return _MADE[key]

    @classmethod
    def declare(cls) -> None:
        """Set the title, parameters, ranges and other declarations from those of the `parts`."""
        raise NotImplementedError

    @classmethod
    def takes_quantile_prior(cls) -> bool:
        return False

    @classmethod
    def stored(cls) -> object:
        return {"type": cls.tag, "parts": [own.stored() for own in cls.parts], "labels": cls.named}


class Extended(Built):
    """One family with a further parameter, at one value of which it is that family again."""

    base: ClassVar[type[Family]]
    extra: ClassVar[tuple[str, Range]]
    # The route back to the base, and the kept value there.
    undone: ClassVar[tuple[str, float]]
    # Where a search starts in the further parameter's block.
    starts: ClassVar[tuple[float, ...]] = (0.0,)

    @classmethod
    def declare(cls) -> None:
        [base], (name, allowed) = cls.parts, cls.extra
        if name in base.parameters:
            raise InputError(f"{base} cannot be {cls.tag}: it has a {name} already.")
        cls.support = base.support
        cls.base, cls.title = base, f"{cls.tag} {base.title}"
        cls.parameters, cls.ranges = (*base.parameters, name), {**base.ranges, name: allowed}
        cls.level, cls.has_edge = base.level, base.has_edge
        cls.starts_late |= base.starts_late
        cls.may_never_fail |= base.may_never_fail
        cls.search = replace(base.search, several_peaks=True, from_weibull=None)
        cls.edges, cls.moments = Edges(tuple(cls._limits()), None), Moments(bound=None)

    @classmethod
    def time_powers(cls, *params: Tensor) -> dict[str, Tensor]:
        return cls.base.time_powers(*params[:-1])

    @classmethod
    def block(cls, view: BlockScope) -> Single:
        """Of the further parameter."""
        return OfFamily(cls, cls.extra[0], view)

    @classmethod
    def inner(cls, view: BlockScope) -> BlockScope:
        """How the base sits in the model."""
        return replace(view, remark=f" before any {cls.extra[0]}")

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        own = [cls.block(view)] if view.is_free(cls.extra[0]) else []
        return [*own, *cls.base.blocks(cls.inner(view))]

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        name = cls.extra[0]
        own = [{view.name(name): x} for x in cls.starts] if view.is_free(name) else [{}]
        return combined(cls.base.guesses(cls.inner(view), thorough), own)

    @classmethod
    def _limits(cls) -> Iterator[Limit]:
        base, name, (route, value) = cls.base, cls.extra[0], cls.undone

        def same(*logs: Tensor) -> dict[str, Tensor]:
            return dict(zip(base.parameters, logs, strict=True))

        def without(limit: Limit, *logs: Tensor) -> dict[str, Tensor]:
            return limit.log_values(*logs) | {name: value}

        def along(limit: Limit, *logs: Tensor) -> dict[str, Tensor]:
            return limit.log_values(*logs[:-1]) | {name: logs[-1]}

        for limit in (Limit(base, "", same, {n: n for n in base.parameters}), *base.edges.limits):
            routes = ", ".join(filter(None, [route, limit.route]))
            yield Limit(limit.family, routes, partial(without, limit), limit.keeps)
            if (
                limit.route
                and not limit.family.is_only_a_limit
                and name not in limit.family.parameters
            ):
                simpler, keeps = BUILDERS[cls.tag].of(limit.family), {**limit.keeps, name: name}
                yield Limit(simpler, limit.route, partial(along, limit), keeps)
