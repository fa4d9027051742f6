"""Tables as plain text, CSV, Markdown and LaTeX. In each, users' text stays text."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd

from harness.results.tables.table import SETUP, Column, Table

PROSE_WIDTH = 100

_PRINTED_ROWS = 40
_GAP = "  "
_FORMULA = re.compile(
    r"(?!\s*[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?\s*\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])"
)
# Python's writer leaves some of these unquoted, and a spreadsheet starts a new cell at them.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {'"': r"\texttt{\char34}", "²": r"\textsuperscript{2}"}
    # After \\ or a rule, a bare [ or * would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)


def one_line(text: str) -> str:
    """The text with line breaks as spaces and other control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.split()))


def prose(text: str, width: int | None) -> str:
    """A paragraph, wrapped for a screen of that width and left whole for a pipe."""
    line = one_line(text)
    return textwrap.fill(line, min(width, PROSE_WIDTH), break_on_hyphens=False) if width else line


def plain(table: Table, width: int | None, said: set[str]) -> str:
    """Aligned columns, in blocks that fit `width`; empty if the table prints no rows.

    Notes that are in `said` are left out, and the others are added to it.
    """
    rows = list(filter(table.printed, table.rows))
    if not rows:
        return ""
    view = table.view(rows[:_PRINTED_ROWS])
    subject = []  # A plant or variant that every row shares goes into the title.
    while view[0][0] in SETUP and len(set(view[0][1])) == 1:
        subject.append(one_line(view.pop(0)[1][0]))
    title = f"{table.title} ({' '.join(subject)})" if subject else table.title
    height = 1 + max(column.header.count("\n") for column, _ in view)
    columns = [(column, _aligned(column, cells, height)) for column, cells in view]
    blocks = [
        "\n".join(_GAP.join(cells).rstrip() for cells in zip(*block, strict=True))
        for block in _blocks(columns, width)
    ]
    notes = [note for note in table.notes if note not in said]
    said.update(notes)
    if (count := min(len(rows), _PRINTED_ROWS)) < len(table.rows):
        notes.append(f"{count} of {len(table.rows)} rows; see tables/{table.name}.csv.")
    footer = [prose(" ".join(notes), width)] if notes else []
    return "\n".join([title, "\n\n".join(blocks), *footer])


def _aligned(column: Column, cells: list[str], height: int) -> list[str]:
    header = column.header.split("\n")
    header = [""] * (height - len(header)) + header
    cells = [one_line(cell) or "-" for cell in cells]
    size = max(map(len, header + cells))
    lines = [*header, "-" * size, *cells]
    return [line.rjust(size) if column.numeric else line.ljust(size) for line in lines]


def _blocks(
    columns: list[tuple[Column, list[str]]], width: int | None
) -> Iterator[list[list[str]]]:
    """The columns in groups that fit, each with the leading labels, if those leave room."""

    def size(block: list[list[str]]) -> int:
        return sum(len(lines[0]) + len(_GAP) for lines in block) - len(_GAP)

    count = next((n for n, (column, _) in enumerate(columns) if not column.label), 0)
    labels = [lines for _, lines in columns[:count]]
    block = list(labels)
    for column, lines in columns[count:]:
        # A header that does not open with a capital goes on from the column before.
        may_split = len(block) > count and column.header[0].isupper()
        following = columns[columns.index((column, lines)) + 1 :][:1]
        tail = [more for after, more in following if not after.header[0].isupper()]
        if width and may_split and size(labels) + 20 < width < size([*block, lines, *tail]):
            yield block
            block = list(labels)
        block.append(lines)
    yield block


def csv(frame: pd.DataFrame, *, exact: bool = False) -> str:
    """Floats get 12 digits unless `exact`. Text that is a formula gets a leading apostrophe."""
    form = "" if exact else ".12g"

    def field(value: object) -> str:
        if not isinstance(value, str):
            return "" if pd.isna(value) else format(value, form if isinstance(value, float) else "")
        text = f"'{value}" if _FORMULA.match(value) else value
        return '"{}"'.format(text.replace('"', '""')) if _SEPARATOR.search(text) else text

    columns = (map(field, [name, *values.tolist()]) for name, values in frame.items())
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def markdown(table: Table, caveats: Sequence[str]) -> str:
    view = table.view()
    header = [_markdown(column.header) for column, _ in view]
    rule = ["---:" if column.numeric else ":---" for column, _ in view]
    body = zip(*(c if column.numeric else map(_markdown, c) for column, c in view), strict=True)
    lines = "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *body))
    notes = [_markdown(note) for note in (*table.notes, *caveats)]
    return "\n\n".join([f"**{table.title}**", lines, *notes]) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]|:(?=//)|(?<=www)\.|@", r"\\\g<0>", one_line(text))


def latex(table: Table, caveats: Sequence[str]) -> str:
    """A float for `\\input`. It needs the booktabs package."""
    view = table.view()
    headers = [["", *column.header.split("\n")][-2:] for column, _ in view]
    header = [map(_latex, line) for line in zip(*headers, strict=True) if any(line)]
    body = zip(*(map(_figures if column.numeric else _latex, c) for column, c in view), strict=True)
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table*}",
        rf"\caption{{{_latex(' '.join([f'{table.title}.', *table.notes, *caveats]))}}}",
        rf"\label{{tab:{table.name.replace('_', '-')}}}",
        r"\centering\small",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join('r' if column.numeric else 'l' for column, _ in view)}}}",
        r"\toprule",
        *(" & ".join(cells) + r" \\" for cells in header),
        r"\midrule",
        *(" & ".join(cells) + r" \\" for cells in body),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _latex(text: str) -> str:
    return re.sub(r"([-',])(?=\1)", r"\1{}", one_line(text).translate(_LATEX))


def _figures(text: str) -> str:
    return _latex(text).replace("-", "$-$")
