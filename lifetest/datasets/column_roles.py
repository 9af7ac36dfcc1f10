"""Which column has which role, so far."""

from collections.abc import Callable, Mapping, Sequence

from lifetest.datasets.cells import word
from lifetest.datasets.evidence import Column, listed
from lifetest.errors import InputError


class UnknownColumnError(InputError):
    """An argument names a column that the table does not have."""

    def __init__(
        self, message: str, argument: str = "", name: object = "", columns: str = ""
    ) -> None:
        super().__init__(message)
        self.argument = argument
        self.name = name
        self.columns = columns


class ColumnRoles:
    """``chosen`` has the column of each role, and ``doubts`` the questions that remain."""

    def __init__(
        self, columns: Sequence[Column], given: Mapping[str, object], ignore: Sequence[object]
    ) -> None:
        self.columns, self.given = columns, set(given)
        self.chosen = {role: find_column(columns, name, role) for role, name in given.items()}
        if len(set(self.chosen.values())) < len(given):
            raise InputError("One column is given for two roles; give each its own.")
        # Columns that need no more thought: the user has spoken, or a doubt names them.
        self.settled = {find_column(columns, name, "ignore") for name in ignore}
        self.doubts: list[str] = []

    @property
    def free(self) -> list[Column]:
        """The columns that are still without a role."""
        taken = {*self.chosen.values(), *self.settled}
        return [own for own in self.columns if own not in taken and (own.name or own.distinct)]

    @property
    def status(self) -> Column | None:
        return self.chosen.get("event") or self.chosen.get("censored")

    def doubt(self, column: Column, words: str) -> None:
        self.settled.add(column)
        self.doubts.append(words)

    def named(self, role: str, test: Callable[[Column], object] = bool) -> list[Column]:
        return [own for own in self.free if own.role == role and test(own)]

    def only(self, role: str, found: Sequence[Column]) -> Column | None:
        if len(found) > 1:
            raise InputError(
                f"Two or more columns could be the {role}: {listed(found)}. "
                f"Choose one with {role}= (--{role})."
            )
        return found[0] if found else None

    def take(self, role: str, found: Sequence[Column]) -> None:
        if role not in self.chosen and (column := self.only(role, found)):
            self.chosen[role] = column


def find_column(columns: Sequence[Column], name: object, argument: str) -> Column:
    """The column that a user names, or gives by its position from 1."""
    for same in (lambda own: own == str(name), lambda own: word(own) == word(name).strip()):
        matches = [own for own in columns if same(own.name)]
        if len(matches) > 1:
            raise InputError(
                f"Several columns are named {name!r}; give {argument}= a position, from 1."
            )
        if matches:
            return matches[0]
    if placed := [own for own in columns if str(own.position + 1) == str(name)]:
        return placed[0]
    raise UnknownColumnError(
        f"{argument} is {name!r}, but the columns are {listed(columns)}.",
        argument,
        name,
        listed(columns),
    )
