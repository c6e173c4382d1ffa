"""The interface of all ways to pick a compartment in proportion to a weight."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from compartor_nb.native.code import Number, Variable
from compartor_nb.ssa.channels import PickerNeeds
from compartor_nb.ssa.machine import Machine


class Picker(ABC):
    """Writes the code for one of a compartment's weights. Its memory starts as zeros.

    It may thin: ``total`` is then above the sum of the weights, and ``pick`` lets time pass with
    no event for the excess.
    """

    needs: ClassVar[PickerNeeds]

    def __init__(self, machine: Machine, number: int) -> None:
        self.machine, self.code = machine, machine.code
        self.weight = machine.record.weights[number]

    @abstractmethod
    def total(self) -> Number: ...

    @abstractmethod
    def set(self, index: Number, weight: Number) -> None: ...

    @abstractmethod
    def move(self, source: Number, target: Number) -> None:
        """After a compartment's record has been copied over that of one which is gone."""

    @abstractmethod
    def maintain(self) -> None:
        """Called between events, soon after ``Machine.ask_for_tidying``."""

    @abstractmethod
    def pick(self) -> tuple[Number, Number]:
        """A compartment, and a uniform number below its weight."""

    def pair_total(self, other: Any, product: Callable[[], Any]) -> Number:
        """Of ordered pairs, with ``other`` for the second. ``product`` is for ``exact_pairs``."""
        return self.total() * other.total()

    def picked_twice(self, other: Any, first: Variable, second: Variable) -> None:
        """``pair_total`` counts a compartment's pair with itself, which is thinned here."""
        self.machine.waste_step()
