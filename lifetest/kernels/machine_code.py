"""Compiles a `Graph` for this processor, and keeps the result on disk."""

import hashlib
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import pytensor

from lifetest.kernels import external
from lifetest.kernels.emit import emit
from lifetest.kernels.graph import Graph
from lifetest.kernels.program import Program
from lifetest.support.files import write_atomically

_LOCK = threading.RLock()
_ENGINES: list[Any] = []  # Code is unmapped when its engine is collected.


def load(key: str, make_graph: Callable[[], Graph]) -> tuple[int, list[int]]:
    """The kernel's address, and its numbers of variables, constants, columns and outputs."""
    with _LOCK:
        name = hashlib.sha256((_environment() + key).encode()).hexdigest()
        path = _folder() / name
        content = _read(path)
        if content is None:
            content = _compile(make_graph())
            with suppress(OSError):  # Without a cache the only loss is time.
                path.parent.mkdir(parents=True, exist_ok=True)
                with write_atomically(path) as partial:
                    partial.write_bytes(hashlib.sha256(content).digest() + content)
        header, _, code = content.partition(b"\n")
        sizes, functions = json.loads(header)
        for function in functions:
            external.register(function)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _ENGINES.append(engine)
        return engine.get_function_address("kernel"), sizes


def _folder() -> Path:
    return Path(pytensor.config.base_compiledir) / "lifetest"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _compile(graph: Graph) -> bytes:
    program, machine = Program(graph), _machine()
    module = llvm.parse_assembly(emit(program))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    sizes = [len(part) for part in (graph.variables, graph.constants, graph.columns, graph.outputs)]
    functions = sorted({step[0][5:] for step in program.steps if step[0].startswith("call:")})
    return json.dumps([sizes, functions]).encode() + b"\n" + machine.emit_object(module)


def _machine() -> Any:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@cache
def _environment() -> str:
    """Everything but its key that a kernel's code depends on."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in ("kernels", "data", "likelihoods", "models"):
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return repr((digest.hexdigest(), pytensor.__version__, llvm.llvm_version_info, _processor()))
