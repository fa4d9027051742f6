"""Progress on stderr: a bar on a terminal, and otherwise a line now and then."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

_LINE_INTERVAL = 10.0  # s


@contextmanager
def episode_progress(done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of newly finished episodes."""
    console, first = Console(stderr=True), done
    began = printed = time.monotonic()
    bar = Progress(
        BarColumn(),
        "{task.description}",
        console=console,
        transient=True,
        refresh_per_second=2,
        disable=done == total or not console.is_terminal,
    )
    task = bar.add_task(f"{done:,}/{total:,} episodes", total=total, completed=done)

    def advance(episodes: int) -> None:
        nonlocal done, printed
        done, now = done + episodes, time.monotonic()
        left = timedelta(seconds=round((now - began) * (total - done) / (done - first)))
        text = f"{done:,}/{total:,} episodes, {left} left"
        bar.update(task, completed=done, description=text)
        if bar.disable and (now - printed >= _LINE_INTERVAL or done in (first + episodes, total)):
            logging.getLogger("debtgate").info("%s", text)
            printed = now

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
