"""The file of a saved result: a zip of ``result.json``, ``model.cmp`` and NumPy arrays."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from compartor_nb.errors import DataError
from compartor_nb.network.files import write_atomically

FORMAT, VERSION = "compartor_nb result", 2


def write_archive(
    path: str | os.PathLike[str], model_text: str, content: Mapping[str, Any]
) -> None:
    """``content`` is made of dicts, lists, text, numbers and arrays."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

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
            return (
                {"$float": str(value)}
                if isinstance(value, float) and not math.isfinite(value)
                else value
            )

        manifest = {"format": FORMAT, "version": VERSION, **encoded(content)}
        archive.writestr(
            "result.json", json.dumps(manifest, indent=1, ensure_ascii=False, allow_nan=False)
        )
        archive.writestr("model.cmp", model_text)
    write_atomically(path, buffer.getvalue())


def read_archive(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The model's text, and the content."""
    name = os.path.basename(path)
    try:
        with zipfile.ZipFile(path) as archive:

            def decoded(value: dict[str, Any]) -> Any:
                if "$array" in value:
                    return np.load(io.BytesIO(archive.read(value["$array"])), allow_pickle=False)
                return float(value["$float"]) if "$float" in value else value

            text = archive.read("result.json")
            plain = json.loads(text)
            if plain["format"] != FORMAT:
                raise KeyError("format")
            if plain["version"] > VERSION:
                raise DataError(
                    f"{name} has format version {plain['version']}, and this compartor_nb reads "
                    f"up to {VERSION}. Update it."
                )
            return archive.read("model.cmp").decode(), json.loads(text, object_hook=decoded)
    except DataError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        NotImplementedError,
        RuntimeError,
    ):
        raise DataError(
            f"{name} is not a saved compartor_nb result, or it is damaged. "
            "A model's text is read by Model.load."
        ) from None
