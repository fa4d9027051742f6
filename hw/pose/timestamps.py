"""Times in seconds, from recorded stamps in any unit, or from a rate."""

import logging
import math
import re
from datetime import UTC, datetime

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LARGEST_FRAME_NUMBER = 1e7

_DATE = re.compile(
    r"(?:(\d{4})\D(\d\d?)\D(\d\d?)\D)?(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))? ?(Z|[-+]\d\d:?\d\d)?"
)

log = logging.getLogger("debtgate")


def times_from_stamps(
    stamps: Floats | None, count: int, rate: float | None, source: object, unit: float | None = None
) -> Floats:
    """The time [s] of each of `count` items. Messages begin with `source`.

    `unit` is the seconds in one unit of the stamps, and is told from them if it is None. `rate`
    [Hz] is used if there are no stamps, or if they only count frames.
    """
    if rate is not None and not 1e-3 <= rate <= 1e4:
        raise InputError(f"--rate must be from 0.001 to 10000 Hz; got {rate:g}")
    if stamps is None:
        if rate is None:
            raise InputError(f"{source}: has no time stamps; give the rate with --rate HZ")
        return np.arange(count) / rate
    if unit is None and rate is not None and counts_frames(stamps) and usual_step(stamps) == 1:
        return (stamps - float(stamps[0])) / rate
    if unit is None:
        unit, certain = guess_time_unit(stamps)
        if not certain and rate is not None:
            return np.arange(count) / rate
        if not certain:
            log.warning(
                "%s: its stamps are %g apart and name no unit; taking them as %s (see --time-unit)",
                *(source, usual_step(stamps), "milliseconds" if unit == 1e-3 else "microseconds"),
            )
    if rate is not None:
        log.warning("%s has time stamps; --rate is ignored", source)
    return stamps / round(1 / unit) if unit < 1 else stamps * unit


def guess_time_unit(stamps: Floats) -> tuple[float, bool]:
    """The seconds in one unit of the stamps, and whether that is beyond doubt.

    Their size tells if they are dates from 2001 to 2096, and otherwise their steps do.
    """
    step, size = usual_step(stamps), float(np.median(abs(stamps)))
    for unit in TIME_UNITS.values():
        if 1e9 < size * unit < 4e9 and (step * unit <= 10 or (unit == 1 and (stamps % 1).any())):
            return unit, True
    if step >= 1e6 or size > 1e17:
        return 1e-9, True
    return (1.0, True) if step <= 10 else (1e-3 if step < 1000 else 1e-6, False)


def usual_step(stamps: Floats) -> float:
    """The median step between stamps that differ, or 0 if none do."""
    steps = abs(np.diff(stamps))
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 0.0


def counts_frames(stamps: Floats) -> bool:
    """Whether the stamps are small whole numbers, close together."""
    small = abs(stamps).max() <= LARGEST_FRAME_NUMBER
    return bool(small and not (stamps % 1).any() and usual_step(stamps) < 10)


def seconds_of_date(text: str) -> float:
    """Seconds since 1970 of `2024-03-05 10:15:00.25` and the like, or NaN.

    The year comes first, and the zone defaults to UTC. A bare time of day counts from midnight.
    """
    if not (match := _DATE.fullmatch(text.strip())):
        return math.nan
    year, month, day, hour, minute, second, fraction, zone = match.groups()
    date = f"{year}-{month:0>2}-{day:0>2}" if year else "1970-01-01"
    try:
        moment = datetime.fromisoformat(f"{date}T{hour:0>2}:{minute}:{second}{zone or ''}")
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + float(f"0.{fraction or 0}")
