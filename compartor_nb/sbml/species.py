"""Where each species lives, and how its amounts become counts."""

import math
from collections.abc import Iterator, Mapping

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import ZERO
from compartor_nb.expressions.functions import About
from compartor_nb.expressions.symbols import Content, substituted
from compartor_nb.network.distributions.domains import LARGEST_COUNT, ROUNDING
from compartor_nb.sbml.identifiers import Identifiers, element, is_count
from compartor_nb.schedule.rounding import NOTICEABLE, is_rounded_by_much


class Species:
    def __init__(self, ids: Identifiers, in_compartments: bool, may_round: bool) -> None:
        self._ids, self.in_compartments, self._may_round = ids, in_compartments, may_round
        self.changing = list(filter(ids.is_free, ids.species))
        #: For each rule that is a count of its own, the weights of the species in it.
        self.sums = {name: weights for name in ids.rules if (weights := self._whole_sum(name))}
        self.inside = [*self.changing, *self.sums, *ids.flowing] if in_compartments else []
        self.bulk = [
            name
            for name in ids.species | ids.flowing
            if (ids.is_state(name) or name in self.sums) and name not in self.inside
        ]
        self.content = Content(ids.fresh("x"), list(map(ids.name, self.inside)))
        #: The amounts that rounding changes by much, under the words for each.
        self._coarse: dict[str, float] = {}

    def _whole_sum(self, name: str) -> Mapping[str, int] | None:
        """A rule such as y = 2 X gives a count, which can go up and down with the reactions."""
        ids = self._ids
        if name not in ids.species:
            return None
        known = {ids.symbol(each): each for each in self.changing if each not in ids.set_by_events}
        with element("The assignment rule for", name):
            rule = ids.written_out(ids.definition(name))
        if not _is_linear(rule, set(known)):
            return None
        terms = sp.expand(rule).as_coefficients_dict()
        if all(
            term in known and weight > 0 and float(weight).is_integer()
            for term, weight in terms.items()
        ):
            return {known[term]: int(weight) for term, weight in terms.items()}
        return None

    def in_one_compartment(self, expression: sp.Expr) -> sp.Expr:
        counts = zip(map(self._ids.symbol, self.inside), self.content, strict=True)
        return substituted(self._ids.written_out(expression), dict(counts))

    def as_quantity(self, rule: sp.Expr) -> sp.Expr:
        """In the species' totals only if that gives the sum over the compartments."""
        if not self.in_compartments:
            return rule
        rule, counts = self._ids.written_out(rule), set(map(self._ids.symbol, self.inside))
        adds_up = _is_linear(rule, counts) and substituted(rule, dict.fromkeys(counts, ZERO)) == 0
        return rule if adds_up else self.in_one_compartment(rule)

    def first_value(self, name: str) -> sp.Expr:
        if name in self.sums:
            return sp.Add(*(n * self.first_value(each) for each, n in self.sums[name].items()))
        amount = self._ids.definition(name)
        if name in self._ids.flowing:
            return amount
        if name in self.changing:
            self._check(amount, About(amount), f"'{name}' starts at")
        return sp.Integer(round(float(amount))) if amount.is_number else About(amount)

    def after_event(self, name: str, amount: sp.Expr) -> sp.Expr:
        """Only what an event adds or takes is rounded, so that a dose is still seen as one."""
        ids, own = self._ids, self._ids.symbol(name)
        # A concentration is divided and multiplied by its compartment's size.
        change = sp.expand_mul(amount, deep=False) - own
        if not (amount.has(own) and ids.is_constant(change)):
            return self._assigned(name, amount, "set to")
        if ids.published(change) < 0:
            return own - self._assigned(name, -change, "lowered by")
        return own + self._assigned(name, change, "raised by")

    def _assigned(self, name: str, amount: sp.Expr, verb: str) -> sp.Expr:
        ids = self._ids
        if name in ids.flowing:
            return amount
        if name not in self.changing:
            is_whole = amount.is_number and is_count(float(amount))
            return sp.Integer(round(float(amount))) if is_whole else About(amount)
        rounded = sp.floor(amount + sp.S.Half)
        if ids.is_fixed(amount):
            self._check(amount, rounded, f"'{name}' is {verb}")
        if not self._may_round and ids.inputs(amount) & ids.flowing.keys():
            raise ModelError(
                f"The species '{name}' is {verb} an amount that follows a rate rule, and so is no "
                "count. Say how many molecules make one unit of amount, with molecules_per_unit=."
            )
        # Without a scale, an amount that is not whole is an error when the event comes.
        return rounded if self._may_round or amount.is_number else amount

    def _check(self, amount: sp.Expr, rounded: sp.Expr, words: str) -> None:
        count = self._ids.published(amount)
        if not 0 <= count <= LARGEST_COUNT:
            advice = " Choose a smaller molecules_per_unit." * (count > LARGEST_COUNT)
            raise ModelError(
                f"The species {words} {count:g}, and a count lies between 0 and "
                f"{LARGEST_COUNT:g}.{advice}"
            )
        if not (self._may_round or math.isclose(count, round(count), rel_tol=ROUNDING)):
            raise ModelError(
                f"The species {words} {count:g}, which is no count of molecules. Say "
                "how many make one unit of amount, with molecules_per_unit=."
            )
        if is_rounded_by_much(count):
            self._coarse[f"{words} {count:.3g}, rounded to {self._ids.published(rounded):g}"] = (
                count
            )

    def warnings(self) -> Iterator[str]:
        if self._coarse:
            # Rounding moves a count by half a molecule at most.
            enough = float(self._ids.scale) * 0.5 / NOTICEABLE / min(self._coarse.values())
            yield (
                f"Rounding to whole molecules changes this model: {'; '.join(self._coarse)}. With "
                f"molecules_per_unit={10.0 ** math.ceil(math.log10(enough)):g} or more, these are "
                f"right to {NOTICEABLE:.0%}."
            )


def _is_linear(expression: sp.Expr, counts: set[sp.Symbol]) -> bool:
    """Multiplying out anything else could take for ever."""
    parts = [each for each in expression.args if each.free_symbols & counts]
    is_plain = expression.is_Add or (expression.is_Mul and len(parts) == 1)
    return expression in counts or (is_plain and all(_is_linear(each, counts) for each in parts))
