"""Shows a species under the name that an SBML file has beside its id."""

import copy
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import sympy as sp

from compartor_nb.expressions.symbols import Vector, substituted
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Step
from compartor_nb.sbml.titles import MARK

Part = TypeVar("Part")


def synonyms(network: Network) -> dict[str, str]:
    """Under each id, the named expression that the file's translation has marked as its name."""
    return {
        each.text: name
        for name, each in network.definitions.items()
        if each.line.text.endswith(MARK) and each.text in network.variables
    }


def with_synonyms(network: Network) -> Network:
    """Only for showing."""
    return renamed(network, network) if synonyms(network) else network


def renamed(network: Network, part: Part) -> Part:
    names = synonyms(network)
    return _renamed(part, names) if names else part


def _renamed(part: Any, names: Mapping[str, str]) -> Any:
    if isinstance(part, str):
        owner, point, name = part.rpartition(".")
        return owner + point + names.get(name, name)
    if isinstance(part, sp.Basic):
        return substituted(part, {s: sp.Symbol(_renamed(s.name, names)) for s in part.free_symbols})
    if isinstance(part, Mapping):
        return FrozenMap({_renamed(key, names): _renamed(v, names) for key, v in part.items()})
    if isinstance(part, tuple):
        return (Vector if isinstance(part, Vector) else tuple)(_renamed(p, names) for p in part)
    if isinstance(part, Distribution):
        return part.with_arguments(_renamed(tuple(part.arguments), names))
    if is_dataclass(part) and not isinstance(part, type):
        copied = copy.copy(part)
        for each in fields(part):
            if each.name != "definitions" and (each.name != "name" or isinstance(part, Step)):
                object.__setattr__(copied, each.name, _renamed(getattr(part, each.name), names))
        return copied
    return part
