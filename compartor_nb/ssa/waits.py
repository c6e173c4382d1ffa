"""Code that draws waits, and guards against transitions that fire without end at one instant."""

from collections.abc import Callable

import sympy as sp

from compartor_nb.native.code import Number, Variable
from compartor_nb.native.expressions import greatest
from compartor_nb.network.distributions import (
    Bernoulli,
    Beta,
    BetaBinomial,
    Binomial,
    Exponential,
    Gamma,
    Hypergeometric,
    LogNormal,
    Normal,
    Uniform,
)
from compartor_nb.network.distributions.domains import NOT_NEGATIVE
from compartor_nb.network.parts import Wait
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Listener, linear_form
from compartor_nb.ssa.outcomes import Drawing

#: The firings that one instant may have, and more for each compartment that is there before them.
_AT_ONE_INSTANT, _FOR_EACH = 1_000_000, 16
#: Draws in search of a wait that exceeds an age: before the law's tail is sampled, and at most.
_BEFORE_THE_TAIL, _MOST_TRIES = 16, 100_000
_BOUNDED = Bernoulli, Beta, BetaBinomial, Binomial, Hypergeometric, Uniform
#: With a smaller spread the tail is within rounding of its start.
_SHARP = 1e-7


def count_instant(machine: Machine, transition: Number | int, body: Body | None = None) -> None:
    """For a firing that takes no time. One that has all compartments reviewed counts for more."""
    code, left, motion = machine.code, machine.count[Count.AT_THIS_INSTANT], machine.motion
    is_dear = motion.is_joint or motion.inputs[Listener.COMPARTMENTS]
    cost = (machine.size >> 3) + 1 if is_dear else code.constant(1)
    with code.when(machine.real[Real.INSTANT].differs(machine.time)):
        machine.real[Real.INSTANT].set(machine.time)
        left.set(machine.size * cost * _FOR_EACH + _AT_ONE_INSTANT)
    left.set(left - cost)
    with code.when(left < 0, likely=False):
        machine.note_fault(transition, code.constant(0.0), body.reactants if body else [])
        machine.leave(Status.ENDLESS)


def end_of_wait(
    machine: Machine, body: Body, index: int, wait: Wait, is_whole_life: bool
) -> Number:
    """A wait for a compartment's whole life is drawn given that it exceeds the age so far."""
    code, tries = machine.code, machine.code.variable(0)
    attempt = code.place(code.label())
    drawing = Drawing(machine, index, body.reactants)
    drawing.draw(wait.draws)
    left = code.variable(drawing.checked("the wait", wait.length, NOT_NEGATIVE))
    if is_whole_life and machine.network.is_aged:
        age = body.content[machine.record.species - 1]
        left.set(left - age)
        with code.when((age > 0) & (left <= 0), likely=False):
            left.set(0.0)
            if wait.draws:
                tries.add(1)
                machine.work.add(1)
                _outlive(machine, drawing, wait, age, left, tries, lambda: code.go_to(attempt))
    end = machine.time + left
    with code.when(end.equals(machine.time), likely=False):
        count_instant(machine, index, body)
    return end


def _outlive(
    machine: Machine,
    drawing: Drawing,
    wait: Wait,
    age: Number,
    left: Variable,
    tries: Number,
    again: Callable[[], None],
) -> None:
    """After a draw that was too short."""
    code, ((name, law), *others) = machine.code, wait.draws.items()
    # Nothing flows while a wait is drawn.
    length = wait.length.subs(sp.Symbol("t"), sp.Symbol("<now>"))
    form = None if others else linear_form(length, sp.Symbol(name), frozenset())
    done = code.label()
    if form and type(law) in _TAILS:
        constant, factor = (drawing.value(p.subs(sp.Symbol("<now>"), sp.Symbol("t"))) for p in form)
        with code.when((tries >= _BEFORE_THE_TAIL) & (factor > 0)):
            least = (age - constant) / factor
            excess = _TAILS[type(law)](machine, least, *map(drawing.value, law.arguments))
            left.set((excess > 0).choose(excess * factor, 0.0))
            code.go_to(done)
    with code.when(tries < _MOST_TRIES):
        again()
    if not all(isinstance(each, _BOUNDED) for each in wait.draws.values()):
        drawing.fail("the wait", age, NOT_NEGATIVE, Status.TOO_OLD)
    code.place(done)


def _by_rejection(machine: Machine, rate: Number, loss: Callable[[Number], Number]) -> Number:
    """An exponential excess with this rate, which is kept with the probability exp(-loss)."""
    code, excess = machine.code, machine.code.variable(0.0)
    attempt = code.place(code.label())
    excess.set(machine.exponential() / rate)
    with code.when(machine.exponential() < loss(excess.now())):
        code.go_to(attempt)
    return excess.now()


def _normal_tail(machine: Machine, least: Number, mean: Number, sd: Number) -> Number:
    """Robert's method: beyond z, the best rate is (z + √(z² + 4)) / 2."""
    z = (least - mean) / sd
    shift = 2.0 / (z + machine.function("sqrt", z * z + 4.0))
    return sd * _by_rejection(machine, z + shift, lambda x: (x - shift) * (x - shift) * 0.5)


def _lognormal_tail(machine: Machine, least: Number, mean: Number, cv: Number) -> Number:
    variance = machine.function("log1p", cv * cv)
    centre, width = (
        machine.function("log", mean) - variance * 0.5,
        machine.function("sqrt", variance),
    )
    excess = _normal_tail(machine, machine.function("log", least), centre, width)
    return least * machine.function("expm1", excess)


def _gamma_tail(machine: Machine, least: Number, mean: Number, cv: Number) -> Number:
    """Dagpunar's method. With the shape k and the rate r, the density over the proposal's is
    x^(k - 1) exp((r - 1) x), whose peak beyond the start is at (k - 1) / (1 - r) or the start."""
    code, excess = machine.code, machine.code.variable(0.0)
    shape, scale = 1.0 / (cv * cv), mean * cv * cv
    start = least / scale
    with code.when((cv > _SHARP) & (start > 0) & (start < 1e300)):
        gap = start - shape
        best = (gap + machine.function("sqrt", gap * gap + start * 4.0)) / (start * 2.0)
        rate = ((shape > 1) & (best < 1)).choose(best, 1.0)
        peak = (rate < 1).choose(greatest([(shape - 1.0) / (1.0 - rate), start]), start) - start

        def loss(x: Number) -> Number:
            ratio = machine.function("log1p", (x - peak) / (start + peak))
            return (1.0 - rate) * (x - peak) - (shape - 1.0) * ratio

        excess.set(scale * _by_rejection(machine, rate, loss))
    return excess.now()


#: How far a draw exceeds a least value, given that it does. NaN or 0 if it cannot.
_TAILS: dict[type, Callable[..., Number]] = {
    Exponential: lambda machine, least, mean: mean * machine.exponential(),
    Normal: _normal_tail,
    LogNormal: _lognormal_tail,
    Gamma: _gamma_tail,
}
