"""A model's moment equations: to read, to export and to solve."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from compartor_nb.display.equations import (
    equations_document,
    equations_for_notebook,
    equations_latex,
    equations_text,
    summary,
)
from compartor_nb.errors import ModelError
from compartor_nb.formats.listing import Listing, listing
from compartor_nb.formats.programs import julia_program, python_module
from compartor_nb.formats.sbml.writer import sbml_document
from compartor_nb.interrupts import interruptible
from compartor_nb.lpac.initial import initial_state
from compartor_nb.lpac.system import Dynamics, MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_text, read_quantity
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.network.times import output_times
from compartor_nb.notebook.method import Method
from compartor_nb.notebook.solution import Solution
from compartor_nb.ode.course import Array, Course
from compartor_nb.ode.solver import Solver, check_rtol

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model


class Excerpt:
    """Some equations of a system, to read or export."""

    _is_whole = False

    def __init__(self, system: MomentSystem, products: Sequence[Product]) -> None:
        self._system, self._products = system, tuple(products)

    @property
    def moments(self) -> tuple[str, ...]:
        """The quantity whose mean each equation describes."""
        return tuple(map(product_text, self._products))

    def __len__(self) -> int:
        return len(self._products)

    def __getitem__(self, which: int | slice | str | Sequence[str]) -> "Excerpt":
        """Some of the equations: by position, by a quantity, or by a list of quantities."""
        if isinstance(which, slice):
            return Excerpt(self._system, self._products[which])
        if isinstance(which, int):
            return Excerpt(self._system, [self._products[which]])
        names = which if isinstance(which, list | tuple) else [which]
        products = [read_quantity(name, self._system.network) for name in names]
        for product in products:
            if product not in self._products:
                raise ModelError(f"There is no equation for {product_text(product)}: see .moments.")
        return Excerpt(self._system, products)

    @interruptible
    def to_sympy(self) -> list[sp.Eq]:
        """The equations in the order of ``moments``. Each mean is a function: ``⟨N^2⟩(t)``."""
        return [
            sp.Eq(
                _mean(product).diff(TIME),
                self._system.right_hand_side(product, _mean),
                evaluate=False,
            )
            for product in self._products
        ]

    def to_latex(self, document: bool = False) -> str:
        """One ``aligned`` environment for maths mode, or a whole ``document`` for pdflatex."""
        write = equations_document if document else equations_latex
        return write(self._system, self._products)

    def __repr__(self) -> str:
        return equations_text(self._system, self._products, self._is_whole)

    @cached_property
    def _typeset(self) -> dict[str, str]:
        return equations_for_notebook(self._system, self._products, self._is_whole)

    def _repr_markdown_(self) -> str:
        return self._typeset["text/markdown"]

    def _repr_latex_(self) -> str:
        return self._typeset["text/latex"]


def _mean(product: Product) -> sp.Expr:
    return sp.Function(f"⟨{product_text(product)}⟩")(TIME)


class Equations(Excerpt):
    """A system of moment equations, as ``Model.equations`` gives it."""

    _is_whole = True

    def __init__(self, model: "Model", method: Method, system: MomentSystem) -> None:
        super().__init__(system, system.products)
        self._model, self._method = model, method

    @property
    def is_exact(self) -> bool:
        """Whether nothing was truncated."""
        return not self._system.approximations

    @property
    def approximations(self) -> tuple[str, ...]:
        """A sentence on each thing that was approximated, with its transitions."""
        return tuple(summary(self._system)[1:]) if self._system.approximations else ()

    @property
    def missing(self) -> tuple[str, ...]:
        """The moments that the equations use, but have no equation for."""
        return tuple(map(product_text, self._system.missing))

    @interruptible
    def solve(
        self,
        t: Any = None,
        params: Mapping[str, float] | None = None,
        initial: Any = None,
        rtol: float = 1e-6,
    ) -> Solution:
        """Integrates from time 0. ``t`` is an end time, or the output times.

        ``params`` overrides parameters for this call, and ``initial`` the initial state. A
        closure that breaks down raises ``ClosureError``, which holds the valid part.
        """
        network, schedule = self._model._conditions(params, initial)
        check_rtol(rtol)
        return self._attempt(network, schedule, output_times(network, t), rtol)._checked()

    def to_python(self, params: Mapping[str, float] | None = None, initial: Any = None) -> str:
        """A module that needs only NumPy and SciPy. Its ``solve(times)`` gives all states."""
        return python_module(self._listing(params, initial))

    def to_julia(self, params: Mapping[str, float] | None = None, initial: Any = None) -> str:
        """A program for DifferentialEquations.jl. Its ``solve_moments(times)`` gives all states."""
        return julia_program(self._listing(params, initial))

    def to_sbml(self, params: Mapping[str, float] | None = None, initial: Any = None) -> str:
        """An SBML document with a rate rule for each mean and each central moment."""
        return sbml_document(self._listing(params, initial))

    def _listing(self, params: Mapping[str, float] | None, initial: Any) -> Listing:
        network, schedule = self._model._conditions(params, initial)
        dynamics = self._dynamics()
        return listing(
            network,
            dynamics,
            schedule,
            initial_state(network, list(dynamics.states), schedule.params),
        )

    def _attempt(self, network: Network, schedule: Schedule, times: Array, rtol: float) -> Solution:
        course = self._course(network, schedule, times, rtol, None)
        return Solution(self._model, self._method, network, schedule, course)

    def _course(
        self, network: Network, schedule: Schedule, times: Array, rtol: float, like: Course | None
    ) -> Course:
        """``like`` is a solution for nearby parameters, whose numerical choices are to be kept."""
        return self._solver.solve(network, schedule, times, rtol)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._system.network, self._dynamics(), not self.is_exact)

    def _dynamics(self) -> Dynamics:
        if self._system.dynamics is None:
            raise ModelError(
                f"These equations are not closed: they need {', '.join(self.missing[:6])}. "
                "Add those to moments, or choose a closure."
            )
        return self._system.dynamics

    def __reduce__(self) -> tuple[Any, ...]:
        return self._model._derive, (self._method,)
