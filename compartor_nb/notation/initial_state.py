"""The ``initial=`` argument, in each of the forms that it may take."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import as_vector
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, expression_map
from compartor_nb.notation.reader import read_initial_state
from compartor_nb.notation.validation import check_initial
from compartor_nb.schedule.rounding import remainders


def with_initial(network: Network, initial: Any) -> Network:
    """The network from another initial state.

    The compartments are replaced, unless only bulk counts are given. A bulk count that is not
    given keeps its value.
    """
    if initial is None:
        return network
    groups, bulk = _read(network, initial)
    size = len(network.species)
    groups = [replace(g, content=as_vector(0, size)) if g.content == (0,) else g for g in groups]
    # The schedule adds a level's remainder to any count. One that is not 0 must not go unnoticed.
    added = remainders(network)
    counts = {name: count - added.get(name, 0) for name, count in expression_map(bulk).items()}
    network = replace(
        network,
        initial=network.initial if bulk and not groups else tuple(groups),
        initial_bulk=FrozenMap({**network.initial_bulk, **counts}),
    )
    check_initial(network)
    return network


def _read(network: Network, initial: Any) -> tuple[list[Compartments], Mapping[str, Any]]:
    if isinstance(initial, str):
        read = read_initial_state(initial, network)
        return list(read.initial), read.initial_bulk
    if isinstance(initial, Mapping):
        groups = [Compartments(n, key) for key, n in initial.items() if not isinstance(key, str)]
        return groups, {key: count for key, count in initial.items() if isinstance(key, str)}
    if isinstance(initial, Compartments):
        return [initial], {}
    if not isinstance(initial, Iterable):
        raise ModelError(
            "initial is text such as '25 [0]', a dict from content to count, or a list of "
            f"contents, not {initial!r}."
        )
    rows = initial.tolist() if hasattr(initial, "tolist") else list(initial)
    groups = [row for row in rows if isinstance(row, Compartments)]
    contents = (row for row in rows if not isinstance(row, Compartments))
    alike = Counter(tuple(row) if isinstance(row, Iterable) else row for row in contents)
    return groups + [Compartments(count, content) for content, count in alike.items()], {}
