"""ROS34PW2 (Rang and Angermann, 2005): a third-order stiff method for any approximate Jacobian.

A library integrator would factorise the Jacobian of the covariance equations, K² by K² for K
nodes. This method may use (I - γhJ) ⊗ (I - γhJ) in its place, which needs only one K by K
inverse, and may keep that inverse over many steps.

A step of size h from y at time t solves for four stages, with the coefficients below:

    (I - γhJ) uᵢ = γh f(t + αᵢh, y + Σⱼ stageᵢⱼ uⱼ) + Σⱼ couplingᵢⱼ uⱼ,    j < i.

It goes to y + Σᵢ resultᵢ uᵢ. The gap Σᵢ errorᵢ uᵢ to a method of order 2 is of order h³, so the
step that would just meet the tolerance is h / ∛(gap / tolerance).
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from compartor_nb.ode.course import Array
from compartor_nb.workers import stop_if_abandoned

_DIAGONAL = 0.435866521508459
_ALPHA = np.array(
    [
        [0, 0, 0, 0],
        [0.871733043016918, 0, 0, 0],
        [0.8445706001536942, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMA = _DIAGONAL * np.eye(4) + np.array(
    [
        [0, 0, 0, 0],
        [-0.871733043016918, 0, 0, 0],
        [-0.9033805701304408, 0.054180672388095326, 0, 0],
        [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, 0],
    ]
)
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, _DIAGONAL])
_EMBEDDED = np.array([0.3781090314581937, -0.09604229221242318, 0.5, _DIAGONAL / 2])
# In the variables Γk, a step needs no product with the Jacobian (Hairer and Wanner, IV.7).
_INVERSE = np.linalg.inv(_GAMMA)
_STAGE, _COUPLING = _ALPHA @ _INVERSE, -_DIAGONAL * _INVERSE
_RESULT, _ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE
#: For each stage after the first: αᵢ, and its weights for the stages before it.
_LATER_STAGES = [(float(_ALPHA[i].sum()), _STAGE[i, :i], _COUPLING[i, :i]) for i in (1, 2, 3)]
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


class StiffSystem(Protocol):
    def slope(self, time: float, state: Array) -> Array: ...
    def solver(self, time: float, state: Array, size: float) -> Callable[[Array], Array]:
        """Applies an approximation of (I - size J)⁻¹."""


def _combined(weights: Array, stages: Array) -> Array:
    return (weights @ stages.reshape(len(weights), -1)).reshape(stages.shape[1:])


def steps(
    system: StiffSystem,
    measure: Callable[[Array, Array], float],
    state: Array,
    start: float,
    stop: float,
    first: float,
    longest: float,
) -> Iterator[tuple[float, Array]]:
    """The time and the state: at the start, and after each step.

    ``measure`` gives the size of a state's error, in units of the tolerance. ``first`` and
    ``longest`` are step sizes.
    """
    time, size, solve, solved_for = start, min(first, longest), None, 0.0
    slope = system.slope(time, state)
    yield time, state
    stages = np.empty((4, *state.shape))
    for _ in range(_MOST_STEPS):
        if time >= stop:
            return
        stop_if_abandoned()
        is_last = time + _STRETCH * size >= stop
        size = stop - time if is_last else size
        is_fresh = solve is None or size != solved_for
        if solve is None or is_fresh:
            solve, solved_for = system.solver(time, state, _DIAGONAL * size), size
        stages[0] = solve(_DIAGONAL * size * slope)
        for i, (alpha, stage, coupling) in enumerate(_LATER_STAGES, 1):
            moved = state + _combined(stage, stages[:i])
            there = system.slope(time + alpha * size, moved)
            stages[i] = solve(_DIAGONAL * size * there + _combined(coupling, stages[:i]))
        proposed = state + _combined(_RESULT, stages)
        error = measure(proposed, _combined(_ERROR, stages))
        change = _SAFETY / max(error, _TINY) ** (1 / 3) if math.isfinite(error) else 0.0
        if error <= 1:
            time, state = stop if is_last else time + size, proposed
            slope = system.slope(time, state)
            yield time, state
            if change > _LEAST_GROWTH:
                size = min(longest, size * min(change, _MOST_GROWTH))
        else:
            size, solve = size * max(_MOST_SHRINKAGE, min(change, _LEAST_SHRINKAGE)), None
            if time + size == time:
                break
    raise StepFailure
