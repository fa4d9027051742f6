"""Tables as CSV, Markdown and LaTeX. In each, users' text stays text."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from harness.results.tables.table import Table

_PAGE = 40  # rows in a LaTeX float
_FORMULA = re.compile(
    r"(?!\s*[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?\s*\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])"
)
# Python's writer leaves some of these unquoted, and a spreadsheet starts a new cell at them.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')
_SYMBOLS = (  # pdfLaTeX knows these only by name.
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi "
    "πpi ρrho σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi "
    "ΣSigma ΦPhi ΨPsi ΩOmega ≤leq ≥geq ≠neq ≈approx ∞infty"
)
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {'"': r"\texttt{\char34}", "²": r"\textsuperscript{2}"}
    | {symbol[0]: f"$\\{symbol[1:]}$" for symbol in _SYMBOLS.split()}
    | {"−": "$-$"}
    # After \\ or a rule, a bare [ or * would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)


def one_line(text: str) -> str:
    """The text with line breaks as spaces and other control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.split()))


def to_csv(frame: pd.DataFrame, *, exact: bool = False) -> str:
    """Floats get 12 digits unless `exact`. Text that is a formula gets a leading apostrophe."""
    form = "" if exact else ".12g"

    def field(value: object) -> str:
        if not isinstance(value, str):
            return "" if pd.isna(value) else format(value, form if isinstance(value, float) else "")
        text = f"'{value}" if _FORMULA.match(value) else value
        return '"{}"'.format(text.replace('"', '""')) if _SEPARATOR.search(text) else text

    columns = (map(field, [name, *values.tolist()]) for name, values in frame.items())
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def to_markdown(table: Table, caveats: Sequence[str]) -> str:
    view = table.view()
    header = [_markdown(column.header) for column, _ in view]
    rule = ["---:" if column.numeric else ":---" for column, _ in view]
    body = zip(*(c if column.numeric else map(_markdown, c) for column, c in view), strict=True)
    lines = "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *body))
    notes = [_markdown(note) for note in (*table.notes, *caveats)]
    return "\n\n".join([f"**{table.title}**", lines, *notes]) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]|:(?=//)|(?<=www)\.|@", r"\\\g<0>", one_line(text))


def to_latex(table: Table, caveats: Sequence[str]) -> str:
    """A float for `\\input`, or one for each page if the table is long."""
    view = table.view()
    headers = [["", *column.header.split("\n")][-2:] for column, _ in view]
    header = [_row(map(_latex, line)) for line in zip(*headers, strict=True) if any(line)]
    cells = (map(_figures if column.numeric else _latex, texts) for column, texts in view)
    body = [_row(row) for row in zip(*cells, strict=True)]
    caption = _latex(" ".join([f"{table.title}.", *table.notes, *caveats]))
    opening = [rf"\caption{{{caption}}}", rf"\label{{tab:{table.name.replace('_', '-')}}}"]
    alignment = "".join("r" if column.numeric else "l" for column, _ in view)
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for start in range(0, len(body), _PAGE):
        if start:
            lines.append(r"\clearpage")  # LaTeX can hold back only so many floats.
            opening = [rf"\caption{{{_latex(' '.join([f'{table.title}, continued.', *caveats]))}}}"]
        lines += [
            r"\begin{table*}",
            *opening,
            r"\centering\small",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *header,
            r"\midrule",
            *body[start : start + _PAGE],
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex(text: str) -> str:
    return re.sub(r"([-',])(?=\1)", r"\1{}", one_line(text).translate(_LATEX))


def _figures(text: str) -> str:
    text = _latex(text).replace("-", "$-$")
    return re.sub(r"e(?:\+|\$(-)\$)0*(\d+)", r"$\\times10^{\1\2}$", text)
