"""The units that people write beside a column's name, and their size in SI units."""

import math
import re
import unicodedata

from controllers.base.errors import InputError

# For each SI unit, the spellings of the units that measure the same thing, and their sizes.
_SIZES = {
    "m": {
        r"m|met(er|re)s?": 1.0,
        r"dm": 0.1,
        r"cm|centimet(er|re)s?": 0.01,
        r"mm|millimet(er|re)s?": 1e-3,
        r"km|kilomet(er|re)s?": 1e3,
        r"in|inch(es)?": 0.0254,
        r"ft|foot|feet": 0.3048,
        r"yd|yards?": 0.9144,
        r"mi|miles?": 1609.344,
        r"nmi": 1852.0,
    },
    "rad": {
        r"rad(ian)?s?": 1.0,
        r"mrad": 1e-3,
        r"deg(ree)?s?": math.pi / 180,
        r"rev(olution)?s?|turns?": math.tau,
    },
    "s": {
        r"s|sec(ond)?s?": 1.0,
        r"ms|msecs?|millis(ec(ond)?s?)?": 1e-3,
        r"[uμ]s|[uμ]secs?|micros(ec(ond)?s?)?": 1e-6,
        r"ns|nsecs?|nanos(ec(ond)?s?)?": 1e-9,
        r"min(ute)?s?": 60.0,
        r"h|hr|hours?": 3600.0,
    },
}
_SPELT_OUT = {
    r"[°º]": "deg",
    r"^(kmh|kph|kmph)$": "km/h",
    r"^mph$": "mi/h",
    r"^(kn|kts?|knots?)$": "nmi/h",
    r"^(c?m|mm)ps(2?)$": r"\1/s\2",
    r"^dps(2?)$": r"deg/s\1",
    r"^radps(2?)$": r"rad/s\1",
    r"^(m|rad)s2$": r"\1/s2",
    r"^rpm$": "rev/min",
    r"^(1/|s-)s?(1|(2))?$": r"rad/s\3",
    r"[ _.·*]?(s|h|min)-1$": r"/\1",
    r"([ _.·*]?s-2|/s/s)$": "/s2",
    r"[ _]*/[ _]*|[ _]per[ _]|[ _]": "/",
}
_BRACKETS = re.compile(r"(.*?)\s*[\[({]([^\[({]*)[\])}]\s*")
_SEPARATOR = re.compile(r"[ _,]+in[ _]+|[ _/,]+|(?=°)|(?<=[a-z])(?=[A-Z][a-z])")
_NO_UNIT = re.compile(
    r"\b(si|distance|range|to|the|goal|bearing|heading|error|angle|linear|angular|forward|speed"
    r"|velocity|yaw|turn|rate|acceleration|unix|epoch|utc|east|north|up|left)\b|^[-1]$|^in (?=\S)"
)


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit, which is empty if it gives none.

    `x [mm]`, `x (mm)`, `x_mm`, `x / mm`, `xMm` and `x in mm` are all `x` and `mm`.
    """
    heading = unicodedata.normalize("NFKC", heading[:200].replace("º", "°")).strip()
    if match := _BRACKETS.fullmatch(heading):
        return match[1], match[2].strip()
    for gap in _SEPARATOR.finditer(heading):
        if gap.start() and _parse(heading[gap.end() :]):
            return heading[: gap.start()], heading[gap.end() :]
    return heading, ""


def is_unit(text: str) -> bool:
    """Whether a cell holds just a unit, as in a row of units below the names."""
    return _parse(text.strip().strip("[]()")) is not None


def unit_size(unit: str, si_unit: str, where: str) -> float | None:
    """How many of `si_unit` (m, rad or s, perhaps over s or s2) make one `unit`.

    It is None if `unit` is empty or only describes the column. An error begins with `where`.
    """
    written = unit.strip().strip("[]()").lower()
    parsed = _parse(si_unit if written == si_unit.replace("/", "") else written)  # As in `v_ms`.
    if parsed is None:
        written = _NO_UNIT.sub("", _NO_UNIT.sub("", written).strip(" ,;:")).strip(" ,;:")
        if not written:
            return None
        parsed = _parse(written)
    if parsed is None or parsed[0] != si_unit:
        raise InputError(
            f"{where}: the unit {unit[:40]!r} cannot be converted to {si_unit}; "
            f"give the values in {si_unit}, and say so in the header"
        )
    return parsed[1]


def _parse(unit: str) -> tuple[str, float] | None:
    """The SI unit of the same kind, and this one's size in it."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-").strip()
    text = text.replace("^", "").replace("**", "")
    for pattern, plain in _SPELT_OUT.items():
        text = re.sub(pattern, plain, text)
    above, over, below = text.partition("/")
    top, bottom = _simple(above), _simple(below.removesuffix("2"))
    if top is None or not over:
        return top
    if bottom is None or bottom[0] != "s" or top[0] == "s":
        return None
    squared = below.endswith("2")
    return f"{top[0]}/s{'2' * squared}", top[1] / bottom[1] ** (1 + squared)


def _simple(word: str) -> tuple[str, float] | None:
    for si_unit, sizes in _SIZES.items():
        for spelling, size in sizes.items():
            if re.fullmatch(spelling, word):
                return si_unit, size
    return None
