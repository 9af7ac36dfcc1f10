"""exp, expm1, log and log1p as LLVM vector code.

The C library's versions take one number at a time and would dominate every likelihood.
These use the textbook range reductions with economised series, good to a few units in the
last place; the tests check them against NumPy over the whole double range.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import batched

from llvmlite import ir

# Two AVX2 registers: one alone leaves the processor waiting on each result.
LANES = 8
DOUBLE = ir.DoubleType()
INTEGER = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)

# log 2 in two parts; the first has so few bits that its product with an exponent is exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds to an integer, which is then found in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# Asks for a mantissa from 0.75 to 1.5, and NaN for a negative number.
_FROM_THREE_QUARTERS = ir.IntType(32)(0b1011)
# By mpmath.chebyfit: (exp(x) - 1 - x) / x² for |x| < 0.3466, and (2 atanh(s) - 2 s) / s³ in s² <
# 0.04.
_EXP_SERIES = [
    *(0.5000000000000001, 0.16666666666666669, 0.041666666666624136, 0.008333333333330063),
    *(0.001388888891720967, 0.00019841269863050506, 2.4801521302241082e-05, 2.7557268464831627e-06),
    *(2.7620085455018414e-07, 2.510038319586702e-08),
]
_ATANH_SERIES = [
    *(0.6666666666666693, 0.3999999999934565, 0.2857142883267973, 0.22222183180681265),
    *(0.18184588603804439, 0.15284232657100633, 0.151136808935312),
]


@lru_cache(4096)
def _constant(kind: ir.Type, values: tuple[float, ...]) -> ir.Constant:
    """Return a constant vector. They are cached, since each is slow to work out its text."""
    return ir.Constant(ir.VectorType(kind, len(values)), list(values))


class VectorMath:
    """Appends arithmetic on vectors to a function under construction.

    With ``avx512``, one instruction splits or scales a double, which otherwise takes several.
    """

    def __init__(self, builder: ir.IRBuilder, lanes: int = LANES, avx512: bool = False) -> None:
        self.builder = builder
        self.lanes = lanes
        self.avx512 = avx512
        self.vector = ir.VectorType(DOUBLE, lanes)
        self.integers = ir.VectorType(INTEGER, lanes)

    def number(self, value: float) -> ir.Value:
        """A vector holding one number in every lane."""
        return _constant(DOUBLE, (float(value) + 0.0,) * self.lanes)

    def _bits(self, value: int) -> ir.Value:
        return _constant(INTEGER, (value,) * self.lanes)

    def spread(self, value: ir.Value) -> ir.Value:
        """Return a vector with a computed double in every lane."""
        single = self.builder.insert_element(self.number(0), value, INTEGER(0))
        return self.shuffled(single, single, [0] * self.lanes)

    def shuffled(self, x: ir.Value, y: ir.Value, lanes: Sequence[int]) -> ir.Value:
        """Return a vector of chosen lanes, numbered through x and then y."""
        return self.builder.shuffle_vector(x, y, _constant(ir.IntType(32), tuple(lanes)))

    def joined(self, parts: Sequence[ir.Value]) -> ir.Value:
        """Concatenate vectors, whose number must be a power of 2."""
        while len(parts) > 1:
            lanes = range(2 * parts[0].type.count)
            parts = [self.shuffled(x, y, lanes) for x, y in batched(parts, 2)]
        return parts[0]

    def add_lanes(self, x: ir.Value) -> ir.Value:
        """Return the sum of a vector's lanes, added pairwise."""
        while half := x.type.count // 2:
            x = self.add(*(self.shuffled(x, x, range(k, k + half)) for k in (0, half)))
        return self.builder.extract_element(x, INTEGER(0))

    def add(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.builder.fadd(x, y, flags=("contract",))

    def sub(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.builder.fsub(x, y, flags=("contract",))

    def mul(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.builder.fmul(x, y, flags=("contract",))

    def div(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.builder.fdiv(x, y)

    def neg(self, x: ir.Value) -> ir.Value:
        return self.builder.fneg(x)

    def abs(self, x: ir.Value) -> ir.Value:
        return self.builder.call(self.declare(f"llvm.fabs.v{self.lanes}f64", self.vector, 1), [x])

    def sqrt(self, x: ir.Value) -> ir.Value:
        return self.builder.call(self.declare(f"llvm.sqrt.v{self.lanes}f64", self.vector, 1), [x])

    def floor(self, x: ir.Value) -> ir.Value:
        return self.builder.call(self.declare(f"llvm.floor.v{self.lanes}f64", self.vector, 1), [x])

    def switch(self, condition: ir.Value, yes: ir.Value, no: ir.Value) -> ir.Value:
        return self._where(condition, "==", 0, no, yes)

    def compare(self, relation: str, x: ir.Value, y: ir.Value) -> ir.Value:
        """Return 1 where the relation holds and 0 elsewhere. With NaN, only != holds."""
        test = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return self.builder.select(test(relation, x, y), self.number(1), self.number(0))

    def exp(self, x: ir.Value) -> ir.Value:
        rest, scaled = self._reduce(x)
        return scaled(self.add(rest, self.number(1)))

    def expm1(self, x: ir.Value) -> ir.Value:
        """Return exp(x) - 1 without cancellation near 0. Above 40, the 1 is lost in rounding."""
        rest, scaled = self._reduce(x)
        power = scaled(self.number(1))
        near = self.add(self.mul(power, rest), self.sub(power, self.number(1)))
        exp = scaled(self.add(rest, self.number(1)))  # `exp` would reduce the range again.
        return self._where(x, ">", 40, exp, near)

    def log(self, x: ir.Value) -> ir.Value:
        """Return log x, as its binary exponent × log 2 plus a series for its mantissa."""
        mantissa, exponent = self._split(x)
        excess = self.sub(mantissa, self.number(1))
        # log(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2 s = f - s f.
        ratio = self.div(excess, self.add(mantissa, self.number(1)))
        square = self.mul(ratio, ratio)
        series = self.mul(square, self._polynomial(square, _ATANH_SERIES))
        log_mantissa = self.sub(excess, self.mul(ratio, self.sub(excess, series)))
        result = self.add(self.mul(exponent, self.number(math.log(2))), log_mantissa)
        if self.avx512:
            return result
        result = self._where(x, "<", math.inf, result, x)
        if_not_positive = self._where(x, "==", 0, self.number(-math.inf), self.number(math.nan))
        return self._where(x, ">", 0, result, if_not_positive)

    def log1p(self, x: ir.Value) -> ir.Value:
        """Return log(1 + x), corrected to first order for the rounding of 1 + x."""
        one_plus_x = self.builder.fadd(x, self.number(1))
        correction = self.div(
            self.builder.fsub(x, self.builder.fsub(one_plus_x, self.number(1))), one_plus_x
        )
        return self.add(
            self.log(one_plus_x),
            self._where(self.abs(correction), "<", 1, correction, self.number(0)),
        )

    def declare(self, name: str, kind: ir.Type, count: int) -> ir.Function:
        """Return the module's function of ``count`` arguments, declaring it if it is new."""
        module = self.builder.module
        known = module.globals.get(name)
        return known or ir.Function(module, ir.FunctionType(kind, [kind] * count), name)

    def _where(
        self, x: ir.Value, relation: str, bound: float, yes: ir.Value, no: ir.Value
    ) -> ir.Value:
        """Select ``yes`` where x has this relation to a bound, else (and for NaN) ``no``."""
        return self.builder.select(
            self.builder.fcmp_ordered(relation, x, self.number(bound)), yes, no
        )

    def _reduce(self, x: ir.Value) -> tuple[ir.Value, Callable[[ir.Value], ir.Value]]:
        """Write exp(x) as (1 + rest) 2ⁿ, by Cody and Waite's range reduction.

        Returns the rest, and a function that multiplies by 2ⁿ.
        """
        build = self.builder
        number = self.number
        x = self._where(x, "<", -746, number(-746), x)
        x = self._where(x, ">", 710, number(710), x)
        rounded = self.add(self.mul(x, number(1 / math.log(2))), number(_ROUNDER + 2046))
        exponent = build.fsub(rounded, number(_ROUNDER + 2046))
        x = self.sub(x, self.mul(exponent, number(_LOG2_HIGH)))
        x = self.sub(x, self.mul(exponent, number(_LOG2_LOW)))
        rest = self.add(x, self.mul(self.mul(x, x), self._polynomial(x, _EXP_SERIES)))
        if self.avx512:
            return rest, lambda value: self._instruction("scalef", value, exponent)
        # In two halves, since one power could overflow too early.
        both = build.bitcast(rounded, self.integers)
        half = build.lshr(both, self._bits(1))
        first, second = (
            build.bitcast(build.shl(part, self._bits(52)), self.vector)
            for part in (half, build.sub(both, half))
        )
        return rest, lambda value: self.mul(self.mul(value, first), second)

    def _split(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Emit code for a mantissa near 1 and an exponent, such that x = mantissa × 2^exponent.

        This is the range reduction for a logarithm, of a positive x. The mantissa is from 0.75 to
        1.5 with AVX-512, and otherwise from √½ to √2. A double has 52 bits of fraction, and above
        them its exponent plus 1023.
        """
        if self.avx512:
            mantissa = self._instruction("getmant", x, _FROM_THREE_QUARTERS)
            return mantissa, self.sub(
                *(self._instruction("getexp", value) for value in (x, mantissa))
            )
        build = self.builder
        number = self.number
        bits = self._bits
        smallest_normal = 2.0**-1022
        # Scale a subnormal number up by 2^54, which the bias below takes off again.
        normal = self._where(x, "<", smallest_normal, self.mul(x, number(2.0**54)), x)
        shifted = build.bitcast(normal, self.integers)
        # Adding the bits of 1 less those of √½ carries into the exponent from a mantissa of √2 up.
        shifted = build.add(shifted, bits((1023 << 52) - _SQRT_HALF_BITS))
        # Put the exponent's bits into the fraction of 2^52. Read as a double, that is 2^52 plus the
        # biased exponent, so no conversion from an integer is needed.
        biased = build.or_(build.lshr(shifted, bits(52)), bits((1023 + 52) << 52))
        bias = self._where(
            x, "<", smallest_normal, number(2.0**52 + 1023 + 54), number(2.0**52 + 1023)
        )
        # Keep the fraction's bits, and undo the shift.
        mantissa = build.add(build.and_(shifted, bits((1 << 52) - 1)), bits(_SQRT_HALF_BITS))
        exponent = build.fsub(build.bitcast(biased, self.vector), bias)
        return build.bitcast(mantissa, self.vector), exponent

    def _instruction(self, name: str, *operands: ir.Value) -> ir.Value:
        """Apply an AVX-512 instruction to each register, unmasked and rounding as usual."""
        name = f"llvm.x86.avx512.mask.{name}.pd.512"
        parts = []
        for first in range(0, self.lanes, LANES):
            arguments = [
                self.shuffled(x, x, range(first, first + LANES)) if x.type == self.vector else x
                for x in operands
            ]
            # The value for masked lanes, a mask of all lanes, and the current rounding mode.
            arguments += [arguments[0], ir.IntType(8)(-1), ir.IntType(32)(4)]
            kind = ir.FunctionType(VECTOR, [x.type for x in arguments])
            module = self.builder.module
            function = module.globals.get(name) or ir.Function(module, kind, name)
            parts.append(self.builder.call(function, arguments))
        return self.joined(parts)

    def _polynomial(self, x: ir.Value, coefficients: list[float]) -> ir.Value:
        """Evaluate a polynomial whose coefficients start with the constant term."""
        # Estrin's scheme: shorter chains of dependent operations than Horner's.
        terms = [self.number(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd = terms[-1:] if len(terms) % 2 else []
            terms = [self.add(low, self.mul(high, x)) for low, high in pairs] + odd
            x = self.mul(x, x)
        return terms[0]
