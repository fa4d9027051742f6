"""The one place where users' text files are read and decoded."""

import codecs
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from controllers.base.errors import InputError

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = {
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"PK\x03\x04.*(\[Content_Types]|_rels/|xl/|docProps/|opendocument)|\xd0\xcf\x11\xe0": (
        "a spreadsheet or another office document"
    ),
    rb"\x93NUMPY|PK\x03\x04.*\.npy": "a NumPy file",
    rb"PK\x03\x04.*data\.pkl": "a PyTorch file",
    rb"PK\x03\x04|\x1f\x8b|\x28\xb5\x2f\xfd|\xfd7zXZ|BZh\d1AY": "a compressed file",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded",
    rb"PAR1": "a Parquet file",
    rb"#ROSBAG V": "a ROS 1 bag",
    rb"\x89MCAP": "a ROS 2 bag in MCAP",
    rb"SQLite format 3": "an SQLite database, such as a ROS 2 bag",
    rb"(# \.PCD|VERSION ).*\nDATA binary": "a binary point cloud",
    rb"ULog\x01": "a PX4 log",
    rb"\x89PNG|\xff\xd8\xff": "an image",
}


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


def read_text(path: Path, limit: int = MEGABYTE, remedy: str = "") -> str:
    """A file's text, with plain newlines and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a warning.
    A binary file is refused by its kind, and the message ends with `remedy`.
    """
    data = read_bytes(path, limit)
    refuse_binary(data, path, remedy)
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
        raise InputError(f"{path}: not a text file{remedy and '; '}{remedy}")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def refuse_binary(data: bytes, path: Path, remedy: str) -> None:
    """If the data begins as a known binary format does, raise an error that names the format."""
    for start, kind in _BINARY_KINDS.items():
        if re.match(start, data[:1024], re.DOTALL):
            raise InputError(f"{path}: not a text file but {kind}{remedy and '; '}{remedy}")


def split_lines(text: str, source: object) -> Iterator[str]:
    """The lines of a text with their ends, one at a time. None may pass a million characters."""
    for number, line in enumerate(re.finditer(r".*\n|.+", text), 1):
        if line.end() - line.start() > 1_000_000:
            raise InputError(f"{source}: line {number}: longer than a million characters")
        yield line[0]


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]  # Unmarked UTF-16 has a zero in every other byte of Latin text.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
