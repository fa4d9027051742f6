"""What the commands print."""

import pytest

from harness.results.screen import MOST_LINES
from tests.harness.audit.scripts import CLEAN, audited, episode, folder_of, noisy

ARMS = "irreversible", "ungated", "gated"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Many variants, each with caveats, an early re-entry and a reason of its own."""
    names = [f"a rather long name for variant {number}" for number in range(14)]
    episodes = [
        episode("L6 R6 R6 L6 5", arm, variant=name, reason=name, v_lateral=0.1 * (number % 2))
        for number, name in enumerate(names)
        for arm in ARMS
    ]
    return audited(tmp_path_factory.mktemp("crowded"), *episodes, plants=list(map(noisy, names)))


@pytest.mark.parametrize("width", [None, 0, 40, 80, 200])
def test_any_campaign_fits_one_screen_that_says_where_the_rest_is(crowded, width):
    text = crowded.text(width)
    assert len(text.splitlines()) <= MOST_LINES
    for words in ("Outcomes and debt audit", "of 42 rows", "Audit FAILED", "report.html", "--all"):
        assert words in " ".join(text.split())


def test_all_prints_every_table_and_finding(crowded, cli):
    printed = cli("report", crowded.folder, "--no-figures", "--all")
    assert printed.status == 1
    assert all(table.title in printed.out for table in crowded._tables if table.rows)
    assert all(failure in printed.out for failure in crowded.failures)


def test_the_tables_print_before_the_figures_are_drawn(tmp_path, cli, capsys, monkeypatch):
    early = []

    def draw(*_):
        early.append(capsys.readouterr().out)
        return []

    monkeypatch.setattr("harness.results.figures.draw_figures", draw)
    cli("report", folder_of(tmp_path, [episode(CLEAN)]))
    cli("run", "ablation", "--seeds", 1, "--no-mlflow")
    assert ["Audit passed" in text for text in early] == [True, True]
