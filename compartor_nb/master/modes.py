"""Where the mean drift of a compartment's counts leads, from anywhere up to huge counts.

A lattice grows only while compartments reach its rim, so it cannot see a mode behind a barrier.
On a coarse grid, each point leads to its neighbour in the direction of each count's drift. The
modes are the sets of points from which nothing leads away.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import values_of
from compartor_nb.master.lattice import Lattice
from compartor_nb.master.reduction import Reduced

#: Beyond the counts of any model. A mode that lies there is growth without end.
ENDLESS = 1e12
#: Each count to 16, then steps of 9 % as far as a lattice could go, and doublings from there.
_COUNTS = np.unique(np.r_[0:16, np.geomspace(16, 1e4, 75), np.geomspace(1e4, ENDLESS, 28)].round())
#: A drift below this share of the jumps that make it up is rounding.
_ROUNDING = 1e-12
_MOST_POINTS = 250_000


def modes(
    part: Reduced, lattice: Lattice, values: Mapping[str, float], numbers: Array
) -> list[tuple[Array, Array]]:
    """The least and the greatest counts in each. ``numbers`` is 0 at what cannot be reached."""
    axes = []
    for axis, name in enumerate(lattice.species):
        reached = np.flatnonzero(lattice.marginal(numbers, (name,)))
        is_open = not lattice.is_binary[axis] and reached[-1] == lattice.shape[axis] - 1
        picked = _COUNTS[: np.searchsorted(_COUNTS, len(reached) - 1)].astype(int)
        axes.append(_COUNTS if is_open else np.append(reached[picked], reached[-1]).astype(float))
    if not axes or np.prod([len(each) for each in axes]) > _MOST_POINTS:
        return []
    drifts = _drifts(part, axes, values)
    found = list(_ends(drifts, axes))
    # A gene that switches fast acts by the share of the time for which it is on.
    switches = [a for a, bit in enumerate(lattice.is_binary) if bit and len(axes[a]) == 2]
    for axis in switches:
        on, off = (np.abs(drifts[axis].take([side], axis)) for side in (0, 1))
        share = np.divide(on, on + off, out=np.full(on.shape, 0.5), where=on + off > 0)
        drifts = [d.take([0], axis) * (1 - share) + d.take([1], axis) * share for d in drifts]
        axes[axis] = axes[axis][:1]
    averaged = list(_ends(drifts, axes)) if switches else []
    return averaged if len(averaged) > len(found) else found


def _drifts(part: Reduced, axes: list[Array], values: Mapping[str, float]) -> list[Array]:
    """Of each count along a line of descent, with each draw at its mean."""
    counts = np.meshgrid(*axes, indexing="ij", sparse=True)
    known = {**values, **dict(zip(part.species, counts, strict=True))}
    drifts, sizes = np.zeros((2, len(axes), *map(len, axes)))
    with np.errstate(all="ignore"):
        for channel in filter(lambda each: each.has_reactant, part.channels):
            rate = np.maximum(values_of(channel.rate, known), 0)
            for entries, draws in channel.products:
                drawn = dict(known)
                for name, law in draws:
                    mean = sp.sympify(law.factorial_moment(1, *law.moment_arguments(1)))
                    drawn[name] = values_of(mean, drawn)
                for axis, entry in enumerate(entries):
                    jump = rate * (values_of(entry, drawn) - counts[axis])
                    jump = np.nan_to_num(jump, posinf=1e200, neginf=-1e200)
                    drifts[axis] += jump
                    sizes[axis] += np.abs(jump)
    # A count that only wanders, or stands still far out, is left to the lattice's own rim.
    is_far = np.array([np.broadcast_to(each > 0, drifts[0].shape) for each in counts])
    is_open = np.reshape([each[-1] == ENDLESS for each in axes], (-1, *[1] * len(axes)))
    idle = np.where(is_far & (is_open | (sizes > 0)), -np.finfo(float).tiny, 0.0)
    return list(np.where(np.abs(drifts) > _ROUNDING * sizes, drifts, idle))


def _ends(drifts: list[Array], axes: list[Array]) -> Iterator[tuple[Array, Array]]:
    shape = drifts[0].shape
    places = np.indices(shape).reshape(len(shape), -1)
    targets = []
    for axis, drift in enumerate(drifts):
        moved = places.copy()
        moved[axis] += np.sign(drift).astype(int).ravel()
        targets.append(np.ravel_multi_index(tuple(moved), shape, mode="clip"))
    size = places.shape[1]
    starts, ends = np.tile(np.arange(size), len(shape)), np.concatenate(targets)
    graph = sparse.csr_array((np.ones(len(ends)), (starts, ends)), (size, size))
    count, labels = connected_components(graph, connection="strong")
    for label in np.setdiff1d(np.arange(count), labels[starts[labels[starts] != labels[ends]]]):
        inside = np.array(
            [each[at] for each, at in zip(axes, places[:, labels == label], strict=True)]
        )
        yield inside.min(axis=1), inside.max(axis=1)
