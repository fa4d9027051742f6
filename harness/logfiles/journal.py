"""Journals of field trials: Arrow streams, which keep every whole batch when a process dies."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from harness.logfiles import parquet_parts
from harness.logfiles.columns import OUTCOMES

FOLDER = "journal"
MACHINES = "machines"
_STEPS, _TRACE, _ENDING = ".steps", ".trace", ".ending"
_ENDING_SIZE = 768  # bytes
_END_OF_STREAM = b"\xff\xff\xff\xff\x00\x00\x00\x00"
KILLED = "the process ended during the trial"


class Journal:
    """The rows, the trace and the ending of the trial that will become part `number`."""

    def __init__(self, folder: Path, number: int) -> None:
        self._folder, self._number = folder / FOLDER, number
        self._schemas: dict[str, pa.Schema] = {}
        self._folder.mkdir(exist_ok=True)
        self._path(_TRACE).unlink(missing_ok=True)
        self._path(_ENDING).write_bytes(b" " * _ENDING_SIZE)

    def append(self, steps: pa.Table | None, trace: pa.Table | None) -> None:
        """Returns once the disk has them. A table with other columns begins a new stream."""
        for suffix, table in ((_STEPS, steps), (_TRACE, trace)):
            if table is None:
                continue
            with self._path(suffix).open("ab") as file:
                if (schema := self._schemas.get(suffix)) is None or schema != table.schema:
                    file.write(b"" if schema is None else _END_OF_STREAM)
                    file.write(table.schema.serialize())
                    self._schemas[suffix] = table.schema
                for batch in table.to_batches():
                    file.write(batch.serialize())
                file.flush()
                os.fsync(file.fileno())

    def note_ending(self, outcome: str, reason: str) -> None:
        """Say how the trial ended, in space that was taken beforehand, as the disk may be full."""
        text = f"{outcome}\n{reason}".encode(errors="replace")[:_ENDING_SIZE]
        with suppress(OSError), self._path(_ENDING).open("r+b", buffering=0) as file:
            file.write(text.ljust(_ENDING_SIZE))
            os.fsync(file.fileno())

    def _path(self, suffix: str) -> Path:
        return parquet_parts.part_path(self._folder, self._number, suffix)


def store_machine(folder: Path, number: int, facts: Mapping[str, object]) -> None:
    """Keep what a plant says of its machine, beside the trial that will become part `number`."""
    text = json.dumps({"format_version": 1, **facts}, indent=2, default=str)
    path = parquet_parts.part_path(folder / MACHINES, number, ".json")
    parquet_parts.write_atomically(path, f"{text}\n".encode())


def salvage_journals(folder: Path, reason: str = KILLED) -> None:
    """Make a part of each journal. A trial with no known ending is `interrupted`, for `reason`."""
    for number, source in parquet_parts.parts_by_number(folder / FOLDER, _STEPS).items():
        steps, trace = _read(source), _read(source.with_suffix(_TRACE))
        target = parquet_parts.part_path(folder / parquet_parts.STEPS, number)
        if steps is not None and not target.exists():
            ended = _ended(steps, *_read_ending(source.with_suffix(_ENDING), reason))
            encoded = parquet_parts.encode_parquet(ended), parquet_parts.encode_traces([trace])
            parquet_parts.store_part(folder, number, *encoded)
        source.unlink()
    for suffix in (_TRACE, _ENDING):
        for leftover in parquet_parts.parts_by_number(folder / FOLDER, suffix).values():
            leftover.unlink()
    with suppress(OSError):
        (folder / FOLDER).rmdir()


def _read(source: Path) -> pa.Table | None:
    """The batches before the torn tail, if there are any."""
    if not source.exists():
        return None
    tables, data = [], pa.BufferReader(source.read_bytes())
    with suppress(pa.ArrowException, OSError):
        while data.tell() < data.size():
            for batch in pa.ipc.open_stream(data):
                batch.validate(full=True)
                tables.append(pa.Table.from_batches([batch]))
    return pa.concat_tables(tables, promote_options="default").combine_chunks() if tables else None


def _read_ending(source: Path, otherwise: str) -> tuple[str, str]:
    text = source.read_bytes().decode(errors="ignore") if source.exists() else ""
    outcome, _, reason = text.partition("\n")
    return (outcome, reason.rstrip()) if outcome in OUTCOMES else ("interrupted", otherwise)


def _ended(steps: pa.Table, outcome: str, reason: str) -> pa.Table:
    """The steps with a last row. What became of that row's command is unknown, so it goes."""
    last = steps.slice(len(steps) - 1).to_pylist()[0]
    if last["outcome"]:
        return steps
    last |= {"authority": "none", "event": "", "a_v": None, "a_omega": None}
    last |= {"outcome": outcome, "reason": reason}
    ending = pa.Table.from_pylist([last], steps.schema)
    return pa.concat_tables([steps.slice(0, len(steps) - 1), ending])
