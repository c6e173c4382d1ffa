"""Carries out step changes on the state of one run."""

from collections.abc import Sequence
from typing import Any

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.network.steps import step_text
from compartor_nb.notation.sums import totals_in
from compartor_nb.schedule.phases import Phase, Settings
from compartor_nb.schedule.schedule import Schedule


class OwnSteps:
    """Works the steps out for one run, where they hang on its state, which may hold ages."""

    def __init__(self, schedule: Schedule, network: Network, run: int) -> None:
        self._network = network
        self._rules, self._run = schedule.timeline.rules, run
        self._settings = Settings(self._rules, schedule.given)
        self._of_conditions = list(self._rules.conditions.values())
        self._time, self._at_this_time = -1.0, 0

    def risen(self, bits: int) -> list[list[int]]:
        """The steps of each condition that has turned true, in the order written."""
        return [steps for place, steps in enumerate(self._of_conditions) if bits >> place & 1]

    def phase(self, steps: Sequence[int], time: float, contents: Array, bulk: Array) -> Phase:
        network, rules = self._network, self._rules
        self._time, self._at_this_time = time, self._at_this_time * (time == self._time) + 1
        place = f"at t = {time:.6g} in run {self._run}"
        if self._at_this_time > limits.STEPS:
            looping = step_text(network.steps[steps[0]])
            raise SimulationError(f"'{looping}' is set off again and again {place}.")
        used = names_in(*(rules.settings[index] for index in steps)) - {*network.bulk}
        totals = totals_in(
            network,
            filter(network.is_variable, used),
            contents[:, : len(network.species)],
            self._settings.values,
        )
        state: dict[str, Any] = dict(zip(network.bulk, bulk.tolist(), strict=False))
        state |= {**totals, **dict(zip(network.species, contents.T, strict=False))}
        try:
            return self._settings.make(steps, time, state)
        except ModelError as error:
            raise SimulationError(f"{str(error).removesuffix('.')}, {place}.") from None
