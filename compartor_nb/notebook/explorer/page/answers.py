"""Works out a page's answers as the explorer does at rest, and packs them for its script."""

import json
import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from compartor_nb.arrays import Array
from compartor_nb.display.live_values import patches
from compartor_nb.engine.method import Method
from compartor_nb.errors import CompartorError
from compartor_nb.notebook.explorer import status
from compartor_nb.notebook.explorer.controls import Controls
from compartor_nb.notebook.explorer.distributions import (
    DistributionPanels,
    PanelView,
    titled_lines,
    worked_out,
)
from compartor_nb.notebook.explorer.page.plan import PagePlan, Place
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.notebook.explorer.screen import Screen
from compartor_nb.notebook.explorer.setup import ExplorerOptions
from compartor_nb.notebook.explorer.solving import Solving
from compartor_nb.workers import Report, ends_soon, part_of


class PageSource(NamedTuple):
    """The parts of an explorer that a page is made from. None of them is changed."""

    setup: ExplorerOptions
    method: Method
    controls: Controls
    screen: Screen
    plots: Plots
    distributions: DistributionPanels


class Packer:
    """Answers refer to lists by number, so that shared times, data and pins are written once."""

    def __init__(self) -> None:
        self._lists: dict[str, int] = {}
        self._answers: list[str] = []
        #: In bytes.
        self.size = 0

    def share(self, items: list[Any]) -> int:
        if (text := script_json(items)) not in self._lists:
            self._lists[text] = len(self._lists)
            self.size += len(text)
        return self._lists[text]

    def numbers(self, values: Array) -> int:
        """Six digits are more than a panel or its pointer shows. None stands for a gap."""
        short = (float(f"{v:.6g}") if math.isfinite(v) else None for v in values.ravel().tolist())
        return self.share(
            [int(v) if v is not None and abs(v) < 1e9 and v.is_integer() else v for v in short]
        )

    def add(self, place: Place, answer: dict[str, Any]) -> None:
        self._answers.append(f'"{",".join(map(str, place))}":{script_json(answer)}')
        self.size += len(self._answers[-1])

    def text(self) -> str:
        return f'{{"lists":[{",".join(self._lists)}],"answers":{{{",".join(self._answers)}}}}}'


def script_json(value: object) -> str:
    """ASCII, and with no "<" by which a user's text could end the element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def pack_answers(
    source: PageSource, plan: PagePlan, packer: Packer, report: Report
) -> Iterator[int]:
    """Yields how many are packed, after each."""
    solving = Solving(source.setup.origin, threading.RLock(), lambda _: None, lambda: None, 0.0)
    try:
        for done, place in enumerate(plan.places):
            own = part_of(report, done, len(plan.places))
            packer.add(place, _answer(source, solving, plan.values(place), packer, own))
            yield done + 1
    finally:
        solving.close()


def _answer(
    source: PageSource, solving: Solving, moves: dict[str, float], packer: Packer, report: Report
) -> dict[str, Any]:
    setup, method, controls, screen, plots, distributions = source
    settings, values = controls.after(moves), moves
    views, when, stated = list[PanelView](), "", list[status.Line]()
    try:
        conditions, times = setup.conditions(settings.overrides), setup.times(settings.end)
        params = conditions.schedule.params
        values = {key: settings.value(key, params) for key in moves}
        stated = [status.settings_line(method.name, method.request.order, params)]
        solving.start(method, conditions, times)
        _wait(solving, report)
        if asked := list(distributions.panels):
            # Each distribution reports from 0 again, which would move the bar back.
            found = worked_out(conditions, times, asked, lambda _: report(0.5))
            views, when = distributions.views_of(found)
    except CompartorError as error:
        solving.cancel()
        solving.fail(error)
    answer = solving.answer
    scene = screen.scene(answer, views, when)
    lines = status.status_lines(answer, plots.panels)
    notes = [*titled_lines(views), ("note", plots.legend(answer)), *stated]
    return {
        "values": list(map(number_text, values.values())),
        "lines": [each for each in lines if each[1]],
        "notes": [each for each in notes if each[1]],
        "end": settings.end if math.isfinite(settings.end) else 1,
        "steps": packer.share(list(scene.steps)),
        "panels": [
            [
                [style, *(None if each is None else packer.numbers(each) for each in curve[:3])]
                for curve, style, _ in panel.traces
            ]
            for panel in scene.panels
        ],
        "distributions": [_distribution(each, when, packer) for each in views if each.histogram],
    }


def _wait(solving: Solving, report: Report) -> None:
    """What fails there is in the answer, as it would be on screen."""
    assert solving.pending
    report(0)
    while not ends_soon(solving.pending):
        report(0)


def _distribution(view: PanelView, when: str, packer: Packer) -> dict[str, Any]:
    histogram = view.histogram
    assert histogram
    return {
        "title": f"{histogram.title} {when}",
        "labels": histogram.labels,
        "edges": [packer.share(each.tolist()) for each in histogram.edges],
        "heights": packer.numbers(histogram.shares),
        "patches": packer.share(patches(histogram)),
        "pinned": [
            [packer.share(p.edges[0].tolist()), packer.numbers(p.shares)] for p in view.pinned
        ],
    }
