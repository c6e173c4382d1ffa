"""Goes through the XML before libSBML does: for limits, and for what has no bearing on a model."""

import re
from typing import Any
from xml.parsers import expat

from compartor_nb.errors import ModelError

#: libSBML and the reader both recurse. Published formulas stay below half of this.
_DEEPEST = 200
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
#: These change a model's mathematics wherever they are used, whatever the file declares.
_ALWAYS_REQUIRED = ("arrays", "comp", "distrib", "dyn", "multi", "qual", "spatial")
#: These only draw, list or annotate what the core has.
_NEVER_REQUIRED = ("groups", "layout", "render")
#: Of a required package, the elements that only offer or describe parts of the model.
_IDLE = ("listOfPorts", "listOfModelDefinitions", "listOfUncertainties")


def core_only(text: str) -> str:
    """The text without notes, annotations and packages' elements, on the same lines.

    Raises a ``ModelError`` if it is no XML, or uses a package that changes the mathematics.
    """
    try:
        data = text.encode()
        cuts = _Scan(data).cuts
    except (expat.ExpatError, UnicodeEncodeError) as error:
        raise ModelError(f"The file is not well-formed XML: {error}.") from None
    pieces, position = [], 0
    for start, stop in cuts:
        pieces += [data[position:start], b"\n" * data.count(b"\n", start, stop)]
        position = stop
    return b"".join([*pieces, data[position:]]).decode()


class _Scan:
    def __init__(self, data: bytes) -> None:
        #: The stretches of bytes to leave out.
        self.cuts: list[tuple[int, int]] = []
        self._data, self._parser = data, expat.ParserCreate("utf-8", " ")
        self._open: list[str] = []
        #: Under each package's namespace, its name and whether it is required.
        self._packages: dict[str, tuple[str, bool]] = {}
        #: The depth and the first byte of the element that is being left out.
        self._cut: tuple[int, int] | None = None
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._enter, self._leave
        self._parser.StartNamespaceDeclHandler = self._declare
        self._parser.StartDoctypeDeclHandler = _refuse_doctype
        self._parser.Parse(data, True)

    def _declare(self, _: str | None, space: str) -> None:
        if known := _PACKAGE.fullmatch(space or ""):
            self._packages.setdefault(space, (known[1], known[1] in _ALWAYS_REQUIRED))

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        parents, self._open = self._open, [*self._open, name]
        if len(self._open) > _DEEPEST:
            line = self._parser.CurrentLineNumber
            raise ModelError(f"Line {line} is nested more than {_DEEPEST} deep.")
        if not parents:
            self._note_required(attributes)
            return
        # A function's annotation can say that its formula is only a stand-in.
        is_remark = name == "notes" or (
            name == "annotation" and parents[-1] != "functionDefinition"
        )
        if not any(each in (*_IDLE, "notes", "annotation") for each in self._open):
            # An empty list says nothing, and each entry of another comes by itself.
            spaces = [] if name.startswith("listOf") else [space]
            self._refuse_required([*spaces, *(key.rpartition(" ")[0] for key in attributes)])
        if self._cut is None and (is_remark or space in self._packages):
            self._cut = len(parents), self._parser.CurrentByteIndex

    def _note_required(self, attributes: dict[str, str]) -> None:
        for key, value in attributes.items():
            space, _, name = key.rpartition(" ")
            if space and name == "required":
                package, always = self._packages.get(space, (space, False))
                says_so = value.strip() in ("true", "1") and package not in _NEVER_REQUIRED
                self._packages[space] = package, always or says_so

    def _refuse_required(self, spaces: list[str]) -> None:
        for package, is_required in (self._packages.get(each, ("", False)) for each in spaces):
            if is_required:
                raise ModelError(
                    f"A model of random events cannot hold the package '{package}', which line "
                    f"{self._parser.CurrentLineNumber} uses."
                )

    def _leave(self, _: str) -> None:
        self._open.pop()
        if self._cut and self._cut[0] == len(self._open):
            start, here = self._cut[1], self._parser.CurrentByteIndex
            # Expat stands after an empty element, but before an end tag.
            is_empty = _EMPTY_ELEMENT.match(self._data, start)
            self.cuts.append((start, here if is_empty else self._data.index(b">", here) + 1))
            self._cut = None


_EMPTY_ELEMENT = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*/>""")


def _refuse_doctype(*_: Any) -> None:
    raise ModelError("The file has a DOCTYPE. SBML needs none, and its entities are not resolved.")
