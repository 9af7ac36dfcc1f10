"""A user's formula, rewritten in log space so that it keeps its digits in both tails.

People write ``-log(1 - F)`` as their textbook does. That is 0 once F is below 1e-16 and
infinite once F rounds to 1, and a sampler visits both places.
"""

import math
from collections.abc import Sequence

import pytensor.scalar as ps

from lifetest.kernels.formulas import Formula
from lifetest.kernels.graph import Tensor, as_double
from lifetest.kernels.symbolic import pt
from lifetest.kernels.terms import Terms
from lifetest.likelihoods.logspace import (
    at_least,
    at_most,
    log_complement,
    log_expm1,
    log_normal_tail,
    log_softplus,
)

_TAILS = {"GammaInc": pt.gammaincc, "GammaIncC": pt.gammainc}
_SAME_SIGN = ("Expm1", "Log1p", "Sinh", "Tanh", "Erf", "ArcSinh", "ArcTan")
# Below exp(-36), log(1 - x) is -x to the last digit.
_TINY = -36.0


def stable_log(formula: Formula, args: Sequence[Tensor]) -> Tensor:
    """The logarithm of a positive formula."""
    return _Rewriter(formula.terms, formula.output, args).log(formula.output)


def stable_value(formula: Formula, args: Sequence[Tensor]) -> Tensor:
    """The formula itself, with its inner logarithms taken in the same way."""
    return _Rewriter(formula.terms, formula.output, args).values[formula.output]


class _Rewriter:
    """Holds each term's value and, where it is plain, its sign."""

    def __init__(self, terms: Terms, output: int, inputs: Sequence[Tensor]) -> None:
        self.terms, self.inputs = terms, inputs
        self.values: dict[int, Tensor] = {}
        self.signs: dict[int, int] = {}
        for position in terms.needed([output]):
            self.signs[position] = self._sign(position)
            self.values[position] = self._value(position)

    def log(self, position: int, sign: int = 1) -> Tensor:
        """The log of ``sign`` times a term."""
        name, args = self._parts(position)
        known = [self.signs[arg] for arg in args]
        if (number := self.terms.value(position)) and number * sign > 0:
            return as_double(math.log(number * sign))
        if name == "Neg":
            return self.log(args[0], -sign)
        if (z := self._normal_tail(position)) is not None and sign > 0:
            return log_normal_tail(z)
        if name in ("Mul", "TrueDiv") and any(known):
            first = known[0] or sign * known[1]
            left, right = self.log(args[0], first), self.log(args[1], sign * first)
            return left + right if name == "Mul" else left - right
        if (other := self._complement(position)) is not None:
            if sign > 0:
                return self._log_complement(other)
            if (power := self._exponent(other)) is not None:
                return self._log_expm1(power, 1)
        less_one = name == "Sub" and self.terms.value(args[1]) == 1
        if less_one and (power := self._exponent(args[0])) is not None:
            return self._log_expm1(power, sign)
        if name == "Expm1":
            return self._log_expm1(args[0], sign)
        if name in ("Log", "Log1p") and sign < 0:
            return self._log_of_minus_log(position)
        value = self.values[position]
        if sign < 0:
            return pt.log(-value)
        if name == "Exp":
            return self.values[args[0]]
        if name == "Sqrt":
            return self.log(args[0]) / 2
        if name == "Pow" and self._has_positive_base(args):
            return self.values[args[1]] * self.log(args[0])
        if (excess := self._excess(position)) is not None and self.signs[excess] > 0:
            return log_softplus(self.log(excess))
        if name in _TAILS:
            rest = _TAILS[name](*(self.values[arg] for arg in args))
            return _log_share(value, rest)
        return pt.log(value)

    def _value(self, position: int) -> Tensor:
        name, args = self._parts(position)
        if (excess := self._excess(position)) is not None:
            if self.signs[excess] > 0:
                return pt.softplus(self.log(excess))
            if self._parts(excess)[0] == "Neg":
                return self._log_complement(self._parts(excess)[1][0])
            return pt.log1p(self.values[excess])
        if name == "Log":
            return self.log(args[0])
        # One factor may overflow and the other underflow, while their product is ordinary.
        grown = [self._is_exponential(arg) for arg in args]
        if name in ("Mul", "TrueDiv") and all(grown) and (sign := self.signs[position]):
            return sign * pt.exp(self.log(position, sign))
        for sign, (left, right) in ((1, args), (-1, args[::-1])) if name == "Sub" else ():
            if self.terms.value(right) == 1 and (power := self._exponent(left)) is not None:
                return sign * pt.expm1(self.values[power])
        return self.terms.tensor(position, [self.values[arg] for arg in args], self.inputs)

    def _sign(self, position: int) -> int:
        name, args = self._parts(position)
        known = [self.signs[arg] for arg in args]
        if number := self.terms.value(position):
            return 1 if number > 0 else -1
        if name in ("Mul", "TrueDiv"):
            return known[0] * known[1]
        if name == "Neg":
            return -known[0]
        if name in _SAME_SIGN or (name == "Add" and known[0] == known[1]):
            return known[0]
        positive = name in ("Exp", "Sqrt", "Softplus", "Erfc", *_TAILS)
        return int(positive or (name == "Pow" and self._has_positive_base(args)))

    def _log_complement(self, position: int) -> Tensor:
        """log(1 - term)."""
        name, args = self._parts(position)
        if (other := self._complement(position)) is not None:
            return self.log(other)
        if (z := self._normal_tail(position)) is not None:
            return log_normal_tail(-z)
        if name in _TAILS:
            rest = _TAILS[name](*(self.values[arg] for arg in args))
            return _log_share(rest, self.values[position])
        if name == "Exp":
            return self._log_expm1(args[0], -1)
        if name == "Pow" and self._has_positive_base(args):
            return log_complement(self.log(args[1]) + self._log_minus_log(args[0]))
        return pt.log1p(-self.values[position])

    def _log_expm1(self, power: int, sign: int) -> Tensor:
        """The log of ``sign`` times (exp(term) - 1)."""
        size = self.log(power, sign)
        return log_expm1(self.values[power], size) if sign > 0 else log_complement(size)

    def _log_of_minus_log(self, position: int) -> Tensor:
        """log(-term), for a term that is a logarithm."""
        name, [arg] = self._parts(position)
        if name == "Log":
            return self._log_minus_log(arg)
        return _tiny_or(self.log(arg, -1), self.values[position])

    def _log_minus_log(self, position: int) -> Tensor:
        """log(-log(term)), for a term between 0 and 1."""
        return _tiny_or(self._log_complement(position), self.log(position))

    def _has_positive_base(self, args: Sequence[int]) -> bool:
        # A negative base has no power anyway, unless the exponent is a whole number.
        exponent = self.terms.value(args[1])
        return self.signs[args[0]] > 0 or exponent is None or not exponent.is_integer()

    def _is_exponential(self, position: int) -> bool:
        name, args = self._parts(position)
        inner = name in ("Neg", "Mul", "TrueDiv") and any(map(self._is_exponential, args))
        return inner or name in ("Exp", "Pow")

    def _complement(self, position: int) -> int | None:
        """x, if the term is 1 - x."""
        name, args = self._parts(position)
        if name == "Sub" and self.terms.value(args[0]) == 1:
            return args[1]
        if name == "Neg" and self._parts(args[0])[0] == "Expm1":
            power = self._parts(args[0])[1][0]
            grown = self.terms.apply(ps.exp, power)
            self.values[grown], self.signs[grown] = pt.exp(self.values[power]), 1
            return grown
        return None

    def _exponent(self, position: int) -> int | None:
        """x, if the term is exp(x)."""
        name, args = self._parts(position)
        return args[0] if name == "Exp" else None

    def _excess(self, position: int) -> int | None:
        """x, if the term is log(1 + x)."""
        name, args = self._parts(position)
        if name == "Log" and self._parts(args[0])[0] == "Add":
            return self._beside(args[0], 1)
        return args[0] if name == "Log1p" else None

    def _normal_tail(self, position: int) -> Tensor | None:
        """z, if the term is the chance that a standard normal exceeds z."""
        name, args = self._parts(position)
        halved = args[0] if name == "TrueDiv" and self.terms.value(args[1]) == 2 else None
        whole = self._beside(position, 0.5) if name == "Mul" else halved
        if whole is None:
            return None
        name, args = self._parts(whole)
        inner, sign = (whole, 1) if name == "Erfc" else (self._complement(whole), 1)
        if name == "Add":
            inner, sign = self._beside(whole, 1), -1
        if inner is None or self._parts(inner)[0] != ("Erfc" if name == "Erfc" else "Erf"):
            return None
        return sign * math.sqrt(2) * self.values[self._parts(inner)[1][0]]

    def _beside(self, position: int, number: float) -> int | None:
        """One argument of a sum or product, if the other is ``number``."""
        left, right = self._parts(position)[1]
        pairs = (left, right), (right, left)
        return next((own for own, other in pairs if self.terms.value(other) == number), None)

    def _parts(self, position: int) -> tuple[str, tuple[int, ...]]:
        op, args, _ = self.terms.terms[position]
        return type(op).__name__, args


def _log_share(share: Tensor, rest: Tensor) -> Tensor:
    """log(share), from whichever of it and 1 - share is smaller."""
    return pt.switch(rest < 0.5, pt.log1p(-at_most(rest, 0.5)), pt.log(at_least(share, 1e-305)))


def _tiny_or(log_rest: Tensor, log_share: Tensor) -> Tensor:
    """log(-log(share)), from the logs of the share and of 1 - share."""
    tiny = log_rest < _TINY
    return pt.switch(tiny, log_rest, pt.log(pt.switch(tiny, 1.0, -log_share)))
