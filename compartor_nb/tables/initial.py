"""A table as the ``initial=`` argument."""

from typing import Any

from compartor_nb.network.network import Network
from compartor_nb.tables.cells import ReadOptions, is_path
from compartor_nb.tables.measurements import read_compartments


def without_table(network: Network, initial: Any) -> Any:
    """A table or its file as a row of counts for each compartment, and any other form as it is."""
    if is_path(initial) or hasattr(initial, "columns"):
        return read_compartments(network, initial, None, ReadOptions()).to_numpy()
    return initial
