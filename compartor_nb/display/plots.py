"""The Matplotlib figure of each record. Importing this imports Matplotlib, which is slow."""

import math
from collections.abc import Mapping, Sequence
from operator import methodcaller

import numpy as np
from matplotlib.figure import Figure

from compartor_nb.display.figures import Panel, Trace, add_note, histogram_figure, time_courses
from compartor_nb.display.studies import sensitivity_figure, sweep_figure
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.display.summaries import sweep_lines, sweep_source
from compartor_nb.engine.arguments import Quantities, References
from compartor_nb.engine.observables import Curve, is_available, read_observables
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.wording import headline
from compartor_nb.errors import counted
from compartor_nb.ode.course import Failure
from compartor_nb.ode.verdict import Verdict
from compartor_nb.studies.comparison import Compared
from compartor_nb.studies.data import Series, series_for, summarised
from compartor_nb.studies.fitting.fit import Fitted
from compartor_nb.studies.histograms import Histogram
from compartor_nb.studies.references import read_references
from compartor_nb.studies.sensitivities import Slopes
from compartor_nb.studies.steady import Steady
from compartor_nb.studies.sweep import Swept


def plot_courses(
    readout: Readout,
    show: Quantities,
    references: References,
    layers: Sequence[tuple[Readout, str, str]] = (),
) -> Figure:
    """Each layer has its style and its label. By default the readout is the only one."""
    panels = _panels(readout, show, references, layers, {})
    return time_courses(panels, readout.schedule.step_times(readout.times[-1]))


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
            for layer, style, label in layers or [(readout, "solid", "")]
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
        singles = (
            Curve(mean.times, values, None) for values in simulated.per_run(each)[list(numbers)]
        )
        traces = [
            *(Trace(single, "run", "single runs") for single in singles),
            Trace(mean, "solid", "all runs"),
        ]
        panels.append(Panel(title(simulated.network, each), traces, bool(each.pair)))
    return time_courses(panels, simulated.schedule.step_times(simulated.times[-1]))


def with_verdict(figure: Figure, verdict: Verdict | None, failure: Failure | None = None) -> Figure:
    if failure:
        add_note(figure, f"The equations break down at t = {failure.time:.4g}.", is_warning=True)
    if verdict and (verdict.gaps or not failure):
        add_note(figure, headline(verdict), verdict.is_doubtful or verdict.falls_short)
    return figure


def plot_comparison(compared: Compared, show: Quantities, references: References) -> Figure:
    solved, simulated = compared.solved, compared.simulated
    layers = [
        (simulated, "solid", f"simulation, {counted(simulated.sample.runs, 'run')}"),
        (solved, "dashed", "moment equations"),
    ]
    return plot_courses(solved, show or compared.names, references, layers)


def plot_histograms(
    simulated: Simulated, histograms: Sequence[Histogram], time: float | None
) -> Figure:
    time, runs = simulated.times[simulated.position(time)], simulated.sample.runs
    return histogram_figure(histograms, f"t = {time:g}, {counted(runs, 'run')}")


def plot_steady(steady: Steady, show: Quantities) -> Figure:
    shown, state = steady.approach.observables(show), steady.state
    levels = {
        each.name: state.curve_of(each).mean[0]
        for each in shown
        if steady.has_values and (is_available(state.course, each) or not each.is_plain)
    }
    lines = {name: f"{level:.6g}" for name, level in levels.items() if math.isfinite(level)}
    return plot_courses(steady.approach, [each.name for each in shown], lines)


def plot_sweep(swept: Swept, show: Quantities, verdicts: Mapping[int, Verdict]) -> Figure:
    network = swept.plan.initial
    panels = {
        title(network, each): (
            swept.statistic(each.name, "mean"),
            swept.statistic(each.name, "sem" if each.is_pooled else "std"),
        )
        for each in (swept.shown if show is None else read_observables(network, show))
    }
    failed = np.reshape([bool(reason) for reason in swept.reasons], swept.values.shape[:-2])
    figure = sweep_figure(swept.axes, panels, failed, sweep_source(swept.plan))
    for line in sweep_lines(swept, verdicts, is_brief=True):
        add_note(figure, line, any(each.is_doubtful for each in verdicts.values()))
    return figure


def plot_slopes(slopes: Slopes, show: Quantities) -> Figure:
    panels = {
        title(slopes.base.network, each): slopes.over_time(methodcaller("mean", each.name), True)
        for each in slopes.base.observables(show)[:MOST_PANELS]
    }
    return sensitivity_figure(panels)


def plot_fit(fitted: Fitted, show: Quantities) -> Figure:
    panels, steps = [], set[float]()
    for condition, solved in fitted.solutions.items():
        data = summarised(
            fitted.data[fitted.data["condition"] == condition] if condition else fitted.data
        )
        own = _panels(solved, show or list(data), None, [(solved, "solid", "fit")], data)
        panels += [
            each._replace(title=", ".join(filter(None, [each.title, condition]))) for each in own
        ]
        steps.update(solved.schedule.step_times(solved.times[-1]))
    return time_courses(panels, sorted(steps))
