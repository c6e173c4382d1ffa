"""The Matplotlib figure of each record. Importing this imports Matplotlib, which is slow."""

import math
from collections.abc import Mapping, Sequence
from operator import methodcaller

import numpy as np
from matplotlib.figure import Figure

from compartor_nb.display.figures import Panel, Trace, histogram_figure, time_courses
from compartor_nb.display.sheet import Sheet
from compartor_nb.display.studies import sensitivity_figure, sweep_figure
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.display.summaries import sweep_lines, sweep_source
from compartor_nb.engine.arguments import Quantities, References
from compartor_nb.engine.observables import Curve, is_available, read_observables
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.wording import headline
from compartor_nb.errors import counted
from compartor_nb.fitting.fit import Fitted
from compartor_nb.ode.course import Failure
from compartor_nb.studies.comparison import Compared
from compartor_nb.studies.data import Series, series_for, summarised
from compartor_nb.studies.histograms import Histogram
from compartor_nb.studies.references import read_references
from compartor_nb.studies.sensitivities import Slopes
from compartor_nb.studies.steady import Steady
from compartor_nb.studies.sweep import Swept
from compartor_nb.verdict import Verdict


def plot_courses(
    sheet: Sheet,
    readout: Readout,
    show: Quantities,
    references: References,
    layers: Sequence[tuple[Readout, str, str]] = (),
) -> Figure:
    """Each layer has its style and its label. By default the readout is the only one."""
    panels = _panels(readout, show, references, layers, {})
    time_courses(sheet, panels, readout.schedule.step_times(readout.times[-1]))
    return sheet.figure


def _panels(
    readout: Readout,
    show: Quantities,
    references: References,
    layers: Sequence[tuple[Readout, str, str]],
    data: Mapping[str, Series],
) -> list[Panel]:
    network, schedule = readout.conditions
    shown = readout.displayed(show)[: MOST_PANELS if show is None else None]
    lines, end = read_references(network, references, shown), readout.times[-1]
    panels = []
    for observable in shown:
        traces = [
            Trace(layer.curve(observable.name), style, label)
            for layer, style, label in layers or [(readout, "result", "")]
        ]
        if measured := series_for(network, data, observable):
            traces.append(Trace(measured, "data", "data, mean ± SD"))
        if line := lines.get(observable):
            traces.append(Trace(line.curve(schedule, end), "reference", line.label))
        panels.append(Panel(title(network, observable), traces, bool(observable.pair)))
    return panels


def plot_runs(simulated: Simulated, numbers: Sequence[int], show: Quantities) -> Figure:
    panels = []
    for each in simulated.displayed(show)[: MOST_PANELS if show is None else None]:
        mean = simulated.curve_of(each)
        singles = simulated.per_run(each)[list(numbers)]
        traces = [Trace(Curve(mean.times, run, None), "run", "single runs") for run in singles]
        traces.append(Trace(mean, "result", "all runs"))
        panels.append(Panel(title(simulated.network, each), traces, bool(each.pair)))
    sheet = Sheet()
    time_courses(sheet, panels, simulated.schedule.step_times(simulated.times[-1]))
    return sheet.figure


def with_verdict(sheet: Sheet, verdict: Verdict | None, failure: Failure | None = None) -> Figure:
    if failure:
        sheet.note(f"The equations break down at t = {failure.time:.4g}.", is_warning=True)
    if verdict and (verdict.gaps or not failure):
        sheet.note(headline(verdict), verdict.is_doubtful or verdict.falls_short)
    return sheet.figure


def plot_comparison(
    sheet: Sheet, compared: Compared, show: Quantities, references: References
) -> Figure:
    solved, simulated = compared.solved, compared.simulated
    layers = [
        (simulated, "check", f"simulation, {counted(simulated.sample.runs, 'run')}"),
        (solved, "result", "moment equations"),
    ]
    return plot_courses(sheet, solved, show or compared.names, references, layers)


def plot_histograms(
    simulated: Simulated, histograms: Sequence[Histogram], time: float | None
) -> Figure:
    time, runs = simulated.times[simulated.position(time)], simulated.sample.runs
    return histogram_figure(histograms, f"t = {time:g}, {counted(runs, 'run')}")


def plot_steady(sheet: Sheet, steady: Steady, show: Quantities) -> None:
    approach, state = steady.approach, steady.state
    shown = approach.observables(show)
    panels = _panels(approach, [each.name for each in shown], None, (), {})
    for index, each in enumerate(shown if steady.has_values else ()):
        is_known = is_available(state.course, each) or not each.is_plain
        if is_known and math.isfinite(level := state.curve_of(each).mean[0]):
            line = Curve(approach.times[[0, -1]], np.full(2, level), None)
            traces = [*panels[index].traces, Trace(line, "level", "steady state")]
            panels[index] = panels[index]._replace(traces=traces)
    time_courses(sheet, panels, approach.schedule.step_times(approach.times[-1]))


def plot_sweep(
    sheet: Sheet, swept: Swept, show: Quantities, verdicts: Mapping[int, Verdict]
) -> Figure:
    network = swept.plan.initial
    panels = {
        title(network, each): (
            swept.statistic(each.name, "mean"),
            swept.statistic(each.name, "sem" if each.is_pooled else "std"),
        )
        for each in (swept.shown if show is None else read_observables(network, show))
    }
    failed = np.reshape([bool(reason) for reason in swept.reasons], swept.values.shape[:-2])
    sweep_figure(sheet, swept.axes, panels, failed)
    sheet.note(sweep_source(swept.plan))
    for line in sweep_lines(swept, verdicts, is_brief=True):
        sheet.note(line, any(each.is_doubtful for each in verdicts.values()))
    return sheet.figure


def plot_slopes(sheet: Sheet, slopes: Slopes, show: Quantities) -> None:
    panels = {
        title(slopes.base.network, each): slopes.over_time(methodcaller("mean", each.name), True)
        for each in slopes.base.observables(show)[:MOST_PANELS]
    }
    sensitivity_figure(sheet, panels)


def plot_fit(sheet: Sheet, fitted: Fitted, show: Quantities) -> None:
    panels, steps = [], set[float]()
    for condition, solved in fitted.solutions.items():
        rows = fitted.data[fitted.data["condition"] == condition] if condition else fitted.data
        data = summarised(rows)
        own = _panels(solved, show or list(data), None, [(solved, "result", "fit")], data)
        for each in own:
            panels.append(each._replace(title=", ".join(filter(None, [each.title, condition]))))
        steps.update(solved.schedule.step_times(solved.times[-1]))
    time_courses(sheet, panels, sorted(steps))
