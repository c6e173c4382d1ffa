"""The file of a saved result: a zip of ``result.json``, ``model.cmp`` and NumPy arrays."""

import io
import json
import math
import os
import re
import zipfile
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

from compartor_nb import limits
from compartor_nb.errors import DataError
from compartor_nb.formats.files import expanded, naming_file, write_atomically
from compartor_nb.formats.zips import DAMAGE, Allowance
from compartor_nb.version import RELEASE

FORMAT, VERSION = "compartor_nb result", 4


def later_release(saved: Mapping[str, Any]) -> str:
    """A sentence that names the release that wrote a file, if that is later than this one."""
    # Files from before 0.3.0 name none.
    if found := re.match(r"\d{1,9}(\.\d{1,9}){1,2}", str(saved.get("release"))):
        theirs, ours = (list(map(int, each.split("."))) for each in (found[0], RELEASE))
        if theirs > ours:
            return f"It was saved by compartor_nb {found[0]}, and this is {RELEASE}."
    return ""


def write_archive(
    path: str | os.PathLike[str], model_text: str, content: Mapping[str, Any]
) -> None:
    """``content`` is made of dicts, lists, text, numbers and arrays."""
    data = _packed(model_text, content, zipfile.ZIP_DEFLATED)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            texts, arrays = _allowances(len(data))
            for member in archive.infolist():
                (arrays if member.filename.endswith(".npy") else texts).spend(member)
    except DataError:
        # It shrank so much that reading would refuse it.
        data = _packed(model_text, content, zipfile.ZIP_STORED)
    write_atomically(path, data)


def _allowances(file_size: int) -> tuple[Allowance, Allowance]:
    return (
        Allowance(limits.UNPACKED_TEXT_BYTES, file_size),
        Allowance(limits.UNPACKED_ARRAY_BYTES, file_size),
    )


def _packed(model_text: str, content: Mapping[str, Any], compression: int) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression, compresslevel=1) as archive:

        def encoded(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                name = f"{len(archive.namelist())}.npy"
                with archive.open(name, "w", force_zip64=True) as member:
                    np.save(member, value, allow_pickle=False)
                return {"$array": name}
            if isinstance(value, Mapping):
                return {key: encoded(each) for key, each in value.items()}
            if isinstance(value, list | tuple):
                return list(map(encoded, value))
            value = value.item() if isinstance(value, np.generic) else value
            is_unwritable = isinstance(value, float) and not math.isfinite(value)
            return {"$float": str(value)} if is_unwritable else value

        manifest = {"format": FORMAT, "version": VERSION, "release": RELEASE, **encoded(content)}
        archive.writestr(
            "result.json", json.dumps(manifest, indent=1, ensure_ascii=False, allow_nan=False)
        )
        archive.writestr("model.cmp", model_text)
    return buffer.getvalue()


def read_archive(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The model's text, and the content."""
    name, path = os.path.basename(path), expanded(path)
    try:
        with naming_file(path), zipfile.ZipFile(path) as archive:
            return _unpacked(archive, *_allowances(os.path.getsize(path)))
    except DataError:
        raise
    except MemoryError:
        raise DataError(f"{name} does not fit into the memory that is free.") from None
    except (*DAMAGE, KeyError, TypeError, ValueError, SyntaxError, TokenError):
        raise DataError(
            f"{name} is not a saved compartor_nb result, or it is damaged. "
            "A model's text is read by Model.load."
        ) from None


def _unpacked(
    archive: zipfile.ZipFile, texts: Allowance, arrays: Allowance
) -> tuple[str, dict[str, Any]]:
    def text_of(name: str) -> bytes:
        texts.spend(member := archive.getinfo(name))
        with archive.open(member) as file:
            # Without a size, all is unpacked at once, even past the size that the file states.
            return file.read(member.file_size)

    named: list[zipfile.ZipInfo] = []

    def listed(value: dict[str, Any]) -> dict[str, Any]:
        if "$array" in value:
            named.append(archive.getinfo(value["$array"]))
        return value

    def decoded(value: dict[str, Any]) -> Any:
        if "$array" in value:
            return _array(archive, archive.getinfo(value["$array"]))
        return float(value["$float"]) if "$float" in value else value

    text = text_of("result.json")
    plain = json.loads(text, object_hook=listed)
    if plain["format"] != FORMAT:
        raise KeyError("format")
    if plain["version"] > VERSION:
        found = f"It has format version {plain['version']}, and this compartor_nb reads up to"
        raise DataError(f"{later_release(plain)} {found} {VERSION}. Update it.".lstrip())
    # An array counts each time that it is named, and all count before the first is unpacked.
    for member in named:
        arrays.spend(member)
    return text_of("model.cmp").decode(), json.loads(text, object_hook=decoded)


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """NumPy reserves memory for the shape in an array's header, so that is checked first."""
    with archive.open(member) as file:
        # This is the version that NumPy writes for numbers. Later ones allow a header of 4 GB.
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError("version")
        shape, _, kind = np.lib.format.read_array_header_1_0(file)
        is_filled = math.prod(shape) * kind.itemsize == member.file_size - file.tell()
        # An array with an axis of length 0 takes no bytes, however long its other axes are.
        extent = math.prod(filter(None, shape))
        is_possible = min(shape, default=0) >= 0 and extent <= max(
            member.file_size, limits.UNPACKED_ARRAY_BYTES
        )
        if not is_filled or not is_possible:
            raise DataError(
                f"It is damaged: {member.filename} does not hold the numbers of the shape "
                f"{shape} that it states."
            )
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
