"""The header and the rows of cells in a text: a table, a `topic echo` dump or an ASCII PCD file."""

import csv
import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from controllers.base.errors import InputError
from controllers.base.textfiles import split_lines
from controllers.base.units import is_unit, split_unit
from hw.pose.formats.header import read_header
from hw.pose.formats.records import FORMATS_READ

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_HEADER_LINES = 200
_MOST_COLUMNS = 16_384
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]{3,7}[!?]).*")  # A spreadsheet's #VALUE! is damage.
_SPACED_DATE = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d) (?=\d\d:)")
_SPACED_NUMBERS = re.compile(r"(?:[-+−]?\d++(?:,\d++)?+(?:[eE][-+]?\d++)?+(?:\s++|$)){2,}+")
_LABEL = re.compile(
    r"^\W*(?:[A-Za-z ]{1,40}:\s|(?:columns|fields|format)\b)|^[\s#/]*(?:#|//|% )", re.I
)
_AXES_LIST = re.compile(r"(\w{0,40}) ?[(\[]((?:q?[xyzw][ ,]*){3,4})[)\]]")
_ECHOED_CSV = re.compile(r"\d+,\d{1,9},((?:[A-Za-z/][\w/]*,){1,2})")  # `ros2 topic echo --csv`
_DUMP_LINE = re.compile(r"([ -]*)(\w+):(.*)\n?")


def split_rows(text: str, path: Path) -> tuple[list[str], str, Iterator[Row]]:
    """The headings (none unless they name a pose), the delimiter, and at least one row."""
    lines = enumerate(split_lines(text, path), 1)
    if re.search(r"(?m)^ *(position|translation): *\n +x: ", text[:65_536]):
        return _dump_rows(lines, path)
    headings: list[str] = []
    unread = ""
    for number, line in lines:
        delimiter = _delimiter(line, headings)
        cells = _cells(line, delimiter, headings)
        numbers = sum(map(_is_numeric, cells))
        if line.startswith("FIELDS "):  # A point cloud, whose points begin after the line DATA.
            headings = line.split()[1:]
            if not read_header(headings).poses:
                raise InputError(f"{path}: is a point cloud with no orientations; {FORMATS_READ}")
            next((line for _, line in lines if line.startswith("DATA")), None)
        elif number <= _HEADER_LINES and (named := _headings(line)):
            headings = named
        elif cells and [cell for cell in cells if cell] == list(map(str, range(max(numbers, 7)))):
            continue  # The header that pandas gives to columns with no names.
        elif numbers >= 7 or 2 * numbers > max(len(cells), 2) or (headings and numbers):
            if not headings and (echoed := _ECHOED_CSV.match(line)):
                frames = ["frame_id", "child_frame_id"][: echoed[1].count(",")]
                headings = ["sec", "nanosec", *frames, "x", "y", "z", "qx", "qy", "qz", "qw"]
            if unread and not headings and not all(map(_is_numeric, cells)):
                raise InputError(
                    f"{path}: the header's names were not recognised: {unread[:80]!r}; name the "
                    "columns t, x, y, z and qx, qy, qz, qw, or t, x, y and yaw"
                )
            if not headings and len(_cells(unread, delimiter, [])) == len(cells) < 12:
                logging.getLogger("debtgate").warning(
                    "%s: the header's names were not recognised, so they and any units are ignored",
                    path,
                )
            rows = _table_rows(chain([(number, line)], lines), delimiter, headings, path)
            return headings if delimiter else _aligned(headings, len(cells)), delimiter, rows
        elif headings and any(map(is_unit, cells)):
            units = chain((cell.strip("[]()") for cell in cells), [""] * len(headings))
            headings = [
                h if split_unit(h)[1] or not u else f"{h} [{u}]"
                for h, u in zip(headings, units, strict=False)
            ]
        elif len(cells) >= 4:
            unread = line.strip()
    raise InputError(f"{path}: holds no poses; {FORMATS_READ}")


def _table_rows(
    lines: Iterator[tuple[int, str]], delimiter: str, headings: list[str], path: Path
) -> Iterator[Row]:
    width = 0
    for number, line in lines:
        cells = _cells(line, delimiter, headings)
        if not cells or (headings and cells[-1] == headings[-1]):  # Joined files repeat the header.
            continue
        if width and len(cells) < min(width, 4):
            cells = _cells(line, _delimiter(line, headings), headings)
        if len(cells) > _MOST_COLUMNS:
            raise InputError(f"{path}: line {number}: more than {_MOST_COLUMNS} columns")
        width = width or len(cells)
        yield number, cells


def _delimiter(line: str, headings: list[str]) -> str:
    """Empty for spaces. A comma that does not separate is a decimal mark."""
    line = re.sub(r'"[^"]*"', "0", _COMMENT.sub("", line)).strip(" \n")
    if marks := [mark for mark in ";|" if line.count(mark) > max(len(headings) // 2 - 1, 0)]:
        return marks[0]
    if headings and line.count("\t") == len(headings) - 1:
        return "\t"
    return "," if "," in line and not _SPACED_NUMBERS.fullmatch(line.strip()) else ""


def _cells(line: str, delimiter: str, headings: list[str]) -> list[str]:
    if "#" in line:
        before, _, after = line.partition("#")
        within_cell = headings and delimiter and before.strip() and delimiter in after
        line = line if within_cell else _COMMENT.sub("", line)
    if not delimiter:
        cells = (_SPACED_DATE.sub(r"\1T", line) if ":" in line else line).replace('"', "").split()
    elif '"' in line:
        quoted = csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in next(quoted)]
    else:
        cells = [cell.strip() for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(cell: str) -> bool:
    try:
        float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return False
    return True


def _headings(line: str) -> list[str] | None:
    """The names in a line, without any comment mark or label before them, if they name a pose."""
    line = line[:100_000].strip(" \n")
    line = _LABEL.sub("", _LABEL.sub("", line)).lstrip("# ")
    mark = next((mark for mark in ";|,\t" if mark in re.sub(r"[(\[].{0,80}?[)\]]", "", line)), " ")
    line = _AXES_LIST.sub(
        lambda m: mark.join(f"{m[1]}_{axis}" for axis in re.findall(r"q?[xyzw]", m[2])), line
    )
    if mark == " ":
        names = re.findall(r'[^\s\[("]+(?:\s*[\[(][^\])]{0,80}[\])])?', line)
    else:
        names = [n.strip() for n in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
    return names if read_header(names[:_MOST_COLUMNS]).poses else None


def _aligned(headings: list[str], width: int) -> list[str]:
    """Drop words before the first known name, if the names would otherwise overrun the row."""
    layout = read_header(headings)
    if not layout.poses:
        return []
    known = [*layout.clocks, *layout.poses[0].position.values(), *layout.poses[0].rotation.values()]
    numbers = [column.number for column in known]
    excess = max(numbers) + 1 - width
    return headings[excess:] if 0 < excess <= min(numbers) and layout.clocks else headings


def _dump_rows(
    lines: Iterator[tuple[int, str]], path: Path
) -> tuple[list[str], str, Iterator[Row]]:
    """`ros2 topic echo` or `rostopic echo` into a file, as a table of each message's fields."""
    messages = _dump_messages(lines)
    first = next(messages)
    headings = list(first[1])
    if not read_header(headings).poses:
        raise InputError(f"{path}: is a YAML dump with no whole pose; {FORMATS_READ}")

    def rows() -> Iterator[Row]:
        for number, fields in chain([first], messages):
            if fields.keys() >= first[1].keys():
                yield number, [fields[heading] for heading in headings]
            else:
                logging.getLogger("debtgate").warning(
                    "%s: line %d: the message is cut short, and left out", path, number
                )

    return headings, "", rows()


def _dump_messages(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each message's first line and its fields by dotted name. A repeated name begins another."""
    start, parents = 0, list[tuple[int, str]]()
    fields: dict[str, str] = {}
    for number, line in lines:
        if not (match := _DUMP_LINE.fullmatch(line)):
            continue
        indent, key, value = len(match[1]), match[2], match[3].strip(" \"'")
        parents = [*(parent for parent in parents[:16] if parent[0] < indent), (indent, key)]
        if match[3].strip():
            name = ".".join(key for _, key in parents)
            if name in fields or len(fields) == _MOST_COLUMNS:
                yield start, fields
                fields = {}
            start, fields[name] = start if fields else number, value
    yield start, fields
