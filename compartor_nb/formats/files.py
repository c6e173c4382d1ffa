"""Text files as people save them, and writing that never leaves half a file."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from compartor_nb import limits
from compartor_nb.errors import CompartorError, ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming_file(source: object) -> Iterator[None]:
    """Puts the file's name, if the source is a path, before an error's message."""
    try:
        yield
    except CompartorError as error:
        if isinstance(source, str | os.PathLike):
            error.args = (f"{os.path.basename(source)}: {error}",)
        raise


def expanded(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ``~``. A lone name such as ``~draft.csv`` is a file's."""
    whole = Path(path)
    return Path(os.path.expanduser(whole)) if whole.parts[1:] else whole


def read_model_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    with open(expanded(path), "rb") as file:
        data = file.read(4 * limits.TEXT_CHARACTERS + 8)
    text, is_guessed = decoded(data, encoding)
    for number, row in enumerate(text.split("\n") if is_guessed else (), 1):
        # Which code page it is cannot be known, so only comments may depend on the guess.
        if not row.partition("#")[0].replace("\xa0", " ").isascii():
            raise ModelError(
                f"Line {number} is not UTF-8 text. Save the file as UTF-8, or name its "
                "encoding, as in Model.load(path, encoding='cp1252')."
            )
    return text


def decoded(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding is only a guess."""
    is_guessed = False
    try:
        text = data.decode(encoding or _unicode_encoding(data))
    except LookupError:
        raise ModelError(f"'{encoding}' is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if encoding or _unicode_encoding(data) != "utf-8":
            raise ModelError(f"The file is not valid {error.encoding}: {error.reason}.") from None
        text, is_guessed = data.decode("cp1252", errors="replace"), True
    return re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"), is_guessed


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    target = Path(os.path.realpath(expanded(path)))
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)
