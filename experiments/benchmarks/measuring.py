"""Timing a command in a new process by the wall clock, and summing up turns against a peer."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

DEBTGATE = (sys.executable, "-m", "harness.cli")


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident memory of the largest process."""


def measure(*command: object) -> Cost:
    start = time.perf_counter()
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None
        messages = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(words)} failed:\n{messages}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 2**20)


def medians(turns: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """From our time and the peer's in each turn: the medians of both, and of peer over ours."""
    ours, peer = (statistics.median(column) for column in zip(*turns, strict=True))
    return ours, peer, statistics.median(theirs / mine for mine, theirs in turns)
