"""ROS34PW2 (Rang and Angermann, 2005): a third-order stiff method for any approximate Jacobian.

A library integrator would factorise the Jacobian of the covariance equations, K² by K² for K
nodes. This method may use (I - γhJ) ⊗ (I - γhJ) in its place, which needs only one K by K
inverse, and may keep that inverse over many steps.
"""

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
_MOST_STEPS = 3000


class StepFailure(Exception):
    """No step size meets the tolerance."""


class Problem(Protocol):
    def slope(self, time: float, state: Array) -> Array: ...
    def solver(self, time: float, state: Array, size: float) -> Callable[[Array], Array]:
        """Applies an approximation of (I - size J)⁻¹."""


def _combined(weights: Array, stages: Array) -> Array:
    return (weights @ stages.reshape(len(weights), -1)).reshape(stages.shape[1:])


def steps(
    problem: Problem,
    measure: Callable[[Array, Array], float],
    state: Array,
    start: float,
    stop: float,
    first: float,
    longest: float,
) -> Iterator[tuple[float, Array]]:
    """The time and the state: at the start, and after each step.

    ``measure`` gives the size of a state's error, in units of the tolerance.
    """
    time, size, solve, solved_for = start, min(first, longest), None, 0.0
    slope = problem.slope(time, state)
    yield time, state
    stages = np.empty((4, *state.shape))
    for _ in range(_MOST_STEPS):
        if time >= stop:
            return
        stop_if_abandoned()
        is_last = time + 1.1 * size >= stop
        size = stop - time if is_last else size
        is_fresh = solve is None or size != solved_for
        if solve is None or is_fresh:
            solve, solved_for = problem.solver(time, state, _DIAGONAL * size), size
        stages[0] = solve(_DIAGONAL * size * slope)
        for i in (1, 2, 3):
            moved = state + _combined(_STAGE[i, :i], stages[:i])
            there = problem.slope(time + _ALPHA[i].sum() * size, moved)
            stages[i] = solve(_DIAGONAL * size * there + _combined(_COUPLING[i, :i], stages[:i]))
        proposed = state + _combined(_RESULT, stages)
        error = measure(proposed, _combined(_ERROR, stages))
        change = min(5.0, 0.85 / max(error, 1e-9) ** (1 / 3)) if np.isfinite(error) else 0.0
        if error <= 1:
            time, state = stop if is_last else time + size, proposed
            slope = problem.slope(time, state)
            yield time, state
            # A new size costs a new inverse, so a small gain is not worth it.
            size = min(longest, size * change) if change > 1.6 else size
        else:
            size, solve = size * max(0.2, min(change, 0.7)), None
            if time + size == time:
                break
    raise StepFailure
