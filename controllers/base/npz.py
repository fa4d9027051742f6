"""Named arrays as .npz bytes: compact, the same bytes for the same arrays, and never a pickle."""

import io
import lzma
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from controllers.base.errors import InputError
from controllers.base.textfiles import MEGABYTE

Arrays = Mapping[str, NDArray[Any]]

MAX_BYTES = 512 * MEGABYTE

DAMAGE = (
    EOFError, MemoryError, OSError, OverflowError, RuntimeError, SyntaxError, TypeError,
    ValueError, lzma.LZMAError, tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip
"""What numpy and zipfile raise on a file that is not what it should be."""


def pack_arrays(arrays: Arrays) -> bytes:
    """The bytes of a .npz file that holds these arrays."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, np.ascontiguousarray(array), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_LZMA)
    return buffer.getvalue()


def unpack_arrays(data: bytes, source: object, only: tuple[str, ...] | None = None) -> Arrays:
    """All arrays, or those of `only` that are present. An error names `source`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES // MEGABYTE} MB")
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
            return {
                name: read_array(archive.open(member))
                for name, member in members.items()
                if only is None or name in only
            }
    except DAMAGE as error:
        raise InputError(f"{source}: not a readable .npz file: {error}") from None


def read_array(file: IO[bytes]) -> NDArray[Any]:
    """The array of a .npy stream, which is then closed. Raises one of `DAMAGE` if there is none."""
    with file:
        try:
            array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise ValueError(
                "it holds a Python object, such as a dict or a ragged list, and a pickle is never "
                "loaded; a numeric array is needed"
            ) from None
        file.read(1)  # An archive verifies a member's checksum at its end.
    return array
