"""Turns the arguments of ``Model.fit`` into a table and a plan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from compartor_nb.engine.arguments import ClosureChoice, Initial, Params
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.observables import read_observables
from compartor_nb.errors import DataError, ModelError, counted, suggestion
from compartor_nb.fitting.moments import quantities_of
from compartor_nb.fitting.plan import (
    Experiment,
    FitPlan,
    read_experiments,
    read_factors,
    read_unknowns,
    with_separate,
)
from compartor_nb.fitting.snapshots import measured_in, snapshots_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.studies.cycles import check_view
from compartor_nb.studies.data import follows_replicates, summarised
from compartor_nb.studies.steady import STEADY_STATE
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import ROWS, ReadTable, read_for_fit
from compartor_nb.tables.reading import Columns, bare, listed

METHODS = ("likelihood", "moments", "simulated moments")


class Asked(NamedTuple):
    """As the arguments of ``Model.fit``."""

    parameters: Any
    params: Params
    initial: Initial
    rows: str
    method: str | None
    view: str
    conditions: Any
    separate: str | Sequence[str]
    detection: Any
    scale: Any
    censor: Mapping[str, float]
    spread: bool
    tracked: bool | None
    order: int
    state_order: int
    closure: ClosureChoice
    seed: int


def read_rows(rows: Any, single_cells: bool) -> str:
    if rows is None:
        return "cells" if single_cells else "courses"
    if rows not in ROWS:
        raise ModelError(
            f"rows is {listed(ROWS, 'or')}, not {rows!r}.{suggestion(str(rows), ROWS)}"
        )
    if single_cells and rows != "cells":
        raise ModelError(f'single_cells=True means rows="cells". Leave it out for rows={rows!r}.')
    return str(rows)


def read_table(
    network: Network, data: Any, columns: Columns, options: ReadOptions, asked: Asked
) -> ReadTable:
    """A dict has a table for each condition."""
    if not isinstance(data, Mapping):
        labels = asked.conditions if isinstance(asked.conditions, Mapping | list | tuple) else ()
        whole, censor = asked.scale is None, asked.censor or None
        return read_for_fit(
            network, data, columns, options, asked.rows, whole=whole, censor=censor, labels=labels
        )
    tables = {
        str(n): read_table(network, each, columns, options, asked) for n, each in data.items()
    }
    if not tables or any(
        t.frame.get("condition", pd.Series()).nunique() > 1 for t in tables.values()
    ):
        raise DataError("A dict of tables has one table for each condition, under its name.")
    parts = (table.frame.assign(condition=name) for name, table in tables.items())
    (name, first), *others = tables.items()
    more = f"; and {counted(len(others), 'more table')}" * bool(others)
    return ReadTable(pd.concat(parts, ignore_index=True), f"{name}: {first.account}{more}")


def at_end(network: Network, read: ReadTable, asked: Asked) -> ReadTable:
    """Cultures without a time were counted at the model's end, if it has one."""
    if asked.rows != "populations" or "t" in read.frame or not network.until:
        return read
    note = f"; taken at the model's until, t = {network.until:g}"
    return ReadTable(read.frame.assign(t=float(network.until)), read.account + note)


def planned(engine: Engine, table: pd.DataFrame, asked: Asked) -> FitPlan:
    network, rows = engine.network, asked.rows
    _check_options(asked)
    separate = [asked.separate] if isinstance(asked.separate, str) else list(asked.separate)
    measured = measured_in(network, table)
    detection = read_factors(network, "detection", asked.detection, measured)
    scale = read_factors(network, "scale", asked.scale, measured)
    unknowns = read_unknowns(
        engine, asked.parameters, separate, engine.scheduler(asked.params), detection
    )
    conditions = asked.conditions
    if conditions is None and separate and "condition" in table:
        conditions = list(dict.fromkeys(table["condition"]))
    experiments = read_experiments(
        engine, table, conditions, asked.params, asked.initial, unknowns[0].parameter
    )
    tracked, why = asked.tracked, _why_moments(asked)
    if rows == "courses":
        names, kind = [q for each in experiments for q in summarised(each.rows(table))], "courses"
        if tracked is None and {follows_replicates(e.rows(table)) for e in experiments} == {False}:
            tracked = False
    else:
        experiments = [_with_compartments(each, table, rows) for each in experiments]
        own = (s for each in experiments for s in snapshots_of(network, each.rows(table), {}))
        names, kind = (
            ["N"] if rows == "cycles" else quantities_of(network, own, rows),
            "moments" if why else "counts",
        )
    # No equation gives the moments of cycles, or of values that are cut off.
    is_simulated = asked.method == "simulated moments" or rows == "cycles" or bool(asked.censor)
    if is_simulated and asked.closure != "auto":
        raise ModelError("Only runs can give the values of this fit. Leave closure out.")
    if why and asked.method == "likelihood":
        raise ModelError(f'The likelihood is out of reach, since {why}. Use method="moments".')
    shown = read_observables(network, names)
    return FitPlan(
        experiments,
        with_separate(engine, unknowns, separate, experiments),
        engine.method_showing(shown, asked.order, asked.state_order, asked.closure),
        kind,
        asked.spread,
        tracked,
        detection,
        scale,
        rows=rows,
        view=asked.view,
        censor={name: asked.censor[bare(name)] for name in measured if bare(name) in asked.censor},
        seed=asked.seed,
        needs_likelihood=asked.method == "likelihood",
        why=why,
        is_simulated=is_simulated and kind != "counts",
    )


def _check_options(asked: Asked) -> None:
    if asked.method not in (None, "auto", *METHODS):
        raise ModelError(f"method is {listed(METHODS, 'or')}, not {asked.method!r}.")
    check_view(asked.view)
    if asked.rows != "courses":
        return
    if asked.censor or not (asked.detection is None and asked.scale is None):
        raise ModelError(
            "detection, scale and censor are for a table with a row for each cell, cycle or "
            'culture. Say which, as in rows="cells".'
        )
    if asked.method == "likelihood":
        raise ModelError(
            "Time courses are fitted by least squares. If each row is a culture of its own, pass "
            'rows="populations" for the likelihood.'
        )


def _why_moments(asked: Asked) -> str:
    """Empty if the likelihood is to be tried."""
    if asked.rows == "courses":
        return ""
    if asked.rows == "cycles":
        return "no equation gives the likelihood of cycles"
    if asked.scale is not None:
        return "a signal is no count"
    if asked.closure != "auto":
        return "a closure is named"
    return "those are asked for" * (asked.method in METHODS[1:])


def _with_compartments(experiment: Experiment, table: pd.DataFrame, rows: str) -> Experiment:
    network = experiment.network
    times = experiment.rows(table).get("t", pd.Series([math.inf]))
    if times.isna().any():
        raise DataError(f"Some {rows} have a time and some have none. Give each one.")
    if (is_steady := times.max() == math.inf) and rows != "cycles":
        STEADY_STATE.require(network)
    enters = any(each.products and not each.reactants for each in network.transitions)
    if network.initial or enters or rows == "populations":
        return experiment
    if not is_steady:
        raise ModelError(
            "The model has no compartments. Say how they start, as in initial='1 [0]'."
        )
    return experiment._replace(network=with_initial(network, Compartments(1, 0)))
