"""The time stamp or frame number in the name of each image of a folder."""

import math
import re
from itertools import pairwise
from pathlib import Path

from controllers.base.errors import InputError
from hw.pose.timestamps import seconds_of_date

_SUFFIXES = ".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".bmp", ".tif", ".tiff", ".webp"
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_DATE = re.compile(
    r"(?<!\d)(20\d\d)\D?([01]\d)\D?([0-3]\d)\D([0-2]\d)\D?([0-5]\d)\D?([0-5]\d)\D?(\d*)"
)
_TWO_NUMBERS = re.compile(r"(?<![\d.])(?!(?<=[A-Za-z])\d\D)(\d+)(\D{1,8})(\d+)(?:\D+\d)?\D*$")


def number_images(folder: Path) -> tuple[dict[float, Path], float | None]:
    """A folder's images by their numbers, and 1.0 if those are known to be seconds.

    A name may hold a date and time, or seconds and their fraction. Otherwise its number is the last
    one that differs from image to image.
    """
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None
    paths = [p for p in paths if p.suffix.lower() in _SUFFIXES and not p.name.startswith(".")]
    if not paths:
        raise InputError(f"{folder}: holds no images ({', '.join(_SUFFIXES)})")
    seconds = _dates(paths) or _split_stamps(paths)
    images: dict[float, Path] = {}
    for number, path in zip(seconds or _changing_numbers(paths), paths, strict=True):
        if (other := images.setdefault(number, path)) != path:
            raise InputError(f"{path}: has the same number as {other.name}")
    return images, 1.0 if seconds else None


def _dates(paths: list[Path]) -> list[float] | None:
    """Names such as `2024-03-05_10-15-00.250`, unless the date is that of the whole recording."""
    dates = [_DATE.search(path.stem) for path in paths]
    parts = [date.groups() for date in dates if date]
    seconds = [seconds_of_date("{}-{}-{} {}:{}:{}.{}0".format(*date)) for date in parts]
    if len(set(seconds)) < len(paths) or not all(map(math.isfinite, seconds)):
        return None
    return None if _counts([date[-1] for date in parts]) else seconds


def _split_stamps(paths: list[Path]) -> list[float] | None:
    """Names that end in seconds and then milli-, micro- or nanoseconds, padded or not."""
    ends = [found.groups() for path in paths if (found := _TWO_NUMBERS.search(path.stem))]
    if len(ends) < len(paths):
        return None
    wholes, gaps, parts = map(list, zip(*ends, strict=True))
    digits, dates = max(map(len, parts)), all(1e9 < int(whole) < 4e9 for whole in wholes)
    # After a point, nanoseconds with no padding show by ending, and never beginning, with zeros.
    unpadded = (
        digits == 9 and any(p[-1] == "0" for p in parts) and all(p == str(int(p)) for p in parts)
    )
    if _counts(parts) or ("." in gaps and not unpadded):
        return None
    if (dates and digits in (3, 6, 9)) or (digits == 9 and 1 < len(set(wholes)) < len(paths)):
        return [int(w) + int(p) / 10**digits for w, p in zip(wholes, parts, strict=True)]
    return None


def _counts(numbers: list[str]) -> bool:
    """Whether most of these follow each other, as frame numbers do."""
    values = sorted(int(number) for number in numbers if number)
    return 2 * sum(b - a == 1 for a, b in pairwise(values)) >= max(len(numbers) - 1, 1)


def _changing_numbers(paths: list[Path]) -> list[float]:
    fields = [tuple(map(float, _NUMBER.findall(path.stem))) for path in paths]
    if () in fields:
        raise InputError(
            f"{paths[fields.index(())]}: has no frame number or time stamp in its name"
        )
    shared = range(-1, -1 - min(map(len, fields)), -1)
    place = next((n for n in shared if len({numbers[n] for numbers in fields}) > 1), -1)
    named = sorted(zip(fields, paths, strict=True))
    for (before, earlier), (after, later) in pairwise(named):
        if after[place] < before[place]:
            raise InputError(
                f"{later}: its name sorts after {earlier.name}, but its last number is smaller; "
                "name the images by one frame number, or as SECONDS_NANOSECONDS"
            )
    return [numbers[place] for numbers in fields]
