"""The questions that take many solves: steady states, sweeps, sensitivities and fits."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from compartor_nb.analysis.data import follows_replicates, summarised
from compartor_nb.analysis.observables import read_observables, usual_observables
from compartor_nb.analysis.points import blocks_of
from compartor_nb.display.progress import progress_bar
from compartor_nb.errors import FitWarning, ModelError
from compartor_nb.formats.cells import ReadOptions
from compartor_nb.formats.measurements import Columns, read_compartments, read_time_courses
from compartor_nb.interrupts import interruptible
from compartor_nb.network.times import is_forever, output_times
from compartor_nb.notebook.fit import Fit, finished_fit
from compartor_nb.notebook.fit_problem import Problem, read_unknowns
from compartor_nb.notebook.method import method_for
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.sensitivities import Sensitivities, find_sensitivities
from compartor_nb.notebook.steady_state import SteadyState, find_steady
from compartor_nb.notebook.sweep import Plan, Sweep, read_axes, run_sweep
from compartor_nb.ssa.job import read_seed
from compartor_nb.ssa.sample import whole_number

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model

Params = Mapping[str, float] | None


class Studies:
    """The part of ``Model`` that builds on its equations and its simulator."""

    @property
    def _as_model(self) -> "Model":
        return cast("Model", self)

    @interruptible
    def steady_state(
        self,
        params: Params = None,
        initial: Any = None,
        *,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
    ) -> SteadyState:
        """Where the equations end up from the initial state, after the last step change."""
        model = self._as_model
        method = model.equations(moments, order, state_order, closure)._method
        conditions = model._conditions(params, initial)
        return SteadyState(model, method, *conditions, find_steady(model, method, *conditions))

    @interruptible
    def sweep(
        self,
        over: Mapping[str, Sequence[float]],
        t: float | None = None,
        show: Quantities = None,
        *,
        params: Params = None,
        initial: Any = None,
        runs: int | None = None,
        seed: Any = 0,
        executor: Any = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
        progress: bool = True,
    ) -> Sweep:
        """The quantities in ``show`` at time ``t``, over the values of one or two parameters.

        ``t=math.inf`` is the steady state. With ``runs``, each point is simulated, all with
        the same seed. A point that fails is NaN, and keeps its reason.
        """
        model = self._as_model
        network, _ = model._conditions(params, initial)
        axes = read_axes(model, over, params or {})
        shown = usual_observables(network) if show is None else read_observables(network, show)
        method = method_for(network, shown, order, state_order, closure)
        if runs is None:
            model._derived(method)
        elif is_forever(t):
            raise ModelError("A simulation needs a finite time t.")
        time = math.inf if is_forever(t) else float(output_times(network, t)[-1])
        count = None if runs is None else whole_number("runs", runs)
        fixed = {key: float(value) for key, value in (params or {}).items()}
        plan = Plan(
            [each.name for each in shown], time, fixed, network, method, count, read_seed(seed)
        )
        with progress_bar("Sweeping", progress) as report:
            return run_sweep(model, axes, plan, executor, report)

    @interruptible
    def sensitivities(
        self,
        t: Any = None,
        to: Quantities = None,
        *,
        params: Params = None,
        initial: Any = None,
        moments: Quantities = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
    ) -> Sensitivities:
        """The derivatives of all statistics by the parameters in ``to``, over time.

        ``t=math.inf`` is the steady state. By default ``to`` has every parameter and step value
        that is given as a number. Parameters that are linked to one follow it.
        """
        model = self._as_model
        method = model.equations(moments, order, state_order, closure)._method
        with progress_bar("Varying the parameters") as report:
            return find_sensitivities(
                model, method, *model._conditions(params, initial), t, to, report
            )

    @interruptible
    def fit(
        self,
        data: Any,
        parameters: Mapping[str, tuple[float, float] | None] | Sequence[str],
        *,
        params: Params = None,
        initial: Any = None,
        columns: Columns = None,
        spread: bool = False,
        tracked: bool | None = None,
        starts: int = 4,
        seed: Any = 0,
        executor: Any = None,
        order: int = 2,
        state_order: int = 2,
        closure: Any = "taylor",
        progress: bool = True,
    ) -> Fit:
        """Fits ``parameters``, a list or a dict of bounds, to time courses, as ``read_data`` takes.

        ``params`` gives starting and fixed values. With ``spread``, standard deviations are
        fitted as well as means. ``tracked`` says whether the same populations were measured at
        all times; by default the residuals decide.
        """
        model, table = self._as_model, self.read_data(data, columns=columns)
        network, schedule = model._conditions(params, initial)
        blocks = blocks_of(summarised(table), spread)
        shown = read_observables(network, [block.quantity for block in blocks])
        method = method_for(network, shown, order, state_order, closure)
        problem = Problem(
            model,
            method,
            network,
            schedule.given,
            read_unknowns(model, parameters, schedule),
            blocks,
        )
        with progress_bar("Fitting", progress) as report:
            problem, optima = problem.solved(
                whole_number("starts", starts), read_seed(seed), executor, report
            )
        fit = finished_fit(
            problem, optima, table, follows_replicates(table) if tracked is None else tracked
        )
        for note in fit.warnings:
            warnings.warn(note, FitWarning, stacklevel=3)
        return fit

    def read_data(
        self,
        source: Any,
        *,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> pd.DataFrame:
        """Time courses from a DataFrame or a CSV, TSV or xlsx file, as a clean table.

        Beside ``t`` it has a column for each quantity, with a row for each measurement, or
        summaries such as ``mean N``, ``std N`` and ``n``. ``columns`` renames, or drops with None.
        """
        return read_time_courses(
            self._as_model._network, source, columns, ReadOptions(encoding, decimal, sheet)
        )

    def read_compartments(
        self,
        source: Any,
        *,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> pd.DataFrame:
        """A table with a row per compartment and a column per species, for ``initial=``."""
        return read_compartments(
            self._as_model._network, source, columns, ReadOptions(encoding, decimal, sheet)
        )
