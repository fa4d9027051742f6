"""Running a compiled loop on all cores. Compiled code releases the GIL, so threads suffice."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from controllers.base.arrays import Ints

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the share of it that is done."""

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_CHUNK = 4096


def no_progress(stage: str, share: float) -> None:
    """The `Progress` that shows nothing."""


def for_chunks(loop: Callable[..., None], items: Ints, *arguments: object) -> None:
    """Call `loop(chunk, *arguments)` on parts of `items`, in no fixed order."""
    chunks = np.array_split(items, max(4 * CORES, len(items) // _CHUNK))
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(lambda chunk: loop(chunk, *arguments), chunks))
