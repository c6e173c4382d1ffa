"""Users' text inside HTML and Markdown, both of which MathJax also reads."""

import html
import re

# MathJax looks for its delimiters within one run of text, so an element around each breaks them.
_MATHS_DELIMITERS = re.compile(r"[$\\]")


def html_text(text: str) -> str:
    return _MATHS_DELIMITERS.sub(lambda m: f"<span>&#{ord(m[0])};</span>", html.escape(text))


def markdown_text(text: str) -> str:
    return re.sub(r"[`*_\[\]~|]", lambda m: f"&#{ord(m[0])};", html_text(text))
