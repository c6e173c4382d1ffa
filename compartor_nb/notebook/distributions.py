"""Hands a result's distributions to users: each is worked out once, and warns if it is doubtful."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from compartor_nb.display.annotations import Drawing
from compartor_nb.display.distribution_bins import check_drawable
from compartor_nb.display.progress import working
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureWarning, ConvergenceWarning, ModelError, warn
from compartor_nb.interrupts import interruptible
from compartor_nb.ssa.job import snapshot_positions
from compartor_nb.studies.distribution import MEAN_FIELD, Names, Shares, read_names

Species = str | Sequence[str]
#: A joint distribution can take megabytes, and a loop may ask for one at every time.
_KEPT = 8


class KeptDistributions:
    def __init__(self, readout: Readout, find: Callable[[Names, float, Work], Shares]) -> None:
        self._readout, self._find = readout, find
        self._found: dict[tuple[Names, float], Shares] = {}

    def series(self, species: Species, time: float | None) -> pd.Series:
        time = self._time(time)
        found = self._shares(read_names(self._readout.network, species), time)
        series = found.table.copy()
        series.attrs = {key: getattr(found, key) for key in ("method", "error", "runs", "note")}
        series.attrs["time"] = time
        return series

    def figure(self, species: Species, time: float | None) -> Drawing:
        from compartor_nb.display.distribution_plots import distribution_figure

        names, time = read_names(self._readout.network, species), self._time(time)
        check_drawable(names)
        when = "in the long run" if time == math.inf else f"at t = {time:.4g}"
        return distribution_figure(self._shares(names, time), names, when)

    def _time(self, time: float | None) -> float:
        times = self._readout.times
        if isinstance(time, str):
            raise ModelError(
                f"A time is a number, not {time!r}. For a joint distribution, list the species, "
                'as in distribution(["A", "B"]).'
            )
        return float(times[-1 if time is None else snapshot_positions(times, [time])[0]])

    @interruptible
    def _shares(self, names: Names, time: float) -> Shares:
        if (found := self._found.get((names, time))) is None:
            with working("Simulating for the distribution") as work:
                found = self._find(names, time, work)
            self._found = dict([*self._found.items(), ((names, time), found)][-_KEPT:])
        if found.is_doubtful and found.method == MEAN_FIELD:
            advice = ' For the right one, use closure="auto" or simulate.' * bool(found.runs)
            warn(f"The distribution of {', '.join(names)}: {found.note}{advice}", ClosureWarning)
        elif found.is_doubtful:
            warn(f"The distribution of {', '.join(names)}: {found.note}", ConvergenceWarning)
        return found
