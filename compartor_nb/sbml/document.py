"""Opens an SBML file, without resolving anything outside it."""

import os
import re
from typing import Any

from compartor_nb.errors import ModelError
from compartor_nb.formats.files import decoded, expanded
from compartor_nb.sbml.packages import core_only

#: In bytes: far more than any network whose equations could be derived.
_LARGEST_FILE = 50_000_000


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError("SBML needs the extra 'sbml': pip install python-libsbml") from None
    return libsbml


def read_document(path: str | os.PathLike[str]) -> Any:
    if expanded(path).stat().st_size > _LARGEST_FILE:
        raise ModelError(f"The file is larger than {_LARGEST_FILE // 10**6} MB.")
    data = expanded(path).read_bytes()
    declared = re.match(
        rb"""\s*<\?xml[^>]*encoding=["'](?!utf-?(?:8|16|32))([\w.-]+)""", data, re.IGNORECASE
    )
    text, _ = decoded(data, declared[1].decode() if declared else None)
    text = re.sub(r"^\s*<\?xml[^>]*\?>", lambda m: "\n" * m[0].count("\n"), text)
    text, libsbml = core_only(text), library()
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    for error in map(document.getError, range(document.getNumErrors())):
        # The packages that are left are not used, or have no bearing on the mathematics.
        is_of_package = error.getErrorId() == libsbml.RequiredPackagePresent or (
            error.getPackage() not in ("", "core", "l3v2extendedmath")
        )
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not is_of_package:
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise ModelError(
                f"Line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None or document.getLevel() < 2:
        raise ModelError("This is no model in SBML Level 2 or 3.")
    return document
