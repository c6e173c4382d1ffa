"""A compartment model, and everything that can be asked of it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import sympy as sp

from compartor_nb.display.cycle_tables import unsettled_text
from compartor_nb.display.diagram import diagram_latex
from compartor_nb.display.printing import printable
from compartor_nb.display.progress import progress_bar, working
from compartor_nb.engine.arguments import (
    ClosureChoice,
    Initial,
    Params,
    Path,
    Quantities,
    References,
    Seed,
    TableSource,
    Times,
    Workers,
)
from compartor_nb.engine.closure import USUAL_RTOL
from compartor_nb.engine.closures.taylor import TaylorClosure
from compartor_nb.engine.engine import CLOSURES_KEPT, Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import read_observables, usual_observables
from compartor_nb.engine.possible import raise_if_impossible
from compartor_nb.errors import (
    ConvergenceWarning,
    FitWarning,
    ModelError,
    ModelWarning,
    counted,
    warn,
)
from compartor_nb.fitting.fit import run_fit
from compartor_nb.fitting.plan import read_censor
from compartor_nb.fitting.posing import Asked, at_end, planned, read_rows, read_table
from compartor_nb.formats.files import naming_file, read_model_text, write_atomically
from compartor_nb.interrupts import interruptible
from compartor_nb.network.features import features_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Step, Transition, expression_map
from compartor_nb.notation.advice.suspects import suspicions
from compartor_nb.notation.mother_machine import machine_text
from compartor_nb.notation.outcomes import with_flows
from compartor_nb.notation.reader import read_network
from compartor_nb.notation.validation import validated
from compartor_nb.notation.writer import write_network
from compartor_nb.notebook.cycles import Cycles
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.fit import Fit
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.sensitivities import Sensitivities
from compartor_nb.notebook.solution import (
    Solution,
    checked_solution,
    solutions_in_errors,
    warn_of_caveats,
    warn_unless_converged,
)
from compartor_nb.notebook.steady_state import SteadyState
from compartor_nb.notebook.sweep import Sweep
from compartor_nb.sbml.reaction_writer import reactions_document
from compartor_nb.sbml.reader import translated
from compartor_nb.schedule.times import is_forever, output_times
from compartor_nb.ssa.job import Options, read_seed, whole_number
from compartor_nb.studies.cycles import find_cycles
from compartor_nb.studies.sensitivities import find_slopes
from compartor_nb.studies.steady import find_steady
from compartor_nb.studies.sweep import SweepPlan, read_axes, run_sweep
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import Columns, read_compartments, read_time_courses

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.explorer import Explorer

Definitions = Mapping[str, float | sp.Expr] | Mapping[sp.Symbol, float | sp.Expr] | None
Factors = Mapping[str, float | str] | float | str | None
Ranges = Mapping[str, tuple[float, float] | None] | Sequence[str]


class Model:
    """Species, transitions, parameters and an initial population. A model never changes.

    Most models are written in the notation and read by ``Model.parse``, ``Model.load`` or the
    ``%%compartor`` magic. This constructor takes the same parts as Python objects.

    Parameters
    ----------
    species
        What a compartment contains, in the order of the indices of ``M``.
    transitions
        The transition classes.
    parameters
        Each parameter's value: a number, or a SymPy expression in other parameters.
    binary
        The species that are 0 or 1. Those not in ``species`` come after it.
    bulk
        The species in the medium.
    initial
        The compartments at time 0.
    initial_bulk
        The bulk counts at time 0. The default is 0.
    steps
        Step changes, doses and passages.
    until
        The end time for calls that give no ``t``.
    real
        The species and bulk species that are real numbers. Those in neither list come after
        ``species`` and ``binary``.
    flows
        The time derivative of each real that has one. In a compartment's flow, a species' symbol
        is its own value there, and the symbol ``age`` its age. In the medium's it is the total.

    Raises
    ------
    ModelError
        If a part is not valid, or uses a name that is not defined.

    Examples
    --------
    >>> model = Model.parse('''
    ...     species X
    ...     Decay: [x] -> [x - 1] @ k * x
    ...     k = 0.1
    ...     initial 4 [25]
    ... ''')
    >>> model.solve([0, 10]).mean("X").round(2)
    array([100.  ,  36.79])
    """

    _network: Network
    _text: str | None
    _engine: Engine
    _origin: Origin
    _equations: Callable[[Method], Equations]

    def __init__(
        self,
        species: Sequence[str] = (),
        transitions: Iterable[Transition] = (),
        parameters: Definitions = None,
        *,
        binary: Sequence[str] = (),
        bulk: Sequence[str] = (),
        initial: Iterable[Compartments] = (),
        initial_bulk: Definitions = None,
        steps: Iterable[Step] = (),
        until: float | None = None,
        real: Sequence[str] = (),
        flows: Definitions = None,
    ) -> None:
        if any(isinstance(names, str) for names in (species, binary, bulk, real)):
            raise ModelError(
                "Species are a list of names. To read a model's text, use Model.parse."
            )
        everything = (*species, *(name for name in binary if name not in species))
        everything += tuple(name for name in real if name not in (*everything, *bulk))
        network = Network(
            species=everything,
            binary=tuple(name for name in everything if name in binary),
            bulk=tuple(bulk),
            transitions=tuple(transitions),
            parameters=expression_map(parameters),
            initial=tuple(initial),
            initial_bulk=expression_map(initial_bulk),
            steps=tuple(steps),
            until=None if until is None else float(until),
            real=tuple(name for name in (*everything, *bulk) if name in real),
        )
        self._set_up(warned_of_slips(validated(with_flows(network, expression_map(flows)))), None)

    def _set_up(self, network: Network, text: str | None) -> Self:
        engine = Engine(network)
        origin = Origin(self, engine)
        derived = lru_cache(CLOSURES_KEPT)(partial(Equations, origin))
        self.__dict__.update(
            _network=network, _text=text, _engine=engine, _origin=origin, _equations=derived
        )
        return self

    @classmethod
    def _of(cls, network: Network, text: str | None) -> Self:
        return cls.__new__(cls)._set_up(network, text)

    @classmethod
    @interruptible
    def parse(cls, text: str) -> Self:
        """Reads a model in the notation.

        Parameters
        ----------
        text
            One statement a line, in any order.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            With the line, the place in it and, where it can, the mend.

        Warns
        -----
        ModelWarning
            If the text has a likely slip, as when a division splits a binary species between
            the daughters, or leaves out a size that then cannot grow.

        Examples
        --------
        >>> Model.parse("bulk Z \\n 0 -> Z @ k \\n k = 2").params["k"]
        2.0
        """
        return cls._of(warned_of_slips(read_network(text), text), text)

    @classmethod
    def load(cls, path: Path, encoding: str | None = None) -> Self:
        """Reads a model in the notation from a file.

        Parameters
        ----------
        path
            The file, usually ending in ``.cmp``.
        encoding
            Needed only for a non-ASCII name in a code page other than UTF-8, UTF-16 and UTF-32.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If the text cannot be decoded or is no valid model. It names the file and the line.
        """
        with naming_file(path):
            return cls.parse(read_model_text(path, encoding))

    @classmethod
    def from_sbml(
        cls,
        path: Path,
        compartments: int | None = None,
        *,
        molecules_per_unit: float | None = None,
    ) -> Self:
        """Reads a reaction network in SBML Level 2 or 3. It needs the ``sbml`` extra.

        Parameters
        ----------
        path
            The SBML file. Its species keep their ids.
        compartments
            Runs the network inside each of this many compartments, to which ``extend`` can add
            division, fusion or death. By default its species are bulk species.
        molecules_per_unit
            The molecules in one unit of amount. By default amounts are taken as counts. A
            warning names each count that is then rounded by more than 1 %.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If the file is damaged, or holds something that the notation cannot say.
        """
        if compartments is not None:
            compartments = whole_number("compartments", compartments, least=0)
        if molecules_per_unit is not None and not 0 < molecules_per_unit < math.inf:
            raise ModelError(f"molecules_per_unit must be above 0, not {molecules_per_unit}.")
        with naming_file(path):
            text, renamed, differences = translated(path, compartments, molecules_per_unit)
            try:
                model = cls.parse(text)
            except ModelError as error:
                # The line is one of the translation, which the user has not seen.
                raise ModelError(str(error).removeprefix(f"Line {error.line}: ")) from None
        if renamed:
            listed = ", ".join(f"{old} is now {new}" for old, new in renamed.items())
            warn(f"The notation reserves some of this file's ids: {listed}.", UserWarning)
        for difference in differences:
            warn(difference, ModelWarning)
        return model

    def extend(self, text: str) -> Self:
        """A new model with further statements.

        Parameters
        ----------
        text
            Statements in the notation, which may use this model's names.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If a statement is not valid, or defines a name again.
        """
        network, whole = read_network(self.to_text(), text), f"{self.to_text().rstrip()}\n\n{text}"
        return self._of(warned_of_slips(network, whole), whole)

    def mother_machine(self) -> Self:
        """The model in which each division keeps one daughter, picked at random.

        Each founder and each newcomer starts a line of its own, which ends if its compartment
        dies. A passage or a stop that the size of the culture sets off is left out.

        Returns
        -------
        Model
            It has equations wherever this one has, and its divisions show in its ``lineage``.

        Raises
        ------
        ModelError
            If nothing divides, or if compartments feel each other. It says through what.

        Examples
        --------
        >>> cells = Model.parse('''
        ...     species P
        ...     [x] -> [x + P] @ 10
        ...     [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)
        ...     initial 1 [0]
        ... ''')
        >>> round(cells.mother_machine().steady_state()["avg(P)"], 3)
        20.0
        """
        text = machine_text(self._network)
        return self._of(read_network(text), text)

    def save(self, path: Path) -> None:
        """Writes ``to_text()`` as UTF-8, for ``Model.load``.

        Parameters
        ----------
        path
            The file, usually ending in ``.cmp``.

        Raises
        ------
        OSError
            If it cannot be written. An existing file is then left as it was.
        """
        write_atomically(path, self.to_text().encode())

    def to_text(self) -> str:
        """The model in the notation.

        Returns
        -------
        str
            As it was written, comments included, if it was read from text.
        """
        return write_network(self._network) if self._text is None else self._text

    def to_sbml(self, params: Params = None, initial: Initial = None) -> str:
        """A model of bulk species as an SBML document of reactions, which ``from_sbml`` reads back.

        Parameters
        ----------
        params, initial
            What to write into it, as for ``solve``.

        Returns
        -------
        str
            XML with a reaction for each transition. For the moment equations of any model, see
            ``Equations.to_sbml``.

        Raises
        ------
        ModelError
            If the model has compartments, or something else that SBML cannot say.
        """
        return reactions_document(*self._origin.conditions(params, initial))

    @property
    def species(self) -> tuple[str, ...]:
        """What a compartment contains, in the order of the indices of ``M``."""
        return self._network.species

    @property
    def binary(self) -> tuple[str, ...]:
        """Those of ``species`` that are 0 or 1."""
        return self._network.binary

    @property
    def bulk(self) -> tuple[str, ...]:
        """The species in the medium."""
        return self._network.bulk

    @property
    def real(self) -> tuple[str, ...]:
        """Those of ``species`` and ``bulk`` that are real numbers."""
        return self._network.real

    @property
    def flows(self) -> Mapping[str, sp.Expr]:
        """The time derivative of each real that has one."""
        return self._network.flows

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transition classes, in the order written."""
        return self._network.transitions

    @property
    def params(self) -> Mapping[str, float]:
        """Every parameter's value at the start, and every step change's value."""
        return MappingProxyType(dict(self._engine.scheduler().params))

    @interruptible
    def equations(
        self,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
    ) -> Equations:
        """Derives the smallest closed system that contains ``moments``.

        Parameters
        ----------
        moments, order, state_order, closure
            As for ``solve``.

        Returns
        -------
        Equations
            To read, to export and to solve.

        Raises
        ------
        ModelError
            If an argument is not valid, the closure cannot serve this model, or the system
            would be too large.

        Examples
        --------
        >>> model = Model.parse("species X \\n [x] -> [x - 1] @ x")
        >>> model.equations(["X"]).to_sympy()
        [Eq(Derivative(⟨M(1)⟩(t), t), -⟨M(1)⟩(t))]
        """
        return self._equations(self._engine.method(moments, order, state_order, closure))

    def solve(
        self,
        t: Times = None,
        params: Params = None,
        initial: Initial = None,
        rtol: float = USUAL_RTOL,
        *,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
        tolerance: float | None = None,
        seed: Seed = 0,
        executor: Workers = None,
        progress: bool = True,
    ) -> Solution:
        """Solves the moment equations from time 0. They are derived and compiled only once.

        Parameters
        ----------
        t
            An end time, for 201 output times, or the output times. By default the model's
            ``until``.
        params
            Values for this call, each under a name, a step such as ``"k@200"``, or a ratio such
            as ``"a/b"``, which moves its denominator. Linked parameters follow.
        initial
            Another initial state: text such as ``"25 [0]"``, a list of contents, a table or its
            file, ``Compartments``, or a dict of bulk counts.
        rtol
            The integrator's relative tolerance. It says nothing of the closure's error.
        moments
            The quantities to solve for, such as ``["N", "N^2", "M(1,1)"]``. By default those that
            give the mean and SD of N, the species and the bulk species, and all Pearson
            coefficients. One such as ``"fraction(A == 0)"`` need not be listed, but is then
            solved for apart, and is no part of the result's check.
        order
            The degree of the expansion in the contents.
        state_order
            The degree of the expansion in the moments and bulk counts. At 1 there are no SDs.
        closure
            ``"taylor"`` is the paper's method, in milliseconds, and may be far off. ``"auto"`` is
            right to ``tolerance``, by exact equations, a closure or corrected simulation.
            ``"interpolation"`` follows widely spread contents of up to three count species.
            ``"gamma"``, ``"meanfield"`` and a dict with a formula for each missing moment need
            polynomial rates. None asks for the exact equations of just ``moments``.
        tolerance
            For ``"auto"``: the error allowed in the means, as a share of their SD, on average over
            the times and at 95 % confidence. The default is 0.02. SDs are allowed 2.5 times that
            share, and Pearson coefficients that difference.
        seed, executor, progress
            For the runs of ``"auto"``, as for ``simulate``.

        Returns
        -------
        Solution
            Means, standard deviations and correlations at the output times. When it is shown, it
            says how far off it is.

        Raises
        ------
        ClosureError
            If the closure breaks down. The error's ``solution`` is the valid part.
        ModelError
            If an argument is not valid, or the closure cannot serve this model.
        SimulationError
            If a run of ``"auto"`` meets a negative rate or count.

        Warns
        -----
        ClosureWarning
            If a rate has a kink or a jump that the expansion cannot see.
        ConvergenceWarning
            If interpolation runs out of grids, or ``"auto"`` does not reach its tolerance.
        ModelWarning
            If the model can reach a negative rate, an impossible draw or a negative count. With
            ``"auto"`` that is a ``SimulationError``.

        Examples
        --------
        >>> model = Model.parse("bulk Z \\n 0 -> Z @ k \\n Z -> 0 @ Z \\n k = 1")
        >>> solution = model.solve([20], params={"k": 9})
        >>> solution.mean("Z").round(3), solution.std("Z").round(3)
        (array([9.]), array([3.]))
        """
        return self.equations(moments, order, state_order, closure).solve(
            t,
            params,
            initial,
            rtol,
            tolerance=tolerance,
            seed=seed,
            executor=executor,
            progress=progress,
        )

    @interruptible
    def simulate(
        self,
        t: Times = None,
        runs: int = 128,
        seed: Seed = 0,
        params: Params = None,
        initial: Initial = None,
        executor: Workers = None,
        *,
        moments: Quantities = None,
        snapshots: Sequence[float] | None = None,
        max_compartments: int | None = None,
        max_events: int | None = None,
        progress: bool = True,
    ) -> Ensemble:
        """Simulates exact stochastic runs.

        Parameters
        ----------
        t, params, initial
            As for ``solve``.
        runs
            The number of independent populations.
        seed
            The same seed gives the same runs, with any workers. None picks a new one.
        executor
            A ``concurrent.futures.Executor`` or a Dask ``Client``. By default a thread on each
            core.
        moments
            Quantities to record beside the moments up to order 2.
        snapshots
            The output times at which all contents are kept. By default the last.
        max_compartments, max_events
            A run stops with an error past these. The defaults are 100,000,000 events, and
            2,000,000 compartments or fewer where the cost of an event grows with them.
        progress
            Whether a bar shows once the runs take a while.

        Returns
        -------
        Ensemble

        Raises
        ------
        SimulationError
            If a run meets a negative rate or count, or passes a limit. It names the transition.
        ModelError
            If an argument is not valid, or too much would be recorded.

        Examples
        --------
        >>> model = Model.parse("species X \\n [x] + [z] -> [x + z] @ 1 \\n initial 5 [2]")
        >>> model.simulate([100], runs=3).values("X")
        array([[10.],
               [10.],
               [10.]])
        """
        engine, options = self._engine, Options(seed, snapshots, max_compartments, max_events)
        conditions = self._origin.conditions(params, initial)
        with progress_bar("Simulating", progress) as report:
            simulated = engine.simulate(conditions, t, runs, moments, options, executor, report)
        return Ensemble(self._origin, simulated)

    @interruptible
    def cycles(
        self,
        n: int = 10_000,
        view: Literal["lineage", "population"] = "lineage",
        seed: Seed = 0,
        params: Params = None,
        initial: Initial = None,
        *,
        progress: bool = True,
    ) -> Cycles:
        """Simulates complete cell cycles, once the start has been forgotten.

        Parameters
        ----------
        n
            The number of cycles.
        view
            ``"lineage"`` gives those of a mother machine. ``"population"`` gives those that end
            within a short time in a culture in balanced growth, where short ones are commoner.
        seed, progress
            As for ``simulate``.
        params, initial
            As for ``solve``. The values after the last step change hold.

        Returns
        -------
        Cycles
            A table, its statistics with their errors, and the correlations between relatives.

        Raises
        ------
        ModelError
            If an argument is not valid, nothing divides, compartments feel each other, or their
            surroundings keep changing. Also for the population of a culture that does not grow.
        SimulationError
            If a compartment meets a negative rate or count.

        Warns
        -----
        ConvergenceWarning
            If a column never settles, as a size does that nothing controls.

        Examples
        --------
        >>> timers = Model.parse("[x] -> [x] + [x] after Gamma(mean=1, cv=0.5) \\n initial 1 [0]")
        >>> round(timers.cycles(5000)["cv(lifetime)"], 1)
        0.5
        """
        conditions = self._origin.conditions(params, initial)
        with progress_bar("Following the cycles", progress) as report:
            found = find_cycles(conditions, n, view, read_seed(seed), report)
        if found.unsettled:
            warn(unsettled_text(found), ConvergenceWarning)
        return Cycles(self._origin, conditions, found)

    def explore(
        self,
        t: Times = None,
        sliders: Ranges | None = None,
        show: Quantities = None,
        *,
        params: Params = None,
        initial: Initial = None,
        presets: Mapping[str, Sequence[float]] | None = None,
        references: References = None,
        data: TableSource | None = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
        tolerance: float | None = None,
    ) -> "Explorer":
        """Sliders, and figures that follow them.

        Parameters
        ----------
        t, params, initial, order, state_order, closure, tolerance
            The first settings, as for ``solve``. Without ``t`` or ``until`` a span is guessed.
            A model that the Taylor closure cannot follow, as with ``when``, starts with "auto",
            and a few runs follow a drag.
        sliders
            Parameters, ratios ``"a/b"``, step values ``"k@200"`` or the end time ``"t"``: a list,
            or a dict with the range of each. By default all that are given as numbers.
        show
            A panel for each quantity or ``"pearson(A,B)"``. ``"distribution(A)"`` or
            ``"distribution(A,B)"`` adds one with a time slider, as the toolbar's menu does.
        presets
            For a slider, values that get a button each.
        references
            For a panel, an expression in the parameters at which to draw a line.
        data
            Measurements to overlay, as ``read_data`` takes them.

        Returns
        -------
        Explorer
            A widget, which shows as the last line of a cell.

        Raises
        ------
        ModelError
            If an argument is not valid. A breakdown is no error here: the widget shows it.

        Examples
        --------
        >>> explorer = Model.parse("bulk Z \\n 0 -> Z @ k \\n k = 1").explore(10, {"k": (1, 9)})
        >>> explorer.sliders["k"].value = 3
        >>> round(float(explorer.solution.mean("Z")[-1]))
        30
        >>> explorer.close()
        """
        from compartor_nb.notebook.explorer.explorer import Explorer
        from compartor_nb.notebook.explorer.setup import ExplorerOptions

        if closure == "taylor" and not features_of(self._network).keys() <= TaylorClosure.features:
            closure = "auto"
        layout = t, sliders, show, dict(params or {}), initial, presets or {}, references, data
        return Explorer(
            ExplorerOptions(self._origin, *layout, order, state_order, closure, tolerance)
        )

    @interruptible
    def steady_state(
        self,
        params: Params = None,
        initial: Initial = None,
        *,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
        tolerance: float | None = None,
        seed: Seed = 0,
        executor: Workers = None,
        progress: bool = True,
    ) -> SteadyState:
        """Finds where the equations end up from the initial state, after the last step change.

        Parameters
        ----------
        params, initial, moments, order, state_order, closure, tolerance, seed, executor, progress
            As for ``solve``.

        Returns
        -------
        SteadyState
            Its ``status`` says whether there is one, and whether it is stable.

        Raises
        ------
        ModelError
            If an argument is not valid, or a rate depends on ``t``.

        Examples
        --------
        >>> steady = Model.parse("bulk Z \\n 0 -> Z @ 9 \\n Z -> 0 @ Z").steady_state()
        >>> steady.status, round(steady.mean("Z"), 3)
        ('stable', 9.0)
        """
        engine = self._engine
        method = engine.aimed(engine.method(moments, order, state_order, closure), tolerance, seed)
        conditions = self._origin.conditions(params, initial)
        with working("Settling", progress, executor) as work:
            steady = find_steady(engine, method, conditions, work=work)
        warn_of_caveats(engine.closure(method))
        if engine.closure(method).has_tolerance:
            raise_if_impossible(conditions, np.array([math.inf]))
        else:
            engine.warn_if_impossible(conditions, math.inf)
        if steady.has_values:
            warn_unless_converged(steady.state)
        return SteadyState(self._origin, steady)

    @interruptible
    def sweep(
        self,
        over: Mapping[str, Iterable[float]],
        t: float | None = None,
        show: Quantities = None,
        *,
        params: Params = None,
        initial: Initial = None,
        runs: int | None = None,
        seed: Seed = 0,
        executor: Workers = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
        tolerance: float | None = None,
        progress: bool = True,
    ) -> Sweep:
        """Solves or simulates over the values of one or two parameters.

        Parameters
        ----------
        over
            Each parameter, step value or ratio with its values.
        t
            The time at which results are taken; ``math.inf`` for the steady state. By default
            the model's ``until``.
        show
            The quantities to record. By default N, the species, the bulk species and all Pearson
            coefficients.
        params, initial, order, state_order, closure, tolerance
            As for ``solve``.
        runs
            Simulates each point with this many runs, instead of solving it.
        seed, executor, progress
            As for ``simulate``. All points have the same seed.

        Returns
        -------
        Sweep
            A point that fails is NaN, and keeps its reason in ``failures``.

        Raises
        ------
        ModelError
            If an argument is not valid, or the closure cannot serve this model.

        Examples
        --------
        >>> model = Model.parse("bulk Z \\n 0 -> Z @ 6 \\n Z -> 0 @ k * Z \\n k = 1")
        >>> model.sweep({"k": [1, 2, 3]}, math.inf).mean("Z").round(3)
        array([6., 3., 2.])
        """
        engine = self._engine
        network, _ = self._origin.conditions(params, initial)
        axes = read_axes(engine, over, params or {})
        shown = usual_observables(network) if show is None else read_observables(network, show)
        # Runs give any quantity, as "auto" does.
        closure = closure if runs is None else "auto"
        method, number = engine.method_showing(shown, order, state_order, closure), read_seed(seed)
        if runs is None:
            method = engine.aimed(method, tolerance, number)
            warn_of_caveats(engine.closure(method))
        elif tolerance is not None:
            raise ModelError('Give runs, or closure="auto" with a tolerance, but not both.')
        plan = SweepPlan(
            names=[each.name for each in shown],
            time=math.inf if is_forever(t) else float(output_times(network, t)[-1]),
            params={key: float(value) for key, value in (params or {}).items()},
            initial=network,
            method=method,
            runs=None if runs is None else whole_number("runs", runs),
            seed=number,
        )
        with progress_bar("Sweeping", progress) as report:
            swept = run_sweep(engine, axes, plan, executor, report)
        if short := sum(verdict.falls_short for verdict in swept.verdicts.values()):
            warn(f"The tolerance is not met at {counted(short, 'point')}.", ConvergenceWarning)
        return Sweep(self._origin, swept)

    @interruptible
    def sensitivities(
        self,
        t: Times = None,
        to: Quantities = None,
        *,
        params: Params = None,
        initial: Initial = None,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "taylor",
    ) -> Sensitivities:
        """Takes the derivatives of all statistics by the parameters, over time.

        Parameters
        ----------
        t
            As for ``solve``, or ``math.inf`` for the steady state.
        to
            Parameters, step values or ratios. By default all that are given as numbers.
            Parameters that are linked to one follow it.
        params, initial, moments, order, state_order, closure
            As for ``solve``.

        Returns
        -------
        Sensitivities

        Raises
        ------
        ClosureError
            If the closure breaks down, or there is no steady state.
        ModelError
            If an argument is not valid, or a parameter is a whole number.

        Examples
        --------
        >>> model = Model.parse("bulk Z \\n 0 -> Z @ k \\n k = 1")
        >>> round(float(model.sensitivities([5]).mean("Z").loc[5, "k"]), 3)
        5.0
        """
        engine = self._engine
        method = engine.smooth(engine.method(moments, order, state_order, closure))
        with solutions_in_errors(self._origin), progress_bar("Varying the parameters") as report:
            conditions = self._origin.conditions(params, initial)
            slopes = find_slopes(engine, method, conditions, t, to, report)
        checked_solution(self._origin, engine.closure(method), slopes.base)
        return Sensitivities(self._origin, slopes)

    @interruptible
    def fit(
        self,
        data: TableSource | Mapping[str, TableSource],
        parameters: Ranges,
        *,
        rows: Literal["courses", "cells", "cycles", "populations"] | None = None,
        single_cells: bool = False,
        method: Literal["auto", "likelihood", "moments", "simulated moments"] | None = None,
        view: Literal["lineage", "population"] = "lineage",
        conditions: Mapping[str, Mapping[str, Any]] | Sequence[str] | None = None,
        separate: str | Sequence[str] = (),
        detection: Factors = None,
        scale: Factors = None,
        censor: Mapping[str, float] | None = None,
        params: Params = None,
        initial: Initial = None,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        missing: str | float | list[str | float] | None = None,
        time_unit: str | None = None,
        condition: str | list[str] | None = None,
        spread: bool = False,
        tracked: bool | None = None,
        starts: int = 4,
        seed: Seed = 0,
        executor: Workers = None,
        order: int = 2,
        state_order: int = 2,
        closure: ClosureChoice = "auto",
        progress: bool = True,
    ) -> Fit:
        """Fits parameters to time courses, or to single cells, cell cycles or whole cultures.

        Parameters
        ----------
        data, columns, encoding, decimal, sheet, missing, time_unit, condition
            The measurements, as ``read_data`` takes them, or a dict with a table for each
            condition. A column may be named as an expression, such as ``{"spots": "R0 + R1"}``.
        parameters
            The names to fit: a list, or a dict with the bounds of each. Without bounds a
            parameter stays within a factor 10,000 of its start.
        rows
            What a row of the table is. ``"cells"``: one cell, in the steady state or in balanced
            growth unless there is a time. ``"cycles"``: one cell cycle, with columns such as
            ``lifetime`` and ``V at birth``. ``"populations"``: one independent culture, at the
            model's ``until`` unless there is a time. By default the table has time courses.
        single_cells
            True is the same as ``rows="cells"``.
        method
            By default the likelihood of counts is used where it can be computed, else moments by
            equations, and else moments by runs with fixed random numbers.
        view
            For cycles: whether they come from a mother machine or a culture, as for ``cycles``.
        conditions
            For each condition of the table, what is known to differ: parameters, initial bulk
            counts, or ``"initial"`` for its initial state.
        separate
            The parameters that each condition has for itself.
        detection
            The probability that a molecule is counted. It is a number or the
            name of a parameter, for all species or in a dict for each.
        scale
            The signal that a molecule gives, as with fluorescence. It is given like
            ``detection``, and the moments are then fitted.
        censor
            For a column, a limit from which on a value only says "this or more".
        params
            Starting values of the fitted parameters, and values of others.
        closure
            By default a closure is chosen, and corrected until its error does not move the fit.
            One that is named is kept as it is, and for single cells fits their moments.
        initial, order, state_order
            As for ``solve``.
        spread
            Whether standard deviations are fitted as well as means.
        tracked
            Whether the same populations were measured at all times. By default the residuals
            decide.
        starts
            The number of starting points. The first is the model's own values.
        seed
            Places the other starting points, and seeds all runs.
        executor, progress
            As for ``simulate``.

        Returns
        -------
        Fit
            Estimates, 95 % intervals and the fitted solution. Its ``sample`` gives the posterior.

        Raises
        ------
        DataError
            If the table cannot be read, has too few or too many values, or has conditions that
            ``conditions`` does not name.
        ClosureError
            If the equations break down from every start.
        ModelError
            If an argument is not valid.

        Warns
        -----
        FitWarning
            If the result needs a second look, as when the data cannot determine a parameter, or
            the closure biases it. The warning then gives the size of that bias.

        Examples
        --------
        >>> data = pd.DataFrame({"t": [1, 2, 3, 4], "Z": [30, 61, 89, 120]})
        >>> round(Model.parse("bulk Z \\n 0 -> Z @ k \\n k = 1").fit(data, ["k"]).params["k"])
        30
        """
        asked = Asked(
            parameters,
            params,
            initial,
            read_rows(rows, single_cells),
            method,
            view,
            conditions,
            separate,
            detection,
            scale,
            read_censor(censor),
            spread,
            tracked,
            order,
            state_order,
            closure,
            read_seed(seed),
        )
        options = ReadOptions(encoding, decimal, sheet, missing, time_unit, condition)
        read = at_end(
            self._network, read_table(self._network, data, columns, options, asked), asked
        )
        plan, count = planned(self._engine, read.frame, asked), whole_number("starts", starts)
        with working("Fitting", progress, executor) as work:
            fitted, posed = run_fit(self._engine, plan, *read, count, work)
        for note in fitted.warnings:
            warn(note, FitWarning)
        return Fit(self._origin, fitted, posed)

    def read_data(
        self,
        source: TableSource,
        *,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        missing: str | float | list[str | float] | None = None,
        time_unit: str | None = None,
        condition: str | list[str] | None = None,
    ) -> pd.DataFrame:
        """Reads measured time courses, and shows how they were understood.

        Parameters
        ----------
        source
            A DataFrame, or a CSV, TSV or xlsx file.
        columns
            A new name for a column, or None to drop it. ``"column 3"`` stands for the third. Of a
            plate's wells, only those that are named here are read.
        encoding
            The file's code page, where it cannot be told.
        decimal
            ``"."`` or ``","``, where a number can be read in two ways.
        sheet
            The sheet of a workbook that has several.
        missing
            What stands for no measurement, such as ``[-999, ">1000"]``, beside NA and the like.
        time_unit
            The model's unit of time: ``"s"``, ``"min"``, ``"h"`` or ``"d"``. Clock times, dates
            and times whose header names a unit are converted to it.
        condition
            The condition to keep, or a list of them. By default all are kept.

        Returns
        -------
        pandas.DataFrame
            Beside ``t``, a column for each quantity with a row for each measurement, or summaries
            such as ``mean N``, ``std N`` and ``n``. If the rows are of several conditions, the
            column ``condition`` names them.

        Raises
        ------
        DataError
            If the table is damaged or ambiguous. It names the place, and says what to pass.

        Warns
        -----
        DataWarning
            If a part of the table is converted, left out or taken on an assumption.

        Examples
        --------
        >>> table = pd.DataFrame({"Day": [0, 1], "N (control)": [30, 50], "N (drug)": [30, 10]})
        >>> Model.parse("species X").read_data(table, condition="drug")
             t     N
        0  0.0  30.0
        1  1.0  10.0
        """
        options = ReadOptions(encoding, decimal, sheet, missing, time_unit, condition)
        return read_time_courses(self._network, source, columns, options)

    def read_compartments(
        self,
        source: TableSource,
        *,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        missing: str | float | list[str | float] | None = None,
        time_unit: str | None = None,
        condition: str | list[str] | None = None,
        time: float | None = None,
    ) -> pd.DataFrame:
        """Reads a table of single compartments, for ``initial=``.

        Parameters
        ----------
        source
            A DataFrame or a file with a column for each species. A column ``count`` says how many
            compartments a row stands for. In a model with reals, ages or waits, a column ``age``
            says how long ago each began. Other columns of numbers are passed over.
        columns, encoding, decimal, sheet, time_unit
            As for ``read_data``.
        missing
            As for ``read_data``. If it is given, a compartment that lacks a count is left out.
        condition
            The condition to take, where the table has several; or a list of those to pool.
        time
            The time to take, where the table has several.

        Returns
        -------
        pandas.DataFrame
            A row for each compartment, and a column for each species and for any ``age``.

        Raises
        ------
        DataError
            If the table is damaged or ambiguous, if a count is no whole number, or if it has
            several times or conditions and none is picked.

        Warns
        -----
        DataWarning
            If a part of the table is converted, left out or taken on an assumption.
        """
        options = ReadOptions(encoding, decimal, sheet, missing, time_unit, condition)
        return read_compartments(self._network, source, columns, options, time)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model never changes. Pass params={...} to solve it with others.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._network == other._network

    def __hash__(self) -> int:
        return hash(self._network)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._network, self._text)

    def __repr__(self) -> str:
        return printable(write_network(self._network).rstrip())

    def _repr_latex_(self) -> str:
        return f"$${diagram_latex(self._network)}$$"


def warned_of_slips(network: Network, text: str = "") -> Network:
    for sentence in suspicions(network, text):
        warn(sentence, ModelWarning)
    return network


def model_of(network: Network, text: str | None = None) -> Model:
    """A model of a network that is already validated."""
    return Model._of(network, text)


def origin_of(model: Model) -> Origin:
    return model._origin
