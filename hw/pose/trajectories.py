"""Trajectory files: TUM, KITTI and EuRoC are read, and TUM is written."""

import csv
import logging
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError, suggest_choice
from controllers.base.textfiles import MEGABYTE, read_text
from hw.pose.poses import Pose, is_rotation
from hw.pose.timestamps import times_from_stamps

_FORMATS = "tum", "kitti", "euroc"
_TUM, _EUROC = [0, 1, 2, 3, 4, 5, 6, 7], [0, 1, 2, 3, 5, 6, 7, 4]
_NAMES = (
    r"(field)?(header)?(t|ts|time|stamp|timestamp)(s|ns|sec)?",
    *(rf"(t|p|pos|prsr|.*position)?{axis}m?" for axis in "xyz"),
    *(rf"(q|quat|qrs|.*orientation){axis}" for axis in "xyzw"),
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]{3,7}[!?]).*")  # A spreadsheet's #VALUE! is damage.
_LIMIT = 64 * MEGABYTE


class Trajectory(NamedTuple):
    """Poses in the file's order and axes, and the line that each came from."""

    poses: list[Pose]
    lines: list[int]


def read_trajectory(
    path: str | Path, rate: float | None = None, format: str | None = None
) -> Trajectory:
    """Read a file of at most 64 MB. `rate` [Hz] is needed if it has no stamps.

    Unless `format` is given, a header that names the columns decides their order. Failing that,
    12 columns are KITTI; 17, or 8 with commas and nanoseconds, are EuRoC; and 8 are TUM.
    """
    if format is not None and (format := format.lower()) not in _FORMATS:
        raise InputError(
            f"unknown trajectory format {format!r}; {suggest_choice(format, _FORMATS)}"
        )
    table = _read_table(Path(path), by_name=format is None)
    rows, width = table.rows, table.rows.shape[1]
    format = format or ("tum" if table.named else _guess_format(path, table))
    if format == "kitti" and width == 12:
        matrices = rows.reshape(-1, 3, 4)
        stamped = zip(
            times_from_stamps(None, len(rows), rate, path).tolist(), matrices, strict=True
        )
        poses = [
            Pose.from_matrix(t, m)._replace(tracking=is_rotation(m[:, :3])) for t, m in stamped
        ]
    elif (format == "tum" and width == 8) or (format == "euroc" and width >= 8):
        rows = rows[:, _TUM if format == "tum" else _EUROC]
        rows[:, 0] = times_from_stamps(rows[:, 0], len(rows), rate, path)
        poses = [Pose(t, (x, y, z), (i, j, k, w)) for t, x, y, z, i, j, k, w in rows.tolist()]
    else:
        raise InputError(
            f"{path}: line {table.lines[0]}: has {width} columns; "
            "TUM has 8, KITTI 12, and EuRoC 8 or 17"
        )
    for pose, line in zip(poses, table.lines, strict=True):
        if not pose.usable:
            raise InputError(
                f"{path}: line {line}: not a pose: it needs a unit quaternion or a rotation "
                "matrix, and a position within 1e8 m"
            )
    return Trajectory(poses, table.lines)


def tum_lines(poses: Iterable[Pose]) -> Iterator[str]:
    """`timestamp tx ty tz qx qy qz qw` for each pose, in seconds, with no header."""
    for pose in poses:
        values = " ".join(f"{value:z.9f}" for value in (*pose.position, *pose.quat_xyzw))
        yield f"{pose.t:.6f} {values}\n"


class _Table(NamedTuple):
    rows: Floats
    lines: list[int]
    named: bool
    """The header named the columns, and `rows` holds just those of TUM, in its order."""
    commas: bool


def _read_table(path: Path, by_name: bool) -> _Table:
    values: list[float] = []
    lines: list[int] = []
    order, width, commas = None, 0, False
    for number, line in enumerate(read_text(path, _LIMIT).split("\n"), 1):
        cells = _cells(_COMMENT.sub("", line))
        if not lines and not _is_row(cells):
            order = (_named_order(line) or order) if by_name else None
        elif cells:
            if not lines:
                width, commas = len(cells), "," in line or ";" in line
                order = order if order and max(order) < width else None
            if order and max(order) < len(cells):
                cells = [cells[column] for column in order]
            elif len(cells) != width:
                raise InputError(
                    f"{path}: line {number}: has {len(cells)} values, "
                    f"but line {lines[0]} has {width}"
                )
            if bad := [cell for cell in cells if not _is_number(cell)]:
                raise InputError(f"{path}: line {number}: {bad[0][:40]!r} is not a finite number")
            values.extend(map(float, cells))
            lines.append(number)
    if not lines:
        raise InputError(f"{path}: holds no poses")
    return _Table(np.reshape(values, (len(lines), -1)), lines, order is not None, commas)


def _cells(line: str) -> list[str]:
    """Split on semicolons, commas or spaces. A comma that does not separate is a decimal mark."""
    line = line.strip().replace("\N{MINUS SIGN}", "-")
    if ";" in line:
        cells = line.split(";")
    elif '"' in line:
        cells = next(csv.reader([line[:4096]], skipinitialspace=True))
    elif "," in line and not re.search(r"\d\s+[-+.\d]", line):
        cells = line.split(",")
    else:
        cells = line.split()
    cells = [cell.strip().strip('"').strip().replace(",", ".") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(cells: list[str]) -> bool:
    """Whether a line is data, if perhaps damaged, rather than a title or column names."""
    numbers = sum(_is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf") for cell in cells)
    return numbers >= 7 or 2 * numbers > max(len(cells), 2)


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell))
    except ValueError:
        return False


def _named_order(header: str) -> list[int] | None:
    """The columns in TUM's order, if this line names them all."""
    cells = _cells(re.sub(r"\[[^][]*]|\([^()]*\)|[#%]", "", header[:4096]))
    names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in cells]
    found = [[i for i, name in enumerate(names) if re.fullmatch(p, name)] for p in _NAMES]
    prose = "#" in header and not any(0 in matches for matches in found)
    return [matches[-1] for matches in found] if all(found) and not prose else None


def _guess_format(path: object, table: _Table) -> str | None:
    width = table.rows.shape[1]
    if width == 8 and table.commas:
        euroc = abs(table.rows[0, 0]) > 1e17
        logging.getLogger("debtgate").warning(
            "%s does not name its columns; taking the quaternion as %s (see --format)",
            path,
            "w x y z, like EuRoC" if euroc else "x y z w, like TUM",
        )
        return "euroc" if euroc else "tum"
    return {8: "tum", 12: "kitti", 17: "euroc"}.get(width)
