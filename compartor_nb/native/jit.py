"""Builds functions in LLVM's intermediate form and compiles them in this process."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import llvmlite.binding as llvm
from llvmlite import ir

DOUBLE = ir.DoubleType()
INT = ir.IntType(64)
INT32 = ir.IntType(32)
VOID = ir.VoidType()
DOUBLES = DOUBLE.as_pointer()
BYTES = ir.IntType(8).as_pointer()

_LOCK = threading.Lock()


def define(
    module: ir.Module, name: str, returns: ir.Type, arguments: Sequence[ir.Type]
) -> tuple[ir.IRBuilder, Sequence[ir.Value]]:
    function = ir.Function(module, ir.FunctionType(returns, arguments), name)
    return ir.IRBuilder(function.append_basic_block()), function.args


def call_external(
    builder: ir.IRBuilder, name: str, returns: ir.Type, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Calls a function of the C library or of the Python interpreter."""
    function = builder.module.globals.get(name)
    if function is None:
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = ir.Function(builder.module, signature, name)
        if name.startswith("Py"):
            address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
            llvm.add_symbol(name, address)
    return builder.call(function, arguments)


def element(builder: ir.IRBuilder, array: ir.Value, index: int | ir.Value) -> ir.Value:
    return builder.gep(array, [INT(index) if isinstance(index, int) else index], inbounds=True)


def load(builder: ir.IRBuilder, array: ir.Value, index: int | ir.Value) -> ir.Value:
    return builder.load(element(builder, array, index))


def store(builder: ir.IRBuilder, array: ir.Value, index: int | ir.Value, value: ir.Value) -> None:
    builder.store(value, element(builder, array, index))


@contextmanager
def loop(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value) -> Iterator[ir.Value]:
    """``for index in range(start, stop)``."""
    entry = builder.block
    body, done = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", start, stop), body, done)
    builder.position_at_end(body)
    index = builder.phi(start.type)
    index.add_incoming(start, entry)
    yield index
    following = builder.add(index, start.type(1))
    index.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, stop), body, done)
    builder.position_at_end(done)


class MachineCode:
    """A compiled module. Its functions live as long as this object does."""

    def __init__(self, module: ir.Module) -> None:
        with _LOCK:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            # No host features: without fused multiply-adds, a seed gives the same run everywhere.
            machine = llvm.Target.from_default_triple().create_target_machine(opt=2, jit=True)
            parsed = llvm.parse_assembly(str(module))
            parsed.verify()
            self._engine = llvm.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))
