"""What runs record: the interface of a recorder, and those of moments and of first passages."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.symbols import is_formula, is_sum, names_in
from compartor_nb.native.addresses import address_of
from compartor_nb.network.network import Network
from compartor_nb.notation.sums import undefined_sum
from compartor_nb.ssa.channels import Extras
from compartor_nb.ssa.drift import Drift, DriftCode, drift_code
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.state import RunState

#: What to call when the compiled code comes back with a status.
Services = Mapping[Status, Callable[[], None]]


class Recorder:
    """One kind of record. A job holds what is asked for, and each batch works on its own copy."""

    def extras(self) -> Extras:
        """What the kernel must do for it."""
        return Extras()

    def reads(self) -> Iterable[str]:
        """The names of what it records, so that the runs follow the age if one needs it."""
        return ()

    def compiled(self, network: Network) -> "Recorder":
        """Itself, with any code that all batches share."""
        return self

    def start(self, state: RunState) -> Services:
        """Before a batch. Runs stop at their beginning and end only if some service asks."""
        return {}

    def discard(self, compartments: Array, time: float) -> None:
        """A step takes these out of the run."""

    def finish(self) -> Any:
        """After a batch: its entry in ``Batch.records``."""


@dataclass
class Moments(Recorder):
    """Fills a batch's values: at each time the bulk counts, these sums, and these drifts."""

    names: tuple[str, ...]
    #: They take a random number at each time, so unlike all other records they change a run.
    drifts: tuple[Drift, ...] = ()
    code: DriftCode | None = None

    def reads(self) -> Iterable[str]:
        return self.names

    def compiled(self, network: Network) -> Recorder:
        return replace(self, code=drift_code(network.bare, self.names, self.drifts))

    def start(self, state: RunState) -> Services:
        assert self.code
        self._state, self._tables = state, np.zeros(self.code.table_size)
        counts, out = state.at_start, state.out
        counts[Count.TIME_STRIDE] = out.strides[1] // 8
        counts[Count.COLUMN_STRIDE], counts[Count.COLUMNS] = out.strides[2] // 8, out.shape[2]
        counts[Count.OBSERVER] = self.code.address
        counts[Count.OBSERVER_TABLES] = address_of(self._tables)
        counts[Count.DRIFTS] = bool(self.drifts)
        counts[Count.STILL] = not (
            self.drifts or state.plan.flowing or any(map(is_formula, self.names))
        )
        return {}

    def finish(self) -> None:
        for column, name in enumerate(self.names, len(self._state.plan.network.bulk)):
            if is_sum(name) and not np.isfinite(self._state.out[..., column]).all():
                raise undefined_sum(name)


@dataclass
class FirstPassage(Recorder):
    """For each run, the time at which the condition first holds, or infinity."""

    condition: sp.Expr

    def extras(self) -> Extras:
        return Extras(watches=(self.condition,))

    def reads(self) -> Iterable[str]:
        return names_in(self.condition)

    def start(self, state: RunState) -> Services:
        times = self._times = list[float]()
        bit = state.plan.extras.watches.index(self.condition)

        def note() -> None:
            if state.counts[Count.RISEN] >> bit & 1:
                times[-1] = min(times[-1], float(state.reals[Real.WATCHED]))

        return {Status.RUN_BEGUN: lambda: times.append(math.inf), Status.RISEN: note}

    def finish(self) -> list[float]:
        return self._times
