"""What an exported table or figure says about its numbers, so that they never travel unmarked."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from compartor_nb.version import RELEASE

#: A table of cells may give thousands of lines.
_MOST_INITIAL_LINES = 8
#: XML cannot hold these, not even escaped.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Report(NamedTuple):
    """All is plain text. Each format escapes it."""

    #: Sentences on what the result is and how far off.
    verdict: Sequence[str]
    closure: str
    #: A number, or words for a parameter that has no single value.
    parameters: Mapping[str, float | str]
    #: In the notation, a line each.
    initial: Sequence[str]
    model: str

    def entries(self) -> dict[str, str]:
        """One line under each heading. The model's text is too long for that."""
        values = (f"{name} = {value_text(value)}" for name, value in self.parameters.items())
        # The lines keep their first word, without which read_data takes "20 [0]" for a label.
        initial = list(self.initial[:_MOST_INITIAL_LINES])
        if (others := len(self.initial) - len(initial)) > 0:
            initial.append(f"and {others:,} more")
        found = {
            "verdict": " ".join(self.verdict),
            "closure": self.closure,
            "parameters": ", ".join(values) or "none",
            "initial": "; ".join(initial) or "empty",
            "software": f"compartor_nb {RELEASE}",
        }
        return {key: writable(" ".join(text.split())) for key, text in found.items() if text}


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def writable(text: str) -> str:
    return _UNWRITABLE.sub("\ufffd", text)
