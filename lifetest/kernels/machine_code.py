"""Compiles a `Program` for a processor, and loads the result."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import llvmlite.binding as llvm

from lifetest.kernels import external
from lifetest.kernels.emit import EXTERNAL_PREFIX, emit
from lifetest.kernels.external import undefined_symbols

if TYPE_CHECKING:
    from lifetest.kernels.program import Program

_ENGINES: list[llvm.ExecutionEngine] = []  # Code is unmapped when its engine is collected.


class Processor(NamedTuple):
    """A kind of machine, in LLVM's words."""

    triple: str
    cpu: str = ""
    features: str = ""

    def machine(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(cpu=self.cpu, features=self.features, opt=1, jit=True)


@cache
def host() -> Processor:
    """Return the target that describes this machine."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def compile_for(target: Processor, program: "Program") -> bytes:
    """Compile a program to an object file, whose function is named ``kernel``."""
    machine = target.machine()
    probed = target.triple.startswith("x86_64") and "windows" in target.triple
    module = llvm.parse_assembly(emit(program, probed, "+avx512f" in target.features))
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    # A program is straight-line arithmetic, and already simplified. LLVM's usual pipeline would
    # take four times as long as these passes.
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)


def load(code: bytes, functions: Sequence[str]) -> int:
    """Load an object file that calls these special functions, and return its kernel's address."""
    for function in functions:
        external.register(function)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), Processor(host().triple).machine())
    needed = undefined_symbols(code) - {EXTERNAL_PREFIX + function for function in functions}
    if missing := sorted(name for name in needed if not llvm.address_of_symbol(name)):
        raise OSError(f"the code needs {', '.join(missing)}")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    if not (address := engine.get_function_address("kernel")):
        raise OSError("the code has no entry point")
    return address
