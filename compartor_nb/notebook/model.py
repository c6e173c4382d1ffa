"""A compartment model, and everything that can be asked of it."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from compartor_nb.analysis.observables import read_observables
from compartor_nb.display.diagram import diagram_latex
from compartor_nb.display.progress import progress_bar
from compartor_nb.errors import ModelError
from compartor_nb.formats.cells import is_path
from compartor_nb.formats.sbml.reader import sbml_text
from compartor_nb.interrupts import interruptible
from compartor_nb.lpac.closures import INTERPOLATION, derive, read_closure
from compartor_nb.lpac.request import request
from compartor_nb.network.files import naming_file, read_model_text, write_atomically
from compartor_nb.network.initial_state import with_initial
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Step, Transition, expression_map
from compartor_nb.network.reader import read_network
from compartor_nb.network.requirements import initial_requirements
from compartor_nb.network.schedule import Schedule, Scheduler
from compartor_nb.network.validation import validated
from compartor_nb.network.writer import write_network
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.method import Method
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.solution import Solution
from compartor_nb.notebook.studies import Params, Studies
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import simulate, whole_number
from compartor_nb.workers import Report

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.explorer import Explorer


class Model(Studies):
    """Species, transitions, parameters and an initial population. A model never changes.

    Most models are written in the notation and read by ``Model.parse``, ``Model.load`` or the
    ``%%compartor`` magic. This constructor takes the same parts as Python objects.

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

    def __init__(
        self,
        species: Sequence[str] = (),
        transitions: Iterable[Transition] = (),
        parameters: Mapping[Any, Any] | None = None,
        *,
        binary: Sequence[str] = (),
        bulk: Sequence[str] = (),
        initial: Iterable[Compartments] = (),
        initial_bulk: Mapping[str, Any] | None = None,
        steps: Iterable[Step] = (),
        until: float | None = None,
    ) -> None:
        if any(isinstance(names, str) for names in (species, binary, bulk)):
            raise ModelError(
                "Species are a list of names. To read a model's text, use Model.parse."
            )
        everything = (*species, *(name for name in binary if name not in species))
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
        )
        self.__dict__.update(_network=validated(network), _text=None)

    @classmethod
    def _of(cls, network: Network, text: str | None = None) -> "Model":
        model = cls.__new__(cls)
        model.__dict__.update(_network=network, _text=text)
        return model

    @classmethod
    @interruptible
    def parse(cls, text: str) -> "Model":
        """Reads a model in the notation."""
        return cls._of(read_network(text), text)

    @classmethod
    def load(cls, path: str | os.PathLike[str], encoding: str | None = None) -> "Model":
        """Reads a model from a file. UTF-8, UTF-16 and UTF-32 need no ``encoding``."""
        with naming_file(path):
            return cls.parse(read_model_text(path, encoding))

    @classmethod
    def from_sbml(
        cls,
        path: str | os.PathLike[str],
        compartments: int | None = None,
        *,
        molecules_per_unit: float | None = None,
    ) -> "Model":
        """Reads a reaction network in SBML Level 2 or 3, as bulk species under their ids.

        With ``compartments``, the network runs inside each of that many compartments instead,
        to which ``extend`` can add division, fusion or death. Amounts are taken as counts,
        unless ``molecules_per_unit`` is given.
        """
        count = (
            None if compartments is None else whole_number("compartments", compartments, least=0)
        )
        if molecules_per_unit is not None and not 0 < molecules_per_unit < math.inf:
            raise ModelError(f"molecules_per_unit must be above 0, not {molecules_per_unit}.")
        with naming_file(path):
            text, renamed = sbml_text(path, count, molecules_per_unit)
        if renamed:
            listed = ", ".join(f"{old} is now {new}" for old, new in renamed.items())
            warnings.warn(f"The notation reserves some of this file's ids: {listed}.", stacklevel=2)
        return cls.parse(text)

    def extend(self, text: str) -> "Model":
        """A new model with these further statements."""
        return self._of(read_network(self.to_text(), text), f"{self.to_text().rstrip()}\n\n{text}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes ``to_text()`` as UTF-8. A failure leaves an existing file as it was."""
        write_atomically(path, self.to_text().encode())

    def to_text(self) -> str:
        """The model in the notation: as it was written, comments included, if it was text."""
        return write_network(self._network) if self._text is None else self._text

    @property
    def species(self) -> tuple[str, ...]:
        """What a compartment contains, in the order of the indices of ``M``."""
        return self._network.species

    @property
    def binary(self) -> tuple[str, ...]:
        return self._network.binary

    @property
    def bulk(self) -> tuple[str, ...]:
        return self._network.bulk

    @property
    def transitions(self) -> tuple[Transition, ...]:
        return self._network.transitions

    @property
    def params(self) -> Mapping[str, float]:
        """Every parameter's value at the start, and every step change's value."""
        return MappingProxyType(dict(self._scheduler().params))

    @interruptible
    def equations(
        self,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
    ) -> Equations:
        """The smallest closed system that contains ``moments``.

        Without ``moments``: the means and standard deviations of N, of every species and of
        every bulk species, and what ``pearson`` needs. ``order`` is the degree of the expansion
        in the contents, and ``state_order`` that in the moments and bulk counts. ``closure`` is
        "taylor", "interpolation", "gamma", "meanfield", a dict of substitutions, or None for
        the exact equations of just these moments.
        """
        wanted = request(self._network, moments, order, state_order)
        return self._derived(Method(wanted, read_closure(closure)))

    def solve(
        self,
        t: Any = None,
        params: Params = None,
        initial: Any = None,
        rtol: float = 1e-6,
        *,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
    ) -> Solution:
        """``equations(...).solve(...)``. The equations are derived and compiled only once."""
        return self.equations(moments, order, state_order, closure).solve(t, params, initial, rtol)

    @interruptible
    def simulate(
        self,
        t: Any = None,
        runs: int = 128,
        seed: Any = 0,
        params: Params = None,
        initial: Any = None,
        executor: Any = None,
        *,
        moments: Quantities = None,
        snapshots: Sequence[float] | None = None,
        max_compartments: int | None = None,
        max_events: int | None = None,
        progress: bool = True,
    ) -> Ensemble:
        """Exact stochastic runs. A seed gives the same runs with any number of workers.

        All cores are used, or else ``executor``: a ``concurrent.futures.Executor`` or a Dask
        ``Client``. Moments up to order 2 are recorded, and any in ``moments``. All contents are
        kept at the output times in ``snapshots``, by default the last. A run that passes
        ``max_compartments`` or ``max_events`` stops with a ``SimulationError``.
        """
        options = Options(seed, snapshots, max_compartments, max_events)
        with progress_bar("Simulating", progress) as report:
            return self._simulate(t, runs, params, initial, moments, options, executor, report)

    def _simulate(
        self,
        t: Any,
        runs: int,
        params: Params,
        initial: Any,
        moments: Quantities,
        options: Options,
        executor: Any,
        report: Report,
    ) -> Ensemble:
        runs = whole_number("runs", runs)
        shown = [] if moments is None else read_observables(self._network, moments)
        wanted = [product for each in shown for product in each.needs(spread=False)]
        job = make_job(*self._conditions(params, initial), t, wanted, options)
        return Ensemble(self, simulate(job, runs, executor, report), wanted)

    def explore(
        self,
        t: Any = None,
        sliders: Mapping[str, Any] | Sequence[str] | None = None,
        show: Quantities = None,
        *,
        params: Params = None,
        initial: Any = None,
        presets: Mapping[str, Sequence[float]] | None = None,
        references: Mapping[str, Any] | None = None,
        data: Any = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
    ) -> "Explorer":
        """Sliders, and figures that follow them.

        ``sliders`` maps a parameter, a ratio ``"a/b"``, a step value ``"k@200"`` or the end
        time ``"t"`` to its range. ``presets`` gives a slider buttons for chosen values, and
        ``references`` gives a panel a line at an expression in the parameters. ``data`` are
        measurements to overlay, as ``read_data`` takes them.
        """
        from compartor_nb.notebook.explorer.explorer import Explorer
        from compartor_nb.notebook.explorer.setup import Setup

        layout = t, sliders, show, dict(params or {}), initial, presets or {}, references, data
        return Explorer(Setup(self, *layout, order, state_order, closure))

    @cached_property
    def _scheduler(self) -> Scheduler:
        return Scheduler(self._network)

    @cached_property
    def _derived(self) -> Any:
        @lru_cache(maxsize=16)
        def derived(method: Method) -> Equations:
            if method.closure == INTERPOLATION:
                from compartor_nb.notebook.interpolated import InterpolatedEquations

                return InterpolatedEquations(self, method)
            return Equations(self, method, derive(self._network, *method))

        return derived

    def _derive(self, method: Method) -> Equations:
        return self._derived(method)

    def _conditions(self, params: Params, initial: Any) -> tuple[Network, Schedule]:
        if initial is None:
            return self._network, self._scheduler(params)
        if is_path(initial) or hasattr(initial, "columns"):
            initial = self.read_compartments(initial).to_numpy()
        network = initial if isinstance(initial, Network) else with_initial(self._network, initial)
        schedule = self._scheduler(params)
        for requirement in initial_requirements(network):
            requirement.check(schedule.params)
        return network, schedule

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model never changes. Pass params={...} to solve it with others.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._network == other._network

    def __hash__(self) -> int:
        return hash(self._network)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._network, self._text)

    def __repr__(self) -> str:
        return write_network(self._network).rstrip()

    def _repr_latex_(self) -> str:
        return f"$${diagram_latex(self._network)}$$"
