"""One trial. The thread that commands the robot touches neither the disk nor the terminal."""

import errno
import gc
import logging
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from controllers.base.errors import DebtgateError
from harness.field import preflight
from harness.field.console import status_line
from harness.logfiles import journal, parquet_parts
from harness.logfiles.step_writer import EpisodeKey, StepTabulator, trace_table
from harness.planning.plan import EpisodeJob, Plan
from harness.runner import Recording, run_episode
from plants.contract import Plant

_INTERVAL = 0.2  # s between writes to the journal
_DISK_FULL = "the disk is full"
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


def run_trial(
    plan: Plan, job: EpisodeJob, plant: Plant, folder: Path, notes: Mapping[str, str]
) -> None:
    """Run a trial and store it as the folder's next part, however it ends."""
    number = (
        max([len(plan.tasks) - 1, *parquet_parts.parts_by_number(folder / parquet_parts.STEPS)]) + 1
    )
    log, supervisor, episode = Recording(), job.supervisor(), plan.episode(job)
    plant.trace()  # What came before the trial is no part of it.
    scribe = _Scribe(folder, number, job.key, plant, log, StepTabulator(plan.schema, plant, notes))
    with _halting_on_signals(log) as received:
        scribe.start()
        try:
            with status_line(plant, log), _without_collection():
                go_on = bool(job.variant.settings.trial.go_on_uncertified)
                run_episode(plant, supervisor, episode, log, go_on)
        finally:
            try:
                scribe.finish()
            finally:
                _announce(log, plant.spec.model.sample_period)
    if received:
        raise KeyboardInterrupt
    if scribe.failure:
        raise DebtgateError(
            f"{folder}: {scribe.failure}; the robot was stopped and the log is kept"
        )


def _announce(log: Recording, period: float) -> None:
    seconds, reason = max(len(log.rows) - 1, 0) * period, log.reason and f": {log.reason}"
    logging.getLogger("debtgate").info("  %s after %.1f s%s", log.outcome, seconds, reason)


class _Scribe(threading.Thread):
    """Journals a recording as it grows, and halts the trial when it cannot."""

    def __init__(
        self, folder: Path, number: int, key: EpisodeKey,
        plant: Plant, log: Recording, tabulator: StepTabulator,
    ) -> None:  # fmt: skip
        super().__init__(name="journal", daemon=True)
        self._folder, self._number, self._plant = folder, number, plant
        self._key, self._log, self._tabulator = key, log, tabulator
        self._journal = journal.Journal(folder, number)
        self._traces: list[pa.Table | None] = []
        self._ended = threading.Event()
        self._written, self._described = 0, False
        self._lost = ""
        """Why the journal stopped short, if it has."""
        self.failure = ""

    def run(self) -> None:
        while not self._ended.wait(_INTERVAL):
            self._catch_up()

    def _catch_up(self) -> None:
        """Journal what is new. It goes on while the vehicle brakes, if the disk allows."""
        log = self._log
        outcome, reason, count = log.outcome, log.reason, len(log.rows)
        try:
            trace = self._take_trace()
            if not self._lost:
                new = count > self._written
                rows = (
                    self._tabulator.stretch(self._key, log, self._written, count) if new else None
                )
                self._journal.append(rows, trace)
                self._written = count
            if not self._described and (count or outcome) and (facts := self._plant.describe()):
                journal.store_machine(self._folder, self._number, facts)
                self._described = True
            if not outcome and preflight.free_space(self._folder) < preflight.RESERVE:
                self._halt(_DISK_FULL)
        except Exception as error:
            if not outcome:
                self._halt(_cause(error))
            self._lost = self._lost or _cause(error)
        if self._lost:  # The last rows are missing, so no other outcome would fit the journal.
            self._journal.note_ending("interrupted", self._lost)
        elif outcome:
            self._journal.note_ending(outcome, reason)

    def _halt(self, cause: str) -> None:
        self.failure = self._log.halt = self.failure or cause

    def finish(self) -> None:
        """Complete the journal, and store the part from memory, which needs no disk to be whole."""
        self._ended.set()
        self.join()
        self._catch_up()
        steps = parquet_parts.encode_parquet(self._tabulator.whole({self._key: self._log}))
        try:
            parquet_parts.store_part(
                self._folder, self._number, steps, parquet_parts.encode_traces(self._traces)
            )
            journal.salvage_journals(self._folder)
        except OSError as error:
            raise DebtgateError(
                f"{self._folder}: {_cause(error)}; the robot was stopped. Once that is mended, "
                "'debtgate report' recovers the trial from its journal"
            ) from None

    def _take_trace(self) -> pa.Table | None:
        self._traces.append(trace_table(self._key, self._plant.trace()))
        return self._traces[-1]


def _cause(error: Exception) -> str:
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return _DISK_FULL if full else f"the log cannot be written: {error}"


@contextmanager
def _halting_on_signals(log: Recording) -> Iterator[list[int]]:
    """A signal halts the trial before its next command, and cannot cut short what follows.

    A second Ctrl-C breaks out of a plant that hangs.
    """
    received: list[int] = []

    def halt(number: int, _: object) -> None:
        name = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        log.halt = f"stopped by {name}"
        received.append(number)
        if received.count(signal.SIGINT) == 2 and not log.outcome:
            raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, halt) for number in _SIGNALS if in_main}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Hide the objects that exist from the collector, whose full pass outlasts a sample."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
