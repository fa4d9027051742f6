"""Users' text stays text, and tables fit the screen."""

import csv
import io
import math
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.results import formats, report
from harness.results.tables.table import Table, text_column
from tests.harness.audit.scripts import CLEAN, episode, folder_of

AWKWARD = r"=1+1 <b>x</b> $\nope{$ 50% a_b|c [red] #1 & *y*"
NOTES = "@SUM(A1)\n<script>alert(1)</script>\x1b[31m 泥"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Every kind of figure, with awkward names."""
    plants = [{"plant": "analytic", "variant": AWKWARD}, {"plant": "analytic", "variant": "泥"}]
    plants[1]["sweep"] = {"trial.site": ["$a^$", "_b"]}
    variants = AWKWARD, "泥, trial.site=$a^$", "泥, trial.site=_b"
    episodes = [episode(CLEAN, arm, variant=v) for v in variants for arm in ("ungated", "gated")]
    keys = {"name": AWKWARD, "description": NOTES, "trial": {"notes": NOTES}, "plants": plants}
    return report(folder_of(tmp_path_factory.mktemp("awkward"), episodes, **keys))


def read(results, name):
    return (results.folder / name).read_text(encoding="utf-8")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_is_self_contained_and_shows_text_as_typed(results):
    page = Page(read(results, "report.html"))
    assert not page.tags & {"script", "b", "link"}
    assert AWKWARD in page.texts and NOTES in page.texts
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    drawn = list((results.folder / "figures").glob("*.png"))
    assert sum(link.startswith("data:") for link in page.links) == len(drawn)


def test_every_kind_of_figure_is_drawn_as_png_and_pdf(results):
    kinds = (
        "ablation",
        "ablation-2",
        "ablation-3",
        "rollout",
        "storage",
        "paths",
        "plants",
        "sweep",
        "model",
    )
    expected = {f"{kind}.{suffix}" for kind in kinds for suffix in ("png", "pdf")}
    assert {file.name for file in (results.folder / "figures").iterdir()} == expected
    assert b"Type3" not in (results.folder / "figures" / "rollout.pdf").read_bytes()


def test_no_cell_of_a_csv_file_is_a_formula(results):
    for file in (results.folder / "tables").glob("*.csv"):
        with file.open(encoding="utf-8", newline="") as lines:
            assert not any(cell.startswith(("=", "@")) for row in csv.reader(lines) for cell in row)
    assert f"'{AWKWARD}" in read(results, "tables/outcomes.csv")
    assert results.tables["outcomes"]["variant"][0] == AWKWARD


def test_csv_defuses_names_spares_numbers_and_can_be_exact():
    frame = pd.DataFrame({"=name": ["-1.5", "-1+2", "+3e2"], "x": [0.1 + 0.2] * 3})
    assert formats.to_csv(frame) == "'=name,x\n-1.5,0.3\n'-1+2,0.3\n+3e2,0.3\n"
    assert "0.30000000000000004" in formats.to_csv(frame, exact=True)


@given(st.floats(allow_nan=False), st.text("=+-@1.e,;'\"\r\n\t a"))
def test_exact_csv_reads_back_whole_and_starts_no_formula(number, text):
    written = formats.to_csv(pd.DataFrame([[number, text]], columns=["x", text]), exact=True)
    (_, name), (first, second) = csv.reader(io.StringIO(written, newline=""))
    assert float(first).hex() == number.hex()
    assert name == second and second in (text, f"'{text}")
    if second.lstrip().startswith(("=", "+", "-", "@")):
        assert not math.isnan(float(second.replace(",", ".")))


def test_csv_quotes_whatever_a_spreadsheet_may_split_at():
    frame = pd.DataFrame({"a": ["x;=1", "x\t=1", "x\r=1"], "n": pd.array([1, None, 3], "Int64")})
    assert formats.to_csv(frame) == 'a,n\n"x;=1",1\n"x\t=1",\n"x\r=1",3\n'


def test_markdown_and_latex_keep_their_columns(results):
    rows = [line for line in read(results, "tables/outcomes.md").splitlines() if line[:1] == "|"]
    assert len({len(re.split(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert r"\<b\>x\</b\> \$\\nope{\$ 50% a\_b\|c \[red\] #1 \& \*y\*" in rows[2]
    assert (
        r"=1+1 \textless{}b\textgreater{}x\textless{}/b\textgreater{} \$\textbackslash{}nope\{\$ "
        r"50\% a\_b\textbar{}c {[}red{]} \#1 \& {*}y{*} & gated"
    ) in read(results, "tables/outcomes.tex")


def test_latex_spells_out_greek_letters():
    table = Table("t", "T", [{"name": "μ ≤ δ_R"}], [text_column("Name", "name")])
    assert r"$\mu$ $\leq$ $\delta$\_R" in formats.to_latex(table, [])


@given(st.text())
def test_a_printed_line_holds_no_control_character(text):
    assert formats.one_line(text).isprintable()


def test_a_pipe_gets_whole_rows_and_a_narrow_screen_gets_every_cell(results):
    whole, narrow = (results.text(width, all_tables=True) for width in (0, 120))
    assert AWKWARD in whole and "\x1b" not in whole
    assert max(map(len, whole.splitlines())) > 120
    wide, kept = (set(re.findall(r"\w+(?:\.\w+)*", text)) for text in (whole, narrow))
    assert wide - kept <= {"Plant", "Variant"}  # Those columns may become headings.
    outcomes = narrow[narrow.index("Outcomes") : narrow.index("Trials by terrain")]
    assert max(map(len, outcomes.splitlines())) <= 120
