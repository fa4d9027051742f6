"""The numbered Parquet files of a campaign: written whole or not at all, and never again."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from controllers.base.errors import InputError

STEPS = "steps"
TRACES = "traces"


def part_path(folder: Path, number: int, suffix: str = ".parquet") -> Path:
    return folder / f"part-{number:05d}{suffix}"


def parts_by_number(folder: Path, suffix: str = ".parquet") -> dict[int, Path]:
    """The parts in a folder by number, in order."""
    names = (re.fullmatch(r"part-(\d+)", file.stem) for file in folder.glob(f"part-*{suffix}"))
    return dict(sorted((int(name[1]), folder / (name[0] + suffix)) for name in names if name))


def encode_parquet(table: pa.Table) -> bytes:
    """A table as Parquet. Dictionaries and statistics for the floats would double the time."""
    few = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=few, write_statistics=few, compression="snappy")
    return bytes(sink.getvalue())


def encode_traces(traces: Iterable[pa.Table | None]) -> bytes | None:
    """Several stretches of trace as one file, if there are any."""
    tables = [table for table in traces if table is not None]
    return encode_parquet(pa.concat_tables(tables, promote_options="default")) if tables else None


def read_part(part: Path, columns: Sequence[str] | None = None) -> pa.Table:
    try:
        with pq.ParquetFile(part) as file:
            if missing := [name for name in columns or () if name not in file.schema_arrow.names]:
                raise InputError(f"{part}: damaged: it has no column '{missing[0]}'")
            return file.read(columns, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{part}: damaged: {error}") from None


def store_part(folder: Path, number: int, steps: bytes, trace: bytes | None) -> None:
    """Add a part to a campaign's folder. Its steps come last, as they mark it finished."""
    target = part_path(folder / STEPS, number)
    if target.exists():
        raise InputError(f"{target}: already exists, and logs are never overwritten")
    if trace:
        write_atomically(part_path(folder / TRACES, number), trace)
    write_atomically(target, steps)


def write_atomically(target: Path, data: bytes) -> None:
    """Write a file through a hidden draft, so that no kill or power cut leaves half of it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(target)) from None
