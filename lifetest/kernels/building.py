"""From a graph to a kernel: machine code where that works, and PyTensor where it does not."""

import json
import os
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version

import llvmlite
import numpy as np

from lifetest.errors import warn
from lifetest.kernels import machine_code, store
from lifetest.kernels.graph import Graph, in_doubles, row_sum, scalars
from lifetest.kernels.kernel import Kernel, Sizes, pack_rows
from lifetest.kernels.steps import CannotEmit
from lifetest.kernels.symbolic import pt
from lifetest.support import checks

BACKEND_VARIABLE = "LIFETEST_BACKEND"
_LOCK = threading.RLock()
_LOADED: dict[object, Kernel] = {}
# What llvmlite and the operating system raise for code that cannot be made or loaded.
_REFUSALS = OSError, RuntimeError, MemoryError


def compiled(key: object, make_graph: Callable[[], Graph]) -> Kernel:
    """The kernel that ``key`` names. Its ``repr`` must identify the graph in any process."""
    if key not in _LOADED:
        with _LOCK:
            _LOADED[key] = _build(repr(key), cache(make_graph))
    return _LOADED[key]


def is_native() -> bool:
    """Whether this process runs machine code of its own."""
    chosen = os.environ.get(BACKEND_VARIABLE) or "native"
    return checks.choice(chosen, BACKEND_VARIABLE, ("native", "pytensor")) == "native" and _works()


def through_pytensor(graph: Graph) -> Kernel:
    """The kernel on PyTensor's own back end."""
    from lifetest.kernels.derivatives import trace
    from lifetest.kernels.fallback import PyTensorKernel

    return PyTensorKernel(_sizes(graph), *trace(graph))


def _build(key: str, make_graph: Callable[[], Graph]) -> Kernel:
    if is_native():
        try:
            return _native(key, make_graph)
        except CannotEmit:
            pass
        except _REFUSALS as error:
            _say_once(error)
    with in_doubles():
        return through_pytensor(make_graph())


def _native(key: str, make_graph: Callable[[], Graph]) -> Kernel:
    name = repr((key, store.source_digest(), _tools()))
    if (content := store.read(name)) is None:
        with in_doubles():
            store.write(name, content := _compile(make_graph()))
    header, _, code = content.partition(b"\n")
    sizes, functions = json.loads(header)
    return Kernel(Sizes(*sizes), machine_code.load(code, functions))


def _compile(graph: Graph) -> bytes:
    """A line that says what the kernel takes and calls, and then its object file."""
    from lifetest.kernels.derivatives import trace
    from lifetest.kernels.program import Program

    program = Program(*trace(graph), _sizes(graph)[:3], graph.by_row)
    # Most changes elsewhere in the package leave a program as it was.
    shared = repr((program.fingerprint(), graph.by_row, store.source_digest("kernels"), _tools()))
    if (code := store.read(shared)) is None:
        store.write(shared, code := machine_code.compile_for(machine_code.host(), program))
    return json.dumps([_sizes(graph), program.functions()]).encode() + b"\n" + code


@cache
def _tools() -> tuple[object, ...]:
    return version("pytensor"), llvmlite.__version__, np.__version__, machine_code.host()


def _sizes(graph: Graph) -> Sizes:
    variables, constants, columns = map(len, (graph.variables, graph.constants, graph.columns))
    return Sizes(variables, constants, columns, len(graph.outputs), graph.by_row)


@cache
def _works() -> bool:
    """Run a small kernel that uses each kind of input and each vector function."""

    def graph() -> Graph:
        x, shift, y, weight = scalars(4)
        term = pt.log1p(pt.exp(x * y)) + pt.log(y) * pt.expm1(-y)
        return Graph([row_sum(weight * term) + shift], [x], [shift], [y, weight])

    x, y = np.linspace(-2, 2, 11)[:, None], np.linspace(0.1, 9, 13)[None]
    expected = (np.logaddexp(0, x * y) + np.log(y) * np.expm1(-y)).sum(axis=1) + 1
    try:
        found = _native("self-check", graph)(x, np.ones((1, 1)), pack_rows([y], [y > 0]))
        if not np.allclose(found[:, 0], expected, 1e-12, 0):
            raise OSError("its self-check gave a wrong answer")
    except _REFUSALS as error:
        _say_once(error)
        return False
    return True


_said: list[Exception] = []


def _say_once(error: Exception) -> None:
    if not _said:
        _said.append(error)
        warn(
            f"lifetest's machine code does not run here ({error}), so PyTensor's own back end is "
            f"used. The results are the same, but slower. Set {BACKEND_VARIABLE}=pytensor to "
            "choose that without this message."
        )
