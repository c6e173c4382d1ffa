import inspect
import re

import pytest

import compartor_nb
from compartor_nb import Model

MAIN_CALLS = "parse equations solve simulate explore steady_state sweep sensitivities fit"


def public_calls():
    for name in compartor_nb.__all__:
        thing = getattr(compartor_nb, name)
        if inspect.isfunction(thing):
            yield pytest.param(thing, id=name)
        elif inspect.isclass(thing) and not issubclass(thing, BaseException):
            if is_built_by_users(thing):
                yield pytest.param(thing, id=name)
            if thing is Model or not is_built_by_users(thing):
                yield from members(thing)


def is_built_by_users(kind):
    return kind is Model or ".network." in kind.__module__


def members(kind):
    for name, member in inspect.getmembers(kind):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and getattr(function, "__module__", "").startswith("compartor_nb"):
            yield pytest.param(member, id=f"{kind.__name__}.{name}")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("call", list(public_calls()))
def test_a_public_call_explains_each_argument_and_its_result(call):
    text = inspect.getdoc(call)
    assert text
    if not callable(call):
        return
    signature = inspect.signature(call)
    arguments = {name: each for name, each in signature.parameters.items() if name != "self"}
    entries = re.findall(r"^(\S[^:\n]*).*\n    \S", section(text, "Parameters"), re.MULTILINE)
    assert {name.strip("* ") for entry in entries for name in entry.split(",")} == set(arguments)
    for each in arguments.values():
        assert str(each.annotation) not in ("typing.Any", "Any", str(each.empty)), each.name
    if not inspect.isclass(call) and signature.return_annotation is not None:
        assert section(text, "Returns")


@pytest.mark.parametrize("name", MAIN_CALLS.split())
def test_a_main_call_names_its_errors_and_has_an_example(name):
    text = inspect.getdoc(getattr(Model, name))
    assert "ModelError" in section(text, "Raises")
    assert ">>> " in section(text, "Examples")
