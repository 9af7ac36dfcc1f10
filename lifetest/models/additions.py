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
    def of(cls, pymc_model: "pm.Model", original_names: Collection[str]) -> "Additions":
        """Return the variables of a PyMC model that are not among its original ones."""
        terms = [term.name for term in (*pymc_model.observed_RVs, *pymc_model.potentials)]
        return cls(
            variables=tuple(name for name in pymc_model.named_vars if name not in original_names),
            terms=tuple(name for name in terms if name not in original_names),
        )

    @property
    def is_foreign(self) -> bool:
        """Whether the user built the whole PyMC model, so its prior and likelihood are unknown."""
        return USER_MODEL in self.terms

    @property
    def in_words(self) -> str:
        if self.is_foreign:
            return USER_MODEL
        return f"what was added to model.pymc ({', '.join(self.terms)})"

    def refuse(self, method: str) -> None:
        """Raise an error if there are added terms, which the named method would ignore."""
        if self.terms:
            raise InputError(
                f"{method} cannot take in {self.in_words}. Use lt.sample with NUTS or, for the "
                "model without it, build the lt.Model again."
            )

    def warn_ignored(self, method: str) -> None:
        """Warn that a likelihood method uses the life data alone, if there are added terms."""
        if self.terms:
            warn(
                f"{method} is for the life data alone: it ignores {self.in_words}. lt.sample takes "
                "that in."
            )

    def require_present(self) -> None:
        """Raise an error if the added terms are known only by name, so cannot be sampled."""
        if self.is_foreign:
            raise InputError(
                f"Only pm.sample can draw from {USER_MODEL}; a posterior holds no code."
            )
        if self.lost:
            raise InputError(
                f"This model had {', '.join(self.lost)} added to model.pymc, and no file or pickle "
                "holds that. Add it again, or build a new lt.Model."
            )
