"""What the simulator offers to a distribution that writes the code of its draw."""

from typing import Any, Protocol


class Compiled(Protocol):
    """A number in the simulator's code. Arithmetic on it writes code, and mixes no types."""

    def __add__(self, other: Any, /) -> "Compiled": ...
    def __sub__(self, other: Any, /) -> "Compiled": ...
    def __mul__(self, other: Any, /) -> "Compiled": ...
    def __truediv__(self, other: Any, /) -> "Compiled": ...
    def __rtruediv__(self, other: Any, /) -> "Compiled": ...
    def __rmul__(self, other: Any, /) -> "Compiled": ...
    def __lt__(self, other: Any, /) -> "Compiled": ...
    def whole(self) -> "Compiled":
        """A real or a truth value, as an integer."""

    def real(self) -> "Compiled":
        """An integer, as a real."""


class CompiledRandom(Protocol):
    """The random numbers of one run, in the simulator's code."""

    @property
    def binomial_cache(self) -> object:
        """The work space that NumPy's binomial sampler takes as its last argument."""

    def uniform(self) -> Compiled:
        """A real from 0 to below 1."""

    def sample(self, sampler: str, *arguments: Any) -> Compiled:
        """An integer from ``random_<sampler>`` of NumPy's C interface."""

    def sample_real(self, sampler: str, *arguments: Any) -> Compiled:
        """The same for one that gives a real."""

    def function(self, name: str, argument: Compiled) -> Compiled:
        """A function of the C library, such as ``sqrt``."""
