"""What a user has added to ``model.pymc``, which only PyMC can evaluate."""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from lifetest.errors import InputError, warn

if TYPE_CHECKING:
    import pymc as pm

# The term that stands for all of a model that was built without ``model.pymc``.
USER_MODEL = "your own PyMC model"


class Additions(NamedTuple):
    """Names of added variables.

    ``terms`` are the observed variables and potentials, which alone can move the model's own
    parameters. ``lost`` are terms that a file or a pickle could only name.
    """

    variables: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()

    @classmethod
    def of(cls, built: "pm.Model", own: Collection[str]) -> "Additions":
        """The variables of a PyMC model besides those named in ``own``."""
        terms = [term.name for term in (*built.observed_RVs, *built.potentials)]
        return cls(
            *(tuple(n for n in names if n not in own) for names in (built.named_vars, terms))
        )

    @property
    def is_foreign(self) -> bool:
        """Whether neither its prior nor its likelihood is known."""
        return USER_MODEL in self.terms

    @property
    def in_words(self) -> str:
        return (
            USER_MODEL
            if self.is_foreign
            else f"what was added to model.pymc ({', '.join(self.terms)})"
        )

    def refuse(self, method: str) -> None:
        """Stop a method whose answer would be that of another posterior."""
        if self.terms:
            raise InputError(
                f"{method} cannot take in {self.in_words}. Use lt.sample with NUTS or, for the "
                "model without it, build the lt.Model again."
            )

    def warn_ignored(self, method: str) -> None:
        """Say that a method of the likelihood has seen the life data alone."""
        if self.terms:
            warn(
                f"{method} is for the life data alone: it ignores {self.in_words}. lt.sample takes "
                "that in."
            )

    def require_present(self) -> None:
        if self.is_foreign:
            raise InputError(
                f"Only pm.sample can draw from {USER_MODEL}; a posterior holds no code."
            )
        if self.lost:
            raise InputError(
                f"This model had {', '.join(self.lost)} added to model.pymc, and no file or pickle "
                "holds that. Add it again, or build a new lt.Model."
            )
