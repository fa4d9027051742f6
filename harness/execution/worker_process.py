"""The start of a local worker. It imports little, so that it acts before the slow imports."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from harness.execution import collector
from plants.emulator.process import EMULATORS

Answer = TypeVar("Answer")

shipped_plan: tuple[Any, ...] = ()
"""The fields of the `ShippedPlan` that this worker runs, if any."""


def start_worker(parent: int, plan: tuple[Any, ...]) -> None:
    """Leave Ctrl-C to the parent, and end when it ends."""
    global shipped_plan
    shipped_plan = plan
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    EMULATORS.open()  # An emulator ends with its parent.
    gc.set_threshold(collector.THRESHOLD)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


_freeze_once = cache(gc.freeze)


def run_task(work: Callable[..., Answer], *arguments: object) -> Answer:
    """Without psutil, loky collects garbage every second. Keep the imports out of its way."""
    _freeze_once()
    return work(*arguments)


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
