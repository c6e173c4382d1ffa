"""What a fit is asked to do: its experiments, its unknowns, and how cells were measured."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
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
from compartor_nb.network.distributions.domains import POSITIVE_PROBABILITY, PROBABILITY
from compartor_nb.network.network import Network
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.schedule.requirements import parameter_domains, whole_parameters
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.tables.initial import without_table
from compartor_nb.tables.reading import listed

#: Without bounds of its own, a parameter stays within this factor of its start.
_REACH = 1e4
#: For each species: a number, or the name of a parameter.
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

    def params(self, experiment: Experiment, coordinates: Array) -> dict[str, float]:
        values = zip(self.unknowns, values_at(self.unknowns, coordinates), strict=True)
        fitted = {
            each.parameter: v for each, v in values if each.condition in ("", experiment.name)
        }
        return {**experiment.shared, **fitted, **experiment.known}

    def conditions(self, engine: Engine, coordinates: Array) -> list[Conditions]:
        return [
            Conditions(each.network, engine.scheduler(self.params(each, coordinates)))
            for each in self.experiments
        ]


def factor(factors: Factors, species: str, schedule: Schedule) -> float:
    given = factors.get(species, 1.0)
    return schedule.params[given] if isinstance(given, str) else given


def read_factors(network: Network, argument: str, given: Any, measured: Sequence[str]) -> Factors:
    """One number or name stands for all measured species."""
    if given is None:
        return {}
    factors = dict(given) if isinstance(given, Mapping) else dict.fromkeys(measured, given)
    check_species(network, *factors)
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


def read_experiments(
    engine: Engine, table: pd.DataFrame, conditions: Any, params: Params, initial: Initial
) -> list[Experiment]:
    network, schedule = engine.conditions(params, without_table(engine.network, initial))
    labels = list(dict.fromkeys(table["condition"])) if "condition" in table else []
    if conditions is None:
        if labels[1:]:
            raise DataError(
                f"The table has the conditions {listed(labels)}. Which is meant? To fit all, say "
                f"how they differ, as in conditions={{{labels[0]!r}: {{'dose': 5}}, {labels[1]!r}: "
                "{}} or with separate=. Or pick one with model.read_data(..., "
                f"condition={labels[0]!r}). If they are replicates, drop the column."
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
        raise ModelError("separate= is for several conditions. List them in conditions=.")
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
        ends = (start / _REACH, 1.0 if is_probability else start * _REACH) if ends is None else ends
        if not (
            np.shape(ends) == (2,)
            and all(isinstance(end, numbers.Real) for end in ends)
            and -np.inf < ends[0] < ends[1]
        ):
            raise ModelError(f"The bounds of {name} are (low, high) with low < high, not {ends!r}.")
        low, high = float(ends[0]), float(ends[1])
        high = _REACH * max(abs(start), abs(low), 1e-300) if high == np.inf else high
        low = min(start if start > 0 else high, high) / _REACH**2 if low == 0 else low
        middle = np.sqrt(low * high) if low > 0 else (low + high) / 2
        unknowns.append(Unknown(name, start if low <= start <= high else middle, low, high))
    return unknowns
