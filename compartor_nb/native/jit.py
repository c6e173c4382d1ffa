"""Compiles a module in this process."""

import sys

import llvmlite.binding as llvm
from llvmlite import ir

from compartor_nb.interrupts import interrupts_held
from compartor_nb.locks import fork_safe_lock, held_across_forks

# llvmlite takes a lock of its own for each call, also when a finalizer frees compiled code.
if _inner := getattr(llvm.ffi.lib, "_lock", None):
    held_across_forks(_inner)
_LOCK = fork_safe_lock()


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """A short list: the full pipeline takes several times as long, and gains nothing here."""
    passes = llvm.create_new_module_pass_manager()
    if hasattr(passes, "add_sroa_pass"):
        simplify = passes.add_simplify_cfg_pass
        builders = [llvm.create_pass_builder(machine, llvm.PipelineTuningOptions())]
    else:
        # llvmlite 0.44 has that pass only in its older manager.
        passes = llvm.create_module_pass_manager()
        simplify, builders = passes.add_cfg_simplification_pass, []
    simplify()
    passes.add_sroa_pass()
    passes.add_loop_rotate_pass()
    simplify()
    passes.run(module, *builders)


def _compiled(module: ir.Module) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # No instruction is marked fast-math, so every processor still rounds alike.
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), _host_features(), opt=2, jit=True
    )
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    _optimise(parsed, machine)
    engine = llvm.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


class MachineCode:
    """A compiled module. Its functions live as long as this object does."""

    def __init__(self, module: ir.Module) -> None:
        with _LOCK, interrupts_held():
            self._engine = _compiled(module)

    def __del__(self) -> None:
        if hasattr(self, "_engine") and not sys.is_finalizing():
            with interrupts_held():
                self._engine.close()

    def address(self, name: str) -> int:
        with interrupts_held():
            return int(self._engine.get_function_address(name))
