"""Reads displayed equations back from their plain text, and gives their numerical values.

A mean is taken over a few given populations. Each other symbol comes from the display's own
"where" lines, so one that is used and not defined fails.
"""

import itertools
import re
from collections import Counter
from functools import cache

import mpmath

MOMENT = r"M̃?\([\d,]+\)"
TOKEN = re.compile(
    r"(?P<by>(?:∂\[[^\]]*\])*)(?P<call>f\d+|Var|Cov)\((?P<arguments>(?:[^()]|\([^()]*\))*)\)"
    r"|(?P<python>\d[\d.]*(?:e-?\d+)?|\b(?:if|else|and|or|not|exp|sqrt|log|max|step)\b)"
    rf"|(?P<name>⟨M̃\([\d,]+\)⟩|{MOMENT}|[^\W\d][\w\u0302'.|]*)"
    r"|[⟨⟩^]"
)
SIGNS = {"⟨": "mean(lambda: ", "⟩": ")", "^": "**"}
FUNCTIONS = {name: getattr(mpmath, name) for name in ("exp", "sqrt", "log")}


@cache
def compiled(text):
    def python(token):
        if token["call"]:
            by = re.findall(r"\[(.*?)\]", token["by"])
            return f"call({token['call']!r}, {by}, {token['arguments'].split(', ')})"
        return f"get({token[0]!r})" if token["name"] else SIGNS.get(token[0], token[0])

    return compile(TOKEN.sub(python, " ".join(text.split())), "<shown>", "eval")


def with_indices(text, species):
    def indices(match):
        powers = dict(factor.partition("^")[::2] for factor in match[2].split("*"))
        return f"{match[1]}({','.join(powers.get(name, '0') or '1' for name in species)})"

    return re.sub(r"(M̃?)\[(.*?)\]", indices, text)


class Reader:
    def __init__(self, shown, process, states, time):
        self.process, self.states, self.species = process, states, process.model.species
        self.text = with_indices(repr(shown), self.species)
        self.where = dict(re.findall(r"^where (.*?) [=≈] (.*(?:\n .*)*)", self.text, re.MULTILINE))
        self.state, self.bound = None, {**process.params, "t": time}
        self.names = FUNCTIONS | {"step": lambda x: int(x >= 0)}
        self.names |= {"mean": self.mean, "get": self.get, "call": self.call}

    def value(self, text, bound=None):
        before, self.bound = self.bound, self.bound | (bound or {})
        try:
            return eval(compiled(text), self.names)
        finally:
            self.bound = before

    def mean(self, function):
        before, values = self.state, []
        for self.state in self.states:  # noqa: B020
            values.append(function())
        self.state = before
        return sum(values) / len(values)

    def get(self, name):
        if name in self.bound:
            return self.bound[name]() if callable(self.bound[name]) else self.bound[name]
        if name in self.where:
            return self.value(self.where[name])
        if name.startswith("⟨"):
            return self.mean(lambda: self.get(name[1:-1]))
        return self.process.variable(name, self.state)

    def call(self, name, by, arguments):
        heads = {head: head[len(name) + 1 : -1].split(", ") for head in self.where}
        (head,) = (h for h in heads if h.startswith(f"{name}(") and len(heads[h]) == len(arguments))
        pairs, body = list(zip(heads[head], arguments, strict=True)), self.where[head]
        if name in ("Var", "Cov"):
            return self.value(
                body, {own: lambda given=given: self.get(given) for own, given in pairs}
            )
        at = {}
        for own, given in pairs:
            if own in ("x", "x'") and len(self.species) > 1:
                used = [each for each in self.species if f"{own}.{each}" in body]
                at |= {f"{own}.{s}": self.get(given.replace("x̂", f"x̂.{s}")) for s in used}
            else:
                at[own] = self.value(given)
        return mpmath.diff(
            lambda *values: self.value(body, dict(zip(at, values, strict=True))),
            list(at.values()),
            [Counter(by)[own] for own in at],
        )

    def summed(self, text):
        """A step of a derivation, which may be the mean of a sum over compartments or pairs."""
        match = re.fullmatch(r"⟨(- )?(½ )?Σ\[(.*?)\] (.*)⟩", text.strip(), re.DOTALL)
        if not match:
            return self.value(text)
        minus, half, reactants, body = match.groups()
        suffixes = [f".{each}" for each in self.species] if self.species[1:] else [""]
        entries = [x + suffix for x in reactants.split(", ") for suffix in suffixes]

        def total():
            choices = itertools.permutations(self.state[0], reactants.count("x"))
            counts = (dict(zip(entries, sum(chosen, ()), strict=True)) for chosen in choices)
            return sum(self.value(f"0 + {body}", each) for each in counts)

        return self.mean(total) * (-1 if minus else 1) * (0.5 if half else 1)

    def right_sides(self):
        """The value of each equation, in their order."""
        bodies = re.findall(r"^d⟨.*⟩/dt [=≈]\n((?:  .*\n)+)", self.text, re.MULTILINE)
        return [self.value(re.sub(r"Transition \d+", "", body)) for body in bodies]

    def steps(self):
        """For each transition's number: the title, the relation and the value of each step."""
        blocks = re.findall(r"^Transition (\d+):\n((?:  .*\n)+)", self.text, re.MULTILINE)
        step = re.compile(r"^  (\w.{19})(.) (.*(?:\n   .*)*)", re.MULTILINE)
        return {
            int(number) - 1: [
                (title.strip(), relation, self.summed(text))
                for title, relation, text in step.findall(block)
                if text != "nothing to approximate"
            ]
            for number, block in blocks
        }
