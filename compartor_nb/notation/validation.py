"""Checks that a network's parts fit together, whether they came from text or from Python."""

import graphlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError, counted, suggestion
from compartor_nb.expressions.functions import check_supported
from compartor_nb.expressions.symbols import (
    AGE,
    NAME,
    RESERVED,
    Vector,
    age_of,
    is_sum,
    moment_exponents,
    names_in,
    plain_name,
)
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Compartments, Step, Transition, single_draws
from compartor_nb.network.steps import conditions_of
from compartor_nb.notation.kinds import (
    check_counts,
    check_flowing,
    check_trigger,
    check_whole,
    real_names,
)
from compartor_nb.notation.sums import own_names
from compartor_nb.schedule.requirements import parameter_order
from compartor_nb.schedule.schedule import schedule


@contextmanager
def about(subject: object, place: str) -> Iterator[None]:
    """Says which part of the model an error is about."""
    try:
        yield
    except ModelError as error:
        located = ModelError(f"{place}: {error}")
        located.subject = subject
        raise located from None


def validated(network: Network) -> Network:
    """The network, with a content of 0 written out as a vector, or a ``ModelError``."""
    _check_kinds(network)
    network = _with_zero_vectors(network)
    _check_names(network)
    _check_parameters(network)
    for index, label in enumerate(network.labels):
        with about(("transition", index), label):
            if network.labels.index(label) != index:
                raise ModelError("Another transition has this name. Rename one of them.")
            _check_transition(network, network.transitions[index])
    for name, flow in network.flows.items():
        with about(("flow", name), f"The flow of {name}"):
            check_flowing(network, name)
            own = () if name in network.bulk else own_names(network)
            _check_expressions([flow], {"t", *network.parameters, *network.bulk, *own}, network)
    check_initial(network)
    for index, step in enumerate(network.steps):
        with about(
            ("step", index),
            {"": "keep", STOP: "stop"}.get(step.name, f"The step change of {step.name}"),
        ):
            _check_step(network, step)
    if network.until is not None and not 0 < network.until < math.inf:
        with about(("until", 0), "The time span"):
            raise ModelError(f"It must end at a positive time, not at {network.until}.")
    schedule(network)
    return network


def _check_step(network: Network, step: Step) -> None:
    targets = ["", *network.parameters, *network.bulk, *network.species]
    if step.name not in (*targets, STOP):
        raise ModelError(
            f"'{step.name}' is no parameter or species.{suggestion(step.name, targets)}"
        )
    if step.when is not None and (step.time != 0 or step.every is not None):
        raise ModelError("A step with a condition has the time 0, and no interval.")
    if step.until is not None and step.every is None:
        raise ModelError("Only a step that repeats has an end.")
    if step.when is not None and step.only_if is not None:
        raise ModelError("A step has one condition. Join the two with 'and'.")
    times = [each for each in (step.time, step.every, step.until, step.only_if) if each is not None]
    _check_expressions(times, network.parameters)
    state = {"t", *network.parameters, *network.bulk}
    _check_expressions([] if step.when is None else [step.when], state, network)
    own = own_names(network) if step.name in ("", *network.species) else ()
    _check_expressions([step.value], state.union(own), network)
    if step.name in network.variables:
        check_whole(network, step.name, step.value, real_names(network))
    if len(conditions_of(network)) > limits.CONDITIONS:
        raise ModelError(f"A model has at most {limits.CONDITIONS} conditions after 'when'.")


def _check_kinds(network: Network) -> None:
    for parts, kind in (
        (network.transitions, Transition),
        (network.initial, Compartments),
        (network.steps, Step),
    ):
        for part in parts:
            if not isinstance(part, kind):
                raise ModelError(f"Expected a {kind.__name__} object, but got {part!r}.")


def _with_zero_vectors(network: Network) -> Network:
    def written_out(content: Vector) -> Vector:
        return Vector([0] * len(network.species)) if content == (0,) else content

    transitions = [
        replace(c, products=tuple(map(written_out, c.products))) for c in network.transitions
    ]
    initial = [replace(group, content=written_out(group.content)) for group in network.initial]
    return replace(network, transitions=tuple(transitions), initial=tuple(initial))


def _check_name(name: str, taken: Mapping[str, str]) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise ModelError(f"{name!r} is not a name. Use letters, digits and underscores.")
    if plain_name(name) != name:
        raise ModelError(f"'{name}' has a look-alike character. Write it as '{plain_name(name)}'.")
    if name in RESERVED or name == "where":
        raise ModelError(f"'{name}' is reserved. Choose another name, such as {name}_0.")
    if name in taken:
        raise ModelError(f"'{name}' already names {taken[name]}. Choose another name.")


def _global_names(network: Network) -> list[tuple[str, str]]:
    return [
        *((name, "a species") for name in network.species),
        *((name, "a bulk species") for name in network.bulk),
        *((name, "a parameter") for name in network.parameters),
        *((name, "a named expression") for name in network.definitions),
    ]


def _check_names(network: Network) -> None:
    if len(network.species) > limits.SPECIES:
        raise ModelError(f"A compartment holds at most {limits.SPECIES} species.")
    taken: dict[str, str] = {}
    for name, kind in _global_names(network):
        with about(("name", name), f"The name of {kind}"):
            _check_name(name, taken)
        taken[name] = kind
    for name in network.real:
        with about(("real", name), f"The real species {name}"):
            if name not in network.variables or name in network.binary:
                raise ModelError(
                    "It must be among the species or the bulk species, and not binary."
                )
    for name in network.binary:
        if name not in network.species:
            raise ModelError(f"The binary species '{name}' must be listed among the species.")


def _check_parameters(network: Network) -> None:
    for name, value in network.parameters.items():
        with about(("name", name), f"The parameter {name}"):
            _check_expressions([value], network.parameters)
    try:
        parameter_order(network)
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        with about(("name", circle[0]), f"The parameter {circle[0]}"):
            raise ModelError(
                f"Its definition is circular ({' -> '.join(circle)}). Give one of these a number."
            ) from None


def _check_expressions(
    expressions: Sequence[sp.Expr], known: Collection[str], moments_of: Network | None = None
) -> None:
    for expression in expressions:
        check_supported(expression)
    for name in sorted(names_in(*expressions)):
        exponents = moment_exponents(name)
        if moments_of and exponents is not None:
            if exponents and len(exponents) != len(moments_of.species):
                raise ModelError(f"{name} needs one exponent for each species.")
        elif name not in known and not (moments_of and is_sum(name)):
            raise ModelError(f"'{name}' is not defined here.{suggestion(name, known)}")


def _check_outcome(
    network: Network,
    contents: Sequence[Vector],
    amounts: Sequence[sp.Expr],
    draws: Mapping[str, Distribution],
    known: set[str],
    moments_of: Network | None,
) -> None:
    vectors = [law.arguments[0] for law in draws.values() if law.is_vector]
    for content in (*contents, *vectors):
        if len(content) != len(network.species):
            raise ModelError(
                f"A content has {counted(len(content), 'entry', 'entries')}, "
                f"but the model has {len(network.species)} species."
            )
    for symbol, law in single_draws(draws, network.species).items():
        _check_expressions(law.arguments, known, moments_of)
        known = known | {symbol.name}
    entries = [entry for content in contents for entry in content]
    _check_expressions([*entries, *amounts], known, moments_of)


def _check_local_names(network: Network, names: Sequence[str]) -> None:
    taken = dict(_global_names(network))
    for name in names:
        _check_name(name, taken)
        taken[name] = "a reactant or a draw"


def _check_transition(network: Network, transition: Transition) -> None:
    name = transition.name
    if not (isinstance(name, str) and name.isprintable()) or {":", "#"} & set(name):
        raise ModelError("A transition's name is one line of text without ':' or '#'.")
    if name != " ".join(name.split()):
        raise ModelError("A transition's name has single spaces between words, and none around.")
    if len(transition.reactants) > 2:
        raise ModelError(
            f"It has {len(transition.reactants)} reactant compartments, and at most two can "
            "meet. Split it into steps of two."
        )
    if len(transition.products) > limits.PRODUCT_COMPARTMENTS:
        raise ModelError(f"It may have at most {limits.PRODUCT_COMPARTMENTS} products.")
    _check_local_names(network, [*transition.reactants, *transition.draws])
    for species in (*transition.consumes, *transition.produces):
        if species not in network.bulk:
            raise ModelError(f"'{species}' is no bulk species.{suggestion(species, network.bulk)}")
    known = {"t", *network.parameters, *network.bulk}
    known |= {entry.name for content in network.reactant_contents(transition) for entry in content}
    known |= {age_of(name).name for name in transition.reactants if network.knows_age}
    _check_expressions(
        [transition.rate if transition.when is None else transition.when], known, network
    )
    if wait := transition.after:
        _check_expressions(wait.expressions(), known.union(wait.draws), network)
    ages = [age for age in transition.ages if age is not None]
    if ages and not (network.knows_age and len(transition.ages) == len(transition.products)):
        raise ModelError(f"ages has one entry for each product, and needs the name '{AGE}' free.")
    amounts = [*transition.consumes.values(), *transition.produces.values(), *ages]
    _check_outcome(network, transition.products, amounts, transition.draws, known, network)
    check_trigger(network, transition)
    check_counts(network, transition)


def check_initial(network: Network) -> None:
    for index, group in enumerate(network.initial):
        with about(("initial", index), "The initial compartments"):
            _check_local_names(network, list(group.draws))
            law = group.count if isinstance(group.count, Distribution) else None
            if law and (law.is_real or law.is_vector):
                raise ModelError("Their number is one whole number. Draw it from Poisson, say.")
            _check_expressions(law.arguments if law else [group.count], network.parameters)
            known = set(network.parameters)
            _check_outcome(network, [group.content], [group.age], group.draws, known, None)
            check_counts(network, Transition([], [group.content], 1, draws=group.draws))
    for name, count in network.initial_bulk.items():
        with about(("initial", name), f"The initial count of {name}"):
            if name not in network.bulk:
                is_inside = name in ("N", *network.species)
                hint = "" if is_inside else suggestion(name, network.bulk)
                hint = hint or " Compartments start with their number and content, as in 25 [0]."
                raise ModelError(f"'{name}' is no bulk species.{hint}")
            _check_expressions([count], network.parameters)
