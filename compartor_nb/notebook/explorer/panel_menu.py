"""The menu that adds and removes panels."""

from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets

from compartor_nb.engine.observables import (
    Observable,
    of_each_species,
    read_observable,
    usual_observables,
)
from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.features import has_size_or_age
from compartor_nb.network.network import Network
from compartor_nb.notation.meaning import PROBABILITY


class PanelMenu:
    """Choosing an entry ticks or unticks it. The last panel stays."""

    def __init__(
        self, network: Network, first: Sequence[Observable], changed: Callable[[], None]
    ) -> None:
        others = usual_observables(network) + of_each_species(network, "avg", "var", "cv", "fano")
        others += [read_observable(network, f"avg({AGE})")] if has_size_or_age(network) else []
        can_die = any(each.reactants and not each.products for each in network.transitions)
        can_die |= not all(step.name for step in network.steps)
        if can_die and PROBABILITY not in network.definitions:
            others.append(read_observable(network, f"{PROBABILITY}(N == 0)"))
        self._offered = [*first, *(each for each in others if not any(map(each.is_same, first)))]
        self._first, self._changed = list(first), changed
        self.widget = widgets.Dropdown(tooltip="Add or remove a panel").add_class("compartor-menu")
        self.reset()
        self.widget.observe(self._chosen, "value")

    @property
    def added(self) -> tuple[Observable, ...]:
        return tuple(each for each in self.shown if each not in self._first)

    def reset(self) -> None:
        self._list(self._first)

    def _list(self, shown: list[Observable]) -> None:
        self.shown = shown
        entries = [
            (("✓ " if each in shown else "\N{EM SPACE}") + each.name, each.name)
            for each in self._offered
        ]
        self.widget.options = [("Panels", ""), *entries]
        self.widget.index = 0

    def _chosen(self, change: Any) -> None:
        if change.new:
            toggled = [
                each for each in self._offered if (each in self.shown) != (each.name == change.new)
            ]
            self._list(toggled or self.shown)
            self._changed()
