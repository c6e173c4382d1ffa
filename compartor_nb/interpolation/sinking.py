"""Watches for N or a bulk count that sinks below what the steps resolve, and is amplified again.

For the Jacobian that ``ode/sinking.py`` judges by, the population is one count of a fixed make-up.
"""

from collections.abc import Mapping

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.state import readings
from compartor_nb.interpolation.stepper import Stepper
from compartor_nb.network.network import Network
from compartor_nb.ode.sinking import Amplification, growth_rate

#: A step may err by about 1e-4 in a small count, which is a tenth of this.
_SUNKEN = 1e-3


class Sinking:
    """``depths`` has the factors by which the steps resolve some counts further than usual."""

    def __init__(self, network: Network, grid: Grid, depths: Mapping[str, float]) -> None:
        self._names = ["N", *network.bulk]
        self._rows = readings(network, grid, self._names, {})
        self._levels = [_SUNKEN * depths.get(name, 1.0) for name in self._names]
        self._amplification, self._sunken = Amplification(), list[str]()
        self._time = self._growth = 0.0

    def amplified(self, stepper: Stepper, time: float) -> list[str]:
        """After each step: the sunken counts, once their errors have grown."""
        self._amplification.add(self._growth, time - self._time)
        if self._amplification.is_harmful():
            return self._sunken
        mean_field = stepper.state.mean_field
        counts = self._rows.dot(mean_field)
        pairs = zip(counts.tolist(), self._levels, strict=True)
        sunken = [index for index, (count, level) in enumerate(pairs) if 0 < abs(count) < level]
        self._time, self._growth = time, 0.0
        if sunken:
            rows, self._sunken = self._rows[sunken], [self._names[index] for index in sunken]
            directions = rows * mean_field / counts[sunken, None]
            block = rows @ stepper.jacobian(time, mean_field) @ directions.T
            self._growth = float(growth_rate(block))
        return []
