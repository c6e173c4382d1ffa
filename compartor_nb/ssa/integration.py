"""Code for one step of the flows that have no closed form, in one body or in all together.

The method is Dormand and Prince's of order 5, with its error estimate of order 4 and Shampine's
polynomial for the values within a step. A step looks ahead: an event may cut it short.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import sympy as sp

from compartor_nb.expressions.conditions import Relation
from compartor_nb.expressions.functions import denominators
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.native.code import Memory, Number, Variable
from compartor_nb.native.expressions import greatest, larger, least
from compartor_nb.native.intervals import enclosure
from compartor_nb.ssa.layout import Real
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import STAGES, BodyPlan, Field
from compartor_nb.ssa.paths import Paths, is_finite, size_of

#: Of each step, relative to the value. Errors add up, and a whole run is good to about 1e-8.
TOLERANCE = 1e-9
#: Errors below this share of a value's peak do not count, and a value below a hundred times that
#: is 0. Else a decay would be followed through 300 powers of ten, and then waver around 0.
_NEGLIGIBLE = 1e-30
#: A sum of terms is not known better than this share of their sizes.
_ROUNDING = 1e-15
#: The shortest step is a few of the clock's last digits, or near t = 0 this share of the run. It
#: is taken even so if its error is this small, as over a jump. Else the flow has blown up.
_CLOCK, _SHORTEST = 2.0**-50, 2.0**-70
_FORCED_RELATIVE, _FORCED_ABSOLUTE = 1e-6, 1e-9
#: As shares of the run: the longest step, the first, and those down to which one is halved if a
#: flow jumps within it, and if bounds only fail to rule out a pulse.
_LONGEST, _FIRST, _AT_A_JUMP, _IN_DOUBT = 2.0**-3, 2.0**-8, 2.0**-36, 2.0**-16
_STEPWISE = Relation, sp.Heaviside, sp.floor, sp.ceiling
#: The bits of 1.0.
_ONE = 1023 << 52
#: The stages are written out for flows with up to so many operations. A loop is slower to run, and
#: seven copies of a long flow are slow to compile.
_WRITTEN_OUT = 40

_NODES = 0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1
_WEIGHTS = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = 71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40
_DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def _weighted(slopes: Memory, weights: Iterable[float]) -> Number:
    return sum((slopes[n] * weight for n, weight in enumerate(weights)), slopes.code.constant(0.0))


def _combined(slopes: Memory, weights: Iterable[float]) -> Number:
    """These weights add up to 0. Taking the first slope off keeps a constant one exact."""
    terms = [(slopes[n] - slopes[0]) * weight for n, weight in enumerate(weights) if n and weight]
    return sum(terms[1:], terms[0])


def _inverse_fifth_root(number: Number) -> Number:
    """Within 6 %, since a real's bits are nearly linear in its logarithm. 0 for NaN."""
    root = (_ONE + (_ONE - number.same_bits()) / 5).same_bits()
    return (number >= 0).choose(root, 0.0)


class RungeKuttaStep:
    """``members`` yields the bodies that take the step together, and ``leader`` keeps its end."""

    def __init__(
        self,
        machine: Machine,
        leader: Body,
        members: Callable[[], Iterator[Body]],
        *parts: BodyPlan,
    ) -> None:
        self._machine, self._code, self._paths = machine, machine.code, Paths(machine)
        self._leader, self._members = leader, members
        self._flows = [part.flows[column] for part in parts for column in part.integrated]
        self._now, self._run = machine.time.now(), machine.real[Real.LAST].now()

    def write(self) -> None:
        code, now, run, tried = self._code, self._now, self._run, self._leader(Field.STEP)
        self._start()
        shortest = greatest([now * _CLOCK, run * _SHORTEST, code.constant(1e-300)])
        wanted = code.variable((tried > 0).choose(tried, run * _FIRST))
        attempt = code.place(code.label())
        self._machine.work.add(STAGES * len(self._flows))
        wanted.set(greatest([least([wanted.now(), run * _LONGEST]), shortest]))
        is_shortest, end = wanted <= shortest, now + wanted
        length = end - now
        self._take_stages(length)
        error = self._error(length, is_shortest)
        # The error grows as the fifth power of the length. The limits keep the lengths steady.
        change = _inverse_fifth_root(error) * 0.9
        change = (change > 0.2).choose(least([change, code.constant(5.0)]), 0.2)
        with code.when(~(error <= 1) & ~is_shortest):
            wanted.set(wanted * change)
            code.go_to(attempt)
        self._keep(length, end)
        with code.when(self._hides_something(end) & ~is_shortest):
            wanted.set(wanted * 0.5)
            code.go_to(attempt)
        tried.set(wanted * is_shortest.choose(5.0, change))
        self._leader(Field.END).set(end)

    def _start(self) -> None:
        for body in self._members():
            values = {c: self._paths.value(body, c, self._now) for c in body.part.integrated}
            for column, value in values.items():
                peak = body(Field.PEAK, column)
                peak.set(larger(peak.now(), size_of(value)))
                is_gone = size_of(value) < peak * (100 * _NEGLIGIBLE)
                body(Field.BASE, column).set(is_gone.choose(0.0, value))

    def _stages(self) -> Iterator[tuple[Number | int, Number | float, Callable[[Memory], Number]]]:
        """Each one's number and node, and what weighs the earlier slopes for it."""
        code = self._code

        def mean(slopes: Memory) -> Number:
            total = code.variable(0.0)
            with code.range(0, stage) as earlier:
                total.add(rows[stage * STAGES + earlier] * slopes[earlier])
            return total.now()

        if not self._machine.motion.is_joint and sp.count_ops(self._flows) <= _WRITTEN_OUT:
            for number, (node, row) in enumerate(zip(_NODES, _WEIGHTS, strict=True)):
                yield number, node, partial(_weighted, weights=row)
            return
        rows = code.table([w for row in _WEIGHTS for w in (*row, *[0] * (STAGES - len(row)))])
        with code.range(0, STAGES) as stage:
            yield stage, code.table(_NODES)[stage], mean

    def _take_stages(self, length: Number) -> None:
        """The last stage leaves the values at the end in the contents."""
        machine, read = self._machine, names_in(*self._flows)
        for stage, node, mean in self._stages():
            time = self._now + node * length
            for body in self._members():
                for column in body.part.closed:
                    body.content[column] = self._paths.value(body, column, time)
                for column in body.part.integrated:
                    rise = length * mean(body.at(Field.SLOPES, column))
                    body.content[column] = body(Field.BASE, column) + rise
            self._paths.add_up(read)
            for body in self._members():
                emit = machine.emitter(body.reactants, {"t": time})
                for column in body.part.integrated:
                    body.at(Field.SLOPES, column)[stage] = emit(body.part.flows[column])

    def _error(self, length: Number, is_shortest: Number) -> Number:
        """The largest, as a share of what is allowed. NaN if some value has none."""
        code, worst = self._code, self._code.variable(0.0)
        for body in self._members():
            emit = self._machine.emitter(body.reactants, {"t": self._now + length})
            for column in body.part.integrated:
                flow, peak = body.part.flows[column], body(Field.PEAK, column)
                error = size_of(length * _combined(body.at(Field.SLOPES, column), _ERROR))
                size = larger(size_of(body(Field.BASE, column)), size_of(body.content[column]))
                allowed = size * TOLERANCE + peak * _NEGLIGIBLE + sys.float_info.min
                for term in flow.args if flow.is_Add else ():
                    allowed += size_of(emit(term)) * length * _ROUNDING
                worst.set(larger(worst.now(), error / allowed + (size - size)))
                with code.when(is_shortest, likely=False):
                    is_small = error <= size * _FORCED_RELATIVE + _FORCED_ABSOLUTE
                    with code.when(~(is_finite(size + error) & (is_small | peak.equals(0.0)))):
                        self._fail(body, column)
        return worst.now()

    def _fail(self, body: Body, column: int) -> None:
        for each in body.part.integrated:
            body.content[each] = body(Field.BASE, each)
        self._paths.fail(body, column)

    def _keep(self, length: Number, end: Number) -> None:
        """The polynomial has the values and slopes of both ends, and one more term."""
        for body in self._members():
            for column in body.part.integrated:
                slopes = body.at(Field.SLOPES, column)
                first, last = length * slopes[0], length * slopes[STAGES - 1]
                rise = first + length * _combined(slopes, _WEIGHTS[-1])
                extra = length * _combined(slopes, _DENSE)
                early, late = rise - first, rise - last
                terms = first, early * 2.0 + late + extra, 0.0 - early - late - extra * 2.0, extra
                for place, term in enumerate(terms):
                    slopes[place] = term
            if body.part.integrated:
                body(Field.START).set(self._now)
                body(Field.PACE).set(1.0 / length)
                body(Field.END).set(end)

    def _functions(self, flows: Iterable[sp.Expr]) -> list[sp.Expr]:
        varying = {TIME.name, *self._machine.plan.flowing}
        found = {f for flow in flows for f in flow.atoms(sp.Function) if names_in(f) & varying}
        # A logarithm only flattens a pulse, and its bounds are dear.
        return sorted((f for f in found if f.func is not sp.log), key=sp.default_sort_key)

    def _divisors(self, flows: Iterable[sp.Expr]) -> list[sp.Expr]:
        return [d for d in denominators(flows) if names_in(d) & self._machine.plan.flowing]

    def _hides_something(self, end: Number) -> Number:
        """Whether a pulse may lie between the stages, where no error estimate would see it.

        Each function in the flows must stay near its values at the ends, and none may jump. Nor may
        a divisor change its sign: with a tiny K, S / (K + S) is about 1 on both sides of its pole.
        """
        now, paths = self._now, self._paths
        hides: Variable = self._code.variable(self._code.constant(0).differs(0))
        if not (names := names_in(*self._functions(self._flows), *self._divisors(self._flows))):
            return hides
        windows = (now, now), (end, end), (now, end)
        shared = [paths.shared_ranges(window, names) for window in windows]
        for body in self._members():
            emit, part = self._machine.emitter(body.reactants), body.part
            ranges = [
                common | paths.own_ranges(body, window, names)
                for common, window in zip(shared, windows, strict=True)
            ]
            flows = [part.flows[column] for column in part.integrated]
            for divisor in self._divisors(flows):
                (one, _), (two, _) = (enclosure(emit, divisor, r) for r in ranges[:2])
                hides.set(hides | ((one * two < 0) & (end - now > self._run * _AT_A_JUMP)))
            for function in self._functions(flows):
                (one, _), (two, _), (low, high) = (enclosure(emit, function, r) for r in ranges)
                # A smooth function with a peak in the step strays by far less than a tenth.
                usual = size_of(two - one) * 2.0 + larger(size_of(one), size_of(two)) * 0.1
                if isinstance(function, _STEPWISE):
                    usual = self._code.constant(0.0)
                    hides.set(hides | (one.differs(two) & (end - now > self._run * _AT_A_JUMP)))
                hides.set(hides | ((high - low > usual) & (end - now > self._run * _IN_DOUBT)))
        return hides.now()
