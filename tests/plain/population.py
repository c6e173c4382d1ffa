"""One population at one instant: what expressions mean in it, and how events change it."""

import math
from functools import cache, partial

import sympy as sp

from compartor_nb.expressions.conditions import to_sympy
from compartor_nb.network.descent import descents
from compartor_nb.network.parts import STOP
from compartor_nb.notation.sums import term_of
from tests.truth import entry_names

DRAWS = {
    "Poisson": lambda random, mean: random.poisson(mean),
    "Uniform": lambda random, low, high: random.integers(low, high + 1),
    "Binomial": lambda random, n, p: random.binomial(n, p),
    "Bernoulli": lambda random, p: random.random() < p,
    "Geometric": lambda random, mean: random.geometric(1 / (1 + mean)) - 1,
    "NegativeBinomial": lambda random, r, p: random.negative_binomial(r, p),
    "BetaBinomial": lambda random, n, a, b: random.binomial(n, random.beta(a, b)),
    "Hypergeometric": lambda random, total, marked, drawn: random.hypergeometric(
        marked, total - marked, drawn
    ),
    "Gamma": lambda random, mean, cv: random.gamma(cv**-2, mean * cv**2),
    "LogNormal": lambda random, mean, cv: (
        mean / math.hypot(1, cv) * random.lognormal(0, math.sqrt(math.log(1 + cv**2)))
    ),
    "Normal": lambda random, mean, sd: random.normal(mean, sd),
    "Beta": lambda random, a, b: random.beta(a, b),
    "Exponential": lambda random, mean: random.exponential(mean),
}
descent = cache(descents)
summands = cache(lambda network: cache(partial(term_of, network)))


@cache
def compiled(expression):
    symbols = sorted(expression.free_symbols, key=str)
    function = sp.lambdify(symbols, to_sympy(expression), [{"About": round}, "math"], dummify=True)
    return list(map(str, symbols)), function


@cache
def names_of(x, species):
    return *entry_names(x, species), f"{x}.age"


class Holder(dict):
    """A compartment or the medium: from each species, and the age, to its value."""

    def __init__(self, values):
        super().__init__(values)
        #: From a transition's number to the time at which its wait ends.
        self.waits = {}
        #: For a species whose molecules wait, such a dict for each molecule.
        self.molecules = {}


class Population:
    def __init__(self, network, random):
        self.network, self.random, self.time, self.is_stopped = network, random, 0.0, False
        self.parameters, self.summand = dict(network.parameters), summands(network)
        self.delayed = sorted({c.after.per for c in network.transitions if c.after} - {""})
        self.bulk = Holder(dict.fromkeys(network.bulk, 0))
        self.bulk |= {name: self.amount(name, n) for name, n in network.initial_bulk.items()}
        self.compartments = []
        for line in network.initial:
            is_fixed = isinstance(line.count, sp.Expr)
            for _ in range(round(self.value(line.count) if is_fixed else self.draw(line.count))):
                local = self.drawn(line.draws, {})
                self.compartments.append(self.made(line.content, line.age, local))
        for holder in (self.bulk, *self.compartments):
            self.deal([], [holder])

    def value(self, expression, local=()):
        names, function = compiled(expression)
        return function(*[local[name] if name in local else self.read(name) for name in names])

    def read(self, name):
        if name == "t":
            return self.time
        if name in self.parameters:
            return self.value(self.parameters[name])
        if name in self.bulk:
            return self.bulk[name]
        if name == "N":
            return len(self.compartments)
        term = self.summand(name)
        return sum(self.value(term, each) for each in self.compartments)

    def state(self):
        contents = (tuple(each[s] for s in self.network.species) for each in self.compartments)
        return tuple(sorted(contents)), tuple(self.bulk.values())

    def amount(self, name, expression, local=()):
        return (float if name in self.network.real else round)(self.value(expression, local))

    def holds(self, condition, local=()):
        try:
            return bool(self.value(condition, local))
        except ZeroDivisionError:
            return False

    def named(self, transition, reactants):
        """What the reactants' names mean, such as x.A and x.age."""
        local = {}
        for x, each in zip(transition.reactants, reactants, strict=True):
            local.update(zip(names_of(x, self.network.species), each.values(), strict=False))
        return local

    def draw(self, law, local=()):
        arguments = [self.value(each, local) for each in law.arguments]
        return (float if law.is_real else int)(DRAWS[type(law).__name__](self.random, *arguments))

    def drawn(self, draws, local):
        for name, law in draws.items():
            names = entry_names(name, self.network.species) if law.is_vector else [name]
            for single, part in zip(names, law.components(), strict=True):
                local = local | {single: self.draw(part, local)}
        return local

    def made(self, content, age, local):
        entries = zip(self.network.species, content, strict=True)
        made = Holder({name: self.amount(name, entry, local) for name, entry in entries})
        if self.network.knows_age:
            made["age"] = self.value(age or sp.S.Zero, local)
        return made

    def deal(self, givers, takers, spent=None):
        """Pools the molecules, and deals them at random. ``spent`` is the first to be lost."""
        for name in (name for name in self.delayed if takers and name in takers[0]):
            pool = [molecule for each in givers for molecule in each.molecules[name]]
            self.random.shuffle(pool)
            pool.sort(key=lambda molecule: molecule is spent)
            needed = sum(each[name] for each in takers)
            pool = pool[:needed] + [{} for _ in range(needed - len(pool))]
            self.random.shuffle(pool)
            for each in takers:
                each.molecules[name], pool = pool[: each[name]], pool[each[name] :]

    def fire(self, transition, reactants, spent=None):
        local = self.drawn(transition.draws, self.named(transition, reactants))
        ages = transition.ages or [None] * len(transition.products)
        products = [self.made(*each, local) for each in zip(transition.products, ages, strict=True)]
        for product, (parents, lives_on) in zip(
            products, descent(self.network, transition), strict=True
        ):
            if lives_on:
                product.waits = reactants[parents[0]].waits
                product |= {"age": reactants[parents[0]]["age"]} if self.network.knows_age else {}
        self.bulk |= {
            name: before + self.amount(name, transition.bulk_change(name), local)
            for name, before in self.bulk.items()
        }
        self.deal(reactants, products, spent)
        self.deal([self.bulk], [self.bulk], spent)
        others = [each for each in self.compartments if id(each) not in map(id, reactants)]
        self.compartments = others + products

    def act(self, steps):
        """Steps of one time. Each reads the state from before any of them."""
        parameters, bulk = dict(self.parameters), dict(self.bulk)
        after, gone = [dict(each) for each in self.compartments], set()
        for step in steps:
            if step.name == STOP:
                self.is_stopped = True
            elif step.name in parameters:
                parameters[step.name] = sp.Float(self.value(step.value))
            elif step.name in bulk:
                bulk[step.name] += self.amount(step.name, step.value) - self.bulk[step.name]
            else:
                for place, before in enumerate(self.compartments):
                    if step.name:
                        after[place][step.name] = self.amount(step.name, step.value, before)
                    elif self.random.random() >= self.value(step.value, before):
                        gone.add(place)
        for holder, changed in zip((self.bulk, *self.compartments), (bulk, *after), strict=True):
            holder |= changed
            self.deal([holder], [holder])
        self.parameters = parameters
        self.compartments = [x for place, x in enumerate(self.compartments) if place not in gone]
