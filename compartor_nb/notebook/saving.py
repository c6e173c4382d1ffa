"""The base of all results that can be saved, and the parts that their files share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Path, Quantities
from compartor_nb.engine.closures.registry import read_closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved
from compartor_nb.formats.archive import write_archive
from compartor_nb.formats.files import write_atomically
from compartor_nb.lpac.request import Request
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap
from compartor_nb.notation.reader import read_initial_state
from compartor_nb.notation.writer import initial_lines
from compartor_nb.notebook.exporting import Export, warn_if_meant_for_export
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.provenance import report_on
from compartor_nb.ode.course import Convergence, Course, Failure
from compartor_nb.ssa.channels import Strategy
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.recorders import Moments
from compartor_nb.ssa.sample import Sample
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.verdict import Gap, Verdict

#: The content of a file: dicts, lists, text, numbers and arrays.
Saved = dict[str, Any]
_JOB = ("seed", "max_compartments", "max_events")
_RUNS = ("values", "contents", "sizes", "events")


class Saveable(ABC):
    """Shows as its table, in a terminal and in a notebook, and saves and exports itself."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin

    @property
    def model(self) -> Any:
        """The ``Model`` that this result is of."""
        return self._origin.model

    def save(self, path: Path) -> None:
        """Writes this result with its model and settings, for ``compartor_nb.load``.

        Parameters
        ----------
        path
            The file, which is a zip archive whatever its name. For other programs, use ``export``.

        Raises
        ------
        OSError
            If it cannot be written. An existing file is then left as it was.

        Warns
        -----
        UserWarning
            If the name is that of a table or a picture, such as ``"result.xlsx"``.
        """
        warn_if_meant_for_export(path)
        write_archive(path, self.model.to_text(), {"kind": type(self).__name__, **self._saved()})

    def export(self, path: Path, show: Quantities = None, **options: object) -> None:
        """Writes a table, a figure or a page, with the parameters, the closure and the verdict.

        A result that has not been checked yet is checked now.

        Parameters
        ----------
        path
            Its suffix decides: .csv or .xlsx for the table of ``to_frame``; .svg, .pdf or .png
            for the figure of ``plot``; .html for a page with both, and the model's text.
        show
            The quantities, where ``to_frame`` or ``plot`` takes them.
        **options
            For a figure or a page, other arguments of ``plot``, such as ``log=True``.

        Raises
        ------
        ModelError
            For another suffix or option, or for .xlsx without the ``xlsx`` extra.
        ClosureError
            For the table of a steady state that does not exist.
        OSError
            If it cannot be written. An existing file is then left as it was.
        """
        export = Export(self, path, options if show is None else {"show": show, **options})
        report = report_on(self, self._origin.engine, self._saved(), self._remarks(show))
        write_atomically(path, export.content(report, self._table))

    def _remarks(self, show: Quantities) -> list[str]:
        """What an export of these quantities says of them."""
        table = self._table()
        lines = [*table.above.splitlines(), *table.below.splitlines()]
        return lines + ["Any check is of the default quantities only."] * (show is not None)

    @abstractmethod
    def _saved(self) -> Saved:
        """What the function that ``loading.KINDS`` names for this class reads back."""

    @abstractmethod
    def _table(self) -> TextTable: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def origin_behind(result: Saveable) -> Origin:
    return result._origin


def saved_conditions(conditions: Conditions) -> Saved:
    # All values are for people and other programs; loading goes by the given ones.
    return {
        "params": conditions.schedule.given,
        "all values": conditions.schedule.params,
        "initial": initial_lines(conditions.network),
    }


def loaded_network(engine: Engine, saved: Saved) -> Network:
    if saved["initial"] == initial_lines(engine.network):
        return engine.network
    # Line by line, since a table of reals may give more lines than one text may hold.
    parts = [read_initial_state(line, engine.network) for line in saved["initial"]]
    groups = tuple(group for part in parts for group in part.initial)
    bulk = FrozenMap({name: n for part in parts for name, n in part.initial_bulk.items()})
    return replace(engine.network, initial=groups, initial_bulk=bulk)


def loaded_conditions(engine: Engine, saved: Saved) -> Conditions:
    return Conditions(loaded_network(engine, saved), engine.scheduler(saved["params"]))


def saved_method(method: Method) -> Saved:
    aim = {"tolerance": method.tolerance, "seed": method.seed}
    return {"closure": method.closure, **aim, **method.request._asdict()}


def loaded_method(saved: Saved) -> Method:
    products, remarks = tuple(map(tuple, saved["products"])), tuple(saved["remarks"])
    wanted = Request(products, saved["order"], saved["state_order"], remarks, saved["is_usual"])
    # Format 1 has none of the following.
    wanted = wanted._replace(
        named=tuple(saved.get("named", ())),
        sums=tuple(map(tuple, saved.get("sums", ()))),
        is_curved=saved.get("is_curved", False),
        chances=tuple(saved.get("chances", ())),
        only_chances=saved.get("only_chances", False),
    )
    aim = {name: saved[name] for name in ("tolerance", "seed") if name in saved}
    return Method(wanted, read_closure(saved["closure"]), **aim)


def saved_verdict(verdict: Verdict) -> Saved:
    return {
        **verdict._asdict(),
        "gaps": {kind: gap._asdict() for kind, gap in verdict.gaps.items()},
    }


def loaded_verdict(saved: Saved) -> Verdict:
    gaps = {kind: Gap(**gap) for kind, gap in saved["gaps"].items()}
    return Verdict(**{**saved, "gaps": gaps, "notes": tuple(saved["notes"])})


def saved_course(course: Course) -> Saved:
    return {
        "times": course.times,
        "columns": list(course.columns),
        "states": course.states[:, list(course.columns.values())],
        "rtol": course.rtol,
        "failure": course.failure and vars(course.failure),
        "convergence": course.convergence and vars(course.convergence),
        "verdict": course.verdict and saved_verdict(course.verdict),
    }


def loaded_course(saved: Saved) -> Course:
    columns = {tuple(product): column for column, product in enumerate(saved["columns"])}
    course = Course(saved["times"], columns, saved["states"], saved["rtol"])
    if saved["failure"]:
        course = replace(course, failure=Failure(**saved["failure"]))
    if saved.get("verdict"):
        course = replace(course, verdict=loaded_verdict(saved["verdict"]))
    if found := saved["convergence"]:
        grids = tuple((tuple(reaches), nodes) for reaches, nodes in found["grids"])
        course = replace(course, convergence=Convergence(**{**found, "grids": grids}))
    return course


def saved_solved(solved: Solved) -> Saved:
    method, course = saved_method(solved.method), saved_course(solved.course)
    return {**saved_conditions(solved.conditions), "method": method, "course": course}


def loaded_solved(engine: Engine, saved: Saved) -> Solved:
    method, course = loaded_method(saved["method"]), loaded_course(saved["course"])
    return Solved(method, loaded_conditions(engine, saved), course)


def saved_simulated(simulated: Simulated) -> Saved:
    sample = simulated.sample
    job = {"times": sample.times, "moments": sample.job.recorder(Moments).names}
    job["snapshots"] = sample.job.recorder(Snapshots).positions
    job["ages"] = sample.job.recorder(Snapshots).ages
    job |= {name: getattr(sample.job, name) for name in _JOB}
    job["strategy"] = sample.job.strategy.name
    runs = {name: getattr(sample, name) for name in _RUNS}
    labels = {"variables": sample.job.variables, "requested": simulated.requested}
    labels["named"] = simulated.named
    return {**saved_conditions(simulated.conditions), **job, **labels, **runs}


def loaded_simulated(engine: Engine, saved: Saved) -> Simulated:
    # Runs that were saved in formats 1 and 2 are repeated as they were made.
    strategy = Strategy[saved.get("strategy", "SLOTS")]
    snapshots = Snapshots(tuple(saved["snapshots"]), ages=saved.get("ages", False))
    recorders = Moments(tuple(saved["moments"])), snapshots
    settings = {name: saved[name] for name in ("times", *_JOB)}
    job = Job(*loaded_conditions(engine, saved), recorders=recorders, strategy=strategy, **settings)
    requested = tuple(map(tuple, saved["requested"]))
    sample = Sample(job, saved["values"], tuple(saved["contents"]), saved["sizes"], saved["events"])
    return Simulated(sample, requested, saved.get("named", ()))
