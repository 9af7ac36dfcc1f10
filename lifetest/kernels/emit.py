"""Writes a `Program` as one LLVM function that runs a whole batch.

Steps that do not touch the rows run once for `LANES` members at a time. Then their rows run in
blocks of `LANES`, a few blocks side by side. So one long sample and many short ones both fill the
lanes, and a member's result does not depend on its neighbours.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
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


# Outside the loop over rows, exp and log are called and not inlined, which compiles up to twice as
# quickly and runs as fast. With AVX-512 their code is short, and up to this many are inlined.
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
    """Return the text of an LLVM module that holds the program as a function named ``kernel``.

    ``probed`` adds the stack probe that Windows needs on x86-64.
    """
    module = ir.Module()
    writer = _Writer(program, ir.Function(module, SIGNATURE, "kernel"), avx512)
    writer.write()
    texts = {function.name: str(function) for function in module.functions}
    for name, lanes in sorted(writer.vector_functions):
        texts |= _texts_defining(name, lanes, avx512)
    # A loop that clears sums must not become a call to the C library.
    attributes = '"no-builtins"'
    if probed:
        attributes += ' "probe-stack"="probe_stack"'
        texts["probe_stack"] = _PROBE
    texts["kernel"] = re.sub(r'(@"kernel"\(.*\))', rf"\1 {attributes}", texts["kernel"])
    return "\n".join(texts.values())


@cache
def _texts_defining(name: str, lanes: int, avx512: bool) -> dict[str, str]:
    """Return the text of a vector function such as exp, and of the intrinsics it uses, by name.

    Most kernels need the same few, and writing them out takes longer than writing the kernel.
    """
    module = ir.Module()
    vector = ir.VectorType(DOUBLE, lanes)
    function = ir.Function(module, ir.FunctionType(vector, [vector]), f"{name}_{lanes}")
    function.linkage = "internal"
    build = ir.IRBuilder(function.append_basic_block())
    formula = getattr(ErrorFunctionMath(build, lanes, avx512), name)
    build.ret(formula(*function.args))
    return {function.name: str(function) for function in module.functions}


def _blocks_to_overlap(program: "Program") -> int:
    """Return how many blocks of rows to run side by side: 1, 2 or 4.

    Along a chain of exp and log the processor only waits, unless other rows fill the gaps. So the
    number grows with the longest such chain.
    """
    depths: dict[int, int] = {}
    for position in (p for p in program.needed() if program.stages[p] == EACH_ROW):
        operation = program.steps[position][0]
        if operation.startswith(CALL):
            return 1
        argument_depth = max((depths.get(arg, 0) for arg in program.arguments(position)), default=0)
        depths[position] = argument_depth + (operation in _VECTOR_FUNCTIONS)
    longest_chain = max(depths.values(), default=0)
    wanted = 2 ** max(longest_chain - 1, 0)
    return min(wanted, 1 if len(depths) > _MOST_OVERLAPPED else 4)


class _Block(NamedTuple):
    """`LANES` rows of one member: its lane, the first row, and where its sums are kept."""

    lane: ir.Value
    row: ir.Value
    sums: ir.Value


class _Writer:
    """Writes the body of a kernel. Each step's value is a vector, over members or over rows."""

    def __init__(self, program: "Program", function: ir.Function, avx512: bool) -> None:
        self.program = program
        self.build = ir.IRBuilder(function.append_basic_block())
        (
            self.count,
            self.variables,
            self.variable_stride,
            self.index,
            self.constants,
            self.constant_stride,
            self.rows,
            self.row_stride,
            self.row_count,
            self.out,
            _,
        ) = function.args
        self.needed = program.needed()
        self.sums = [p for p in self.needed if program.steps[p][0] == "sum"]
        operations = [program.steps[p][0] for p in self.needed if program.stages[p] != EACH_ROW]
        call_count = sum(name in _VECTOR_FUNCTIONS for name in operations)
        self.inline_all = avx512 and call_count <= _MOST_INLINED
        # Narrower registers cannot hold the work of more blocks.
        self.at_once = min(_blocks_to_overlap(program), 4 if avx512 else 2)
        self.math = VectorMath(self.build, LANES, avx512)
        self.wide = VectorMath(self.build, LANES * self.at_once, avx512)
        # The name and the lanes of each vector function that the kernel calls.
        self.vector_functions: set[tuple[str, int]] = set()

    def write(self) -> None:
        """Write the loop over members: their shared steps, their rows, then the totals."""
        build = self.build
        program = self.program
        row_results = (
            program.outputs if program.by_row else [program.steps[p][1] for p in self.sums]
        )
        read_by_rows = [arg for p in self._stage(EACH_ROW) for arg in program.arguments(p)]
        # Memory for the values that are computed once for a member, and read in each of its rows.
        shared = {
            p: build.alloca(VECTOR)
            for p in (*read_by_rows, *row_results)
            if program.stages[p] == MEMBER
        }
        # Each member's running sums, and one more set for blocks past the end.
        sums = build.alloca(VECTOR, (LANES + 1) * len(self.sums) or 1)
        cursor = build.alloca(INTEGER), build.alloca(INTEGER)
        with self._loop(self.count, LANES) as first:
            values = self._run(self._stage(MEMBER), self._inputs(first))
            if row_results:
                for position, slot in shared.items():
                    build.store(values[position], slot)
                with self._loop(INTEGER((LANES + 1) * len(self.sums)), 1) as slot:
                    build.store(self.math.number(0), build.gep(sums, [slot]))
                with self._blocks(first, sums, *cursor) as blocks:
                    self._run_rows(first, blocks, shared, row_results)
                values |= {p: self._totals(sums, k) for k, p in enumerate(self.sums)}
            if not program.by_row:
                self._store(first, self._run(self._stage(TOTAL), values))
        build.ret_void()

    def _stage(self, stage: int) -> list[int]:
        """Return the positions of the needed steps that run at this stage."""
        return [p for p in self.needed if self.program.stages[p] == stage]

    @contextmanager
    def _blocks(
        self, first: ir.Value, sums: ir.Value, lane_at: ir.Value, row_at: ir.Value
    ) -> Iterator[list[_Block]]:
        """Open a loop through the rows of up to `LANES` members, and yield each pass's blocks.

        ``lane_at`` and ``row_at`` point to the member and the row at which the next pass starts.
        """
        build = self.build
        blocks = []
        live_count = self._live_count(first)
        for pointer in (lane_at, row_at):
            build.store(INTEGER(0), pointer)
        with self._loop(build.mul(live_count, self.row_count), LANES * self.at_once):
            lane = build.load(lane_at)
            row = build.load(row_at)
            for _ in range(self.at_once):
                # A block past the last member reads the first one's rows, and adds to spare sums.
                is_live = build.icmp_signed("<", lane, live_count)
                sums_lane = build.select(is_live, lane, INTEGER(LANES))
                sums_offset = build.mul(sums_lane, INTEGER(len(self.sums)))
                read_lane = build.select(is_live, lane, INTEGER(0))
                blocks.append(_Block(read_lane, row, build.gep(sums, [sums_offset])))
                row = build.add(row, INTEGER(LANES))
                is_member_done = build.icmp_signed("==", row, self.row_count)
                lane = build.add(lane, build.zext(is_member_done, INTEGER))
                row = build.select(is_member_done, INTEGER(0), row)
            build.store(lane, lane_at)
            build.store(row, row_at)
            yield blocks

    def _run_rows(
        self,
        first: ir.Value,
        blocks: list[_Block],
        shared: dict[int, ir.Value],
        row_results: list[int],
    ) -> None:
        """Emit the per-row arithmetic for some blocks of rows, side by side.

        ``first`` is the batch's member in lane 0. ``shared`` points to the values that are computed
        once for a member. The steps in ``row_results`` are added to the member's running sums or,
        in a kernel that answers by row, stored.
        """
        build = self.build
        program = self.program
        values = dict[int, ir.Value]()
        members = [build.add(first, block.lane) for block in blocks]
        starts = [build.mul(self._data_set(member), self.row_stride) for member in members]

        def cell(array: ir.Value, start: ir.Value, slot: int, block: _Block) -> ir.Value:
            """Return a pointer to a block's rows in column ``slot`` of the table at ``start``."""
            column = build.add(start, build.mul(self.row_count, INTEGER(slot)))
            return build.bitcast(
                build.gep(array, [build.add(column, block.row)]), VECTOR.as_pointer()
            )

        def value(position: int) -> ir.Value:
            """Return a step's value in all the blocks, as one wide vector."""
            # What is in memory is read where it is used, to keep the registers free.
            operation, slot, *_ = program.steps[position]
            if operation == "number":
                return self.wide.number(slot)
            if operation == "column":
                cells = (
                    cell(self.rows, start, slot, block)
                    for start, block in zip(starts, blocks, strict=True)
                )
                return self.math.joined([build.load(pointer, align=8) for pointer in cells])
            if position in shared:
                return self.math.joined(
                    [self._spread(shared[position], block.lane) for block in blocks]
                )
            return values[position]

        def store_result(slot: int) -> None:
            """Split one result into its blocks, and store each or add it to its sum."""
            all_blocks = value(row_results[slot])
            for k, (member, block) in enumerate(zip(members, blocks, strict=True)):
                part = self.math.shuffled(all_blocks, all_blocks, range(k * LANES, (k + 1) * LANES))
                if program.by_row:
                    start = build.mul(member, build.mul(self.row_count, INTEGER(len(row_results))))
                    build.store(part, cell(self.out, start, slot, block), align=8)
                else:
                    total = build.gep(block.sums, [INTEGER(slot)])
                    build.store(self.math.add(build.load(total), part), total)

        for position in self._stage(EACH_ROW):
            if program.steps[position][0] != "column":
                args = [*map(value, program.arguments(position))]
                values[position] = self._apply(self.wide, position, args)
        for slot in range(len(row_results)):
            store_result(slot)

    def _run(self, positions: list[int], values: dict[int, ir.Value]) -> dict[int, ir.Value]:
        """Write the steps at ``positions`` that ``values`` lacks, and return it with them."""
        for position in positions:
            if position not in values:
                values[position] = self._step(position, values)
        return values

    def _step(self, position: int, values: dict[int, ir.Value]) -> ir.Value:
        """Write one step that does not depend on the rows."""
        operation, number, *_ = self.program.steps[position]
        if operation == "number":
            return self.math.number(number)
        return self._apply(
            self.math, position, [values[p] for p in self.program.arguments(position)]
        )

    def _apply(self, math: VectorMath, position: int, args: list[ir.Value]) -> ir.Value:
        """Write a step's operation on vectors. An external function is called lane by lane."""
        build = self.build
        operation = self.program.steps[position][0]
        if operation in _RELATIONS:
            return math.compare(_RELATIONS[operation], *args)
        if operation in _VECTOR_FUNCTIONS:
            inline = self.inline_all or self.program.stages[position] == EACH_ROW
            attribute = "alwaysinline" if inline else "noinline"
            name = operation.removeprefix(CALL)
            self.vector_functions.add((name, math.lanes))
            function = math.declare(f"{name}_{math.lanes}", math.vector, 1)
            return build.call(function, args, attrs=[attribute])
        if operation.startswith(CALL):
            name = EXTERNAL_PREFIX + operation.removeprefix(CALL)
            function = math.declare(name, DOUBLE, len(args))
            lanes = [
                [build.extract_element(a, INTEGER(k)) for a in args] for k in range(math.lanes)
            ]
            return self._vector([build.call(function, lane) for lane in lanes])
        return getattr(math, operation)(*args)

    def _inputs(self, first: ir.Value) -> dict[int, ir.Value]:
        """Load the variables and constants of the members from ``first`` on, with one to a lane.

        Like `_store`, it is a loop, which compiles much faster than a statement for each lane.
        """
        build = self.build
        steps = self.program.steps
        positions = [p for p in self.needed if steps[p][0] in ("variable", "constant")]
        vectors = {position: self._stack_vectors(1) for position in positions}
        # The first member overwrites these zeros, but LLVM must not be given undefined lanes.
        for vector in vectors.values():
            build.store(self.math.number(0), vector)
        lanes = ir.Constant(VECTOR, [*map(float, range(LANES))])
        with self._loop(self._live_count(first), 1) as lane:
            member = build.add(first, lane)
            constants_start = build.mul(self._data_set(member), self.constant_stride)
            sources = {
                "variable": build.gep(self.variables, [build.mul(member, self.variable_stride)]),
                "constant": build.gep(self.constants, [constants_start]),
            }
            # Each member also fills the later lanes, so those past the batch's end repeat its last.
            fills = build.fcmp_ordered(">=", lanes, self.math.spread(build.sitofp(lane, DOUBLE)))
            for position, vector in vectors.items():
                kind, slot, *_ = steps[position]
                value = self.math.spread(build.load(build.gep(sources[kind], [INTEGER(slot)])))
                build.store(build.select(fills, value, build.load(vector)), vector)
        return {position: build.load(vector) for position, vector in vectors.items()}

    def _store(self, first: ir.Value, values: dict[int, ir.Value]) -> None:
        """Write the outputs of the members from ``first`` on, each to its row of the result."""
        build = self.build
        width = len(self.program.outputs)
        # Most entries of a Hessian are repeats or zeros, and these share a place on the stack.
        places = {position: k for k, position in enumerate(dict.fromkeys(self.program.outputs))}
        vectors = self._stack_vectors(len(places))
        for position, place in places.items():
            build.store(values[position], build.gep(vectors, [INTEGER(place)]))
        with self._loop(self._live_count(first), 1) as lane:
            in_lane = build.gep(build.bitcast(vectors, _ARRAY), [lane])
            row = build.gep(self.out, [build.mul(build.add(first, lane), INTEGER(width))])
            for slot, position in enumerate(self.program.outputs):
                value = build.load(build.gep(in_lane, [INTEGER(places[position] * LANES)]))
                build.store(value, build.gep(row, [INTEGER(slot)]))

    def _stack_vectors(self, count: int) -> ir.Value:
        """Reserve vectors on the stack, once for the whole call."""
        with self.build.goto_entry_block():
            return self.build.alloca(VECTOR, count or 1)

    def _live_count(self, first: ir.Value) -> ir.Value:
        """Return how many of the lanes, from the member ``first`` on, hold members."""
        return self._least(self.build.sub(self.count, first), LANES)

    def _vector(self, elements: list[ir.Value]) -> ir.Value:
        """Pack scalars into a vector, one to a lane."""
        vector = ir.Constant(ir.VectorType(DOUBLE, len(elements)), None)
        for lane, element in enumerate(elements):
            vector = self.build.insert_element(vector, element, INTEGER(lane))
        return vector

    def _spread(self, slot: ir.Value, lane: ir.Value) -> ir.Value:
        """Load one lane of a stored vector, and repeat it in every lane."""
        address = self.build.gep(self.build.bitcast(slot, _ARRAY), [lane])
        return self.math.spread(self.build.load(address))

    def _totals(self, sums: ir.Value, slot: int) -> ir.Value:
        """Return a vector of each member's total, adding its running sum's lanes pairwise."""
        offsets = (INTEGER(k * len(self.sums) + slot) for k in range(LANES))
        parts = [self.build.load(self.build.gep(sums, [offset])) for offset in offsets]
        while half := len(parts) // 2:
            low = [k for k in range(2 * LANES) if not k & half]
            halves = low, [k + half for k in low]
            parts = [
                self.build.fadd(*(self.math.shuffled(x, y, lanes) for lanes in halves))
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
        """Open a loop like ``range(0, stop, step)``, and yield its counter."""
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
