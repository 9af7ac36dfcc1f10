"""A population of two or three kinds of unit."""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from lifetest.data.rows import CensoredRows
from lifetest.errors import InputError
from lifetest.kernels.arrays import exp_of, log_of
from lifetest.kernels.graph import Tensor
from lifetest.kernels.symbolic import pt
from lifetest.likelihoods.logspace import at_most, log, log_complement, log_sum
from lifetest.likelihoods.ranges import Range
from lifetest.models.families.blocks import Block, BlockScope, Logs
from lifetest.models.families.compound import Compound, normalised
from lifetest.models.families.curve_blocks import Basic
from lifetest.models.families.curves import in_logs
from lifetest.models.families.declarations import FAR, Edges, Limit, Moments, SearchEndpoints
from lifetest.models.families.defective import defective
from lifetest.models.families.family import Family
from lifetest.models.families.mixture_blocks import Median, Weight, log_rest

# A part has collapsed if it accounts for fewer failures than this. It is narrow if another spreads
# this many times as widely, and must then stand out from the others by this log-likelihood.
_FEWEST_FAILURES, _NARROW, _STANDS_OUT = 3.0, 3.0, 10.0
# Narrower than this many times, it sits on one failure or a tie.
_POINT = 200.0
_DECILES = np.log(-np.log([0.9, 0.1]))
# Where starts cut the failures between the parts; a quick search takes the first three.
_CUTS: dict[int, list[tuple[float, ...]]] = {
    2: [(0.3,), (0.7,), (0.12,), (0.5,), (0.88,)],
    3: [(0.33, 0.67), (0.15, 0.5), (0.5, 0.85), (0.15, 0.85)],
}


def mixture(*families: type[Family]) -> type[Family]:
    """The family of a mixed population: S(t) = Σ weight × S(t) of each part.

    The likelihood is unbounded as a part narrows onto one failure, so `mle` gives the highest
    local maximum at which no part has collapsed; docs/families.md says what that means.

    Parameters
    ----------
    *families : family
        Two or three. Parts of one family are numbered in order of median life.

    Returns
    -------
    family
        With parameters such as ``shape[1]``, and a ``weight`` for each part but the last.

    Examples
    --------
    >>> lt.mixture(lt.Weibull, lt.Weibull).parameters
    ('shape[1]', 'scale[1]', 'shape[2]', 'scale[2]', 'weight[1]')
    """
    if len(families) not in _CUTS:
        raise InputError(f"A mixture takes two or three families, not {len(families)}.")
    return Mixture.of(*families)


class Mixture(Compound):
    tag = "mixture"
    can_collapse = True
    caveat = "Maxima at which a part has collapsed onto a few failures are passed over."
    weights: ClassVar[tuple[str, ...]]

    @classmethod
    def declare(cls) -> None:
        cls.labels = tuple(str(k + 1) for k in range(len(cls.parts)))
        super().declare()
        cls.weights = tuple(f"weight[{label}]" for label in cls.labels[:-1])
        if "weight" in {name for part in cls.parts for name in part.parameters}:
            raise InputError(
                "The name 'weight' has another use in a mixture; rename that parameter."
            )
        cls.parameters += cls.weights
        cls.ranges = {
            **cls.ranges,
            **dict.fromkeys(cls.weights, Range(upper=1.0, closed=(True, True))),
        }
        cls.title = f"{' + '.join(part.title for part in cls.parts)} mixture"
        cls.formula = "S(t) = the sum over the parts of weight × S(t)"
        cls.may_never_fail = any(part.may_never_fail for part in cls.parts)
        cls.edges = Edges(tuple(cls._limits()), None)
        bounds = [part.moments.bound for part in cls.parts]

        def bound(*params: np.ndarray) -> np.ndarray:
            own = (cast(Any, part.moments.bound)(*values) for part, values in cls.split(params))
            return reduce(np.minimum, own)

        cls.moments = Moments(
            bound=bound if all(bounds) else None, of_parts=cls._moment, left_of_parts=cls._mean_left
        )

    @classmethod
    def log_weights(cls, params: Sequence[Tensor]) -> list[Tensor]:
        logs = [log(weight) for weight in params[-len(cls.weights) :]]
        return [*logs, log_rest(logs)]

    @classmethod
    def log_survival(cls, t: Tensor, *params: Tensor) -> Tensor:
        return cls._mixed(cls.of_each("log_survival", t, params), params)

    @classmethod
    def log_density(cls, *time_and_params: Tensor) -> Tensor:
        t, *params = time_and_params
        return cls._mixed(cls.of_each("log_density", t, params), params)

    @classmethod
    def log_hazard(cls, *time_and_params: Tensor) -> Tensor:
        return cls.log_density(*time_and_params) - cls.log_survival(*time_and_params)

    @classmethod
    def log_cumulative_hazard(cls, *time_and_params: Tensor) -> Tensor:
        t, *params = time_and_params
        heights = cls.of_each("log_cumulative_hazard", t, params)
        failed = cls._mixed([log_complement(at_most(own, 7.0)) for own in heights], params)
        # While few have failed, survival is too near 1 to give H.
        late = pt.switch(failed < -12, 1.0, -cls.log_survival(t, *params))
        return pt.switch(failed < -12, failed + pt.exp(failed) / 2, pt.log(late))

    @classmethod
    def check_together(cls, values: Mapping[str, ArrayLike]) -> None:
        if np.any(
            sum(np.asarray(values[name], float) for name in cls.weights if name in values) > 1
        ):
            raise InputError(f"{' and '.join(cls.weights)} must add up to at most 1.")

    @classmethod
    def blocks(cls, view: BlockScope) -> list[Block]:
        free = [name for name in cls.weights if view.is_free(name)]
        blocks: list[Block] = [
            Weight(
                name,
                cls.range_of(name),
                [n for n in cls.weights if n not in free[k:]],
                len(free) - k,
            )
            for k, name in enumerate(free)
        ]
        medians: list[Median] = []
        for position, (part, label) in enumerate(cls.labelled()):
            like = next((own for own in cls._alike(view) if position in own[1:]), None)
            before = like and next(
                own
                for own in medians
                if own.view.suffix == f"[{like[like.index(position) - 1] + 1}]"
            )

            def make(
                family: Basic,
                own: BlockScope,
                before: Any = before,
                last: bool = label == cls.labels[-1],
            ) -> Median:
                medians.append(Median(family, own, before, last))
                return medians[-1]

            blocks += part.blocks(replace(view, suffix=f"[{label}]", make_level=make))
        return blocks

    @classmethod
    def guesses(cls, view: BlockScope, thorough: bool) -> list[Mapping[str, float]]:
        count, first, found = len(cls.parts), cls.first_guess(view), list[Mapping[str, float]]()
        narrowings = [(0.6,) * count, *itertools.product((-0.2, 1.1), repeat=count)]
        orders = [
            own
            for own in itertools.permutations(range(count))
            if all(
                sorted(own[k] for k in like) == [own[k] for k in like] for like in cls._alike(view)
            )
        ]
        for narrowing, cuts, order in itertools.product(
            narrowings[: None if thorough else 1], _CUTS[count][: None if thorough else 3], orders
        ):
            edges = np.array([0, *cuts, 1])
            shares, middles = np.diff(edges)[[*order]], (edges[1:] + edges[:-1])[[*order]] / 2
            own = {f"height[{k + 1}]": np.log(-np.log1p(-p)) + 0.5 for k, p in enumerate(middles)}
            own |= {f"slope[{k + 1}]": x for k, x in enumerate(narrowing)}
            own |= {n: np.log(shares[k] / shares[k + 1 :].sum()) for k, n in enumerate(cls.weights)}
            found.append(first | own)
        return found

    @classmethod
    def arranged(cls, point: Logs, logs: Logs, view: BlockScope) -> Logs:
        """A search lets like parts pass each other, as the likelihood is smooth there."""
        kept = [logs[name] for name in cls.weights]
        parts: list[list[Tensor]] = [
            [point.get(f"height[{k + 1}]"), weight, *(logs[name] for name in cls.names_of(k))]
            for k, weight in enumerate([*kept, log_rest(kept)])
        ]
        for like in cls._alike(view):
            for a, b in itertools.combinations(like, 2):
                swap, pairs = parts[a][0] > parts[b][0], [*zip(parts[a], parts[b], strict=True)]
                parts[a] = [pt.switch(swap, y, x) for x, y in pairs]
                parts[b] = [pt.switch(swap, x, y) for x, y in pairs]
        values = [x for part in parts for x in part[2:]] + [part[1] for part in parts[:-1]]
        return dict(zip(cls.parameters, values, strict=True))

    @classmethod
    def has_collapsed(cls, logs: np.ndarray, ended: SearchEndpoints) -> np.ndarray:
        laws, (failures, units, _) = list(logs.T[:, :, None]), ended
        sizes = units * exp_of(cls._kept_weights(laws))[..., 0]
        reached = log_of(-np.log1p(-np.minimum(failures / units, 0.999)))[:, None]
        end = np.minimum(in_logs(cls, "log_time_at", reached, laws), 600)
        deciles = cls.in_each("log_time_at", _DECILES[None], laws)
        # By part: the share that has failed by the end, and by each part's deciles.
        ages = np.hstack([end, *np.minimum(deciles, end)])
        with np.errstate(all="ignore"):
            failed = -np.expm1(cls.in_each("log_survival", ages, laws))
            within = sizes[..., None] * (failed[..., 2::2] - failed[..., 1::2])
            own = np.einsum("knk->kn", within)
            others = np.maximum(within.sum(axis=0).T - own, 1e-9)
            gain = own * np.log1p(own / others) - own
            spreads = deciles[..., 1] - deciles[..., 0]
            ratios = np.where(np.isfinite(spreads), spreads, 0).max(axis=0) / spreads
            spike = ((ratios > _NARROW) & ~(gain > _STANDS_OUT)) | (ratios > _POINT)
            return (spike | ~(sizes * failed[..., 0] >= _FEWEST_FAILURES)).any(axis=0)

    @classmethod
    def shares(cls, ages: np.ndarray, laws: Sequence[np.ndarray]) -> np.ndarray:
        return normalised(cls._kept_weights(laws) + cls.in_each("log_density", log_of(ages), laws))

    @classmethod
    def memberships(cls, cases: CensoredRows, laws: Sequence[np.ndarray]) -> np.ndarray:
        before, after = (
            cls.in_each("log_survival", log_of(t), laws) for t in (cases.start, cases.time)
        )
        with np.errstate(all="ignore"):
            chances = np.where(
                cases.failures > 0, before + np.log(-np.expm1(after - before)), after
            )
        exact = (cases.failures > 0) & ~cases.is_wide
        return np.where(
            exact, cls.shares(cases.time, laws), normalised(cls._kept_weights(laws) + chances)
        )

    @classmethod
    def _kept_weights(cls, laws: Sequence[np.ndarray]) -> np.ndarray:
        stop = len(cls.parameters)
        logs = np.array(laws[stop - len(cls.weights) : stop])
        return np.concatenate([logs, log_of(1 - exp_of(logs).sum(axis=0))[None]])

    @classmethod
    def _mixed(cls, terms: Sequence[Tensor], params: Sequence[Tensor]) -> Tensor:
        return reduce(log_sum, map(operator.add, cls.log_weights(params), terms))

    @classmethod
    def _moment(cls, moment: Callable[..., Any], *params: Tensor) -> tuple[Tensor, Tensor]:
        logs, exist = zip(*(moment(part, own) for part, own in cls.split(params)), strict=True)
        return cls._mixed(logs, params), reduce(operator.and_, exist)

    @classmethod
    def _mean_left(cls, mean_left: Callable[..., Tensor], age: Tensor, *params: Tensor) -> Tensor:
        """Weigh each part's mean residual life by the share of the survivors that it holds."""
        log_terms = [
            part.log_survival(age, *part_params) + mean_left(part, part_params)
            for part, part_params in cls.split(params)
        ]
        return cls._mixed(log_terms, params) - cls.log_survival(age, *params)

    @classmethod
    def _alike(cls, view: BlockScope) -> list[list[int]]:
        """Return the positions of parts that could change places.

        A fixed value sets a part apart, but a parameter that parts share does not.
        """
        sources = dict(view.ties) | {source: source for _, source in view.ties}
        alike: dict[object, list[int]] = {}
        for position, part in enumerate(cls.parts):
            names = cls.names_of(position)
            if all(view.is_free(name) or name in sources for name in (*names, *cls.weights)):
                alike.setdefault((part, *map(sources.get, names)), []).append(position)
        return list(alike.values())

    @classmethod
    def _limits(cls) -> Iterator[Limit]:
        """Fewer parts; and of two, one that never fails."""
        count, seen = len(cls.parts), set()
        subsets = (
            own for size in range(1, count) for own in itertools.combinations(range(count), size)
        )
        for kept in subsets:
            if (parts := tuple(cls.parts[k] for k in kept)) in seen:
                continue
            seen.add(parts)
            gone = [k for k in range(count) if k not in kept]
            route = f"part{'s' * (len(gone) > 1)} {' and '.join(cls.labels[k] for k in gone)} "
            # A part that is left may be either of two alike.
            frees = [
                n
                for k in range(count)
                if cls.parts[k] in (cls.parts[j] for j in gone)
                for n in cls.names_of(k)
            ]
            simpler = parts[0] if len(kept) == 1 else Mixture.of(*parts)
            values = partial(cls._from_fewer, kept)
            yield Limit(
                simpler,
                route + "vanish" + "es" * (len(gone) == 1),
                values,
                {},
                (*frees, *cls.weights),
            )
            if count == 2 and not simpler.may_never_fail:
                values = partial(cls._from_defective, kept[0])
                yield Limit(
                    defective(simpler),
                    route + "never fails",
                    values,
                    {},
                    tuple(cls.names_of(gone[0])),
                )

    @classmethod
    def _from_fewer(cls, kept: Sequence[int], *logs: Tensor) -> dict[str, Tensor]:
        names = [name for k in kept for name in cls.names_of(k)]
        weights = dict(zip(kept, [*logs[len(names) :], log_rest(logs[len(names) :])], strict=True))
        values = dict.fromkeys(cls.parameters, np.nan) | dict(zip(names, logs, strict=False))
        return values | {name: weights.get(k, -FAR) for k, name in enumerate(cls.weights)}

    @classmethod
    def _from_defective(cls, kept: int, *logs: Tensor) -> dict[str, Tensor]:
        weight = log_rest(logs[-1:]) if kept else logs[-1]
        return cls._from_fewer([kept], *logs[:-1]) | {cls.weights[0]: weight}
