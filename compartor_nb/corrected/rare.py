"""What a few hundred runs are likely to miss, and an error estimate must allow for."""

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.symbols import AGE, age_of, names_in, substituted
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables
from compartor_nb.notation.sums import total_of

#: An event that the runs have had this often shows in their scatter as it should.
SEEN_ENOUGH = 20
#: What no run of n has had may still happen in 3 of n, at 95 % confidence.
UNSEEN = 3


def mortal_variables(network: Network) -> list[str]:
    """Those that nothing raises once they are 0, so that reaching 0 changes all that follows."""
    changes = network.transitions
    found = []
    for name, variable in main_variables(network).items():
        if name in network.real:
            continue
        if name == "N":
            leaves = any(each.reactants and not each.products for each in changes)
            is_mortal = leaves and not any(each.products and not each.reactants for each in changes)
        else:
            is_mortal = all(_is_idle_without(network, index, name) for index in range(len(changes)))
        found += [variable] * is_mortal
    return found


def _is_idle_without(network: Network, index: int, name: str) -> bool:
    transition = network.transitions[index]
    if name in network.bulk:
        absent, made = {sp.Symbol(name): sp.S.Zero}, [transition.produces.get(name, sp.S.Zero)]
    else:
        place = network.species.index(name)
        absent = {content[place]: sp.S.Zero for content in network.reactant_contents(transition)}
        for used in names_in(transition.rate):
            if (network.exponents(used) or [0] * (place + 1))[place]:
                absent[sp.Symbol(used)] = sp.S.Zero
        made = [content[place] for content in transition.products]
    rate = transition.rate if transition.has_rate else sp.S.One
    try:
        return any(substituted(each, absent) == 0 for each in (sp.Add(*made), rate))
    except (TypeError, ValueError):
        # SymPy refuses step, min and max of 0 / 0.
        return False


def rate_formulas(network: Network) -> dict[int, str]:
    """Each total rate as a variable that runs can record, for a model whose drift they cannot.

    A pair has none, nor has a rate that ties the compartment's own contents to the population.
    """
    found = {}
    for index, each in enumerate(network.transitions):
        total = each.rate
        if not each.has_rate or each.reactants[1:]:
            continue
        for name, content in zip(each.reactants, network.reactant_contents(each), strict=True):
            own = dict(
                zip((*content, age_of(name)), map(sp.Symbol, (*network.species, AGE)), strict=True)
            )
            shared, part = total.as_independent(*own, as_Add=False)
            is_parted = names_in(part) <= {*network.parameters, *(symbol.name for symbol in own)}
            total = shared * total_of(network, substituted(part, own)) if is_parted else sp.S.Zero
        if total != 0:
            found[index] = f"value({expression_text(total)})"
    return found


class Washouts:
    """Follows how near the runs come to losing a mortal variable."""

    def __init__(self) -> None:
        self._lows: list[Array] = []
        self._rows: list[np.ndarray] = []

    def add(self, values: Array) -> None:
        """The axes are run, time and variable."""
        self._times = values.shape[1]
        self._lows.append(values.min(axis=1))
        self._rows.append(values.argmin(axis=1))

    def chances(self) -> Array:
        """At each time, how likely a run may be to have lost one, beyond what the runs show."""
        found = np.zeros(self._times)
        for lows, rows in zip(np.vstack(self._lows).T, np.vstack(self._rows).T, strict=True):
            # Runs die out at about the times at which the lowest ones come nearest to it.
            nearest = np.sort(rows[np.argsort(lows, kind="stable")[:SEEN_ENOUGH]])
            found += _chance(lows) * np.searchsorted(nearest, range(self._times)) / len(nearest)
        return found


def _chance(lows: Array) -> float:
    """How likely a run may be to reach 0, from the lowest value in each run.

    The lowest fifth is taken to thin out geometrically, as it does for a few founders that divide
    and die. That overstates the tail of a population that is held near a level.
    """
    typical = min(np.quantile(lows, 0.2, method="higher") + 1, np.ceil(np.median(lows)))
    depths = typical - lows[lows < typical]
    if not len(depths) or (lows == 0).sum() >= SEEN_ENOUGH:
        return 0.0
    # One further step is counted, so that a tail is allowed where no run went deeper than 1.
    ratio = ((depths - 1).sum() + 1) / (depths.sum() + 1)
    return float(min(len(depths) / len(lows) * ratio ** (typical - 1), UNSEEN / len(lows)))
