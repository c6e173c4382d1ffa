"""Turns the arguments of ``Model.fit`` into a table and a plan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from compartor_nb.engine.arguments import ClosureChoice, Initial, Params
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.observables import read_observables
from compartor_nb.errors import DataError, ModelError
from compartor_nb.fitting.plan import (
    Experiment,
    FitPlan,
    read_experiments,
    read_factors,
    read_unknowns,
    with_separate,
)
from compartor_nb.fitting.snapshots import measured_species, snapshots_of, statistics_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.studies.data import follows_replicates, summarised
from compartor_nb.studies.steady import STEADY_STATE
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import read_single_cells, read_time_courses
from compartor_nb.tables.reading import Columns


class Asked(NamedTuple):
    """As the arguments of ``Model.fit``."""

    parameters: Any
    params: Params
    initial: Initial
    single_cells: bool
    conditions: Any
    separate: str | Sequence[str]
    detection: Any
    scale: Any
    spread: bool
    tracked: bool | None
    order: int
    state_order: int
    closure: ClosureChoice


def read_table(network: Network, data: Any, columns: Columns, asked: Asked) -> pd.DataFrame:
    """A dict has a table for each condition."""
    if isinstance(data, Mapping):
        tables = {
            str(name): read_table(network, each, columns, asked) for name, each in data.items()
        }
        if not tables or any(
            table.get("condition", pd.Series()).nunique() > 1 for table in tables.values()
        ):
            raise DataError("A dict of tables has one table for each condition, under its name.")
        parts = (table.assign(condition=name) for name, table in tables.items())
        return pd.concat(parts, ignore_index=True)
    if asked.single_cells:
        return read_single_cells(network, data, columns, ReadOptions(), whole=asked.scale is None)
    return read_time_courses(network, data, columns, ReadOptions())


def planned(engine: Engine, table: pd.DataFrame, asked: Asked) -> FitPlan:
    network, is_chosen = engine.network, asked.closure == "auto"
    if not asked.single_cells and not (asked.detection is None and asked.scale is None):
        raise ModelError("detection and scale are for single_cells=True.")
    experiments = read_experiments(engine, table, asked.conditions, asked.params, asked.initial)
    if asked.single_cells:
        experiments = [_with_cells(each, table) for each in experiments]
        own = (s for each in experiments for s in snapshots_of(network, each.rows(table)))
        names, kind = statistics_of(own), "counts" if is_chosen else "moments"
    else:
        names, kind = [q for each in experiments for q in summarised(each.rows(table))], "courses"
    shown, measured = read_observables(network, names), measured_species(network, table)
    method = engine.method_showing(shown, asked.order, asked.state_order, asked.closure)
    detection = read_factors(network, "detection", asked.detection, measured)
    scale = read_factors(network, "scale", asked.scale, measured)
    separate = [asked.separate] if isinstance(asked.separate, str) else list(asked.separate)
    unknowns = read_unknowns(
        engine, asked.parameters, separate, engine.scheduler(asked.params), detection
    )
    tracked = asked.tracked
    if tracked is None and not asked.single_cells:
        says = {follows_replicates(each.rows(table)) for each in experiments}
        tracked = False if says == {False} else None
    unknowns = with_separate(engine, unknowns, separate, experiments)
    return FitPlan(experiments, unknowns, method, kind, asked.spread, tracked, detection, scale)


def _with_cells(experiment: Experiment, table: pd.DataFrame) -> Experiment:
    network = experiment.network
    times = experiment.rows(table).get("t", pd.Series([math.inf]))
    if times.isna().any():
        raise DataError("Some cells have a time and some have none. Give each one.")
    if is_steady := times.max() == math.inf:
        STEADY_STATE.require(network)
    if network.initial or any(each.products and not each.reactants for each in network.transitions):
        return experiment
    if not is_steady:
        raise ModelError(
            "The model has no compartments. Say how they start, as in initial='1 [0]'."
        )
    return experiment._replace(network=with_initial(network, Compartments(1, 0)))
