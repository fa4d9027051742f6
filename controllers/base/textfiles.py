"""The one place where users' text files are read and decoded."""

import codecs
import logging
import os
from pathlib import Path

from controllers.base.errors import InputError

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(name: str | Path, folder: Path = Path()) -> Path:
    """A path as typed: from `folder`, or from a home directory if it begins with one."""
    # Path.expanduser would raise at a name such as "~draft".
    return folder / os.path.expanduser(name)  # noqa: PTH111


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, refused if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MEGABYTE:g} MB")
    return data


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    """A file's text, with plain newlines and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a warning.
    """
    data = read_bytes(path, limit)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(f"{path}: damaged {encoding} text at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            logging.getLogger("debtgate").warning("%s is not UTF-8; read as Windows-1252", path)
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]  # Unmarked UTF-16 has a zero in every other byte of Latin text.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
