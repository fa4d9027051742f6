"""Journals of field trials: Arrow streams, which keep every whole batch when a process dies."""

import os
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from harness.logfiles import parquet_parts

FOLDER = "journal"
_STEPS, _TRACE = ".steps", ".trace"
KILLED = "the process ended during the trial"


class Journal:
    """The rows and the trace of the trial that will become part `number`."""

    def __init__(self, folder: Path, number: int) -> None:
        self._folder, self._number = folder / FOLDER, number
        self._started: set[str] = set()
        self._folder.mkdir(exist_ok=True)
        parquet_parts.part_path(self._folder, number, _TRACE).unlink(missing_ok=True)

    def append(self, steps: pa.Table | None, trace: pa.Table | None) -> None:
        """Returns once the disk has them."""
        for suffix, table in ((_STEPS, steps), (_TRACE, trace)):
            if table is None:
                continue
            with parquet_parts.part_path(self._folder, self._number, suffix).open("ab") as file:
                if suffix not in self._started:
                    file.write(table.schema.serialize())
                    self._started.add(suffix)
                for batch in table.to_batches():
                    file.write(batch.serialize())
                file.flush()
                os.fsync(file.fileno())


def salvage_journals(folder: Path, reason: str = KILLED) -> None:
    """Make a part of each journal. A trial with no last row ends as `interrupted`."""
    for number, source in parquet_parts.parts_by_number(folder / FOLDER, _STEPS).items():
        beside = source.with_suffix(_TRACE)
        steps, trace = _read(source), _read(beside)
        if (
            steps is not None
            and not parquet_parts.part_path(folder / parquet_parts.STEPS, number).exists()
        ):
            encoded = parquet_parts.encode_traces([trace])
            parquet_parts.store_part(
                folder, number, parquet_parts.encode_parquet(_ended(steps, reason)), encoded
            )
        beside.unlink(missing_ok=True)
        source.unlink()
    with suppress(OSError):
        (folder / FOLDER).rmdir()


def _read(source: Path) -> pa.Table | None:
    """The batches before the torn tail, if there are any."""
    if not source.exists():
        return None
    batches, data = [], source.read_bytes()
    with suppress(pa.ArrowException, OSError):
        for batch in pa.ipc.open_stream(data):
            batch.validate(full=True)
            batches.append(batch)
    return pa.Table.from_batches(batches).combine_chunks() if batches else None


def _ended(steps: pa.Table, reason: str) -> pa.Table:
    """The steps with a last row. What became of that row's command is unknown, so it goes."""
    last = steps.slice(len(steps) - 1).to_pylist()[0]
    if last["outcome"]:
        return steps
    last |= {"authority": "none", "event": "", "a_v": None, "a_omega": None}
    last |= {"outcome": "interrupted", "reason": reason}
    ending = pa.Table.from_pylist([last], steps.schema)
    return pa.concat_tables([steps.slice(0, len(steps) - 1), ending])
