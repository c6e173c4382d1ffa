"""Opens an SBML file, without resolving anything outside it."""

import os
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from compartor_nb.errors import ModelError
from compartor_nb.network.files import decoded

_DEEPEST, _LARGEST_FILE = 200, 50_000_000


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError("SBML needs the extra 'sbml': pip install python-libsbml") from None
    return libsbml


def read_document(path: str | os.PathLike[str]) -> Any:
    if Path(path).stat().st_size > _LARGEST_FILE:
        raise ModelError(f"The file is larger than {_LARGEST_FILE // 10**6} MB.")
    data = Path(path).read_bytes()
    declared = re.match(
        rb"""\s*<\?xml[^>]*encoding=["'](?!utf-?(?:8|16|32))([\w.-]+)""", data, re.IGNORECASE
    )
    text, _ = decoded(data, declared[1].decode() if declared else None)
    text = re.sub(r"^\s*<\?xml[^>]*\?>", lambda m: "\n" * m[0].count("\n"), text)
    _check_xml(text)
    libsbml = library()
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise ModelError(
                f"Line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None or document.getLevel() < 2:
        raise ModelError("This is no model in SBML Level 2 or 3.")
    return document


def _check_xml(text: str) -> None:
    parser, depth = expat.ParserCreate(), 0

    def enter(*_: Any) -> None:
        nonlocal depth
        depth += 1
        if depth > _DEEPEST:
            raise ModelError(
                f"Line {parser.CurrentLineNumber} is nested more than {_DEEPEST} deep."
            )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: Any) -> None:
        raise ModelError(
            "The file has a DOCTYPE. SBML needs none, and its entities are not resolved."
        )

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeEncodeError) as error:
        raise ModelError(f"The file is not well-formed XML: {error}.") from None
