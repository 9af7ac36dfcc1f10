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
        """Call a function on ``arity`` symbolic scalars, and record what it computes."""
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
        """Return the formula as lines that JSON can hold, or None if it has other operations.

        A line is a number's text, or an operation's name and its arguments' positions. Positions
        count the formula's arguments first, and then the lines.
        """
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
        """Rebuild a formula from its `listing`, without running any stored code."""
        from lifetest.kernels.naming import OPERATIONS, name_by_terms
        from lifetest.kernels.terms import Terms

        terms = Terms(scalars(arity))
        # Where each position of the listing lies among the new terms.
        positions = list(range(arity))
        for head, *args in lines:
            operands = [positions[int(arg)] for arg in args]
            if args:
                positions.append(terms.apply(OPERATIONS[str(head)], *operands))
            else:
                positions.append(terms.number(float(head)))
        output = positions[-1]
        return cls(name_by_terms(terms, output), terms, output, arity)

    def values(self, *args: ArrayLike) -> np.ndarray:
        """Evaluate the formula at numbers or arrays, which broadcast."""

        def graph() -> Graph:
            inputs = scalars(self.arity)
            return Graph([self(*inputs)], inputs)

        return compiled(self, graph).broadcast(*args)[0]

    def slope(self, slot: int) -> "Formula":
        """Return the formula's partial derivative by its argument number ``slot``."""
        from lifetest.kernels.derivatives import gradient
        from lifetest.kernels.terms import Terms

        terms = Terms(scalars(self.arity))
        output = terms.copy(self.terms, self.terms.needed([self.output]), range(self.arity))
        return Formula(f"{self.name}'{slot}", terms, gradient(terms, output, [slot])[0], self.arity)

    def __call__(self, *args: Tensor) -> Tensor:
        """Return the formula as a PyTensor expression of ``args``, scalars or arrays."""
        return self.terms.tensors([self.output], [as_double(arg) for arg in args])[0]


def partials(expression: Tensor, wrt: Sequence[Tensor]) -> list[Tensor]:
    """The gradient of a scalar as a PyTensor graph; ``wrt`` and all its roots must be scalars."""
    from lifetest.kernels.derivatives import gradient_graph

    return gradient_graph(as_double(expression), wrt)
