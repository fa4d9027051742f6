"""Tables and prose laid out for a screen. A width of 0 is a screen with no edge."""

import textwrap
from collections.abc import Iterator

from harness.results.formats import one_line
from harness.results.tables.table import SETUP, STANDING, Column, Table

WIDTH = 100
"""The longest line of prose, and the screen assumed where there is none."""

_GAP = "  "

_View = list[tuple[Column, list[str]]]


def wrap_prose(text: str, width: int) -> str:
    line = one_line(text)
    return textwrap.fill(line, min(width, WIDTH), break_on_hyphens=False) if width else line


def to_plain_text(table: Table, width: int, said: set[str], count: int | None = None) -> str:
    """The first `count` rows, or all, in aligned columns; empty if there are none.

    If it is too wide, plants become headings, and then the columns are split into blocks.
    Notes that are in `said` are left out, and the others are added to it.
    """
    rows = table.rows[:count]
    if not rows:
        return ""
    view = table.view(rows)
    subject = []  # A plant or variant that every row shares goes into the title.
    while view[0][0] in SETUP and len(set(view[0][1])) == 1:
        subject.append(one_line(view.pop(0)[1][0]))
    headings = _take_headings(view) if 0 < width < _size(_aligned(view)) else [""] * len(rows)
    indent = _GAP * any(headings)
    blocks = (_lines(b, headings, indent) for b in _blocks(_aligned(view), width - len(indent)))

    notes = [note for note in table.notes if note not in said]
    said.update(notes)
    if len(rows) < len(table.rows):
        notes.append(f"{len(rows)} of {len(table.rows):,} rows; see tables/{table.name}.csv.")
    title = f"{table.title} ({' '.join(subject)})" if subject else table.title
    return "\n".join(filter(None, [title, "\n\n".join(blocks), wrap_prose(" ".join(notes), width)]))


def _take_headings(view: _View) -> list[str]:
    """Remove the plant, the variant and, if it goes with them, the standing. A heading a row."""
    names = [""] * len(view[0][1])
    while view[0][0] in SETUP:
        names = [f"{name} {cell}" for name, cell in zip(names, view.pop(0)[1], strict=True)]
    column, words = view[-1]
    pairs = list(zip(names, words, strict=True))
    if column is STANDING and len(set(pairs)) == len(set(names)):
        view.pop()
        form = "{} (assumptions {})" if any(names) else "{}Assumptions {}"
        names = [form.format(name, word) if word else name for name, word in pairs]
    return [one_line(name) for name in names]


def _aligned(view: _View) -> _View:
    """Each column as lines of one length: its header, a rule and its cells."""
    height, columns = 1 + max(column.header.count("\n") for column, _ in view), []
    for column, cells in view:
        header = ["", *column.header.split("\n")][-height:]
        texts = [one_line(cell) or "-" for cell in cells]
        size = max(map(len, header + texts))
        pad = str.rjust if column.numeric else str.ljust
        columns.append((column, [pad(line, size) for line in (*header, "-" * size, *texts)]))
    return columns


def _size(columns: _View) -> int:
    return sum(len(lines[0]) + len(_GAP) for _, lines in columns) - len(_GAP)


def _blocks(columns: _View, width: int) -> Iterator[_View]:
    """The columns in groups that fit, each with the leading labels, if those leave room."""
    count = next((n for n, (column, _) in enumerate(columns) if not column.label), 0)
    labels = columns[:count]
    bunches: list[_View] = []  # A header that opens with no capital goes on from the one before.
    for member in columns[count:]:
        if member[0].header[0].isupper() or not bunches:
            bunches.append([])
        bunches[-1].append(member)
    block = labels + bunches[0]
    for bunch in bunches[1:]:
        if _size(labels) + 20 < width < _size(block + bunch):
            yield block
            block = labels
        block = block + bunch
    yield block


def _lines(block: _View, headings: list[str], indent: str) -> str:
    cells = zip(*(lines for _, lines in block), strict=True)
    rows = [(indent + _GAP.join(row)).rstrip() for row in cells]
    lines, last = rows[: -len(headings)], ""
    for heading, row in zip(headings, rows[-len(headings) :], strict=True):
        lines += [row] if heading == last else [f"{heading}:", row]
        last = heading
    return "\n".join(lines)
