"""Writes a function in LLVM's intermediate form, with Python's operators and ``with`` blocks.

Python runs once, while the code is written: a Python ``for`` unrolls, and ``code.range`` loops
in the compiled function.
"""

import ctypes
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

REAL = ir.DoubleType()
INT = ir.IntType(64)
INT32 = ir.IntType(32)
_WIDE = ir.IntType(128)
VOID = ir.VoidType()
POINTER = ir.IntType(8).as_pointer()
REALS, INTS = REAL.as_pointer(), INT.as_pointer()


def _is_real(kind: ir.Type) -> bool:
    return bool((kind.element if isinstance(kind, ir.VectorType) else kind) == REAL)


def _arithmetic(real: str, whole: str, swapped: bool = False) -> Callable[[Any, Any], "Number"]:
    def operation(self: "Number", other: Any) -> "Number":
        operands = self.code.alike(self, other)[:: -1 if swapped else 1]
        method = getattr(self.code.builder, real if _is_real(operands[0].type) else whole)
        return Number(self.code, method(*operands))

    return operation


def _comparison(sign: str) -> Callable[[Any, Any], "Number"]:
    def operation(self: "Number", other: Any) -> "Number":
        builder, operands = self.code.builder, self.code.alike(self, other)
        compare = builder.fcmp_ordered if operands[0].type == REAL else builder.icmp_signed
        return Number(self.code, compare(sign, *operands))

    return operation


#: Python's own. LLVM would take the old msvcrt.dll, whose exp(-2000) is -1999 under Wine.
_C_LIBRARY = ctypes.CDLL("ucrtbase") if sys.platform == "win32" else None


class Number:
    """A real, an integer or a truth value. Any comparison with NaN is false."""

    def __init__(self, code: "Code", value: ir.Value) -> None:
        self.code, self._value = code, value

    @property
    def value(self) -> ir.Value:
        return self._value

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", True)
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __xor__ = _arithmetic("", "xor")
    __and__, __or__ = _arithmetic("", "and_"), _arithmetic("", "or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __invert__(self) -> "Number":
        return Number(self.code, self.code.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("This is only known when the code runs. Use code.when.")

    def real(self) -> "Number":
        return Number(self.code, self.code.builder.sitofp(self.value, REAL))

    def whole(self) -> "Number":
        value, builder = self.value, self.code.builder
        return Number(
            self.code, (builder.fptosi if value.type == REAL else builder.zext)(value, INT)
        )

    def same_bits(self) -> "Number":
        """Reals read as integers, or integers as reals."""
        value = self.value
        kind = INT if _is_real(value.type) else REAL
        if isinstance(value.type, ir.VectorType):
            kind = ir.VectorType(kind, value.type.count)
        return Number(self.code, self.code.builder.bitcast(value, kind))

    def is_within(self, highest: Any) -> "Number":
        """Whether it lies from +0 to ``highest``: one quick test of the bits, which -0 fails."""
        builder = self.code.builder
        bits = (builder.bitcast(each, INT) for each in self.code.alike(self, highest))
        return Number(self.code, builder.icmp_unsigned("<=", *bits))

    def scaled(self, factor: "Number") -> tuple["Number", "Number"]:
        """With the bits read as a fraction of 2⁶⁴: the product's whole part, and its fraction."""
        builder = self.code.builder
        product = builder.mul(builder.zext(self.value, _WIDE), builder.zext(factor.value, _WIDE))
        whole, fraction = (
            builder.trunc(n, INT) for n in (builder.lshr(product, _WIDE(64)), product)
        )
        return Number(self.code, whole), Number(self.code, fraction)

    def as_int32(self) -> "Number":
        return Number(self.code, self.code.builder.trunc(self.value, INT32))

    def joined(self, low: "Number") -> "Number":
        """One integer of two words, so that one comparison orders pairs."""
        high, rest = (self.code.builder.zext(each.value, _WIDE) for each in (self, low))
        return (Number(self.code, high) << 64) | Number(self.code, rest)

    def choose(self, if_true: Any, if_false: Any, is_erratic: bool = False) -> "Number":
        """LLVM may make a jump of it, unless it is told that none could be predicted."""
        builder = self.code.builder
        chosen = builder.select(self.value, *self.code.alike(if_true, if_false))
        if is_erratic:
            chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return Number(self.code, chosen)


class Variable(Number):
    """Read anew wherever it is used; ``now()`` keeps its present value."""

    @property
    def value(self) -> ir.Value:
        return self.code.builder.load(self._value)

    def now(self) -> Number:
        return Number(self.code, self.value)

    def set(self, value: Any) -> None:
        self.code.builder.store(self.code.typed(value, self._value.type.pointee), self._value)

    def add(self, amount: Any) -> None:
        self.set(self + amount)


class Memory:
    """An array, by its address."""

    def __init__(self, code: "Code", address: ir.Value) -> None:
        self.code, self.value = code, address

    def __add__(self, offset: Any) -> "Memory":
        index = self.code.typed(offset, INT)
        return Memory(self.code, self.code.builder.gep(self.value, [index], inbounds=True))

    def __getitem__(self, index: Any) -> Number:
        return Number(self.code, self.code.builder.load((self + index).value))

    def __setitem__(self, index: Any, value: Any) -> None:
        self.code.builder.store(
            self.code.typed(value, self.value.type.pointee), (self + index).value
        )

    def cell(self, index: Any) -> Variable:
        return Variable(self.code, (self + index).value)

    def of_type(self, kind: ir.Type) -> "Memory":
        return Memory(self.code, self.code.builder.bitcast(self.value, kind.as_pointer()))

    def prefetch(self) -> None:
        """Asks for this address to be in the cache soon."""
        for_reading, keep, data = (Number(self.code, INT32(flag)) for flag in (0, 3, 1))
        self.code.call(
            "llvm.prefetch.p0", VOID, self.of_type(POINTER.pointee), for_reading, keep, data
        )


class Code:
    """One function. Its array arguments must not overlap."""

    def __init__(self, module: ir.Module, name: str, returns: ir.Type, takes: Sequence[ir.Type]):
        self.function = ir.Function(module, ir.FunctionType(returns, takes), name)
        self._entry = ir.IRBuilder(self.function.append_basic_block())
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.builder.block))
        self.arguments: list[Any] = []
        for argument in self.function.args:
            is_array = isinstance(argument.type, ir.PointerType)
            if is_array:
                argument.add_attribute("noalias")
            self.arguments.append((Memory if is_array else Number)(self, argument))

    def typed(self, value: Any, kind: ir.Type) -> ir.Value:
        if isinstance(value, Number | Memory):
            return value.value
        return kind(float(value) if _is_real(kind) else int(value))

    def alike(self, *values: Any) -> list[ir.Value]:
        """Python numbers take the type of the compiled values beside them."""
        loaded = [value.value if isinstance(value, Number) else value for value in values]
        kinds = [value.type for value in loaded if isinstance(value, ir.Value)]
        kind = kinds[0] if kinds else REAL if isinstance(values[0], float) else INT
        return [
            value if isinstance(value, ir.Value) else self.typed(value, kind) for value in loaded
        ]

    def constant(self, value: float) -> Number:
        return Number(self, self.alike(value)[0])

    def variable(self, start: Any) -> Variable:
        (value,) = self.alike(start)
        variable = Variable(self, self._entry.alloca(value.type))
        variable.set(Number(self, value))
        return variable

    def scratch(self, size: int) -> Memory:
        return Memory(self, self._entry.alloca(REAL, INT(max(size, 1))))

    def memory_at(self, address: Number, kind: ir.Type = REAL) -> Memory:
        return Memory(self, self.builder.inttoptr(address.value, kind.as_pointer()))

    def table(self, values: Sequence[float], kind: ir.Type = REAL) -> Memory:
        """Constants that the compiled code can look up."""
        module, array = self.builder.module, ir.ArrayType(kind, len(values))
        constants = ir.GlobalVariable(module, array, module.get_unique_name("table"))
        constants.global_constant, constants.linkage = True, "private"
        constants.initializer = array([self.typed(value, kind) for value in values])
        return Memory(self, self.builder.gep(constants, [INT(0), INT(0)]))

    def call(self, name: str, returns: ir.Type, *arguments: Any, library: Any = None) -> Number:
        """Calls a function of the C maths library, or one of a ``ctypes`` library."""
        values = [a.value if isinstance(a, Memory) else self.alike(a)[0] for a in arguments]
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(returns, [value.type for value in values]), name)
            if library is None and hasattr(_C_LIBRARY, name):
                library = _C_LIBRARY
            if library is not None:
                llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
        return Number(self, self.builder.call(module.globals[name], values))

    def run(self, function: ir.Function, *arguments: Any) -> Number:
        """Calls another function of this module."""
        values = map(self.typed, arguments, function.ftype.args)
        return Number(self, self.builder.call(function, list(values)))

    def run_at(self, address: Number, takes: Sequence[ir.Type], *arguments: Any) -> Number:
        """Calls a function that was compiled apart, and returns an integer."""
        function = self.builder.inttoptr(address.value, ir.FunctionType(INT, takes).as_pointer())
        return Number(self, self.builder.call(function, list(map(self.typed, arguments, takes))))

    def give(self, result: Any) -> None:
        """An early ``return result``."""
        self.builder.ret(self.typed(result, self.function.ftype.return_type))
        self.builder.position_at_end(self.label())

    def end(self, result: Any = 0) -> ir.Function:
        self.builder.ret(self.typed(result, self.function.ftype.return_type))
        return self.function

    def maths(self, name: str, *arguments: Any) -> Number:
        return self.call(name, REAL, *arguments)

    @contextmanager
    def when(self, condition: Number, likely: bool | None = None) -> Iterator[None]:
        body, after = self.label(), self.label()
        branch = self.builder.cbranch(condition.value, body, after)
        if likely is not None:
            branch.set_weights([999, 1] if likely else [1, 999])
        self.builder.position_at_end(body)
        yield
        self.place(after)

    @contextmanager
    def repeat(self, condition: Callable[[], Number], likely: bool | None = None) -> Iterator[None]:
        """``while condition():``"""
        test = self.place(self.label())
        with self.when(condition(), likely):
            yield
            self.go_to(test)

    @contextmanager
    def range(self, start: Any, stop: Any) -> Iterator[Number]:
        index = self.variable(start)
        with self.repeat(lambda: index < stop):
            yield index.now()
            index.add(1)

    def cases(self, selector: Number, count: int) -> Iterator[int]:
        """Write the code for each number in turn; any other number does nothing."""
        after = self.label()
        switch = self.builder.switch(selector.value, after)
        for number in range(count):
            block = self.label()
            switch.add_case(INT(number), block)
            self.builder.position_at_end(block)
            yield number
            self.builder.branch(after)
        self.builder.position_at_end(after)

    def label(self) -> ir.Block:
        return self.function.append_basic_block()

    def place(self, label: ir.Block) -> ir.Block:
        self.builder.branch(label)
        self.builder.position_at_end(label)
        return label

    def go_to(self, label: ir.Block) -> None:
        self.builder.branch(label)
        self.builder.position_at_end(self.label())
