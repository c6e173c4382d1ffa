"""The summary of cell cycles."""

from compartor_nb.display.tables import TextTable, number, per_cent
from compartor_nb.errors import counted
from compartor_nb.studies.cycle_statistics import CycleStatistics
from compartor_nb.studies.cycles import SampledCycles


def cycles_title(cycles: SampledCycles) -> str:
    rows = counted(len(cycles.values), "cycle")
    if cycles.view == "lineage":
        return f"{rows} along lineages."
    return f"{rows} that end in a culture growing at the rate {cycles.growth_rate:.2g}."


def unsettled_text(cycles: SampledCycles) -> str:
    if not cycles.unsettled:
        return ""
    return (
        f"After {cycles.discarded:,} generations these still drift or remember the start, so their "
        f"statistics are not those of the long run: {', '.join(cycles.unsettled)}."
    )


def cycles_table(statistics: CycleStatistics) -> TextTable:
    cycles = statistics.cycles

    def shown(quantity: str) -> str:
        value, error = statistics.quantity(quantity)
        return "–" if value != value else f"{number(value)} ± {number(error, 2)}"

    rows = [[name, shown(f"avg({name})"), shown(f"cv({name})")] for name in cycles.columns]
    notes = [
        f"The first {cycles.discarded:,} generations are left out. Errors are at 95 % confidence.",
        f"{per_cent(cycles.died)} of newborns die undivided, and have no row." * (cycles.died > 0),
        f"{per_cent(cycles.undivided)} had not divided after the time {cycles.span:.3g}, and have "
        "no row." * (cycles.undivided > 0),
        unsettled_text(cycles),
    ]
    return TextTable(["", "avg", "cv"], rows, cycles_title(cycles), "\n".join(filter(None, notes)))
