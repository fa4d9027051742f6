"""The storage files of a ROS bag, made readable even if they are compressed or unfinished.

A bag is only ever read. Whatever must be unpacked or mended is a copy in a scratch folder.
"""

import logging
import os
import re
import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

from controllers.base.errors import InputError
from controllers.base.textfiles import MEGABYTE, read_text

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SUFFIXES = {b"#ROSBAG V": ".bag", _MCAP_MAGIC: ".mcap", b"SQLite format 3": ".db3"}
_NAME = re.compile(r"[^.].*\.(bag|bag\.active|mcap|db3|zstd)", re.IGNORECASE)
_RECORD = struct.Struct("<BQ")  # An MCAP record's kind and length.
_MESSAGE, _CHUNK, _FOOTER, _DATA_END = 5, 6, 2, 15

log = logging.getLogger("debtgate")


def is_bag(path: Path) -> bool:
    """Whether a path is a folder, or a file that is named or begins like part of a bag."""
    named = path.name == "metadata.yaml" or _NAME.fullmatch(path.name)
    return path.is_dir() or (path.is_file() and bool(named or _true_suffix(path)))


def storage_files(bag: Path) -> list[Path]:
    """The files that hold a bag's messages, in the order in which they were written."""
    folder = bag.parent if bag.name == "metadata.yaml" else bag
    if not folder.is_dir():
        return [bag]
    names = {path.name for path in folder.iterdir() if _NAME.fullmatch(path.name)}
    names = {n for n in names if f"{n}.zstd" not in names and not n.endswith(".orig.bag")}
    if not names:
        raise InputError(f"{folder}: is a folder with no bag in it: no .mcap, .db3 or .bag file")
    if (metadata := folder / "metadata.yaml").is_file():
        listed = re.findall(
            r"[^\s/'\"\[]+\.(?:mcap|db3)(?:\.zstd)?", read_text(metadata, 16 * MEGABYTE)
        )
        if missing := [
            n for n in listed if not any(name.endswith(n) or n == f"{name}.zstd" for name in names)
        ]:
            log.warning("%s: %s is missing; reading the rest", folder, missing[0])
    elif len(names) > 1 or not next(iter(names)).endswith(".bag"):
        log.warning(
            "%s: has no metadata.yaml, as an unfinished bag does; reading its %d file(s) as one "
            "recording",
            *(folder, len(names)),
        )
    order = sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    return [folder / name for name in order]


def readable_copy(path: Path, scratch: Path) -> Path | None:
    """A file in the empty folder `scratch` that `rosbags` opens; None if it has no messages."""
    source = path.resolve()
    if _head(source).startswith(ZSTD_MAGIC):
        import pyarrow

        source = scratch / "unpacked"
        with (
            pyarrow.input_stream(str(path), compression="zstd") as packed,
            source.open("wb") as out,
        ):
            shutil.copyfileobj(packed, out)
    if not _head(source):
        return None
    if (suffix := _true_suffix(source)) is None:
        raise InputError(f"{path}: is damaged or not a bag: it is not ROS 1, MCAP or SQLite")
    copy, journal = scratch / f"bag{suffix}", Path(f"{source}-wal")
    if suffix == ".db3" and journal.is_file() and journal.stat().st_size:
        log.warning("%s: was not closed; reading its last messages from %s", path, journal.name)
        shutil.copyfile(source, copy)
        shutil.copyfile(journal, f"{copy}-wal")
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    elif suffix == ".mcap":
        return _whole_mcap(source, copy, path)
    else:
        copy.symlink_to(source)
    if suffix == ".db3":
        with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name='messages'").fetchone():
                return None
    return copy


def _whole_mcap(source: Path, copy: Path, name: Path) -> Path | None:
    """The file as it is, or, if it lacks its end, its whole records with a footer after them."""
    size, end, kind, has_messages = source.stat().st_size, len(_MCAP_MAGIC), 0, False
    with source.open("rb") as file:
        file.seek(-len(_MCAP_MAGIC), os.SEEK_END)
        finished = size > len(_MCAP_MAGIC) and file.read() == _MCAP_MAGIC
        while end + _RECORD.size <= size and not (finished and has_messages):
            file.seek(end)
            kind, length = _RECORD.unpack(file.read(_RECORD.size))
            if kind in (0, _FOOTER, _DATA_END) or end + _RECORD.size + length > size:
                break
            end, has_messages = (
                end + _RECORD.size + length,
                has_messages or kind in (_MESSAGE, _CHUNK),
            )
    if finished:
        if not has_messages and kind not in (_FOOTER, _DATA_END):
            raise ValueError(f"the record at byte {end} overruns the file")
        copy.symlink_to(source)
    else:
        log.warning(
            "%s: is unfinished or cut short; using its first %d of %d bytes", name, end, size
        )
        shutil.copyfile(source, copy)
        os.truncate(copy, end)
        with copy.open("ab") as file:
            file.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP_MAGIC)
    return copy if has_messages else None


def _true_suffix(path: Path) -> str | None:
    head = _head(path)
    return next((suffix for magic, suffix in _SUFFIXES.items() if head.startswith(magic)), None)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
