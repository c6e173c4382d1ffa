"""What a fit is asked to do: its experiments, its unknowns, and how cells were measured."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Initial, Params
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import check_species
from compartor_nb.errors import DataError, ModelError
from compartor_nb.fitting.search import Unknown, values_at
from compartor_nb.fitting.surface import Surface
from compartor_nb.network.distributions.domains import POSITIVE_PROBABILITY, PROBABILITY
from compartor_nb.network.network import Network
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.schedule.requirements import parameter_domains, whole_parameters
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.tables.initial import without_table
from compartor_nb.tables.reading import bare, listed

#: Without bounds of its own, a parameter stays within this factor of its start.
_REACH = 1e4
#: For each column: a number, or the name of a parameter.
Factors = Mapping[str, float | str]


class Experiment(NamedTuple):
    #: The condition's label in the table. Empty where there is just one.
    name: str
    #: The model's network, with this experiment's initial state.
    network: Network
    #: The values for all experiments, and those known for this one, which are never fitted.
    shared: Mapping[str, float]
    known: Mapping[str, float]

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["condition"] == self.name] if self.name else table


@dataclass(frozen=True)
class FitPlan:
    experiments: Sequence[Experiment]
    unknowns: Sequence[Unknown]
    method: Method
    #: The kind of data, as a key of ``kinds.KINDS``.
    kind: str
    spread: bool
    tracked: bool | None
    detection: Factors
    scale: Factors
    #: What is added to the closure's values, to make them the true ones near the optimum.
    offsets: Array | float = 0.0
    #: What a row is: one of ``ROWS``. And for cycles, their view.
    rows: str = "cells"
    view: str = "lineage"
    #: For a column, the value from which on it only says "this or more".
    censor: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    #: Whether moments may not stand in for the likelihood. If they do, a clause that says why.
    needs_likelihood: bool = False
    why: str = ""
    #: The coordinates at which the model gave the weights of least squares.
    anchor: Array | None = None
    #: Where runs give the model's values: those near the optimum, and as in ``Allotment``.
    is_simulated: bool = False
    surface: Surface | None = None
    patience: float = 8.0

    def params(self, experiment: Experiment, values: Sequence[float]) -> dict[str, float]:
        pairs = zip(self.unknowns, map(float, values), strict=True)
        fitted = {each.parameter: v for each, v in pairs if each.condition in ("", experiment.name)}
        return {**experiment.shared, **fitted, **experiment.known}

    def conditions(self, engine: Engine, coordinates: Array) -> list[Conditions]:
        values = values_at(self.unknowns, coordinates)
        return [
            Conditions(each.network, engine.scheduler(self.params(each, values)))
            for each in self.experiments
        ]


def factor(factors: Factors, species: str, schedule: Schedule) -> float:
    given = factors.get(species, 1.0)
    return schedule.params[given] if isinstance(given, str) else given


def chance_to_see(detection: Factors, name: str, schedule: Schedule) -> float:
    if not 0 <= (chance := factor(detection, name, schedule)) <= 1:
        raise ModelError("A detection probability must be between 0 and 1.")
    return chance


def read_factors(network: Network, argument: str, given: Any, measured: Sequence[str]) -> Factors:
    """One number or name stands for all measured species."""
    if given is None:
        return {}
    factors = dict(given) if isinstance(given, Mapping) else dict.fromkeys(measured, given)
    check_species(network, *(name for name in factors if name not in measured))
    most = 1 if argument == "detection" else np.inf
    for species, value in factors.items():
        if isinstance(value, str) and value not in network.parameters:
            raise ModelError(
                f"{argument} names '{value}', which is no parameter. Add it with "
                f"model.extend('{value} = 0.5'), and list it among those to fit."
            )
        if not isinstance(value, str) and not (
            isinstance(value, numbers.Real) and 0 < float(value) <= most
        ):
            allowed = "above 0" + " and at most 1" * (most == 1)
            raise ModelError(
                f"The {argument} of {species} is a parameter's name or a number {allowed}."
            )
    return factors


def read_censor(given: Any) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(limit, numbers.Real) and 0 < float(limit) < np.inf for limit in given.values()
    ):
        raise ModelError(
            f"censor gives a limit above 0 for a column, as in {{'R': 500}}, not {given!r}."
        )
    return {bare(name): float(limit) for name, limit in given.items()}


def read_experiments(
    engine: Engine,
    table: pd.DataFrame,
    conditions: Any,
    params: Params,
    initial: Initial,
    example: str,
) -> list[Experiment]:
    """``example`` is a parameter to name in advice."""
    network, schedule = engine.conditions(params, without_table(engine.network, initial))
    labels = list(dict.fromkeys(table["condition"])) if "condition" in table else []
    if conditions is None:
        if labels[1:]:
            raise DataError(
                f"The table has the conditions {listed(labels)}. Which is meant? To fit one, pass "
                f"condition={labels[0]!r}. To fit all, each with its own {example}, pass "
                f"separate=[{example!r}]. To say what is known to differ, use conditions={{...}}. "
                "If they are replicates, drop their column with columns={'its name': None}."
            )
        return [Experiment("", network, schedule.given, {})]
    if isinstance(conditions, str) or not isinstance(conditions, Iterable):
        raise ModelError("conditions gives each one's known values, as in {'drug': {'dose': 5}}.")
    if not labels:
        raise DataError(
            "conditions= needs a table with several conditions. Name their column with "
            "columns={'its name': 'condition'}, or pass a dict with a table for each."
        )
    settings = conditions if isinstance(conditions, Mapping) else dict.fromkeys(conditions)
    by_label = {_label(key, labels): known for key, known in settings.items()}
    if missing := [label for label in labels if label not in by_label]:
        raise DataError(
            f"The table also has {listed(missing)}. Add {missing[0]!r}: {{}} to conditions=, or "
            "leave those rows out."
        )
    return [_experiment(engine, network, schedule, *each) for each in by_label.items()]


def _label(key: object, labels: Sequence[str]) -> str:
    """A dose of 5 may stand in the table as 5.0."""
    numeric = pd.to_numeric(pd.Series([key, *labels], dtype=object), errors="coerce")
    same = [label for label, n in zip(labels, numeric[1:], strict=True) if n == numeric[0]]
    if str(key) not in labels and len(same) != 1:
        raise DataError(f"The table has no condition {key!r}. It has {listed(labels)}.")
    return str(key) if str(key) in labels else same[0]


def _experiment(
    engine: Engine, network: Network, schedule: Schedule, name: str, settings: Any
) -> Experiment:
    if not isinstance(settings, Mapping | None):
        raise ModelError(f"The condition {name!r} needs a dict of known values, not {settings!r}.")
    known = dict(settings or {})
    if "initial" in known and "initial" not in network.parameters:
        network = engine.conditions(None, without_table(network, known.pop("initial"))).network
    if counts := {each: known.pop(each) for each in network.bulk if each in known}:
        network = with_initial(network, counts)
    if ratio := next((key for key in known if engine.scheduler.split(key)[1:]), None):
        raise ModelError(f"{ratio} is a ratio. Give the condition {name!r} one of its parts.")
    known = engine.scheduler.plain(known)
    engine.conditions({**schedule.given, **known}, network)
    return Experiment(name, network, schedule.given, known)


def with_separate(
    engine: Engine,
    unknowns: Sequence[Unknown],
    separate: Sequence[str],
    experiments: Sequence[Experiment],
) -> list[Unknown]:
    """One of each separate parameter for each experiment that does not know it."""
    if separate and not experiments[0].name:
        raise DataError(
            "separate= needs a table with several conditions. Name their column with "
            "columns={'its name': 'condition'}, or pass a dict with a table for each."
        )
    own, found = {engine.scheduler.split(key)[0] for key in separate}, []
    for each in unknowns:
        free = [e.name for e in experiments if each.parameter not in e.known]
        if not free:
            raise ModelError(f"Every condition sets {each.parameter}, so it cannot be fitted.")
        found += (
            [each._replace(condition=name) for name in free] if each.parameter in own else [each]
        )
    return found


def read_unknowns(
    engine: Engine, wanted: Any, separate: Sequence[str], schedule: Schedule, detection: Factors
) -> list[Unknown]:
    network = engine.network
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
    wanted = {**wanted, **{key: None for key in separate if key not in wanted}}
    if not wanted:
        raise ModelError("Name the parameters to fit, as in ['k_I', 'k_F'].")
    unknowns, whole, domains = [], whole_parameters(network), parameter_domains(network)
    for key, ends in wanted.items():
        name, *below = engine.scheduler.split(key)
        if below:
            raise ModelError(f"{key} is a ratio. Fit {below[0]}, or {name}, instead.")
        if name.partition("@")[0] in whole:
            raise ModelError(
                f"{name} is a whole number, so least squares cannot fit it. Use model.sweep."
            )
        start = schedule.params[name]
        if ends is None and not start > 0:
            raise ModelError(
                f"{name} starts at {start:g}, which a log scale cannot. "
                "Give it a start in params, or bounds."
            )
        own = domains.get(name.partition("@")[0], set())
        is_probability = name in detection.values() or own & {PROBABILITY, POSITIVE_PROBABILITY}
        is_asked = ends is not None
        ends = (start / _REACH, 1.0 if is_probability else start * _REACH) if ends is None else ends
        if not (
            np.shape(ends) == (2,)
            and all(isinstance(end, numbers.Real) for end in ends)
            and -np.inf < ends[0] < ends[1]
        ):
            raise ModelError(f"The bounds of {name} are (low, high) with low < high, not {ends!r}.")
        low, high = float(ends[0]), float(ends[1])
        is_own = is_asked and low != 0, bool(is_asked or is_probability) and high < np.inf
        high = _REACH * max(abs(start), abs(low), 1e-300) if high == np.inf else high
        low = min(start if start > 0 else high, high) / _REACH**2 if low == 0 else low
        middle = np.sqrt(low * high) if low > 0 else (low + high) / 2
        unknowns.append(
            Unknown(name, start if low <= start <= high else middle, low, high, "", is_own)
        )
    return unknowns
