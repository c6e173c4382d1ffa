"""Compartor's code generators: ``<name>_ODEs`` and ``<name>_initial``, in Python or Julia."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from compartor_nb.compat.symbols import (
    Bulk,
    Expectation,
    Moment,
    factors_of,
    get_missing_moments,
    in_order,
)
from compartor_nb.errors import ModelError
from compartor_nb.formats.listing import CodePrinter, julia_printer, python_printer

Equations = Sequence[tuple[sp.Expr, sp.Expr]]


def _plain(text: object) -> str:
    """Fit for a comment or a docstring."""
    return " ".join(str(text).split()).replace("\\", "").replace('"', "'")


def _by_name(mapping: Mapping[Any, Any] | None) -> dict[str, Any]:
    return {str(key): value for key, value in (mapping or {}).items()}


class _Generator:
    """Attributes that are left at None get their usual values."""

    index_base = 0

    def __init__(self, horner: bool = False) -> None:
        self.horner, self.gen_moment_comments = horner, True
        self.moment_indices: Mapping[sp.Expr, int] | None = None
        self.constant_variables: Mapping[Any, str] | None = None
        self.constant_initializers: Mapping[Any, str] | None = None
        self.moment_initializers: Mapping[sp.Expr, str] | None = None

    def _prepare(self, equations: Equations, function_name: str) -> None:
        if not function_name.isidentifier():
            raise ModelError(f"{function_name!r} cannot start the name of a function.")
        if missing := get_missing_moments(equations):
            raise ModelError(f"The equations are not closed. Missing: {in_order(missing)}.")
        self._indices = self.moment_indices or {
            m: i for i, (m, _) in enumerate(equations, self.index_base)
        }
        constants = {s for _, slope in equations for s in sp.S(slope).free_symbols}
        self._constants = sorted(constants, key=str)
        products = [moment for moment, _ in equations]
        # A factor that has no equation still needs a first value, so it goes last.
        singles = [moment for moment in products if isinstance(moment, Moment | Bulk)]
        factors = in_order({f for p in products for f in factors_of(p)})
        self._singles = list(dict.fromkeys([*singles, *factors]))

    def _comment(self, text: object) -> str:
        return f"  # {_plain(text)}" if self.gen_moment_comments else ""

    def _slopes(
        self, equations: Equations, printer: CodePrinter, usual: Sequence[str]
    ) -> list[str]:
        variables, values = _by_name(self.constant_variables), _by_name(self.constant_initializers)
        names = {
            c: sp.Symbol(variables.get(str(c), f"c{i}")) for i, c in enumerate(self._constants)
        }
        lines = [
            f"{names[c]} = {values.get(str(c), value)}  # {_plain(c)}"
            for c, value in zip(self._constants, usual, strict=True)
        ]
        names |= {
            Expectation(moment): sp.Symbol(f"M[{index}]") for moment, index in self._indices.items()
        }
        for moment, slope in equations:
            slope = sp.S(slope).xreplace(names)
            if self.horner and slope.free_symbols and slope.is_polynomial():
                slope = sp.horner(slope)
            left = f"dM[{self._indices[moment]}]"
            lines.append(f"{left} = {printer.doprint(slope)}{self._comment(moment)}")
        return lines

    def _starts(self, usual: Sequence[str]) -> list[str]:
        values = dict(zip(self._singles, usual, strict=True)) | dict(self.moment_initializers or {})
        return [
            f"M[{index}] = {' * '.join(f'({values[factor]})' for factor in factors_of(moment))}"
            f"{self._comment(moment)}"
            for moment, index in self._indices.items()
        ]


def _block(head: str, *lines: str) -> str:
    return "\n    ".join([head, *lines]) + "\n"


class GeneratePython(_Generator):
    def __init__(self) -> None:
        super().__init__()
        #: The constants or their names, in the order of ``parameters``. By default alphabetical.
        self.constants_parameter_order: Sequence[Any] | None = None

    def generate(self, equations: Equations, function_name: str = "generated") -> str:
        self._prepare(equations, function_name)
        order = list(map(str, self.constants_parameter_order or self._constants))
        if lacking := [constant for constant in self._constants if str(constant) not in order]:
            raise ModelError(f"constants_parameter_order lacks {lacking}.")
        about = [
            '"""Fills dM with the derivatives of the means M, and returns it.',
            "",
            f"parameters: ({_plain(', '.join(order))})",
            *(f"M[{index}]: {_plain(moment)}" for moment, index in self._indices.items()),
            '"""',
            "import math",
        ]
        values = [f"parameters[{order.index(str(c))}]" for c in self._constants]
        slopes = self._slopes(equations, python_printer(), values)
        starts = [
            '"""The means of a fixed population. '
            f'initial: ({_plain(", ".join(map(str, self._singles)))})"""',
            "import numpy",
            f"M = numpy.zeros({len(equations)})",
            *self._starts([f"initial[{index}]" for index in range(len(self._singles))]),
        ]
        odes = _block(f"def {function_name}_ODEs(M, dM, parameters):", *about, *slopes, "return dM")
        initial = _block(f"def {function_name}_initial(initial):", *starts, "return M")
        return f"{odes}\n\n{initial}"


class GenerateJulia(_Generator):
    index_base = 1

    def generate(self, equations: Equations, function_name: str = "generated") -> str:
        """``parameters`` is indexed by each name without underscores or backslashes: ``:kF``."""
        self._prepare(equations, function_name)
        keys = [_plain(constant).replace("_", "") for constant in self._constants]
        if len(set(keys)) < len(keys):
            raise ModelError(f"Two of {self._constants} have the same name without underscores.")
        symbols = [
            f":{key}" if key.isidentifier() else f"Symbol(raw{json.dumps(key, ensure_ascii=False)})"
            for key in keys
        ]
        slopes = self._slopes(equations, julia_printer(), [f"parameters[{s}]" for s in symbols])
        starts = self._starts([f"n0[{index}]" for index in range(1, len(self._singles) + 1)])
        about = f"# n0: ({_plain(', '.join(map(str, self._singles)))})"
        starts = [about, f"M = zeros({len(equations)})", *starts]
        odes = _block(f"function {function_name}_ODEs(dM, M, parameters, t)", *slopes, "return")
        initial = _block(f"function {function_name}_initial(n0)", *starts, "return M")
        return f"{odes}end\n\n{initial}end\n"


def generate_python_code(equations: Equations, function_name: str = "generated") -> str:
    return GeneratePython().generate(equations, function_name)


def generate_julia_code(
    equations: Equations, function_name: str = "generated", horner: bool = False
) -> str:
    return GenerateJulia(horner).generate(equations, function_name)
