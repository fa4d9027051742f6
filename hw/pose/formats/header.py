"""What the names in a table's header mean: its clocks, its poses and their frames."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from controllers.base.units import split_unit

_POSITION = {"t", "p", "pos", "position", "trans", "translation", "loc", "location"}
_ROTATION = {"q", "r", "quat", "quaternion", "rot", "rotation", "ori", "orient", "orientation"}
_ROTATION |= {"o", "att", "attitude", "euler", "rpy", "angle"}
_NOT_A_POSE = {
    "vel", "velocity", "speed", "twist", "linear", "angular", "rate", "dot", "omega", "gyro", "mag",
    "acc", "accel", "acceleration", "bias", "sigma", "std", "stddev", "var", "variance", "cov",
    "covariance", "err", "error", "delta", "diff", "goal", "target", "cmd", "setpoint", "force",
    "duration", "latency", "offset",
}  # fmt: skip
_NOT_A_POSE_LETTERS = {"v", "w", "a", "b", "d", "s"}  # Only as the first word, as in `v_x`.
_ANGLES = {"roll", "pitch", "yaw", "psi", "heading", "theta", "th", "phi"}
_TIME = {"time", "times", "stamp", "stamps", "timestamp", "timestamps", "datetime", "date", "epoch"}
_TIME_UNIT = re.compile(r"[mun]?s(ecs?)?|(milli|micro|nano)?s(ec(ond)?s?)?")
_RECEIPT = {"bag", "rosbag", "log", "receive", "received", "receipt", "recv", "arrival"}
_COUNTER = re.compile(r"(frame|image|kf|keyframe)(id|idx|index|no|num|number)?|seq|index|idx")
_SOURCE = re.compile(r".*frameid|(child|parent)(frame)?|topic|source")
_GLUED = re.compile(rf"({'|'.join(_POSITION | _ROTATION)})([xyzw])|([xyz])(pos)")
_COMPASS = {"east": "x", "easting": "x", "north": "y", "northing": "y", "up": "z"}
_GREEK = str.maketrans({"θ": "theta", "ψ": "psi", "φ": "phi"})


class Column(NamedTuple):
    number: int
    """Its place in a row, from 0."""
    name: str
    unit: str


class PoseColumns(NamedTuple):
    """One body's pose."""

    position: dict[str, Column]
    """x, y and perhaps z."""
    rotation: dict[str, Column]
    """x, y, z and w of a quaternion; or yaw, and perhaps roll and pitch."""


class Layout(NamedTuple):
    """The columns that matter. `poses` is empty if the header names no whole pose."""

    poses: list[PoseColumns]
    clocks: list[Column]
    """The best first: the time of capture, then any other, then that of receipt; last, any
    other column in a unit of time."""
    counters: list[Column]
    """Frame numbers."""
    sources: list[Column]
    """The names of frames or topics."""


def read_header(headings: Sequence[str]) -> Layout:
    """The meaning of each heading, from its words, in any letter case and with any separators."""
    groups: dict[tuple[bool, tuple[str, ...]], dict[str, Column]] = {}
    clocks: list[tuple[int, Column]] = []
    counters, sources, section = [], [], ""
    repeats: Counter[object] = Counter()
    for number, heading in enumerate(headings):
        name, unit = split_unit(heading)
        if unit.isdigit():
            name, unit = name + unit, ""
        words, column = _words(name), Column(number, heading.strip(), unit)
        if _SOURCE.fullmatch("".join(words)):
            sources.append(column)
        if _COUNTER.fullmatch("".join(words)):
            counters.append(column)
        # Some converters write a nested message as `position,x,y,z,orientation,x,y,z,w`.
        if words in (["x"], ["y"], ["z"], ["w"]):
            words = [section, *words] if section else words
        else:
            nests = words in (["position"], ["orientation"], ["translation"], ["rotation"])
            section = words[0] if nests or words in (["linear"], ["angular"]) else ""
        if not words or _NOT_A_POSE.intersection(words):
            continue
        if part := _pose_part(words):
            turns, owner, axis = part
            # A name that recurs begins another group, as does the w of `x,y,z,w,x,y,z`.
            group = groups.get((turns, (*owner, str(repeats[turns, owner]))), {})
            bare_w = axis == "w" and not turns and not repeats[turns, owner]
            repeats[turns, owner] += axis in group or bare_w
            groups.setdefault((turns, (*owner, str(repeats[turns, owner]))), {})[axis] = column
        elif clock := _clock(words, column):
            clocks.append(clock)
    return Layout(_whole_poses(groups), [column for _, column in sorted(clocks)], counters, sources)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().translate(_GREEK)
    spaced = re.sub(r"\bq(?:uat)?_?([0-3])$", lambda n: f"q {'wxyz'[int(n[1])]}", spaced)
    spaced = re.sub(r"\b(?:pos|position)_?([0-2])$", lambda n: f"p {'xyz'[int(n[1])]}", spaced)
    spaced = _COMPASS.get(spaced.strip(), spaced)
    words: list[str] = []
    for word in re.findall(r"[a-z]+|\d+", spaced):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return words


def _pose_part(words: list[str]) -> tuple[bool, tuple[str, ...], str] | None:
    """Whether the column is part of a rotation, whose it is, and which axis or angle."""
    axes = [word for word in words if word in ("x", "y", "z", "w")]
    angles = [word for word in words if word in _ANGLES]
    if not (axes or angles) or (len(words) > 1 and words[0] in _NOT_A_POSE_LETTERS):
        return None
    axis = (angles or axes)[-1]
    turns = bool(angles) or (bool(_ROTATION.intersection(words)) and _POSITION.isdisjoint(words))
    owner = tuple(word for word in words if word != axis and word not in _POSITION | _ROTATION)
    return turns, owner, axis


def _clock(words: list[str], column: Column) -> tuple[int, Column] | None:
    """A clock's rank, and its column with any unit that ends its name."""
    if words[-1] != "ts" and _TIME_UNIT.fullmatch(words[-1]):
        words, column = words[:-1], column._replace(unit=words[-1])
    elif glued := re.fullmatch(r"(time|stamp|timestamp)([mun]s|sec)", words[-1]):
        words, column = [*words[:-1], glued[1]], column._replace(unit=glued[2])
    if words and _TIME.isdisjoint(words) and words[-1] not in ("t", "ts"):
        timed = _TIME_UNIT.fullmatch(column.unit.lower()) and not {"dt", "period"} & set(words)
        return (3, column) if timed and _NOT_A_POSE_LETTERS.isdisjoint(words) else None
    if _RECEIPT.intersection(words) or column.name.startswith(("%", "__")):
        return 2, column
    return (0 if not words or {"header", "stamp"}.intersection(words) else 1), column


def _whole_poses(
    groups: dict[tuple[bool, tuple[str, ...]], dict[str, Column]],
) -> list[PoseColumns]:
    """Each position with its owner's rotation; failing any such pair, with the first rotation."""
    positions, rotations = {}, {}
    for (turns, owner), parts in groups.items():
        if parts.keys() >= set("xyzw"):
            rotations[owner] = {axis: parts[axis] for axis in "xyzw"}
        elif not turns and parts.keys() >= set("xy"):
            positions[owner] = {axis: parts[axis] for axis in "xyz" if axis in parts}
        elif yaws := [a for a in ("yaw", "psi", "heading", "theta", "th", "phi") if a in parts]:
            tilts = ("phi", "theta") if yaws[0] == "psi" else ("roll", "pitch")
            named = zip(("roll", "pitch", "yaw"), (*tilts, yaws[0]), strict=True)
            rotations[owner] = {angle: parts[name] for angle, name in named if name in parts}
    owned = [PoseColumns(positions[o], rotations[o]) for o in positions if o in rotations]
    first = sorted(rotations.values(), key=lambda rotation: "w" not in rotation)[:1]
    return owned or [PoseColumns(p, rotation) for p in positions.values() for rotation in first]
