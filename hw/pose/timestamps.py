"""Times in seconds, from recorded stamps in seconds or nanoseconds, or from a rate."""

import logging

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError


def times_from_stamps(
    stamps: Floats | None, count: int, rate: float | None, source: object
) -> Floats:
    """The time of each of `count` items. The rate [Hz] is used only if there are no stamps."""
    if rate is not None and not 1e-3 <= rate <= 1e4:
        raise InputError(f"--rate must be from 0.001 to 10000 Hz; got {rate:g}")
    seconds = None if stamps is None else _seconds(stamps)
    if seconds is not None:
        if rate is not None:
            logging.getLogger("debtgate").warning("%s has time stamps; --rate is ignored", source)
        return seconds
    if rate is None:
        cause = "no time stamps" if stamps is None else "stamps in neither seconds nor nanoseconds"
        raise InputError(f"{source}: has {cause}; give the rate with --rate HZ")
    return np.arange(count) / rate


def _seconds(stamps: Floats) -> Floats | None:
    """Tell the unit by the stamps' size, as dates, and by their steps, as 0.1 to 1000 Hz."""
    steps = abs(np.diff(stamps))
    step = np.median(steps[steps > 0]) if steps.any() else 0.0
    size = np.median(abs(stamps))
    microsecond_date = 1e15 < size < 4e15
    if size > 1e17 or (step >= 1e6 and not microsecond_date):
        return stamps / 1e9
    return stamps if size < 1e11 and step <= 10 else None
