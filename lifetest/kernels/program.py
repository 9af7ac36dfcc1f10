"""Lowers `Terms` to the steps of a kernel."""

import math
from collections import Counter
from collections.abc import Sequence

from pytensor.scalar import ScalarOp

from lifetest.kernels.error_function import ERROR_FUNCTIONS
from lifetest.kernels.steps import CALL, LEAVES, CannotEmit, Steps
from lifetest.kernels.terms import HELD, INPUT, NUMBER, SUM, Terms


class Program(Steps):
    """``sizes`` are the numbers of variables, constants and columns among the inputs."""

    def __init__(
        self, terms: Terms, outputs: Sequence[int], sizes: Sequence[int], by_row: bool = False
    ) -> None:
        super().__init__()
        self.by_row = by_row
        kinds = zip(LEAVES[1:], sizes, strict=True)
        leaves = [(kind, slot) for kind, size in kinds for slot in range(size)]
        own: dict[int, int] = {}
        for position in terms.needed(outputs):
            op, args, value = terms.terms[position]
            given = [own[arg] for arg in args]
            if isinstance(op, ScalarOp):
                own[position] = self.lower(op, given)
            elif op is INPUT:
                own[position] = self.store(leaves[position])
            elif op is NUMBER:
                own[position] = self.number(value)
            elif op is HELD or (op is SUM and self.value(given[0]) == 0):
                own[position] = given[0]
            elif op is SUM:
                own[position] = self.store(("sum", given[0]))
            else:
                raise CannotEmit(op)
        self.outputs = [own[position] for position in outputs]
        self._share_reciprocals()

    def _share_reciprocals(self) -> None:
        """Derivatives divide by a few terms many times, and a product costs a tenth as much.

        The first quotient by each, which may be part of the value itself, stays exact.
        """
        old = [(position, self.steps[position]) for position in self.needed()]
        left = Counter(step[2] for _, step in old if step[0] == "div")
        divided, new = set(), dict[int, int]()
        self.steps, self.stages, self._positions = [], [], {}
        for position, (operation, *rest) in old:
            args = rest if operation in LEAVES else [new[arg] for arg in rest]
            if operation == "div" and left[rest[1]] > 2 and rest[1] in divided:
                operation, args = "mul", [args[0], self.store(("div", self.number(1), args[1]))]
            elif operation == "div":
                divided.add(rest[1])
            new[position] = self.store((operation, *args))
        self.outputs = [new[position] for position in self.outputs]

    def functions(self) -> list[str]:
        """The special functions that the steps call."""
        operations = {self.steps[position][0] for position in self.needed()}
        called = {name.removeprefix(CALL) for name in operations if name.startswith(CALL)}
        return sorted(called.difference(ERROR_FUNCTIONS))

    def lower(self, op: ScalarOp, args: list[int]) -> int:
        step, number, x, y = self.step, self.number, args[0], args[-1]
        match type(op).__name__:
            case "Maximum" | "Minimum":
                # A comparison with NaN is false, which would drop a NaN in second place.
                return step("switch", step("neq", y, y), y, super().lower(op, args))
            case "Log1mexp":
                outside = step("gt", x, number(0))
                return step("switch", outside, number(math.nan), super().lower(op, args))
            case "Clip":
                capped = step("switch", step("gt", x, y), y, x)
                return step("switch", step("lt", x, args[1]), args[1], capped)
            case "Log2" | "Log10" as name:
                return step("div", step("log", x), number(math.log(int(name[3:]))))
            case "Exp2":
                return step("exp", step("mul", x, number(math.log(2))))
            case "Floor":
                return step("floor", x)
            case "Ceil":
                return step("neg", step("floor", step("neg", x)))
        return super().lower(op, args)

    def _power(self, base: int, exponent: int) -> int:
        step, number, power = self.step, self.number, self.value(exponent)
        if self.steps[base][0] == "exp" or (power is not None and not power.is_integer()):
            return super()._power(base, exponent)
        if power is not None and abs(power) <= 16:
            return super()._power(base, exponent)
        # A negative base has a power only if the exponent is whole.
        half = step("mul", exponent, number(0.5))
        even, whole = (step("eq", step("floor", value), value) for value in (half, exponent))
        sign = step("switch", even, number(1), step("switch", whole, number(-1), number(math.nan)))
        size = super()._power(step("abs", base), exponent)
        return step("switch", step("lt", base, number(0)), step("mul", sign, size), size)
