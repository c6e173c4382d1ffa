"""Bounds on what is unpacked from a zip file, which both workbooks and saved results are."""

import zipfile
import zlib

from compartor_nb import limits
from compartor_nb.errors import DataError

#: What ``zipfile`` raises for a damaged or encrypted file.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Allowance:
    """The bytes that may still be unpacked from a file of a given size."""

    def __init__(self, at_least: int, file_size: int) -> None:
        self._most = self._left = max(at_least, limits.PACKING_RATIO * file_size)

    def spend(self, member: zipfile.ZipInfo) -> None:
        # Python unpacks the other methods with no bound, whatever size the file states.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("It is packed by an unusual method. Pack it as an ordinary zip file.")
        self._left -= member.file_size
        if self._left < 0:
            raise DataError(
                f"It would unpack to more than {self._most // 10**6:,} MB, which is the limit for "
                "a file of its size."
            )
