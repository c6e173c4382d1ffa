"""Follows the equations until they settle, and judges the stability of what they settle in."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import is_sum, moment_exponents
from compartor_nb.lpac.flows import certain_variables
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_text
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import LEAST_COUNT, Course, error_unit
from compartor_nb.ode.solver import Solver
from compartor_nb.verdict import ALLOWED, Gap

#: Time is stretched tenfold this often at most.
_DECADES = 14
#: From this decade on, a process that still hides is slower than the rounding of the fastest one,
#: and that rounding would make conserved quantities drift.
_ROUNDED_FROM = 10
#: An eigenvalue this much smaller than the largest may belong to a conserved quantity, and below
#: the second share it is rounding. In between, it is a slow rate if other differences agree on it.
_NEUTRAL, _ROUNDING = 1e-8, 1e-14
_HALVES_AGREE = 1.5
#: The way to a state is drawn to this tolerance, which the fewest runs meet.
ROUGH = 0.2
SETTLES = "The solution settles there."


class Settling(NamedTuple):
    #: "stable", "unstable", "none" or "unphysical".
    status: str
    reason: str
    #: The state, at the one time ∞. It is NaN where there is none.
    course: Course
    #: Of the equations' Jacobian, the largest real part first.
    eigenvalues: np.ndarray
    #: The way there from the initial state, or as far as it was followed.
    approach: Course
    #: Why the search may have ended too early, which a user must be warned of.
    doubt: str = ""


def at_infinity(like: Course, state: Array | float) -> Course:
    states = np.broadcast_to(state, (1, len(like.columns))).astype(float)
    kept = like.convergence, like.verdict, like.units
    return Course(np.array([np.inf]), like.columns, states, like.rtol, None, *kept)


def without_state(course: Course, reason: str) -> Settling:
    return Settling("none", reason, at_infinity(course, np.nan), np.empty(0), course)


def out_of_time(course: Course, name: str) -> Settling:
    reason = (
        f"The {name} is still changing at t = {course.times[-1]:.3g}. It may go on for ever, or "
        "settle later. Use solve to see it."
    )
    return without_state(course, reason)._replace(doubt=reason)


def _reals(network: Network, course: Course) -> np.ndarray:
    return np.array([any(is_real(network, name) for name in each) for each in course.columns])


def _scales(network: Network, course: Course) -> Array:
    """The size of each state, below which a change is rounding."""
    peaks = np.nanmax(np.abs(course.states), axis=0)
    sizes = {
        name: (peaks[column] or 1.0) if is_real(network, name) else peaks[column] + 1
        for (name, *others), column in course.columns.items()
        if not others
    }
    return peaks + 1e-6 * np.array([np.prod([sizes[name] for name in p]) for p in course.columns])


def _ones(network: Network, course: Course) -> Array:
    """What one molecule is to a count. For a real, that is its own size."""
    return np.where(_reals(network, course), _scales(network, course), 1.0)


def _movement(network: Network, course: Course) -> Array:
    """How much each state still moves in the second half of the time."""
    return np.ptp(course.states[len(course.times) // 2 :], axis=0) / _scales(network, course)


def _spreading(course: Course) -> list[Product]:
    """N, the species and the bulk counts, where they have an SD."""
    singles = (p for p in course.columns if not p[1:] and sum(moment_exponents(p[0]) or ()) < 2)
    return [product for product in singles if course.has_std(product)]


def unit_of(network: Network, course: Course, product: Product) -> Array:
    """``error_unit`` of a total, with a floor in molecules only for a count."""
    least = np.finfo(float).tiny if is_real(network, product[0]) else LEAST_COUNT
    mean = course.mean(product)
    return error_unit(
        mean, course.std(product) if course.has_std(product) else 0 * mean, least=least
    )


def _unit(network: Network, course: Course, product: Product, tolerance: float) -> Array:
    """That of a tolerance. A sum such as count(X > 5) has the noise of plain runs on top."""
    runs = course.verdict.runs if course.verdict and is_sum(product[0]) else 0
    wider = max(2 / (tolerance * runs**0.5), 1.0) if runs else 1.0
    return wider * unit_of(network, course, product)


def _largest_change(
    network: Network, first: Course, second: Course, tolerance: float
) -> tuple[str, float]:
    """Among the means and the SDs, in the units that a tolerance has for each."""
    changes = {"state": 0.0}
    for product in _spreading(first):
        unit = _unit(network, second, product, tolerance)[0]
        for kind, words in (("mean", "mean"), ("std", "SD")):
            before, after = (getattr(each, kind)(product)[0] for each in (first, second))
            changes[f"{words} of {product[0]}"] = abs(after - before) / unit / ALLOWED[kind]
    return max(changes.items(), key=lambda each: each[1])


def _swings(network: Network, course: Course, tolerance: float) -> bool:
    """Whether a mean moves far beyond its noise late on, which an average would hide."""
    late = slice(len(course.times) // 2, None)
    return any(
        course.mean(product)[late].std()
        > 2 * tolerance * _unit(network, course, product, tolerance)[late].mean()
        for product in _spreading(course)
    )


def _widened(gap: Gap, more: float) -> Gap:
    average, bound = math.hypot(gap.average, more), math.hypot(gap.bound, more)
    return gap._replace(average=average, bound=bound, noise=bound, worst=bound)


def settling_time(network: Network, course: Course) -> float:
    """How long after its start the course is within a thousandth of its way from its end."""
    left = np.abs(course.states - course.states[-1]) / (
        np.ptp(course.states, axis=0) + 1e-6 * _scales(network, course)
    )
    moving = np.flatnonzero(left.max(axis=1) > 1e-3)
    return float(course.times[moving[-1] + 1 if len(moving) else -1] - course.times[0])


def _keeps_swinging(network: Network, course: Course) -> bool:
    columns = [column for product, column in course.columns.items() if not product[1:]]
    means = course.states[:, columns]
    means = means[np.isfinite(means).all(axis=1)]
    if len(means) < 40:
        return False
    earlier, later = np.array_split(means[len(means) // 3 :], 2)
    slopes = np.diff(later, axis=0)
    turns = (slopes[1:] * slopes[:-1] < 0).sum(axis=0)
    reach = np.ptp(later, axis=0)
    return bool(
        (
            (turns >= 8)
            & (reach > 0.98 * np.ptp(earlier, axis=0))
            & (reach > 1e-3 * np.abs(later).max(axis=0) + 1e-3 * _ones(network, course)[columns])
        ).any()
    )


class Search:
    """Follows the solution over ever longer times. ``solve`` takes the time since the last step."""

    def __init__(self, network: Network, solve: Callable[[float], Course]) -> None:
        self._network, self._solve = network, solve

    def by_integration(self, span: float, tolerance: float, rounds: int = 4) -> Settling:
        """For a closure without a Jacobian, whose solves are too slow for many rounds."""
        for _ in range(rounds):
            course = self._solve(span)
            if course.failure:
                return self._failed(course)
            if _movement(self._network, course).max() < tolerance:
                return Settling(
                    "stable",
                    SETTLES,
                    at_infinity(course, course.states[-1]),
                    np.empty(0),
                    course,
                )
            span *= 5
        return self._restless(course)

    def by_averaging(self, span: float, tolerance: float, rounds: int) -> Settling:
        """For solutions that are right to a tolerance, in SDs, at each time.

        The state is the average over the second half of the time, once its own two halves agree.
        """
        for _ in range(rounds):
            course = self._solve(span)
            if course.failure:
                return self._failed(course)
            late = course.states[len(course.times) // 2 :]
            first, second = (
                at_infinity(course, half.mean(axis=0)) for half in np.array_split(late, 2)
            )
            name, change = _largest_change(self._network, first, second, tolerance)
            # Each half may be wrong by the tolerance, though hardly in opposite ways.
            if change <= _HALVES_AGREE * tolerance and not _swings(
                self._network, course, tolerance
            ):
                state = at_infinity(course, late.mean(axis=0))
                if verdict := state.verdict:
                    gaps = {
                        k: _widened(g, ALLOWED[k] * change / 2) for k, g in verdict.gaps.items()
                    }
                    state = replace(state, verdict=verdict._replace(gaps=gaps))
                return Settling("stable", SETTLES, state, np.empty(0), course)
            span *= 4
        return out_of_time(course, name)

    def by_newton(
        self, solver: Solver, values: Mapping[str, float], start: Array, first: float
    ) -> Settling:
        """``first`` bounds the first span, since a Jacobian may vanish at the start."""
        if len(start) > limits.EQUATIONS:
            raise ModelError(
                f"A steady state is found for up to {limits.EQUATIONS:,} equations, and these are "
                f"{len(start):,}. Use fewer moments or state_order=1, or solve to a late time."
            )
        network = self._network
        system = _Equilibrium(network, solver, values, _ones(network, self._solve(0.0)))
        span, calm = (
            1 / (np.nan_to_num(np.abs(system.jacobian(start).diagonal())).max() or 1.0),
            list[Course](),
        )
        span = min(span, first)
        for decade in range(1, _DECADES + 1):
            course = self._solve(span := 10 * span)
            system.ones = _ones(network, course)
            if _keeps_swinging(network, course):
                return self._around(system, course)
            if course.failure:
                return self._failed(course)
            calm = [*calm, course] if _movement(network, course).max() < 1e-6 else []
            # Three calm decades, since a slow process can hide behind a fast one.
            if len(calm) == 3 or (calm and decade >= _ROUNDED_FROM):
                return system.judged(system.polished(course), calm[0])
        return self._restless(course)

    def _around(self, system: "_Equilibrium", course: Course) -> Settling:
        rows = course.states[np.isfinite(course.states).all(axis=1)]
        guess = np.where(
            [len(product) == 1 for product in course.columns],
            rows[len(rows) // 2 :].mean(axis=0),
            0.0,
        )
        found = scipy.optimize.root(system.slope, guess, jac=system.jacobian)
        if not found.success:
            return without_state(
                course, "The means keep oscillating, and no fixed point was found."
            )
        judged = system.judged(found.x, course)
        return judged._replace(reason=f"The means keep oscillating. {judged.reason}")

    def _failed(self, course: Course) -> Settling:
        assert course.failure
        if "blows up" in course.failure.message:
            return without_state(
                course, f"{course.failure.quantity} grows without bound, or never comes to rest."
            )
        if "runs away" in course.failure.message:
            return without_state(
                course, f"The variance of {course.failure.quantity} keeps growing."
            )
        reason = f"The equations leave the physical region on the way. {course.failure.message}"
        return without_state(course, reason)._replace(status="unphysical")

    def _restless(self, course: Course) -> Settling:
        movement = _movement(self._network, course)
        product = list(course.columns)[(movement > movement.max() / 100).argmax()]
        is_variance = len(product) == 2 and product[0] == product[1]
        name = f"variance of {product[0]}" if is_variance else f"mean of {product_text(product)}"
        return without_state(course, f"The {name} is still changing at t = {course.times[-1]:.3g}.")


class _Equilibrium:
    def __init__(
        self, network: Network, solver: Solver, values: Mapping[str, float], ones: Array
    ) -> None:
        self._network, self.ones = network, ones
        self._solver, self._arguments = solver, solver.right_hand_side.arguments(values)

    def slope(self, state: Array) -> Array:
        state = np.ascontiguousarray(state, dtype=np.float64)
        return np.array(self._solver.right_hand_side.function(state, 0.0, *self._arguments))

    def jacobian(self, state: Array, share: float = 1e-5) -> Array:
        """One-sided, since a mean may stand at 0, and to second order.

        The compiled Jacobian takes first-order differences of the rates, which suits an
        integrator but is too coarse to tell a small eigenvalue from 0.
        """
        here, columns = self.slope(state), []
        for index, size in enumerate(share * (np.abs(state) + 1e-3 * self.ones)):
            step = np.zeros(len(state))
            step[index] = size
            columns.append(
                (4 * self.slope(state + step) - self.slope(state + 2 * step) - 3 * here)
                / (2 * size)
            )
        return np.array(columns).T

    def polished(self, course: Course) -> Array:
        """One Newton step. Being the shortest, it leaves conserved quantities nearly alone."""
        state, scales = course.states[-1], _scales(self._network, course)
        matrix = np.nan_to_num(self.jacobian(state)) * scales / scales[:, None]
        step = np.linalg.lstsq(matrix, -self.slope(state) / scales, rcond=_NEUTRAL)[0]
        return state + step * scales if np.abs(step).max() < 1e-5 else state

    def judged(self, state: Array, approach: Course) -> Settling:
        # What is the same in all runs has no spread to relax.
        certain = certain_variables(self._network)
        free = [c for p, c in approach.columns.items() if not p[1:] or certain.isdisjoint(p)]
        eigenvalues, others = (
            np.linalg.eigvals(
                np.nan_to_num(self.jacobian(state, share)[np.ix_(free, free)])
            ).astype(complex)
            for share in (1e-5, 1.3e-3)
        )
        sizes, errors = np.abs(eigenvalues), np.abs(eigenvalues[:, None] - others).min(axis=1)
        noise = np.clip(10 * errors, _ROUNDING * sizes.max(), _NEUTRAL * sizes.max())
        eigenvalues[sizes < noise] = 0
        eigenvalues = eigenvalues[np.argsort(-eigenvalues.real, kind="stable")]
        course = at_infinity(approach, state)
        units = np.array(list(map(approach.unit, approach.columns)))
        scales = _scales(self._network, approach) / units
        violation = self._solver.monitor.first_violation(course.states / units, 1e-6, scales)
        if eigenvalues[0].real > 1e-6 * np.abs(eigenvalues).max():
            # Around an unstable point the fluctuations have no steady size.
            means = {
                product: column for product, column in course.columns.items() if not product[1:]
            }
            course = replace(course, columns=means)
            status, reason = "unstable", "A small push away from this fixed point grows."
        elif violation:
            course = at_infinity(approach, np.nan)
            status, reason = "unphysical", f"At the closure's fixed point, {violation.description}."
        else:
            neutral = (eigenvalues.real >= -_NEUTRAL * np.abs(eigenvalues)).any()
            status = "stable"
            reason = (
                "Something is conserved, so it depends on the initial state."
                if neutral
                else "Every small push dies away."
            )
        return Settling(status, reason, course, eigenvalues, approach)
