"""The operator's terminal: the question before a trial, and the status line during it."""

import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from harness.logfiles.step_writer import CHOICES
from harness.runner import Recording, row_layout
from plants.contract import Plant

Answer = Literal["go", "skip", "quit"]

_ANSWERS: dict[str, Answer] = {
    **dict.fromkeys(("go", "g", "yes", "y"), "go"),
    **dict.fromkeys(("skip", "s", "no", "n"), "skip"),
    **dict.fromkeys(("quit", "q"), "quit"),
}


def ask_operator(question: str) -> Answer:
    """Ask until there is an answer. Enter alone is none, and the end of input means quit."""
    while True:
        _discard_typing()
        print(f"{question} [go/skip/quit] ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            print(file=sys.stderr)
        if answer := _ANSWERS.get(line.strip().lower() if line else "quit"):
            return answer


def _discard_typing() -> None:
    """What was typed before the question must not start a vehicle."""
    if sys.platform != "win32" and sys.stdin and sys.stdin.isatty():
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


@contextmanager
def status_line(plant: Plant, log: Recording) -> Iterator[None]:
    """Show the latest sample from a thread, so that a stalled terminal delays no command."""
    live, ended = sys.stderr.isatty(), threading.Event()

    def show() -> None:
        with suppress(OSError):  # The terminal may hang up.
            while not ended.wait(0.2 if live else 2.0):
                if log.rows:
                    text = _describe(plant, log)
                    sys.stderr.write(f"\r\x1b[?7l{text}\x1b[K\x1b[?7h" if live else f"{text}\n")
                    sys.stderr.flush()
            if live:
                sys.stderr.write("\r\x1b[K")

    thread = threading.Thread(target=show, name="status line", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(1.0)


def _describe(plant: Plant, log: Recording) -> str:
    names, k = row_layout(plant), len(log.rows) - 1
    row = dict(zip(names, struct.unpack(f"{len(names)}d", log.rows[k]), strict=True))
    bounds = f"{log.monitor.status()}  " if log.monitor else ""
    return (
        f"{k * plant.spec.model.sample_period:5.1f} s  "
        f"{CHOICES['authority'][int(row['authority'])]:8}  d {row['d']:.2f}  e {row['e']:+.2f}  "
        f"v {row['v']:+.2f}  V {row['storage']:.2f}  {bounds}{plant.status()}"
    ).rstrip()
