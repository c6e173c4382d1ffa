"""The table by which each record shows itself."""

import math
from collections.abc import Mapping

import numpy as np

from compartor_nb.display.names import unicode_product
from compartor_nb.display.style import MOST_PANELS
from compartor_nb.display.tables import TextTable, number, per_cent
from compartor_nb.engine.observables import read_observable, read_observables
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import after_breakdown, headline, sentences, served_by
from compartor_nb.errors import counted
from compartor_nb.fitting.fit import Fitted
from compartor_nb.fitting.posterior import Chains
from compartor_nb.fitting.profiles import ProfileCurve
from compartor_nb.studies.comparison import Compared, score_table
from compartor_nb.studies.growth import Growth
from compartor_nb.studies.sensitivities import Slopes
from compartor_nb.studies.steady import Steady
from compartor_nb.studies.sweep import SweepPlan, Swept
from compartor_nb.verdict import Verdict

_MOST_ROWS, _MOST_SWEPT_COLUMNS, _MOST_SLOPE_COLUMNS, _MOST_FAILURES = 12, 8, 10, 3


def _last_values(readout: Readout, above: str) -> TextTable:
    rows = []
    for observable in readout.displayed(None)[:MOST_PANELS]:
        _, mean, std = readout.curve_of(observable)
        rows.append([observable.name, number(mean[-1]), "" if std is None else number(std[-1], 3)])
    return TextTable([f"at t = {readout.times[-1]:g}", "mean", "SD"], rows, above)


def solution_table(solved: Solved, verdict: Verdict) -> TextTable:
    failure, times = solved.course.failure, counted(len(solved.times), "time")
    ending = f", valid until t = {failure.time:.4g}." if failure else "."
    chosen = f", by {served_by(verdict)}" if verdict.served else ""
    lines = [f"Solution at {times}, closure: {solved.method.name}{chosen}{ending}"]
    # That a grid has converged says little beside a check, and would read as if all were well.
    lines += [solved.convergence_note] * (not solved.converged and not verdict.served)
    lines += after_breakdown(verdict) if failure else sentences(verdict)
    return _last_values(solved, "\n".join(lines + _on_chances(solved)))


def _on_chances(solved: Solved) -> list[str]:
    """The verdict on a closure is not about these."""
    shown = (each for each in solved.observables(None) if each.is_chance)
    return [solved.chance(each).in_words(each.name) for each in shown]


def ensemble_table(simulated: Simulated) -> TextTable:
    sample = simulated.sample
    runs, events = counted(sample.runs, "exact run"), counted(int(sample.events.sum()), "event")
    return _last_values(simulated, f"Ensemble of {runs} with seed {sample.job.seed}, {events}.")


def comparison_table(compared: Compared) -> TextTable:
    rows = []
    for name, scores in score_table(compared).iterrows():
        observable = read_observable(compared.solved.network, name)
        if observable.is_pooled:
            cells = ["–" if math.isnan(value) else f"{value:.3f}" for value in scores]
            rows.append([f"ρ({', '.join(observable.pair)})" if observable.pair else name, *cells])
        else:
            moment = unicode_product(observable.product)
            label = moment if name == moment or "(" in name else f"{name} = {moment}"
            label = label if observable.is_plain else name
            rows.append([label, *map(per_cent, scores)])
    head = ["Statistic", "Error of mean", "noise floor", "Error of SD", "noise floor"]
    return TextTable(head, rows, below="\n".join(_comparison_notes(compared)))


def _comparison_notes(compared: Compared) -> list[str]:
    solved, simulated = compared.solved, compared.simulated
    runs = counted(simulated.sample.runs, "run")
    notes = [f"In simulated SDs, averaged over time, against {runs}."]
    if any(name.startswith("pearson(") for name in compared.names):
        notes[0] += " For ρ: the plain difference."
    if any(each.pooled for each in read_observables(solved.network, compared.names)):
        notes[0] += " For statistics of compartments: the plain difference."
    if any(each.is_chance for each in read_observables(solved.network, compared.names)):
        notes[0] += " For probabilities: the plain difference."
    if failure := solved.course.failure:
        notes.append(f"The equations break down at t = {failure.time:.4g}, so no error is given.")
    ours, theirs = solved.schedule.params, simulated.schedule.params
    if differing := [name for name, value in ours.items() if theirs.get(name, value) != value]:
        notes.append(f"The two were made with different values of {', '.join(differing)}.")
    elif solved.network != simulated.network:
        notes.append("The two were made from different models or initial states.")
    return notes


def steady_table(steady: Steady, verdict: Verdict | None, growth: Growth | None) -> TextTable:
    schedule, lines = steady.state.schedule, [steady.in_words]
    last = schedule.phases[-1].values
    if changed := [f"{n} = {v:g}" for n, v in last.items() if v != schedule.params[n]]:
        lines.append(f"After the last step change: {', '.join(changed)}.")
    if growth:
        state, network = growth.state, steady.state.network
        rows = [
            [name, *(number(state.mean(f"{each}({name})")[0]) for each in ("avg", "var"))]
            for name in network.species[:MOST_PANELS]
            if state
        ]
        head = ["In balanced growth", "avg", "var"] * bool(rows)
        return TextTable(head, rows, "\n".join([growth.in_words, *lines[1:]]))
    if not steady.has_values:
        return TextTable([], [], "\n".join(lines))
    lines += sentences(verdict, has_times=False) if verdict else []
    lines += _on_chances(steady.state)
    rates, below = steady.eigenvalues.real, ""
    if steady.status == "stable" and (rates < 0).any():
        below = f"Slowest relaxation time: {number(-1 / rates[rates < 0].max(), 3)}."
    table = _last_values(steady.state, "\n".join(lines))
    return table._replace(head=["Steady state", "mean", "SD"], below=below)


def sweep_source(plan: SweepPlan) -> str:
    source = f"by {counted(plan.runs, 'run')} each" if plan.runs else f"closure: {plan.method.name}"
    return f"{'steady state' if plan.time == math.inf else f't = {plan.time:g}'}, {source}"


def sweep_lines(swept: Swept, verdicts: Mapping[int, Verdict], is_brief: bool = False) -> list[str]:
    """How many points were checked, and the verdict on the worst of them."""
    if not verdicts:
        return []
    position, worst = max(
        verdicts.items(), key=lambda each: (each[1].is_doubtful, each[1].excess(1))
    )
    lines = [headline(worst)] if is_brief else sentences(worst, has_times=False)
    if worst.basis == "exact":
        return lines
    values = np.atleast_1d(swept.index[position])
    point = ", ".join(f"{key} = {value:g}" for key, value in zip(swept.axes, values, strict=True))
    lead = f"Of {counted(len(verdicts), 'checked point')}, the worst is {point}."
    return [f"{lead} {lines[0]}", *lines[1:]]


def sweep_table(swept: Swept, verdicts: Mapping[int, Verdict]) -> TextTable:
    frame, failures = swept.frame().reset_index(), swept.failures
    names = [name for name in frame if not name.startswith(("std ", "sem ", "failure"))]
    names = names[:_MOST_SWEPT_COLUMNS]
    picked = frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _MOST_ROWS).round().astype(int))]
    rows = [
        ["–" if math.isnan(value) else number(value) for value in row]
        for row in picked[names].to_numpy()
    ]
    notes = [
        f"Failed at {point}: {reason.splitlines()[0]}"
        for point, reason in list(failures.items())[:_MOST_FAILURES]
    ]
    if len(picked) < len(frame) or len(failures) > _MOST_FAILURES:
        notes.append("to_frame() has all points.")
    points, source = counted(len(frame), "point"), sweep_source(swept.plan)
    above = [f"Sweep of {points}, {source}; {len(failures)} failed.", *sweep_lines(swept, verdicts)]
    return TextTable(names, rows, "\n".join(above), "\n".join(notes))


def slopes_table(slopes: Slopes, verdict: Verdict) -> TextTable:
    frame, time = slopes.at_the_end(None, True).iloc[:, :_MOST_SLOPE_COLUMNS], slopes.base.times[-1]
    rows = [
        [name, *("–" if math.isnan(v) else f"{round(v, 3) + 0:.3f}" for v in row)]
        for name, row in frame.iterrows()
    ]
    when = "in the steady state" if time == math.inf else f"at t = {time:g}"
    lines = sentences(verdict, time < math.inf, "The derivatives may be further off still.")
    above = [f"Relative sensitivities {when}.", *lines]
    return TextTable(["d ln … / d ln", *frame], rows, "\n".join(above))


def _interval(low: float, high: float) -> str:
    return f"{number(low, 3)} to {number(high, 3)}"


def fit_table(fitted: Fitted, verdict: Verdict | None) -> TextTable:
    rows = [
        [name, number(value), _interval(low, high)]
        for name, (value, low, high) in zip(fitted.names, fitted.estimates, strict=True)
    ]
    warnings = "\n".join(f"Warning: {note}" for note in fitted.warnings)
    above = [fitted.summary, *([headline(verdict)] if verdict else [])]
    scores = f"Log-likelihood {fitted.log_likelihood:.2f}, AIC {fitted.aic:.2f}."
    below = "\n".join(filter(None, [scores * bool(fitted.plan), warnings]))
    return TextTable(["Parameter", "estimate", "95 % interval"], rows, "\n".join(above), below)


def profile_table(curve: ProfileCurve) -> TextTable:
    row = [curve.name, number(curve.estimate), _interval(*curve.interval)]
    above = f"The interval ends where the profile's log-likelihood has fallen by {curve.level:.2f}."
    return TextTable(["Parameter", "estimate", "95 % interval"], [row], above)


def posterior_table(sampled: Chains) -> TextTable:
    rows = [
        [name, number(median), _interval(low, high), f"{samples:.0f}", f"{rhat:.2f}", prior]
        for (name, median, low, high, *_, samples, rhat), prior in zip(
            sampled.summary.itertuples(), sampled.priors, strict=True
        )
    ]
    steps, walkers, _ = sampled.values.shape
    head = ["Parameter", "median", "95 % credible interval", "effective samples", "R-hat", "prior"]
    # What is wrong with the fit's model or closure is wrong with its posterior too.
    warnings = (f"Warning: {note}" for note in (*sampled.warnings, *sampled.fitted.warnings))
    above = (
        f"Posterior from {walkers} walkers and {counted(steps, 'step')}, with seed {sampled.seed}."
    )
    return TextTable(head, rows, above, "\n".join(warnings))
