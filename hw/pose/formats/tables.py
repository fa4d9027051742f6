"""Poses from a text table: by its header's names, or else by how many columns it has."""

import logging
import math
from collections.abc import Iterator
from itertools import chain, product
from pathlib import Path

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.textfiles import MEGABYTE, read_text
from controllers.base.units import unit_size
from hw.pose.formats.cells import Cells
from hw.pose.formats.header import Column, Layout, PoseColumns, read_header
from hw.pose.formats.records import FORMATS_READ, Clock, Records, is_moving
from hw.pose.formats.rows import Row, split_rows
from hw.pose.poses import Pose, is_rotation
from hw.pose.timestamps import counts_frames, guess_time_unit

_LIMIT = 64 * MEGABYTE
_WIDEST_UNNAMED = 17  # Columns after these are never part of a pose.

log = logging.getLogger("debtgate")


def read_table(path: Path, format: str | None, choice: str | None, metres: float | None) -> Records:
    """The poses of a file of at most 64 MB.

    `format` overrides the header, and `metres`, the size of its unit of length, overrides the
    header's. `choice` is part of a column's name, and picks one of several bodies.
    """
    headings, delimiter, rows = split_rows(read_text(path, _LIMIT, FORMATS_READ), path)
    first = next(rows)
    rows, width = chain([first], rows), len(first[1])
    layout = read_header(headings)
    if layout.poses and format is None:
        if "w" not in layout.poses[0].rotation:  # Shifted cells would spoil a quaternion.
            rows = _within_header(rows, len(headings), path)
        # A frame's id that is a number counts frames, and names no source.
        texts = [c for c in layout.sources if not "".join(first[1][c.number :][:1]).isdigit()]
        layout = layout._replace(sources=texts)
        known = {c.number for c in (*layout.counters, *layout.sources, *_columns(layout.poses[0]))}
        if not layout.clocks and min(known) == 1 and headings[0]:
            layout.clocks.append(Column(0, headings[0], ""))
            log.warning("%s: taking the first column, %r, as the time", path, headings[0])
        return _read_by_name(path, rows, layout, choice, metres)
    cells = Cells(path, _of_one_width(rows, width, path), range(min(width, _WIDEST_UNNAMED)))
    records = _read_by_position(cells, width, delimiter in (",", ";"), format)
    records.poses[:, :3] *= metres or 1.0
    return records


def _within_header(rows: Iterator[Row], width: int, path: Path) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{path}: line {line}: has {len(cells)} values, but the header has {width}"
            )
        yield line, cells


def _of_one_width(rows: Iterator[Row], width: int, path: Path) -> Iterator[Row]:
    first = 0
    for line, cells in rows:
        first = first or line
        if len(cells) != width:
            raise InputError(
                f"{path}: line {line}: has {len(cells)} values, but line {first} has {width}"
            )
        yield line, cells


def _read_by_position(cells: Cells, width: int, commas: bool, format: str | None) -> Records:
    """A 3x4 or 4x4 matrix, or a position and a quaternion, after any stamps."""
    path, lead = cells.path, {12: 0, 13: 1, 16: 0, 17: 1}.get(width)
    if lead is not None and format in (None, "kitti"):
        first = np.array([cells.unchecked(lead + n)[0] for n in range(12)]).reshape(3, 4)
        if is_rotation(first[:, :3]) or format or width == 12:
            clocks = [Clock("column 1", cells.numbers(0))] if lead else []
            clocks = [c._replace(counts_frames=counts_frames(c.stamps)) for c in clocks]
            matrices = cells.stack(range(lead, lead + 12)).reshape(-1, 3, 4)
            poses = np.fromiter(map(_pose_of_matrix, matrices), np.dtype((float, 7)), len(matrices))
            return Records(np.asarray(poses, float), cells.lines, clocks)
    # How many columns precede the position: a stamp; or seconds and nanoseconds, or an index too.
    leads = [n for n in (1, 2, 0) if n + 7 <= width and (width < 9 or _is_quaternion(cells, n + 3))]
    if not leads or format == "kitti":
        raise InputError(
            f"{path}: line {cells.lines[0]}: has {width} columns, and no header that names a pose; "
            "TUM has 8, KITTI 12 or 13, and EuRoC 8 or more. Add a header such as t,x,y,yaw"
        )
    lead = leads[0]
    clocks = [Clock(f"column {n + 1}", cells.numbers(n)) for n in range(lead)]
    if lead == 2:
        whole, part = (clock.stamps for clock in clocks)
        if not (whole % 1).any() and not (part % 1).any() and part.max() < 1e9:
            clocks = [Clock("columns 1 and 2", whole + part / 1e9, 1.0)]
        if counts_frames(whole) and (np.diff(whole) > 0).all():
            clocks = [Clock("column 2", part)]
    w_first = format == "euroc"
    if format is None:
        nanoseconds = bool(clocks) and guess_time_unit(clocks[0].stamps)[0] == 1e-9
        w_first = width == 17 or (nanoseconds and (commas or width == 11))
        if (width, commas, w_first) not in ((8, False, False), (11, True, True)) and width != 17:
            log.warning(
                "%s does not name its columns; taking the quaternion as %s (see --format)",
                *(path, "w x y z, like EuRoC" if w_first else "x y z w, like TUM"),
            )
    order = (0, 1, 2, 4, 5, 6, 3) if w_first else range(7)
    return Records(cells.stack(lead + n for n in order), cells.lines, clocks, w_first=w_first)


def _is_quaternion(cells: Cells, start: int) -> bool:
    """Whether four columns have unit length in most of the first thousand rows."""
    parts = [cells.unchecked(start + n)[:1000].clip(-2, 2) for n in range(4)]
    return bool(np.mean(abs(np.linalg.norm(parts, axis=0) - 1) < 0.01) > 0.9)


def _pose_of_matrix(matrix: Floats) -> tuple[float, ...]:
    if not is_rotation(matrix[:, :3]):
        return (math.nan,) * 7
    pose = Pose.from_matrix(0.0, matrix)
    return (*pose.position, *pose.quat_xyzw)


def _read_by_name(
    path: Path, rows: Iterator[Row], layout: Layout, choice: str | None, metres: float | None
) -> Records:
    used = [*layout.clocks, *layout.counters, *chain.from_iterable(map(_columns, layout.poses))]
    cells = Cells(path, rows, {c.number for c in used}, [c.number for c in layout.sources])
    body = _choose_body(cells, layout.poses, choice)
    if not any(cells.has_text(column.number) for column in _columns(body)):
        # A table of several topics leaves a pose's cells empty in the rows of the others.
        empty = np.all([np.isnan(cells.unchecked(c.number)) for c in _columns(body)], axis=0)
        cells.kept = ~empty if empty.any() and not empty.all() else cells.kept
    lines = cells.lines[cells.kept]
    poses = np.zeros((len(lines), 7))
    for axis, column in enumerate(body.position.values()):
        poses[:, axis] = cells.numbers(column.number) * (metres or _size(column, "m", path) or 1.0)
    if "w" in body.rotation:
        for axis, column in enumerate(body.rotation.values(), 3):
            poses[:, axis] = cells.numbers(column.number)
        if "0" in (scalar := body.rotation["w"].name)[-2:]:
            log.warning("%s: taking %r as the quaternion's w (see --format)", path, scalar)
    else:
        _fill_from_angles(poses, cells, body.rotation)
    records = Records(poses, lines, _clocks(cells, layout))
    if layout.sources:
        records.sources, records.source_names = cells.codes[cells.kept], cells.names
    return records


def _columns(body: PoseColumns) -> list[Column]:
    return [*body.position.values(), *body.rotation.values()]


def _size(column: Column, si_unit: str, path: Path) -> float | None:
    return unit_size(column.unit, si_unit, f"{path}: column {column.name!r}")


def _choose_body(cells: Cells, bodies: list[PoseColumns], choice: str | None) -> PoseColumns:
    """The body whose columns hold `choice`, or else the first that moves."""
    if len(bodies) == 1:
        return bodies[0]
    names = [body.position["x"].name for body in bodies]
    listed = ", ".join(map(repr, names[:10]))
    if choice is not None:
        if not (chosen := [n for n, name in enumerate(names) if choice.lower() in name.lower()]):
            raise InputError(f"{cells.path}: --topic {choice!r} is part of none of {listed}")
        return bodies[chosen[0]]
    paths = (np.transpose([cells.unchecked(c.number) for c in b.position.values()]) for b in bodies)
    first = next((n for n, path in enumerate(paths) if is_moving(path)), 0)
    log.warning(
        "%s: %d sets of columns hold a pose (%s); taking that of %r. Choose another by giving "
        "part of its name to --topic",
        *(cells.path, len(bodies), listed, names[first]),
    )
    return bodies[first]


def _fill_from_angles(poses: Floats, cells: Cells, angles: dict[str, Column]) -> None:
    """Set the quaternions from yaw, pitch and roll, which turn about z, then y, then x."""
    path, column = cells.path, angles["yaw"]
    yaw, steps = cells.numbers(column.number), np.diff(poses[:, 0] + 1j * poses[:, 1])

    def fit(headings: Floats) -> float:
        """From -1 to 1: how well the travel lies along these headings, forward or in reverse."""
        along = (steps * np.exp(-1j * headings[1:])) ** 2
        return float(along.real.sum() / (abs(along).sum() + 1e-12))

    size, degree = _size(column, "rad", path), math.pi / 180
    if size is None and math.tau + 0.01 < abs(yaw).max() and fit(yaw) < 0.7:
        size = degree
        log.warning("%s: %r names no unit and passes 2π; taking it as degrees", path, column.name)
    yaw = yaw * (size or 1.0)
    if "heading" in column.name.lower() and fit(yaw) < 0.7 and fit(math.pi / 2 - yaw) > 0.9:
        yaw = math.pi / 2 - yaw
        log.warning("%s: taking %r as clockwise from the y axis, as a compass", path, column.name)
    poses[:, 5], poses[:, 6] = np.sin(yaw / 2), np.cos(yaw / 2)
    for name, (i, j, k) in ("pitch", (4, 5, 3)), ("roll", (3, 4, 5)):
        if tilt := angles.get(name):
            half = cells.numbers(tilt.number) * (_size(tilt, "rad", path) or size or 1.0) / 2
            sine, cosine = np.sin(half), np.cos(half)
            for a, b in (i, 6), (j, k):  # The product with a rotation about axis i.
                turned = (poses[:, b] + 1j * poses[:, a]) * (cosine + 1j * sine)
                poses[:, b], poses[:, a] = turned.real, turned.imag


def _clocks(cells: Cells, layout: Layout) -> list[Clock]:
    """The clocks that hold numbers, with whole seconds and their fraction joined into one."""
    damaged = [c for c in layout.clocks if c.unit and cells.has_text(c.number)]
    columns = damaged + [c for c in layout.clocks if not np.isnan(cells.unchecked(c.number)).all()]
    clocks: dict[int, Clock] = {}
    for column in columns or layout.clocks:
        if clocks and np.isnan(cells.unchecked(column.number)).any():
            continue
        unit = 1.0 if column.number in cells.dated else _size(column, "s", cells.path)
        clocks[column.number] = Clock(repr(column.name), cells.numbers(column.number), unit)
    for number, part in list(clocks.items()):
        if part.unit and part.unit < 1 and abs(part.stamps).max() * part.unit < 1:
            for unit, beside in product((1.0, None), (number - 1, number + 1)):
                whole = clocks.get(beside)
                if whole and whole.unit == unit and not (whole.stamps % 1).any():
                    stamps = whole.stamps + part.stamps * part.unit
                    clocks[beside] = Clock(whole.name, stamps, 1.0)
                    del clocks[number]
                    break
    counters = [(c.name, cells.unchecked(c.number)) for c in layout.counters]
    return list(clocks.values()) or [
        Clock(repr(name), frames, counts_frames=True)
        for name, frames in counters
        if counts_frames(frames)
    ]
