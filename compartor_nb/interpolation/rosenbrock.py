"""ROS34PW2 (Rang and Angermann, 2005): a third-order stiff method for any approximate Jacobian.

A library integrator would factorise the Jacobian of the covariance equations, K² by K² for K
nodes. This method may use (I - γhJ) ⊗ (I - γhJ) in its place, which needs only one K by K
inverse, and may keep that inverse over many steps.

A step of size h from y at time t solves for four stages, with the coefficients below:

    (I - γhJ) uᵢ = f(t + αᵢh, y + γh Σⱼ stageᵢⱼ uⱼ) + Σⱼ couplingᵢⱼ uⱼ,    j < i.

It goes to y + γh Σᵢ resultᵢ uᵢ. The gap γh Σᵢ errorᵢ uᵢ to a method of order 2 is of order h³, so
the step that would just meet the tolerance is h / ∛(gap / tolerance).
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.interpolation.products import add_product, set_product
from compartor_nb.interpolation.system import GridSystem
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Tensor
from compartor_nb.workers import stop_if_abandoned

DIAGONAL = 0.435866521508459
_ALPHA = np.array(
    [
        [0, 0, 0, 0],
        [0.871733043016918, 0, 0, 0],
        [0.8445706001536942, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMA = DIAGONAL * np.eye(4) + np.array(
    [
        [0, 0, 0, 0],
        [-0.871733043016918, 0, 0, 0],
        [-0.9033805701304408, 0.054180672388095326, 0, 0],
        [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, 0],
    ]
)
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, DIAGONAL])
_EMBEDDED = np.array([0.3781090314581937, -0.09604229221242318, 0.5, DIAGONAL / 2])
# In the variables Γk, a step needs no product with the Jacobian (Hairer and Wanner, IV.7).
_INVERSE = np.linalg.inv(_GAMMA)
_STAGE, _COUPLING = _ALPHA @ _INVERSE, -DIAGONAL * _INVERSE
_RESULT, _ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE
#: Ends a solve that only creeps on, as one does towards a blow-up. Rejected steps count too.
_MOST_STEPS = 3000
#: Aims below the tolerance, since a rejected step is wasted and costs a new inverse.
_SAFETY = 0.85
#: The h³ law holds only near the present size, so one change stays within these factors.
_MOST_SHRINKAGE, _MOST_GROWTH = 0.2, 5.0
#: A new size costs a new inverse, so a smaller change is not worth making.
_LEAST_SHRINKAGE, _LEAST_GROWTH = 0.7, 1.6
#: The last step may be this much longer, so as to leave no sliver for another.
_STRETCH = 1.1
#: Only keeps an error of 0 out of the divisor.
_TINY = 1e-9


class StepFailure(Exception):
    """No step size meets the tolerance."""


class RosenbrockStep:
    """Records a step from ``state`` at the time ``start``. It ends at the system's point."""

    def __init__(self, tape: Tape, system: GridSystem) -> None:
        self._tape, self._system = tape, system
        self.start, self.state = tape.array({}), tape.array(system.packed)
        self.error = tape.array(system.packed)
        self._stages = tape.array({"stage": len(_WEIGHTS), **system.packed})

    def set_time(self, share: float) -> None:
        """The system's time, at this share of the step."""
        self._tape.copy(self._system.time, self.start)
        if share:
            add_product(self._tape, self._system.time, [self._system.implicit], share / DIAGONAL)

    def propose(self) -> None:
        tape, system = self._tape, self._system
        for i in range(len(_WEIGHTS)):
            self.set_time(float(_ALPHA[i].sum()))
            tape.copy(system.point, self.state)
            add_product(tape, system.point, [*self._weighted(_STAGE[i, :i]), system.implicit])
            set_product(tape, system.carried, self._weighted(_COUPLING[i, :i]))
            system.stage(self._stages.at("stage", i))
        tape.copy(system.point, self.state)
        add_product(tape, system.point, [*self._weighted(_RESULT), system.implicit])
        set_product(tape, self.error, [*self._weighted(_ERROR), system.implicit])

    def _weighted(self, weights: Array) -> list[Tensor]:
        return [
            self._stages.cut("stage", 0, len(weights)),
            self._tape.reals(*weights, label="stage"),
        ]


class StiffSystem(Protocol):
    def resize(self, size: float) -> None:
        """Prepares for steps of this size, with the Jacobian at the present state."""

    def attempt(self) -> float:
        """Tries a step, and gives its error in units of the tolerance."""

    def accept(self, time: float) -> float:
        """Moves on to the end of the last attempt, and gives the longest step from there."""


def steps(
    system: StiffSystem, start: float, stop: float, first: float, longest: float
) -> Iterator[float]:
    """The time at the start, and after each step. ``first`` and ``longest`` are step sizes."""
    time, size, prepared_for = start, min(first, longest), None
    yield time
    for _ in range(_MOST_STEPS):
        if time >= stop:
            return
        stop_if_abandoned()
        is_last = time + _STRETCH * size >= stop
        size = stop - time if is_last else size
        if not size > 0:
            break
        if size != prepared_for:
            system.resize(prepared_for := size)
        error = system.attempt()
        change = _SAFETY / max(error, _TINY) ** (1 / 3) if math.isfinite(error) else 0.0
        if error <= 1:
            allowed = system.accept(time := stop if is_last else time + size)
            yield time
            change = min(change, _SAFETY * allowed / size)
            if size > allowed or change > _LEAST_GROWTH:
                size = min(longest, size * min(change, _MOST_GROWTH))
        else:
            size, prepared_for = size * max(_MOST_SHRINKAGE, min(change, _LEAST_SHRINKAGE)), None
            if time + size == time:
                break
    raise StepFailure
