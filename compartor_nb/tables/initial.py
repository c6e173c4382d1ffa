"""A table as the ``initial=`` argument."""

from collections import Counter
from typing import Any

from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments
from compartor_nb.tables.cells import ReadOptions, is_path
from compartor_nb.tables.measurements import read_compartments


def without_table(network: Network, initial: Any) -> Any:
    """A table or its file as groups of compartments that are alike, and any other form as it is."""
    if not (is_path(initial) or hasattr(initial, "columns")):
        return initial
    frame, size = read_compartments(network, initial, None, ReadOptions()), len(network.species)
    if AGE not in frame.columns[size:]:
        frame.insert(size, AGE, 0, allow_duplicates=True)
    alike = Counter(frame.itertuples(index=False, name=None))
    return [Compartments(count, row[:size], age=row[size]) for row, count in alike.items()]
