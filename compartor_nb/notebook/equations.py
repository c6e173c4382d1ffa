"""A model's moment equations: to read, to export and to solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from compartor_nb import limits
from compartor_nb.display.equation_layout import Layout, Style
from compartor_nb.display.equations import (
    equations_document,
    equations_for_notebook,
    equations_latex,
    equations_text,
    summary,
)
from compartor_nb.display.printing import printable
from compartor_nb.display.progress import working
from compartor_nb.engine.arguments import Initial, Params, Seed, Times, Workers
from compartor_nb.engine.closure import USUAL_RTOL
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import to_sympy
from compartor_nb.expressions.symbols import TIME
from compartor_nb.formats.listing import Listing, listing
from compartor_nb.formats.programs import julia_program, python_module
from compartor_nb.interrupts import interruptible
from compartor_nb.locks import cached_property
from compartor_nb.lpac.initial import initial_state
from compartor_nb.lpac.system import Dynamics, MomentSystem
from compartor_nb.network.quantities import Product, product_text
from compartor_nb.notation.questions import read_quantity
from compartor_nb.notebook.derivation import Derivation
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.solution import Solution, checked_solution
from compartor_nb.ode.solver import check_rtol
from compartor_nb.ode.units import Units
from compartor_nb.sbml.writer import sbml_document
from compartor_nb.schedule.times import output_times

Selection = int | slice | str | Sequence[str]


class Excerpt:
    """Some equations of a system, to read or export."""

    def __init__(
        self, system: MomentSystem, products: Sequence[Product], style: Style, whole: bool = False
    ) -> None:
        self._system, self._products = system, tuple(products)
        self._style, self._is_whole = style, whole

    def _written_out(self) -> MomentSystem:
        return self._system

    def _check_size(self) -> None:
        if len(self) > limits.EQUATIONS:
            raise ModelError(
                f"These {len(self):,} equations are too many to write out: the limit is "
                f"{limits.EQUATIONS:,}. Pick some, as in equations[:100].to_latex(), or ask for "
                "fewer moments."
            )

    def _layout(self) -> Layout:
        return Layout(self._written_out(), self._style)

    @property
    def moments(self) -> tuple[str, ...]:
        """The quantity whose mean each equation describes."""
        return tuple(map(product_text, self._products))

    def __len__(self) -> int:
        return len(self._products)

    def __getitem__(self, which: Selection) -> "Excerpt":
        """Some of the equations: by position, by a quantity, or by a list of quantities."""
        system = self._written_out()
        if isinstance(which, slice):
            return Excerpt(system, self._products[which], self._style)
        if isinstance(which, int):
            return Excerpt(system, [self._products[which]], self._style)
        names = which if isinstance(which, list | tuple) else [which]
        network, listed = system.network, dict(zip(self.moments, self._products, strict=True))
        products = [
            listed.get(str(n)) or read_quantity(n, network.unaged or network) for n in names
        ]
        for product in products:
            if product not in self._products:
                raise ModelError(f"There is no equation for {product_text(product)}: see .moments.")
        return Excerpt(system, products, self._style)

    def expanded(self) -> "Excerpt":
        """The same equations with the expansions multiplied out, in means of plain moments.

        Returns
        -------
        Excerpt
            To show, to pick from, and for ``derivation``, ``to_latex`` and ``to_sympy``.

        Raises
        ------
        ModelError
            If the closure has no equations to write down.
        """
        return self._restyled(self._style._replace(centred=False))

    def by_species(self) -> "Excerpt":
        """The same equations with the species' names in each moment: M[A*B] for M(1,1).

        Returns
        -------
        Excerpt
            To show, to pick from, and for ``derivation`` and ``to_latex``. ``moments`` and
            ``to_sympy`` keep the indices.

        Raises
        ------
        ModelError
            If the closure has no equations to write down.
        """
        return self._restyled(self._style._replace(by_species=True))

    def _restyled(self, style: Style) -> "Excerpt":
        return Excerpt(self._written_out(), self._products, style, self._is_whole)

    def derivation(self, which: int | str | None = None) -> Derivation:
        """Where one equation comes from.

        For each transition and flow it shows the exact term, what the expansion in the contents
        made of it, and what the expansion in the state or a closure's formula made of that.

        Parameters
        ----------
        which
            The equation: its quantity, such as ``"A"`` or ``"N^2"``, or its position. It can be
            left out where there is only one.

        Returns
        -------
        Derivation
            It shows typeset in a notebook, and has ``to_latex()``.

        Raises
        ------
        ModelError
            If ``which`` does not pick one equation, or the closure has none to write down.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> model = Model.parse("species X\\nExit: [x] -> 0 @ x")
        >>> text = repr(model.equations().derivation("M(2)"))
        >>> print(text.split("\\n\\n")[1])
        Exit:
          exact term            ⟨- Σ[x] x^3⟩
          contents, order 2   ≈ - x̂*(x̂^2*⟨N⟩ + 3*⟨M̃(2)⟩)
          state                 nothing to approximate
        """
        system = self._written_out()
        products = (self if which is None else self[which])._products
        if len(products) != 1:
            example = product_text((*products, ("N",))[0])
            raise ModelError(
                f"A derivation is of one equation: pick it, as in derivation('{example}')."
            )
        return Derivation(system, products[0], self._style)

    @interruptible
    def to_sympy(self) -> list[sp.Eq]:
        """The equations as SymPy objects.

        Returns
        -------
        list of sympy.Eq
            In the order of ``moments``. Each mean is a function of time: ``⟨N^2⟩(t)``.

        Raises
        ------
        ModelError
            If the closure has no equations to write down.
        """
        self._check_size()
        sides = ((each, self._system.right_hand_side(each, _mean)) for each in self._products)
        return [sp.Eq(_mean(p).diff(TIME), to_sympy(right), evaluate=False) for p, right in sides]

    def to_latex(self, document: bool = False) -> str:
        """The equations in LaTeX, in the form in which they show.

        Parameters
        ----------
        document
            Gives a whole document for pdflatex.

        Returns
        -------
        str
            Without ``document``, one ``aligned`` environment for maths mode.

        Raises
        ------
        ModelError
            If the closure has no equations to write down.
        """
        self._check_size()
        write = equations_document if document else equations_latex
        return write(self._layout(), self._products)

    def __repr__(self) -> str:
        return printable(equations_text(self._layout(), self._products, self._is_whole))

    @cached_property
    def _typeset(self) -> dict[str, str]:
        return equations_for_notebook(self._layout(), self._products, self._is_whole)

    def _repr_markdown_(self) -> str | None:
        return self._typeset.get("text/markdown")

    def _repr_latex_(self) -> str | None:
        return self._typeset.get("text/latex")


def _mean(product: Product) -> sp.Expr:
    return sp.Function(f"⟨{product_text(product)}⟩")(TIME)


class Equations(Excerpt):
    """A system of moment equations, as ``Model.equations`` gives it.

    It shows typeset in a notebook. ``len`` counts the equations, and an index, a slice, a
    quantity or a list of quantities in square brackets picks some. Expansions show centred on
    the means; ``expanded``, ``by_species`` and ``derivation`` give other views.
    """

    def __init__(self, origin: Origin, method: Method) -> None:
        self._origin, self._solver = origin, origin.engine.closure(method)
        super().__init__(self._solver.system, self._solver.system.products, Style(), whole=True)

    @property
    def is_exact(self) -> bool:
        """Whether nothing was truncated."""
        return self._solver.is_exact

    @property
    def approximations(self) -> tuple[str, ...]:
        """A sentence on each thing that was approximated, with its transitions."""
        return () if self.is_exact else tuple(summary(self._system)[1:])

    @property
    def missing(self) -> tuple[str, ...]:
        """The moments that the equations use, but have no equation for."""
        return tuple(map(product_text, self._system.missing))

    @interruptible
    def solve(
        self,
        t: Times = None,
        params: Params = None,
        initial: Initial = None,
        rtol: float = USUAL_RTOL,
        *,
        tolerance: float | None = None,
        seed: Seed = 0,
        executor: Workers = None,
        progress: bool = True,
    ) -> Solution:
        """Integrates the equations from time 0.

        Parameters
        ----------
        t, params, initial, rtol, tolerance, seed, executor, progress
            As for ``Model.solve``.

        Returns
        -------
        Solution

        Raises
        ------
        ClosureError
            If the closure breaks down. The error's ``solution`` is the valid part.
        ModelError
            If an argument is not valid, or the equations are not closed.
        """
        engine = self._origin.engine
        conditions = self._origin.conditions(params, initial)
        check_rtol(rtol)
        times = output_times(conditions.network, t)
        closure = self._solver
        if tolerance is None and not (closure.has_tolerance or closure.method.request.only_chances):
            # Looking the closure up again would show in the time of a small solve.
            solved = Solved(closure.method, conditions, closure.solve(conditions, times, rtol))
        else:
            method = engine.aimed(closure.method, tolerance, seed)
            with working("Solving", progress, executor) as work:
                solved = engine.solve(method, conditions, times, rtol, work=work)
        engine.warn_if_impossible(conditions, times.item(-1))
        return checked_solution(self._origin, closure, solved)

    def to_python(self, params: Params = None, initial: Initial = None) -> str:
        """The equations as a Python module that needs only NumPy and SciPy.

        Parameters
        ----------
        params, initial
            What to write into it, as for ``Model.solve``.

        Returns
        -------
        str
            The module's source. Its ``solve(times)`` gives all states.

        Raises
        ------
        ModelError
            If the equations are not closed, or the closure has none to write down.
        """
        return python_module(self._listing(params, initial))

    def to_julia(self, params: Params = None, initial: Initial = None) -> str:
        """The equations as a program for DifferentialEquations.jl.

        Parameters
        ----------
        params, initial
            What to write into it, as for ``Model.solve``.

        Returns
        -------
        str
            The program's source. Its ``solve_moments(times)`` gives all states.

        Raises
        ------
        ModelError
            If the equations are not closed, or the closure has none to write down.
        """
        return julia_program(self._listing(params, initial))

    def to_sbml(self, params: Params = None, initial: Initial = None) -> str:
        """The equations as an SBML document.

        Parameters
        ----------
        params, initial
            What to write into it, as for ``Model.solve``.

        Returns
        -------
        str
            XML with a rate rule for each mean and each central moment.

        Raises
        ------
        ModelError
            If the equations are not closed, or the closure has none to write down.
        """
        return sbml_document(self._listing(params, initial))

    def _listing(self, params: Params, initial: Initial) -> Listing:
        network, schedule = self._origin.conditions(params, initial)
        self._check_size()
        dynamics = self._dynamics().multiplied_out()
        start = initial_state(network, list(dynamics.states), schedule.params)
        units: Units = {}
        if self._system.network.real and (solver := self._solver.compiled):
            # A real that starts from 0 shows its size only in a solve.
            end = network.until or schedule.phases[-1].start + 1
            units = solver.solve(network, schedule, np.array([end]), USUAL_RTOL).units
        return listing(network, dynamics, schedule, start, units)

    def _dynamics(self) -> Dynamics:
        return self._solver.dynamics()

    def _written_out(self) -> MomentSystem:
        if not self._solver.is_written_out:
            # This raises the closure's own explanation.
            self._dynamics()
        return self._system

    def __repr__(self) -> str:
        if self._solver.is_written_out:
            return super().__repr__()
        headline = f"The {self._solver.method.name} closure, for {', '.join(self.moments)}."
        return printable("\n".join([headline, *self.approximations]))

    @cached_property
    def _typeset(self) -> dict[str, str]:
        return super()._typeset if self._solver.is_written_out else {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, (self._origin, self._solver.method)
