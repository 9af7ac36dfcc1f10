"""Writes a `Program` as one LLVM function that runs a whole batch.

Steps that do not touch the rows run once for `LANES` members at a time. Then their rows run in
blocks of `LANES`, a few blocks side by side. So one long sample and many short ones both fill the
lanes, and a member's result does not depend on its neighbours.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import batched
from typing import TYPE_CHECKING, NamedTuple

from llvmlite import ir

from lifetest.kernels.error_function import ERROR_FUNCTIONS, ErrorFunctionMath
from lifetest.kernels.steps import CALL, EACH_ROW, MEMBER, TOTAL
from lifetest.kernels.vector_math import (
    DOUBLE,
    INTEGER,
    LANES,
    VECTOR,
    VectorMath,
)

if TYPE_CHECKING:
    from lifetest.kernels.program import Program

EXTERNAL_PREFIX = "lifetest_"
_ARRAY = DOUBLE.as_pointer()
# members; variables and their stride; data set of each member; constants and their stride;
# rows, their stride and their number; outputs; a job, which only an `ArrayKernel` reads
SIGNATURE = ir.FunctionType(
    ir.VoidType(),
    [INTEGER, _ARRAY, INTEGER, INTEGER.as_pointer(), _ARRAY, INTEGER]
    + [_ARRAY, INTEGER, INTEGER, _ARRAY, INTEGER],
)
_RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "neq": "!="}


# Beyond this many, a member's exponentials and logarithms are called and not inlined. That
# makes the large kernels twice as quick to compile, and no slower to run.
_MOST_INLINED = 40
# A longer row has enough to do at once, and would be slow to compile several times over.
_MOST_OVERLAPPED = 1000
_VECTOR_FUNCTIONS = ("exp", "expm1", "log", "log1p", *(CALL + name for name in ERROR_FUNCTIONS))
# Windows grows a stack only if its pages are touched in order. LLVM would leave that to the C
# library's __chkstk, which its loader may not find. The frame's size comes in rax.
_PROBE = r"""
define void @probe_stack() naked noinline {
  call void asm sideeffect "pushq %rcx; pushq %rax; leaq 24(%rsp), %rcx; 1: subq $$4096, %rcx;
    testq %rcx, (%rcx); subq $$4096, %rax; jg 1b; popq %rax; popq %rcx; retq", ""()
  unreachable
}
"""


def emit(program: "Program", probed: bool = False, avx512: bool = False) -> str:
    """The LLVM module, as text, of a function named ``kernel``; ``probed`` is for x86-64."""
    module = ir.Module()
    _Writer(program, ir.Function(module, SIGNATURE, "kernel"), avx512).write()
    # A loop that clears sums must not become a call to the C library.
    attributes = '"no-builtins"' + ' "probe-stack"="probe_stack"' * probed
    return re.sub(r'(@"kernel"\(.*\))', rf"\1 {attributes}", str(module)) + _PROBE * probed


def _blocks_to_overlap(program: "Program") -> int:
    """Along a chain of exp and log the processor only waits, unless other rows fill the gaps."""
    depths: dict[int, int] = {}
    for position in (p for p in program.needed() if program.stages[p] == EACH_ROW):
        operation = program.steps[position][0]
        if operation.startswith(CALL):
            return 1
        before = max((depths.get(arg, 0) for arg in program.arguments(position)), default=0)
        depths[position] = before + (operation in _VECTOR_FUNCTIONS)
    wanted = 2 ** max(max(depths.values(), default=0) - 1, 0)
    return min(wanted, 1 if len(depths) > _MOST_OVERLAPPED else 4)


class _Block(NamedTuple):
    """`LANES` rows of one member: its lane, the first row, and where its sums are kept."""

    lane: ir.Value
    row: ir.Value
    sums: ir.Value


class _Writer:
    def __init__(self, program: "Program", function: ir.Function, avx512: bool) -> None:
        self.program = program
        self.build = ir.IRBuilder(function.append_basic_block())
        self.count, self.variables, self.variable_stride, self.index, *rest = function.args
        self.constants, self.constant_stride, self.rows, self.row_stride, *rest = rest
        self.row_count, self.out, _ = rest
        self.needed = program.needed()
        self.sums = [p for p in self.needed if program.steps[p][0] == "sum"]
        operations = [program.steps[p][0] for p in self.needed if program.stages[p] != EACH_ROW]
        self.inline_all = sum(name in _VECTOR_FUNCTIONS for name in operations) <= _MOST_INLINED
        # Narrower registers cannot hold the work of more blocks.
        self.at_once = min(_blocks_to_overlap(program), 4 if avx512 else 2)
        self.math = ErrorFunctionMath(self.build, LANES, avx512)
        self.wide = ErrorFunctionMath(self.build, LANES * self.at_once, avx512)
        self.members: list[ir.Value] = []

    def write(self) -> None:
        build, program = self.build, self.program
        wanted = program.outputs if program.by_row else [program.steps[p][1] for p in self.sums]
        read = [arg for p in self._stage(EACH_ROW) for arg in program.arguments(p)]
        shared = {p: build.alloca(VECTOR) for p in (*read, *wanted) if program.stages[p] == MEMBER}
        # Each member's running sums, and one more set for blocks past the end.
        sums = build.alloca(VECTOR, (LANES + 1) * len(self.sums) or 1)
        places = build.alloca(INTEGER), build.alloca(INTEGER)
        last = build.sub(self.count, INTEGER(1))
        with self._loop(self.count, LANES) as first:
            # Lanes past the end of the batch repeat its last member.
            self.members = [self._least(build.add(first, INTEGER(k)), last) for k in range(LANES)]
            values = self._run(self._stage(MEMBER), {})
            if wanted:
                for position, slot in shared.items():
                    build.store(values[position], slot)
                with self._loop(INTEGER((LANES + 1) * len(self.sums)), 1) as slot:
                    build.store(self.math.number(0), build.gep(sums, [slot]))
                with self._blocks(first, sums, *places) as blocks:
                    self._run_rows(first, blocks, shared, wanted)
                values |= {p: self._totals(sums, k) for k, p in enumerate(self.sums)}
            if not program.by_row:
                self._store(self._run(self._stage(TOTAL), values))
        build.ret_void()

    def _stage(self, stage: int) -> list[int]:
        return [p for p in self.needed if self.program.stages[p] == stage]

    @contextmanager
    def _blocks(
        self, first: ir.Value, sums: ir.Value, lane_at: ir.Value, row_at: ir.Value
    ) -> Iterator[list[_Block]]:
        """A loop through the rows of up to `LANES` members, member after member."""
        build, blocks = self.build, []
        live = self._least(build.sub(self.count, first), LANES)
        for place in (lane_at, row_at):
            build.store(INTEGER(0), place)
        with self._loop(build.mul(live, self.row_count), LANES * self.at_once):
            lane, row = build.load(lane_at), build.load(row_at)
            for _ in range(self.at_once):
                is_live = build.icmp_signed("<", lane, live)
                kept = build.mul(
                    build.select(is_live, lane, INTEGER(LANES)), INTEGER(len(self.sums))
                )
                blocks.append(
                    _Block(build.select(is_live, lane, INTEGER(0)), row, build.gep(sums, [kept]))
                )
                row = build.add(row, INTEGER(LANES))
                ended = build.icmp_signed("==", row, self.row_count)
                lane = build.add(lane, build.zext(ended, INTEGER))
                row = build.select(ended, INTEGER(0), row)
            build.store(lane, lane_at)
            build.store(row, row_at)
            yield blocks

    def _run_rows(
        self, first: ir.Value, blocks: list[_Block], shared: dict[int, ir.Value], wanted: list[int]
    ) -> None:
        build, program, values = self.build, self.program, dict[int, ir.Value]()
        members = [build.add(first, block.lane) for block in blocks]
        starts = [build.mul(self._data_set(member), self.row_stride) for member in members]

        def cell(array: ir.Value, start: ir.Value, slot: int, block: _Block) -> ir.Value:
            column = build.add(start, build.mul(self.row_count, INTEGER(slot)))
            return build.bitcast(
                build.gep(array, [build.add(column, block.row)]), VECTOR.as_pointer()
            )

        def value(position: int) -> ir.Value:
            # What is in memory is read where it is used, to keep the registers free.
            operation, slot, *_ = program.steps[position]
            if operation == "number":
                return self.wide.number(slot)
            if operation == "column":
                cells = (cell(self.rows, s, slot, b) for s, b in zip(starts, blocks, strict=True))
                return self.math.joined([build.load(own, align=8) for own in cells])
            if position in shared:
                return self.math.joined([self._spread(shared[position], b.lane) for b in blocks])
            return values[position]

        def hand_over(slot: int) -> None:
            whole = value(wanted[slot])
            for k, (member, block) in enumerate(zip(members, blocks, strict=True)):
                part = self.math.shuffled(whole, whole, range(k * LANES, (k + 1) * LANES))
                if program.by_row:
                    start = build.mul(member, build.mul(self.row_count, INTEGER(len(wanted))))
                    build.store(part, cell(self.out, start, slot, block), align=8)
                else:
                    total = build.gep(block.sums, [INTEGER(slot)])
                    build.store(self.math.add(build.load(total), part), total)

        for position in self._stage(EACH_ROW):
            if program.steps[position][0] != "column":
                args = [*map(value, program.arguments(position))]
                values[position] = self._apply(self.wide, position, args)
        for slot in range(len(wanted)):
            hand_over(slot)

    def _run(self, positions: list[int], values: dict[int, ir.Value]) -> dict[int, ir.Value]:
        for position in positions:
            if position not in values:
                values[position] = self._step(position, values)
        return values

    def _step(self, position: int, values: dict[int, ir.Value]) -> ir.Value:
        operation, slot, *_ = self.program.steps[position]
        match operation:
            case "number":
                return self.math.number(slot)
            case "variable":
                return self._gather(self.variables, self.variable_stride, self.members, slot)
            case "constant":
                data_sets = [self._data_set(member) for member in self.members]
                return self._gather(self.constants, self.constant_stride, data_sets, slot)
        return self._apply(
            self.math, position, [values[p] for p in self.program.arguments(position)]
        )

    def _apply(self, math: VectorMath, position: int, args: list[ir.Value]) -> ir.Value:
        build, operation = self.build, self.program.steps[position][0]
        if operation in _RELATIONS:
            return math.compare(_RELATIONS[operation], *args)
        if operation in _VECTOR_FUNCTIONS:
            inline = self.inline_all or self.program.stages[position] == EACH_ROW
            attribute = "alwaysinline" if inline else "noinline"
            return build.call(math.define(operation.removeprefix(CALL)), args, attrs=[attribute])
        if operation.startswith(CALL):
            name = EXTERNAL_PREFIX + operation.removeprefix(CALL)
            function = math.declare(name, DOUBLE, len(args))
            lanes = [
                [build.extract_element(a, INTEGER(k)) for a in args] for k in range(math.lanes)
            ]
            return self._vector([build.call(function, lane) for lane in lanes])
        return getattr(math, operation)(*args)

    def _store(self, values: dict[int, ir.Value]) -> None:
        build, width = self.build, INTEGER(len(self.program.outputs))
        # Backwards, so that the last member's own lane overwrites the spare lanes.
        for lane in reversed(range(LANES)):
            start = build.gep(self.out, [build.mul(self.members[lane], width)])
            for slot, position in enumerate(self.program.outputs):
                value = build.extract_element(values[position], INTEGER(lane))
                build.store(value, build.gep(start, [INTEGER(slot)]))

    def _gather(
        self, array: ir.Value, stride: ir.Value, owners: list[ir.Value], slot: int
    ) -> ir.Value:
        build = self.build
        offsets = [build.add(build.mul(owner, stride), INTEGER(slot)) for owner in owners]
        return self._vector([build.load(build.gep(array, [offset])) for offset in offsets])

    def _vector(self, elements: list[ir.Value]) -> ir.Value:
        vector = ir.Constant(ir.VectorType(DOUBLE, len(elements)), None)
        for lane, element in enumerate(elements):
            vector = self.build.insert_element(vector, element, INTEGER(lane))
        return vector

    def _spread(self, slot: ir.Value, lane: ir.Value) -> ir.Value:
        address = self.build.gep(self.build.bitcast(slot, _ARRAY), [lane])
        return self.math.spread(self.build.load(address))

    def _totals(self, sums: ir.Value, slot: int) -> ir.Value:
        """A lane for each member, which adds up the lanes of its running sum."""
        places = (INTEGER(k * len(self.sums) + slot) for k in range(LANES))
        parts = [self.build.load(self.build.gep(sums, [place])) for place in places]
        while half := len(parts) // 2:
            low = [k for k in range(2 * LANES) if not k & half]
            halves = low, [k + half for k in low]
            parts = [
                self.build.fadd(*(self.math.shuffled(x, y, own) for own in halves))
                for x, y in batched(parts, 2)
            ]
        return parts[0]

    def _data_set(self, member: ir.Value) -> ir.Value:
        return self.build.load(self.build.gep(self.index, [member]))

    def _least(self, x: ir.Value, y: ir.Value | int) -> ir.Value:
        y = INTEGER(y) if isinstance(y, int) else y
        return self.build.select(self.build.icmp_signed("<", x, y), x, y)

    @contextmanager
    def _loop(self, stop: ir.Value, step: int) -> Iterator[ir.Value]:
        build = self.build
        before = build.block
        test, body, after = (build.append_basic_block() for _ in range(3))
        build.branch(test)
        build.position_at_end(test)
        counter = build.phi(INTEGER)
        counter.add_incoming(INTEGER(0), before)
        build.cbranch(build.icmp_signed("<", counter, stop), body, after)
        build.position_at_end(body)
        yield counter
        counter.add_incoming(build.add(counter, INTEGER(step)), build.block)
        build.branch(test)
        build.position_at_end(after)
