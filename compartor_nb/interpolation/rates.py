"""The rates and their derivatives in the variables, compiled once and evaluated at the nodes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from llvmlite import ir

from compartor_nb.expressions.slopes import PowerDerivative, derivative
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.interpolation.kernels import compiled
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Tensor
from compartor_nb.native.code import INT, INTS, REALS, Code, Number
from compartor_nb.native.expressions import Emitter, larger
from compartor_nb.native.jit import MachineCode

#: Up to this many variables are rounded up and down in all combinations, and more all alike.
_MOST_ROUNDED = 3
#: For the budget: a rate or one of its derivatives, at one node.
_PER_OUTPUT = 10
#: A formula takes the parameters, the time, its variables, its nodes and room for its outputs.
_FORMULA = [REALS] * 5


class Nodes(NamedTuple):
    """The key of the counts of these species, with a row for each combination of their nodes."""

    species: tuple[int, ...]


class Rate:
    """``places`` has the label and the species of each entry of a reactant."""

    #: Of its compiled formula, which ``compile_rates`` sets.
    address: int

    def __init__(
        self, rate: sp.Expr, places: Mapping[str, tuple[str, int]], variables: Sequence[str]
    ) -> None:
        names = names_in(rate)
        self.entries = [name for name in places if name in names]
        self.labels = [places[name][0] for name in self.entries]
        self.nodes = Nodes(tuple(places[name][1] for name in self.entries))
        #: Those that it depends on, by their numbers among the variables of all rates.
        self.variables = {a: name for a, name in enumerate(variables) if name in names}
        self.is_constant = not self.variables and not rate.has(TIME)
        slopes = {a: derivative(rate, sp.Symbol(name)) for a, name in self.variables.items()}
        self.curvatures = {
            (a, b): curvature
            for a, b in itertools.combinations_with_replacement(slopes, 2)
            if (curvature := _guarded(derivative(slopes[a], sp.Symbol(variables[b])))) != 0
        }
        self.outputs = [rate, *map(_guarded, slopes.values()), *self.curvatures.values()]


def _guarded(expression: sp.Expr) -> sp.Expr:
    return expression.replace(PowerDerivative, PowerDerivative.guarded)


def compile_rates(rates: Sequence[Rate], parameters: Sequence[str]) -> MachineCode:
    """The rates' addresses are valid as long as the result lives."""
    module = ir.Module()
    names = [_formula(module, rate, parameters).name for rate in rates]
    code = MachineCode(module)
    for rate, name in zip(rates, names, strict=True):
        rate.address = code.address(name)
    return code


def _formula(module: ir.Module, rate: Rate, parameters: Sequence[str]) -> ir.Function:
    code = Code(module, module.get_unique_name("rate"), INT, _FORMULA)
    *arrays, outputs = code.arguments
    groups = parameters, [TIME.name], rate.variables.values(), rate.entries
    places = {
        name: (array, index)
        for array, names in zip(arrays, groups, strict=True)
        for index, name in enumerate(names)
    }
    emit = Emitter(code, lambda name: places[name][0][places[name][1]])
    for index, expression in enumerate(rate.outputs):
        outputs[index] = emit(expression)
    return code.end()


class RateOnGrid:
    """A rate at the nodes, as arrays on a tape. It counts as 0 where it makes no sense."""

    def __init__(self, tape: Tape, rate: Rate, lengths: Mapping[str, int]) -> None:
        self._tape, self._rate, self.is_constant = tape, rate, rate.is_constant
        self._all = tape.array({"output": 2 + len(rate.outputs), **lengths})
        arrays = (self._all.at("output", i) for i in range(2 + len(rate.outputs)))
        #: 1 where it is negative or not finite, and 1 where it is positive.
        self.senseless, self.acting, self.value = itertools.islice(arrays, 3)
        self.slopes = {a: next(arrays) for a in rate.variables}
        self.curvatures = {pair: next(arrays) for pair in rate.curvatures}

    def evaluate(self, parameters: Tensor, time: Tensor, variables: Tensor) -> None:
        tape, rate, points = self._tape, self._rate, self.value.size
        sizes = points, len(rate.entries), len(rate.outputs), len(rate.variables)
        nodes = tape.given(rate.nodes, {"point": points, "entry": len(rate.entries)})
        with tape.scope():
            room = tape.scratch({"any": len(rate.outputs) + 2 * len(rate.variables)}, cleared=False)
            arrays = tape.integers(*sizes, *rate.variables), parameters, time, variables, nodes
            work = _PER_OUTPUT * self._all.size
            tape.call(compiled(_at_nodes), rate.address, *arrays, room, self._all, work=work)


def _at_nodes(module: ir.Module) -> ir.Function:
    code = Code(module, "at_nodes", INT, [INT, INTS, *[REALS] * 6])
    formula, layout, parameters, time, variables, nodes, outputs, results = code.arguments
    points, entries, output_count, count = (layout[i] for i in range(4))
    means, rounded = outputs + output_count, outputs + output_count + count
    with code.range(0, count) as a:
        # Interpolation can leave a count just below 0, where a root or a logarithm has no value.
        means[a] = larger(variables[layout[4 + a]], 0.0)
    few = count <= _MOST_ROUNDED
    with code.range(0, points) as point:
        node, result = nodes + point * entries, results + point
        code.run_at(formula, _FORMULA, parameters, time, means, node, outputs)
        with code.range(0, output_count) as i:
            result[(2 + i) * points] = _is_finite(outputs[i]).choose(outputs[i], 0.0)
        rate = outputs[0]
        result[0], result[points] = 0.0, (_is_finite(rate) & (rate > 0)).choose(1.0, 0.0)
        with code.when(~(_is_finite(rate) & (rate >= 0)), likely=False):
            result[0] = 1.0
            # Counts are whole, so a rate may be anything at a mean between two of them.
            with code.range(0, few.choose(code.constant(1) << count, 2)) as corner:
                with code.range(0, count) as a:
                    is_up = (few.choose(corner >> a, corner) & 1).equals(1)
                    up, down = (
                        code.maths(f"llvm.{way}.f64", means[a]) for way in ("ceil", "floor")
                    )
                    rounded[a] = is_up.choose(up, down)
                code.run_at(formula, _FORMULA, parameters, time, rounded, node, outputs)
                with code.when(_is_finite(outputs[0]) & (outputs[0] >= 0)):
                    result[0] = 0.0
                # Z (Z - 1) is a valid rate, and its curvature makes up for its dip below 0.
                with code.when(~(outputs[0] >= 0) & (entries > 0)):
                    result[2 * points] = 0.0
    return code.end()


def _is_finite(number: Number) -> Number:
    return (number - number).equals(0.0)
