"""A user's function, traced once into a graph that has a name and can be pickled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lifetest.kernels.building import compiled
from lifetest.kernels.graph import Graph, Tensor, as_double, in_doubles, scalars
from lifetest.kernels.steps import CannotEmit

# What needs PyTensor is imported where it is used; `symbolic` says why.
if TYPE_CHECKING:
    from lifetest.kernels.terms import Terms

type Listing = list[list[str | int]]


@dataclass(frozen=True)
class Formula:
    """A scalar function of scalars, with every Python value that it read frozen into it.

    Two formulas have the same ``name`` only if they compute the same thing, in any process.
    """

    name: str
    terms: "Terms" = field(compare=False, repr=False)
    output: int = field(compare=False, repr=False)
    arity: int = field(compare=False, repr=False)

    @classmethod
    def trace(cls, function: Callable[..., Tensor], arity: int) -> "Formula":
        from lifetest.kernels.naming import name_by_steps, name_by_terms
        from lifetest.kernels.terms import Terms

        inputs = scalars(arity)
        with in_doubles():
            output = as_double(function(*inputs))
        traced = Terms(inputs)
        needed = traced.needed([traced.trace(output)])
        # A copy holds none of the user's graph, which may be too deep to pickle.
        terms = Terms(scalars(arity))
        position = terms.copy(traced, needed, range(arity))
        try:
            name = name_by_steps(output, inputs)
        except CannotEmit:
            name = name_by_terms(terms, position)
        return cls(name, terms, position, arity)

    def listing(self) -> Listing | None:
        """The formula as arithmetic that JSON can hold, unless it has other operations."""
        from lifetest.kernels.naming import OPERATIONS
        from lifetest.kernels.terms import NUMBER, Kind

        lines: Listing = []
        for op, args, value in self.terms.terms[self.arity : self.output + 1]:
            name = op.name if isinstance(op, Kind) else type(op).__name__
            if op is not NUMBER and name not in OPERATIONS:
                return None
            lines.append([repr(value)] if op is NUMBER else [name, *args])
        return lines

    @classmethod
    def from_listing(cls, lines: Listing, arity: int) -> "Formula":
        """The inverse of `listing`. It runs no code."""
        from lifetest.kernels.naming import OPERATIONS, name_by_terms
        from lifetest.kernels.terms import Terms

        terms, own = Terms(scalars(arity)), list(range(arity))
        for first, *args in lines:
            given = [own[int(arg)] for arg in args]
            own.append(
                terms.apply(OPERATIONS[str(first)], *given) if args else terms.number(float(first))
            )
        return cls(name_by_terms(terms, own[-1]), terms, own[-1], arity)

    def values(self, *args: ArrayLike) -> np.ndarray:
        """The formula at plain numbers."""

        def graph() -> Graph:
            inputs = scalars(self.arity)
            return Graph([self(*inputs)], inputs)

        return compiled(self, graph).broadcast(*args)[0]

    def slope(self, slot: int) -> "Formula":
        """The derivative by one argument."""
        from lifetest.kernels.derivatives import gradient
        from lifetest.kernels.terms import Terms

        terms = Terms(scalars(self.arity))
        output = terms.copy(self.terms, self.terms.needed([self.output]), range(self.arity))
        return Formula(f"{self.name}'{slot}", terms, gradient(terms, output, [slot])[0], self.arity)

    def __call__(self, *args: Tensor) -> Tensor:
        """The formula at any expressions, scalars or arrays."""
        return self.terms.tensors([self.output], [as_double(arg) for arg in args])[0]


def partials(expression: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    """The gradient of a scalar as a PyTensor graph; ``wrt`` and all its roots must be scalars."""
    from lifetest.kernels.derivatives import gradient_graph

    return gradient_graph(as_double(expression), wrt)
