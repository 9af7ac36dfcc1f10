"""The columns that formulas make of conditions."""

import itertools
import math
import operator
import re
from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from lifetest.datasets.cells import is_numeric
from lifetest.datasets.roles.vocabulary import is_condition
from lifetest.errors import InputError, warn
from lifetest.findings import Code, Finding, caution
from lifetest.likelihoods.life_stress import StressProfile
from lifetest.models.regression.formulas import Piece, contrasts, parse_formula
from lifetest.support import checks

MAX_COEFFICIENTS = 200
NEW_BATCH, AVERAGE_BATCH = "new", "average"
# A column describes lots if it is constant within this share of those that have several units.
_SHARE_CONSTANT = 0.75
_LABEL = re.compile(r"\d+-?[A-HJ-NP-Za-hj-km-np-z]|[A-HJ-NP-Z]-?\d+")
_NAMES_LOTS = re.compile(r"(?i)lot|batch|supplier|vendor|group|design|type|model|site|line")
type Table = Mapping[str, np.ndarray]


def label_of(value: object) -> str:
    """A level as text; 3 and 3.0 are the same."""
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value)


class Design:
    """The columns that formulas make of conditions, measured from use conditions.

    ``formulas`` has "" for life, and the name of each parameter that varies.
    """

    def __init__(
        self,
        formulas: Mapping[str, str],
        covariates: pd.DataFrame,
        weights: np.ndarray,
        use: Mapping[str, object] | None,
        profile: StressProfile | None,
    ) -> None:
        self.formulas, self.profile = formulas, profile
        self.parsed = {target: parse_formula(text) for target, text in formulas.items()}
        stepped = {n: pd.Series(own) for n, own in (profile.columns if profile else {}).items()}
        self.available = list(dict.fromkeys([*stepped, *covariates]))
        spelt = dict.fromkeys(name for own in self.parsed.values() for name in own.columns)
        self.spelling = {name: self.column_named(name) for name in spelt}
        series = {n: stepped[n] if n in stepped else covariates[n] for n in self.spelling.values()}
        batches = {n: self.spelling[own.batch] for n, own in self.parsed.items() if own.batch}
        if len({*batches.values()}) > 1:
            raise InputError(
                "All random terms must name one column. For more, build the model with "
                "lt.likelihood."
            )
        self.batch, self.random_targets = next(iter(batches.values()), ""), tuple(batches)
        self._check_roles(set(stepped))
        self.levels: dict[str, list[str]] = {}
        self.doubts: list[Finding] = []
        self.data = {name: self._coded_column(name, own) for name, own in series.items()}
        self.stepped = [name for name in stepped if name in series]
        self.use, self.assumed = self._use(use, weights)
        self.lot_values = self._lot_values(weights)
        self.named, self.moves = self._names()
        self.origin = self._columns(self.coded({}))[:, 0]
        # Those of the data's columns, once they are known.
        self.spreads = np.ones(len(self.origin))

    def column_named(self, name: object) -> str:
        """A column's own name, from one in any case."""
        close = [own for own in self.available if own.lower() == str(name).lower()]
        if name not in self.available and len(close) != 1:
            having = ", ".join(map(repr, self.available[:30])) or "none"
            raise InputError(
                f"There is no column {name!r} among the covariates, which are: {having}. Put a "
                "name with spaces or brackets in backticks."
            )
        return str(name) if name in self.available else close[0]

    def reads(self, name: object) -> bool:
        """Whether a formula uses the column with this name, in any case."""
        return any(column.lower() == str(name).lower() for column in self.data)

    def _pieces(self) -> Iterator[tuple[str, Piece]]:
        for target, parsed in self.parsed.items():
            yield from ((target, piece) for term in parsed.terms for piece in term)

    def _reads(self, piece: Piece) -> set[str]:
        return {self.spelling[name] for name in piece.columns.values()}

    def _check_roles(self, stepped: set[str]) -> None:
        read = {name for target, own in self._pieces() if not target for name in self._reads(own)}
        varied = {name for target, own in self._pieces() if target for name in self._reads(own)}
        if idle := stepped - read:
            raise InputError(f"The profile changes {idle.pop()}, so life= must say how it acts.")
        if stepped & varied:
            raise InputError("Under cumulative exposure a shape cannot vary with a stepped stress.")
        if self.batch in read | varied:
            raise InputError(f"{self.batch} cannot be both a random batch and a fixed term.")

    def _coded_column(self, name: str, column: pd.Series) -> np.ndarray:
        """Numbers as they are, and categories as positions among `levels`."""
        pieces = [own for _, own in self._pieces() if name in self._reads(own)]
        asked = name == self.batch or any(own.as_category for own in pieces)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf" and not asked:
            values = column.to_numpy(float)
            if np.count_nonzero(np.isfinite(values)) == len(values):
                return values
        if (missing := pd.isna(column.array)).any():
            raise InputError(
                f"{name} is missing in row {missing.argmax() + 1} of the data ({missing.sum()} in "
                "all). Fill it in, or leave those rows out."
            )
        column = column.infer_objects() if column.dtype == object else column
        if column.dtype.kind in "biuf" and not asked:
            values = column.to_numpy(float)
            checks.refuse_first(np.isinf(values), values, name, "it must be finite.")
            return values
        is_text = column.dtype == object or pd.api.types.is_string_dtype(column.dtype)
        codes, levels = pd.factorize(column, sort=not is_text)
        labels = [label_of(level) for level in levels]
        order = sorted(set(labels)) if is_text else labels
        words = [label for label in order if not is_numeric(label)]

        def cell(word: str) -> str:
            return f"{word!r} in row {(codes == labels.index(word)).argmax() + 1}"

        mixed = is_text and not asked and 2 * len(words) <= len(order)
        # A number with a letter added may be a label; any other text among numbers is a slip.
        names_lots = _NAMES_LOTS.search(name)
        measured = is_condition(name) and not names_lots
        slips = [w for w in words if not _LABEL.fullmatch(w) or measured] * mixed
        if slips or any(not own.is_column for own in pieces) or (mixed and not words):
            raise InputError(
                f"{name} holds text, such as {cell((slips or words or order)[0])}, where the "
                f"formula needs numbers. Correct it or, for categories, write C({name}) throughout."
            )
        if mixed and not names_lots:
            message = (
                f"{name} is taken as categories, because of {cell(words[0])}. If it should be "
                f"numbers, correct that cell; otherwise write C({name})."
            )
            self.doubts.append(caution(Code.TEXT_AS_CATEGORIES, message, column=name))
        self.levels[name] = order
        return pd.Index(order).get_indexer(labels)[codes]

    def _use(
        self, use: Mapping[str, object] | None, weights: np.ndarray
    ) -> tuple[dict[str, object], list[str]]:
        given = self._checked({} if use is None else use, "use")
        if self.batch in given:
            raise InputError(f"use is for the average batch; give a known {self.batch} with at=.")
        usual: dict[str, object] = {}
        for name, values in self.data.items():
            if name in self.levels or name in given:
                usual[name] = given[name] if name in given else self.levels[name][0]
            else:
                usual[name] = float(
                    np.average(values, weights=None if name in self.stepped else weights)
                )
        usual.pop(self.batch, None)
        return usual | given, [name for name in usual if name not in given]

    def _lot_values(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Return each lot's value of every column that describes lots rather than units."""
        if not self.batch:
            return {}
        columns = [name for name in self.data if name != self.batch and name not in self.stepped]
        by_lot = {
            name: value_of_each_lot(self.data[self.batch], self.data[name], weights)
            for name in columns
        }
        return {name: values for name, values in by_lot.items() if values is not None}

    def _conditions_of_lot(self, label: object) -> dict[str, object]:
        """Return the conditions that come with a lot; a new or the average lot has none."""
        labels = self.levels.get(self.batch, [])
        if label not in labels:
            return {}
        conditions: dict[str, object] = {}
        for name, values in self.lot_values.items():
            value = values[labels.index(str(label))]
            if not np.isnan(value):
                conditions[name] = self.levels[name][int(value)] if name in self.levels else value
        return conditions

    def resolved(self, conditions: Mapping[str, object]) -> dict[str, object]:
        """Complete the conditions of ``at=``, from a known lot's own and then from those of use."""
        given = self._checked(conditions, "at")
        of_lot = self._conditions_of_lot(given.get(self.batch))
        for name, value in of_lot.items():
            is_stated_stress = name not in self.levels and name not in self.assumed
            if is_stated_stress and name not in given and value != self.use[name]:
                warn(
                    f"Each {self.batch} was tested at one {name}, so a known {self.batch} is taken "
                    f"at its own {name}, not at that of use=. To choose, give {name} in at= too."
                )
        return self.use | of_lot | given

    def _checked(self, conditions: object, argument: str) -> dict[str, object]:
        if not isinstance(conditions, Mapping):
            raise InputError(f'{argument} takes a dict, such as {{"celsius": 40}}.')
        checked: dict[str, object] = {}
        for key, value in conditions.items():
            if (name := self.column_named(key)) not in self.data:
                raise InputError(f"{argument} gives {key}, which no formula of the model uses.")
            if name not in self.levels:
                value = float(value) if isinstance(value, bool | np.bool_) else value
                checked[name] = checks.number(value, f"{argument}[{key!r}]")
                continue
            known = self.levels[name] + [NEW_BATCH, AVERAGE_BATCH] * (name == self.batch)
            if label_of(value) not in known:
                known = known if len(known) < 12 else [*known[:9], *known[-2:]]
                raise InputError(
                    f"{argument} gives {name} = {value!r}, a level that the test did not have. "
                    f"Choose from {', '.join(map(repr, known))}."
                )
            checked[name] = label_of(value)
        return checked

    def coded(self, given: Mapping[str, object]) -> Table:
        """Return a table of one row, for these conditions and otherwise those of use."""
        return {
            name: np.array([self.levels[name].index(str(own)) if name in self.levels else own])
            for name, own in (self.use | dict(given)).items()
            if name != self.batch
        }

    def _expanded(self) -> Iterator[tuple[str, tuple[tuple[Piece, int | None], ...]]]:
        """Each coefficient's target, and its factors with their levels."""
        for target, parsed in self.parsed.items():
            pieces = {own.text: own for term in parsed.terms for own in term}
            counts = {
                text: len(self.levels[name])
                for text, own in pieces.items()
                if own.is_column and (name := min(self._reads(own))) in self.levels
            }
            terms = tuple(tuple(own.text for own in term) for term in parsed.terms)
            for block in contrasts(terms, frozenset(counts)):
                choices: list[list[tuple[Piece, int | None]]] = []
                for text, reduced in block.items():
                    levels = range(reduced, counts[text]) if text in counts else [None]
                    choices.append([(pieces[text], level) for level in levels])
                    if not levels:
                        raise InputError(f"{text} is constant, so its effect cannot be estimated.")
                checks.refuse_above(math.prod(map(len, choices)), MAX_COEFFICIENTS, "coefficients")
                yield from ((target, own) for own in itertools.product(*choices))

    def _names(self) -> tuple[list[str], list[str]]:
        def name(piece: Piece, level: int | None) -> str:
            if level is None:
                return piece.text
            [spelt] = piece.columns.values()
            return f"{spelt}[{self.levels[self.spelling[spelt]][level]}]"

        self.factors = list(self._expanded())
        checks.refuse_above(len(self.factors), MAX_COEFFICIENTS, "coefficients")
        # Neither PyMC nor netCDF allows a slash in a name.
        names = [
            (f"{target}~" * bool(target) + ":".join(name(*own) for own in factors)).replace(
                "/", "÷"
            )
            for target, factors in self.factors
        ]
        return names, [target for target, _ in self.factors]

    def matrix(self, table: Table) -> np.ndarray:
        """A row for each row of ``table``: each coefficient's column, then the offset."""
        rows = self._columns(table).T
        rows -= self.origin
        rows /= self.spreads
        return rows

    def _columns(self, table: Table) -> np.ndarray:
        def read(name: str) -> np.ndarray:
            return table[self.spelling[name]]

        columns = np.zeros((len(self.factors) + 1, max(map(len, table.values()), default=1)))
        for k, (target, factors) in enumerate(self.factors):
            values = (p.values(read) if at is None else p.values(read) == at for p, at in factors)
            columns[k] = reduce(operator.mul, values)
            if len(factors) == 1 and not target and factors[0][0].has_offset:
                columns[-1] += factors[0][0].offset(read)
        return columns

    def row(
        self, conditions: Mapping[str, object], new_batch: bool = False
    ) -> tuple[np.ndarray, int | None]:
        """The table's row for some conditions, and their batch; None stands for the average one."""
        given = self.resolved(conditions)
        row, known = self.matrix(self.coded(given))[0], self.levels.get(self.batch, [])
        if (named := given.get(self.batch)) in known:
            return row, known.index(str(named))
        new = named == NEW_BATCH or (named is None and new_batch and known)
        return row, len(known) if new else None

    def shown(self, name: str, values: np.ndarray) -> list[object]:
        """A column's values as the user has them."""
        return [self.levels[name][k] for k in values] if name in self.levels else values.tolist()

    def describe(self) -> list[str]:
        lines = [f"log {target or 'life'} ~ {text}" for target, text in self.formulas.items()]
        lines += [f"Stress follows {self.profile}."] * bool(self.profile)
        if self.use:
            lines.append(f"Parameters and quantities are at use conditions: {in_words(self.use)}.")
        if self.batch:
            lines.append(
                f"Lives and survival are for a new {self.batch}, and parameters for the average "
                f"one. To choose, give at={{{self.batch!r}: {AVERAGE_BATCH!r}}} or a known label "
                "(--at)."
            )
        if self.lot_values:
            lines.append(
                f"A known {self.batch} comes with its own {', '.join(self.lot_values)}, unless at= "
                "gives another."
            )
        if self.assumed:
            lines.append(
                f"use= (--use) gives no {', '.join(self.assumed)}, so the mean or first level is "
                "taken."
            )
        return lines


def value_of_each_lot(
    lots: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray | None:
    """Return each lot's one value of a column, or NaN if it has several.

    Return None if the column describes units, as a treatment does that a few small lots happen to
    share throughout.
    """
    by_lot = pd.Series(values, dtype=float).groupby(lots)
    is_constant = (by_lot.min() == by_lot.max()).to_numpy()
    has_several_units = np.bincount(lots, weights) > 1
    if is_constant[has_several_units].sum() < _SHARE_CONSTANT * has_several_units.sum():
        return None
    return np.where(is_constant, by_lot.min(), np.nan)


def in_words(conditions: Mapping[str, object]) -> str:
    """Conditions, as in "celsius = 40, sex = f"."""
    return ", ".join(
        f"{n} = {v:g}" if isinstance(v, float) else f"{n} = {v}" for n, v in conditions.items()
    )
