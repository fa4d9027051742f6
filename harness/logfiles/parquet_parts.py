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
    """A table as Parquet, with a checksum on every page."""
    # Dictionaries and statistics for the floats would double the time.
    few = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        use_dictionary=few,
        write_statistics=few,
        compression="snappy",
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def encode_traces(traces: Iterable[pa.Table | None]) -> bytes | None:
    """Several stretches of trace as one file, if there are any."""
    tables = [table for table in traces if table is not None]
    return encode_parquet(pa.concat_tables(tables, promote_options="default")) if tables else None


def read_part(part: Path, columns: Sequence[str] | None = None, *, coded: bool = False) -> pa.Table:
    """Some columns of a part, or all. Pages are held to their checksums, where they have any.

    With `coded`, text stays in dictionaries, as it is stored, which is quicker.
    """
    texts = (
        [field.name for field in read_schema(part) if field.type == pa.string()] if coded else None
    )
    try:
        with pq.ParquetFile(part, read_dictionary=texts, page_checksum_verification=True) as file:
            require_columns(file.schema_arrow, columns or (), part)
            return file.read(columns, use_threads=False)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise damaged_part(part, error) from None


def read_schema(part: Path) -> pa.Schema:
    try:
        return pq.read_schema(part)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise damaged_part(part, error) from None


def require_columns(schema: pa.Schema, names: Iterable[str], part: Path) -> None:
    present = set(schema.names)
    if missing := [name for name in names if name not in present]:
        raise damaged_part(part, f"it has no column '{missing[0]}'")


def damaged_part(part: Path, cause: object) -> InputError:
    return InputError(
        f"{part}: damaged: {str(cause).strip().rstrip('.')}. Restore it from a copy, or delete the "
        "part and run the campaign again: a simulated part is made anew, but a field trial is lost"
    )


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
