"""Saving and loading results."""

import importlib
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from compartor_nb.errors import DataError
from compartor_nb.formats.archive import read_archive, write_archive
from compartor_nb.network.network import Network
from compartor_nb.network.reader import read_initial_state
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.writer import initial_lines
from compartor_nb.ode.course import Convergence, Course, Failure

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model

#: Each kind of result, and its module.
_KINDS = {
    "Solution": "solution",
    "Ensemble": "ensemble",
    "Comparison": "comparison",
    "SteadyState": "steady_state",
    "Sweep": "sweep",
    "Sensitivities": "sensitivities",
    "Fit": "fit",
}


class Saveable:
    _model: "Model"

    @property
    def model(self) -> "Model":
        return self._model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes this result with its model and settings, for ``compartor_nb.load``.

        A failure leaves an existing file as it was.
        """
        write_archive(path, self._model.to_text(), {"kind": type(self).__name__, **self._saved()})

    def _saved(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        raise NotImplementedError


def load(path: str | os.PathLike[str]) -> Any:
    """Reads what the ``save`` of any result wrote. Nothing is computed again."""
    from compartor_nb.notebook.model import Model

    text, saved = read_archive(path)
    try:
        module = importlib.import_module(f"{__package__}.{_KINDS[saved['kind']]}")
        return getattr(module, saved["kind"])._loaded(Model.parse(text), saved)
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(f"{os.path.basename(path)} is damaged: {error!r}.") from None


def saved_conditions(network: Network, schedule: Schedule) -> dict[str, Any]:
    # All values are for people and other programs; loading goes by the given ones.
    return {
        "params": schedule.given,
        "all values": schedule.params,
        "initial": initial_lines(network),
    }


def loaded_network(model: "Model", saved: dict[str, Any]) -> Network:
    if saved["initial"] == initial_lines(model._network):
        return model._network
    return read_initial_state("\n".join(saved["initial"]), model._network)


def loaded_conditions(model: "Model", saved: dict[str, Any]) -> tuple[Network, Schedule]:
    return loaded_network(model, saved), model._scheduler(saved["params"])


def saved_course(course: Course) -> dict[str, Any]:
    extras = {
        name: part and vars(part)
        for name, part in (("failure", course.failure), ("convergence", course.convergence))
    }
    columns = list(course.columns)
    states = course.states[:, list(course.columns.values())]
    return {
        "times": course.times,
        "columns": columns,
        "states": states,
        "rtol": course.rtol,
        **extras,
    }


def loaded_course(saved: dict[str, Any]) -> Course:
    columns = {tuple(product): column for column, product in enumerate(saved["columns"])}
    course = Course(saved["times"], columns, saved["states"], saved["rtol"])
    if saved["failure"]:
        course = replace(course, failure=Failure(**saved["failure"]))
    if found := saved["convergence"]:
        grids = tuple((tuple(tops), nodes) for tops, nodes in found["grids"])
        course = replace(course, convergence=Convergence(**{**found, "grids": grids}))
    return course
