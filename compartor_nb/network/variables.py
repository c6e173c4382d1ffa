"""What a species is: the kind of number that it holds, and where it lives."""

from enum import Enum, auto
from typing import NamedTuple

from compartor_nb.network.distributions.domains import BIT, COUNT, FINITE


class ValueKind(Enum):
    """Each stands for its domain."""

    BIT = BIT
    COUNT = COUNT
    REAL = FINITE


class Place(Enum):
    COMPARTMENT = auto()
    MEDIUM = auto()


class SpeciesType(NamedTuple):
    kind: ValueKind
    place: Place
