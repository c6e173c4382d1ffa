"""Slips to make in a sound model, and a reader who does what a message says and no more."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

from compartor_nb import ModelError
from compartor_nb.notation.advice.suspects import suspicions
from compartor_nb.notation.reader import read_network

ROOT = Path(__file__).parents[2]
FILES = sorted([*ROOT.glob("compartor_nb/examples/*.cmp"), *ROOT.glob("benchmarks/field/*.cmp")])
#: The newer forms that no example has.
CHEMOSTAT = """species R, P
real V
real bulk S
bulk Z
dV/dt = mu * V * S
dS/dt = feed - mu * V * S
Make:    [x] -> [x + R] @ k * x.V if x.R < 50 and S > 0.1
Mature:  [x] -> [x - R + P] after Gamma(mean=2, sd=0.5) per R
Shrink:  [x] -> [x with V = x.V / 2, P = 0] when x.V > 2
Die:     [x] -> Z @ death * x.age * exp(-t)
mu = 0.7
feed = 1.5
k = 20
death = 0.05
initial 5 [V = 1]
initial S = 2
when N > 1000: stop
at 5: feed = 0.5, k = 10
every 2 from 1 until 9: keep 0.5
until 10
"""
MODELS = {f"{path.parent.name}/{path.stem}": path.read_text(encoding="utf-8") for path in FILES}
MODELS = {name: re.sub(r" *#.*", "", text) for name, text in MODELS.items()} | {"own": CHEMOSTAT}

_EDIT = r"(?:[Ww]rite line (\d+) as:|[Aa]dd:)((?:\n    .*)+)|[Rr]emove line (\d+)\."


def messages(text):
    """The network or None, and the error or the warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = read_network(text)
    except ModelError as error:
        return None, [str(error)]
    return network, list(suspicions(network, text))


def mended_texts(text, message):
    """One for each alternative. An edit that begins a line belongs to the one before."""
    found = []
    for edit in re.finditer(_EDIT, message):
        if message[edit.start() - 1] != "\n":
            found.append(text.split("\n"))
        rows = "\n".join(row.strip() for row in (edit[2] or "").strip().split("\n"))
        if number := edit[1] or edit[3]:
            found[-1][int(number) - 1] = rows
        else:
            found[-1].append(rows)
    return ["\n".join(rows) for rows in found]


def filled(text, meant):
    """With each ``...`` as the model that was meant has it."""

    def row_of(row):
        pattern = ".*".join(re.escape("".join(part.split())) for part in row[0].split("..."))
        own = (each for each in meant.split("\n") if re.fullmatch(pattern, "".join(each.split())))
        return next(own, row[0])

    return re.sub(r".*\.\.\..*", row_of, text)


def meaning(network):
    """The spacing of a named expression does not count."""
    return network and replace(network, definitions=tuple(sorted(network.definitions)))


def ends_of(text, meant, rounds=12):
    """What comes of following each piece of advice, and then the first of each further message."""
    network, said = messages(text)
    if not said:
        return [meaning(network)]
    texts = [filled(each, meant) for each in mended_texts(text, said[0])]
    return [ends_of(each, meant, rounds - 1)[0] for each in texts if rounds] or [None]
