"""A family is a function from ``Dice`` to a ``Case``. To add one, list it in ``FAMILIES``."""

from benchmarks.audit.case import Dice
from benchmarks.audit.families import (
    ages,
    cells,
    chances,
    cultures,
    flows,
    impossible,
    interacting,
    lineages,
    linear,
    memory,
)

#: Each with its number of models.
FAMILIES = {
    family.__name__: (family, models)
    for family, models in [
        (linear.abundant, 24),
        (linear.stockpile, 16),
        (linear.subpopulation, 16),
        (linear.timed, 12),
        (linear.two_speeds, 12),
        (cells.bursts, 12),
        (cells.telegraph, 12),
        (cells.feedback, 12),
        (cells.threshold, 12),
        (cells.cell_switch, 12),
        (cells.bulk_switch, 12),
        (cultures.culture, 20),
        (cultures.mutants, 20),
        (cultures.cycle, 8),
        (cultures.sizer, 9),
        (cultures.threshold_in_n, 12),
        (interacting.crowding, 10),
        (interacting.epidemic, 10),
        (interacting.selection, 8),
        (interacting.coagulation, 12),
        (interacting.exchange, 10),
        (interacting.environment, 10),
        (interacting.quorum, 10),
        (ages.timer, 8),
        (ages.ageing, 8),
        (ages.delayed_bursts, 6),
        (ages.maturation, 6),
        (flows.halving, 6),
        (flows.size_control, 8),
        (flows.trait, 6),
        (flows.frailty, 6),
        (flows.shot_noise, 6),
        (flows.switched_flow, 6),
        (flows.fed_batch, 6),
        (flows.secretion, 6),
        (chances.cure, 10),
        (chances.outcome, 10),
        (lineages.timed_cycles, 12),
        (lineages.added_size, 8),
        (lineages.uneven_shares, 8),
        (memory.memory, 12),
        (impossible.impossible, 24),
        (impossible.barely_possible, 10),
    ]
}


def case_named(name):
    """A name is a family and a seed, as in "mutants/3"."""
    family, seed = name.split("/")
    return FAMILIES[family][0](Dice(family, int(seed)))
