"""Foresees a rare switch where compartments feel each other, so that no exact equation shows it.

The mean-field equation is off in the bulk of a distribution, but it does show a second mode far
from it. Until the runs have had that mode often enough, its variance counts as their error.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import Estimate
from compartor_nb.corrected.rare import SEEN_ENOUGH
from compartor_nb.engine.conditions import Conditions
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import Reduced, reduced
from compartor_nb.master.transient import contents_at
from compartor_nb.network.network import Network

#: In the units of ``budget``: a second and a half for each species that feeds back on itself.
_WORK = 1.5e9
#: A mode is far beyond so many SDs. An exponential tail has 1 % of its variance there.
_FAR = 8

#: For each species: the share of compartments with each count, in a row for each time.
Laws = dict[str, Array]


def mean_field_laws(conditions: Conditions, times: Array) -> Laws:
    """Of the species that may switch, where the equation is inexact and affordable."""
    network, laws = conditions.network, {}
    for name in (name for name in network.species if name not in network.binary):
        with suppress(Unsolvable):
            part = reduced(network, (name,))
            # With a second count species the equation would take longer than the runs.
            is_alone = {*part.species} <= {name, *network.binary}
            if part.inexact and is_alone and _feeds_back(part, name):
                found = contents_at(*conditions, [name], times, mean_field=True, work=_WORK)
                laws[name] = np.nan_to_num(found.shares)
    return laws


def _feeds_back(part: Reduced, name: str) -> bool:
    """Whether it is made at a rate that is not linear in itself."""
    count, place = sp.Symbol(name), part.species.index(name)
    for channel in part.channels:
        if len(channel.products) == 1 and channel.has_reactant and channel.rate.has(count):
            change = channel.products[0].entries[place] - count
            rate = channel.rate.as_poly(count)
            is_made = change != 0 and not change.could_extract_minus_sign()
            if is_made and (rate is None or rate.degree() > 1):
                return True
    return False


def with_far_modes(network: Network, estimate: Estimate, laws: Laws) -> Estimate:
    course, missed = estimate.course, dict(estimate.missed)
    for name, shares in laws.items():
        names = "N", network.total(name), network.total(name, name)
        if not all(course.has_mean((each,)) for each in names):
            continue
        size, total, square = (course.mean((each,))[:, None] for each in names)
        with np.errstate(all="ignore"):
            # The wider of the runs' spread and that of a Poisson count, which is never quite 0.
            variance = np.fmax(square / size - (total / size) ** 2, 1 + total / size)
            distances = np.nan_to_num((np.arange(shares.shape[1]) - total / size) ** 2)
        far = size * shares * (distances > _FAR**2 * variance)
        is_unseen = far.sum(axis=1) * estimate.runs < SEEN_ENOUGH
        missed[names[1]] = is_unseen * (far * distances).sum(axis=1)
    return replace(estimate, missed=missed)
