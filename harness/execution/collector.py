"""Sparing Python's cycle collector, which takes a tenth of the time of imports and drawing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

THRESHOLD = 100_000
"""New objects between collections. The default is 700."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Each collection then takes longer, so this is not for a loop with a deadline."""
    before = gc.get_threshold()
    gc.set_threshold(THRESHOLD, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
