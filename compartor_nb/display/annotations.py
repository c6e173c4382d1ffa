"""Matplotlib's types as text, so that a signature can name them without the slow import."""

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GivenAxes: TypeAlias = "Axes | Iterable[Axes] | None"
Drawing: TypeAlias = "Figure"
