"""The LaTeX of this package's own printers as MathML, which a browser typesets with no library.

It knows what they write, and little more. Anything else raises ``UnknownLatex``.
"""

import html
import re
import unicodedata

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\d+(?:\.\d+)?|\S", re.DOTALL)
_LETTERS = {"infty": "∞", "emptyset": "∅", "partial": "∂", "ldots": "…", "cdots": "⋯"}
_SIGNS = {
    "cdot": "⋅",
    "times": "×",
    "sim": "∼",
    "approx": "≈",
    "le": "≤",
    "ge": "≥",
    "ne": "≠",
    "leq": "≤",
    "geq": "≥",
    "neq": "≠",
    "in": "∈",
    "mid": "∣",
    "wedge": "∧",
    "vee": "∨",
    "neg": "¬",
    "pm": "±",
    "bmod": "mod",
    "sum": "∑",
    "prod": "∏",
    "backslash": "\\",
    "longrightarrow": "⟶",
    "to": "→",
    "langle": "⟨",
    "rangle": "⟩",
    "{": "{",
    "}": "}",
    "lfloor": "⌊",
    "rfloor": "⌋",
    "lceil": "⌈",
    "rceil": "⌉",
    "lvert": "|",
    "rvert": "|",
}
_FUNCTIONS = re.compile(r"log|ln|exp|min|max|(arc)?(sin|cos|tan)h?")
#: In em.
_SPACES = {",": 0.17, ":": 0.22, ";": 0.28, " ": 0.3, "quad": 1, "qquad": 2, "!": 0}
_ACCENTS = {"hat": "^", "widehat": "^", "tilde": "∼", "widetilde": "∼", "bar": "¯", "grave": "`"}
_STYLES = {"displaystyle": 'displaystyle="true"', "small": 'mathsize="90%"'}
_WORDS = {"text": "mtext", "texttt": "mtext", "mathrm": "mi", "operatorname": "mi", "mathit": "mi"}
_COLUMNS = {"aligned": "rl" * 4, "cases": "ll"}
_SIDES = {"l": "left", "c": "center", "r": "right"}
_ENDS = {"", "}", "&", "\\\\", r"\end", r"\right"}
#: After one of these, a minus is a sign.
_BEFORE_A_SIGN = re.compile(r"[(\[,=≈]</mo>$")
#: Gives each row of a table the height of a line of text.
_STRUT = '<mspace height="0.8em" depth="0.25em"></mspace>'
#: Chromium aligns a table's cells by style only.
CSS = (
    "mtd { padding: .1em .35em } .aligned > mtr > mtd { padding: .1em 0 }"
    ".aligned > mtr > mtd:nth-child(3) { padding-left: 2em }"
    + "".join(
        f"mtd[columnalign={s}] {{ text-align: {s}; text-align: -webkit-{s} }}"
        for s in ("left", "right")
    )
)


class UnknownLatex(Exception):
    """A command or a construction that no printer here is known to write."""


def mathml(latex: str) -> str:
    reader = _LatexReader(latex)
    body = reader.row()
    reader.expect("")
    return f"<math>{body}</math>"


def _element(tag: str, text: str, attributes: str = "") -> str:
    """The only way in for text, all of which is escaped."""
    return f"<{tag}{f' {attributes}' * bool(attributes)}>{html.escape(text)}</{tag}>"


def _greek(name: str) -> str | None:
    case, spelt = "CAPITAL" if name[0].isupper() else "SMALL", name.upper().replace("MBDA", "MDA")
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {spelt}")
    except KeyError:
        return None


class _LatexReader:
    def __init__(self, latex: str) -> None:
        self._latex, self._place = latex, 0

    def _peek(self) -> str:
        found = _TOKEN.search(self._latex, self._place)
        return found[0] if found else ""

    def _next(self) -> str:
        found = _TOKEN.search(self._latex, self._place)
        self._place = found.end() if found else len(self._latex)
        return found[0] if found else ""

    def expect(self, token: str) -> None:
        if (found := self._next()) != token:
            raise UnknownLatex(f"{found!r} in place of {token!r}")

    def _verbatim(self, pattern: str = r"\s*\{((?:[^{}\\]|\\[^A-Za-z])*)\}") -> str:
        if not (found := re.compile(pattern).match(self._latex, self._place)):
            raise UnknownLatex(self._latex[self._place : self._place + 30])
        self._place = found.end()
        return re.sub(r"\\(.)", r"\1", found[1] or "")

    def row(self) -> str:
        """Up to the end of the group or cell."""
        parts = list[str]()
        while (token := self._peek()) not in _ENDS:
            if token == "-" and parts and _BEFORE_A_SIGN.search(parts[-1]):
                self._next()
                parts.append('<mo form="prefix">−</mo>')
            elif token[1:] in _STYLES:
                self._next()
                parts.append(f"<mstyle {_STYLES[token[1:]]}>{self.row()}</mstyle>")
            else:
                parts.append(self._with_scripts(self._atom()))
        return f"<mrow>{''.join(parts)}</mrow>"

    def _with_scripts(self, base: str) -> str:
        below = above = ""
        while (token := self._peek()) in ("_", "^", "'"):
            self._next()
            if token == "_":
                below += self._atom()
            elif token == "^":
                above += self._atom()
            else:
                # The character is raised already. As a superscript it would be a speck.
                base = f"<mrow>{base}<mtext>′</mtext></mrow>"
        scripts = "".join(f"<mrow>{each}</mrow>" for each in (below, above) if each)
        tag = f"m{'sub' * bool(below)}{'sup' * bool(above)}"
        return f"<{tag}>{base}{scripts}</{tag}>" if scripts else base

    def _atom(self) -> str:
        if self._peek() == "'":
            return "<mrow></mrow>"
        token = self._next()
        if token == "{":
            inside = self.row()
            self.expect("}")
            # An empty group is an operand to TeX, which makes the sign after it a binary one.
            if inside == "<mrow></mrow>":
                return "<mi></mi>"
            # And a lone sign in a group is a letter, as in a user's text.
            return re.sub(r"^<mrow><mo [^>]*>([^<]*)</mo></mrow>$", r"<mtext>\1</mtext>", inside)
        if token.startswith("\\"):
            return self._command(token[1:])
        if token in _ENDS:
            raise UnknownLatex(f"{token!r} in place of an argument")
        if token[0].isalnum():
            return _element("mn" if token[0].isdigit() else "mi", token)
        return _element("mo", token.replace("-", "−"), 'stretchy="false"')

    def _command(self, name: str) -> str:
        if name in _SIGNS:
            return _element("mo", _SIGNS[name], 'stretchy="false"')
        if name in _SPACES:
            return f'<mspace width="{_SPACES[name]}em"></mspace>'
        if name in _WORDS:
            text = self._verbatim().replace(" ", "\N{NO-BREAK SPACE}")
            return _element(_WORDS[name], text, 'mathvariant="normal"')
        if name in _ACCENTS:
            mark = _element("mo", _ACCENTS[name], 'stretchy="false"')
            return f'<mover accent="true">{self._atom()}{mark}</mover>'
        if _FUNCTIONS.fullmatch(name):
            return _element("mi", name)
        if letter := _LETTERS.get(name) or (name.isalpha() and _greek(name)):
            return _element("mi", letter)
        return _element("mtext", name) if name in "_&$%#" else self._construction(name)

    def _construction(self, name: str) -> str:
        match name:
            case "frac" | "tfrac":
                style = ' displaystyle="false"' * (name == "tfrac")
                return f"<mfrac{style}>{self._atom()}{self._atom()}</mfrac>"
            case "binom":
                pair = f'<mfrac linethickness="0">{self._atom()}{self._atom()}</mfrac>'
                return f"<mrow><mo>(</mo>{pair}<mo>)</mo></mrow>"
            case "sqrt":
                degree, inside = self._verbatim(r"(?:\[(\d+)\])?"), self._atom()
                return (
                    f"<mroot>{inside}<mn>{degree}</mn></mroot>"
                    if degree
                    else f"<msqrt>{inside}</msqrt>"
                )
            case "xrightarrow":
                return f"<mover><mo>⟶</mo>{self._atom()}</mover>"
            case "phantom":
                return f"<mphantom>{self._atom()}</mphantom>"
            case "Bigl" | "Bigr":
                return self._bracket('minsize="1.6em" maxsize="1.6em"')
            case "left":
                opening, inside = self._bracket(), self.row()
                self.expect(r"\right")
                return f"<mrow>{opening}{inside}{self._bracket()}</mrow>"
            case "begin":
                return self._table(self._verbatim())
        raise UnknownLatex(f"\\{name}")

    def _bracket(self, size: str = "") -> str:
        token = self._next()
        return (
            ""
            if token == "."
            else _element("mo", _SIGNS.get(token[1:], token), f'stretchy="true" {size}')
        )

    def _table(self, kind: str) -> str:
        columns = self._verbatim() if kind == "array" else _COLUMNS.get(kind, "")
        rows, token = [], "\\\\"
        while token == "\\\\":
            cells, token = [], "&"
            while token == "&":
                cells.append(self.row())
                token = self._next()
            gap = self._verbatim(r"(?:\[([\d.]+em)\])?")
            style = f' style="padding-bottom:{gap}"' * bool(gap)
            if cells[len(columns) :] or not {*columns} <= _SIDES.keys():
                raise UnknownLatex(f"The columns of {kind}")
            cells[0] = _STRUT + cells[0]
            sides = zip(map(_SIDES.get, columns), cells, strict=False)
            rows.append("".join(f'<mtd columnalign="{s}"{style}>{cell}</mtd>' for s, cell in sides))
        if token != r"\end" or self._verbatim() != kind:
            raise UnknownLatex(f"The end of {kind}")
        body = "".join(f"<mtr>{row}</mtr>" for row in rows)
        if kind == "aligned":
            return f'<mtable class="aligned" displaystyle="true">{body}</mtable>'
        return f"<mrow>{'<mo>{</mo>' * (kind == 'cases')}<mtable>{body}</mtable></mrow>"
